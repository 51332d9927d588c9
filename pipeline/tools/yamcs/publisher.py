"""Sends a run's products to Yamcs. It only watches the bus, from a thread for each `[[yamcs]]` table, so no stage
ever waits for it."""

import threading
import time
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path

import structlog

from boresight.pipeline.bus.interface import FINDINGS, PRODUCTS, Bus, BusUnavailable, Tail
from boresight.pipeline.core.partitions import partition_of
from boresight.pipeline.runtime.worker import Worker
from boresight.pipeline.stages.ingest.sources.yamcs.server import Access, Server, connect
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.yamcs.declarations import subsystems
from boresight.pipeline.tools.yamcs.events import EventSender, recent_events
from boresight.pipeline.tools.yamcs.parameters import ParameterSender
from boresight.schemas import records
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.mission import Mission
from boresight.schemas.mission.yamcs import YamcsOutput

log = structlog.get_logger()

_TURN_S, _RETRY_S, _RETRY_REFUSED_S = 0.25, 3.0, 15.0
_PATIENCE_S = 5.0  # for what still waits at the end of a run
_FIRST_SWEEP_S, _SWEEP_EVERY_S = 2.0, 600.0
_MOST_POLLS = 16
Partitions = Callable[[], Collection[int]]  # those that this process sends for


def check_outputs(mission: Mission) -> None:
    for output in mission.yamcs:
        Access.from_environment(output.url)
        subsystems(mission, output)


class Publishers:
    def __init__(self, bus: Bus, out: Path, monitor: Worker | None, is_shared: bool) -> None:
        """Where processes share the bus, each sends for the partitions of its `monitor`. With none, nothing is sent."""
        self._bus, self._out, self._sends = bus, out, monitor is not None
        self._partitions: Partitions = lambda: monitor.stages if monitor and is_shared else range(bus.partition_count)
        self._mission: Mission | None = None
        self._running: dict[object, _Publisher] = {}

    def follow(self, mission: Mission) -> None:
        """Called again after a reload. A publisher that it does not concern goes on, with all that it holds."""
        if mission is self._mission or not self._sends:
            return
        fleet = tuple((craft.name, any(source.is_live for source in craft.sources)) for craft in mission.spacecraft)
        before, self._running, self._mission = self._running, {}, mission
        for output in dict.fromkeys(mission.yamcs):
            kept = before.pop((output, fleet), None)
            self._running[output, fleet] = kept or _Publisher(mission, output, self._bus, self._out, self._partitions)
        for publisher in before.values():
            publisher.abandon()

    def close(self) -> None:
        deadline = time.monotonic() + _PATIENCE_S
        for publisher in self._running.values():
            publisher.ending.set()
        for publisher in self._running.values():
            publisher.thread.join(max(0.0, deadline - time.monotonic()))
            publisher.abandon()


