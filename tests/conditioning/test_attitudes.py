"""Attitudes against the orbit frame, and trackers that do not allow for aberration."""

import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators import KEY, TIME, Position, Quaternion, for_sensors, pack, sensors_of, values_of
from tests.references import truth
from tests.references.truth import ARCSEC, after, tai_ns, tle

SECONDS = np.arange(0, 6000, 200.0)
ATTITUDES = Rotation.random(len(SECONDS), rng=0)


def orbit(seconds):
    ahead, here, behind = (truth.orbit(tle(), after(seconds + step)) for step in (0.5, 0, -0.5))
    return here, ahead - behind


def lvlh(seconds):
    position, velocity = orbit(seconds)
    z, y = erfa.pn(-position)[1], erfa.pn(-np.cross(position, velocity))[1]
    return Rotation.from_matrix(np.stack([np.cross(y, z), y, z], axis=2))


def conditioned(sensors, text, readings, *more):
    samples = np.concatenate([pack(tai_ns(after(SECONDS)), 0, readings, 4), *more])
    conditioner = for_sensors(sensors, text)
    samples, _, events = conditioner.run(conditioner.start(), samples[np.lexsort((samples[:, KEY], samples[:, TIME]))])
    return values_of(samples)[sensors_of(samples) == 0], events


def angle(found, expected):
    return (Rotation.from_quat(found).inv() * expected).magnitude()


IN_LVLH = Quaternion(name="adcs", sigma=1e-4, relative_to="lvlh")


def test_an_attitude_against_the_orbit_frame_becomes_inertial():
    found, events = conditioned([IN_LVLH], tle(), (lvlh(SECONDS).inv() * ATTITUDES).as_quat())
    assert events == []
    assert angle(found, ATTITUDES).max() < ARCSEC


def test_noisy_positions_with_no_velocity_give_a_steady_orbit_frame():
    seconds = np.arange(-200, 6000.0)
    fixes = pack(tai_ns(after(seconds)), 1, np.random.default_rng(0).normal(orbit(seconds)[0], 5.0), 4)
    sensors = [IN_LVLH, Position(name="receiver", frame="gcrf")]
    found, _ = conditioned(sensors, None, (lvlh(SECONDS).inv() * ATTITUDES).as_quat(), fixes)
    assert angle(found, ATTITUDES).max() < 20 * ARCSEC  # two fixes alone would give 200 arcsec rms


def test_without_the_orbit_it_is_not_used():
    with pytest.raises(ValueError, match='sensor "adcs": "lvlh" needs the orbit'):
        for_sensors([IN_LVLH])
    found, events = conditioned([IN_LVLH], tle(after(-30 * 86_400)), ATTITUDES.as_quat())
    assert np.isnan(found).all()
    assert [(event.kind, event.sensor) for event in events] == [("reference_lost", "adcs")]


def through_the_catalogue(boresight):
    """What a tracker reports that matches the stars it sees, in a field of 8 deg, to their catalogue places."""
    of_earth = erfa.epv00(*truth.julian(after(SECONDS)))[1]["v"] / erfa.DC
    around = Rotation.align_vectors(boresight, [0, 0, 1])[0].apply(erfa.s2c(np.arange(6) * np.pi / 3, np.radians(86)))
    for attitude, velocity in zip(ATTITUDES, of_earth + orbit(SECONDS)[1] / erfa.CMPS, strict=True):
        stars = attitude.apply(around)
        seen = attitude.inv().apply(erfa.ab(stars, velocity, 1.0, np.sqrt(1 - velocity @ velocity)))
        yield Rotation.align_vectors(stars, seen)[0].as_quat()


@pytest.mark.parametrize(
    ("boresight", "text", "left"),
    [((0, 0, 1), tle(), 0.1), ((2, 0, 0), tle(), 0.1), ((0, 0, 1), None, 5.4)],
    ids=["z", "x", "no orbit"],
)
def test_aberration_is_taken_out(boresight, text, left):
    readings = np.array(list(through_the_catalogue(boresight)))
    assert angle(readings, ATTITUDES).max() > 20 * ARCSEC
    found, _ = conditioned([Quaternion(name="st", sigma=1e-5, aberration=True, boresight=boresight)], text, readings)
    assert angle(found, ATTITUDES).max() < left * ARCSEC


def test_a_frozen_tracker_still_repeats_exactly():
    readings = np.tile(ATTITUDES[0].as_quat(), (len(SECONDS), 1))
    found, _ = conditioned([Quaternion(name="st", sigma=1e-5, aberration=True)], tle(), readings)
    assert (found == found[0]).all()
