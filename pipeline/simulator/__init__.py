"""Simulated flights with known truth. No mathematics is shared with the estimators, so each checks the other."""

from boresight.pipeline.simulator.faults import (
    BiasRamp,
    BiasStep,
    Frozen,
    Gap,
    GyroSpike,
    MountingShift,
    Noisier,
    Outage,
    Outliers,
    TimeOffset,
    UnmodelledTorque,
)
from boresight.pipeline.simulator.flight import Flight
from boresight.pipeline.simulator.motion import Coning, Hold, Nadir, Sinusoid, Slew, Spin, Tumble
from boresight.pipeline.simulator.quantities import ARCSEC
from boresight.pipeline.simulator.result import Result, fly
from boresight.pipeline.simulator.sensors import Gps, Gyro, Momentum, Torque, Tracker, Vector
from boresight.pipeline.simulator.stories import (
    flight_for,
    inertial_hold,
    nadir_pointing,
    slewing,
    spinning,
    three_baselines,
    tumbling,
    two_vectors,
)

__all__ = [
    "ARCSEC",
    "BiasRamp",
    "BiasStep",
    "Coning",
    "Flight",
    "Frozen",
    "Gap",
    "Gps",
    "Gyro",
    "GyroSpike",
    "Hold",
    "Momentum",
    "MountingShift",
    "Nadir",
    "Noisier",
    "Outage",
    "Outliers",
    "Result",
    "Sinusoid",
    "Slew",
    "Spin",
    "TimeOffset",
    "Torque",
    "Tracker",
    "Tumble",
    "UnmodelledTorque",
    "Vector",
    "flight_for",
    "fly",
    "inertial_hold",
    "nadir_pointing",
    "slewing",
    "spinning",
    "three_baselines",
    "tumbling",
    "two_vectors",
]
