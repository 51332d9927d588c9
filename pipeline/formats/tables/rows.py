"""What every kind of table file gives: rows of cells, not yet interpreted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.formats.tables.layout import Layout

BATCH_ROWS = 32_768


@dataclass
class Rows:
    cells: dict[str, pa.Array]  # by the name that the mission file uses
    numbers: NDArray[np.int64]  # of each row's line, or of the row where there are no lines; from 1
    raw: Callable[[int], bytes]  # a row, for its dead letter
    faults: dict[int, str] = field(default_factory=dict)  # rows that could not be cut into cells, and why
    tai_ns: NDArray[np.int64] | None = None  # where the format itself says how to read its times
    layout: Layout | None = None  # where the cells were taken from columns


def rows_of(
    layout: Layout,
    columns: dict[int, pa.Array],
    numbers: NDArray[np.int64],
    raw: Callable[[int], bytes],
    faults: dict[int, str] | None = None,
) -> Rows:
    faults = faults or {}
    return Rows(layout.cells(columns, len(numbers), faults), numbers, raw, faults, layout=layout)


class TableFile(Protocol):
    layout: Layout | None  # once the columns of the whole file are known

    def read(self, final: bool) -> Rows | None:
        """The next rows, or None if there are none for now. Unless `final`, the file may be half written."""

    def state(self) -> dict[str, Any]:
        """JSON from which a new reader goes on."""

    def bytes_read(self) -> int: ...
