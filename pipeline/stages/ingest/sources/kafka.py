"""Raw packets or frames from a Kafka topic. The offsets are part of the position, so no consumer group is needed."""

import math
import re
import time
from collections import deque
from contextlib import suppress
from typing import Any

import structlog
from kafka import OffsetSpec, TopicPartition, errors

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.bus.kafka.client import Cluster
from boresight.pipeline.bus.kafka.errors import raise_if_refusal
from boresight.pipeline.bus.kafka.follower import Follower, Track
from boresight.pipeline.bus.kafka.security import Security
from boresight.pipeline.bus.kafka.settings import Url
from boresight.pipeline.stages.ingest.chunk import Chunk, DeadLetter
from boresight.pipeline.stages.ingest.packets.messages import MessageDecoder
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.time import now_ns

_OLDEST_BROKER = (2, 8)  # the first with topic ids, which tell a topic that was made anew
_CHUNK_BYTES = 1 << 20
_LOOK_FOR_PARTITIONS_S = 30.0

log = structlog.get_logger()


class KafkaReader:
    def __init__(self, mission: Mission, feed: Feed, position: dict[str, Any] | None) -> None:
        self._url = feed.source.location
        url = Url.parse(self._url, ())
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", url.path):
            raise UsageError(f"{self._url}: a Kafka source is kafka://HOST:PORT/TOPIC")
        position = position or {}
        self._topic, self._topic_id = url.path, position.get("topic_id")
        self._decoder = MessageDecoder(mission, feed, position.get("decoder"))
        # Its own variables, so that the bus's password never goes to another cluster.
        self._cluster = Cluster(url.servers, Security.from_environment("BORESIGHT_SOURCE_KAFKA_"))
        self._follower = Follower(self._cluster, f"topic {self._topic}", self._on_deleted)
        self._follower.tracks = {
            TopicPartition(self._topic, p): Track(at) for p, at in enumerate(position.get("offsets", []))
        }
        self._turns = deque(self._follower.tracks)
        self._losses: list[DeadLetter] = []
        self._looked_at, self._bytes_read = -math.inf, 0
        # A source that has worked before is waited for. One that never has is more likely misspelt.
        if self._topic_id is None:
            try:
                self._find_partitions()
            except BaseException:
                self.close()
                raise
        self._cluster.in_use = True

    def read(self) -> Chunk | None:
        if time.monotonic() - self._looked_at > _LOOK_FOR_PARTITIONS_S:
            with suppress(BusUnavailable):
                self._find_partitions(patience_s=0)  # other sources wait meanwhile
        if self._looked_at == -math.inf:
            return None
        self._follower.refresh()
        for _ in range(len(self._turns)):
            self._turns.rotate(-1)
            place = self._turns[0]
            records = self._follower.take(place, _CHUNK_BYTES)
            if records or self._losses:
                messages = [record.value or b"" for record in records]
                self._bytes_read += sum(map(len, messages))
                received_ns, places = now_ns(), [record.offset for record in records]
                chunk = self._decoder.decode(messages, received_ns, self._name(place), places)
                chunk.decoded_from_messages(messages, received_ns, places)
                chunk.dead_letters += self._losses
                self._losses = []
                return chunk
        return None

    def position(self) -> dict[str, Any]:
        next_offsets = [track.next_offset for _, track in sorted(self._follower.tracks.items())]
        return {"topic_id": self._topic_id, "offsets": next_offsets, "decoder": self._decoder.state()}

    def progress(self) -> tuple[int, int]:
        return self._bytes_read, self._bytes_read

    def close(self) -> None:
        self._follower.close()
        self._cluster.close()

    def _find_partitions(self, patience_s: float | None = None) -> None:
        if self._looked_at == -math.inf:
            self._cluster.check_version(_OLDEST_BROKER, patience_s)
        topic, tracks = self._cluster.topics([self._topic], patience_s)[self._topic], self._follower.tracks
        if topic["error_code"] == errors.UnknownTopicOrPartitionError.errno and self._topic_id is None:
            raise UsageError(f"{self._url}: there is no such topic")
        if topic["error_code"]:
            raise_if_refusal(error := errors.for_code(topic["error_code"])(), f"topic {self._topic}")
            self._cluster.failed(reason := f"topic {self._topic}: {error}")
            raise BusUnavailable(f"Kafka is unavailable: {reason}")
        if self._topic_id not in (None, topic["topic_id"]):
            log.warning("the topic was made anew; reading it from its start", source=self._url)
            tracks.clear()
        self._topic_id = topic["topic_id"]
        added = [TopicPartition(self._topic, partition) for partition in range(len(tracks), len(topic["partitions"]))]
        tracks |= {place: Track(first) for place, first in self._cluster.offsets(added, OffsetSpec.EARLIEST).items()}
        self._turns, self._looked_at = deque(tracks), time.monotonic()

    def _name(self, place: TopicPartition) -> str:
        return f"{self._url}/{place.partition}"

    def _on_deleted(self, place: TopicPartition, offset: int, first: int) -> None:
        reason = f"Kafka deleted offsets {offset} to {first - 1} before they were read"
        log.error(reason, source=self._name(place))
        self._losses.append(DeadLetter(self._name(place), offset, reason, b""))
