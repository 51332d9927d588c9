"""RARE, the Recursive Attitude and Rate Estimator (Stephens 2000, chapter 4).

Its model error is the angular acceleration, constant over each step and found from phase and Doppler together.
"""

from collections.abc import Sequence

from boresight.estimators.engine.definition import NOISE_OPTIONS, Estimator, Inertia, Model, Options
from boresight.estimators.engine.records import Epoch, Settings, State, Work
from boresight.estimators.filters.gps.build import model
from boresight.estimators.filters.gps.motion import memory_of
from boresight.estimators.filters.gps.predictive import predictive_update
from boresight.estimators.jit import routine
from boresight.estimators.sensors import Gps, Sensor


@routine
def finish(state: State, settings: Settings, work: Work, epoch: Epoch) -> None:
    dt = memory_of(state).elapsed
    predictive_update(state, settings, work, epoch, uses_doppler=True, to_turn=0.5 * dt * dt, to_rate=dt)


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    # Without Doppler nothing damps the rate, which then swings from step to step.
    for sensor in sensors:
        if isinstance(sensor, Gps) and sensor.doppler_sigma is None:
            raise ValueError(f'it needs Doppler, and sensor "{sensor.name}" has none; "gps_ekf" can do without')
    return model(finish, options, smoothable=False)


RARE = Estimator(build=_build, needs=((Gps,),), options=NOISE_OPTIONS)
