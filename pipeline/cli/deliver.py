"""`boresight deliver`."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output folder of a run")
    parser.add_argument("--now", action="store_true", help="do not wait for a day's data to stand still")


def main(args: argparse.Namespace) -> None:
    from boresight.pipeline.tools.daily.schedule import deliver

    deliver(args.folder, wait=not args.now)
