"""Reads compacted partitions up to a known end."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from kafka import TopicPartition

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.bus.kafka.client import Client, describe
from boresight.pipeline.bus.kafka.messages import Record

_STUCK_PATIENCE_S = 0.5


class Scanner:
    """One consumer for several partitions, of which it reads one at a time."""

    def __init__(self, client: Client, places: Sequence[TopicPartition]) -> None:
        self.client, self._places = client, list(places)
        self._is_stuck = False
        client.on_open = self._assign

    def read(
        self, place: TopicPartition, start: int, end: int, patience_s: float
    ) -> Iterator[tuple[list[Record], int]]:
        """Runs of records, each with the offset to go on from, until that is `end` or more.

        A reader of committed records is held up by the oldest open transaction, and gives up after `patience_s`.
        From then on it gives up almost at once, until it gets on again.
        """
        position, moved_at = start, time.monotonic()
        while position < end:
            # A poll that finds only transaction markers waits out its time, so the first ones are short.
            waited_s = time.monotonic() - moved_at
            records, reached = self._poll(place, position, min(0.004 + waited_s / 2, 0.1))
            if reached > position:
                self._is_stuck = False
                yield records, reached
                position, moved_at = reached, time.monotonic()
            elif waited_s > (_STUCK_PATIENCE_S if self._is_stuck else patience_s):
                self._is_stuck = True
                cause = "a worker's transaction is still open there, or its leader is away"
                raise BusUnavailable(f"Kafka {describe(place)} cannot be read past offset {position} yet: {cause}")

    def _poll(self, place: TopicPartition, position: int, seconds: float) -> tuple[list[Record], int]:
        def poll(consumer: Any) -> tuple[list[Record], int]:
            consumer.seek(place, position)
            consumer.resume(place)
            records = consumer.poll(1000 * seconds).get(place, [])
            consumer.pause(place)
            return records, consumer.position(place, 0)

        return self.client.call(poll)

    def _assign(self, consumer: Any) -> None:
        consumer.assign(self._places)
        consumer.pause(*self._places)
        for place in self._places:
            consumer.seek(place, 0)
