"""Checking all of an output folder. It may be running."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from boresight.pipeline.bus import open_bus
from boresight.pipeline.bus.database import DATABASE
from boresight.pipeline.bus.inspection import damage_in
from boresight.pipeline.core.checksums import MISMATCH, MISSING, Damaged
from boresight.pipeline.stages.archive.moments import DifferentMoments, check_moments
from boresight.pipeline.storage.documents import check_document
from boresight.pipeline.storage.folder import MANIFEST, MANIFEST_COPY, ORBITS, TOTALS, Folder, orbit_name
from boresight.pipeline.storage.index import INDEX
from boresight.pipeline.storage.layout import JOURNALS, names_in
from boresight.pipeline.storage.losses import DAMAGED, losses
from boresight.pipeline.storage.staged_file import STAGED
from boresight.pipeline.tools.upkeep.files import Finding, check_day, days
from boresight.schemas.errors import BoresightError
from boresight.schemas.mission import Mission


@dataclass
class Verdict:
    problems: list[Finding] = field(default_factory=list)
    files: int = 0
    rows: int = 0
    without_checksum: int = 0  # files of folder version 1
    bus_checked: bool = False


def verify(root: Path) -> Verdict:
    folder, verdict = open_folder(root), Verdict()
    verdict.problems += check_records(root, Records.of(folder))
    backfill_s = folder.manifest["mission"]["backfill"] if folder else Mission.model_fields["backfill"].default
    for day in days(root):
        for finding in check_day(root, day, backfill_s):
            if finding.problem:
                verdict.problems.append(finding)
            elif finding.part:
                verdict.files, verdict.rows = verdict.files + 1, verdict.rows + finding.part.rows
                verdict.without_checksum += not finding.part.checksum
    for loss in losses(root):
        verdict.problems.append(Finding(loss.note, f"{loss.what} were set aside, since {loss.cause}, and are not back"))
    for note in sorted((root / DAMAGED / STAGED).rglob("*.json")):
        verdict.problems.append(
            Finding(str(note.relative_to(root)), "a staged file was lost, and nothing tells which rows it held")
        )
    if folder.bus_url is None if folder else (root / "bus").exists():
        verdict.problems += _check_bus(root, folder)
        verdict.bus_checked = True
    return verdict


def open_folder(root: Path) -> Folder | None:
    """None if both of its records are damaged."""
    try:
        return Folder(root)
    except Damaged:
        return None


class Records(NamedTuple):
    """What a folder's manifest says that it should have."""

    documents: set[str]
    orbits: set[str]

    @classmethod
    def of(cls, folder: Folder | None) -> "Records":
        documents = {MANIFEST, *((MANIFEST_COPY, TOTALS) if folder and folder.manifest["version"] > 1 else ())}
        fleet = folder.manifest["mission"]["spacecraft"] if folder else []
        return cls(documents, {Path(craft["tle"]).name for craft in fleet if craft["tle"]})


def check_records(root: Path, records: Records) -> Iterator[Finding]:
    """The JSON files and the TLE copies."""
    expected = records.documents | {f"{JOURNALS}/{name}.json" for name in names_in(root / INDEX)}
    journals = {f"{JOURNALS}/{name}" for name in names_in(root / JOURNALS) if name.endswith(".json")}
    for path in sorted(expected | journals | {MANIFEST_COPY, TOTALS}):
        try:
            check_document(root / path)
        except Damaged as damage:
            yield Finding(path, damage.cause)
        except FileNotFoundError:
            if path in expected:
                yield Finding(path, MISSING)
    for name in sorted({*names_in(root / ORBITS), *records.orbits}):
        if not (root / ORBITS / name).exists():
            yield Finding(f"{ORBITS}/{name}", MISSING)
        elif orbit_name((root / ORBITS / name).read_bytes()) != name:
            yield Finding(f"{ORBITS}/{name}", MISMATCH)


def _check_bus(root: Path, folder: Folder | None) -> Iterator[Finding]:
    path = f"bus/{DATABASE}"
    if not (root / path).exists() or not (root / path).stat().st_size:
        yield Finding(path, "it is missing or empty, so the folder cannot resume")
        return
    try:
        found = [Finding(str(damage.path.relative_to(root)), damage.cause) for damage in damage_in(root / "bus")]
        yield from found
        if not found:
            with closing(open_bus(None, root, create=False)) as bus:
                if folder:
                    folder.check_bus(bus)
                check_moments(root, bus)
    except DifferentMoments as error:
        yield Finding("bus", error.cause)
    except BoresightError as error:
        yield Finding(path, str(error).removeprefix(f"{root / path}: ").removeprefix(f"{root}: ").rstrip("."))
