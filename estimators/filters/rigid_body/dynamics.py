"""The spacecraft's dynamics as the model, and the gyro as one more measurement (Lee, Choi, Bang and Park 2008).

Nine states are attitude, rate and gyro bias (eq. 49). Twelve add the unknown torque (eq. 74 to 79), held as an angular
acceleration.
"""

from collections.abc import Sequence

import numpy as np

from boresight.estimators.blocks import Block
from boresight.estimators.engine.definition import (
    GYRO_AND_ATTITUDE,
    LEARNING_OPTIONS,
    NOISE_OPTIONS,
    Estimator,
    Inertia,
    Model,
    Option,
    Options,
    gyro_bias,
)
from boresight.estimators.filters.rigid_body import euler
from boresight.estimators.filters.rigid_body.build import INERTIA_OPTIONS, INPUTS, Design
from boresight.estimators.sensors import Sensor


def _build(sensors: Sequence[Sensor], inertia: Inertia, options: Options) -> Model:
    if options["process_noise"] and options["torque_noise"]:
        raise ValueError('give either "process_noise" or "torque_noise"')
    if bool(options["wheel_imbalance"]) != bool(options["wheel_speed"]):
        raise ValueError('"wheel_imbalance" and "wheel_speed" go together')
    design = Design(sensors, options)
    parameters = design.parameters
    design.add(gyro_bias(sensors))
    design.use_inertia(inertia)
    response = np.sum(parameters.inverse_inertia**2, axis=1)  # variance of acceleration, per unit variance of torque
    parameters.imbalance_noise[:] = response * (options["wheel_imbalance"] * options["wheel_speed"] ** 2) ** 2  # eq. 86
    if options["torque_noise"]:
        parameters.first_noise[:], design.adapts = response * options["torque_noise"] ** 2, False
    if options["states"] == 12:
        parameters.disturbance_at = design.add(Block("disturbance", 3))
        walk = options["disturbance_walk"]
        parameters.disturbance_noise[:] = -1.0 if walk is None else response * walk**2
    return design.model(propagate=euler.propagate, start=euler.start, calibrates=True, learns_gyro=options["adaptive"])


DYNAMICS = Estimator(
    build=_build,
    needs=GYRO_AND_ATTITUDE,
    also_uses=INPUTS,
    needs_inertia=True,
    options={
        "states": Option(12, choices=(9, 12)),
        **NOISE_OPTIONS,
        "torque_noise": Option(None, "kg m^2/s^1.5", positive=True),  # the same, as the paper gives it: N m s^0.5
        "disturbance_walk": Option(None, "kg m^2/s^2.5"),  # N m/s^0.5; it follows the process noise unless given
        "wheel_imbalance": Option(0.0, "kg m^2"),  # dynamic, plus static times the lever arm, summed over harmonics
        "wheel_speed": Option(0.0, "rad/s"),  # the highest
        **INERTIA_OPTIONS,
        **LEARNING_OPTIONS,
    },
)
