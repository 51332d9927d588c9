"""Playing a fleet in real time."""

import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from boresight.pipeline.tools.simulator.flight import Flight
from boresight.pipeline.tools.simulator.folder import TRUTH, write_mission
from boresight.pipeline.tools.simulator.links import link_to
from boresight.pipeline.tools.simulator.packets import encode
from boresight.pipeline.tools.simulator.telemetry import RECEIVED, FleetTelemetry, Rows
from boresight.schemas.time import SECOND, tai_from_unix

_TICK = 0.01  # s: the least time between two sends
# After a stall it catches up at this multiple of the speed, since one burst would overflow a receiver's buffer.
_CATCH_UP = 5


class Player:
    """Writes the live mission file at once. Time tags begin when `play` sends its first packet."""

    def __init__(self, flights: Flight | Sequence[Flight], folder: str | Path, target: str, **settings: Any) -> None:
        self._fleet, self._link = FleetTelemetry(flights), link_to(target)
        self.mission = write_mission(flights, folder, self._link.source(Path(folder)), **settings)
        self.start_ns = self._fleet.start_ns
        self.packets = 0
        self._played_ns = 0
        self._arrivals = self._fleet.arrivals()

    def simulate_ahead(self) -> None:
        """Hold all the telemetry in memory, so that making it cannot delay its sending."""
        self._arrivals = iter(list(self._arrivals))

    def play(self, speed: float = 1.0, stop: threading.Event | None = None) -> None:
        """Return when all has been sent, or soon after `stop` is set."""
        stop, arrivals = stop or threading.Event(), self._arrivals
        with closing(self._link), ThreadPoolExecutor(1) as ahead:
            rows: Rows | None = next(arrivals)
            self._link.open(stop)
            began, self.start_ns = time.monotonic(), int(tai_from_unix(time.time_ns()))
            while rows is not None and not stop.is_set():
                following = ahead.submit(next, arrivals, None)
                for due in self._paced(rows, began, speed, stop):
                    packets = encode(due, self._fleet.types, self.start_ns)
                    self._link.send(packets.data, packets.offsets)
                    self.packets += len(due)
                rows = following.result()

    def write_truth(self, step: float = 1.0) -> None:
        """For as much as has been played."""
        from boresight.pipeline.tools.simulator.truth import write_truth

        played = self._played_ns / SECOND
        flights = [f.but(start_ns=self.start_ns, duration=min(f.duration, played)) for f in self._fleet.flights]
        write_truth(self.mission.with_name(TRUTH), flights, step)

    def _paced(self, rows: Rows, began: float, speed: float, stop: threading.Event) -> Iterator[Rows]:
        received = np.ascontiguousarray(rows[:, RECEIVED])
        sent = 0
        while sent < len(rows):
            next_due = received[sent] / SECOND / speed
            if stop.wait(max(_TICK, began + next_due - time.monotonic())):
                return
            horizon = min(time.monotonic() - began, next_due + _CATCH_UP * _TICK)
            self._played_ns = max(round(horizon * speed * SECOND), int(received[sent]))
            due = int(received.searchsorted(self._played_ns, side="right"))
            yield rows[sent:due]
            sent = due
