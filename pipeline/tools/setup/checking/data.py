"""What was decoded, and what is odd about it whatever the conventions."""

from collections.abc import Iterator

import numpy as np

from boresight.estimators import TIME, values_of
from boresight.pipeline.tools.setup import epochs, wording
from boresight.pipeline.tools.setup.checking.findings import Finding
from boresight.pipeline.tools.setup.excerpt import Excerpt, Tally
from boresight.schemas.mission import spelling
from boresight.schemas.mission.sensors import AnySensor, Vector
from boresight.schemas.time import count_from_iso, now_ns, utc_text

_MOST_REASONS = 5
_MANY_REJECTED = _MANY_CONFLICTS = 0.1
_USUAL_PERIODS = (1e-4, 3600.0)  # s
_READ_AS = {"gyro": " rad/s", "quaternion": " (x y z w)", "momentum": " N m s", "torque": " N m", "position": " m"}


def describe_source(tally: Tally) -> Iterator[str]:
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
    if tally.rejected > _MANY_REJECTED * tally.received:
        yield f"  warning: {tally.rejected / tally.received:.0%} are rejected"


def describe_sensors(excerpt: Excerpt) -> Iterator[str]:
    for index, sensor in enumerate(excerpt.spacecraft.sensors):
        rows = excerpt.of(index)
        heading = f'  "{sensor.name}" ({sensor.kind}): {len(rows):,} samples'
        if not len(rows):
            yield heading
            continue
        first, last, period = int(rows[0, TIME]), int(rows[-1, TIME]), _period(excerpt, index)
        if period:
            heading += f", every {wording.duration(period)}, over {wording.duration((last - first) * 1e-9)}"
        yield heading
        yield f"      {utc_text(first)} to {utc_text(last)}"
        yield f"      first: {wording.numbers(values_of(rows)[0, : len(sensor.fields)])}{_READ_AS.get(sensor.kind, '')}"
    if excerpt.duplicates or excerpt.conflicts:
        yield f"  left out: {excerpt.duplicates:,} repeats, and {excerpt.conflicts:,} rival values for one time"


def check_data(excerpt: Excerpt) -> Iterator[Finding]:
    spans: dict[str, tuple[int, int]] = {}
    for index, sensor in enumerate(excerpt.spacecraft.sensors):
        times, name = excerpt.of(index)[:, TIME], f'"{sensor.name}"'
        if not len(times):
            yield Finding("warning", name, "it gave no sample. Look at its packet, fields, unit and valid keys")
            continue
        spans[name] = int(times[0]), int(times[-1])
        yield from _odd_dates(sensor, int(times[len(times) // 2]))
        if sensor.kind == "vector" and sensor.reference == "magnetic":
            yield from _uncalibrated(sensor, excerpt.series(index)[1])
        period = _period(excerpt, index)
        if period and not _USUAL_PERIODS[0] <= period <= _USUAL_PERIODS[1]:
            yield Finding(
                "warning", name, f"a sample every {wording.duration(period)} is odd. Look at its time's units"
            )
    yield from _apart(spans)
    if excerpt.conflicts > _MANY_CONFLICTS * len(excerpt.samples):
        detail = "many different samples share a time tag, and only one of each is used. Is a fraction of a second"
        yield Finding("warning", "times", f'{detail} missing from "time", or are several spacecraft mixed?')


def _period(excerpt: Excerpt, index: int) -> float:
    steps = np.diff(np.unique(excerpt.of(index)[:, TIME])).astype(np.float64)
    return float(np.median(steps)) * 1e-9 if len(steps) else 0.0


def _odd_dates(sensor: AnySensor, tai_ns: int) -> Iterator[Finding]:
    if epochs.is_plausible(tai_ns):
        return
    detail = f"its date, {utc_text(tai_ns)[:10]}, is {'in the future' if tai_ns > now_ns() else 'implausibly early'}"
    if sensor.time.epoch and (others := epochs.plausible_dates(tai_ns - count_from_iso(sensor.time.epoch))):
        detail += ". " + "; ".join(
            f"{spelling.line('epoch', epoch)} gives {date[:10]}" for epoch, date in others.items()
        )
    yield Finding("warning", f'"{sensor.name}"', detail)


def _uncalibrated(sensor: Vector, readings: np.ndarray) -> Iterator[Finding]:
    """As the spacecraft turns, the field changes its direction but not its strength."""
    fields = (readings - sensor.offset) @ np.transpose(sensor.scale)
    strengths, moves = np.linalg.norm(fields, axis=1), np.linalg.norm(np.diff(fields, axis=0), axis=1)
    is_turning = len(moves) > 10 and np.median(moves) > 0.1 * np.median(strengths)
    if is_turning and np.median(np.abs(np.diff(strengths))) > 0.3 * np.median(moves):
        detail = 'the field\'s strength changes as the spacecraft turns. It needs "offset" and "scale": docs/sensors.md'
        yield Finding("warning", f'"{sensor.name}"', detail)


def _apart(spans: dict[str, tuple[int, int]]) -> Iterator[Finding]:
    if not spans:
        return
    first, last = min(spans, key=lambda name: spans[name][1]), max(spans, key=lambda name: spans[name][0])
    gap = (spans[last][0] - spans[first][1]) * 1e-9
    if gap > _USUAL_PERIODS[1]:
        detail = f"{last} starts {wording.duration(gap)} after {first} ends. Look at the epoch and units of both"
        yield Finding("WRONG" if gap > 30 * 86_400 else "warning", "times", detail)
