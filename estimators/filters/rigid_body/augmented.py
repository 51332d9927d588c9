"""Attitude and rate from raw quaternions and the spacecraft's dynamics (Azor et al. 1998, section V).

The paper's four quaternion states (eq. 24a and 28), kept at unit length, are held here as three error angles.
"""

from collections.abc import Sequence

from boresight.estimators.engine.definition import NOISE_OPTIONS, Estimator, Inertia, Model, Option, Options
from boresight.estimators.filters.rigid_body import euler
from boresight.estimators.filters.rigid_body.build import (
    COLOUR_OPTIONS,
    INERTIA_OPTIONS,
    INPUTS,
    Design,
    with_coloured_noise,
)
from boresight.estimators.sensors import Quaternion, Sensor, Vector


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    design = Design(sensors, options)
    design.use_inertia(inertia)
    return design.model(propagate=euler.propagate, start=euler.start, calibrates=True)


AUGMENTED = Estimator(
    build=_build,
    needs=((Quaternion,),),
    also_uses=(Vector, *INPUTS),
    needs_inertia=True,
    restate=with_coloured_noise,
    options={
        **NOISE_OPTIONS,
        **INERTIA_OPTIONS,
        "linearisation": Option("jacobian", choices=("jacobian", "pseudo")),
        **COLOUR_OPTIONS,
    },
)
