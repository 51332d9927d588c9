"""`boresight backup`."""

import argparse
from pathlib import Path

from boresight.pipeline.cli.verify import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output folder of a run, going or ended")
    parser.add_argument("--to", metavar="NEW_DIR", type=Path, required=True, help="where to make the copy")
    parser.add_argument(
        "--link-to",
        metavar="BACKUP",
        type=Path,
        help="an earlier backup on that disk, to share files with",
    )


def main(args: argparse.Namespace) -> int:
    from boresight.pipeline.tools.upkeep.backup import back_up
    from boresight.pipeline.tools.upkeep.verify import verify

    back_up(args.folder, args.to, args.link_to)
    verdict = verify(args.to)
    print(describe(args.to, verdict))
    return 1 if verdict.problems else 0
