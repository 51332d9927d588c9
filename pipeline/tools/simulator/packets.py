"""Telemetry as CCSDS space packets (CCSDS 133.0-B-2), and the XTCE that describes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import NDArray

from boresight.pipeline.tools.simulator.flight import Flight
from boresight.pipeline.tools.simulator.telemetry import (
    APID,
    CHANNEL,
    FIRST_APID,
    NUMBER,
    RECEIVED,
    SPACECRAFT,
    TAG,
    VALUES,
    FleetTelemetry,
    PacketType,
    Rows,
)
from boresight.schemas.errors import UsageError
from boresight.schemas.time import SECOND

_PRIMARY_HEADER = {
    "VERSION": 3,
    "TYPE": 1,
    "SEC_HDR_FLG": 1,
    "PKT_APID": 11,
    "SEQ_FLGS": 2,
    "SRC_SEQ_CTR": 14,
    "PKT_LEN": 16,
}
_SECONDARY_HEADER = {"SECONDS": 32, "NANOSECONDS": 32, "SCID": 32, "SATELLITE": 16}
_HEADER = np.dtype(
    [("id", ">u2"), ("sequence", ">u2"), ("length", ">u2")]
    + [(name, f">u{bits // 8}") for name, bits in _SECONDARY_HEADER.items()]
)
_HAS_SECONDARY_HEADER, _UNSEGMENTED, _COUNT_MASK = 0x0800, 0xC000, 0x3FFF


@dataclass(frozen=True)
class Packets:
    """Packets end to end in `data`: number i is from `offsets[i]` up to `offsets[i + 1]`."""

    data: bytes
    offsets: NDArray[np.int64]
    received_ns: NDArray[np.int64]

    def tolist(self) -> list[bytes]:
        return [self.data[start:end] for start, end in pairwise(self.offsets.tolist())]


def packets_of(flights: Flight | Sequence[Flight]) -> Packets:
    """All packets of a flight, or of a fleet as one stream, in arrival order."""
    fleet = FleetTelemetry(flights)
    return encode(np.concatenate(list(fleet.arrivals())), fleet.types, fleet.start_ns)


def encode(rows: Rows, types: Sequence[PacketType], start_ns: int) -> Packets:
    seconds, nanoseconds = np.divmod(start_ns + rows[:, TAG], SECOND)
    if (seconds >> 32).any():
        raise UsageError("a packet's time tag must be from 1958 to 2093")
    lengths = np.array([_HEADER.itemsize + 8 * len(packet.fields) for packet in types])[rows[:, APID] - FIRST_APID]
    padded = np.empty(len(rows), [("header", _HEADER), ("values", ">i8", (rows.shape[1] - VALUES,))])
    header = padded["header"]
    header["id"] = _HAS_SECONDARY_HEADER | rows[:, APID]
    header["sequence"] = _UNSEGMENTED | rows[:, NUMBER] & _COUNT_MASK
    header["length"] = lengths - 7  # 4.1.3.5: one less than the octets after the primary header
    header["SECONDS"], header["NANOSECONDS"] = seconds, nanoseconds
    header["SCID"], header["SATELLITE"] = rows[:, SPACECRAFT], rows[:, CHANNEL]
    padded["values"] = rows[:, VALUES:]
    # Every length is a multiple of four, so the padding can be cut a word at a time.
    words = padded.view(np.uint32).reshape(len(rows), padded.itemsize // 4)
    data = words[np.arange(words.shape[1]) < lengths[:, None] // 4].tobytes()
    return Packets(data, np.concatenate([[0], np.cumsum(lengths)]), start_ns + rows[:, RECEIVED])


def xtce(types: Sequence[PacketType]) -> bytes:
    system = Element("SpaceSystem", name="Simulation", xmlns="http://www.omg.org/spec/XTCE/20180204")
    SubElement(system, "Header", version="1", validationStatus="Working")
    telemetry = SubElement(system, "TelemetryMetaData")
    type_set, parameters, containers = (
        SubElement(telemetry, f"{s}Set") for s in ("ParameterType", "Parameter", "Container")
    )

    header = _PRIMARY_HEADER | _SECONDARY_HEADER
    for bits in sorted(set(header.values())):
        integer = SubElement(type_set, "IntegerParameterType", name=f"U{bits}", signed="false")
        SubElement(integer, "IntegerDataEncoding", sizeInBits=str(bits), encoding="unsigned")
    double = SubElement(type_set, "FloatParameterType", name="F64", sizeInBits="64")
    SubElement(double, "FloatDataEncoding", sizeInBits="64", encoding="IEEE754_1985")
    values = {field: "F64" for packet in types for field in packet.fields}
    for name, type_name in ({name: f"U{bits}" for name, bits in header.items()} | values).items():
        SubElement(parameters, "Parameter", name=name, parameterTypeRef=type_name)

    _container(containers, "CCSDSPacket", list(header)).set("abstract", "true")
    for packet in types:
        base = SubElement(
            _container(containers, packet.name, packet.fields), "BaseContainer", containerRef="CCSDSPacket"
        )
        SubElement(
            SubElement(base, "RestrictionCriteria"), "Comparison", parameterRef="PKT_APID", value=str(packet.apid)
        )
    indent(system)
    return tostring(system, encoding="utf-8", xml_declaration=True) + b"\n"


def _container(containers: Element, name: str, fields: Sequence[str]) -> Element:
    container = SubElement(containers, "SequenceContainer", name=name)
    entries = SubElement(container, "EntryList")
    for field in fields:
        SubElement(entries, "ParameterRefEntry", parameterRef=field)
    return container
