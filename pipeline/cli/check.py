"""`boresight check`."""

import argparse
from collections import Counter
from collections.abc import Iterable

from boresight.pipeline.tools.setup.options import add_excerpt_arguments, read_as_asked
from boresight.schemas.errors import BoresightError, UsageError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_excerpt_arguments(parser, most=20)


def main(args: argparse.Namespace) -> None:
    from boresight.pipeline.core.filters import build_filter
    from boresight.pipeline.tools.setup.checking.data import describe_sensors, describe_source
    from boresight.pipeline.tools.setup.checking.report import NO_ATTITUDE, describe_findings, examine

    mission, excerpts, tallies = read_as_asked(args)
    for tally in tallies:
        _print(describe_source(tally))
    verdicts: Counter[str] = Counter()
    unusable = 0
    for excerpt in excerpts:
        _print(["", f'Spacecraft "{excerpt.spacecraft.name}"', *describe_sensors(excerpt), ""])
        findings = examine(excerpt, build_filter(mission, excerpt.spacecraft))
        _print(describe_findings(findings))
        verdicts.update(finding.verdict for finding in findings)
        unusable += any(finding.detail == NO_ATTITUDE for finding in findings)
    if verdicts["WRONG"]:
        raise UsageError(
            f"{args.mission}: it does not agree with the data. Mend what is marked WRONG, and check again."
        )
    if unusable == len(excerpts):
        silent = mission.is_live and not any(tally.received for tally in tallies)
        cause = f"nothing came in {args.wait:g} s; --wait listens for longer" if silent else "it gives no attitude"
        raise BoresightError(f"{args.mission}: nothing usable in the input: {cause}.")
    print(
        f"\nNo mistake found. Warnings: {verdicts['warning']}. Left untested by this data: {verdicts['cannot tell']}."
    )


def _print(lines: Iterable[str]) -> None:
    from boresight.pipeline.tools.setup.wording import plain

    print(*map(plain, lines), sep="\n", flush=True)
