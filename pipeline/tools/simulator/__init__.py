"""Simulated flights with known truth. No mathematics is shared with the estimators, so each checks the other."""

from boresight.pipeline.tools.simulator.downlink import Downlink
from boresight.pipeline.tools.simulator.faults import (
    BiasRamp,
    BiasStep,
    Frozen,
    Gap,
    GyroSpike,
    MountingDrift,
    MountingShift,
    Noisier,
    Outage,
    Outliers,
    TimeOffset,
    UnmodelledTorque,
    WheelSpike,
)
from boresight.pipeline.tools.simulator.flight import Flight
from boresight.pipeline.tools.simulator.folder import simulate, write_mission
from boresight.pipeline.tools.simulator.motion import Coning, Hold, Nadir, Sinusoid, Slew, Spin, Tumble
from boresight.pipeline.tools.simulator.packets import packets_of
from boresight.pipeline.tools.simulator.play import Player
from boresight.pipeline.tools.simulator.quantities import ARCSEC
from boresight.pipeline.tools.simulator.result import Result, fly
from boresight.pipeline.tools.simulator.scenario import load_scenario
from boresight.pipeline.tools.simulator.sensors import Gps, Gyro, Momentum, Position, Torque, Tracker, Vector
from boresight.pipeline.tools.simulator.stories import (
    as_flown,
    flight_for,
    inertial_hold,
    magnetometer,
    nadir_pointing,
    retargeting,
    slewing,
    spinning,
    sun_sensor,
    three_baselines,
    tumbling,
    two_vectors,
)

__all__ = [
    "ARCSEC",
    "BiasRamp",
    "BiasStep",
    "Coning",
    "Downlink",
    "Flight",
    "Frozen",
    "Gap",
    "Gps",
    "Gyro",
    "GyroSpike",
    "Hold",
    "Momentum",
    "MountingDrift",
    "MountingShift",
    "Nadir",
    "Noisier",
    "Outage",
    "Outliers",
    "Player",
    "Position",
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
    "WheelSpike",
    "as_flown",
    "flight_for",
    "fly",
    "inertial_hold",
    "load_scenario",
    "magnetometer",
    "nadir_pointing",
    "packets_of",
    "retargeting",
    "simulate",
    "slewing",
    "spinning",
    "sun_sensor",
    "three_baselines",
    "tumbling",
    "two_vectors",
    "write_mission",
]