class _Publisher:
    def __init__(self, mission: Mission, output: YamcsOutput, bus: Bus, out: Path, partitions: Partitions) -> None:
        self._output, self._bus, self._archive, self._backfill = output, bus, Archive(out), mission.backfill
        self._partition_of = {name: partition_of(name, bus.partition_count) for name in subsystems(mission, output)}
        self._partitions, self._owned = partitions, set[int]()
        self._parameters, self._events = ParameterSender(mission, output), EventSender(output)
        self._links = _Link(output.url, "events", self._events), _Link(output.url, "parameters", self._parameters)
        self._sweep_at, self._sweep_s = 0.0, _FIRST_SWEEP_S
        self._tail: Tail | None = bus.tail((PRODUCTS, FINDINGS))
        self._bus_lock, self._abandoned, self.ending = threading.Lock(), False, threading.Event()
        self.thread = threading.Thread(target=self._run, name="yamcs output", daemon=True)
        self.thread.start()

    def abandon(self) -> None:
        """After this the bus may be closed, though the thread may still be waiting for Yamcs."""
        with self._bus_lock:
            self._abandoned = True
            self._close_tail()

    def _run(self) -> None:
        is_last = False
        while not self._abandoned:
            if self.ending.is_set() and not is_last:
                is_last, self._sweep_at = True, 0.0
            is_busy = False
            try:
                is_busy = self._read_bus(is_last)
                if self._output.events and time.monotonic() >= self._sweep_at:
                    self._sweep()
            except Exception as error:  # the pipeline must outlive any trouble here
                if not isinstance(error, BusUnavailable):
                    log.exception("could not read what is to go to Yamcs")
                with self._bus_lock:
                    self._close_tail()
                self.ending.wait(_RETRY_S)
            if not any([is_busy, *(link.send() for link in self._links)]):
                if is_last:
                    break
                self.ending.wait(_TURN_S)
        for link in self._links:
            link.close()

    def _read_bus(self, is_last: bool) -> bool:
        """Says whether there may be more."""
        # Workers let go of their partitions at a reload and at the end, while their last products are on the way.
        if (owned := set(self._partitions())) and not (is_last and self._owned):
            if not owned <= self._owned:
                self._sweep_at, self._sweep_s = 0.0, _FIRST_SWEEP_S
            self._owned = owned
        for _ in range(_MOST_POLLS):
            with self._bus_lock:
                if self._abandoned:
                    return False
                self._tail = self._tail or self._bus.tail((PRODUCTS, FINDINGS))
                if not (messages := list(self._tail.poll(0))):
                    return False
            for message in (message for message in messages if message.partition in self._owned):
                if message.kind == "events" and self._output.events:
                    rows = records.from_bytes(message.body).drop_columns("time").to_pylist()
                    self._events.take(row for row in rows if row["spacecraft"] in self._partition_of)
                elif self._output.parameters and self._parameters.wants(message.kind):
                    self._parameters.take(message.kind, records.from_bytes(message.body))
        return True

    def _sweep(self) -> None:
        """For events that passed on the bus unseen. Those of a run that crashed reach the archive only in a while."""
        self._sweep_at, self._sweep_s = time.monotonic() + self._sweep_s, min(2 * self._sweep_s, _SWEEP_EVERY_S)
        for name, partition in self._partition_of.items():
            if partition in self._owned:
                self._events.take(recent_events(self._archive, name, self._backfill).drop_columns("time").to_pylist())

    def _close_tail(self) -> None:
        tail, self._tail = self._tail, None
        if tail:
            tail.close()


class _Link:
    """Events and parameters each have one, so that a fault in either leaves the other to go on."""

    def __init__(self, url: str, what: str, sender: EventSender | ParameterSender) -> None:
        self._url, self._what, self._sender = url, what, sender
        self._connection, self._retry_at = ExitStack(), 0.0
        self._server: Server | None = None
        self._cause: str | None = None

    def send(self) -> bool:
        """Says whether it has sent anything."""
        if not self._sender.has_work or time.monotonic() < self._retry_at:
            return False
        is_reused = self._server is not None
        try:
            with self._connection as connection:  # kept open, unless this fails
                self._server = self._server or connection.enter_context(connect(self._url))
                self._sender.send(self._server)
                self._connection = connection.pop_all()
        except Exception as error:
            self._server = None
            if is_reused:  # its login may only have expired
                return self.send()
            self._retry_at = time.monotonic() + (_RETRY_REFUSED_S if isinstance(error, UsageError) else _RETRY_S)
            if (cause := str(error) if isinstance(error, BoresightError) else repr(error)) != self._cause:
                log.warning(f"cannot send {self._what} to Yamcs; they wait, and the run goes on", cause=cause)
            self._cause = cause
            return False
        if self._cause:
            log.info(f"sending {self._what} to Yamcs again", url=self._url)
            self._cause = None
        return True

    def close(self) -> None:
        self._connection.close()
