"""What the plots show of one spacecraft, gathered in bounded memory for the console and the report alike."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from boresight.estimators import ESTIMATE_COLUMNS, HEALTH_BY_CONCERN, INNOVATION_COLUMNS
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.web.console.calibration import CalibrationSeries
from boresight.pipeline.web.console.comparison import Comparison
from boresight.pipeline.web.console.thinning import Floats, Ints, Mask, Series, rounded, unix_seconds
from boresight.schemas.mission.model import Spacecraft
from boresight.schemas.mission.sensors import AttitudeSensor

SEVERITIES = ("info", "warning", "critical")
EVENT_FIELDS = ["tai_ns", "kind", "severity", "sensor", "detail"]
LONGEST_GAPS = 20

_RESIDUALS = tuple(name for name in INNOVATION_COLUMNS if name.startswith(("residual", "sigma")))
_ESTIMATES = tuple(name for name in ESTIMATE_COLUMNS if not name.startswith("sigma_w"))
_VECTORS = {"q": ("qx", "qy", "qz", "qw"), "rate": ("wx", "wy", "wz"), "sigma": ("sigma_ax", "sigma_ay", "sigma_az")}
_ROWS_AT_ONCE = 32_768


class History:
    """Each product's batches must come in time order, with names as plain strings."""

    def __init__(self, archive: Archive, craft: Spacecraft | None, span_ns: int, buckets: int, events: int) -> None:
        self._sensors = {sensor.name: sensor for sensor in craft.sensors} if craft else {}
        self._comparisons = {
            name: Comparison(sensor.limit)
            for name, sensor in self._sensors.items()
            if isinstance(sensor, AttitudeSensor) and (sensor.use == "compare" or sensor.limit)
        }
        self._calibration = CalibrationSeries(self._sensors, buckets)
        self._pointing = None
        if craft and craft.instruments:
            from boresight.pipeline.web.console.instruments import PointingSeries  # which imports scipy

            self._pointing = PointingSeries(archive, craft, buckets, span_ns)
        self._most_buckets, self._most_events = buckets, events
        self._estimates = Series((*_ESTIMATES, "health"), buckets)
        self._innovations: dict[str, Series] = {}
        self._events: dict[str, list[tuple[int, dict[str, Any]]]] = {severity: [] for severity in SEVERITIES}
        self._longest_gaps: list[tuple[int, int]] = []  # length and start
        self.health, self.severities = Counter[str](), Counter[str]()
        self.gaps = self.gap_ns = 0
        self.first_ns: int | None = None
        self.last: dict[str, Any] | None = None

    def add_estimates(self, batch: pa.RecordBatch) -> None:
        for rows in _slices(batch):
            tai_ns = rows["tai_ns"].to_numpy()
            health = pc.index_in(rows["health"], pa.array(HEALTH_BY_CONCERN)).to_numpy()
            self._count_gaps(*self._estimates.add(tai_ns, np.vstack([*_columns(rows, _ESTIMATES), health])))
            self.health.update(dict(zip(HEALTH_BY_CONCERN, np.bincount(health).tolist(), strict=False)))
            self.first_ns = int(tai_ns[0]) if self.first_ns is None else self.first_ns
            self.last = last_estimate(rows)
            if self._pointing:
                self._pointing.add(rows)

    def add_innovations(self, batch: pa.RecordBatch, is_faulty: Callable[[Ints], Mask] | None = None) -> None:
        """`is_faulty` tells the times at which the estimate turned out to be wrong, where that is known."""
        for rows in _slices(batch):
            nis, dof, accepted = _columns(rows, ("nis", "dof", "accepted"))
            values = np.vstack([*_columns(rows, _RESIDUALS), nis / np.maximum(dof, 1), 1 - accepted])
            for sensor, own in _rows_of_each(rows["sensor"]):
                columns, names = values[:, own], [*_RESIDUALS, "nis", "rejected"]
                tai_ns = rows["tai_ns"].to_numpy()[own]
                if comparison := self._comparisons.get(sensor):
                    faulty = is_faulty(tai_ns) if is_faulty else np.zeros(len(tai_ns), bool)
                    columns, names = np.vstack([columns, comparison.add(columns[:3], faulty)]), [*names, "distance"]
                if sensor not in self._innovations:
                    self._innovations[sensor] = Series(names, self._most_buckets)
                self._innovations[sensor].add(tai_ns, columns)

    def add_calibration(self, batch: pa.RecordBatch) -> None:
        for sensor, own in _rows_of_each(batch["sensor"]):
            rows = batch.filter(own)
            tai_ns, (value, sigma) = rows["tai_ns"].to_numpy(), _columns(rows, ("value", "sigma"))
            for parameter, chosen in _rows_of_each(rows["parameter"]):
                self._calibration.add(sensor, parameter, tai_ns[chosen], value[chosen], sigma[chosen])

    def add_events(self, batch: pa.RecordBatch) -> None:
        """Keeps the newest of each severity, so that routine events never crowd out a critical one."""
        before = self.severities.total()
        for severity, kept in self._events.items():
            own = np.flatnonzero(pc.equal(batch["severity"], severity))
            self.severities[severity] += len(own)
            newest = own[-self._most_events :]
            kept += zip((before + newest).tolist(), batch.select(EVENT_FIELDS).take(newest).to_pylist(), strict=True)
            del kept[: -self._most_events]

    def to_json(self) -> dict[str, Any]:
        events = [event for _, event in heapq.merge(*self._events.values())]
        return {
            "estimates": self._estimates.to_json(),
            "innovations": [
                self._about(sensor) | (series.to_json() or {}) for sensor, series in sorted(self._innovations.items())
            ],
            "calibration": self._calibration.to_json(),
            "pointing": self._pointing.to_json() if self._pointing else [],
            "events": [{"time": unix_seconds(event.pop("tai_ns")), **event} for event in map(dict, events)],
            "event_count": self.severities.total(),
            "gaps": [unix_seconds([start, start + length]) for length, start in self._longest_gaps],
            "gap_count": self.gaps,
            "last": self.last,
        }

    def _about(self, name: str) -> dict[str, Any]:
        described = {key: getattr(self._sensors.get(name), key, None) for key in ("kind", "use")}
        comparison = self._comparisons.get(name)
        return {"sensor": name, **described, "comparison": comparison and comparison.to_json()}

    def _count_gaps(self, starts: Ints, ends: Ints) -> None:
        lengths = ends - starts
        self.gaps += len(lengths)
        self.gap_ns += int(lengths.sum())
        longest = lengths.argsort()[-LONGEST_GAPS:]
        found = zip(lengths[longest].tolist(), starts[longest].tolist(), strict=True)
        self._longest_gaps = heapq.nlargest(LONGEST_GAPS, [*self._longest_gaps, *found])


def last_estimate(rows: pa.RecordBatch) -> dict[str, Any]:
    row = rows[-1:]
    return {
        "time": unix_seconds(row["tai_ns"][0].as_py()),
        **{name: row[name][0].as_py() for name in ("estimator", "health")},
        **{key: rounded(np.concatenate(_columns(row, names)), digits=9) for key, names in _VECTORS.items()},
    }


def _rows_of_each(names: pa.Array) -> Iterator[tuple[str, Mask]]:
    encoded = names.dictionary_encode()
    return ((name, encoded.indices.to_numpy() == code) for code, name in enumerate(encoded.dictionary.to_pylist()))


def _slices(batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    return (batch.slice(start, _ROWS_AT_ONCE) for start in range(0, len(batch), _ROWS_AT_ONCE))


def _columns(rows: pa.RecordBatch, names: Sequence[str]) -> list[Floats]:
    return [rows[name].to_numpy(zero_copy_only=False).astype(np.float64, copy=False) for name in names]
