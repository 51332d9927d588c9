"""Error of the `live` product in 1 deg/s slews with a late tracker: replay, projection, and ignoring the delay."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.measure import print_table
from boresight.estimators import Filter
from boresight.pipeline.app.run import run
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import Gyro, Tracker, simulate, slewing
from boresight.schemas.mission import load_mission
from boresight.schemas.time import SECOND

SEEDS, MINUTES, SKIP_S = range(5), 20, 400


def squared_errors(flight, tai_ns, quaternions):
    t = flight.seconds(tai_ns)
    return (flight.attitude(t).inv() * Rotation.from_quat(quaternions)).magnitude()[t > SKIP_S] ** 2


def through_the_pipeline(flight, folder, late):
    mission = load_mission(simulate(flight, folder / late, form="parquet", truth_step=None, late=late))
    run(mission, folder / late / "out")
    live = Archive(folder / late / "out").table("live")
    return mission, squared_errors(flight, live["tai_ns"].to_numpy(), np.column_stack([live[f"q{a}"] for a in "xyzw"]))


def best_causal(flight, mission):
    """At every 47th arrival, the filter run from the start on all that had arrived."""
    filter, (samples, _) = build_filter(mission, mission.spacecraft[0]), flight.arrivals()
    order = np.lexsort(samples.T[1::-1])
    last = [
        filter.run(filter.start(), samples[order[order <= row]]) for row in np.flatnonzero(samples[:, 1] == 0)[1000::47]
    ]
    return squared_errors(flight, np.array([o.tai_ns[-1] for o in last]), np.array([o.estimates[-1, :4] for o in last]))


def ignoring(flight, delay):
    """Each quaternion is taken to be from when it arrived. The gate is off, or it would reject them in every slew."""
    filter, samples = Filter("mekf", flight.sensors, options={"gate": 0}), flight.samples()
    samples[samples[:, 1] > 0, 0] += delay * SECOND
    samples = samples[samples[:, 0] < flight.tai_ns(60 * MINUTES)]
    output = filter.run(filter.start(), samples[np.lexsort(samples.T[1::-1])])
    return squared_errors(flight, output.tai_ns, output.estimates[:, :4])


def main():
    rows = []
    for delay in (1, 5, 30):
        errors = []
        for seed in SEEDS:
            flight = slewing(minutes=MINUTES, seed=seed).with_sensors(Gyro(), Tracker(delay=delay))
            with tempfile.TemporaryDirectory() as scratch:
                (mission, replay), (_, project) = (
                    through_the_pipeline(flight, Path(scratch), late) for late in ("replay", "project")
                )
            errors.append([e.mean() for e in (best_causal(flight, mission), replay, project, ignoring(flight, delay))])
        rows.append([f"{delay} s", *(np.degrees(np.sqrt(np.mean(errors, axis=0))) * 3600)])
    print_table(["Delay", "Best causal", "`replay`", "`project`", "Delay ignored"], rows)


if __name__ == "__main__":
    main()
