"""The standard `measure` and `update` for six states: three error angles, which are observed, and three others.

In 3x3 blocks they need no loops, and are much faster.
"""

from boresight.estimators.engine.kalman import weigh_spread, with_margin
from boresight.estimators.engine.measurements import linearise_quaternion, linearise_vector
from boresight.estimators.engine.records import QUATERNION, Record
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    Mat3,
    apply,
    block,
    mat_minus,
    mat_plus,
    plus,
    product,
    put3,
    put_block,
    sandwich,
    symmetric,
    transpose,
    vec3,
)
from boresight.estimators.math.quaternions import (
    attitude_matrix,
    from_rotation_vector,
    multiply,
    put4,
    quat,
    renormalized,
)


@routine
def put_covariance(state: Record, angles: Mat3, mixed: Mat3, others: Mat3) -> None:
    """Set P from its lower triangle."""
    put_block(state.P, 0, 0, symmetric(angles))
    put_block(state.P, 3, 0, mixed)
    put_block(state.P, 0, 3, transpose(mixed))
    put_block(state.P, 3, 3, symmetric(others))


@routine
def measure(state: Record, settings: Record, work: Record, reading: Record) -> None:
    if reading.kind == QUATERNION:
        residual, noise, dof = linearise_quaternion(state, settings, work, reading)
    else:
        residual, noise, dof = linearise_vector(state, settings, work, reading)
    h = block(work.H, 0, 0)
    ph = product(block(state.P, 0, 0), h)
    put_block(work.PH, 0, 0, ph)
    weigh_spread(work, residual, mat_plus(noise, product(transpose(h), ph)), noise, dof)


@routine
def _gain(ph: Mat3, whiten: Mat3) -> Mat3:
    return product(product(ph, transpose(whiten)), whiten)


@routine
def _less(start: Mat3, left: Mat3, right: Mat3) -> Mat3:
    """start - left right'."""
    return mat_minus(start, product(left, transpose(right)))


@routine
def update(state: Record, settings: Record, work: Record, reading: Record) -> None:
    """Joseph's form as in `kalman.fuse`, then the turn as in `move_attitude`. 1 marks the angles, and 2 the others."""
    h, noise, whiten = block(work.H, 0, 0), block(work.R, 0, 0), block(work.inverse_cholesky, 0, 0)
    ph1, ph2 = block(work.PH, 0, 0), product(block(state.P, 3, 0), h)
    k1, k2 = _gain(ph1, whiten), _gain(ph2, whiten)
    turn = from_rotation_vector(apply(k1, vec3(work.residual, 0)))
    put4(state.q, renormalized(multiply(quat(state.q), turn)))
    put3(state.x, 3, plus(vec3(state.x, 3), apply(k2, vec3(work.residual, 0))))

    p11, p21 = _less(block(state.P, 0, 0), k1, ph1), _less(block(state.P, 3, 0), k2, ph1)
    p22 = _less(block(state.P, 3, 3), k2, ph2)
    left1, left2 = _less(product(p11, h), k1, noise), _less(product(p21, h), k2, noise)
    p11, p21, p22 = _less(p11, left1, k1), _less(p21, left2, k1), _less(p22, left2, k2)

    rotation = attitude_matrix(turn)
    angles = sandwich(rotation, symmetric(with_margin(p11)))
    put_covariance(state, angles, product(p21, transpose(rotation)), with_margin(p22))
