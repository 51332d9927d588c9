"""Finding the parts of samples by their time, anywhere in a source's files.

A table may be sorted by parameter, so a sample's parts can be any distance apart. They are looked up in a second
reading of the files. Nothing waits in the stored state, and neither block sizes nor restarts can change a result.
"""

import os
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boresight.pipeline.core.listing import Stamp, find_files, stamp_of
from boresight.pipeline.stages.ingest.tables.columns import Columns
from boresight.pipeline.stages.ingest.tables.parts import PART, STARTS, find_parts, find_starts
from boresight.pipeline.stages.ingest.tables.scan import Scan, TableSource
from boresight.schemas.errors import BoresightError

_MOST_HELD = 4_000_000  # parts in memory, of all sources together. The rest are read again when they are needed
_SMALL_BLOCK = 20_000  # parts. A growing file adds to its last block until that has this many
_EDGE_BYTES = 4096

Key = tuple[int, int, str]  # the design, its sensor, and the field
Found = dict[Key, NDArray[np.void]]


@dataclass(eq=False)
class _Block:
    state: dict[str, Any]  # from which to read it again
    last_line: int = 0
    spans: dict[Key, tuple[int, int]] = field(default_factory=dict)  # the earliest and latest times
    size: int = 0


_held: dict[_Block, Found] = {}  # the one used longest ago comes first


@dataclass
class _File:
    state: dict[str, Any] = field(default_factory=dict)
    stamp: Stamp = (0, 0)
    edges: int = 0  # a checksum of its first and last bytes, as of `stamp`
    blocks: list[_Block] = field(default_factory=list)

    def holds(self, key: Key) -> bool:
        return any(key in block.spans for block in self.blocks)


class PartIndex:
    def __init__(self, source: TableSource) -> None:
        self.source, self._files = source, dict[str, _File]()
        self.within_ns = round(source.keys.join_within * 1e9)
        self.is_growing = source.keys.watch

    def near(self, key: Key, columns: Columns, start: int, end: int) -> NDArray[np.void]:
        """Parts that include all from `start` to `end`, in order. Their `file` counts from 0 for the block's own.

        Other files are searched only for a field that this one does not have.
        """
        own, layout = self._updated(columns.path), columns.rows.layout
        files = {0: (columns.path, own)}
        if layout and key[2] != STARTS and not layout.is_column(key[2]) and not own.holds(key):
            paths = sorted({*find_files(self.source.keys.location), columns.path})
            self._files = {path: self._files[path] for path in paths if path in self._files}
            place = paths.index(columns.path)
            for number, path in enumerate(paths, -place):
                with suppress(OSError, BoresightError):  # it is reported when its own turn comes
                    files[number] = path, self._updated(path)
        found = [np.zeros(0, PART)]
        for number, (path, file) in files.items():
            for block in file.blocks:
                if (span := block.spans.get(key)) and span[0] <= end and start <= span[1]:
                    parts = self._parts(path, block).get(key, found[0])
                    found.append(parts[(parts["time"] >= start) & (parts["time"] <= end)])
                    found[-1]["file"] = number
        parts = np.concatenate(found)
        return parts[np.lexsort([parts[name] for name in ("line", "file", "time", "owner")])]

    def _updated(self, path: str) -> _File:
        file, stamp = self._files.setdefault(path, _File()), stamp_of(os.stat(path))
        if stamp == file.stamp:
            return file
        if stamp[0] <= file.stamp[0] or _edges(path, file.stamp[0]) != file.edges:
            file = self._files[path] = _File()
        file.stamp, file.edges = stamp, _edges(path, stamp[0])
        for before, last_line, found, after in self._read(path, file.state):
            file.state = after
            if not file.blocks or file.blocks[-1].size >= _SMALL_BLOCK or file.blocks[-1] not in _held:
                file.blocks.append(_Block(before))
            block = file.blocks[-1]
            found = _joined([_held.pop(block, {}), found])
            block.last_line, block.size = max(last_line, block.last_line), sum(map(len, found.values()))
            block.spans = {key: (int(own["time"].min()), int(own["time"].max())) for key, own in found.items()}
            _hold(block, found)
        return file

    def _parts(self, path: str, block: _Block) -> Found:
        if (found := _held.pop(block, None)) is None:
            pieces = []
            for _, last_line, piece, _ in self._read(path, block.state):
                pieces.append({key: own[own["line"] <= block.last_line] for key, own in piece.items()})
                if last_line >= block.last_line:
                    break
            found = _joined(pieces)
        _hold(block, found)
        return found

    def _read(self, path: str, state: dict[str, Any]) -> Iterator[tuple[dict[str, Any], int, Found, dict[str, Any]]]:
        """For each block: the state before it, its last line, its parts, and the state after it."""
        scan = Scan(self.source, path, state)
        while (columns := scan.read(final=not self.is_growing)) is not None:
            found: Found = {}
            for number, design in enumerate(scan.designs if len(columns) else ()):
                owner = columns.owners(design)
                for sensor, converter in enumerate(design.converters):
                    found[number, sensor, STARTS] = find_starts(converter, columns, owner)
                    if parts := find_parts(converter, columns, owner):
                        found |= {(number, sensor, name): parts.of(name) for name in parts.fields}
            columns.memory.spelling.proven |= any(map(len, found.values()))
            before = scan.state
            scan.done(columns)
            yield before, int(columns.rows.numbers.max(initial=0)), found, scan.state


def _joined(pieces: list[Found]) -> Found:
    keys = {key for piece in pieces for key, parts in piece.items() if len(parts)}
    return {key: np.concatenate([piece[key] for piece in pieces if key in piece]) for key in keys}


def _hold(block: _Block, found: Found) -> None:
    _held[block] = found
    blocks = list(_held)
    excess = sum(own.size + 100 for own in blocks) - _MOST_HELD
    for oldest in blocks[:-1]:
        if excess <= 0:
            break
        excess -= oldest.size + 100
        _held.pop(oldest, None)


def _edges(path: str, size: int) -> int:
    """Enough to tell a file that has grown from one that has been replaced."""
    with open(path, "rb") as file:
        head = file.read(min(size, _EDGE_BYTES))
        file.seek(max(size - _EDGE_BYTES, 0))
        return zlib.crc32(head + file.read(min(size, _EDGE_BYTES)))
