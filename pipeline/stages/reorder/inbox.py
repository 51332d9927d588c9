"""Where arrivals gather before their buffers take them, since a buffer costs Python time however few it takes.

A large live fleet is cut into cohorts, which take turns, one on each beat. So each spacecraft is seen to less often,
and no step holds up the live estimates for long.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np

from boresight.estimators import Samples
from boresight.pipeline.core.partitions import Indices, PartitionIndex, runs

Arrived = tuple[Indices, Samples]

_GATHER_ROWS = 20_000  # so many do not wait for their beat
_CROWD = 100  # spacecraft in a partition
_COHORT_SIZE, _COHORT_BEAT_S = 25, 0.5
_SHORTEST_ROUND_S, _LONGEST_ROUND_S = 2.0, 10.0


class Schedule(NamedTuple):
    beat_s: float
    cohorts: int

    @classmethod
    def all_at_once(cls, spacecraft_count: int) -> Self:
        return cls(_SHORTEST_ROUND_S if spacecraft_count > _CROWD else 1.0, 1)

    @classmethod
    def for_live(cls, spacecraft_count: int, max_delay_s: float) -> Self:
        """A round delays settled rows and alerts, so it is kept short beside `max_delay`."""
        if spacecraft_count <= _CROWD:
            return cls.all_at_once(spacecraft_count)
        round_s = min(spacecraft_count / _COHORT_SIZE * _COHORT_BEAT_S, max_delay_s / 3, _LONGEST_ROUND_S)
        return cls(_COHORT_BEAT_S, int(max(round_s, _SHORTEST_ROUND_S) / _COHORT_BEAT_S))


class Inbox:
    def __init__(self, partition_index: PartitionIndex, schedule: Schedule, sorted_at: float) -> None:
        self.schedule, self.sorted_at = schedule, sorted_at
        count = len(partition_index.spacecraft)
        self._cohort_of = np.arange(count) * schedule.cohorts // max(count, 1)
        # Each partition has its own phase, so that live samples never wait behind all of them at once.
        self._phase = partition_index.partition / partition_index.partition_count
        self._fresh: list[Arrived] = []  # not yet dealt to their cohorts
        self._fresh_rows = 0
        self._dealt: dict[int, list[Arrived]] = {}

    def add(self, spacecraft: Indices, samples: Samples) -> None:
        if len(samples):
            self._fresh.append((spacecraft, samples))
            self._fresh_rows += len(samples)

    def put_back(self, spacecraft: Indices, samples: Samples, dealt_rows: int) -> None:
        """From what `contents` gave."""
        self.add(spacecraft[:dealt_rows], samples[:dealt_rows])
        self._deal()
        self.add(spacecraft[dealt_rows:], samples[dealt_rows:])

    def contents(self) -> tuple[Arrived | None, int]:
        """All that waits, and how many rows at its start have been dealt."""
        dealt = [part for parts in self._dealt.values() for part in parts]
        return _joined(dealt + self._fresh) if dealt or self._fresh else None, _row_count(dealt)

    def due(self, drained: bool) -> float | None:
        if not self._fresh and not self._dealt:
            return None
        if drained or self._fresh_rows >= _GATHER_ROWS:
            return 0.0
        return (self._beat(self.sorted_at) + 1 + self._phase) * self.schedule.beat_s

    def take(self, now: float, drained: bool, wanted: Iterable[int]) -> Iterator[tuple[int, Samples]]:
        """Each spacecraft's arrivals, for the cohorts that are full, whose beat has come, or with a `wanted` one."""
        if not self._fresh and not self._dealt:
            return
        self._deal()
        count, beats = self.schedule.cohorts, range(self._beat(self.sorted_at), self._beat(now))
        taken = {beat % count for beat in beats[:count]} | {int(self._cohort_of[index]) for index in wanted}
        self.sorted_at = now
        for cohort in sorted(self._dealt):
            if drained or cohort in taken or _row_count(self._dealt[cohort]) >= _GATHER_ROWS:
                spacecraft, samples = _by_spacecraft(self._dealt.pop(cohort))
                yield from ((index, samples[rows]) for index, rows in runs(spacecraft))

    def _beat(self, time: float) -> int:
        return math.floor(time / self.schedule.beat_s - self._phase + 1e-3)

    def _deal(self) -> None:
        if self._fresh:
            spacecraft, samples = _by_spacecraft(self._fresh)
            for cohort, rows in runs(self._cohort_of[spacecraft]):
                self._dealt.setdefault(cohort, []).append((spacecraft[rows], samples[rows]))
            self._fresh, self._fresh_rows = [], 0


def _row_count(parts: list[Arrived]) -> int:
    return sum(len(samples) for _, samples in parts)


def _joined(parts: list[Arrived]) -> Arrived:
    spacecraft, samples = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return spacecraft, samples


def _by_spacecraft(parts: list[Arrived]) -> Arrived:
    spacecraft, samples = _joined(parts)
    if (spacecraft[1:] < spacecraft[:-1]).any():
        order = spacecraft.argsort(kind="stable")
        return spacecraft[order], samples.take(order, axis=0)
    return spacecraft, samples
