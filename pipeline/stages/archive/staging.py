"""A large live fleet's way to the folders: each step is staged, and each cohort is spread in its turn."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from boresight.pipeline.core.checksums import MISSING, Damaged
from boresight.pipeline.core.files import read_ahead
from boresight.pipeline.core.partitions import runs
from boresight.pipeline.stages.archive.writing import GiveWay, write_rows
from boresight.pipeline.storage.changes import Changes
from boresight.pipeline.storage.gathered import Gathered
from boresight.pipeline.storage.layout import SERIALS_PER_OFFSET, Part, Place, day_name, days_of, folder_name
from boresight.pipeline.storage.staged_file import (
    Piece,
    StagedFile,
    cohort_folder,
    cohort_of,
    offset_of,
    staged_name,
    to_file,
)


def stage_rows(changes: Changes, gathered: Mapping[str, Gathered], give_way: GiveWay) -> list[int]:
    """Returns the cohorts that had any."""
    offset = max(int(rows.offsets[-1]) for rows in gathered.values())
    cohorts: dict[int, dict[str, Piece]] = {}
    for kind, (table, offsets) in gathered.items():
        give_way()
        rows = pa.concat_batches(table.to_batches())
        owners = rows.column("spacecraft")
        of_code = np.array([cohort_of(name) for name in owners.dictionary.to_pylist()])
        # By cohort, then by spacecraft. numpy sorts the smallest integers by radix.
        ranks = of_code.argsort(kind="stable").argsort().astype(np.min_scalar_type(len(of_code)))
        order = ranks[codes := owners.indices.to_numpy()].argsort(kind="stable")
        give_way()
        rows, offsets = rows.take(order), offsets[order]
        for cohort, own in runs(of_code[codes[order]]):
            cohorts.setdefault(cohort, {})[kind] = rows[own], offsets[own]
    for cohort, pieces in cohorts.items():
        give_way()
        changes.put_staged(f"{cohort_folder(changes.owner, cohort)}/{staged_name(offset)}", to_file(pieces))
    return list(cohorts)


def spread(changes: Changes, cohort: int, give_way: GiveWay) -> None:
    pieces: dict[str, list[Piece]] = {}
    paths = changes.take_staged(cohort_folder(changes.owner, cohort))
    read_ahead(changes.root / path for path in paths)
    for path in paths:
        for kind, piece in _read(changes, path).items():
            pieces.setdefault(kind, []).append(piece)
    write_rows(changes, {kind: Gathered.joined(own) for kind, own in pieces.items()}, give_way)


def _read(changes: Changes, path: str) -> dict[str, Piece]:
    """A damaged file is set aside whole, and gives nothing."""
    staged = None
    try:
        with open(changes.root / path, "rb") as file:
            staged = StagedFile(changes.root / path, file)
            return {kind: staged.read(kind) for kind in staged.kinds}
    except FileNotFoundError:
        changes.lose_staged(path, MISSING, [])
    except Damaged as damage:
        changes.lose_staged(path, damage.cause, _held(staged, changes.owner.topic, offset_of(path)) if staged else [])
    return {}


def _held(staged: StagedFile, writer: str, offset: int) -> list[tuple[Place, Part]]:
    """The files that its rows would have made."""
    return [
        (
            Place(kind, folder_name(name), day_name(int(days_of(first)))),
            Part(writer, first, last, rows, offset * SERIALS_PER_OFFSET),
        )
        for kind in staged.kinds
        for name, first, last, rows in staged.stretches(kind)
    ]
