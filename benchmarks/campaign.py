"""What the accuracy campaigns share: flights cached on disk, each row set against the truth, and their options."""

import argparse
import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from boresight.estimators import ESTIMATE_COLUMNS, HEALTH, TIME, Filter, Output
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.tools.simulator.result import attitude_error

WRONG_SIGMAS = 5.0
_SIGMAS = slice(ESTIMATE_COLUMNS.index("sigma_ax"), ESTIMATE_COLUMNS.index("sigma_az") + 1)


class Flown(NamedTuple):
    """A filter's output, and each of its rows against the truth, about the body axes."""

    flight: sim.Flight
    filter: Filter
    samples: np.ndarray
    output: Output
    t: np.ndarray
    error: np.ndarray
    sigma: np.ndarray

    @property
    def nominal(self) -> np.ndarray:
        return self.output.health == HEALTH.index("nominal")

    @property
    def wrong(self) -> np.ndarray:
        return (abs(self.error) > WRONG_SIGMAS * self.sigma).any(axis=1)

    @property
    def misleading(self) -> np.ndarray:
        return self.nominal & self.wrong


def fly(flight: sim.Flight, estimator=None, options=None, cache: Path | None = None) -> Flown:
    """Straight through the filter. With a `cache` folder, the samples and the truth are simulated only once."""
    samples = _cached(cache, repr(flight).encode(), flight.samples)
    times = np.unique(samples[:, TIME])
    motion = repr((flight.base, flight.turns, flight.body.disturbances, flight.inertia, flight.torque))
    motion += repr((flight.wheel_momentum, flight.start_ns))
    truth = _cached(cache, motion.encode() + times.tobytes(), lambda: flight.attitude(flight.seconds(times)).as_quat())
    kalman = flight.make_filter(estimator, options)
    output = kalman.run(kalman.start(), samples)
    true = Rotation.from_quat(truth[np.searchsorted(times, output.tai_ns)])
    error = attitude_error(true, output.estimates[:, :4])
    return Flown(flight, kalman, samples, output, flight.seconds(output.tai_ns), error, output.estimates[:, _SIGMAS])


def _cached(folder: Path | None, key: bytes, make: Callable[[], np.ndarray]) -> np.ndarray:
    if folder is None:
        return make()
    path = Path(folder) / f"{hashlib.sha256(_simulator_source() + key).hexdigest()[:24]}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, make())
        unfinished.replace(path)
    return np.load(path)


@cache
def _simulator_source() -> bytes:
    """Part of each cache key, so that a changed simulator flies again."""
    return b"".join(path.read_bytes() for path in sorted(Path(sim.__file__).parent.glob("*.py")))


def parse_arguments(description: str, names: list[str], seeds: int) -> argparse.Namespace:
    """`rows` is the chosen names, and `seeds` a range."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", help="regular expressions for the rows' names; by default all rows")
    parser.add_argument("--list", action="store_true", help="print the rows' names, and stop")
    parser.add_argument("--seeds", type=int, default=seeds, help="how many")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--estimator", help="in place of each flight's own")
    parser.add_argument("--cache", type=Path, help="a folder to keep the simulated flights in")
    parser.add_argument("--events", action="store_true", help="print each flight's events")
    args = parser.parse_args()
    args.rows = [name for name in names if any(re.search(pattern, name) for pattern in args.rows or [""])]
    if not args.rows or args.seeds < 1:
        parser.error(f"nothing to fly; the rows are {', '.join(names)}")
    if args.list:
        parser.exit(0, "\n".join(args.rows) + "\n")
    args.seeds = range(args.first_seed, args.first_seed + args.seeds)
    return args


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def print_events(flight: sim.Flight, events) -> None:
    for event in events:
        when = flight.seconds(event.tai_ns)
        print(f"  seed {flight.seed}, {when:.1f} s: {event.kind} ({event.severity}, {event.sensor}): {event.detail}")
