"""The settings that each kind of topic is made with, and those that it must have however it was made."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from kafka import codec

from boresight.schemas.errors import BoresightError

_MIB, _HOUR_MS = 1 << 20, 3_600_000
_LEAST_MESSAGE_BYTES = _MIB
_CODECS = {"snappy": codec.has_snappy, "zstd": codec.has_zstd}
# A managed service refuses these, and has safe values of its own.
_GUARDS = {"compression.type": "producer", "unclean.leader.election.enable": "false"}
_COMMON = {"max.message.bytes": 8 * _MIB}


class Plan(NamedTuple):
    partitions: int
    portable: Mapping[str, object]  # within the limits of managed services
    preferred: Mapping[str, object]  # over those, on a cluster that allows it


def data_plan(partitions: int, retention_s: float) -> Plan:
    configs = {
        "cleanup.policy": "delete",
        "retention.ms": max(int(retention_s * 1000), 24 * _HOUR_MS),  # or a short outage would lose input
        "retention.bytes": -1,
        "segment.ms": 24 * _HOUR_MS,
    }
    return Plan(partitions, _COMMON | configs, _GUARDS)


def compacted_plan(partitions: int, segment_mib: int, tombstone_hours: float) -> Plan:
    """The newest segment is never compacted, so small ones make a topic quick to read from its start."""
    configs = {"cleanup.policy": "compact", "delete.retention.ms": int(tombstone_hours * _HOUR_MS)}
    portable = _COMMON | configs | {"segment.bytes": max(segment_mib, 50) * _MIB}
    return Plan(partitions, portable, _GUARDS | {"segment.bytes": segment_mib * _MIB})


def check(name: str, plan: Plan, configs: Mapping[str, str]) -> Iterator[str]:
    """Raises for a setting under which data would be lost or refused, and gives a warning for each lesser fault."""
    policy, size = plan.portable["cleanup.policy"], int(configs.get("max.message.bytes", _LEAST_MESSAGE_BYTES))
    if (found := configs.get("cleanup.policy", policy)) != policy:
        raise BoresightError(
            f"Kafka topic {name} has cleanup.policy={found}, which would lose data. Set it to {policy}"
        )
    if size < _LEAST_MESSAGE_BYTES:
        raise BoresightError(f"Kafka topic {name} has max.message.bytes={size}. Set it to {8 * _MIB}")
    if (compression := configs.get("compression.type")) in _CODECS and not _CODECS[compression]():
        raise BoresightError(
            f"Kafka topic {name} has compression.type={compression}, which cannot be read without a further package. "
            "Set it to producer"
        )
    if configs.get("unclean.leader.election.enable") == "true":
        yield "unclean.leader.election.enable=true lets a change of leader lose commits"
