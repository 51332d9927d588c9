"""One transaction's changes to the archive, drafted in a hidden folder until its journal commits them."""

import os
import shutil
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from boresight.pipeline.core.checksums import MISSING
from boresight.pipeline.core.files import write_for_flush
from boresight.pipeline.storage import parquet
from boresight.pipeline.storage.documents import to_document
from boresight.pipeline.storage.index import Listing, index_path, is_stray, read_listing_if_sound
from boresight.pipeline.storage.layout import Part, Place, Range, day_name, days_of, folder_name, parts_in
from boresight.pipeline.storage.losses import DAMAGED, Loss, losses
from boresight.pipeline.storage.staged_file import STAGED, staged_in
from boresight.pipeline.storage.survey import Owner, name_within, was_moved_by_hand
from boresight.schemas import records
from boresight.schemas.products import STORED
from boresight.schemas.time import unix_from_tai

DAMAGED_FILES = "damaged_files"  # a count among the rows of each product


class Changes:
    def __init__(self, root: Path, owner: Owner, drafts: Path, rows: Counter[str], serial: int, backfill_s: float):
        self.root, self.owner, self.drafts, self.rows = root, owner, drafts, rows
        self.added: list[str] = []  # where each draft goes, relative to the archive
        self.deleted: list[str] = []
        self.lost: list[tuple[str, str, str]] = []  # each file's path, what is wrong with it, and what it held
        self.merged_rows = 0
        self.has_new_rows = self.has_new_day = False
        self._serial, self._backfill_s = serial, backfill_s
        self._listings: dict[str, Listing] = {}
        self._changed_days: set[str] = set()
        self._empty: set[Place] = set()
        self._notes: dict[str, Loss] = {}
        self._events: dict[Place, list[dict[str, object]]] = {}
        self._has_notes = (root / DAMAGED).exists()

    def parts(self, place: Place, writer: str) -> list[Part]:
        """A writer's files in a folder. The index is brought into line with them, and what is missing is a loss."""
        present = [part for part in parts_in(f"{self.root}/{place}") if part.writer == writer]
        names = self._listed(place)
        listed = [part for part in map(Part.parse, names) if part and part.writer == writer]
        if not present:
            self._empty.add(place)
        if missing := [part for part in listed if part not in present]:
            is_allowed = was_moved_by_hand(self.root, place, writer, self._backfill_s)
            for part in missing:
                self._unlist(place, part) if is_allowed else self.lose(place, part, MISSING)
        kept = [part for part in present if part in listed]
        for part in [part for part in present if part not in listed]:
            if is_stray(part, kept):
                present.remove(part)
                self._set_aside(f"{place}/{part.name}")
                self.deleted.append(f"{place}/{part.name}")
            else:
                names.append(part.name)
                self._changed_days.add(place.day)
        return present

    def put(self, place: Place, writer: str, rows: pa.Table, first: int, last: int, number: int = 0) -> None:
        checksum = parquet.write(rows, self._next_draft())
        name = Part(writer, first, last, len(rows), self._serial + number, checksum).name
        self.added.append(f"{place}/{name}")
        self._listed(place).append(name)
        self._changed_days.add(place.day)
        self.rows[place.product] += len(rows)
        self.has_new_rows = True
        self.has_new_day |= place in self._empty

    def delete(self, place: Place, part: Part) -> None:
        self.deleted.append(f"{place}/{part.name}")
        self._unlist(place, part)
        self.rows[place.product] -= part.rows

    def lose(self, place: Place, part: Part, cause: str) -> None:
        """Set a file aside, with a note of the rows that went with it."""
        self._set_aside(f"{place}/{part.name}")
        self.delete(place, part)
        self.lost.append((f"{place}/{part.name}", cause, self._note_loss(place, part, cause).what))
        self.rows[DAMAGED_FILES] += 1

    def put_staged(self, path: str, content: Sequence[bytes | memoryview]) -> None:
        write_for_flush(self._next_draft(), content)
        self.added.append(path)
        self._listing(STAGED).setdefault(os.path.dirname(path), []).append(os.path.basename(path))
        self._changed_days.add(STAGED)
        self.has_new_rows = True

    def take_staged(self, folder: str) -> list[str]:
        """Delete a cohort's files. Returns the paths of those that it has or should have, oldest first."""
        listed = (f"{folder}/{name}" for name in self._listing(STAGED).pop(folder, ()))
        if paths := sorted({*listed, *staged_in(self.root, folder)}):
            self.deleted += paths
            self._changed_days.add(STAGED)
        return paths

    def lose_staged(self, path: str, cause: str, held: Sequence[tuple[Place, Part]]) -> None:
        """Set a staged file aside, with notes of the rows that it held; or if that is not known, with its own."""
        self._set_aside(path)
        for place, part in held:
            self._note_loss(place, part, cause)
        if not held:
            self._replace(f"{DAMAGED}/{path}.json", to_document({"cause": cause}))
        self.lost.append((path, cause, f"{sum(part.rows for _, part in held):,} rows" if held else "unknown rows"))
        self.rows[DAMAGED_FILES] += 1

    def supersede(self, place: Place, writer: str, replaced: Sequence[Range]) -> None:
        """Whatever was lost in these ranges is no longer wanted."""
        stored = {loss.note: loss for loss in losses(self.root, str(place))} if self._has_notes and replaced else {}
        for note, loss in (stored | self._notes).items():
            if (loss.place, loss.part.writer) == (place, writer) and (rest := loss.without(replaced)) != loss:
                self._notes[note] = rest

    def close(self, loss: Loss) -> None:
        self._notes[loss.note] = loss._replace(ranges=())

    def report(self, loss: Loss, kind: str, severity: str, detail: str) -> None:
        """An event at the first time of the lost file, if that was a spacecraft's."""
        product, folder, _ = loss.place
        if STORED[product].key == "spacecraft" and (name := name_within(self.root, product, folder)):
            tai_ns = loss.part.first
            event = {"spacecraft": name, "tai_ns": tai_ns, "time": int(unix_from_tai(tai_ns)), "revision": 0}
            place = Place("events", folder_name(name), day_name(int(days_of(tai_ns))))
            self._events.setdefault(place, []).append(event | {"kind": kind, "severity": severity, "detail": detail})

    def relist(self, day: str) -> None:
        """Write a day's index again, even if nothing in it changes."""
        self._listing(day)
        self._changed_days.add(day)

    def seal(self) -> None:
        """Draft the events, notes and index that go with the files."""
        for place, events in self._events.items():
            for number, event in enumerate(events):  # a file each, so that telling of damage never reads one
                rows = pa.Table.from_pylist([event], records.plain(records.EVENTS))
                tai_ns = rows.column("tai_ns")[0].as_py()
                self.put(place, self.owner.writers[1], rows, tai_ns, tai_ns, number)
        for path, loss in self._notes.items():
            self._replace(path, loss.to_bytes() if loss.ranges else None)
        for day in self._changed_days:
            files = {folder: sorted(set(names)) for folder, names in self._listings[day].items() if names}
            self._replace(index_path(str(self.owner), day), to_document({"files": files}) if files else None)
        # Or finishing the transaction a second time would delete the new file.
        added = set(self.added)
        self.deleted = [path for path in self.deleted if path not in added]

    def _next_draft(self) -> str:
        return f"{self.drafts}/{len(self.added)}"

    def _replace(self, path: str, data: bytes | None) -> None:
        if data is None:
            self.deleted.append(path)
        else:
            Path(self._next_draft()).write_bytes(data)
            self.added.append(path)

    def _note_loss(self, place: Place, part: Part, cause: str) -> Loss:
        loss = Loss(place, part, cause, ((part.first, part.last),))
        self._notes[loss.note] = loss
        self.report(loss, "archive_damaged", "warning", f"The file of {loss.what} was set aside, since {cause}.")
        return loss

    def _set_aside(self, path: str) -> None:
        source = f"{self.root}/{path}"
        if os.path.exists(source):
            try:
                os.link(source, self._next_draft())  # which works even where the disk cannot read it
            except OSError:
                shutil.copyfile(source, self._next_draft())
            self.added.append(f"{DAMAGED}/{path}")

    def _listing(self, day: str) -> Listing:
        if day not in self._listings:
            self._listings[day] = read_listing_if_sound(self.root, str(self.owner), day)
        return self._listings[day]

    def _listed(self, place: Place) -> list[str]:
        return self._listing(place.day).setdefault(str(place), [])

    def _unlist(self, place: Place, part: Part) -> None:
        if part.name in self._listed(place):
            self._listed(place).remove(part.name)
            self._changed_days.add(place.day)
