"""The command-line options that `check`, `calibrate` and `tune` share."""

import argparse
import math
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from boresight.pipeline.tools.setup.request import Data

SAMPLES_PER_SENSOR = 100_000
LISTEN_S = 10.0


def add_excerpt_arguments(parser: argparse.ArgumentParser, most: int) -> None:
    parser.add_argument("mission", metavar="MISSION", help="the mission file")
    parser.add_argument("--spacecraft", action="append", metavar="NAME", help="only this one; may be repeated")
    parser.add_argument(
        "--all", dest="most", action="store_const", const=None, default=most, help=f"not just a fleet's first {most}"
    )
    parser.add_argument(
        "--samples",
        type=lambda text: math.ceil(_positive(text)),
        default=SAMPLES_PER_SENSOR,
        metavar="N",
        help="how many to read of each sensor (default: %(default)s)",
    )
    parser.add_argument("--start", metavar="TIME", help="the first time to include, such as 2024-03-15T10:00:00Z")
    parser.add_argument("--end", metavar="TIME", help="the last time to include")
    parser.add_argument(
        "--wait",
        type=_positive,
        default=LISTEN_S,
        metavar="SECONDS",
        help="how long to listen to a live source (default: %(default)g)",
    )


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < 1e12:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number above 0, not {text!r}")


def read_as_asked(args: argparse.Namespace) -> "Data":
    from boresight.pipeline.tools.setup.request import Request

    request = Request(args.mission, args.spacecraft, args.samples, args.start, args.end, args.wait, args.most)
    whole, mission = request.load()
    if not args.spacecraft and len(mission.spacecraft) < len(whole.spacecraft):
        print(f"# The first {args.most} of {len(whole.spacecraft):,} spacecraft. --spacecraft or --all takes others.")
    if mission.is_live:
        print(f"Listening for {args.wait:g} s ...", file=sys.stderr, flush=True)
    return request.read((whole, mission))
