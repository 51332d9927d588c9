"""What the attitude formats share. None has a column for health or sigma, so each gives them in comments."""

from collections import Counter

import numpy as np
import pyarrow as pa
import structlog
from numpy.typing import NDArray

from boresight.pipeline.tools.export.formats import NoRows, Options, check_contents
from boresight.pipeline.tools.export.frames import ASSUMED, frame_name
from boresight.pipeline.tools.export.products import ATTITUDES
from boresight.pipeline.tools.export.segments import RATE, SIGMA, matrix
from boresight.pipeline.tools.export.selection import Selection
from boresight.schemas.errors import UsageError


def warn(message: str, **facts: object) -> None:
    structlog.get_logger().warning(message, **facts)


def check_attitudes(selection: Selection, options: Options, what: str) -> dict[str, str | None]:
    """The spacecraft that have rows, each with the name of its frame, or None where that must be assumed."""
    if selection.product not in ATTITUDES:
        raise UsageError(f"{what} holds attitudes, so it takes {', '.join(ATTITUDES)}, not {selection.product}")
    mission = selection.archive.mission
    frames = {name: frame_name(mission, name, selection.relative_to, options.frame) for name in selection.names()}
    for frame in set(frames.values()):
        check_contents(options.path, options, frame, selection.relative_to, selection.instruments)
    for name in (name for name, frame in frames.items() if not frame):
        message = f"the frame is taken to be {ASSUMED}; if the measurements use another, give --frame"
        structlog.get_logger().info(message, spacecraft=name)
    return frames


def rates_of(rows: pa.RecordBatch) -> NDArray[np.float64]:
    if not np.isfinite(rates := matrix(rows, RATE)).all():
        raise UsageError(f'spacecraft "{rows["spacecraft"][0]}": some of its rows have no rate, so leave out --rates')
    return rates


class SegmentSummary:
    def __init__(self) -> None:
        self.health = Counter[str]()
        self.first_ns = self.last_ns = 0
        self._largest_sigma = 0.0

    def add(self, rows: pa.RecordBatch) -> None:
        self.first_ns = self.first_ns if self.health else rows["tai_ns"][0].as_py()
        self.last_ns = rows["tai_ns"][-1].as_py()
        self.health.update({item["values"]: item["counts"] for item in rows["health"].value_counts().to_pylist()})
        self._largest_sigma = max(self._largest_sigma, matrix(rows, SIGMA).max())

    def __str__(self) -> str:
        counts = ", ".join(f"{count} {health}" for health, count in self.health.most_common())
        return f"{counts}; largest sigma {np.degrees(self._largest_sigma):.3g} deg"


class FileSummary:
    def __init__(self, what: str) -> None:
        self.health, self._what = Counter[str](), what

    def close(self, product: str) -> int:
        if not self.health:
            raise NoRows(f"there are no usable {product} rows for {self._what}: none match, or the attitude is lost")
        if doubtful := {state: count for state, count in self.health.items() if state != "nominal"}:
            warn(f"{self._what} cannot mark rows that are not nominal; --skip leaves them out", **doubtful)
        return self.health.total()
