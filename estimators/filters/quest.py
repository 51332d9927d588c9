"""Single-frame attitude: each epoch's vectors alone give the solution of Wahba's problem (Shuster and Oh 1981).

A constant-rate model rides along. It gives the rate and the gate, and bridges epochs with too little geometry.
"""

from collections.abc import Sequence

from boresight.estimators.engine import kalman, measurements, wahba
from boresight.estimators.engine.definition import (
    ATTITUDE_BLOCK,
    RATE_BLOCK,
    Estimator,
    Inertia,
    Model,
    Option,
    Options,
)
from boresight.estimators.engine.motion import RATE_AT, add_rate_walk, turn_steadily
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import IDENTITY, dot, put_block, trace, vec3
from boresight.estimators.math.quaternions import put4, quat, turn_between
from boresight.estimators.sensors import Sensor, Vector

_RATE_WALK = 0  # in `settings.parameters`
_GYROSCOPIC = 0.3  # the acceleration of a free tumble, over its rate squared
_USEFUL = 0.05  # rad^2; a frame with a larger variance has too little geometry to stand alone


@routine
def propagate(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    dt, rate = work.dt, vec3(state.x, RATE_AT)
    walk = settings.parameters[_RATE_WALK] ** 2 + (_GYROSCOPIC * min(dot(rate, rate), 1.0)) ** 2 * dt
    turn_steadily(state, settings, work, dt)
    add_rate_walk(work.Q, (walk, walk, walk), dt)
    kalman.propagate_covariance(state, settings, work)


@routine
def finish(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    """Take the frame's own attitude if it has enough geometry, and else update by each of its vectors."""
    fresh = False
    for i in range(len(epoch)):
        fresh |= epoch[i].accepted != 0 and epoch[i].dof != 0
    if not fresh:
        return
    q, covariance, _ = wahba.solve(epoch, wahba.NO_SIGHTING, quat(state.q))
    if trace(covariance) < _USEFUL:
        kalman.observe_attitude(state, settings, work, IDENTITY)
        kalman.innovation_covariance(state, work, turn_between(quat(state.q), q), covariance, 3)
        kalman.fuse(state, settings, work)
        # The rate's error has the same covariance with this frame's as with the optimal blend's, so that stays.
        put4(state.q, q)
        put_block(state.P, 0, 0, covariance)
        for i in range(3):
            state.P[i, i] *= kalman.ROUNDING
        return
    for i in range(len(epoch)):
        if epoch[i].accepted:
            residual, noise, dof = measurements.linearise_attitude(state, settings, work, epoch[i])
            kalman.innovation_covariance(state, work, residual, noise, dof)
            kalman.update(state, settings, work, epoch[i])


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    return Model(
        blocks=(ATTITUDE_BLOCK, RATE_BLOCK),
        parameters=[options["rate_walk"]],
        smoothable=False,
        propagate=propagate,
        update=None,
        finish=finish,
    )


QUEST = Estimator(build=_build, needs=((Vector,),), options={"rate_walk": Option(1e-3, "rad/s^1.5", positive=True)})
