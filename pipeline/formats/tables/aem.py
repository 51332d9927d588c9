"""AEM quaternion files as a source. The file's own direction, scalar position, frames and time system rule."""

import os
import re
from collections.abc import Callable, Iterator
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import structlog

from boresight.pipeline.formats.content import Content
from boresight.pipeline.formats.tables.aem_syntax import Record, kvn_records, syntax_of, xml_records
from boresight.pipeline.formats.tables.cells import Spelling, UnclearError, read_numbers
from boresight.pipeline.formats.tables.dates import read_dates
from boresight.pipeline.formats.tables.formats import HEAD_BYTES
from boresight.pipeline.formats.tables.replay import Replayed
from boresight.pipeline.formats.tables.rows import BATCH_ROWS, Rows
from boresight.pipeline.formats.timetags import NO_TIME, Ints, Mask
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Feed
from boresight.schemas.mission.clock import Clock
from boresight.schemas.mission.sensors import AnySensor
from boresight.schemas.mission.table_format import AEM_KEYS
from boresight.schemas.time import SCALES, Scale

SELECT_FIELDS = ("OBJECT_NAME", "OBJECT_ID")
_VALUE_COUNTS = {"QUATERNION": 4, "QUATERNION/DERIVATIVE": 8, "QUATERNION/RATE": 7, "QUATERNION/ANGVEL": 7}
# The SANA registry of spacecraft body frames, and the spellings of the standard's first issue.
_ON_BOARD = re.compile(
    r"(SC_?BODY|BODY|ACC|ACTUATOR|AST|CSS|DSS|ESA|GYRO|IMU|INSTRUMENT|MTA|RW|SA|SENSOR|STAR_?TRACKER|TAM)(?![A-Z])"
)
_OF_2000 = "EME2000|J2000|GCRF|ICRF"
LIKE_GCRF = re.compile(rf"({_OF_2000})(?!.*EC)")  # the ecliptic of J2000_ECLIPTIC is 23 deg from the equator
INERTIAL = re.compile(rf"{_OF_2000}|TOD|MOD|TEME|MCI|B1950|EME1950|ECLIPJ2000")


class Segment(NamedTuple):
    """What a segment's metadata means."""

    frame: str
    body: str
    scale: Scale
    scalar_first: bool
    conjugate: bool
    value_count: int

    @property
    def frames(self) -> tuple[str, str]:
        """With one name for EME2000, J2000, GCRF and ICRF, which are within 0.03 arcsec of each other."""
        return "EME2000" if LIKE_GCRF.match(self.frame) else self.frame, self.body


# Given an object's name, or None for any object: the source's first file of it, and that file's first segment.
FirstOfSource = Callable[[str | None], tuple[str, Segment] | None]


def interpret(metadata: dict[str, str]) -> Segment | str:
    """A segment, or why it cannot be read."""
    said = {key: value.upper() for key, value in metadata.items()}
    if (version := said.get("CCSDS_AEM_VERS", "")[:1]) not in ("1", "2"):
        return "the record is not in a segment of AEM version 1 or 2"
    if version == "2":
        said = {"ATTITUDE_DIR": "A2B", "QUATERNION_TYPE": "LAST"} | said
    choices = {
        "ATTITUDE_TYPE": list(_VALUE_COUNTS),
        "ATTITUDE_DIR": ["A2B", "B2A"],
        "QUATERNION_TYPE": ["FIRST", "LAST"],
        "TIME_SYSTEM": [scale.upper() for scale in SCALES],
    }
    for key, known in choices.items():
        if said.get(key) not in known:
            return f"{key} is {said.get(key, 'missing')}; Boresight reads only {', '.join(known)}"
    a, b = said.get("REF_FRAME_A", ""), said.get("REF_FRAME_B", "")
    a_is_body, b_is_body = bool(_ON_BOARD.match(a)), bool(_ON_BOARD.match(b))
    if not a_is_body and not b_is_body:
        a_is_body, b_is_body = bool(INERTIAL.match(b)), bool(INERTIAL.match(a))
    if a_is_body == b_is_body or not a or not b:
        return f'of the frames "{a}" and "{b}", exactly one must be on the spacecraft'
    # A rotation from the reference frame to the body has the very components of Boresight's convention.
    conjugate = a_is_body == (said["ATTITUDE_DIR"] == "A2B")
    scale, first = SCALES[choices["TIME_SYSTEM"].index(said["TIME_SYSTEM"])], said["QUATERNION_TYPE"] == "FIRST"
    return Segment(*((b, a) if a_is_body else (a, b)), scale, first, conjugate, _VALUE_COUNTS[said["ATTITUDE_TYPE"]])


def as_in_aem(sensor: AnySensor, path: str) -> AnySensor:
    if sensor.kind != "quaternion" or sensor.valid:
        raise UsageError(
            f'{path}: sensor "{sensor.name}": an AEM file gives only quaternions, with no "valid" field. '
            'Give each sensor its own "source".'
        )
    corrections = sensor.time.model_dump(include={"offset", "drift", "drift_from"})
    return sensor.model_copy(update=AEM_KEYS | {"time": Clock(**AEM_KEYS["time"], **corrections), "unit": 1.0})


def records(content: Content, final: bool) -> Iterator[Record]:
    return (xml_records if syntax_of(content.read(0, HEAD_BYTES)) == "xml" else kvn_records)(content, final)


