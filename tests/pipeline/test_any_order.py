"""`estimates` depends only on the set of measurements."""

import numpy as np
import pytest

from boresight.estimators.filters.table import ESTIMATORS
from boresight.pipeline.tools.simulator import BiasStep, Gyro, GyroSpike, Noisier, Tracker, flight_for, nadir_pointing
from tests.pipeline.rig import Rig, assert_same_bits, filtered, without_revision


def mistreat(rig, samples, random):
    """Deliver with repeats, some jitter and some long delays, in uneven batches, crashing now and then."""
    rows = np.concatenate([np.arange(len(samples)), random.choice(len(samples), len(samples) // 5)])
    delay = random.choice([0.001, 0.02, 0.3, 5.0]) * len(samples) * random.random(len(rows)) ** random.choice([1, 30])
    arrived = samples[rows[np.argsort(rows + delay)]]
    for batch in np.split(arrived, np.sort(random.choice(len(arrived), 10))):
        if random.random() < 0.4:
            rig.commits_until_crash = random.integers(6)
        elif random.random() < 0.3:
            rig.save()
        rig.deliver(
            batch,
            received=np.arange(len(batch)) if random.random() < 0.3 else None,
            wait=random.choice([0.1, 1, 4, 70]),
        )
    rig.commits_until_crash = random.integers(3)
    return rig.drain()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_any_order_repeats_batches_and_crashes_give_the_sorted_run(estimator, seed, tmp_path):
    flight = flight_for(estimator, minutes=22)
    random = np.random.default_rng([seed, *estimator.encode()])
    samples = flight.samples()
    rig = mistreat(Rig(tmp_path, flight), samples, random)
    output = filtered(rig.mission, samples)
    assert rig.crashes > 0
    assert_same_bits(rig.table(), output)
    np.testing.assert_array_equal(rig.table("innovations")["tai_ns"], output.innovation_ns)
    assert (rig.totals["measurements"], rig.totals["duplicates"]) == (len(samples), len(samples) // 5)
    assert rig.totals["estimates"] == len(output.tai_ns)


@pytest.mark.parametrize("seed", range(12))
def test_every_settled_product_of_a_troubled_flight_is_the_same(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("boresight.pipeline.stages.reorder.stage._RERUN_ROWS_LIVE", 1500)
    flight = nadir_pointing(minutes=70).with_sensors(Gyro(rate=1), Tracker(rate=0.5))
    flight = flight.with_faults(
        GyroSpike(at=600, rate=0.5), BiasStep(at=900, size=3e-4), Noisier(at=2000, duration=400)
    )
    samples = np.concatenate([flight.samples(0, 2700), flight.samples(3500)])
    in_order = Rig(tmp_path / "sorted", flight)
    in_order.deliver(samples)
    in_order.drain()
    rig = mistreat(Rig(tmp_path / "mistreated", flight), samples, np.random.default_rng(seed))
    assert {"reset", "inconsistent", "gap"} <= set(in_order.table("events")["kind"].to_pylist())
    for product in ("estimates", "innovations", "events"):
        assert without_revision(rig.table(product)).to_pylist() == without_revision(in_order.table(product)).to_pylist()
    assert rig.table("measurements") == in_order.table("measurements")


@pytest.mark.parametrize("rival_first", [False, True])
@pytest.mark.parametrize("pause", [0.1, 100])
def test_two_values_for_one_instant_are_settled_alike_and_counted(rival_first, pause, tmp_path):
    flight = nadir_pointing(minutes=3)
    samples, rivals = flight.samples(), flight.but(seed=99).samples(60, 62)
    rig = Rig(tmp_path, flight)
    for batch in (rivals, samples) if rival_first else (samples, rivals):
        rig.deliver(batch, wait=pause)
        rig.wait(pause)
    both = np.unique(np.concatenate([samples, rivals]), axis=0)
    chosen = both[np.unique(both[:, :2], axis=0, return_index=True)[1]]
    assert_same_bits(rig.drain().table(), filtered(rig.mission, chosen))
    assert (rig.totals["conflicts"], rig.totals["measurements"]) == (len(rivals), len(samples))
