"""A fleet's telemetry before it is encoded: which packet types there are, and what arrives when."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from boresight.pipeline.tools.simulator.flight import Flight
from boresight.pipeline.tools.simulator.sampling import nanoseconds
from boresight.pipeline.tools.simulator.sensors import AnySensor, Gps, Gyro, Vector
from boresight.schemas.errors import UsageError

# A row for each packet, all int64: these columns, then the bits of its float64 values. Times count from the start.
Rows = NDArray[np.int64]
RECEIVED, TAG, SPACECRAFT, APID, NUMBER, CHANNEL, VALUES = range(7)

FIRST_APID, LAST_APID = 100, 2046
_ROWS_AT_ONCE = 100_000
# Each spacecraft costs a millisecond or two for every window, however short.
_SHORTEST_WINDOW = 30.0


def axes(prefix: str, letters: str = "XYZ") -> tuple[str, ...]:
    return tuple(f"{prefix}_{letter}" for letter in letters)


_FIELDS = {
    "gyro": axes("RATE"),
    "quaternion": axes("Q", "XYZW"),
    "vector": axes("VECTOR"),
    "momentum": axes("MOMENTUM"),
    "torque": axes("TORQUE"),
    "position": (*axes("POSITION"), *axes("VELOCITY")),
    "gps": ("PHASE", "DOPPLER", *axes("SIGHT"), *axes("SIGHT_RATE")),
}


def _fields_of(sensor: AnySensor) -> tuple[str, ...]:
    if isinstance(sensor, Gyro) and (sensor.axes or sensor.sample == "increment"):
        prefix = "ANGLE" if sensor.sample == "increment" else "RATE"
        return tuple(f"{prefix}_{n}" for n in range(1, len(sensor.axes or "XYZ") + 1))
    return _FIELDS[sensor.kind] + (axes("REFERENCE") if isinstance(sensor, Vector) and sensor.sends_reference else ())


@dataclass(frozen=True)
class PacketType:
    name: str
    apid: int
    fields: tuple[str, ...]
    has_satellite: bool


class FleetTelemetry:
    """Flights that start together. Sensors of one name and shape share a packet type. Ids count from 1."""

    def __init__(self, flights: Flight | Sequence[Flight]) -> None:
        self.flights = [flights] if isinstance(flights, Flight) else list(flights)
        if len({flight.start_ns for flight in self.flights}) != 1:
            raise ValueError("a fleet needs at least one flight, and one start for all")
        self.start_ns = self.flights[0].start_ns
        self._types: dict[tuple[str, tuple[str, ...]], PacketType] = {}
        for flight in self.flights:
            for sensor in flight.instruments:
                self.type_of(sensor)
        self.types = list(self._types.values())
        self._width = max(len(packet.fields) for packet in self.types)

    def type_of(self, sensor: AnySensor) -> PacketType:
        fields = _fields_of(sensor)
        if (sensor.name, fields) not in self._types:
            apid = FIRST_APID + len(self._types)
            if apid > LAST_APID:
                raise UsageError(f"a fleet may have {len(self._types)} sensor names, as each needs an APID")
            name = f"{re.sub('[^A-Z0-9]', '_', sensor.name.upper())}_{apid}"
            self._types[sensor.name, fields] = PacketType(name, apid, fields, isinstance(sensor, Gps))
        return self._types[sensor.name, fields]

    def arrivals(self, only: int | None = None) -> Iterator[Rows]:
        """The rows of all spacecraft, or of the one with an index, in arrival order and a bounded number at a time."""
        indices = range(len(self.flights)) if only is None else [only]
        flights = [self.flights[index] for index in indices]
        rate = sum(s.rate * (s.satellites if isinstance(s, Gps) else 1) for f in flights for s in f.instruments)
        duration = max(flight.duration for flight in flights)
        window = max(min(_ROWS_AT_ONCE / rate, duration), _SHORTEST_WINDOW)
        held = np.empty((0, VALUES + self._width), np.int64)
        for step in range(int(np.ceil(duration / window))):
            start, end = step * window, (step + 1) * window
            rows = np.concatenate([held, *(part for index in indices for part in self._rows(index, start, end))])
            rows = rows[np.argsort(rows[:, RECEIVED], kind="stable")]
            due = np.searchsorted(rows[:, RECEIVED], nanoseconds(end))
            held = rows[due:]
            yield rows[:due]
        yield held

    def _rows(self, index: int, start: float, end: float) -> Iterator[Rows]:
        flight = self.flights[index]
        for sensor, readings in zip(flight.instruments, flight.deliveries(start, end), strict=True):
            rows = np.zeros((len(readings.number), VALUES + self._width), np.int64)
            rows[:, RECEIVED], rows[:, TAG] = readings.received_ns, readings.tag_ns
            rows[:, SPACECRAFT], rows[:, APID] = index + 1, self.type_of(sensor).apid
            rows[:, NUMBER], rows[:, CHANNEL] = readings.number, readings.channel
            rows.view(np.float64)[:, VALUES : VALUES + readings.values.shape[1]] = readings.values
            yield rows