def first_segment(path: str, final: bool = True, of_object: str | None = None) -> Segment | None:
    """The first that can be read. If the file has records and none can, that is an error."""
    problem = None
    for metadata, _ in groupby(records(Content(path), final), lambda record: record.metadata):
        if of_object not in (None, _object(metadata)):
            return None
        if isinstance(segment := interpret(metadata), Segment):
            return segment
        problem = problem or segment
    if problem and final:
        raise BoresightError(f"{path}: {problem}")
    return None


def _object(metadata: dict[str, str]) -> str:
    return metadata.get("OBJECT_NAME", "").upper()


class AemTable(Replayed):
    """Each object keeps the frames of its first segment: rows in other frames would not be one attitude history."""

    def __init__(self, path: str, feed: Feed, state: dict[str, Any] | None, final: bool, first: FirstOfSource) -> None:
        super().__init__(path, state)
        self._feed, self._first_of_source = feed, first
        self._selects = {tap.source.select.field for tap in feed.taps if tap.source.select}
        if self._selects - set(SELECT_FIELDS) or feed.source.received:
            raise UsageError(f'{path}: an AEM file has no "received", and selects by {" or ".join(SELECT_FIELDS)}')
        self._checked: set[str] = set()
        self._said: set[str] = set()
        if segment := first_segment(path, final):
            self._check_frame(segment.frame)

    def rows_from(self, start: int, final: bool) -> Iterator[Rows]:
        content, at = Content(self.path), 0
        firsts: dict[object, tuple[str, ...]] = {}
        for metadata, group in groupby(records(content, final), lambda record: record.metadata):
            segment = interpret(metadata)
            if isinstance(segment, Segment):
                self._check_frame(segment.frame)
                segment = self._mismatch(_object(metadata), segment, firsts) or segment
            while batch := list(islice(group, BATCH_ROWS)):
                new, at = batch[max(start - at, 0) :], at + len(batch)
                self._share = content.on_disk / os.path.getsize(self.path)
                if new:
                    if isinstance(segment, str) and segment not in self._said:
                        self._said.add(segment)
                        structlog.get_logger().warning("an AEM segment is rejected", file=self.path, cause=segment)
                    yield _rows(new, segment)

    def _mismatch(self, name: str, segment: Segment, firsts: dict[object, tuple[str, ...]]) -> str | None:
        key, own = name if self._selects else None, (name, *segment.frames)
        if (found := self._first_of_source(key)) and found[0] != self.path and found[1].frames != segment.frames:
            return f"the segment is in {', '.join(segment.frames)}, but {found[0]} in {', '.join(found[1].frames)}"
        if (first := firsts.setdefault(key, own)) != own:
            return f"the segment is of {', '.join(own)}, but the file began with {', '.join(first)}"
        return None

    def _check_frame(self, frame: str) -> None:
        if frame in self._checked or LIKE_GCRF.match(frame):
            return
        self._checked.add(frame)
        for craft in (tap.spacecraft for tap in self._feed.taps):
            if INERTIAL.match(frame):
                clash = any(sensor.is_modelled for sensor in craft.sensors)
            else:
                clash = len(craft.sensors) > 1 or craft.inertia is not None
            if clash:
                raise UsageError(
                    f"{self.path}: the attitude is in {frame}, which does not go with the other sensors or the inertia "
                    f'of "{craft.name}". Export the file in EME2000 or GCRF.'
                )
        if not INERTIAL.match(frame):
            message = "the AEM's frame is not inertial: attitude and rate will be relative to it"
            structlog.get_logger().warning(message, file=self.path, frame=frame)


def _rows(batch: list[Record], segment: Segment | str) -> Rows:
    count = len(batch)
    cells = {key: pa.repeat(batch[0].metadata.get(key, ""), count) for key in SELECT_FIELDS}
    rows = Rows(cells, np.array([record.number for record in batch]), lambda row: batch[row].text.encode())
    rows.tai_ns, q = np.full(count, NO_TIME), np.zeros((4, count))
    padding = np.zeros(count, bool)
    if isinstance(segment, str):
        rows.faults = dict.fromkeys(range(count), segment)
    else:
        for row, record in enumerate(batch):
            if not record.words:
                rows.faults[row] = "the file ends within the record"
            elif len(record.words) - 1 not in (4, segment.value_count):
                rows.faults[row] = f"the record has {len(record.words) - 1} values, not {segment.value_count}"
        epochs, *parts = (pa.array(words) for words in zip(*((*r.words, *[""] * 5)[:5] for r in batch), strict=True))
        q = np.array([read_numbers(part, Spelling(".")).values for part in parts])
        q = np.roll(q, -1, axis=0) if segment.scalar_first else q
        q[3] *= -1 if segment.conjugate else 1
        try:
            rows.tai_ns = read_dates([epochs], segment.scale, Spelling())
            padding = _is_padding(rows.tai_ns, batch[0].metadata, segment.scale)
        except UnclearError:
            rows.faults = dict.fromkeys(range(count), "the epoch is not a CCSDS date and time")
    cells |= {field: pa.array(values, mask=padding) for field, values in zip(AEM_KEYS["fields"], q, strict=True)}
    return rows


def _is_padding(tai_ns: Ints, metadata: dict[str, str], scale: Scale) -> Mask:
    """Records outside the useable span are there for interpolation only, and need not be the real attitude."""
    span = pa.array([metadata.get(f"USEABLE_{end}_TIME") for end in ("START", "STOP")], pa.string())
    start, stop = read_dates([span], scale, Spelling(proven=True))
    return (tai_ns != NO_TIME) & ((tai_ns < start) | ((tai_ns > stop) & (stop != NO_TIME)))
