"""The backward recursion of Rauch, Tung and Striebel (1965), on error angles and additive states."""

from typing import NamedTuple

import numpy as np

from boresight.estimators.filter import History, Moments
from boresight.estimators.jit import lean_kernel, routine
from boresight.estimators.jit.records import Floats
from boresight.estimators.math.algebra import Array, Mat3, apply, put3, put_row3, row3, vec3
from boresight.estimators.math.quaternions import (
    attitude_matrix,
    from_rotation_vector,
    put4,
    quat,
    turn_between,
    turned,
)

# Added to the unit diagonal of a scaled covariance, so that a state which is known exactly does not make it singular.
_RIDGE = 1e-14


class Sequel(NamedTuple):
    """The row that follows a block, as the block's last row needs it. Each array has that one row."""

    reopened: Array
    transition: Floats
    prior: Moments
    smoothed: Moments


def _joined(rows: Array, last: Array) -> Array:
    return np.concatenate([rows, last])


def _gains(covariance: Floats, transition: Floats, predicted: Floats) -> Floats:
    """P F' inv(predicted), solved on a unit diagonal because the states' scales differ by many orders."""
    variances = np.diagonal(predicted, axis1=1, axis2=2)[:, :, None]
    scale = np.where(variances > 0, variances, np.inf) ** -0.5
    scaled = scale * predicted * scale.mT + _RIDGE * np.eye(predicted.shape[1])
    return np.ascontiguousarray((scale * np.linalg.solve(scaled, scale * (transition @ covariance))).mT)


@routine
def _turn_axes(covariance: Array, rotation: Mat3) -> None:
    """Hold the covariance still in the reference frame while the attitude moves, as the filters do."""
    for i in range(len(covariance)):
        put_row3(covariance, i, 0, apply(rotation, row3(covariance, i, 0)))
    for j in range(len(covariance)):
        column = covariance[0, j], covariance[1, j], covariance[2, j]
        covariance[0, j], covariance[1, j], covariance[2, j] = apply(rotation, column)


@routine
def _add_sandwich(covariance: Array, gain: Array, change: Array, row: Array) -> bool:
    """Add G C G', and say whether the variances are still sound."""
    size, sound = len(gain), True
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += gain[i, k] * change[k, j]
            row[j] = total
        for j in range(i + 1):
            total = covariance[i, j]
            for k in range(size):
                total += row[k] * gain[j, k]
            covariance[i, j] = covariance[j, i] = total
        sound &= covariance[i, i] >= 0.0
    return sound


@routine
def _copy(source: Array, into: Array) -> None:
    for i in range(len(source)):
        for j in range(len(source)):
            into[i, j] = source[i, j]


@routine
def _correct(q: Array, x: Array, covariance: Array, gain: Array, surprise: Array, correction: Array) -> None:
    """Move one row by its gain times what smoothing did to the next."""
    for i in range(len(gain)):
        correction[i] = 0.0
        for j in range(len(gain)):
            correction[i] += gain[i, j] * surprise[j]
    for i in range(3, len(gain)):
        x[i] += correction[i]
    put4(q, turned(quat(q), vec3(correction, 0)))
    _turn_axes(covariance, attitude_matrix(from_rotation_vector(vec3(correction, 0))))


@lean_kernel
def _recur(linked: Array, gains: Floats, prior: Moments, moments: Moments, scratch: Floats) -> None:
    """Turn the filter's `moments` into smoothed ones. Row k of `prior` is the prediction of row k + 1."""
    size = gains.shape[1]
    change, before, surprise, row = scratch[:size], scratch[size : 2 * size], scratch[-2], scratch[-1]
    for k in range(len(linked) - 1, -1, -1):
        if not linked[k]:
            continue
        gain, covariance = gains[k], moments.covariance[k]
        for i in range(size):
            surprise[i] = moments.x[k + 1, i] - prior.x[k, i]
        _copy(moments.covariance[k + 1], change)
        _copy(covariance, before)
        x, y, z = turn = turn_between(quat(prior.q[k]), quat(moments.q[k + 1]))
        put3(surprise, 0, turn)
        _turn_axes(change, attitude_matrix(from_rotation_vector((-x, -y, -z))))
        for i in range(size):
            for j in range(size):
                change[i, j] -= prior.covariance[k, i, j]
        if _add_sandwich(covariance, gain, change, row):
            _correct(moments.q[k], moments.x[k], covariance, gain, surprise, row)
        else:
            # Rounding has won, as it can after a start with a very fine sensor. The filter's own row is still honest.
            _copy(before, covariance)


def _first(moments: Moments) -> Moments:
    return Moments(*(part[:1].copy() for part in moments))


def smooth_block(history: History, sequel: Sequel | None) -> tuple[Moments, Sequel]:
    """Smooth a history in angles, given what follows it, if anything does.

    Also return the sequel of the block before.
    """
    if sequel is None:
        sequel = Sequel(np.array([True]), history.transition[:1], _first(history.prior), _first(history.posterior))
    linked = ~_joined(history.reopened[1:], sequel.reopened)
    transition = _joined(history.transition[1:], sequel.transition)
    prior = Moments(*(_joined(rows[1:], last) for rows, last in zip(history.prior, sequel.prior, strict=True)))
    moments = Moments(*map(_joined, history.posterior, sequel.smoothed))
    size = transition.shape[1]
    transition[~linked], prior.covariance[~linked] = 0.0, np.eye(size)
    gains = _gains(moments.covariance[:-1], transition, prior.covariance)
    _recur(linked, gains, prior, moments, np.empty((2 * size + 2, size)))
    handed_on = Sequel(history.reopened[:1], history.transition[:1].copy(), _first(history.prior), _first(moments))
    return Moments(*(part[:-1] for part in moments)), handed_on
