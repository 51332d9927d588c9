"""The present state of one partition's spacecraft: their newest estimates, statistics and counts of events."""

import json
import threading
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa

from boresight.estimators import HEALTH, Event, Sensor
from boresight.pipeline.core.partitions import UNKNOWN, PartitionIndex
from boresight.pipeline.runtime.checkpoints import NEVER
from boresight.pipeline.stages.monitor import layout as at
from boresight.pipeline.stages.monitor.alarms import NO_SENSOR
from boresight.pipeline.stages.monitor.references import ReferenceNews, is_lost, note_event
from boresight.pipeline.stages.monitor.summary import ALARM, COUNTS, SENSOR, SUMMARY
from boresight.pipeline.stages.monitor.thresholds import Floats
from boresight.pipeline.stages.monitor.wording import correlation_of, severity_of
from boresight.schemas.records import check_version

VERSION = 1
REMEMBERED_EVENTS = 32

_SHOWN = ("sigma_ax", "sigma_ay", "sigma_az", "bias_x", "bias_y", "bias_z", "process_noise")
NOTED = ["spacecraft", "estimator", "health", "tai_ns", *_SHOWN]  # the columns that are read of an estimate
_ROW = np.dtype(
    [
        *((name, object) for name in ("estimator", "health")),
        *((name, np.int64) for name in ("tai_ns", "settled_ns", *COUNTS)),
        *((name, np.float64) for name in ("heard_at", *_SHOWN)),
    ]
)


