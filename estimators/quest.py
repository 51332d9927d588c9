"""Single-frame attitude: each epoch's vectors alone give the solution of Wahba's problem.

A constant-rate model rides along. It gives the rate and the gate, and bridges epochs with too little geometry.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from boresight.estimators.algebra import (
    IDENTITY,
    ZERO,
    dot,
    isotropic,
    mat_times,
    put_block,
    times,
    trace,
    vec3,
)
from boresight.estimators.compiled import routine
from boresight.estimators.definition import Estimator, Model, Option
from boresight.estimators.engine import kalman, measurements, wahba
from boresight.estimators.engine.records import Record, Records
from boresight.estimators.quaternions import (
    attitude_matrix,
    from_rotation_vector,
    put4,
    quat,
    right_jacobian,
    turn_between,
    turned,
)
from boresight.estimators.sensors import Sensor, Vector

_RATE_AT = 3
_RATE_WALK = 0  # in `settings.parameters`
_GYROSCOPIC = 0.3  # the acceleration of a free tumble, over its rate squared
_USEFUL = 0.05  # rad^2; a frame with a larger variance has too little geometry to stand alone


@routine
def propagate(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    dt, rate = work.dt, vec3(state.x, _RATE_AT)
    turn = times(rate, dt)
    walk = settings.parameters[_RATE_WALK] ** 2 + (_GYROSCOPIC * min(dot(rate, rate), 1.0)) ** 2 * dt
    put4(state.q, turned(quat(state.q), turn))
    kalman.clear_transition(settings, work)
    put_block(work.F, 0, 0, attitude_matrix(from_rotation_vector(turn)))
    put_block(work.F, 0, _RATE_AT, mat_times(right_jacobian(turn), dt))
    put_block(work.Q, 0, 0, isotropic(walk * dt * dt * dt / 3.0))
    put_block(work.Q, _RATE_AT, 0, isotropic(walk * dt * dt / 2.0))
    put_block(work.Q, _RATE_AT, _RATE_AT, isotropic(walk * dt))
    kalman.propagate_covariance(state, settings, work)


@routine
def finish(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    fresh = False
    for i in range(len(epoch)):
        fresh |= epoch[i].accepted != 0 and epoch[i].dof != 0
    if not fresh:
        return
    q, covariance, _ = wahba.solve(epoch, (ZERO, ZERO, 0.0), quat(state.q))
    if trace(covariance) < _USEFUL:
        kalman.observe_attitude(state, settings, work, IDENTITY)
        kalman.weigh(state, settings, work, turn_between(quat(state.q), q), covariance, 3)
        kalman.fuse(state, settings, work)
        # The rate's error has the same covariance with this frame's as with the optimal blend's, so that stays.
        put4(state.q, q)
        put_block(state.P, 0, 0, covariance)
        for i in range(3):
            state.P[i, i] *= kalman.ROUNDING
        return
    for i in range(len(epoch)):
        if epoch[i].accepted:
            residual, noise, dof = measurements.linearise_vector(state, settings, work, epoch[i])
            kalman.weigh(state, settings, work, residual, noise, dof)
            kalman.update(state, settings, work, epoch[i])


def _build(sensors: Sequence[Sensor], inertia: object, options: Mapping[str, Any]) -> Model:
    return Model(
        size=6,
        rate_at=_RATE_AT,
        parameters=[options["rate_walk"]],
        smoothable=False,
        propagate=propagate,
        update=None,
        finish=finish,
    )


QUEST = Estimator(build=_build, needs=((Vector,),), options={"rate_walk": Option(1e-3, "rad/s^1.5", positive=True)})
