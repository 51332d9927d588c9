"""How many samples each sensor has given, and how many of them lost to another value for the same time."""

import json

import numpy as np

from boresight.estimators import KEY, TIME, Samples, sensors_of
from boresight.pipeline.core.partitions import Indices
from boresight.pipeline.runtime.stage import Context
from boresight.schemas.records import check_version

VERSION = 1
_KEY, _KINDS = "sensor counts", ("given", "conflicts")


class SensorCounts:
    def __init__(self, context: Context) -> None:
        self._store, self._totals, self._fleet = context.store, context.totals, context.partition_index.spacecraft
        most = max((len(craft.sensors) for craft in self._fleet), default=0)
        self._counts = np.zeros((len(_KINDS), len(self._fleet), most), np.int64)
        stored = json.loads(self._store.get(_KEY) or b'{"version": 1, "sensors": {}}')
        check_version(stored["version"], VERSION, "The counts of samples on the bus")
        for row, craft in enumerate(self._fleet):
            for column, sensor in enumerate(craft.sensors):
                if counts := stored["sensors"].get(craft.name, {}).get(sensor.name):
                    self._counts[:, row, column] = [counts[kind] for kind in _KINDS]

    def add_given(self, spacecraft: Indices, samples: Samples) -> None:
        given = self._counts[0]
        given += np.bincount(spacecraft * given.shape[1] + sensors_of(samples), minlength=given.size).reshape(
            given.shape
        )

    def add_conflicts(self, spacecraft: int, samples: Samples, sign: int = 1) -> None:
        """Count the sorted, distinct samples that repeat the time and key of the one before."""
        losers = samples[1:][(samples[1:, TIME] == samples[:-1, TIME]) & (samples[1:, KEY] == samples[:-1, KEY])]
        np.add.at(self._counts[1, spacecraft], sensors_of(losers), sign)
        self._totals["conflicts"] += sign * len(losers)

    def to_json(self) -> bytes:
        counts = self._counts.transpose(1, 2, 0).tolist()
        sensors = {
            craft.name: {
                s.name: dict(zip(_KINDS, each, strict=True)) for s, each in zip(craft.sensors, own, strict=False)
            }
            for craft, own in zip(self._fleet, counts, strict=True)
        }
        return json.dumps({"version": VERSION, "sensors": sensors}).encode()

    def save(self) -> None:
        self._store.put(_KEY, self.to_json())
