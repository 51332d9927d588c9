"""`boresight demo`."""

import argparse
from pathlib import Path

from boresight.pipeline.runtime.signals import stop_on_signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", type=Path, default=Path("boresight-demo"), help="the output folder (%(default)s)"
    )
    parser.add_argument("--listen", metavar="HOST:PORT", help="play in real time into the console there, until Ctrl-C")


def main(args: argparse.Namespace) -> None:
    from boresight.pipeline.simulator import demo
    from boresight.pipeline.simulator.demo_folder import taken_for_demo

    with taken_for_demo(args.out, demo.NAMES):
        with stop_on_signal() as stop:
            if args.listen is None:
                demo.run_recorded(args.out, stop)
            else:
                demo.run_live(args.out, args.listen, stop)
        print(f"\nError against truth\n{demo.error_table(args.out)}\n", flush=True)

        from boresight.pipeline.report import write_report

        print(f"Report: {write_report(args.out)}")
