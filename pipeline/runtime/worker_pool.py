"""Runs a process's workers on threads, until their work is finished, one fails, or they are told to stop or pause."""

import contextlib
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from boresight.pipeline.bus.interface import GROUPS, Bus, BusUnavailable
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.progress import GroupProgress, Progress, read_progress, total_bytes
from boresight.pipeline.runtime.worker import Worker
from boresight.schemas.mission import Mission

_IDLE_S = 0.25
_MOST_STEPS_WAITING, _BACKPRESSURE_S = 2, 0.02
_LAST_READ_S, _BUFFER_PATIENCE_S = 0.25, 3.0  # the first is longer than from one read of a live source to the next
_SETTLE_PATIENCE_S = 20.0  # a stopping live run gives up settling what it has after this long without a step


class WorkerPool:
    """Each team of workers shares a thread, and takes turns in order, so that a batch goes straight down the line."""

    def __init__(
        self, bus: Bus, mission: Mission, teams: Sequence[Sequence[Worker]], idle_gate: IdleGate, stop: threading.Event
    ) -> None:
        self._bus, self._mission, self._teams, self._idle_gate, self._stop = bus, mission, teams, idle_gate, stop
        self._is_live = mission.is_live
        self._ingests = any(worker.group == "ingest" for team in teams for worker in team)
        self._ingest_stopped = self._pausing = False
        self._worked_at = self._stopped_at = 0.0
        self._failures: list[BaseException] = []
        self._halt = threading.Event()
        self._progress = Progress({group: GroupProgress() for group in GROUPS}, scan=None)
        self._progress_at, self._progress_lock = 0.0, threading.Lock()

    def pause(self, settle: bool) -> None:
        """Make `run` return, with all state saved. With `settle`, what live sources delivered is first seen through."""
        self._pausing = True
        if settle:
            self._wind_down()
        else:
            self._halt.set()

    def run(self, watch: Callable[[Progress], None]) -> None:
        """`watch` is called on this thread a few times a second. The workers are left for the caller to close."""
        threads = [
            threading.Thread(target=self._work, args=(team,), name=team[0].group, daemon=True) for team in self._teams
        ]
        for thread in threads:
            thread.start()
        try:
            while running := [thread for thread in threads if thread.is_alive()]:
                running[0].join(_IDLE_S)
                watch(self._with_source_bytes(self._progress) if self._is_finite() else self._recent_progress())
                if self._stop.is_set():
                    self._wind_down()
                elif self._pausing and self._ingest_stopped and self._progress.groups["monitor"].finished:
                    self._halt.set()  # the archive needs no mission to store the rest
        finally:
            self._halt.set()
            for thread in threads:
                thread.join()
        if self._failures:
            raise self._failures[0]

    def _with_source_bytes(self, progress: Progress) -> Progress:
        sizes = [stage.bytes_read() for team in self._teams for worker in team for stage in worker.stages.values()]
        return replace(progress, source_bytes=total_bytes(sizes))

    def _wind_down(self) -> None:
        self._stopped_at = self._stopped_at or time.monotonic()
        # Where the live sources stop with this process, what they delivered is settled first.
        if not (self._is_live and self._ingests):
            self._halt.set()

    def _work(self, team: Sequence[Worker]) -> None:
        try:
            self._take_turns(list(team))
            for worker in team:
                worker.save()
        except BaseException as failure:
            self._failures.append(failure)
            self._halt.set()
        finally:
            for worker in team:
                self._let_go(worker)

    def _let_go(self, worker: Worker) -> None:
        """On Kafka, a worker that leaves for good hands its partitions on at once."""
        if self._stop.is_set() and not self._pausing:
            worker.close()
        else:
            worker.unload()

    def _take_turns(self, team: list[Worker]) -> None:
        gives_way = team[0].group.startswith("archive")
        while True:
            with contextlib.nullcontext() if gives_way else self._idle_gate.put_off():
                if not self._work_until_idle(team):
                    return
            due = min((due for worker in team if (due := worker.next_due()) is not None), default=float("inf"))
            team[0].member.wait(max(0.0, min(due - time.time(), self._refresh_s(), _IDLE_S)))

    def _work_until_idle(self, team: list[Worker]) -> bool:
        """Says whether more work may come."""
        while team and not self._halt.is_set():
            # On Kafka, asking waits for open transactions. While live, that is left to the thread in `run`.
            progress = self._recent_progress() if self._is_finite() or self._progress.scan is None else self._progress
            if team[0].group == "ingest" and self._is_far_ahead(team, progress):
                self._halt.wait(_BACKPRESSURE_S)
                for worker in team:
                    worker.stepped_at = time.monotonic()  # it is not the one that is stuck
                continue
            worked = [worker.turn(self._mission, progress) for worker in team]
            # On Kafka, other ingest workers may go on for ever.
            if any(worked) and progress.groups["ingest"].updated_at < time.time() - 1:
                self._worked_at = time.monotonic()
            if team[0].group == "ingest" and self._should_stop_ingest(team[0]):
                self._let_go(team.pop(0))
                self._ingest_stopped = True
            elif self._is_out_of_patience():
                return False
            elif not any(worked):
                return not (self._is_finite() and all(progress.groups[worker.group].finished for worker in team))
        return False

    def _is_far_ahead(self, ingest_team: list[Worker], progress: Progress) -> bool:
        """Files can wait to be read, so they do not pile up on the bus for this process's slower stages."""
        return not self._is_live and any(
            progress.groups[worker.group].lag_bytes[partition] > _MOST_STEPS_WAITING * stage.max_bytes
            for team in self._teams
            for worker in team
            if worker not in ingest_team
            for partition, stage in worker.stages.items()
        )

    def _should_stop_ingest(self, ingest: Worker) -> bool:
        """Only once it has taken what its live sources have buffered, or has had a few seconds to."""
        if not self._is_live or not self._stopped_at or time.monotonic() < self._stopped_at + _LAST_READ_S:
            return False
        due = ingest.next_due()
        return due is None or due > time.time() or time.monotonic() > self._stopped_at + _BUFFER_PATIENCE_S

    def _is_out_of_patience(self) -> bool:
        """Asked between turns, so that a long step does not count as waiting."""
        return bool(self._stopped_at) and time.monotonic() > max(self._stopped_at, self._worked_at) + _SETTLE_PATIENCE_S

    def _is_finite(self) -> bool:
        return self._ingest_stopped or not self._is_live

    def _refresh_s(self) -> float:
        if not self._is_finite():
            return 1.0
        is_ending = self._ingest_stopped or self._progress.groups["ingest"].finished
        return max(self._bus.refresh_s, 0.0 if is_ending else 0.1)

    def _recent_progress(self) -> Progress:
        # One thread asks at a time, and the others go on with the last answer.
        if time.monotonic() > self._progress_at + self._refresh_s() and self._progress_lock.acquire(blocking=False):
            try:
                with contextlib.suppress(BusUnavailable):
                    self._progress = read_progress(self._bus, self._is_live, self._ingest_stopped)
                self._progress_at = time.monotonic()
            finally:
                self._progress_lock.release()
        return self._progress
