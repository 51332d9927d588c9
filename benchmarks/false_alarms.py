"""Healthy spacecraft through the real filters and monitor: nobody should be woken.

python -m benchmarks.false_alarms [--days N] [--estimator NAME]
"""

import argparse
from collections import Counter
from collections.abc import Iterator

from boresight.estimators.output import Event
from boresight.pipeline.stages.monitor.watch import Rows, Watch
from boresight.pipeline.tools import simulator as sim

DAY_MINUTES, PIECE_SECONDS = 1440, 3600
WARNINGS_A_DAY = 3 / 300

_ASKEW = sim.Tracker(sigma=("5 arcsec", "5 arcsec", "40 arcsec"), mounting=(0.5, -0.1, 0.5, 0.7))
_NOISY_GYRO = sim.Gyro(angle_random_walk=3e-5, rate_random_walk=1e-7)
_BETWEEN_PASSES = [sim.Gap(at=at + 600, duration=4800) for at in range(0, 60 * DAY_MINUTES, 5400)]
FLIGHTS = {
    "nadir pointing": sim.nadir_pointing(DAY_MINUTES),
    "slewing, tracker askew": sim.slewing(DAY_MINUTES).with_sensors(_NOISY_GYRO, _ASKEW),
    "ten-minute passes": sim.nadir_pointing(DAY_MINUTES).with_faults(*_BETWEEN_PASSES),
    "gyro and two vectors": sim.flight_for("qkf", DAY_MINUTES),
    "tracker alone": sim.flight_for("markov", DAY_MINUTES),
}


def events_of(flight: sim.Flight) -> Iterator[Event]:
    estimator = flight.make_filter()
    watch = Watch(estimator)
    filter_state, watch_state = estimator.start(), watch.start()
    for start in range(0, round(flight.duration), PIECE_SECONDS):
        samples = flight.samples(start, start + PIECE_SECONDS)
        output = estimator.run(filter_state, samples)
        yield from output.events + watch.run(watch_state, Rows.of(samples, output))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=300, help="spacecraft-days, each with a seed of its own")
    parser.add_argument("--estimator", help="fly only this estimator, with the sensors that it is made for")
    args = parser.parse_args()
    flights = {args.estimator: sim.flight_for(args.estimator, DAY_MINUTES)} if args.estimator else FLIGHTS

    print("| Flight | Estimator | Days | Warnings | `diverged` | Notes (`info`) |\n" + "| --- " * 6 + "|")
    warnings: list[tuple[str, int, Event]] = []
    for place, (name, flight) in enumerate(flights.items()):
        seeds = range(place, args.days, len(flights))
        found = [(name, seed, event) for seed in seeds for event in events_of(flight.but(seed=seed))]
        notes = Counter(event.kind for *_, event in found if event.severity == "info" and event.kind != "initialized")
        raised = [each for each in found if each[2].severity != "info"]
        diverged = sum(event.kind == "diverged" for *_, event in raised)
        noted = ", ".join(f"{count} `{kind}`" for kind, count in notes.most_common()) or "none"
        print(f"| {name} | `{flight.make_filter().name}` | {len(seeds)} | {len(raised)} | {diverged} | {noted} |")
        warnings += raised
    for name, seed, event in warnings[:20]:
        print(f"{name}, seed {seed}, {flights[name].seconds(event.tai_ns):.0f} s: {event.kind}: {event.detail}")
    if len(warnings) > WARNINGS_A_DAY * args.days or any(event.kind == "diverged" for *_, event in warnings):
        raise SystemExit(f"{len(warnings)} warnings in {args.days} days miss the target of 3 in 300 and no divergence")


if __name__ == "__main__":
    main()
