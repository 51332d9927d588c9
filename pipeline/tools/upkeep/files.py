"""Checking the archive's files against their names and the index, a day at a time."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from boresight.pipeline.core.checksums import MISSING, Damaged
from boresight.pipeline.storage import parquet
from boresight.pipeline.storage.index import INDEX, index_path, is_stray, read_listing
from boresight.pipeline.storage.journal import settled
from boresight.pipeline.storage.layout import UNDATED, Part, Place, names_in, parts_in
from boresight.pipeline.storage.staged_file import STAGED, StagedFile, all_staged
from boresight.pipeline.storage.survey import days_under, homes, was_moved_by_hand
from boresight.schemas import records
from boresight.schemas.products import STORED


class Finding(NamedTuple):
    """What was found of one file."""

    path: str  # relative to the folder
    problem: str | None = None
    size: int = 0  # the bytes that were read
    place: Place | None = None  # with `part`, for a file of rows
    part: Part | None = None


def days(root: Path) -> list[str]:
    """Every day that has files or should have, the newest first. The staged files count as one."""
    found = {place.day for product in STORED for home in homes(root, product) for place in days_under(root, home)}
    for journal in names_in(root / INDEX):
        found |= {name.removesuffix(".json") for name in names_in(root / INDEX / journal)}
    return sorted(found, reverse=True)


def check_day(root: Path, day: str, backfill_s: float) -> Iterator[Finding]:
    if day == STAGED:
        yield from _check_staged(root)
        return
    listed, findings = defaultdict[Place, list[Part]](list), []
    with settled(root):
        for journal in names_in(root / INDEX):
            try:
                for folder, names in read_listing(root, journal, day).items():
                    listed[Place.parse(folder)] += filter(None, map(Part.parse, names))
            except Damaged as damage:
                findings.append(Finding(index_path(journal, day), damage.cause))
        places = {home._replace(day=day) for product in STORED for home in homes(root, product)} | listed.keys()
        present = {place: parts_in(root / str(place)) for place in places if bool(place.name) != (day == UNDATED)}
    yield from findings
    for place, parts in sorted(present.items()):
        missing = [part for part in listed[place] if part not in parts]
        for writer in sorted({part.writer for part in missing}):
            if not was_moved_by_hand(root, place, writer, backfill_s):
                yield from (Finding(f"{place}/{p.name}", MISSING, 0, place, p) for p in missing if p.writer == writer)
        kept = [part for part in parts if part in listed[place]]
        for part in parts:
            path, size = f"{place}/{part.name}", 0
            try:
                size, problem = check_file(root, place, part), None
            except Damaged as damage:
                if damage.cause == MISSING:  # merged into another since the listing
                    continue
                problem = damage.cause
            if not problem and part not in kept:
                if is_stray(part, kept):
                    problem = "it is not in the index, and repeats the times of a file that is"
                elif part.checksum:
                    problem = "it is not in the index"
            yield Finding(path, problem, size, place, part)


def _check_staged(root: Path) -> Iterator[Finding]:
    listed, findings = set[str](), []
    with settled(root):
        for journal in names_in(root / INDEX):
            try:
                listing = read_listing(root, journal, STAGED)
                listed |= {f"{folder}/{name}" for folder, names in listing.items() for name in names}
            except Damaged as damage:
                findings.append(Finding(index_path(journal, STAGED), damage.cause))
        present = all_staged(root)
    yield from findings
    yield from (Finding(path, MISSING) for path in sorted(listed.difference(present)))
    for path in present:
        try:
            with open(root / path, "rb") as file:
                staged = StagedFile(root / path, file)
                finding = Finding(path, None, sum(len(staged.checked_bytes(kind)) for kind in staged.kinds))
        except FileNotFoundError:  # spread since the listing
            continue
        except Damaged as damage:
            finding = Finding(path, damage.cause)
        yield finding


def check_file(root: Path, place: Place, part: Part) -> int:
    """Raises Damaged, or gives the file's size. One without a checksum must at least decode as its name says."""
    path = f"{root}/{place}/{part.name}"
    if part.checksum:
        return len(parquet.checked_bytes(path))
    rows = parquet.read(path, records.plain(STORED[place.product].schema))
    ends = [rows["tai_ns"][end].as_py() for end in (0, -1)] if place.name and len(rows) else [part.first, part.last]
    if [*ends, len(rows)] != [part.first, part.last, part.rows]:
        raise Damaged(path, "its rows are not those that its name gives")
    return rows.nbytes
