"""Rows that are too new for the archive. The bus is followed only while someone is looking."""

import math
import threading
import time
from collections import defaultdict, deque
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.bus.interface import FINDINGS, PRODUCTS, Bus, Message, Tail
from boresight.pipeline.core.partitions import partition_of
from boresight.pipeline.storage.compactor import outside
from boresight.pipeline.storage.layout import SCHEMAS
from boresight.pipeline.web.console.history import last_estimate
from boresight.schemas import records

MOST_WATCHED, MOST_ROWS = 16, 12_000  # rows of each product: 2 MB of estimates, or 20 minutes at 10 Hz
FORGET_AFTER_S = 60.0
FLEET_EVENTS, FLEET_EVENTS_S = 2000, 180.0

_TOPICS = (PRODUCTS, FINDINGS)
_SETTLED = ("estimates", "innovations", "calibration", "events")
_MOST_PIECES = 32
_MOST_POLLS = 8  # in a turn, so that a backlog being worked off cannot keep the console busy

Source = tuple[str, str]  # a topic and a kind of record


class Watched:
    """One spacecraft's rows. Settled rows wait for the span that closes them and says what they replace."""

    def __init__(self) -> None:
        self.asked_at = time.monotonic()
        self.newest: dict[str, Any] | None = None
        self._rows: dict[Source, pa.Table] = {}
        self._waiting: dict[Source, list[pa.RecordBatch]] = defaultdict(list)

    def take(self, topic: str, kind: str, rows: pa.RecordBatch) -> None:
        if kind == "live":
            self._append((topic, kind), rows)
        elif kind != "spans":
            self._waiting[topic, kind].append(rows)
        else:
            [span] = rows.to_pylist()
            for product in _SETTLED:
                self._settle((topic, product), span)

    def start_with(self, topic: str, events: list[dict[str, Any]]) -> None:
        self._append((topic, "events"), pa.RecordBatch.from_pylist(events, records.EVENTS))

    def table(self, product: str) -> pa.Table:
        tables = [rows for (_, kind), rows in self._rows.copy().items() if kind == product]
        return pa.concat_tables([records.plain(SCHEMAS[product]).empty_table(), *tables]).sort_by("tai_ns")

    def _settle(self, source: Source, span: dict[str, Any]) -> None:
        replaced = [(span["changed_ns"], span["end_ns"])]
        if (rows := self._rows.get(source)) and not (keep := outside(rows["tai_ns"].to_numpy(), replaced)).all():
            self._rows[source] = rows.filter(keep)
        for batch in self._waiting.pop(source, ()):
            # A re-run goes over rows again that it does not change.
            self._append(source, batch[batch["tai_ns"].to_numpy().searchsorted(span["changed_ns"]) :])

    def _append(self, source: Source, batch: pa.RecordBatch) -> None:
        rows = pa.Table.from_batches([batch.cast(records.plain(batch.schema))])
        if source in self._rows:
            rows = pa.concat_tables([self._rows[source], rows])
        if rows.column(0).num_chunks > _MOST_PIECES or len(rows) > 2 * MOST_ROWS:
            rows = rows.take(pc.sort_indices(rows["tai_ns"])[-MOST_ROWS:])
        self._rows[source] = rows
        if batch and source[1] in ("live", "estimates"):
            estimate = last_estimate(batch)
            if source[1] == "live" or not self.newest or estimate["time"] >= self.newest["time"]:
                self.newest = estimate


class Recent:
    """Any thread may ask to watch. One thread calls `follow` and `close`."""

    def __init__(self, bus: Bus) -> None:
        self._bus, self._lock = bus, threading.Lock()
        self._watched: dict[str, Watched] = {}
        self._fleet_asked_at = -math.inf
        self._events: deque[tuple[float, str, dict[str, Any]]] = deque(maxlen=FLEET_EVENTS)
        self._tail: Tail | None = None

    def watch_fleet(self) -> None:
        """Keep everyone's events for a while, so that an alarm's explanation is there when its page is opened."""
        self._fleet_asked_at = time.monotonic()

    def watch(self, name: str) -> Watched:
        with self._lock:
            watched = self._watched.pop(name, None) or self._begin(name)
            watched.asked_at = time.monotonic()
            self._watched = dict([*self._watched.items(), (name, watched)][-MOST_WATCHED:])
        return watched

    def follow(self) -> None:
        with self._lock:
            since = time.monotonic() - FORGET_AFTER_S
            self._watched = {name: each for name, each in self._watched.items() if each.asked_at > since}
            by_partition: dict[int, dict[str, Watched]] = defaultdict(dict)
            for name, watched in self._watched.items():
                by_partition[partition_of(name, self._bus.partition_count)][name] = watched
        wants_events = self._fleet_asked_at > since
        if not by_partition and not wants_events:
            self.close()
            return
        self._tail = self._tail or self._bus.tail(_TOPICS)
        for _ in range(_MOST_POLLS):
            message = None
            for message in self._tail.poll(0):
                if wants_events and message.kind == "events":
                    self._keep_events(message)
                if message.partition in by_partition and message.kind in (*_SETTLED, "live", "spans"):
                    _share_out(message, by_partition[message.partition])
            if message is None:
                return

    def close(self) -> None:
        tail, self._tail = self._tail, None
        if tail:
            tail.close()

    def _begin(self, name: str) -> Watched:
        watched, since = Watched(), time.monotonic() - FLEET_EVENTS_S
        own = [(topic, event) for at, topic, event in self._events if at > since and event["spacecraft"] == name]
        for topic in _TOPICS:
            watched.start_with(topic, [event for source, event in own if source == topic])
        return watched

    def _keep_events(self, message: Message) -> None:
        events = records.from_bytes(message.body).drop_columns("time")[-FLEET_EVENTS:].to_pylist()
        with self._lock:
            self._events.extend((time.monotonic(), message.topic, event) for event in events)


def _share_out(message: Message, watched: dict[str, Watched]) -> None:
    batch = records.from_bytes(message.body)
    names = batch["spacecraft"]
    for name, each in watched.items():
        own = names.indices.to_numpy() == names.dictionary.index(name).as_py()
        if own.any():
            each.take(message.topic, message.kind, batch.filter(own))
