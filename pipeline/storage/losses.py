"""Rows that went with a damaged or missing file. Until they are back, it has a note beside it in `damaged/`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.storage.documents import read_document, to_document
from boresight.pipeline.storage.layout import Part, Place, Range
from boresight.pipeline.storage.staged_file import STAGED
from boresight.schemas.time import utc_text

DAMAGED = "damaged"
_NOTE = ".json"


class Loss(NamedTuple):
    place: Place
    part: Part
    cause: str
    ranges: tuple[Range, ...]  # those of the file's times that backfill has not written again

    @property
    def kept_as(self) -> str:
        return f"{DAMAGED}/{self.place}/{self.part.name}"

    @property
    def note(self) -> str:
        return self.kept_as + _NOTE

    @property
    def what(self) -> str:
        period = f" from {utc_text(self.part.first)} to {utc_text(self.part.last)}" if self.place.name else ""
        return f"{self.part.rows:,} rows of {self.place.product}{period}"

    def overlaps(self, start_ns: int, end_ns: int) -> bool:
        return any(first <= end_ns and last >= start_ns for first, last in self.ranges)

    def without(self, replaced: Sequence[Range]) -> "Loss":
        ranges = self.ranges
        for start, end in (each for each in replaced if each[0] <= each[1]):
            pieces = (((first, min(last, start - 1)), (max(first, end + 1), last)) for first, last in ranges)
            ranges = tuple(piece for both in pieces for piece in both if piece[0] <= piece[1])
        return self._replace(ranges=ranges)

    def to_bytes(self) -> bytes:
        return to_document({"what": self.what, "cause": self.cause, "ranges": self.ranges})


def lost_unrecorded(root: Path) -> list[str]:
    """The staged files that have a note, since nothing tells which rows they held."""
    notes = (root / DAMAGED / STAGED).glob(f"*/*/*{_NOTE}")
    return sorted(str(note.relative_to(root / DAMAGED)).removesuffix(_NOTE) for note in notes)


def losses(root: Path, under: str = "") -> list[Loss]:
    """Those that are still open, in the whole archive or under one of its folders."""
    found = []
    for folder, _, names in os.walk(root / DAMAGED / under):
        steps = Path(folder).relative_to(root / DAMAGED).parts
        for name in sorted(names):
            if len(steps) in (1, 3) and name.endswith(_NOTE) and (part := Part.parse(name.removesuffix(_NOTE))):
                try:
                    note = read_document(Path(folder, name))
                except Damaged:
                    note = {"cause": "its note is damaged too", "ranges": [(part.first, part.last)]}
                except FileNotFoundError:
                    continue
                found.append(Loss(Place(*steps), part, note["cause"], tuple(map(tuple, note["ranges"]))))
    return found
