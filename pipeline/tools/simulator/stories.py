"""Ready-made flights, for tests and benchmarks to vary. Other keywords are those of `Flight`."""

import math
from collections.abc import Sequence
from typing import Any

from boresight.estimators import sensors as described
from boresight.pipeline.tools.simulator.flight import Flight
from boresight.pipeline.tools.simulator.motion import Nadir, Sinusoid, Slew, Spin, Tumble
from boresight.pipeline.tools.simulator.sensors import AnySensor, Gps, Gyro, Momentum, Torque, Tracker, Vector


def inertial_hold(minutes: float, **more: Any) -> Flight:
    return Flight(duration=60 * minutes, **more)


def nadir_pointing(minutes: float, **more: Any) -> Flight:
    return inertial_hold(minutes, base=Nadir(), **more)


def spinning(minutes: float, rate: Sequence[float] = (0.01, -0.02, 0.03), **more: Any) -> Flight:
    return inertial_hold(minutes, **more).with_turns(Spin.model_validate({"rate": rate}))


def tumbling(minutes: float, rate: Sequence[float] = (0.01, -0.02, 0.03), **more: Any) -> Flight:
    return inertial_hold(minutes, base=Tumble.model_validate({"rate": rate}), **more)


def slewing(minutes: float, peak_rate: float = math.radians(1), **more: Any) -> Flight:
    """From a hold, a slew of two minutes about a skew axis, every four minutes from the second on."""
    slew = Slew(at=60, duration=120, every=240, angle=60 * peak_rate, axis=(1, 2, -2))
    return inertial_hold(minutes, **more).with_turns(slew)


def retargeting(minutes: float, rate: float = math.radians(1), **more: Any) -> Flight:
    """A slew of 60 deg at `rate` every ten minutes from the fifth on, with ramps of 10 s, each about another axis."""
    angle = math.radians(60)
    slews = (
        Slew(at=300 + 600 * n, every=1800, angle=angle, duration=angle / rate + 10, ramp=10, axis=axis)
        for n, axis in enumerate([(1, 0, 0), (0, 1, 0), (0, 0, 1)])
    )
    return inertial_hold(minutes, **more).with_turns(*slews)


def sun_sensor(**settings: Any) -> Vector:
    """The Sun stands still, and is eclipsed for a third of each orbit, first from the 48th minute."""
    usual = {"name": "sun", "sigma": "0.1 deg", "reference": (-0.18, 0.90, 0.39), "eclipses": True}
    return Vector.model_validate(usual | settings)


def magnetometer(**settings: Any) -> Vector:
    usual = {"name": "magnetometer", "sigma": "0.2 deg", "reference": "dipole", "unit": "nT"}
    return Vector.model_validate(usual | settings)


def as_flown() -> tuple[Gyro, Tracker, Tracker]:
    """A good gyro and two trackers at right angles, with errors of scale, alignment and time, and slow ones."""
    tracker = {
        "sigma": [f"{arcsec} arcsec" for arcsec in (5, 5, 40)],
        "correlated_sigma": [f"{arcsec} arcsec" for arcsec in (3, 3, 24)],
        "time_offset": "50 ms",
    }
    second = {"name": "tracker2", "mounting": (1, 0, 0, 1), "misalignment": ("40 arcsec", "-40 arcsec", "20 arcsec")}
    gyro = Gyro(scale_error=5e-4, axis_error=1e-3)
    return gyro, Tracker.model_validate(tracker), Tracker.model_validate(tracker | second)


def two_vectors(**settings: Any) -> tuple[Vector, Vector]:
    return Vector(name="sun", reference=(0.6, 0, 0.8), **settings), Vector(name="star", reference=(0, 1, 0), **settings)


def three_baselines(**settings: Any) -> tuple[Gps, ...]:
    baselines = (2.75, 1.64, -0.12), (0.0, 6.28, -0.17), (-3.93, 3.93, -1.23)
    return tuple(Gps(name=f"gps{n}", baseline=baseline, **settings) for n, baseline in enumerate(baselines, 1))


def sensors_for(estimator: str) -> tuple[AnySensor, ...]:
    """The first kind that it takes for each of its needs, with wheels and torque if it models the dynamics."""
    from boresight.estimators import table

    if estimator in ("qkf", "aekf"):  # they take a tracker too, but their paper is about vectors
        return Gyro(), *two_vectors()
    simulated: dict[type[described.Sensor], Sequence[AnySensor]] = {
        described.Gyro: [Gyro()],
        described.Quaternion: [Tracker()],
        described.Vector: two_vectors(),
        described.Gps: three_baselines(),
    }
    definition = table.find(estimator)
    needed = tuple(sensor for kinds in definition.needs for sensor in simulated[kinds[0]])
    return (*needed, Momentum(), Torque()) if definition.needs_inertia else needed


def flight_for(estimator: str, minutes: float = 10, **more: Any) -> Flight:
    """Nadir pointing with a gentle roll, and the sensors that an estimator is made for."""
    flight = nadir_pointing(minutes, estimator=estimator, instruments=sensors_for(estimator))
    return flight.with_turns(Sinusoid(amplitude=math.radians(2), period=600)).but(**more)
