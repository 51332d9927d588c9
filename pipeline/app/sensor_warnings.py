"""Warnings, by name, of sensors that give nothing or little of use. A run can look well without them."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import structlog

from boresight.pipeline.app.changes import listed
from boresight.pipeline.bus.interface import Bus, BusUnavailable
from boresight.pipeline.runtime.notices import read_notices
from boresight.pipeline.stages.monitor.summary import read_fleet

log = structlog.get_logger()

SILENT, UNDECODED, IN_CONFLICT, GATED = range(4)
_WORDING = {
    SILENT: 'has given no sample. Check its "packet", "fields" and "valid", or try boresight check.',
    UNDECODED: "had {0:,} of {1:,} samples rejected. The dead_letters product says why.",
    IN_CONFLICT: (
        'had {0:,} of {1:,} samples left out for having the time of another, and other values. Check its "time", and '
        'that no other spacecraft or sensor shares its packets without "select" or "valid".'
    ),
    GATED: "disagrees with the filter, which rejected most of its last samples. Try boresight check.",
}
_ANY_SPACECRAFT = ""  # ingest cannot always tell whose a rejected sample was
_LOOK_EVERY_S = 60.0

Fault = tuple[str, int, str]  # sensor, kind, spacecraft


class SensorWarnings:
    """Each fault is told once, and again only if it has gone away in between."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._told: set[Fault] = set()
        self._seen: set[Fault] = set()
        self._looked_at = time.monotonic()

    def look_if_due(self) -> None:
        if time.monotonic() > self._looked_at + _LOOK_EVERY_S:
            self._looked_at = time.monotonic()
            with suppress(BusUnavailable):
                self.look()

    def look(self, is_last: bool = False, is_whole: bool = False) -> None:
        """While data still comes, a fault must be there at two looks in a row: a pass has to start somewhere.

        Unless the input `is_whole`, a spacecraft that has not been heard at all may be waiting for its turn.
        """
        faults = dict(_faults(self._bus, is_whole))
        lasting, self._seen = faults.keys() & (faults.keys() if is_last else self._seen), set(faults)
        alike: dict[tuple[str, int], list[str]] = defaultdict(list)
        for sensor, kind, spacecraft in sorted(lasting - self._told):
            alike[sensor, kind].append(spacecraft)
        self._told = lasting
        for (sensor, kind), names in alike.items():
            counts = map(sum, zip(*(faults[sensor, kind, name] for name in names), strict=True))
            log.warning(f'Sensor "{sensor}" of {listed(names)} {_WORDING[kind].format(*counts)}')


def _faults(bus: Bus, is_whole: bool) -> Iterator[tuple[Fault, tuple[int, ...]]]:
    counts = {craft: own for notice in read_notices(bus, "reorder") for craft, own in notice["sensors"].items()}
    rejected: Counter[tuple[str, str]] = Counter()
    for notice in read_notices(bus, "ingest"):
        rejected.update({(craft, name): n for craft, own in notice["rejected"].items() for name, n in own.items()})
    given_by_all: Counter[str] = Counter()
    for sensors in counts.values():
        for name, own in sensors.items():
            given_by_all[name] += own["given"]
    for (craft, name), bad in rejected.items():
        if craft == _ANY_SPACECRAFT and name in given_by_all and bad > given_by_all[name]:
            yield (name, UNDECODED, "the spacecraft that share a source"), (bad, bad + given_by_all[name])
    for craft, sensors in counts.items():
        for name, own in sensors.items():
            given, bad = own["given"], rejected.get((craft, name), 0)
            if bad > given:
                yield (name, UNDECODED, craft), (bad, bad + given)
            elif not given:
                is_due = (is_whole and given_by_all.total()) or any(other["given"] for other in sensors.values())
                if is_due and rejected[_ANY_SPACECRAFT, name] <= given_by_all[name]:
                    yield (name, SILENT, craft), ()
            elif 2 * own["conflicts"] >= given * 0.9:  # two values for each time make only half lose
                yield (name, IN_CONFLICT, craft), (own["conflicts"], given)
    yield from (((name, GATED, craft), ()) for craft, name in _mostly_gated(read_fleet(bus)))


def _mostly_gated(fleet: pa.Table) -> Iterator[tuple[str, str]]:
    """Each such spacecraft and sensor. It is left to Arrow, since live estimates would wait for Python."""
    lists = fleet["sensors"].combine_chunks()
    sensors, owners = lists.flatten(), lists.value_parent_indices()
    gated = np.flatnonzero(sensors.field("rejected").to_numpy(zero_copy_only=False) > 0.5)
    names = fleet["spacecraft"].take(owners.take(gated)), sensors.field("name").take(gated)
    return zip(*(each.to_pylist() for each in names), strict=True)
