"""`boresight xtce`."""

import argparse
import sys
from pathlib import Path

from boresight.schemas.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", metavar="MISSION", help="a mission file with a [[yamcs]] table")
    parser.add_argument("--out", metavar="FILE", help="write to this file, not to standard output")
    parser.add_argument("--table", type=int, metavar="N", help="which [[yamcs]] table, from 1, if there are several")


def main(args: argparse.Namespace) -> None:
    from boresight.pipeline.tools.yamcs.declarations import declarations
    from boresight.schemas.mission import load_mission

    mission = load_mission(args.mission)
    if not (count := len(mission.yamcs)):
        raise UsageError(f'{args.mission}: it sends nothing to Yamcs. Add a [[yamcs]] table with a "url".')
    number = 1 if args.table is None and count == 1 else args.table
    if number not in range(1, count + 1):
        raise UsageError(f"{args.mission}: choose one of its [[yamcs]] tables with --table, from 1 to {count}")
    text = declarations(mission, mission.yamcs[number - 1])
    if args.out:
        Path(args.out).write_bytes(text)
    else:
        sys.stdout.buffer.write(text)
        sys.stdout.flush()
