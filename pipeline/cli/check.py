"""`boresight check`."""

import argparse
from functools import partial

from boresight.pipeline.tools.setup.options import add_excerpt_arguments, read_as_asked
from boresight.schemas.errors import BoresightError, UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_excerpt_arguments(parser, most=20)


def main(args: argparse.Namespace) -> None:
    from boresight.pipeline.tools.setup.checking.result import check

    data = read_as_asked(args)
    result = check(data, partial(print, flush=True))
    if result.count("WRONG"):
        raise UsageError(
            f"{args.mission}: it does not agree with the data. Mend what is marked WRONG, and check again."
        )
    if not result.ok:
        silent = data.mission.is_live and not any(tally.received for tally in data.tallies)
        cause = f"nothing came in {args.wait:g} s; --wait listens for longer" if silent else "it gives no attitude"
        raise BoresightError(f"{args.mission}: nothing usable in the input: {cause}.")
    warnings, untested = result.count("warning"), result.count("cannot tell")
    print(f"\nNo mistake found. Warnings: {warnings}. Left untested by this data: {untested}.")
