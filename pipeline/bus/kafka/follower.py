"""Follows several partitions at once, and holds at most one fetch of committed records for each."""

import selectors
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from kafka.errors import OffsetOutOfRangeError

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.bus.kafka.client import Client, Cluster, Place
from boresight.pipeline.bus.kafka.connection import REQUEST_TIMEOUT_S, Connection
from boresight.pipeline.bus.kafka.errors import Transient
from boresight.pipeline.bus.kafka.fetch import (
    FIRST,
    PARTITION_BYTES,
    Record,
    batches_of,
    fetch_request,
    offsets,
    parts_of,
)
from boresight.pipeline.bus.kafka.settings import Address
from boresight.schemas.errors import BoresightError

_LONGEST_WAIT_S = 1.0


@dataclass
class Track:
    position: int  # where the next fetch starts. Transaction markers take offsets too
    records: deque[Record] = field(default_factory=deque)
    end: int = 0  # of what is committed, when last heard
    fresh: bool = False  # fetched since it was last taken from

    @property
    def next_offset(self) -> int:
        """Nothing committed is left to take before this."""
        return self.records[0].offset if self.records else self.position


@dataclass
class _Flight:
    connection: Connection
    positions: dict[Place, int]
    due: float


class Follower:
    """`on_deleted(place, offset, first)` is called before skipping what retention has deleted, and may raise."""

    def __init__(self, cluster: Cluster, on_deleted: Callable[[Place, int, int], None]) -> None:
        self.tracks: dict[Place, Track] = {}
        self._on_deleted = on_deleted
        # A connection with a fetch in flight can take no other request, so fetches have their own.
        self._client, self._fetching = Client(cluster), Client(cluster)
        self._flights: dict[Address, _Flight] = {}
        self._out_of_range: dict[Place, int] = {}
        self._news = False

    def take(self, place: Place, max_bytes: int) -> list[Record]:
        """Records until `max_bytes` is passed, without waiting for new ones."""
        track, size = self.tracks[place], 0
        taken: list[Record] = []
        if not track.records and not track.fresh:
            self.poll(0)
        track.fresh = False
        while not taken or size < max_bytes:
            if track.records:
                taken.append(track.records.popleft())
                size += taken[-1].size_in_bytes
            elif track.position >= track.end or not self._fetch_more(track):
                break
        return taken

    def wait(self, seconds: float) -> None:
        """Until records come that were not in hand at the last wait: the caller may be letting those be."""
        in_hand = any(track.records for track in self.tracks.values())
        if not (self._news and in_hand) and not self.poll(seconds):
            time.sleep(min(seconds, _LONGEST_WAIT_S))
        self._news = False

    def poll(self, seconds: float) -> bool:
        """Fetch for each partition that has nothing in hand. False if there is none, or Kafka is away."""
        if all(track.records for track in self.tracks.values()):
            return False
        try:
            self._client.persist(lambda: self._exchange(min(seconds, _LONGEST_WAIT_S)))
        except BusUnavailable:
            return False
        return True

    def close(self) -> None:
        self._client.close()
        self._fetching.close()

    def _fetch_more(self, track: Track) -> bool:
        before = track.position
        self.poll(0)
        return track.position > before

    def _exchange(self, seconds: float) -> None:
        try:
            sent = self._send(seconds)
            # A fetch that waits is answered a moment after its time is up.
            ready = self._answering(seconds + 0.1) if seconds else {*sent, *self._answering(0)}
            for address in ready:
                self._receive(self._flights.pop(address))
        except Transient:
            self._fetching.close()
            self._flights.clear()
            self._out_of_range.clear()
            raise
        self._skip_deleted()

    def _send(self, seconds: float) -> list[Address]:
        """A leader that is still holding an earlier fetch is left to answer that."""
        shares = self._client.by_leader({p: t.position for p, t in self.tracks.items() if not t.records})
        idle = [address for address in shares if address not in self._flights]
        for address in idle:
            connection = self._fetching.connection(address)
            connection.send(fetch_request(shares[address], seconds, PARTITION_BYTES, committed=True))
            self._flights[address] = _Flight(connection, shares[address], time.monotonic() + REQUEST_TIMEOUT_S)
        return idle

    def _answering(self, seconds: float) -> set[Address]:
        with selectors.DefaultSelector() as selector:
            for address, flight in self._flights.items():
                selector.register(flight.connection, selectors.EVENT_READ, address)
            ready = {key.data for key, _ in selector.select(seconds)}
        for address, flight in self._flights.items():
            if address not in ready and time.monotonic() > flight.due:
                raise Transient(f"{address}: timed out")
        return ready

    def _receive(self, flight: _Flight) -> None:
        for place, part in parts_of(flight.connection.receive()):
            track = self.tracks.get(place)
            if track is None or track.records or track.position != flight.positions[place]:
                continue
            if part.error_code == OffsetOutOfRangeError.errno:
                self._out_of_range[place] = track.position
            else:
                _extend(track, place, part)
                self._news |= bool(track.records)

    def _skip_deleted(self) -> None:
        asked, self._out_of_range = self._out_of_range, {}
        for place, first in offsets(self._client, asked, FIRST).items():
            if asked[place] >= first:
                raise BoresightError(f"Kafka {place} now ends before offset {asked[place]}: the cluster has lost data")
            self._on_deleted(place, asked[place], first)
            self.tracks[place] = Track(first)


def _extend(track: Track, place: Place, part: Any) -> None:
    for batch, records in batches_of(place, part):
        if not batch.is_control_batch:
            track.records.extend(record for record in records if record.offset >= track.position)
        track.position = batch.next_offset
    track.end, track.fresh = part.last_stable_offset, True
