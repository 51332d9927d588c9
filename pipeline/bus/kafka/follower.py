"""Follows several partitions with one consumer, and holds a bounded amount of committed records for each."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from kafka import OffsetSpec, TopicPartition
from kafka.errors import LogTruncationError, OffsetOutOfRangeError

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.bus.kafka.client import Cluster, describe
from boresight.pipeline.bus.kafka.messages import Record
from boresight.schemas.errors import BoresightError

PARTITION_BYTES = 4 << 20
_RECORD_BYTES = 16  # what a record takes besides its value, roughly
_FETCH_WAIT_MS = 250  # a partition that is resumed or moved waits for the fetch in flight
_FRESH_S = 0.01  # one poll serves a turn over all partitions
_BACKLOG_WAIT_S = _TOP_UP_S = 1.0
_ANSWER_S, _QUIET_S = 0.01, 10.0  # how long `refresh` waits for a fetch, unless no record has come for the second


@dataclass
class Track:
    position: int  # where the next fetch starts. Transaction markers take offsets too
    records: deque[Record] = field(default_factory=deque)
    size: int = 0  # of those records
    has_backlog: bool = False  # the last fetch was large, and did not reach the end

    @property
    def next_offset(self) -> int:
        """Nothing committed is left to take before this."""
        return self.records[0].offset if self.records else self.position


class Follower:
    """The caller adds, replaces and removes `tracks`.

    `on_deleted(place, offset, first)` is called before skipping what retention has deleted, and may raise.
    """

    def __init__(self, cluster: Cluster, about: str, on_deleted: Callable[[TopicPartition, int, int], None]) -> None:
        self.tracks: dict[TopicPartition, Track] = {}
        self._cluster, self._on_deleted = cluster, on_deleted
        self._followed: dict[TopicPartition, Track] = {}  # as the consumer knows them
        self._client = cluster.consumer(
            about,
            fetch_max_wait_ms=_FETCH_WAIT_MS,
            max_partition_fetch_bytes=PARTITION_BYTES,
            fetch_max_bytes=8 * PARTITION_BYTES,
        )
        self._client.on_open = lambda _: self._followed.clear()
        self._polled_at, self._heard_at, self._news = -math.inf, -math.inf, False

    def take(self, place: TopicPartition, max_bytes: int) -> list[Record]:
        """Records until `max_bytes` is passed, without waiting for new ones."""
        if not self.tracks[place].records and time.monotonic() > self._polled_at + _FRESH_S:
            self._poll(0)
        track, size = self.tracks[place], 0
        taken: list[Record] = []
        while (not taken or size < max_bytes) and (track.records or self._fetch_backlog(track)):
            taken.append(track.records.popleft())
            size += (one := _size(taken[-1]))
            track.size -= one
        return taken

    def wait(self, seconds: float) -> None:
        """Until records come. A caller that lets those in hand be, as the archive does, is in no hurry for more."""
        if not self._has_records():
            if not self._poll(seconds):
                time.sleep(seconds)
        elif not self._news:
            time.sleep(seconds)
            if time.monotonic() > self._polled_at + _TOP_UP_S:
                self._poll(0)
        self._news = False

    def move_on_from(self, offsets: Mapping[TopicPartition, int], seconds: float) -> None:
        """Fetch until each of these tracks is past its offset, if only by a transaction's marker."""
        deadline = time.monotonic() + seconds
        while any(self.tracks[place].position <= offset for place, offset in offsets.items()):
            if time.monotonic() > deadline or not self._poll(_ANSWER_S):
                return

    def refresh(self) -> None:
        """For a caller that never waits. The fetch that the last poll left was answered by the first record since."""
        if not self._has_records() and self._poll(0) and time.monotonic() < self._heard_at + _QUIET_S:
            self._poll(_ANSWER_S)

    def close(self) -> None:
        self._client.close()

    def _has_records(self) -> bool:
        return any(track.records for track in self.tracks.values())

    def _fetch_backlog(self, track: Track) -> bool:
        deadline = time.monotonic() + _BACKLOG_WAIT_S
        while track.has_backlog and not track.records and time.monotonic() < deadline and self._poll(0.02):
            pass
        track.has_backlog &= bool(track.records)
        return bool(track.records)

    def _poll(self, seconds: float) -> bool:
        """False if no partition has room, or Kafka is away."""
        if all(track.size >= PARTITION_BYTES for track in self.tracks.values()):
            return False
        try:
            self._skip_deleted(self._client.call(lambda consumer: self._receive(consumer, seconds)))
        except BusUnavailable:
            return False
        self._polled_at = time.monotonic()
        return True

    def _receive(self, consumer: Any, seconds: float) -> dict[TopicPartition, int]:
        """Gives the positions that the broker does not have."""
        self._steer(consumer)
        try:
            fetched = consumer.poll(1000 * seconds)
        except OffsetOutOfRangeError as error:
            return dict(error.args[0])
        except LogTruncationError as error:
            raise BoresightError(f"Kafka no longer has records that were read: the cluster has lost data ({error})")  # noqa: B904
        for place, track in self.tracks.items():
            records, track.position = fetched.get(place, ()), consumer.position(place, 0)
            size = sum(map(_size, records))
            track.records += records
            track.size += size
            is_large = size >= PARTITION_BYTES // 4 if records else track.has_backlog
            track.has_backlog = is_large and track.position < (consumer.highwater(place) or 0)
        if fetched:
            self._news, self._heard_at = True, time.monotonic()
        return {}

    def _steer(self, consumer: Any) -> None:
        if self._followed.keys() != self.tracks.keys():
            consumer.assign(list(self.tracks))
        for place, track in self.tracks.items():
            if self._followed.get(place) is not track:
                consumer.seek(place, track.position)
            (consumer.pause if track.size >= PARTITION_BYTES else consumer.resume)(place)
        self._followed = dict(self.tracks)

    def _skip_deleted(self, asked: dict[TopicPartition, int]) -> None:
        # What is in hand comes before the gap, and is given out first.
        asked = {place: offset for place, offset in asked.items() if not self.tracks[place].records}
        for place, first in self._cluster.offsets(asked, OffsetSpec.EARLIEST).items():
            if asked[place] >= first:
                ending = f"Kafka {describe(place)} now ends before offset {asked[place]}"
                raise BoresightError(f"{ending}: the cluster has lost data")
            self._on_deleted(place, asked[place], first)
            self.tracks[place] = Track(first)


def _size(record: Record) -> int:
    return _RECORD_BYTES + max(int(record.serialized_value_size), 0)
