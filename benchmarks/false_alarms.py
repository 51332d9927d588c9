"""Healthy spacecraft through the real filters and monitor: nobody should be woken.

python -m benchmarks.false_alarms [FLIGHT ...] [--days N] [--hours N] [--estimator NAME]
"""

import argparse
import math
import re
from collections import Counter
from collections.abc import Iterator

from benchmarks import campaign
from benchmarks.real_sensors import mems, tracker
from boresight.estimators.output import Event
from boresight.pipeline.stages.monitor.watch import Rows, Watch
from boresight.pipeline.tools import simulator as sim

DAY_MINUTES, PIECE_SECONDS = 1440, 3600
WARNINGS_A_DAY = 3 / 300

_ASKEW = sim.Tracker(sigma=("5 arcsec", "5 arcsec", "40 arcsec"), mounting=(0.5, -0.1, 0.5, 0.7))
_NOISY_GYRO = sim.Gyro(angle_random_walk=3e-5, rate_random_walk=1e-7)
_BETWEEN_PASSES = [sim.Gap(at=at + 600, duration=4800) for at in range(0, 60 * DAY_MINUTES, 5400)]
IDEAL = {
    "nadir pointing": sim.nadir_pointing(DAY_MINUTES),
    "slewing, tracker askew": sim.slewing(DAY_MINUTES).with_sensors(_NOISY_GYRO, _ASKEW),
    "ten-minute passes": sim.nadir_pointing(DAY_MINUTES).with_faults(*_BETWEEN_PASSES),
    "gyro and two vectors": sim.flight_for("qkf", DAY_MINUTES),
    "tracker alone": sim.flight_for("markov", DAY_MINUTES),
}

_MEMS = mems(scale_error=0.01, axis_error=5e-3, flicker="5 deg/h", thermal="50 deg/h")
_COARSE = (
    sim.sun_sensor(reference="sun"),
    sim.magnetometer(offset_error=600 / math.sqrt(3), scale_error=0.02, axis_error=0.005),
    sim.Position(rate=0.1),
)
_WARM = tracker(thermal="10 arcsec", time_offset="50 ms", aberration=True)
_GOOD_GYRO = sim.as_flown()[0]
_slewing = sim.retargeting(DAY_MINUTES).with_sensors
AS_FLOWN = {
    "two trackers, slewing": _slewing(*sim.as_flown()),
    "two trackers, in passes": _slewing(*sim.as_flown()).with_faults(*_BETWEEN_PASSES),
    "warm tracker, Sun and field, slewing": _slewing(_GOOD_GYRO, _WARM, *_COARSE),
    "MEMS gyro and tracker, slewing": _slewing(_MEMS, tracker(time_offset="50 ms")),
    "MEMS gyro, Sun and field, nadir": sim.nadir_pointing(DAY_MINUTES).with_sensors(_MEMS, *_COARSE),
}
FLIGHTS = IDEAL | AS_FLOWN


def events_of(flight: sim.Flight) -> Iterator[Event]:
    estimator = flight.make_filter()
    watch = Watch(estimator)
    filter_state, watch_state = estimator.start(), watch.start()
    for start in range(0, round(flight.duration), PIECE_SECONDS):
        samples = flight.samples(start, start + PIECE_SECONDS)
        output = estimator.run(filter_state, samples)
        yield from output.events + watch.run(watch_state, Rows.of(samples, output))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("flights", nargs="*", help="regular expressions for their names; by default those as flown")
    parser.add_argument("--days", type=int, default=300, help="spacecraft-days, each with a seed of its own")
    parser.add_argument("--hours", type=float, default=24.0, help="fly only this much of each day")
    parser.add_argument("--estimator", help="fly only this estimator, with the sensors that it is made for")
    args = parser.parse_args()
    flights = FLIGHTS if args.flights else AS_FLOWN
    if args.estimator:
        flights = {args.estimator: sim.flight_for(args.estimator, DAY_MINUTES)}
    chosen = [name for name in flights if any(re.search(pattern, name) for pattern in args.flights or [""])]
    if not chosen:
        parser.error(f"nothing to fly; the flights are: {'; '.join(flights)}")
    flights = {name: flights[name].but(duration=3600 * args.hours) for name in chosen}

    campaign.print_header("Flight", "Estimator", "Days", "Warnings", "`diverged`", "Notes (`info`)")
    warnings: list[tuple[str, int, Event]] = []
    for place, (name, flight) in enumerate(flights.items()):
        seeds = range(place, args.days, len(flights))
        found = [(name, seed, event) for seed in seeds for event in events_of(flight.but(seed=seed))]
        notes = Counter(event.kind for *_, event in found if event.severity == "info" and event.kind != "initialized")
        raised = [each for each in found if each[2].severity != "info"]
        diverged = sum(event.kind == "diverged" for *_, event in raised)
        noted = ", ".join(f"{count} `{kind}`" for kind, count in notes.most_common()) or "none"
        campaign.print_row(name, f"`{flight.make_filter().name}`", len(seeds), len(raised), diverged, noted)
        warnings += raised
    for name, flight in flights.items():
        for _, seed, event in [each for each in warnings if each[0] == name][:5]:
            when = flight.seconds(event.tai_ns)
            print(f"{name}, seed {seed}, {when:.0f} s: {event.kind} ({event.sensor}): {event.detail}")
    if len(warnings) > WARNINGS_A_DAY * args.days or any(event.kind == "diverged" for *_, event in warnings):
        raise SystemExit(f"{len(warnings)} warnings in {args.days} days miss the target of 3 in 300 and no divergence")


if __name__ == "__main__":
    main()
