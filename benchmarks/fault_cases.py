"""The faults of the fault campaign, and what is asked of the filter in each.

A name starts with its sensors: `one` is a gyro and a tracker, `two` has a second tracker at right angles, `coarse` has
a Sun sensor and a magnetometer in its place, and `wheels` has a tracker, wheel momentum and known torque.
"""

import math
from typing import NamedTuple

from benchmarks.real_sensors import second_tracker, tracker
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.simulator.faults import AnyFault

MINUTES, ONSET, LASTING = 40, 900.0, 300.0


class Case(NamedTuple):
    flight: sim.Flight
    fault: AnyFault
    culprit: str | None  # the faulty sensor
    deadline: float | None  # s from the onset, after which rows may not mislead; None if nothing can reveal the fault
    decidable: bool = False  # the data can say which sensor is at fault
    alarm_within: float | None = None  # s; None where no alarm is asked for
    most_misleading: float = 0.01  # shares of the rows after the deadline
    least_nominal: float = 0.0
    judges_rate: bool = False  # a wrong rate misleads too


_NADIR = sim.nadir_pointing(MINUTES)
SUITES = {
    "one": _NADIR.with_sensors(sim.Gyro(), tracker()),
    "two": _NADIR.with_sensors(sim.Gyro(), tracker(), second_tracker()),
    "coarse": _NADIR.with_sensors(sim.Gyro(), tracker(), sim.sun_sensor(), sim.magnetometer()),
}
_FOR_A_WHILE = {"at": ONSET, "duration": LASTING}
_BEYOND_THE_SUN_SENSOR = 1800  # arcsec: five of its sigmas
_BETWEEN_FIXES = ONSET + 0.25  # so that rows are published before a tracker can object


def _tracker_faults(suite: str, name: str) -> dict[str, Case]:
    """About x, which both trackers see to 5 arcsec."""
    flight, cases = SUITES[suite], {}
    for size in ("30 arcsec", "0.1 deg", "0.5 deg", "1 deg", "5 deg"):
        # The coarse sensors would need longer than the flight to see 30 arcsec.
        decidable = suite == "two" or (suite == "coarse" and size != "30 arcsec")
        jump = sim.MountingShift(sensor=name, at=ONSET, angle=size)
        cases[f"jump-{size}"] = Case(flight, jump, name, 15, decidable, alarm_within=30)
    # A drift looks like a step in the gyro's bias, which is known to 0.035 arcsec/s before and after. So the slow ones
    # need a witness to reveal them, and under 0.6 arcsec/s the gyro does not always show which tracker has moved.
    deadlines = {"one": (None, None, 600, 120), "two": (300, 150, 150, 60), "coarse": (None, None, 400, 120)}[suite]
    for speed, deadline in zip((0.1, 0.3, 0.6, 2), deadlines, strict=True):
        drift = sim.MountingDrift(sensor=name, at=ONSET, rate=speed * sim.ARCSEC)
        decidable, flown = suite != "one" and speed >= 0.6, flight
        if suite == "coarse" and deadline is None:
            # A coarse sensor's errors may last, so it objects only when the drift is well beyond its sigma.
            deadline, decidable = round(_BEYOND_THE_SUN_SENSOR / speed), True
            flown = flight.but(duration=ONSET + deadline + 3600)
        cases[f"drift-{speed} arcsec/s"] = Case(flown, drift, name, deadline, decidable, alarm_within=deadline)
    cases["frozen"] = Case(flight, sim.Frozen(sensor=name, **_FOR_A_WHILE), name, 15, True, alarm_within=15)
    return {f"{suite}/{name}-{key}": case for key, case in cases.items()}


def _gyro_faults(suite: str) -> dict[str, Case]:
    def case(fault: AnyFault, deadline: float, decidable: bool = True, **more) -> Case:
        return Case(SUITES[suite], fault, "gyro", deadline, decidable, **more)

    has_witness = suite != "one"  # to a lone tracker, a change of bias is the same as its own drift
    ramp = sim.BiasRamp(slope=math.radians(1) / 3600 / 60, **_FOR_A_WHILE)  # 1 deg/h each minute
    glitches = sim.GyroSpike(at=_BETWEEN_FIXES, every=150, duration=2, rate=0.01)
    cases = {
        "step-10 deg/h": case(sim.BiasStep(at=ONSET, size="10 deg/h"), 15, has_witness, alarm_within=15),
        "step-1 deg/h": case(sim.BiasStep(at=ONSET, size="1 deg/h"), 120, has_witness, alarm_within=LASTING),
        "ramp": case(ramp, 150, has_witness, alarm_within=150),
        "frozen": case(sim.Frozen(sensor="gyro", **_FOR_A_WHILE), 15, alarm_within=15),
        "wild-0.5 rad/s": case(sim.GyroSpike(at=_BETWEEN_FIXES, rate=0.5), 0, most_misleading=0, least_nominal=0.95),
        "wild-30 rad/s": case(sim.GyroSpike(at=_BETWEEN_FIXES, rate=30), 0, most_misleading=0, least_nominal=0.95),
        "wild-every 150 s": case(sim.GyroSpike(at=_BETWEEN_FIXES, every=150, rate=0.5), 0, least_nominal=0.8),
        "glitch-every 150 s": case(glitches, 15, has_witness, least_nominal=0.8 * has_witness),
    }
    return {f"{suite}/gyro-{key}": each for key, each in cases.items()}


def _other_faults() -> dict[str, Case]:
    one, coarse = SUITES["one"], SUITES["coarse"]
    cases = {
        "one/tracker-noisier": Case(one, sim.Noisier(**_FOR_A_WHILE), "tracker", 60, alarm_within=60),
        "one/tracker-outliers": Case(one, sim.Outliers(**_FOR_A_WHILE), "tracker", 0, least_nominal=0.95),
        "one/tracker-late": Case(one, sim.TimeOffset(offset=0.5, **_FOR_A_WHILE), "tracker", 15, alarm_within=15),
        "one/tracker-outage": Case(one, sim.Outage(**_FOR_A_WHILE), "tracker", 0, alarm_within=15),
    }
    for name in ("magnetometer", "sun"):
        turned = sim.MountingShift(sensor=name, at=ONSET, angle=("10 deg", "10 deg", "10 deg"))
        cases[f"coarse/{name}-fails"] = Case(coarse, turned, name, 0, True, alarm_within=15, least_nominal=0.9)
    torque = sim.UnmodelledTorque(torque=0.01, **_FOR_A_WHILE)
    wild = sim.WheelSpike(at=ONSET, momentum=0.008 * 1000 * math.tau / 60)  # 1,000 rpm on a wheel of 0.008 kg m^2
    for estimator in ("dynamics", "augmented"):
        flight = sim.flight_for(estimator, MINUTES)
        cases[f"wheels/{estimator}-torque"] = Case(flight, torque, None, 15, alarm_within=15)
        cases[f"wheels/{estimator}-wild"] = Case(flight, wild, "wheels", 0, True, most_misleading=0, judges_rate=True)
    return cases


def _all_cases() -> dict[str, Case]:
    cases = {}
    for suite in SUITES:
        cases |= _tracker_faults(suite, "tracker")
        if suite == "two":  # the first defines the body axes, so the two are not alike
            cases |= _tracker_faults(suite, "tracker2")
        cases |= _gyro_faults(suite)
    return {name.replace(" ", ""): case for name, case in (cases | _other_faults()).items()}


CASES = _all_cases()
