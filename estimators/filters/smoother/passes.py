"""Smoothing any length of data in bounded memory.

A forward pass keeps each block of samples with the filter's state before it. A backward pass runs the same filter over
each block again, so with the same verdicts of the gate, and smooths it. A last pass reads the results out in order.
"""

import io
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from boresight.estimators.filter import Filter
from boresight.estimators.filters.smoother.angles import in_angles
from boresight.estimators.filters.smoother.backward import Sequel, smooth_block
from boresight.estimators.filters.smoother.rows import smoothed_rows, with_hindsight
from boresight.estimators.jit.records import Floats
from boresight.estimators.samples import TIME, Samples
from boresight.estimators.timeline import Timeline

_ALWAYS = 2**63 - 1


class Smoothed(NamedTuple):
    """As the fields of the same names in `Output`."""

    tai_ns: NDArray[np.int64]
    estimates: Floats
    health: NDArray[np.int8]


class _Stack:
    """Groups of arrays in a file, last in and first out."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._groups: list[tuple[int, int]] = []

    def push(self, *arrays: np.ndarray) -> None:
        self._groups.append((self._file.seek(0, io.SEEK_END), len(arrays)))
        for array in arrays:
            np.save(self._file, array, allow_pickle=False)

    def drain(self) -> Iterator[list[np.ndarray]]:
        while self._groups:
            offset, count = self._groups.pop()
            self._file.seek(offset)
            yield [np.load(self._file, allow_pickle=False) for _ in range(count)]


def check_smoothable(chosen: Filter | Timeline) -> None:
    if not (chosen.filters[0] if isinstance(chosen, Timeline) else chosen).model.smoothable:
        raise ValueError(
            f'estimator "{chosen.name}" cannot be smoothed: as set up, it is not a Kalman filter of the attitude. '
            'Use "mekf" with a gyro, "augmented" or "markov" without one, or "gps_ekf" for GPS'
        )


def _blocks(batches: Iterable[Samples], size: int) -> Iterator[Samples]:
    """Cut batches into whole epochs of about `size` samples."""
    for batch in batches:
        times, first = np.ascontiguousarray(batch[:, TIME]), 0
        while first < len(batch):
            last = int(times.searchsorted(times[min(first + size, len(batch)) - 1], side="right"))
            yield batch[first:last]
            first = last


def _backwards(timeline: Timeline, blocks: _Stack) -> Iterator[Smoothed]:
    sequel: Sequel | None = None
    later, leads_to_divergence = None, False
    for whole_state, samples in blocks.drain():
        chosen, state = timeline.current(whole_state)
        sequel, later = sequel if chosen is later else None, chosen  # nothing crosses a dated change
        q_before = chosen.moments(state).q.copy()
        output, history = chosen.record(state, samples)
        if len(output.tai_ns):
            # Before the first fix there is no attitude, and no use for one.
            history = in_angles(chosen.model.form, history, q_before if q_before.any() else history.posterior.q[0])
            moments, sequel = smooth_block(history, sequel)
            health, leads_to_divergence = with_hindsight(output, leads_to_divergence)
            yield Smoothed(
                output.tai_ns, smoothed_rows(chosen.model, output.estimates, history.posterior, moments), health
            )


def _with_steady_sign(blocks: Iterable[Smoothed]) -> Iterator[Smoothed]:
    """A large correction can turn a quaternion past the opposite of its neighbour."""
    last = None
    for block in blocks:
        q = block.estimates[:, :4]
        before = np.vstack([q[0] if last is None else last, q[:-1]])
        q *= np.cumprod(np.copysign(1.0, np.sum(q * before, axis=1)))[:, None]
        last = q[-1].copy()
        yield block


def smooth(
    chosen: Filter | Timeline,
    batches: Iterable[Samples],
    *,
    start_ns: int | None = None,
    end_ns: int | None = None,
    spill: IO[bytes] | None = None,
    block_size: int = 1024,
) -> Iterator[Smoothed]:
    """Smooth all of `batches`, each as `Filter.run` takes it, and yield the rows from `start_ns` to `end_ns` in order.

    The passes keep their data in `spill`, an empty binary file; without one, in memory.
    """
    check_smoothable(chosen)
    start, end = -_ALWAYS if start_ns is None else start_ns, _ALWAYS if end_ns is None else end_ns
    file = io.BytesIO() if spill is None else spill
    timeline = chosen if isinstance(chosen, Timeline) else Timeline([(0, chosen)])
    blocks, results, state = _Stack(file), _Stack(file), timeline.start()
    for samples in _blocks((stretch for batch in batches for stretch in timeline.stretches(batch)), block_size):
        timeline.move_to(state, int(samples[0, TIME]))
        if samples[-1, TIME] >= start:
            blocks.push(state, samples)
        timeline.run(state, samples)
    for block in _backwards(timeline, blocks):
        wanted = (block.tai_ns >= start) & (block.tai_ns <= end)
        if wanted.any():
            results.push(*(part[wanted] for part in block))
    yield from _with_steady_sign(Smoothed(*parts) for parts in results.drain())
