"""A fleet for whole runs on Kafka, a station that sends its packets, and the check of what comes out."""

import time
from contextlib import suppress

import numpy as np
from kafka import KafkaProducer

from boresight.pipeline.bus.interface import BusUnavailable
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import MountingShift, Noisier, nadir_pointing, packets_of
from tests.support import eventually

FAULTS = {0: [MountingShift(at=100, angle=0.01)], 1: [Noisier(at=60, factor=4)]}
FLEET = [nadir_pointing(minutes=4, seed=n, name=f"sat{n:02}").with_faults(*FAULTS.get(n % 10, [])) for n in range(50)]
SETTLED = ("estimates", "innovations", "events", "measurements")


def assert_same_bits(one, other):
    for product in SETTLED:
        expected, found = Archive(one).table(product), Archive(other).table(product)
        assert len(found) == len(expected) > 0, product
        for name in set(expected.column_names) - {"revision"}:
            a, b = expected[name], found[name]
            if a.type == "double":
                a, b = (column.to_numpy().tobytes() for column in (a, b))
            same = a == b  # apart from the assert, which would take minutes to explain a difference
            assert same, f"{product}.{name}"


class Station:
    """Sends the fleet's packets to a topic, a little at a time. One stretch comes last, long after its time."""

    def __init__(self, broker, topic, bus, workers, step_s=0.1):
        packets = packets_of(FLEET).tolist()
        self._last_packet = packets.pop()
        pieces = [packets[part[0] : part[-1] + 1] for part in np.array_split(range(len(packets)), 600)]
        self._pieces = [*pieces[:100], *pieces[130:], *pieces[40:50], *pieces[100:130]]
        self._repeats, self.sent, self._topic = sum(map(len, pieces[40:50])), 0, topic
        self._bus, self._workers, self._step_s = bus, workers, step_s
        self._producer = KafkaProducer(bootstrap_servers=broker.address, reconnect_backoff_max_ms=500)

    def _send(self, packets):
        self._producer.send(self._topic, b"".join(packets), partition=self.sent % 2).get(120)
        self.sent += len(packets)

    def until(self, condition):
        """Keep the pipeline at work until something has happened."""
        allowed = self._pieces[:80]

        def happened():
            assert all((worker.poll() or 0) <= 0 for worker in self._workers), "a worker failed"
            if allowed:
                allowed.pop()
                self._send(self._pieces.pop(0))
            return condition()

        eventually(happened, 300, pause=self._step_s)

    def total(self, group, name):
        with suppress(BusUnavailable):
            return read_progress(self._bus).groups[group].totals[name]
        return 0

    def send_the_rest(self):
        """All but the last packet."""
        while self._pieces:
            self._send(self._pieces.pop(0))

    def finish(self, worker, measurements):
        """The last packet comes after a silence. Then the one worker left is stopped, having counted each once."""
        self.until(lambda: self.total("archive.ordered", "measurements") == measurements - 1)
        eventually(lambda: time.time() - read_progress(self._bus).groups["ingest"].updated_at > 5)  # past max_delay
        self._send([self._last_packet])
        self.until(lambda: self.total("archive.ordered", "measurements") == measurements)
        self.until(lambda: not any(group.lag.total() for group in read_progress(self._bus).groups.values()))
        worker.terminate()
        assert worker.wait(120) == 0
        assert (self.total("ingest", "received"), self.total("reorder", "duplicates")) == (self.sent, self._repeats)

    def close(self):
        self._producer.close(timeout=1)
