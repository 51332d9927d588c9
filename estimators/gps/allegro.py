"""ALLEGRO (Crassidis, Lightsey and Markley, as given in Stephens 2000, sections 2.2 and 5.1.2).

Its model error is the rate, constant over each step and found from the phases alone. So the attitude is that of one
epoch, and the rate is the step's mean, half a step late. The rate's sigma includes that lag.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from boresight.estimators.compiled import routine
from boresight.estimators.definition import Estimator, Model
from boresight.estimators.engine.records import Record, Records
from boresight.estimators.gps.motion import memory_of
from boresight.estimators.gps.predictive import predictive_update
from boresight.estimators.gps.update import OPTIONS, model
from boresight.estimators.sensors import Gps, Sensor


@routine
def finish(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    predictive_update(state, settings, work, epoch, False, memory_of(state).elapsed, 1.0)


def _build(sensors: Sequence[Sensor], inertia: object, options: Mapping[str, Any]) -> Model:
    return model(finish, options, smoothable=False)


ALLEGRO = Estimator(build=_build, needs=((Gps,),), options=OPTIONS)
