"""`boresight simulate`."""

import argparse
import shlex
from pathlib import Path

from boresight.pipeline.app.signals import stop_on_signal
from boresight.schemas import units
from boresight.schemas.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="the scenario file")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder to write")
    parser.add_argument(
        "--format", choices=("packets", "csv", "parquet"), default="packets", help="a table also has arrival times"
    )
    parser.add_argument("--one-stream", action="store_true", help="one file for the fleet, not one for each spacecraft")
    truth = parser.add_mutually_exclusive_group()
    truth.add_argument("--truth-step", metavar="TIME", type=_step, help='thin the truth to a row in each, say, "10 s"')
    truth.add_argument("--no-truth", action="store_true", help="leave the truth out")
    parser.add_argument(
        "--play", metavar="URL", help="send in real time, from now, to udp://HOST:PORT, tcp://HOST:PORT or a folder"
    )
    parser.add_argument("--speed", metavar="FACTOR", type=float, help="play this many times faster")


def main(args: argparse.Namespace) -> None:
    if args.speed is not None and (args.play is None or not 0.001 <= args.speed <= 1e6):
        raise UsageError("--speed goes with --play, and is from 0.001 to 1000000")
    if args.play is not None and args.format != "packets":
        raise UsageError("--play sends packets, not tables")

    import structlog

    from boresight.pipeline.tools.simulator import Player, load_scenario, simulate

    log = structlog.get_logger()
    scenario = load_scenario(args.scenario)
    if args.play is None:
        step = None if args.no_truth else args.truth_step or 0.0
        mission = simulate(
            scenario.flights,
            args.out,
            form=args.format,
            one_stream=args.one_stream,
            truth_step=step,
            **scenario.settings,
        )
        print(f"Simulated. To run it: {_run_command(mission)}")
        return
    player = Player(scenario.flights, args.out, args.play, **scenario.settings)
    with stop_on_signal() as stop:
        print(f"Playing. To receive it: {_run_command(player.mission)}", flush=True)
        player.play(args.speed or 1.0, stop)
    log.info("played", packets=player.packets)
    if not args.no_truth:
        player.write_truth(1.0 if args.truth_step is None else args.truth_step)


def _run_command(mission: Path) -> str:
    return shlex.join(["boresight", "run", str(mission), "--out", str(mission.with_name("out"))])


def _step(text: str) -> float:
    try:
        step = units.quantity(text, units.DURATION)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if not 0 <= step <= 1e9:
        raise argparse.ArgumentTypeError("expected a time from 0 to 1e9 s")
    return step
