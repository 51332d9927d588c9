"""`boresight tune`."""

import argparse

from boresight.pipeline.tools.setup.options import add_excerpt_arguments, read_as_asked
from boresight.schemas.errors import BoresightError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_excerpt_arguments(parser, most=5)
    parser.add_argument("--force", action="store_true", help="fit even where check finds the mission file wrong")


def main(args: argparse.Namespace) -> None:
    from boresight.pipeline.core.filters import build_filter
    from boresight.pipeline.tools.setup.checking.report import refuse_mistakes
    from boresight.pipeline.tools.setup.tuning.fit import tune
    from boresight.pipeline.tools.setup.tuning.report import describe_tuning
    from boresight.pipeline.tools.setup.wording import plain

    _, mission, excerpts, _, warnings = read_as_asked(args)
    for warning in warnings:
        print(plain(f"# Warning: {warning}"))
    fitted = 0
    for excerpt in excerpts:
        craft = excerpt.spacecraft
        if not args.force:
            refuse_mistakes(args.mission, excerpt, allowed=("calibration",))
        try:
            lines = list(describe_tuning(craft, build_filter(mission, craft), tune(mission, excerpt)))
            fitted += 1
        except BoresightError as error:
            lines = [f'# Spacecraft "{craft.name}": {error}.']
        print(*map(plain, lines), "", sep="\n", flush=True)
    if not fitted:
        raise BoresightError(f"{args.mission}: nothing usable in the input. boresight check shows what was decoded.")
