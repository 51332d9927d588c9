"""Steps that wait to share a transaction, and the one transaction that may go on behind the worker's next steps."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

import structlog

from boresight.pipeline.bus.interface import BusUnavailable, PartitionLost
from boresight.pipeline.bus.kafka.commits import Committer, Step
from boresight.pipeline.bus.kafka.producer import in_background

_GATHER_S, _GATHER_BYTES = 0.05, 4 << 20  # steps that take longer, or give more, do not wait for others
_MOST_BYTES = 24 << 20  # the worker stops when this much waits behind a transaction

log = structlog.get_logger()


class CommitQueue:
    """`drop` is called, on the worker's thread, for each partition whose step is not known to have been committed."""

    def __init__(self, committer: Committer, group: str, drop: Callable[[int], None]) -> None:
        self._committer, self._group, self._drop = committer, group, drop
        self.waiting: dict[int, Step] = {}
        self._waiting_since = 0.0
        self._begun: set[int] = set()
        self._outcome: Future[set[int]] | None = None

    def add(self, partition: int, step: Step) -> None:
        if not self.waiting:
            self._waiting_since = time.monotonic()
        self.waiting[partition] = step

    def begin_if_due(self) -> None:
        size = sum(step.size for step in self.waiting.values())
        if self._outcome and (self._outcome.done() or size > _MOST_BYTES):
            self._end()
        if not self._outcome and (size > _GATHER_BYTES or time.monotonic() > self._waiting_since + _GATHER_S):
            steps, self.waiting = self.waiting, {}
            self._begun, self._outcome = {*steps}, in_background(partial(self._committer.commit, steps))

    def await_begun(self, partition: int) -> None:
        """Raises if the partition is lost by a transaction under way."""
        if partition in self._begun:
            self._end(partition)

    def flush(self, wanted: int | None = None) -> None:
        """Commit all. Raises if the `wanted` partition is lost by it; others are just dropped."""
        self._end(wanted)
        if steps := self.waiting:
            self.waiting = {}
            self._settle({*steps}, partial(self._committer.commit, steps), wanted)

    def _end(self, wanted: int | None = None) -> None:
        begun, outcome, self._begun, self._outcome = self._begun, self._outcome, set(), None
        if outcome:
            self._settle(begun, outcome.result, wanted)

    def _settle(self, partitions: set[int], commit: Callable[[], set[int]], wanted: int | None) -> None:
        lost, cause = partitions, f"group {self._group} has shared out its partitions anew"
        try:
            lost = partitions - commit()
        except (BusUnavailable, PartitionLost) as error:
            cause = str(error)
        finally:
            for partition in lost:
                self._drop(partition)
        if others := sorted(lost - {wanted}):
            log.warning("restoring partitions", group=self._group, partitions=others, cause=cause)
        if wanted in lost:
            raise PartitionLost(cause)
