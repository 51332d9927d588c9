"""The fault campaign: how soon each fault raises an alarm, and how soon the filter is right again.

python -m benchmarks.faults [--seeds N]
"""

import argparse
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from boresight.estimators.output import HEALTH, Event
from boresight.pipeline.stages.monitor.watch import Rows, Watch
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.simulator.faults import AnyFault

MINUTES, ONSET, LASTING = 40, 900.0, 300.0
WRONG_SIGMAS = 6.0


class Case(NamedTuple):
    name: str
    flight: sim.Flight
    ends: float  # when recovery is timed from
    alarm_within: float | None  # the target, in seconds


def _case(name: str, fault: AnyFault, alarm_within: float | None, flight: sim.Flight | None = None) -> Case:
    flight = flight or sim.nadir_pointing(MINUTES)
    return Case(name, flight.with_faults(fault), ONSET + (fault.duration or 0), alarm_within)


_FOR_A_WHILE = {"at": ONSET, "duration": LASTING}
_TORQUE = sim.UnmodelledTorque(torque=0.01, **_FOR_A_WHILE)
STRAY_OUTLIERS = _case("Stray outliers, 1 deg, 1 in 100", sim.Outliers(**_FOR_A_WHILE), None)
CASES = (
    _case("Gyro bias step, 10 deg/h", sim.BiasStep(at=ONSET, size="10 deg/h"), 15),
    _case("Gyro bias step, 1 deg/h", sim.BiasStep(at=ONSET, size="1 deg/h"), None),
    _case("Gyro bias ramp, 1 deg/h each minute", sim.BiasRamp(slope=math.radians(1) / 3600 / 60, **_FOR_A_WHILE), None),
    _case("Gyro spike, 0.5 rad/s in one sample", sim.GyroSpike(at=ONSET, rate=0.5), 15),
    _case("Frozen tracker", sim.Frozen(**_FOR_A_WHILE), 15),
    _case("Tracker three times noisier", sim.Noisier(**_FOR_A_WHILE), 60),
    STRAY_OUTLIERS,
    _case("Mounting shifted by 0.05 deg", sim.MountingShift(angle="0.05 deg", **_FOR_A_WHILE), 15),
    _case("Tracker time tags 0.5 s late", sim.TimeOffset(offset=0.5, **_FOR_A_WHILE), 15),
    _case("Tracker outage", sim.Outage(**_FOR_A_WHILE), 15),
    _case("Unmodelled torque, 0.01 N m (`dynamics`)", _TORQUE, 15, sim.flight_for("dynamics", MINUTES)),
    _case("Unmodelled torque, 0.01 N m (`augmented`)", _TORQUE, 15, sim.flight_for("augmented", MINUTES)),
)


class Outcome(NamedTuple):
    alarm: Event | None  # the first warning or worse since the onset
    to_alarm: float  # seconds, or infinity
    to_recover: float
    misleading: float  # seconds for which the attitude was wrong and its health nominal
    resets: int


def watched(flight: sim.Flight) -> tuple[sim.Result, list[Event]]:
    """A flight through the real filter and monitor, with the events of both."""
    estimator, samples = flight.make_filter(), flight.samples()
    output, watch = estimator.run(estimator.start(), samples), Watch(estimator)
    events = output.events + watch.run(watch.start(), Rows.of(samples, output))
    return sim.Result(flight, output), sorted(events, key=lambda event: event.tai_ns)


def outcome(case: Case, seed: int) -> Outcome:
    flight = case.flight.but(seed=seed)
    result, events = watched(flight)
    events = [event for event in events if flight.seconds(event.tai_ns) >= ONSET]
    alarm = next((event for event in events if event.severity != "info"), None)

    t = result.t(after=ONSET)
    is_wrong = (abs(result.attitude_error(ONSET)) > WRONG_SIGMAS * result.columns("sigma_ax", 3, ONSET)).any(axis=1)
    is_nominal = result.output.health[-len(t) :] == HEALTH.index("nominal")
    troubled = np.append(case.ends, t[is_wrong | ~is_nominal]).max()
    return Outcome(
        alarm,
        float(flight.seconds(alarm.tai_ns)) - ONSET if alarm else math.inf,
        troubled - case.ends if troubled < t[-1] else math.inf,
        float(np.diff(t)[(is_wrong & is_nominal)[:-1]].sum()),
        sum(event.kind == "reset" for event in events),
    )


def _spread(seconds: list[float]) -> str:
    finite = [each for each in seconds if math.isfinite(each)]
    return f"{np.median(finite):.0f} / {max(finite):.0f}" if finite else "-"


def table_row(case: Case, outcomes: list[Outcome]) -> list[object]:
    alarms, to_alarm, to_recover, misleading, resets = zip(*outcomes, strict=True)
    kinds = Counter(alarm.kind for alarm in alarms if alarm)
    return [
        case.name,
        ", ".join(f"`{kind}`" for kind, _ in kinds.most_common()) or "none",
        _spread(to_alarm),
        "-" if case is STRAY_OUTLIERS else to_alarm.count(math.inf),
        _spread(to_recover),
        to_recover.count(math.inf),
        _spread(misleading),
        max(resets),
    ]


def meets_target(case: Case, outcome: Outcome) -> bool:
    if case is STRAY_OUTLIERS:
        return outcome.resets == 0 and outcome.misleading == 0
    return outcome.alarm is not None and outcome.to_alarm <= (case.alarm_within or math.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = range(parser.parse_args().seeds)
    print("Times are in seconds, median / worst.\n")
    print("| Fault | First alarm | To alarm | Missed | To recover | Unrecovered | Misleading | Most resets |")
    print("| --- " * 8 + "|")
    short = {}
    for case in CASES:
        outcomes = [outcome(case, seed) for seed in seeds]
        print("| " + " | ".join(map(str, table_row(case, outcomes))) + " |", flush=True)
        if count := sum(not meets_target(case, each) for each in outcomes):
            short[case.name] = count
    if short:
        raise SystemExit("Seeds that missed the target: " + "; ".join(f"{name}: {n}" for name, n in short.items()))


if __name__ == "__main__":
    main()