class FleetStatus:
    """The stage's thread writes, and any thread may ask for a summary."""

    def __init__(
        self, partition_index: PartitionIndex, sensors: Sequence[Sequence[Sensor]], states: Iterable[Floats]
    ) -> None:
        self._partition_index, self._sensors, self._lock = partition_index, sensors, threading.Lock()
        self._rows = np.zeros(len(sensors), _ROW)
        self._rows[:] = (None, HEALTH[0], NEVER, NEVER, *[0] * len(COUNTS), np.nan, *[np.nan] * len(_SHOWN))
        self._counted: list[list[tuple[int, str, str]]] = [[] for _ in sensors]
        self._references: list[ReferenceNews] = [{} for _ in sensors]

        sensor_counts = np.array([len(each) for each in sensors], np.int32)
        self._has_sensor = np.arange(sensor_counts.max(initial=1)) < sensor_counts[:, None]
        self._sensor_offsets = np.append(np.int32(0), sensor_counts.cumsum(dtype=np.int32))
        self._sensor_names = pa.array([sensor.name for each in sensors for sensor in each], pa.string())
        self._owners = [(name, s.name) for name, each in zip(partition_index.index, sensors, strict=True) for s in each]
        self._states = np.zeros((len(sensors), at.state_size(self._has_sensor.shape[1])))
        for shown, state in zip(self._states, states, strict=True):
            shown[: len(state)] = state

    def note_estimates(self, batch: pa.RecordBatch, now: float, is_live: bool) -> None:
        """Take each spacecraft's last row. A settled row gives way to a later one; a live row is always the news."""
        spacecraft = self._partition_index.spacecraft_of(batch)
        last = np.full(len(self._rows) + 1, -1)  # with a place for UNKNOWN
        np.maximum.at(last, spacecraft, np.arange(len(spacecraft)))
        last = last[:UNKNOWN][last[:UNKNOWN] >= 0]
        ahead_ns = batch.column("tai_ns").to_numpy()[last] - self._rows["tai_ns"][spacecraft[last]]
        heard = spacecraft[last if is_live else last[ahead_ns > 0]]
        last = last if is_live else last[ahead_ns >= 0]
        places = spacecraft[last]
        newest = {name: _values(batch.column(name), last) for name in NOTED[1:]}
        with self._lock:
            self._rows["heard_at"][heard] = now
            for name, values in newest.items():
                self._rows[name][places] = values

    def note_states(self, settled: Iterable[tuple[int, int, Floats]]) -> None:
        """Take each spacecraft's state as of a time, unless it is from a re-run that has yet to reach the present."""
        settled_ns = self._rows["settled_ns"]
        with self._lock:
            for spacecraft, end_ns, state in settled:
                if end_ns >= settled_ns[spacecraft]:
                    settled_ns[spacecraft] = end_ns
                    self._states[spacecraft, : len(state)] = state

    def count(self, spacecraft: int, event: Event) -> None:
        """Count an event once, however often backfill repeats it."""
        note_event(self._references[spacecraft], event)
        counts = [event.kind in ("diverged", "failed"), event.kind == "reset", event.severity != "info"]
        counted, key = self._counted[spacecraft], (event.tai_ns, event.kind, event.sensor or "")
        if not any(counts) or key in counted:
            return
        is_repeat = event.tai_ns <= self._rows["settled_ns"][spacecraft]
        if is_repeat and len(counted) == REMEMBERED_EVENTS and key < counted[0]:
            return
        counted[:] = sorted([*counted, key])[-REMEMBERED_EVENTS:]
        with self._lock:
            for name, step in zip(COUNTS, counts, strict=True):
                self._rows[name][spacecraft] += step

    def to_bytes(self) -> bytes:
        rows = dict(zip(self._partition_index.index, zip(self._rows.tolist(), self._counted, strict=True), strict=True))
        news = {name: each for name, each in zip(rows, self._references, strict=True) if each}
        return json.dumps({"version": VERSION, "spacecraft": rows, "references": news}).encode()

    def load(self, data: bytes) -> None:
        stored = json.loads(data)
        check_version(stored["version"], VERSION, "The monitor's state on the bus")
        for name, (row, counted) in stored["spacecraft"].items():
            if (place := self._partition_index.index.get(name)) is not None:
                self._rows[place], self._counted[place] = tuple(row), list(map(tuple, counted))
                news = stored.get("references", {}).get(name, {})
                self._references[place] = {sensor: tuple(told) for sensor, told in news.items()}

    def summary(self) -> pa.RecordBatch:
        with self._lock:
            rows, states = self._rows.copy(), self._states[:, : at.CRAFT_SIZE].copy()
            blocks = self._blocks()[..., : at.FIRST_PARAMETER].copy()
        nis = np.where(blocks[..., at.DOF] > 0, blocks[..., at.NIS], np.nan)
        columns = {
            **{name: rows[name] for name in _ROW.names or ()},
            "spacecraft": self._partition_index.names,
            "sigma": np.max([rows[f"sigma_a{axis}"] for axis in "xyz"], axis=0),
            "nis": np.fmax.reduce(nis, axis=1),
            "sigma_growth": _trend(states[:, at.SIGMA :]),
            "noise_trend": _trend(states[:, at.NOISE :]),
            "alarms": self._alarms(states, blocks),
        }
        arrays = {field.name: _array(columns[field.name], field.type) for field in SUMMARY if field.name != "sensors"}
        return pa.RecordBatch.from_pydict(arrays | {"sensors": self._statistics(blocks[self._has_sensor])}, SUMMARY)

    def calibration(self) -> list[tuple[str, str, str, float, float]]:
        """The spacecraft, sensor, parameter, newest value and sigma of all that has been fitted."""
        fitted = self._sensor_part(slice(at.FIRST_PARAMETER, None)).reshape(-1, len(at.PARAMETERS), at.PARAMETER_SIZE)
        sensors, parameters = np.nonzero(fitted[..., [at.VALUE, at.VALUE_SIGMA]].any(axis=2))
        numbers = fitted[sensors, parameters][:, [at.VALUE, at.VALUE_SIGMA]].tolist()
        found = zip(sensors.tolist(), parameters.tolist(), numbers, strict=True)
        return [(*self._owners[sensor], at.PARAMETERS[code], value, sigma) for sensor, code, (value, sigma) in found]

    def distances(self) -> list[tuple[str, str, float]]:
        """The spacecraft, sensor and newest angle from the estimate, of each sensor that is compared with it."""
        found = zip(self._owners, self._sensor_part(slice(at.DISTANCE, at.COMPARED_AT + 1)).tolist(), strict=True)
        return [(*owner, distance) for owner, (distance, compared_at) in found if compared_at]

    def _sensor_part(self, part: slice) -> Floats:
        with self._lock:
            return self._blocks()[..., part][self._has_sensor]

    def _blocks(self) -> Floats:
        return self._states[:, at.CRAFT_SIZE :].reshape(*self._has_sensor.shape, at.SENSOR_SIZE)

    def _alarms(self, states: Floats, blocks: Floats) -> pa.ListArray:
        found = [(place, NO_SENSOR, at.CRAFT_TESTS[test]) for place, test in _on(states, at.CRAFT_TESTS)]
        found += [(place, sensor, at.SENSOR_TESTS[test]) for place, sensor, test in _on(blocks, at.SENSOR_TESTS)]
        for place, news in filter(itemgetter(1), enumerate(self._references)):
            named = enumerate(self._sensors[place])
            found += [(place, index, "reference") for index, s in named if is_lost(news, s.name, blocks[place, index])]
        alarms = []
        for place, sensor, test in sorted(found, key=itemgetter(0)):
            sensors = self._sensors[place]
            severity = severity_of(test, sensor, sensors, was_heard=blocks[place, sensor, at.INTERVAL] > 0)
            values = test, None if sensor == NO_SENSOR else sensors[sensor].name, severity
            alarms.append(dict(zip(ALARM.names, values, strict=True)))
        counts = np.bincount(np.array([place for place, _, _ in found], np.int64), minlength=len(states))
        return pa.ListArray.from_arrays(np.append(0, counts.cumsum()).astype(np.int32), pa.array(alarms, ALARM))

    def _statistics(self, blocks: Floats) -> pa.ListArray:
        of_innovations = np.where(blocks[:, [at.DOF]] > 0, blocks, np.nan)
        numbers = (
            of_innovations[:, at.NIS],
            _largest(of_innovations[:, at.MEAN : at.MEAN + 3]),
            correlation_of(_largest(of_innovations[:, at.AGREEMENT : at.AGREEMENT + 3])),
            of_innovations[:, at.REJECTED],
            blocks[:, at.SILENCE],
        )
        fields = [self._sensor_names, *(_array(each, pa.float64()) for each in numbers)]
        return pa.ListArray.from_arrays(self._sensor_offsets, pa.StructArray.from_arrays(fields, fields=list(SENSOR)))


def _values(column: pa.Array, rows: np.ndarray) -> np.ndarray:
    if isinstance(column, pa.DictionaryArray):
        return np.array(column.dictionary.to_pylist(), object)[column.indices.to_numpy()[rows]]
    return column.to_numpy(zero_copy_only=False)[rows]


def _array(values: Any, kind: pa.DataType) -> pa.Array:
    """With null for what is not known."""
    if isinstance(values, pa.Array):
        return values
    if kind == pa.float64():
        return pa.array(values, kind, mask=~np.isfinite(values))
    return pa.array(values, kind, mask=values == NEVER if kind == pa.int64() else None)


def _on(blocks: Floats, tests: Sequence[str]) -> list[list[int]]:
    return np.argwhere(blocks[..., : len(tests)] > 0).tolist()


def _trend(averages: Floats) -> Floats:
    recent, usual, seconds = averages[:, :3].T
    return np.where(seconds > 0, np.exp(recent - usual), np.nan)


def _largest(axes: Floats) -> Floats:
    return axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
