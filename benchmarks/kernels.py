"""Steps per second of every estimator, and mekf beside FilterPy's Kalman step of six states.

python -m benchmarks.kernels
"""

import argparse
import time

import numpy as np
from filterpy.kalman import KalmanFilter

from boresight.estimators.filters.table import ESTIMATORS
from boresight.estimators.output import INNOVATION_COLUMNS
from boresight.pipeline.tools.simulator import Gyro, Tracker, flight_for

STEPS, FILTERPY_STEPS = 10_000, 200  # runs of about the same length


def best_seconds(works, repeats):
    """CPU time of each work's quickest run, after one to warm up. They take turns, and so meet the same load."""
    times = np.empty((1 + repeats, len(works)))
    for repeat, index in np.ndindex(times.shape):
        start = time.thread_time()
        works[index]()
        times[repeat, index] = time.thread_time() - start
    return times[1:].min(axis=0)


def our_work(flight, estimator):
    """A run over the flight, and its output. A step is an epoch, with its gate, health and output row."""
    kalman, samples = flight.make_filter(estimator), flight.samples()
    return lambda: kalman.run(kalman.start(), samples), kalman.run(kalman.start(), samples)


def filterpy_work(update_every):
    """Six states and three measured, in Joseph's form. F and Q are given: it does none of the attitude's arithmetic."""
    kalman = KalmanFilter(dim_x=6, dim_z=3)
    kalman.F[:3, 3:], kalman.H[:, :3] = -0.1 * np.eye(3), np.eye(3)
    readings = np.random.default_rng(0).normal(size=(FILTERPY_STEPS, 3))

    def work():
        for step, reading in enumerate(readings):
            kalman.predict()
            if step % update_every == 0:
                kalman.update(reading)

    return work


def compare(update_every, repeats):
    """Steps per second of mekf and of FilterPy."""
    flight = flight_for("mekf", minutes=STEPS / 600).with_sensors(Gyro(rate=10), Tracker(rate=10 / update_every))
    work, output = our_work(flight, "mekf")
    steps, updates = len(output.tai_ns), output.innovations[:, INNOVATION_COLUMNS.index("accepted")].sum()
    if abs(updates * update_every / steps - 1) > 0.01:
        raise SystemExit(f"mekf made {updates:.0f} updates in {steps} steps, which is not FilterPy's work")
    return (steps, FILTERPY_STEPS) / best_seconds([work, filterpy_work(update_every)], repeats)


def call_seconds(repeats):
    """What one call of `Filter.run` costs with a single epoch, as in live use."""
    flight = flight_for("mekf", minutes=2)
    kalman, samples = flight.make_filter("mekf"), flight.samples()
    epochs = np.split(samples, np.flatnonzero(np.diff(samples[:, 0])) + 1)

    def work():
        state = kalman.start()
        for epoch in epochs:
            kalman.run(state, epoch)

    return best_seconds([work], repeats)[0] / len(epochs)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=20)
    repeats = parser.parse_args().repeats

    print("| Estimator | Sensors | Updates per step | Steps per second |\n|---|---|---:|---:|")
    for name in ESTIMATORS:
        flight = flight_for(name, minutes=15)
        work, output = our_work(flight, name)
        steps = len(output.tai_ns)
        rate, updates = steps / best_seconds([work], repeats)[0], len(output.innovation_ns) / steps
        kinds = ", ".join(dict.fromkeys(type(sensor).__name__.lower() for sensor in flight.sensors))
        print(f"| `{name}` | {kinds} | {updates:.2g} | {round(rate, -3):,.0f} |", flush=True)

    print("\n| Step | `mekf` per second | FilterPy per second | Ratio |\n|---|---:|---:|---:|")
    for label, every in (("predict and update", 1), ("predict, and update every tenth", 10)):
        ours, theirs = compare(every, 5 * repeats)
        print(f"| {label} | {round(ours, -3):,.0f} | {round(theirs, -2):,.0f} | {ours / theirs:.0f} |")
    print(f"\nOne call with one epoch takes {call_seconds(repeats) * 1e6:.1f} microseconds.")


if __name__ == "__main__":
    main()
