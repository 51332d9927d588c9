"""Membership of a consumer group, kept up by a thread of its own so that a long step does not lose it.

The group only decides who should work on what. Safety rests on the producer's epoch alone, so a rebalance never waits
for a step, and partitions that stay are not interrupted.
"""

import math
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import structlog
from kafka import errors
from kafka.protocol.consumer import HeartbeatRequest, JoinGroupRequest, LeaveGroupRequest, SyncGroupRequest
from kafka.protocol.consumer.metadata import ConsumerProtocolAssignment, ConsumerProtocolSubscription

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.bus.kafka.client import GROUP, Client, Cluster
from boresight.pipeline.bus.kafka.connection import REQUEST_TIMEOUT_S
from boresight.pipeline.bus.kafka.errors import check
from boresight.schemas.errors import UsageError

STUCK_S = 300.0  # a worker that takes no turn for this long gives its partitions away
_PROTOCOL = "boresight-sticky"
_REJOIN = (errors.RebalanceInProgressError, errors.IllegalGenerationError, errors.UnknownMemberIdError)

log = structlog.get_logger()


def share_out(partition_count: int, held: Mapping[str, Sequence[int]]) -> dict[str, list[int]]:
    """Even shares that move as few partitions as they can, since each move costs a restore."""
    members = sorted(held, key=lambda member: (-len(held[member]), member))
    each, extra = divmod(partition_count, len(members))
    quotas = {member: each + (rank < extra) for rank, member in enumerate(members)}
    free, shares = set(range(partition_count)), {}
    for member in members:
        shares[member] = sorted(free.intersection(held[member]))[: quotas[member]]
        free.difference_update(shares[member])
    for member in members:
        shares[member] += [free.pop() for _ in range(quotas[member] - len(shares[member]))]
    return shares


class Membership:
    def __init__(self, cluster: Cluster, name: str, topic: str, partition_count: int, timeout_s: float) -> None:
        self.name, self._topic, self._partition_count, self._timeout_s = name, topic, partition_count, timeout_s
        self.changed = threading.Event()
        self._client = Client(cluster)
        self._member_id, self._generation, self._joined = "", -1, False
        self._assigned: dict[int, object] = {}
        self._confirmed_at, self._asked_at = -math.inf, time.monotonic()
        self._failure: Exception | None = None
        self._stop = threading.Event()
        threading.Thread(target=self._keep_up, name=f"{name} heartbeat", daemon=True).start()

    def assigned(self) -> Mapping[int, object]:
        """Each partition has a token that stays the same for as long as nobody else can have had it."""
        if self._failure:
            raise self._failure
        self._asked_at = time.monotonic()
        self.changed.clear()
        return self._assigned

    @property
    def is_current(self) -> bool:
        """False after a freeze, when taking a partition could fence its rightful owner."""
        return time.monotonic() - self._confirmed_at < self._timeout_s / 2

    @property
    def has_left(self) -> bool:
        return self._stop.is_set()

    def leave(self, client: Client) -> None:
        """Uses the caller's client, because the thread may be waiting for a rebalance."""
        self._stop.set()
        leaving = [LeaveGroupRequest.MemberIdentity(member_id=self._member_id, group_instance_id=None)]
        request = LeaveGroupRequest(version=4, group_id=self.name, members=leaving)
        with suppress(BusUnavailable):
            client.persist(lambda: client.coordinator(GROUP, self.name).ask(request), patience_s=0.1)

    def _keep_up(self) -> None:
        try:
            while not self._stop.is_set():
                if time.monotonic() - self._asked_at < STUCK_S:
                    try:
                        self._client.persist(self._heartbeat if self._joined else self._join)
                        if not self._joined:
                            continue
                    except BusUnavailable:
                        pass
                self._stop.wait(min(1.0, self._timeout_s / 6))
        except Exception as error:
            self._failure = error
            self.changed.set()
        finally:
            self._client.close()

    def _heartbeat(self) -> None:
        sent_at = time.monotonic()
        if self._accepted(self._ask(HeartbeatRequest(version=4, **self._signed()))):
            self._confirmed_at = sent_at

    def _join(self) -> None:
        if self._stop.is_set():
            return
        held = ConsumerProtocolSubscription.TopicPartition(topic=self._topic, partitions=list(self._assigned))
        wish = ConsumerProtocolSubscription(version=1, topics=[self._topic], user_data=None, owned_partitions=[held])
        request = JoinGroupRequest(
            version=7,
            group_id=self.name,
            session_timeout_ms=int(1000 * self._timeout_s),
            rebalance_timeout_ms=int(1000 * self._timeout_s),
            member_id=self._member_id,
            protocol_type="consumer",
            protocols=[JoinGroupRequest.JoinGroupRequestProtocol(name=_PROTOCOL, metadata=wish.encode())],
        )
        answer = self._ask(request, self._timeout_s)
        if answer.error_code == errors.InvalidSessionTimeoutError.errno:
            raise UsageError("the Kafka URL's group_timeout is outside the brokers' limits, by default 6 to 1800 s")
        if answer.error_code == errors.MemberIdRequiredError.errno:
            self._member_id = answer.member_id
        elif self._accepted(answer):
            self._sync(answer)

    def _sync(self, joined: Any) -> None:
        unbroken = self._assigned if joined.generation_id == self._generation + 1 else {}
        self._member_id, self._generation = joined.member_id, joined.generation_id
        sent_at = time.monotonic()
        request = SyncGroupRequest(
            version=5,
            protocol_type="consumer",
            protocol_name=_PROTOCOL,
            assignments=self._assignments(joined.members) if joined.leader == joined.member_id else [],
            **self._signed(),
        )
        answer = self._ask(request, self._timeout_s)
        if self._accepted(answer):
            partitions = ConsumerProtocolAssignment.decode(answer.assignment).partitions()
            self._assigned = {p: unbroken.get(p) or object() for _, p in partitions}
            self._joined, self._confirmed_at = True, sent_at
            self.changed.set()
            if self._generation > 1:
                log.info("partitions shared out", group=self.name, mine=sorted(self._assigned))

    def _assignments(self, members: Sequence[Any]) -> list[Any]:
        wishes = {member.member_id: ConsumerProtocolSubscription.decode(member.metadata) for member in members}
        held = {name: [p for topic in wish.owned_partitions for p in topic.partitions] for name, wish in wishes.items()}
        assignments = []
        for name, share in share_out(self._partition_count, held).items():
            topic = ConsumerProtocolAssignment.TopicPartition(topic=self._topic, partitions=share)
            data = ConsumerProtocolAssignment(version=1, assigned_partitions=[topic], user_data=None).encode()
            assignments.append(SyncGroupRequest.SyncGroupRequestAssignment(member_id=name, assignment=data))
        return assignments

    def _accepted(self, answer: Any) -> bool:
        kind = errors.for_code(answer.error_code)
        if kind is errors.UnknownMemberIdError:
            self._member_id, self._assigned = "", {}
            self.changed.set()
        if kind in _REJOIN:
            self._joined = False
            return False
        check(answer.error_code, f"group {self.name}")
        return True

    def _signed(self) -> dict[str, Any]:
        return {"group_id": self.name, "generation_id": self._generation, "member_id": self._member_id}

    def _ask(self, request: Any, held_s: float = 0.0) -> Any:
        return self._client.coordinator(GROUP, self.name).ask(request, held_s + REQUEST_TIMEOUT_S)
