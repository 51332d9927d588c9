"""An output folder in Python: what `boresight.open` returns."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from boresight.pipeline.formats.timetags import Ints
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.export.instants import Instant, as_tai_ns, one_tai_ns
from boresight.pipeline.tools.export.products import ATTITUDES
from boresight.pipeline.tools.export.segments import QUATERNION, is_lost, matrix
from boresight.pipeline.tools.export.selection import Selection
from boresight.schemas.errors import UsageError
from boresight.schemas.time import SECOND
from boresight.schemas.units import DURATION, quantity

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation


class Results:
    """The products of a run. Each method takes the keywords of `select`, which are the options of `boresight export`.

    A time is a `tai_ns`, or UTC as text, a datetime or a datetime64. `end` is included. `step` and `max_gap` are
    seconds, or text with a unit. `at` is a sequence of times, and `skip` of health states to leave out.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._archive = Archive(Path(folder))

    @property
    def spacecraft(self) -> list[str]:
        """The spacecraft that have estimates."""
        return sorted(self._archive.spacecraft("estimates"))

    @property
    def totals(self) -> dict[str, int]:
        """As `boresight run --json` prints them."""
        return self._archive.totals

    def table(self, product: str = "estimates", spacecraft: str | Sequence[str] = (), **choices: Any) -> pa.Table:
        """A product, sorted by spacecraft and time."""
        chosen = select(self._archive, product, spacecraft, **choices)
        return pa.Table.from_batches(chosen.batches(), chosen.schema)

    def batches(
        self, product: str = "estimates", spacecraft: str | Sequence[str] = (), **choices: Any
    ) -> Iterator[pa.RecordBatch]:
        """The rows of `table`, in bounded memory."""
        return select(self._archive, product, spacecraft, **choices).batches()

    def rotations(
        self, product: str = "estimates", spacecraft: str | None = None, **choices: Any
    ) -> "tuple[Ints, Rotation]":
        """One spacecraft's `tai_ns` and attitudes, without those that are lost, from the onset of the fault on.

        `rotation.apply(v_body)` is the vector in the reference frame.
        """
        from scipy.spatial.transform import Rotation

        chosen = select(self._archive, product, spacecraft or (), **choices)
        if product not in ATTITUDES:
            raise UsageError(f"only {', '.join(ATTITUDES)} hold attitudes, not {product}")
        if len(names := chosen.names()) > 1:
            raise UsageError(f'the folder has {len(names)} spacecraft: choose one, as in spacecraft="{names[0]}"')
        rows = pa.Table.from_batches(chosen.batches(with_hindsight=True), chosen.schema)
        good = ~is_lost(rows)
        return rows["tai_ns"].to_numpy()[good], Rotation.from_quat(matrix(rows, QUATERNION)[good])


def select(
    archive: Archive,
    product: str,
    spacecraft: str | Sequence[str] | None,
    *,
    start: Instant | None = None,
    end: Instant | None = None,
    step: float | str | None = None,
    at: Any = None,
    max_gap: float | str | None = None,
    skip: str | Sequence[str] | None = None,
    relative_to: str | None = None,
    instrument: str | Sequence[str] | None = None,
) -> Selection:
    return Selection(
        archive,
        product,
        _names(spacecraft),
        one_tai_ns(start),
        one_tai_ns(end),
        _nanoseconds(step, "the step"),
        None if at is None else np.unique(as_tai_ns([at] if isinstance(at, Instant) else at)),
        _nanoseconds(max_gap, "the longest gap"),
        _names(skip),
        relative_to,
        tuple(dict.fromkeys(_names(instrument))),
    )


def _names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given or ())


def _nanoseconds(duration: float | str | None, what: str) -> int | None:
    if duration is None:
        return None
    try:
        seconds = quantity(duration, DURATION)
    except ValueError as error:
        raise UsageError(f"{what}: {error}") from None
    if not 1e-6 <= seconds <= 1e8:
        raise UsageError(f"{what} must be between 1 us and 1e8 s, not {duration}")
    return round(seconds * SECOND)
