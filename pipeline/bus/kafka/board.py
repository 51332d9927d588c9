"""The notice board: one compacted partition, written outside any transaction."""

import threading
from contextlib import suppress

from kafka import KafkaProducer, TopicPartition

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.bus.kafka.client import PATIENCE_S, REQUEST_TIMEOUT_S, Client, Cluster
from boresight.pipeline.bus.kafka.producer import PRODUCER
from boresight.pipeline.bus.kafka.scan import Scanner


class Board:
    def __init__(self, cluster: Cluster, place: TopicPartition) -> None:
        self._cluster, self._place, self._lock = cluster, place, threading.Lock()
        about = f"topic {place.topic}"
        # A notice that is written twice does no harm, and one request at a time keeps them in order.
        plain = {"enable_idempotence": False, "max_in_flight_requests_per_connection": 1}
        self._producer = Client(cluster, KafkaProducer, about, **PRODUCER | plain)
        self._scanner = Scanner(cluster.consumer(about), [place])
        self._notices: dict[str, bytes] = {}
        self._position = 0

    def post(self, key: str, value: bytes) -> None:
        topic, partition = self._place
        with suppress(BusUnavailable):
            self._producer.call(
                lambda p: p.send(topic, value, key.encode(), partition=partition).get(REQUEST_TIMEOUT_S)
            )

    def read(self) -> dict[str, bytes]:
        end = self._cluster.end(self._place)
        with self._lock:
            for records, position in self._scanner.read(self._place, self._position, end, PATIENCE_S):
                self._notices.update((record.key.decode(), record.value) for record in records)
                self._position = position
            return dict(self._notices)

    def close(self) -> None:
        self._producer.close()
        self._scanner.client.close()
