"""`boresight demo`."""

import argparse
from pathlib import Path

from boresight.pipeline.app.signals import stop_on_signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", type=Path, default=Path("boresight-demo"), help="the output folder (%(default)s)"
    )
    parser.add_argument("--listen", metavar="HOST:PORT", help="play in real time into the console there, until Ctrl-C")


def main(args: argparse.Namespace) -> None:
    from boresight.pipeline.app.run import run
    from boresight.pipeline.tools.demo import fleet
    from boresight.pipeline.tools.demo.folder import taken_for_demo
    from boresight.pipeline.tools.report import write_report

    with taken_for_demo(args.out, fleet.NAMES):
        with stop_on_signal() as stop:
            if args.listen is None:
                fleet.run_recorded(run, args.out, stop)
            else:
                fleet.run_live(run, args.out, args.listen, stop)
        print(f"\nError against truth\n{fleet.error_table(args.out)}\n", flush=True)
        print(f"Report: {write_report(args.out)}")
