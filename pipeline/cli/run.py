"""`boresight run`."""

import argparse
import json
from pathlib import Path

from boresight.pipeline.app.interpreter import importing, keep_freed_memory, keep_pauses_short, share_the_gil
from boresight.pipeline.app.signals import reload_on_signal, stop_on_signal
from boresight.pipeline.bus.interface import STAGES
from boresight.schemas.errors import BoresightError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", metavar="MISSION", help="the mission file")
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="the output folder; given again, the run resumes"
    )
    parser.add_argument("--bus", metavar="URL", help="kafka://HOST:PORT, in place of the embedded bus")
    parser.add_argument(
        "--stage",
        metavar="NAME",
        action="append",
        choices=STAGES,
        help=f"run only this stage; may be repeated ({', '.join(STAGES)})",
    )
    parser.add_argument("--listen", metavar="HOST:PORT", help="serve the console, /metrics, /healthz and /readyz")
    parser.add_argument(
        "--reprocess",
        metavar="OLD_DIR",
        type=Path,
        help="read that folder's kept bytes and measurements in place of the sources",
    )
    parser.add_argument("--json", action="store_true", help="print the folder's totals as JSON")


def prepare() -> None:
    keep_freed_memory()


def main(args: argparse.Namespace) -> None:
    keep_pauses_short()
    with stop_on_signal() as stop, reload_on_signal() as reload:
        with importing():
            import structlog

            from boresight.pipeline.app.spares import Spares
            from boresight.schemas.mission import load_mission

            mission, spares = load_mission(args.mission), Spares()
            if not (args.bus or args.stage or args.listen or args.reprocess):
                spares.start(mission)

            from boresight.pipeline.app.run import run, why_no_estimate

        share_the_gil(mission.is_live)
        totals = run(
            mission,
            args.out,
            bus_url=args.bus,
            stages=args.stage,
            listen=args.listen,
            reprocess=args.reprocess,
            stop=stop,
            reload=reload,
            spares=spares,
        )
    structlog.get_logger().info("stopped; run again to go on" if stop.is_set() else "done", **totals)
    if args.json:
        print(json.dumps(totals))
    if not stop.is_set() and not args.stage and not totals["estimates"]:
        raise BoresightError(f"{args.mission}: {why_no_estimate(totals, args.out)}")
