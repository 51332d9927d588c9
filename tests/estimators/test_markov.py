"""Quaternions alone: finding the process noise, following manoeuvres, and real telemetry."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators import Filter
from boresight.estimators.output import ESTIMATE_COLUMNS, HEALTH, INNOVATION_COLUMNS
from boresight.estimators.samples import pack
from boresight.estimators.sensors import Quaternion
from boresight.pipeline.tools.simulator import MountingShift, Outliers, Slew, Tracker, flight_for, fly, nadir_pointing
from tests.support import shared_data

ACCEPTED, NOISE = INNOVATION_COLUMNS.index("accepted"), ESTIMATE_COLUMNS.index("process_noise")


def markov_on(tai_ns, quaternions, sigma):
    chosen = Filter("markov", [Quaternion(name="tracker", sigma=sigma)])
    return chosen.run(chosen.start(), pack(tai_ns, 0, quaternions, 4))


@pytest.mark.parametrize("noise", [1e-6, 1e-5, 3e-4])
def test_finds_the_process_noise_of_a_random_walk_over_uneven_steps(noise):
    random, sigma, fine = np.random.default_rng(4), 5e-5, 0.1
    rate = np.cumsum(noise * fine**0.5 * random.standard_normal((40_000, 1)), axis=0) * [0, 0, 1]
    angle = fine * (np.cumsum(rate, axis=0) - rate / 2)
    seen = np.cumsum(random.integers(5, 15, 4000))
    seen = seen[seen < len(rate)]
    measured = Rotation.from_rotvec(angle[seen]) * Rotation.from_rotvec(sigma * random.standard_normal((len(seen), 3)))
    rows = markov_on(seen * 10**8, measured.as_quat(), sigma).estimates[1000:]
    # The column is the rms over three axes, of which one walks.
    assert np.median(rows[:, NOISE]) * 3**0.5 == pytest.approx(noise, rel=0.25)
    assert np.mean(((rows[:, 6] - rate[seen][1000:, 2]) / rows[:, 12]) ** 2) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("duration", "tracker_rate"), [(120, 1), (10, 1), (10, 10), (120, 0.1)])
def test_follows_a_slew_after_a_long_calm(duration, tracker_rate):
    flight = nadir_pointing(25, instruments=(Tracker(rate=tracker_rate),))
    result = fly(flight.with_turns(Slew(at=1200, duration=duration, angle=0.5, axis=(1, 2, -2))), "markov")
    assert result.event_kinds() == ["initialized"]
    assert np.sum(result.output.innovations[:, ACCEPTED] == 0) <= 2
    assert result.nees(after=1200).mean() < 4
    # Until the error leaves the gate, nothing can show that a slew has begun.
    nominal = result.output.health[-len(result.t(1200)) :] == HEALTH.index("nominal")
    assert result.angle_error(after=1200)[nominal].max() < 6 * Tracker().sigma[0]


def test_a_rejected_reading_that_began_a_slew_is_covered_by_the_sigmas():
    flight = nadir_pointing(11, instruments=(Tracker(),)).with_turns(Slew(at=600, duration=10, angle=0.5))
    result = fly(flight, "markov")
    assert result.health(after=601, before=602) == {"suspect"}
    assert result.nees(after=601, before=602)[0] < 3
    assert result.rate_nees(after=601, before=602)[0] < 9


def test_outliers_are_not_taken_for_manoeuvres():
    result = fly(flight_for("markov", 60).with_faults(Outliers(at=30, fraction=0.05, size="1 deg")), "markov")
    assert result.event_kinds() == ["initialized"]
    assert result.angle_error(after=30).max() < np.radians(0.03)


def test_a_jump_is_reported_and_is_not_a_rate():
    result = fly(flight_for("markov", 10).with_faults(MountingShift(at=300, angle="1 deg")), "markov")
    assert result.event_kinds(after=300) == ["diverged", "reset", "recovered"]
    assert np.abs(result.rate_error(after=290, before=305)).max() < 1e-4


def test_is_honest_from_the_start():
    results = [fly(flight_for("markov", 2, seed=seed), "markov") for seed in range(20)]
    for after in (2, 20, 40, 80):
        assert 2 < np.mean([result.nees(after, 2 * after).mean() for result in results]) < 4
        assert np.mean([result.rate_nees(after, 2 * after).mean() for result in results]) < 4


@pytest.mark.parametrize("sigma", [1e-7, 3e-6, 1e-4])
def test_jpss1_turns_at_its_orbit_rate(sigma):
    layout = np.dtype([("before", "V47"), ("day", ">u2"), ("ms", ">u4"), ("us", ">u2"), ("q", ">f4", 4)])
    packets = np.fromfile(shared_data("jpss1/J01_G011_LZ_2021-04-09T00-00-00Z_V01.DAT1"), layout)
    tai_ns = ((packets["day"].astype(np.int64) * 86_400_000 + packets["ms"]) * 1000 + packets["us"]) * 1000
    output = markov_on(tai_ns, packets["q"], sigma)
    rates = np.degrees(output.estimates[1:, 4:7])
    assert rates.mean(axis=0) == pytest.approx([0, -0.05914, 0], abs=2e-5)
    assert np.abs(rates[4865:4885] - rates[4800:5000].mean(axis=0)).max() < 1e-3  # the quaternion's sign flips at 4875
    assert [event.kind for event in output.events] == ["initialized"]


def test_opssat_never_locks_on_to_whole_turns_between_samples():
    table = pd.read_csv(shared_data("opssat/O_Q_FB_FI_EST.csv"), skiprows=19, header=None, parse_dates=[0])
    q = table[[2, 3, 4, 1]].to_numpy()
    usable = (np.abs(np.linalg.norm(q, axis=1) - 1) < 1e-3) & (q[:, 3] != 1)
    output = markov_on(table[0].to_numpy("datetime64[ns]").astype(np.int64)[usable], q[usable], 1e-3)
    nominal = output.health == HEALTH.index("nominal")
    speeds = np.degrees(np.linalg.norm(output.estimates[:, 4:7], axis=1))
    # Successive quaternions give 0.37, 1.6 and 17.9 deg/s.
    assert np.percentile(speeds, [50, 95, 100]) == pytest.approx([0.37, 1.6, 17.9], rel=0.2)
    apart = (Rotation.from_quat(q[usable]).inv() * Rotation.from_quat(output.estimates[:, :4])).magnitude()
    is_fresh = np.diff(q[usable], axis=0, prepend=0).any(axis=1)
    assert nominal[is_fresh].mean() > 0.75  # the other rows repeat an old value
    assert apart[nominal & is_fresh].max() < 0.01
