"""`boresight init`."""

import argparse
import os
import sys

from boresight.schemas.errors import UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="one spacecraft's XTCE and packet files, tables, AEMs or yamcs:// url, and any orbit (TLE, OMM, OEM)",
    )
    parser.add_argument("--out", metavar="FILE", help="write the draft to this new file, not to standard output")


def main(args: argparse.Namespace) -> None:
    from boresight.pipeline.tools.setup.drafting.document import BLANK
    from boresight.pipeline.tools.setup.drafting.draft import draft_mission
    from boresight.pipeline.tools.setup.wording import listed

    if args.out and os.path.lexists(args.out):
        raise UsageError(f"{args.out}: it exists, and init overwrites nothing")
    draft = draft_mission(args.files, args.out or "mission.toml")
    if args.out:
        os.makedirs(os.path.dirname(args.out) or ".", exist_ok=True)
        with open(args.out, "xb") as file:
            file.write(draft.text.encode())
    else:
        sys.stdout.buffer.write(draft.text.encode())
        sys.stdout.flush()
    if not draft.has_attitude:
        print("Nothing in these files looks like a quaternion or a direction.", file=sys.stderr)
    if draft.open_keys:
        print(f'Left for you to choose, where the draft says "{BLANK}": {listed(draft.open_keys)}.', file=sys.stderr)
    print(f"Next: boresight check {args.out or 'MISSION'}", file=sys.stderr)
