"""What the report says, from one pass over the archive."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from boresight.estimators import HEALTH_BY_CONCERN
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.layout import folder_name, names_in
from boresight.pipeline.tools.daily.days import extent
from boresight.pipeline.tools.export.hindsight import hindsight
from boresight.pipeline.tools.reasons import kind_of_reason
from boresight.pipeline.tools.report.trends import trends
from boresight.pipeline.tools.simulator.truth import Errors, Truth, summarize
from boresight.pipeline.web.console.history import History
from boresight.pipeline.web.console.thinning import Series, unix_seconds
from boresight.schemas.mission.model import Spacecraft
from boresight.schemas.time import HOUR, SECOND

MOST_REASONS = 100
_ERRORS = [f"{quantity}_{axis}" for quantity in Errors._fields[1:] for axis in "xyz"]

T = TypeVar("T")


def describe(
    archive: Archive, name: str, craft: Spacecraft | None, truth: Truth | None, buckets: int, events: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A spacecraft's row in the table of the fleet, and its history."""
    first_ns, last_ns = period_of(archive, [name]) or (0, 0)
    history, errors = History(archive, craft, last_ns - first_ns, buckets, events), Series(_ERRORS, buckets)
    summary = None
    if truth:
        compared = truth.errors(name, _seen_by(history.add_estimates, archive.batches("estimates", name)))
        summary = summarize(_seen_by(lambda part: errors.add(part.tai_ns, np.hstack(part[1:]).T), compared))
    else:
        for batch in archive.batches("estimates", name):
            history.add_estimates(batch)
    is_compared = craft and any(sensor.is_compared for sensor in craft.sensors)
    is_faulty = hindsight(archive, "estimates", name, first_ns, last_ns).is_faulty if is_compared else None
    for batch in archive.batches("innovations", name):
        history.add_innovations(batch, is_faulty)
    for batch in archive.batches("calibration", name):
        history.add_calibration(batch)
    for batch in archive.batches("events", name):
        history.add_events(batch)

    content: dict[str, Any] = history.to_json() | {"errors": errors.to_json()}
    # Stored days outlast the estimates that retention has deleted.
    has_days = last_ns - first_ns > 24 * HOUR or bool(names_in(archive.path / "daily" / folder_name(name)))
    content["trends"] = trends(archive, name, craft, buckets) if has_days else None
    row = {
        "name": name,
        "is_retired": craft is None,
        "estimator": history.last and history.last["estimator"],
        "start": None if history.first_ns is None else unix_seconds(history.first_ns),
        "end": history.last and history.last["time"],
        "health": {health: history.health[health] for health in HEALTH_BY_CONCERN},
        "events": history.severities,
        "gaps": history.gaps,
        "gap_seconds": history.gap_ns / SECOND,
        "longest_gap": max((end - start for start, end in content["gaps"]), default=0),
        "coverage": _coverage(content["estimates"]),
        "error": summary and {key: value if math.isfinite(value) else None for key, value in summary._asdict().items()},
    }
    return row, content


def period_of(archive: Archive, names: Iterable[str]) -> tuple[int, int] | None:
    """The times of their first estimate and their last, from the names of the files."""
    extents = [(first, last) for first, last in (extent(archive.path, "estimates", n) for n in names) if first <= last]
    return (min(first for first, _ in extents), max(last for _, last in extents)) if extents else None


def _seen_by(look: Callable[[T], object], items: Iterable[T]) -> Iterator[T]:
    for item in items:
        look(item)
        yield item


def _coverage(estimates: dict[str, Any] | None) -> list[list[float]]:
    """The start, end and worst health of each unbroken stretch."""
    if not estimates:
        return []
    stretches: list[list[float]] = []
    gaps = set(estimates["gaps"])
    buckets = zip(estimates["start"], estimates["end"], estimates["columns"]["health"]["max"], strict=True)
    for index, (start, end, health) in enumerate(buckets):
        is_joined = bool(stretches) and index not in gaps
        if is_joined and stretches[-1][2] == health:
            stretches[-1][1] = end
        else:
            stretches.append([stretches[-1][1] if is_joined else start, end, health])
    return stretches


def dead_letter_reasons(archive: Archive) -> list[dict[str, Any]]:
    """Reasons that differ only in their numbers count as one, and the first of them is the example."""
    found: dict[str | None, dict[str, Any]] = {}
    for batch in archive.batches("dead_letters"):
        reasons = batch["reason"].dictionary_encode()
        _, firsts, counts = np.unique(reasons.indices.to_numpy(), return_index=True, return_counts=True)
        for first, count in zip(firsts.tolist(), counts.tolist(), strict=True):
            key: str | None = kind_of_reason(reasons[first].as_py())
            if key not in found and len(found) >= MOST_REASONS:
                key = None
            if key not in found:
                [example] = batch.select(["reason", "source", "offset"]).slice(first, 1).to_pylist()
                found[key] = example | {"count": 0} | ({"reason": "other reasons"} if key is None else {})
            found[key]["count"] += count
    return sorted(found.values(), key=lambda reason: -reason["count"])
