"""Rows that are too new for the archive. The bus is followed only for spacecraft that someone is looking at."""

import threading
import time
from collections import defaultdict
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from boresight.pipeline.archive.layout import SCHEMAS
from boresight.pipeline.archive.shelf import outside
from boresight.pipeline.bus.interface import FINDINGS, PRODUCTS, Bus, Message, Tail
from boresight.pipeline.console.history import last_estimate
from boresight.pipeline.roster import partition_of
from boresight.schemas import records

MOST_WATCHED, MOST_ROWS = 16, 12_000  # rows of each product: 2 MB of estimates, or 20 minutes at 10 Hz
FORGET_AFTER_S = 60.0

_SETTLED = ("estimates", "innovations", "events")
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
    """Any thread may `watch`. One thread calls `follow` and `close`."""

    def __init__(self, bus: Bus) -> None:
        self._bus, self._lock = bus, threading.Lock()
        self._watched: dict[str, Watched] = {}
        self._tail: Tail | None = None

    def watch(self, name: str) -> Watched:
        with self._lock:
            watched = self._watched.pop(name, None) or Watched()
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
        if not by_partition:
            self.close()
            return
        self._tail = self._tail or self._bus.tail([PRODUCTS, FINDINGS])
        for _ in range(_MOST_POLLS):
            message = None
            for message in self._tail.poll(0):
                if message.partition in by_partition and message.kind in (*_SETTLED, "live", "spans"):
                    _share_out(message, by_partition[message.partition])
            if message is None:
                return

    def close(self) -> None:
        tail, self._tail = self._tail, None
        if tail:
            tail.close()


def _share_out(message: Message, watched: dict[str, Watched]) -> None:
    batch = records.from_bytes(message.body)
    names = batch["spacecraft"]
    for name, each in watched.items():
        own = names.indices.to_numpy() == names.dictionary.index(name).as_py()
        if own.any():
            each.take(message.topic, message.kind, batch.filter(own))
