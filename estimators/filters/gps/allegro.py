"""ALLEGRO (Crassidis, Lightsey and Markley, as given in Stephens 2000, sections 2.2 and 5.1.2).

Its model error is the rate, constant over each step and found from the phases alone. So the attitude is that of one
epoch, and the rate is the step's mean, half a step late. The rate's sigma includes that lag.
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
    predictive_update(state, settings, work, epoch, uses_doppler=False, to_turn=dt, to_rate=1.0)


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    return model(finish, options, smoothable=False)


ALLEGRO = Estimator(build=_build, needs=((Gps,),), options=NOISE_OPTIONS)
