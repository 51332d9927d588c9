"""The additive extended Kalman filter, which Choukroun, Bar-Itzhack and Oshman 2006 use as their baseline.

It linearises A(q) r about the estimate (eq. 78), adds the correction to the quaternion (eq. 79), and normalises.
"""

import math
from collections.abc import Sequence

from boresight.estimators.engine.attitude import move_attitude
from boresight.estimators.engine.definition import GYRO_AND_ATTITUDE, GYRO_OPTIONS, Estimator, Inertia, Model, Options
from boresight.estimators.engine.kalman import innovation_covariance
from boresight.estimators.engine.measurements import linearise_attitude
from boresight.estimators.engine.records import FULL, Settings, State, Work
from boresight.estimators.filters.additive import add_correction, blocks_for, measure_quaternion
from boresight.estimators.filters.mekf import propagate_components
from boresight.estimators.jit import routine
from boresight.estimators.math.algebra import norm, times
from boresight.estimators.sensors import Sensor
from boresight.estimators.sensors.records import ATTITUDE, Reading


@routine
def measure(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    if reading.quantity == ATTITUDE:
        measure_quaternion(state, settings, work, reading)
        return
    # Along the unit sphere, eq. 78 is the multiplicative filter's sensitivity; the residual is the chord of its arc.
    arc, noise, dof = linearise_attitude(state, settings, work, reading)
    half = max(0.5 * norm(arc), 1e-100)
    innovation_covariance(state, work, times(arc, math.sin(half) / half), noise, dof)


@routine
def update(state: State, settings: Settings, work: Work, reading: Reading) -> None:
    move_attitude(state, settings, work, add_correction(state, settings, work))


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    return Model(blocks=blocks_for(sensors), form=FULL, propagate=propagate_components, measure=measure, update=update)


AEKF = Estimator(build=_build, needs=GYRO_AND_ATTITUDE, options=GYRO_OPTIONS)
