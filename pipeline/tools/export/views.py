"""Attitude rows against a frame that turns, and with the pointing of instruments beside them."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import structlog

from boresight.pipeline.core.pointing import ANGLES, POINTING, pointing, relative_attitude
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.orbit import StoredOrbit
from boresight.pipeline.tools.export.frames import check_like_gcrf
from boresight.pipeline.tools.export.segments import Piece, only, with_columns
from boresight.schemas.errors import UsageError, did_you_mean
from boresight.schemas.mission import Spacecraft


def view_schema(schema: pa.Schema, relative_to: str | None, instruments: Sequence[str]) -> pa.Schema:
    added = [*(ANGLES if relative_to else ()), *(f"{name}_{column}" for name in instruments for column in POINTING)]
    metadata = schema.metadata | ({b"boresight.relative_to": relative_to} if relative_to else {})
    return pa.schema([*schema, *(pa.field(name, pa.float64()) for name in added)], metadata=metadata)


def described(archive: Archive, name: str) -> Spacecraft:
    if craft := archive.mission.by_name.get(name):
        return craft
    raise UsageError(f'{archive.path}: the mission as last run has no spacecraft "{name}". Choose with --spacecraft.')


def check_orbit(craft: Spacecraft) -> None:
    if not craft.tle and not any(sensor.kind == "position" for sensor in craft.sensors):
        raise UsageError(
            f'spacecraft "{craft.name}" has no orbit. Give it a "tle" or a sensor of kind "position", and run again.'
        )


def check_view(craft: Spacecraft, relative_to: str | None, instruments: Sequence[str]) -> None:
    if relative_to or instruments:
        check_like_gcrf(craft)
    if relative_to == "lvlh":
        check_orbit(craft)
    own = [instrument.name for instrument in craft.instruments]
    for unknown in set(instruments).difference(own):
        hint = did_you_mean(unknown, own) or " Add a [[spacecraft.instrument]] table to the mission, and run again."
        raise UsageError(f'spacecraft "{craft.name}" has no instrument "{unknown}".{hint}')


def viewed(
    pieces: Iterable[Piece],
    archive: Archive,
    name: str,
    relative_to: str | None,
    instruments: Sequence[str],
    schema: pa.Schema,
) -> Iterator[Piece]:
    """Rows that have no orbit frame are left out, as a gap."""
    craft = described(archive, name)
    check_view(craft, relative_to, instruments)
    orbit, own = StoredOrbit(archive, craft), {instrument.name: instrument for instrument in craft.instruments}
    left_out, after_break = 0, False
    for rows, begins in pieces:
        states = orbit.at(rows["tai_ns"].to_numpy())
        columns = relative_attitude(rows, relative_to, states) if relative_to else {}
        for instrument in instruments:
            columns |= {f"{instrument}_{key}": value for key, value in pointing(rows, own[instrument], states).items()}
        keep = ~np.isnan(columns["qw"]) if relative_to else np.ones(len(rows), bool)
        yield from only(Piece(with_columns(rows, columns, schema), begins), keep, after_break)
        left_out, after_break = left_out + int((~keep).sum()), not keep[-1]
    if left_out:
        structlog.get_logger().warning("times with no orbit have no row", spacecraft=name, left_out=left_out)
