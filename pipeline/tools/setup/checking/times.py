"""Time tags that are odd or broken. Every rate is an angle over a time, so these come before any unit."""

from collections.abc import Iterator

import numpy as np

from boresight.estimators import TIME
from boresight.pipeline.tools.setup import epochs, wording
from boresight.pipeline.tools.setup.checking.findings import Finding
from boresight.pipeline.tools.setup.excerpt import Excerpt
from boresight.schemas.mission import spelling
from boresight.schemas.mission.sensors import AnySensor
from boresight.schemas.time import DAY, count_from_iso, now_ns, utc_text

SHARED_TAGS = (
    "many different samples share a time tag, and only one of each is used. "
    'A fraction of a second may be missing from "time", or several spacecraft mixed'
)
_MANY_CONFLICTS = 0.1
_USUAL_PERIODS = (1e-4, 3600.0)  # s
_SCATTERED_DAYS, _SCATTERED_JUMPS = 5 * 365, 4


def check_times(excerpt: Excerpt) -> Iterator[Finding]:
    spans: dict[str, tuple[int, int]] = {}
    for index, sensor in enumerate(excerpt.spacecraft.sensors):
        times, name = excerpt.of(index)[:, TIME], f'"{sensor.name}"'
        if not len(times):
            continue
        days = times[len(times) // 4 : len(times) * 3 // 4 + 1] // DAY
        if np.ptp(days) > _SCATTERED_DAYS and np.count_nonzero(np.diff(days) > 1) >= _SCATTERED_JUMPS:
            fields = wording.listed(f'"{field}"' for field in sensor.time.fields)
            detail = f"its times are scattered over {wording.duration((int(times[-1]) - int(times[0])) * 1e-9)}"
            yield Finding(
                "WRONG", name, f"{detail}. Look at the byte order, size, place and unit of its time, {fields}"
            )
            continue
        spans[name] = int(times[0]), int(times[-1])
        yield from _odd_dates(sensor, int(times[len(times) // 2]))
        if (period := period_of(excerpt, index)) and not _USUAL_PERIODS[0] <= period <= _USUAL_PERIODS[1]:
            yield Finding(
                "warning", name, f"a sample every {wording.duration(period)} is odd. Look at its time's units"
            )
    yield from _apart(spans)
    if excerpt.conflicts > _MANY_CONFLICTS * len(excerpt.samples):
        yield Finding("warning", "times", SHARED_TAGS)


def period_of(excerpt: Excerpt, index: int) -> float:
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


def _apart(spans: dict[str, tuple[int, int]]) -> Iterator[Finding]:
    if not spans:
        return
    first, last = min(spans, key=lambda name: spans[name][1]), max(spans, key=lambda name: spans[name][0])
    gap = (spans[last][0] - spans[first][1]) * 1e-9
    if gap > _USUAL_PERIODS[1]:
        detail = f"{last} starts {wording.duration(gap)} after {first} ends. Look at the epoch and units of both"
        yield Finding("WRONG" if gap > 30 * 86_400 else "warning", "times", detail)
