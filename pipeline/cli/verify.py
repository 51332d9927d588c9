"""`boresight verify`."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from boresight.pipeline.tools.upkeep.verify import Verdict

VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output folder of a run, going or ended")
    parser.add_argument("--repair", action="store_true", help="set damaged files aside, and rebuild what can be")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument("--restore-only", action="store_true", help=argparse.SUPPRESS)  # what a run starts


def main(args: argparse.Namespace) -> int:
    from boresight.pipeline.tools.upkeep.repair import repair
    from boresight.pipeline.tools.upkeep.verify import verify

    if args.restore_only:
        repair(args.folder, [])
        return 0
    verdict = verify(args.folder)
    if args.repair and verdict.problems:
        repair(args.folder, verdict.problems)
        verdict = verify(args.folder)
    if args.json:
        problems = [{"path": finding.path, "problem": finding.problem} for finding in verdict.problems]
        print(json.dumps({"version": VERSION} | vars(verdict) | {"problems": problems}))
    else:
        print(describe(args.folder, verdict))
        on_bus = [finding for finding in verdict.problems if finding.path.startswith("bus/")]
        if on_bus:
            print("A run sets a damaged row of the bus aside when it reads it. Other damage there needs a backup.")
        if len(on_bus) < len(verdict.problems) and not args.repair:
            print(f"To set damaged files aside and rebuild what can be: boresight verify {args.folder} --repair")
    return 1 if verdict.problems else 0


def describe(folder: Path, verdict: "Verdict") -> str:
    lines = [f"{folder / finding.path}: {finding.problem}" for finding in verdict.problems]
    count = len(verdict.problems)
    outcome = f"{count:,} problem{'s' * (count > 1)}" if count else "nothing is damaged or missing"
    lines.append(f"{folder}: {outcome}. {verdict.files:,} archive files with {verdict.rows:,} rows are sound.")
    if verdict.without_checksum:
        lines.append(f"{verdict.without_checksum:,} of them have no checksum, and were only decoded.")
    if not verdict.bus_checked:
        lines.append("The Kafka topics were not looked at.")
    return "\n".join(lines)
