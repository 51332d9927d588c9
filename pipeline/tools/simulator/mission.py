"""The mission file that reads a simulated fleet."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from boresight.pipeline.tools.simulator.flight import Flight, as_table
from boresight.pipeline.tools.simulator.sensors import AnySensor, Gps, Momentum, Position, Torque, Tracker, Vector
from boresight.pipeline.tools.simulator.telemetry import FleetTelemetry, PacketType
from boresight.schemas.mission.spelling import line

HEADING = "# Written by the Boresight simulator, which replaces this file when it writes to this folder again.\n"
Keys = dict[str, Any]

_EPOCH = {"epoch": "1958-01-01", "scale": "tai"}
_PACKET_TIME = {"fields": ["SECONDS", "NANOSECONDS"], "units": ["s", "ns"], **_EPOCH}
_TABLE_TIME = {"fields": ["tai_ns"], "units": ["ns"], **_EPOCH}


def mission_text(fleet: FleetTelemetry, sources: Sequence[Keys], shared: bool, settings: Mapping[str, Any]) -> str:
    """`sources` has one for each flight; `shared` says that they are all one stream."""
    parts = [HEADING + _lines(settings)]
    designs = [
        (_spacecraft(flight), source, [_sensor(s, fleet.type_of(s), "xtce" in source) for s in flight.instruments])
        for flight, source in zip(fleet.flights, sources, strict=True)
    ]
    for (craft, source, sensors), group in groupby(range(len(designs)), designs.__getitem__):
        indices = list(group)
        names, ids = [fleet.flights[index].name for index in indices], [index + 1 for index in indices]
        select = {"field": "SCID", "value": _one_or_all(ids)} if shared else None
        parts.append("[[spacecraft]]\n" + _lines({"name": _one_or_all(names), **craft}))
        parts.append("[[spacecraft.source]]\n" + _lines({**source, "select": select}))
        parts.extend("[[spacecraft.sensor]]\n" + _lines(sensor) for sensor in sensors)
    return "\n".join(parts)


def _one_or_all(values: list[Any]) -> Any:
    return values if len(values) > 1 else values[0]


def _spacecraft(flight: Flight) -> Keys:
    inertia = [list(row) for row in flight.inertia]
    return {"estimator": flight.estimator, "inertia": inertia if _has_dynamics(flight) else None}


def _has_dynamics(flight: Flight) -> bool:
    if name := as_table(flight.estimator).get("name"):
        from boresight.estimators import table

        if table.find(name).needs_inertia:
            return True
    return any(isinstance(sensor, Momentum | Torque) for sensor in flight.instruments)


def _sensor(sensor: AnySensor, packet: PacketType, in_packets: bool) -> Keys:
    prefix = "" if in_packets else f"{packet.name}_"
    fields = [prefix + field for field in packet.fields]
    keys: Keys = {
        "name": sensor.name,
        "kind": sensor.kind,
        "packet": packet.name if in_packets else None,
        "fields": fields,
        "time": _PACKET_TIME if in_packets else _TABLE_TIME,
        "mounting": sensor.mounting if sensor.mounting != (0, 0, 0, 1) else None,
        **sensor.stated(),
    }
    match sensor:
        case Position():
            keys |= {"fields": fields[:3], "velocity_fields": fields[3:], "frame": "gcrf"}
        case Tracker():
            keys |= {"order": "xyzw", "direction": "body_in_reference"}
        case Vector() if sensor.sends_reference:
            keys |= {"fields": fields[:3], "reference_fields": fields[3:]}
        case Vector():
            keys |= {"reference": sensor.reference}
        case Gps():
            keys |= {"fields": fields[:1], "satellite_field": f"{prefix}SATELLITE", "sight_fields": fields[2:5]}
            keys |= {"baseline": sensor.baseline, "sigma": sensor.sigma}
            if sensor.doppler:
                keys |= {"fields": fields[:2], "sight_rate_fields": fields[5:], "doppler_sigma": sensor.doppler_sigma}
    return keys


def _lines(keys: Mapping[str, Any]) -> str:
    return "".join(f"{line(key, value)}\n" for key, value in keys.items() if value is not None)
