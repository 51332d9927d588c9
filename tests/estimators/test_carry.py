"""A state restored by name, into a filter with other settings, and through dated ones."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators import Filter, Timeline
from boresight.estimators.carry import carry_over, settings_differ
from boresight.estimators.description import rows_of
from boresight.estimators.filters.smoother import smooth
from boresight.estimators.output import joined
from boresight.estimators.samples import sensors_of
from boresight.pipeline.tools import simulator as sim
from tests.estimators.support import ARCSEC, assert_same_bits, epochs

SPARE = sim.Tracker(name="spare", misalignment=(3e-4, 0, 0))
FLIGHT = sim.slewing(12).with_sensors(sim.Gyro(scale_error=1e-3), sim.Tracker(), SPARE)
GYRO, TRACKER, SECOND = FLIGHT.sensors
BEFORE, AFTER = FLIGHT.samples(0, 600), FLIGHT.samples(600)


def carried(old, new, samples=BEFORE):
    state = old.start()
    old.run(state, samples)
    return state, carry_over(json.loads(json.dumps(old.description)), state, new)


def test_the_same_settings_give_the_same_bits():
    kalman = Filter("mekf", FLIGHT.sensors)
    state, restored = carried(kalman, Filter("mekf", FLIGHT.sensors))
    assert restored.tobytes() == state.tobytes()


def test_a_retuned_sigma_keeps_all_that_was_learnt():
    old, new = Filter("mekf", FLIGHT.sensors), Filter("mekf", [GYRO, replace(TRACKER, sigma=15 * ARCSEC), SECOND])
    state, restored = carried(old, new)
    assert settings_differ(old.description, new.description)
    for before, after in zip(old.moments(state), new.moments(restored), strict=True):
        assert np.array_equal(before, after)
    result = sim.Result(FLIGHT, new.run(restored, AFTER))
    assert (result.event_kinds(), result.health()) == ([], {"nominal"})


def test_a_new_block_starts_at_its_prior_and_the_others_keep_their_cross_covariance():
    old, new = Filter("mekf", FLIGHT.sensors), Filter("mekf", [GYRO, replace(TRACKER, time_sigma=0.01), SECOND])
    state, restored = carried(old, new)
    (added,) = rows_of(new.description)["time", "tracker"]
    covariance = new.moments(restored).covariance
    assert covariance[added].tolist() == [1e-4 * (row == added) for row in range(len(covariance))]
    assert np.array_equal(np.delete(np.delete(covariance, added, 0), added, 1), old.moments(state).covariance)


def test_a_block_is_not_applied_twice_when_its_value_is_written_into_the_settings():
    old = Filter("mekf", FLIGHT.sensors)
    new = Filter("mekf", [GYRO, TRACKER, replace(SECOND, mounting=tuple(Rotation.from_rotvec([3e-4, 0, 0]).as_quat()))])
    state, restored = carried(old, new)
    assert old.block(state, "mounting", 3, "spare")[0] == pytest.approx(3e-4, abs=1e-5)
    assert not new.block(restored, "mounting", 3, "spare").any()
    assert np.array_equal(new.block(restored, "gyro_scale", 9), old.block(state, "gyro_scale", 9))
    assert not new.run(restored, AFTER).events


def test_another_estimator_takes_a_new_fix_and_keeps_the_bias():
    old, new = Filter("mekf", FLIGHT.sensors), Filter("dynamics", FLIGHT.sensors, inertia=FLIGHT.inertia)
    state, restored = carried(old, new)
    assert np.array_equal(new.block(restored, "gyro_bias", 3), old.block(state, "gyro_bias", 3))
    result = sim.Result(FLIGHT, new.run(restored, AFTER))
    assert result.event_kinds() == ["initialized"]
    assert result.nees(after=610).mean() < 6


def test_a_sensor_can_be_added_or_removed():
    one, two = Filter("mekf", [GYRO, TRACKER]), Filter("mekf", FLIGHT.sensors)
    added = two.run(carried(one, two, BEFORE[sensors_of(BEFORE) < 2])[1], AFTER)
    removed = one.run(carried(two, one)[1], AFTER[sensors_of(AFTER) < 2])
    for output in (added, removed):
        result = sim.Result(FLIGHT, output)
        assert (result.event_kinds(), result.health()) == ([], {"nominal"})
        assert result.nees().mean() < 6


def test_rounding_and_a_key_of_another_release_are_no_change_of_settings():
    present = Filter("mekf", FLIGHT.sensors).description
    other = json.loads(json.dumps(present))
    other["sensors"][0]["bias_sigma"] *= 1 + 2e-16
    del other["options"]["doubt_time"]
    assert not settings_differ(other, present)


def test_a_dated_mounting_applies_from_its_time_on_and_moves_no_earlier_row():
    turn = Rotation.from_rotvec([0.01, 0, 0])
    flight = sim.nadir_pointing(10).with_faults(sim.MountingShift(at=300, angle=0.01))
    (gyro, tracker), samples = flight.sensors, flight.samples()
    first, second = (
        Filter("mekf", flight.sensors),
        Filter("mekf", [gyro, replace(tracker, mounting=tuple(turn.as_quat()))]),
    )
    timeline = Timeline([(0, first), (flight.tai_ns(300), second)])
    result, state = sim.Result(flight, timeline.run(timeline.start(), samples)), timeline.start()
    assert result.event_kinds() == ["initialized", "reconfigured"]
    assert result.health(after=10) == {"nominal"}
    assert result.angle_error(after=10).max() < 40 * ARCSEC
    assert_same_bits(joined([timeline.run(state, epoch) for epoch in epochs(samples)]), result.output)

    earlier = np.concatenate([block.estimates for block in smooth(first, [flight.samples(0, 300)])])
    smoothed = np.concatenate([block.estimates for block in smooth(timeline, [samples])])
    assert np.array_equal(smoothed[: len(earlier)], earlier, equal_nan=True)
    assert sim.Result(flight, result.output._replace(estimates=smoothed)).angle_error().max() < 20 * ARCSEC
