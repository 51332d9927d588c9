"""The steps that are written in LLVM's terms, against plain Python and numpy."""

import numpy as np
import pytest

from boresight.estimators.engine.kalman import back_up, undo
from boresight.estimators.engine.pointers import as_records
from boresight.estimators.engine.records import MAX_STATES, SETTINGS, STATE, WORK
from boresight.estimators.jit import scalar_kernel
from boresight.estimators.math.algebra import block, mat_minus, mat_plus, product, put_block


def _combine(a, b, into):
    left, right = block(a, 0, 0), block(b, 0, 0)
    put_block(into, 0, 0, product(left, right))
    put_block(into, 3, 0, mat_plus(left, right))
    put_block(into, 6, 0, mat_minus(left, right))


def test_arithmetic_by_rows_gives_pythons_bits():
    random, combine = np.random.default_rng(0), scalar_kernel(_combine)
    for a, b in random.normal(size=(100, 2, 3, 3)) * 10.0 ** random.integers(-9, 9, size=(100, 2, 3, 3)):
        compiled, plain = np.empty((2, 9, 3))
        combine(a, b, compiled)
        _combine(a, b, plain)
        assert compiled.tobytes() == plain.tobytes()


@scalar_kernel
def _spoil_and_undo(words, setup, scratch):
    state, settings, work = as_records(words, STATE)[0], as_records(setup, SETTINGS)[0], as_records(scratch, WORK)[0]
    back_up(state, settings, work)
    for i in range(len(words)):
        words[i] = np.nan
    undo(state, settings, work)


@pytest.mark.parametrize("size", [3, 6, MAX_STATES])
def test_undo_brings_back_the_estimate_and_touches_nothing_else(size):
    words, setup, scratch = (np.arange(1.0, 1 + dtype.itemsize // 8) for dtype in (STATE, SETTINGS, WORK))
    as_records(setup, SETTINGS)[0].size = size
    before, notes = as_records(words.copy(), STATE)[0], as_records(scratch.copy(), WORK)[0]
    _spoil_and_undo(words, setup, scratch)
    after = as_records(words, STATE)[0]
    assert np.array_equal(after.q, before.q)
    assert np.array_equal(after.x, before.x)
    assert np.array_equal(after.P[:size], before.P[:size])
    assert np.isnan(after.process_noise)
    assert as_records(scratch, WORK)[0].note_count == notes.note_count
