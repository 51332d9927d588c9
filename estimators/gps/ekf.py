"""The extended Kalman filter for attitude and rate (Stephens 2000, section 2.3).

The thesis adds its corrections to the quaternion and tunes Q by hand. This one turns the quaternion, which is the same
to first order, iterates each update, and learns Q.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from boresight.estimators.compiled import routine
from boresight.estimators.definition import Estimator, Model
from boresight.estimators.engine.pointers import on_stack
from boresight.estimators.engine.records import Record, Records
from boresight.estimators.gps.fit import FIT
from boresight.estimators.gps.sift import begin_fit
from boresight.estimators.gps.update import OPTIONS, adopt, kalman_update, model
from boresight.estimators.sensors import Gps, Sensor


@routine
def finish(state: Record, settings: Record, work: Record, epoch: Records) -> None:
    fit = on_stack(FIT, 1)[0]
    begin_fit(fit, state, True)
    if kalman_update(fit, state, settings, work, epoch):
        adopt(fit, state)


def _build(sensors: Sequence[Sensor], inertia: object, options: Mapping[str, Any]) -> Model:
    return model(finish, options, smoothable=True)


GPS_EKF = Estimator(build=_build, needs=((Gps,),), options=OPTIONS)
