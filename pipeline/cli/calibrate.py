"""`boresight calibrate`."""

import argparse
from functools import partial

from boresight.pipeline.tools.setup.options import add_excerpt_arguments, read_as_asked


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_excerpt_arguments(parser, most=20)
    parser.add_argument("--out", metavar="NEW.toml", help="write the mission file again, with the fitted values")
    parser.add_argument("--force", action="store_true", help="fit even where check finds the mission file wrong")


def main(args: argparse.Namespace) -> None:
    from boresight.pipeline.tools.setup.calibration.result import calibrate, check_is_new

    if args.out:
        check_is_new(args.out)
    calibration = calibrate(read_as_asked(args), args.force, partial(print, flush=True))
    count = sum(value.status != "kept" for value in calibration.values)
    fitted = f"{count or 'no'} fitted value{'s' * (count != 1)}"
    if args.out:
        calibration.write(args.out)
        print(f"Wrote {args.out}, with {fitted}.")
    else:
        print(f"Nothing was written: --out takes the {fitted}." if count else "No value was fitted.")
