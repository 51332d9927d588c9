"""A filter's history with its attitude errors as angles about body axes, whatever form its covariance has."""

import numpy as np

from boresight.estimators.engine.attitude import from_angles, to_angles
from boresight.estimators.engine.records import BODY, FULL
from boresight.estimators.filter import History, Moments
from boresight.estimators.jit import lean_kernel
from boresight.estimators.jit.records import Floats
from boresight.estimators.math.algebra import put_row3, row3


def surplus_states(form: int) -> int:
    """How many more states than three the attitude has."""
    return int(form == FULL)


@lean_kernel
def _fill_maps(form: int, rows: int, q: Floats, into_angles: Floats, out_of_angles: Floats) -> None:
    for k in range(len(q)):
        x, y, z = row3(q, k, 0)
        for i in range(rows):
            put_row3(into_angles[k], i, 0, to_angles(form, (x, y, z, q[k, 3]), i))
            put_row3(out_of_angles[k], i, 0, from_angles(form, (x, y, z, q[k, 3]), i))


def _maps(form: int, q: Floats, size: int) -> tuple[Floats, Floats]:
    """The derivatives of the angles and additive states by the filter's states, and the reverse."""
    rows = 3 + surplus_states(form)
    into_angles, out_of_angles = both = np.zeros((2, len(q), size, size - surplus_states(form)))
    both[:, :, rows:, 3:] = np.eye(size - rows)
    _fill_maps(form, rows, np.ascontiguousarray(q), into_angles, out_of_angles)
    return into_angles.mT, out_of_angles


def in_angles(form: int, history: History, q_before: Floats) -> History:
    """`q_before` is the filter's attitude before the history's first row."""
    if form == BODY:
        return history
    size = history.prior.x.shape[1]
    into_prior, _ = _maps(form, history.prior.q, size)
    into_posterior, back = _maps(form, np.vstack([q_before, history.posterior.q]), size)

    def converted(moments: Moments, into: Floats) -> Moments:
        return Moments(moments.q, moments.x[:, surplus_states(form) :], into @ moments.covariance @ into.mT)

    return History(
        history.reopened,
        into_prior @ history.transition @ back[:-1],
        converted(history.prior, into_prior),
        converted(history.posterior, into_posterior[1:]),
    )
