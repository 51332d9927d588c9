"""What was decoded, and what is odd about it whatever the conventions."""

from collections.abc import Iterator

import numpy as np

from boresight.estimators import TIME, values_of
from boresight.pipeline.tools.setup import wording
from boresight.pipeline.tools.setup.checking.findings import Finding
from boresight.pipeline.tools.setup.checking.times import period_of
from boresight.pipeline.tools.setup.excerpt import Excerpt, SourceCounts
from boresight.pipeline.tools.setup.request import Data
from boresight.schemas.mission.sensors import Vector
from boresight.schemas.time import utc_text

_MOST_REASONS = 5
_MANY_REJECTED, _MANY_HELD = 0.1, 0.5
_READ_AS = {"gyro": " rad/s", "quaternion": " (x y z w)", "momentum": " N m s", "torque": " N m", "position": " m"}


def describe_source(tally: SourceCounts) -> Iterator[str]:
    source = tally.feed.source
    what = ("" if tally.whole or source.is_live else "the first ") + f"{tally.received:,}"
    counts = f"{tally.decoded:,} decoded, {tally.ignored:,} ignored, {tally.rejected:,} rejected"
    yield source.location
    yield f"  {what} {'packets' if source.has_packets else 'rows'}: {counts}"
    for kind, count in tally.reasons.most_common(_MOST_REASONS):
        letter = tally.examples[kind]
        place = f"{'byte' if source.has_packets else 'row or line'} {letter.offset}"
        place += "" if letter.source == source.location else f" of {letter.source}"
        yield f"  {count:,} rejected: {letter.reason} (the first at {place})"


def check_input(data: Data) -> Iterator[Finding]:
    """What concerns the sources, and no one spacecraft."""
    yield from (Finding("warning", "input", warning) for warning in data.warnings)
    for tally in data.tallies:
        if tally.rejected > _MANY_REJECTED * tally.received:
            detail = f"{tally.rejected / tally.received:.0%} of {tally.feed.source.location} is rejected"
            yield Finding("warning", "input", detail)


def describe_sensors(excerpt: Excerpt) -> Iterator[str]:
    for index, sensor in enumerate(excerpt.spacecraft.sensors):
        rows = excerpt.of(index)
        heading = f'  "{sensor.name}" ({sensor.kind}): {len(rows):,} samples'
        if not len(rows):
            yield heading
            continue
        first, last, period = int(rows[0, TIME]), int(rows[-1, TIME]), period_of(excerpt, index)
        if period:
            heading += f", every {wording.duration(period)}, over {wording.duration((last - first) * 1e-9)}"
        yield heading
        yield f"      {utc_text(first)} to {utc_text(last)}"
        unit = " rad" if getattr(sensor, "sample", None) in ("increment", "count") else _READ_AS.get(sensor.kind, "")
        count = sensor.width if sensor.kind in ("quaternion", "momentum") else len(sensor.fields)
        yield f"      first: {wording.numbers(values_of(rows)[0, :count])}{unit}"
    if excerpt.duplicates or excerpt.conflicts:
        yield f"  left out: {excerpt.duplicates:,} repeats, and {excerpt.conflicts:,} rival values for one time"


def check_values(excerpt: Excerpt) -> Iterator[Finding]:
    for index, sensor in enumerate(excerpt.spacecraft.sensors):
        if sensor.kind not in ("quaternion", "vector") or len(values := excerpt.series(index)[1]) <= 10:
            continue
        if (held := 1 - np.diff(values, axis=0).any(axis=1).mean()) > _MANY_HELD:
            detail = f"{held:.0%} of its samples repeat the one before: they are held over, or it is frozen"
            yield Finding("warning", f'"{sensor.name}"', detail)
        if sensor.kind == "vector" and sensor.reference == "magnetic":
            yield from _uncalibrated(sensor, values)


def _uncalibrated(sensor: Vector, readings: np.ndarray) -> Iterator[Finding]:
    """As the spacecraft turns, the field changes its direction but not its strength."""
    fields = (readings - sensor.offset) @ np.transpose(sensor.scale)
    strengths, moves = np.linalg.norm(fields, axis=1), np.linalg.norm(np.diff(fields, axis=0), axis=1)
    is_turning = len(moves) > 10 and np.median(moves) > 0.1 * np.median(strengths)
    if is_turning and np.median(np.abs(np.diff(strengths))) > 0.3 * np.median(moves):
        detail = 'the field\'s strength changes as the spacecraft turns. boresight calibrate fits its "offset"'
        yield Finding("warning", f'"{sensor.name}"', detail)
