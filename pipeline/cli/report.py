"""`boresight report`."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output folder of a run")
    parser.add_argument("--to", metavar="FILE", type=Path, help="where to write it (default: DIR/report.html)")
    parser.add_argument("--spacecraft", action="append", metavar="NAME", help="only this one; may be repeated")


def main(args: argparse.Namespace) -> None:
    from boresight.pipeline.tools.report import write_report

    print(write_report(args.folder, args.to, args.spacecraft))
