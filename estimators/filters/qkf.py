"""The quaternion Kalman filter (Choukroun, Bar-Itzhack and Oshman 2006).

A vector confines the quaternion to a plane, the null space of H (eq. 17). That is linear, so the filter converges from
any initial error. H (eq. 62c) has rank 2, so it is used here as two orthogonal rows. They are doubled, to give
residuals in radians, and so each has the noise rho rather than rho / 4.
"""

import math
from collections.abc import Sequence

from boresight.estimators.engine import kalman, measurements
from boresight.estimators.engine.attitude import attitude_covariance
from boresight.estimators.engine.definition import (
    GYRO_AND_ATTITUDE,
    GYRO_OPTIONS,
    Estimator,
    Inertia,
    Model,
    Option,
    Options,
)
from boresight.estimators.engine.records import FULL, Epoch, Settings, State, Work
from boresight.estimators.filters.additive import add_correction, blocks_for, measure_plane, measure_quaternion, project
from boresight.estimators.filters.mekf import add_driver_noise, follow_gyro, set_transition
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import (
    ZERO,
    apply,
    block,
    cross,
    diagonal,
    dot,
    frame_about,
    product,
    trace,
    vec3,
)
from boresight.estimators.math.quaternions import attitude_matrix, quat, shortest_turn, turned
from boresight.estimators.sensors import Sensor
from boresight.estimators.sensors.records import ATTITUDE, Reading

_ADAPTATION = 1  # in `settings.parameters`, after mekf's
_MODES = (False, True, "instant")
_FIXED, _AVERAGED, _INSTANT = range(len(_MODES))

# The averaged eta moves by this share of each relative miss in the NIS. Aiming a little high rests it on its floor.
_GAIN, _AIM, _LARGEST_MISS = 0.1, 1.1, 5.0
_MOST_ETA = 1.0  # rad^2/s
_LONE_VARIANCE, _LONE_RATIO = 1e-5, 100.0  # about a vector: in rad^2, and over the variance across it


@routine
def _add_angle_noise(state: State, variance: float, tangent: float) -> None:
    """Add variance / 4 (tr(M) I - M), with M = q q' + P (eq. 61j). A `tangent` of 0 leaves out q q'."""
    spread = state.P[0, 0] + state.P[1, 1] + state.P[2, 2] + state.P[3, 3]
    for i in range(4):
        for j in range(4):
            state.P[i, j] -= 0.25 * variance * (tangent * state.q[i] * state.q[j] + state.P[i, j])
        state.P[i, i] += 0.25 * variance * (tangent + spread)


@routine
def propagate(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """Eq. 61. Q holds the part of eq. 61j that comes from q q', and the part from P is added after."""
    stated = settings.angle_random_walk**2
    if settings.parameters[_ADAPTATION] == _AVERAGED:
        state.process_noise = max(state.process_noise, stated)
        work.turn_variance += (state.process_noise - stated) * work.dt
    before, step = quat(state.q), follow_gyro(state, settings, work)
    set_transition(state, settings, work, before, step)
    kalman.propagate_covariance(state, settings, work)
    add_driver_noise(state, settings, work, step)
    _add_angle_noise(state, min(step.angle_noise, 1.0), tangent=0.0)


@routine
def _is_lone(state: State, settings: Settings, reading: Reading) -> bool:
    """Whether the turn about this vector is far less certain than the turns across it.

    H is built from the noisy reading, so its null space wobbles, and the filter would take that for information.
    """
    covariance = attitude_covariance(state, settings)
    predicted = apply(attitude_matrix(quat(state.q)), vec3(reading.reference, 0))
    about = dot(predicted, apply(covariance, predicted))
    return about > _LONE_VARIANCE and about > _LONE_RATIO * (trace(covariance) - about)


@routine
def measure(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    if reading.quantity == ATTITUDE:
        measure_quaternion(state, settings, work, reading)
        return
    residual, noise, dof = measurements.linearise_attitude(state, settings, work, reading)
    if _is_lone(state, settings, reading):
        kalman.innovation_covariance(state, work, residual, noise, dof)
    else:
        q, seen, axes = quat(state.q), vec3(reading.body, 0), block(reading.axes, 0, 0)
        on = turned(q, shortest_turn(seen, apply(attitude_matrix(q), vec3(reading.reference, 0))))
        first, second, _ = product(frame_about(apply(axes, seen)), axes)
        variance = max(reading.noise[0, 0], reading.noise[1, 1]) + work.extra_variance
        across = cross(first, seen), cross(second, seen), ZERO
        measure_plane(state, settings, work, on, across, diagonal((variance, variance, 1.0)), 2)


@routine
def update(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    if settings.parameters[_ADAPTATION] == _INSTANT and reading.interval > 0.0:
        # The paper's eta (eq. 73) enters just before the update. Gating comes first, or it would hide any outlier.
        excess = 0.0
        for i in range(reading.dof):
            excess += reading.residual[i] ** 2 - reading.sigma[i] ** 2
        eta = max(excess / reading.dof, 0.0)
        state.process_noise = settings.angle_random_walk**2 + eta / reading.interval
        _add_angle_noise(state, eta, tangent=1.0)
        measure(state, settings, work, reading)
    if reading.quantity != ATTITUDE and _is_lone(state, settings, reading):
        kalman.update(state, settings, work, reading)
    else:
        project(state, add_correction(state, settings, work))


@routine
def start(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    state.process_noise = max(state.process_noise, settings.angle_random_walk**2)


@routine
def adapt(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """Seek the eta at which the residuals match their covariance, as eq. 65 does, but over many of them."""
    for i in range(len(epoch)):
        reading = epoch[i]
        if reading.dof and not reading.withheld and math.isfinite(reading.nis):
            miss = min(reading.nis / reading.dof - _AIM, _LARGEST_MISS)
            eta = min(state.process_noise * math.exp(_GAIN * miss), _MOST_ETA)
            state.process_noise = max(eta, settings.angle_random_walk**2)


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    mode = _MODES.index(options["adaptive"])
    return Model(
        blocks=blocks_for(sensors),
        form=FULL,
        parameters=[0.0, mode],
        adapts=mode != _FIXED,
        smoothable=mode != _INSTANT,
        propagate=propagate,
        start=None if mode == _FIXED else start,
        measure=measure,
        update=update,
        finish=adapt if mode == _AVERAGED else None,
    )


QKF = Estimator(
    build=_build, needs=GYRO_AND_ATTITUDE, options={"adaptive": Option(False, choices=_MODES), **GYRO_OPTIONS}
)
