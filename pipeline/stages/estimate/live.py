"""The live estimates of one partition's spacecraft: their arrays, and the steps that compiled code leaves to Python."""

import struct
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from boresight.estimators import FAILURES, TIME, VALUES, Filter, Projector, Samples, scratch_size
from boresight.pipeline.core.partitions import Indices
from boresight.pipeline.runtime.checkpoints import NEVER, State
from boresight.pipeline.stages.estimate import serve
from boresight.pipeline.stages.estimate.cursors import BASE, FRESH, HEAD, MARKS, STATES, STORED, LiveArrays
from boresight.pipeline.stages.estimate.delay_compensator import DelayCompensator
from boresight.pipeline.stages.estimate.plan import UNPUBLISHED, rebase
from boresight.pipeline.stages.estimate.serve import Published, Scratch
from boresight.pipeline.stages.estimate.settled import Settled
from boresight.schemas.mission import Mission
from boresight.schemas.records import check_version
from boresight.schemas.time import SECOND

VERSION = 2  # 1 has the same form
_HEADER = struct.Struct("<q8sqqq")  # version, the filter's signature, and the sizes of marks, state and a sample
_LEAST_ROOM = 64


class Live:
    """A spacecraft's estimate starts from its settled filter when its first arrival comes."""

    def __init__(self, mission: Mission, fleet: Sequence[Settled], width: int) -> None:
        self._timelines, self._settled = [each.timeline for each in fleet], [each.checkpointed for each in fleet]
        self._carried, self._projects = [each.carried for each in fleet], mission.late == "project"
        marks = self._marks = np.zeros(len(fleet), MARKS)
        marks["max_delay"] = round(mission.max_delay * SECOND)
        marks["reach"] = np.maximum(marks["max_delay"], SECOND)
        marks["state_size"] = [len(each.state) for each in self._settled]
        marks["state_at"] = len(STATES) * _starts(marks["state_size"])
        states = np.zeros(len(STATES) * marks["state_size"].sum())
        work = np.empty(max((scratch_size(each.filters[0].room) for each in self._timelines), default=0))
        self._fleet = LiveArrays(marks, np.empty((0, VALUES + width), np.int64), states, np.empty(0), work)
        self._scratch = Scratch.with_room(0)
        self._setup_at: dict[Filter, int] = {}
        self._compensators: dict[int, DelayCompensator] = {}
        self._started, self._unsaved = np.zeros((2, len(fleet)), bool)

    def arrive(self, spacecraft: Indices, samples: Samples, received: NDArray[np.int64]) -> list[np.ndarray]:
        """The spacecraft, revision, time, estimate and health of each new row. Arrivals are grouped by spacecraft."""
        self._unsaved[spacecraft] = True
        for index in np.flatnonzero(self._unsaved & ~self._started).tolist():
            self._start(index)
        self._make_room(np.bincount(spacecraft, minlength=len(self._marks)))
        published = self._serve(spacecraft, samples, received)
        return [published[0], self._marks["revision"][published[0]].astype(np.int32), *published[1:]]

    def follow(self, index: int, revision: int) -> None:
        """Call whenever a spacecraft's settled filter has moved."""
        if self._started[index]:
            self._unsaved[index] = True
            rebase(self._fleet, index, self._settled[index].state, self._settled[index].end_ns, revision)

    def restart(self, index: int) -> None:
        """Forget the arrivals, and go on from the settled filter, though that is further back."""
        if self._started[index]:
            self._start(index)

    def changes(self) -> Iterator[tuple[int, bytes]]:
        """The stored form of each estimate that has changed since the last call."""
        changed, windows = np.flatnonzero(self._unsaved), self._fleet.windows
        marks = self._marks[changed]  # live estimates wait for this, and a record's fields are slow to read one by one
        stored, last_q = np.column_stack([marks[name] for name in STORED]), np.ascontiguousarray(marks["last_q"])
        sizes = marks["state_size"]
        places = np.column_stack((changed, marks["state_at"] + BASE * sizes, sizes, marks["window_at"], marks["count"]))
        for row, (index, base_at, size, window_at, count) in enumerate(places.tolist()):
            header = _HEADER.pack(VERSION, self._timelines[index].signature, len(STORED), size + 4, windows.shape[1])
            parts = stored[row], self._fleet.states[base_at:][:size], last_q[row], windows[window_at:][:count]
            yield index, b"".join((header, *(part.data for part in parts)))
        self._unsaved[:] = False

    def restore(self, stored: dict[int, bytes]) -> None:
        """One that cannot be carried over is dropped: the next arrival starts from the settled filter."""
        windows, sizes = {}, np.zeros(len(self._marks), np.int64)
        for index, data in stored.items():
            version, signature, mark_count, state_size, columns = _HEADER.unpack_from(data)
            check_version(version, VERSION, "A live estimate on the bus")
            numbers = np.frombuffer(data, np.int64, offset=_HEADER.size)
            values, state, last_q, samples = np.split(numbers, np.cumsum([mark_count, state_size - 4, 4]))
            base = self._as_of_today(index, signature, state.view(np.float64))
            if base is not None and columns == self._fleet.windows.shape[1]:
                self._resume(index, values, base, last_q.view(np.float64))
                windows[index], sizes[index] = samples.reshape(-1, columns), len(samples) // columns
        self._make_room(sizes)
        self._marks["count"] = sizes
        for index, window in windows.items():
            self._window(index)[:] = window

    def _as_of_today(self, index: int, signature: bytes, state: State) -> State | None:
        """None if the settings have changed, since the window's samples may then be of other sensors."""
        if signature == self._timelines[index].signature:
            return state
        try:
            state, changed = self._carried[index](signature, state)
        except ValueError:
            return None
        return None if changed else state

    def _resume(self, index: int, values: NDArray[np.int64], state: State, last_q: State) -> None:
        """Only the base was stored, so the head starts again from there, with an empty window for now."""
        self._start(index)
        marks = self._marks[index]
        for name, value in zip(STORED, values, strict=True):
            marks[name] = value
        marks["count"], marks["head"], marks["anchor"], marks["stale_from"] = 0, marks["base"], NEVER - 1, FRESH
        self._state(index, BASE)[:] = self._state(index, HEAD)[:] = state
        marks["last_q"] = last_q

    def _start(self, index: int) -> None:
        marks, timeline, settled = self._marks[index], self._timelines[index], self._settled[index]
        filter = timeline.filters[0]
        for name in (*STORED, "carrying", "last_q"):
            marks[name] = 0
        marks["base"] = marks["anchor"] = marks["head"] = marks["newest"] = settled.end_ns
        marks["leap"] = marks["nominal_at"] = NEVER
        marks["stale_from"] = marks["steady_since"] = FRESH
        marks["loop"] = 0 if timeline.needs_python else filter.loop_address
        for which in STATES:
            self._state(index, which)[:] = settled.state
        if filter not in self._setup_at:
            self._setup_at[filter] = len(self._fleet.setups)
            self._fleet = self._fleet._replace(setups=np.concatenate((self._fleet.setups, filter.linked_setup)))
        marks["setup_at"], marks["setup_size"] = self._setup_at[filter], len(filter.linked_setup)
        if self._projects and len(timeline.filters) == 1 and (projector := Projector.for_sensors(filter.sensors)):
            self._compensators[index], marks["projects"] = DelayCompensator(projector, marks), True
        self._started[index] = True

    def _serve(self, spacecraft: Indices, samples: Samples, received: NDArray[np.int64]) -> list[np.ndarray]:
        """The columns of `Published`."""
        published, at, rows = Published.with_room(len(samples) + len(self._scratch.health)), 0, 0
        arguments = self._fleet, self._scratch, spacecraft, samples, received
        while at < len(samples):
            at, rows, reason, count = serve.serve(*arguments, at, published, rows)
            index = int(spacecraft[at - 1])
            try:
                if reason == serve.FULL:
                    published = published.doubled()
                elif reason == serve.TO_RUN:
                    rows = self._run(index, count, published, rows)
                elif reason == serve.TO_PROJECT:
                    alone = at < 2 or spacecraft[at - 2] != index or samples[at - 2, TIME] != samples[at - 1, TIME]
                    head = self._timelines[index].current(self._state(index, HEAD))
                    self._compensators[index].take(
                        samples[at - 1 : at], count == 1 and alone, self._window(index), *head
                    )
            except FAILURES:  # the settled filter meets the same samples, and reports it
                self._start(index)
                at += int(np.count_nonzero(spacecraft[at:] == index))
        return [column[:rows] for column in published]

    def _run(self, index: int, count: int, published: Published, rows: int) -> int:
        marks, timeline, window = self._marks[index], self._timelines[index], self._window(index)
        for source, target, start, stop, first in self._scratch.runs[:count].tolist():
            state, samples = self._state(index, target), window[start:stop]
            if source != target:
                state[:] = self._state(index, source)
            if marks["carrying"] and target == HEAD and len(samples):
                samples = self._compensators[index].add_to(samples, window, *timeline.current(state))
            output = timeline.run(state, samples)
            if first != UNPUBLISHED:
                rows = serve.publish_from_python(marks, index, first, *output[:3], published, rows)
        return rows

    def _make_room(self, more: NDArray[np.int64]) -> None:
        """Lay all windows out anew if one is too small, or if most of their room is idle."""
        marks, before = self._marks, self._fleet.windows
        needed = marks["count"] + more
        if (needed > marks["window_room"]).any() or len(before) > 4 * (needed + _LEAST_ROOM).sum():
            kept = {index: self._window(index) for index in np.flatnonzero(marks["count"]).tolist()}
            marks["window_room"] = needed * 3 // 2 + _LEAST_ROOM
            marks["window_at"] = _starts(marks["window_room"])
            self._fleet = self._fleet._replace(
                windows=np.empty((marks["window_room"].sum(), before.shape[1]), np.int64)
            )
            self._scratch = Scratch.with_room(marks["window_room"].max())
            for index, window in kept.items():
                self._window(index)[:] = window

    def _window(self, index: int) -> Samples:
        marks = self._marks[index]
        return self._fleet.windows[marks["window_at"] :][: marks["count"]]

    def _state(self, index: int, which: int) -> State:
        marks = self._marks[index]
        return self._fleet.states[marks["state_at"] + which * marks["state_size"] :][: marks["state_size"]]


def _starts(sizes: NDArray[np.int64]) -> NDArray[np.int64]:
    return sizes.cumsum() - sizes
