"""The live estimate: a throw-away copy of the settled filter, run over what is still pending.

Three states share one window of samples. The base is the settled filter. The head has seen everything up to the
newest time. The anchor stands at the last late sample, since the next is usually later, and can replay from there.
"""

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import Filter
from boresight.estimators.output import Output
from boresight.estimators.projection import Projector
from boresight.estimators.samples import TIME, Samples
from boresight.pipeline.checkpoints import NEVER, State
from boresight.pipeline.estimate import window
from boresight.pipeline.estimate.window import BASE, COUNT, FRESH, HEAD, NEWEST, STALE_FROM
from boresight.pipeline.product_records import Rows
from boresight.pipeline.reorder.ordering import distinct
from boresight.schemas.time import SECOND

# Projection feeds the bias estimate back into its own measurement, so the filter must first have settled on it:
# it replays until it has been nominal for this many times the delay.
_STEADY_DELAYS = 10


class Live:
    def __init__(
        self,
        index: int,
        filter: Filter,
        settled: State,
        settled_ns: int,
        max_delay_ns: int,
        project: bool,
        columns: int,
    ) -> None:
        self._index, self._filter = index, filter
        self._max_delay, self._reach = max_delay_ns, max(max_delay_ns, SECOND)
        self._projector = Projector.for_sensors(filter.sensors) if project else None
        self._window: Samples = np.empty((64, columns), np.int64)
        self._marks = window.new_marks(settled_ns)
        self._base, self._head, self._anchor = settled.copy(), settled.copy(), settled.copy()
        self._anchor_ns = settled_ns
        self._last_q = np.zeros(4)
        self._carried: list[Samples] = []
        self._steady_since = FRESH
        self.revision = 0

    def arrive(self, arrivals: Samples, received: NDArray[np.int64], published: Rows) -> None:
        marks, at = self._marks, 0
        if marks.item(COUNT) + len(arrivals) > len(self._window):
            self._resize(len(arrivals))
        while at < len(arrivals):
            at, request, detail = window.admit(
                self._window, marks, arrivals, received, at, self._reach, self._projector is not None
            )
            if request == window.ADVANCE:
                self._publish(self._advance(), detail, published)
            elif request == window.TRY_LEAP:
                self._advance()
                self._publish(self._run(self._head.copy(), int(marks[HEAD]), detail), detail, published)
            elif request == window.LATE:
                self._take_late(
                    arrivals[at - 1 : at],
                    alone=detail == 1 and (at < 2 or arrivals[at - 2, TIME] != arrivals[at - 1, TIME]),
                )

    def follow(self, settled: State, settled_ns: int, revision: int) -> None:
        """Take the settled filter as the base, unless a re-run has it further back for now."""
        marks = self._marks
        if settled_ns < marks[BASE]:
            return
        self._base[:] = settled
        window.drop_until(self._window, marks, settled_ns)
        if revision != self.revision or settled_ns >= marks[HEAD] or settled_ns >= marks[STALE_FROM]:
            marks[NEWEST], self.revision = max(marks[NEWEST], settled_ns), revision
            self._start_from_base()
        if len(self._window) > 4 * marks[COUNT] + 256:
            self._resize(0)

    def to_arrays(self) -> tuple[NDArray[np.int64], State, Samples]:
        return (
            np.append(self._marks, self.revision),
            np.append(self._base, self._last_q),
            self._window[: self._marks[COUNT]],
        )

    def restore(self, marks: NDArray[np.int64], state: State, samples: Samples) -> None:
        self._marks, self.revision = marks[:-1].copy(), int(marks[-1])
        self._base, self._last_q, self._window = state[:-4].copy(), state[-4:].copy(), samples
        self._start_from_base()

    def _advance(self) -> Output:
        """Bring the head up to the newest time."""
        if (stale_from := self._marks.item(STALE_FROM)) != FRESH:
            self._replay(stale_from)
        start, stop = window.move_head(self._window, self._marks)
        samples = self._window[start:stop]
        if self._carried and len(samples):
            samples = self._with_projected(samples)
        return self._filter.run(self._head, samples)

    def _replay(self, stale_from: int) -> None:
        """Take the head back to just after the sample that it lacks."""
        marks = self._marks
        if not marks[BASE] <= self._anchor_ns < stale_from:
            # Within one long batch the settled filter lags far behind, so the base moves on by itself.
            base_ns = min(stale_from, int(marks[HEAD]) - self._max_delay) - 1
            if base_ns > marks[BASE] + self._reach:
                self._run(self._base, int(marks[BASE]), base_ns)
                window.drop_until(self._window, marks, base_ns)
            self._anchor[:], self._anchor_ns = self._base, int(marks[BASE])
        self._run(self._anchor, self._anchor_ns, stale_from)
        self._head[:] = self._anchor
        self._anchor_ns = marks[HEAD] = stale_from
        marks[STALE_FROM] = FRESH
        self._forget_projections()

    def _start_from_base(self) -> None:
        self._head[:], self._anchor_ns = self._base, NEVER - 1
        self._marks[HEAD], self._marks[STALE_FROM] = self._marks[BASE], FRESH
        self._forget_projections()

    def _forget_projections(self) -> None:
        if self._projector:
            self._carried.clear()
            self._projector.forget()

    def _take_late(self, sample: Samples, alone: bool) -> None:
        assert self._projector
        marks, time = self._marks, int(sample[0, TIME])
        steady = marks[HEAD] - self._steady_since >= _STEADY_DELAYS * (marks[HEAD] - time)
        if alone and steady and self._projector.can_carry(sample, self._window[: marks[COUNT]]):
            self._carried.append(sample)
            if time <= self._anchor_ns:
                self._anchor_ns = NEVER - 1
        else:
            marks[STALE_FROM] = min(marks[STALE_FROM], time)

    def _with_projected(self, samples: Samples) -> Samples:
        assert self._projector
        late, self._carried = np.concatenate(self._carried), []
        known = self._window[: self._marks[COUNT]]
        return distinct(
            samples, self._projector.carry(late, int(samples[0, TIME]), known, self._filter.bias(self._head))
        )

    def _run(self, state: State, after: int, until: int) -> Output:
        start, stop = window.between(self._window, self._marks, after, until)
        return self._filter.run(state, self._window[start:stop])

    def _publish(self, output: Output, first_ns: int, published: Rows) -> None:
        tai_ns, estimates, health = output[:3]
        if start := window.ready_rows(tai_ns, estimates, health, first_ns, self._marks, self._last_q):
            tai_ns, estimates, health = tai_ns[start:].copy(), estimates[start:].copy(), health[start:].copy()
        published.add(self._index, self.revision, tai_ns, estimates, health)
        if self._projector and len(health):
            self._steady_since = min(self._steady_since, first_ns) if health[-1] == window.NOMINAL else FRESH

    def _resize(self, room: int) -> None:
        count = int(self._marks[COUNT])
        resized = np.empty(((count + room) * 3 // 2 + 64, self._window.shape[1]), np.int64)
        resized[:count] = self._window[:count]
        self._window = resized
