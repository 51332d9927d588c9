"""Steps per second of every estimator, and mekf beside FilterPy's Kalman step of the same size.

python -m benchmarks.kernels
"""

import argparse
import time

import numpy as np
from filterpy.kalman import KalmanFilter

from boresight.estimators.table import ESTIMATORS
from boresight.pipeline.simulator import Gyro, Tracker, flight_for

STEPS = 10_000


def best_seconds(work, repeats):
    """CPU time of the quickest of several runs, after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.thread_time()
        work()
        times.append(time.thread_time() - start)
    return min(times)


def speed(flight, estimator, repeats):
    """Steps per second, and updates per step. A step is an epoch, with its gate, health and output row."""
    kalman, samples = flight.make_filter(estimator), flight.samples()
    output = kalman.run(kalman.start(), samples)
    seconds = best_seconds(lambda: kalman.run(kalman.start(), samples), repeats)
    return len(output.tai_ns) / seconds, len(output.innovation_ns) / len(output.tai_ns)


def filterpy_speed(update_every, repeats):
    """Six states and three measured, with F and Q given: it does none of the attitude's own arithmetic."""
    kalman = KalmanFilter(dim_x=6, dim_z=3)
    kalman.F[:3, 3:], kalman.H[:, :3] = -0.1 * np.eye(3), np.eye(3)
    readings = np.random.default_rng(0).normal(size=(500, 3))

    def work():
        for step, reading in enumerate(readings):
            kalman.predict()
            if step % update_every == 0:
                kalman.update(reading)

    return len(readings) / best_seconds(work, repeats)


def call_seconds(repeats):
    """What one call of `Filter.run` costs with a single epoch, as in live use."""
    flight = flight_for("mekf", minutes=2)
    kalman, samples = flight.make_filter("mekf"), flight.samples()
    epochs = np.split(samples, np.flatnonzero(np.diff(samples[:, 0])) + 1)

    def work():
        state = kalman.start()
        for epoch in epochs:
            kalman.run(state, epoch)

    return best_seconds(work, repeats) / len(epochs)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=20)
    repeats = parser.parse_args().repeats

    print("| Estimator | Sensors | Updates per step | Steps per second |\n|---|---|---:|---:|")
    for name in ESTIMATORS:
        flight = flight_for(name, minutes=15)
        rate, updates = speed(flight, name, repeats)
        kinds = ", ".join(dict.fromkeys(type(sensor).__name__.lower() for sensor in flight.sensors))
        print(f"| `{name}` | {kinds} | {updates:.2g} | {round(rate, -3):,.0f} |", flush=True)

    print("\n| Step | `mekf` per second | FilterPy per second | Ratio |\n|---|---:|---:|---:|")
    for label, every in (("predict and update", 1), ("predict, and update every tenth", 10)):
        flight = flight_for("mekf", minutes=STEPS / 600).with_sensors(Gyro(rate=10), Tracker(rate=10 / every))
        ours, theirs = speed(flight, "mekf", repeats)[0], filterpy_speed(every, repeats)
        print(f"| {label} | {round(ours, -3):,.0f} | {round(theirs, -2):,.0f} | {ours / theirs:.0f} |")
    print(f"\nOne call with one epoch takes {call_seconds(repeats) * 1e6:.1f} microseconds.")


if __name__ == "__main__":
    main()
