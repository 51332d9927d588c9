import erfa
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators.conditioning.modelled import References
from boresight.estimators.samples import TIME, pack
from boresight.estimators.sensors import Position
from tests.references import truth
from tests.references.truth import ARCSEC, after, known, look, samples_at, tle, vectors
from tests.support import shared_data


def fixes(seconds, frame="gcrf"):
    """Position and velocity along an SGP4 orbit."""

    def position(utc):
        gcrf = truth.orbit(tle(), utc)
        return gcrf if frame == "gcrf" else erfa.rxp(truth.itrf_from_gcrf(utc), gcrf)

    velocity = position(after(seconds + 0.5)) - position(after(seconds - 0.5))
    return np.hstack([position(after(seconds)), velocity])


def nadir_error(seconds, fix_seconds, values, frame="gcrf", has_velocity=True, text=None):
    sensors = [*vectors("nadir"), Position(name="gnss", frame=frame, has_velocity=has_velocity)]
    sent = pack(truth.tai_ns(after(fix_seconds)), 1, values[:, : 6 if has_velocity else 3], 6)
    found, events = look(sensors, samples_at(after(seconds), 1, sent), text)
    error = erfa.sepp(np.nan_to_num(found["nadir"]), -truth.orbit(tle(), after(seconds)))
    return np.where(known(found["nadir"]), error, np.nan), events


@pytest.mark.parametrize("frame", ["gcrf", "itrf"])
@pytest.mark.parametrize("has_velocity", [True, False])
@pytest.mark.parametrize("interval", [1, 30, 600])
def test_positions_between_fixes(frame, has_velocity, interval):
    fix_seconds = np.arange(12.0) * interval
    seconds = np.linspace(1, 12, 100) * interval
    error, events = nadir_error(seconds, fix_seconds, fixes(fix_seconds, frame), frame, has_velocity)
    assert error.max() < 2 * ARCSEC
    assert events == []


def test_a_fix_serves_its_own_instant_but_no_earlier_one():
    error, events = nadir_error(np.array([9.0, 10, 11]), np.array([10.0]), fixes(np.array([10.0])), has_velocity=False)
    assert np.isnan(error).tolist() == [True, False, True]
    assert [event.kind for event in events] == ["reference_lost"]


def test_an_outage_is_bridged_for_two_hours_and_then_reported():
    seconds, fix_seconds = np.arange(0.0, 12_000, 50), np.array([0.0, 10_000])
    error, events = nadir_error(seconds, fix_seconds, fixes(fix_seconds))
    assert (np.isnan(error) == ((seconds > 7200) & (seconds < 10_000))).all()
    assert np.nanmax(error) < np.radians(0.01)
    assert [event.kind for event in events] == ["reference_lost", "reference_restored"]


def test_the_tle_stands_in_while_there_is_no_fix():
    seconds, fix_seconds = np.arange(0.0, 200), np.arange(100.0, 200)
    error, events = nadir_error(seconds, fix_seconds, fixes(fix_seconds), text=tle(anomaly=0.01))
    assert error[:100] == pytest.approx(0.01, rel=0.01)
    assert error[100:].max() < ARCSEC
    assert events == []


@pytest.mark.parametrize("has_velocity", [True, False])
def test_a_damaged_fix_is_never_used(has_velocity):
    seconds = np.arange(300.0)
    values = fixes(seconds)
    values[100, 1] += 2**17
    error, events = nadir_error(seconds, seconds, values, has_velocity=has_velocity)
    assert np.nanmax(error) < ARCSEC
    assert np.isnan(error).sum() <= 3
    assert [event.kind for event in events] == ["reference_lost", "reference_restored"]


@pytest.mark.parametrize("has_velocity", [True, False])
def test_zeros_and_held_over_values_are_coasted_through(has_velocity):
    seconds = np.arange(100.0)
    values = fixes(seconds // 10 * 10)
    values[50:70] = 0
    error, _ = nadir_error(seconds, seconds, values, has_velocity=has_velocity)
    assert error[10:].max() < ARCSEC


@pytest.mark.parametrize("scale", [[1e-3] * 6, [1, 1, 1, 1e-3, 1e-3, 1e-3]])
def test_kilometres_taken_for_metres_are_reported(scale):
    seconds = np.arange(100.0)
    error, events = nadir_error(seconds, seconds, fixes(seconds) * scale)
    assert np.isnan(error[1:]).all()
    assert ["unit" in event.detail for event in events] == [True]


def test_any_split_gives_the_same_bits_and_events():
    rng = np.random.default_rng(1)
    sensors = [*vectors("sun", "magnetic", "geodetic_nadir"), Position(name="gnss", frame="itrf")]
    fix_seconds = np.r_[0:4000:7.0, 9000:12_000:20.0]
    values = fixes(fix_seconds, "itrf")[:, :3]
    values[::97] *= 1.1
    samples = samples_at(after(np.arange(0, 30_000, 11.0)), 3, pack(truth.tai_ns(after(fix_seconds)), 3, values, 6))
    samples.flags.writeable = False
    references = References(sensors, tle(after(-3 * 86_400 + 6000)) + tle(after(3 * 86_400 + 20_000)))
    whole_state, state = np.zeros((2, references.state_size))
    whole, events = references.run(whole_state, samples)

    epochs = np.flatnonzero(np.diff(samples[:, TIME])) + 1
    parts = [references.run(state, part) for part in np.split(samples, epochs[rng.random(len(epochs)) < 0.3])]
    assert np.concatenate([found for found, _ in parts]).tobytes() == whole.tobytes()
    assert [event for _, some in parts for event in some] == events != []
    assert state.tobytes() == whole_state.tobytes()


@pytest.mark.parametrize("has_velocity", [True, False])
def test_jpss1_points_at_the_geodetic_nadir_of_its_own_ephemeris(has_velocity):
    time = [("day", ">u2"), ("ms", ">u4"), ("us", ">u2")]
    layout = [("head", "V15"), ("fixed", time), ("orbit", ">f4", 6), ("aimed", time), ("q", ">f4", 4)]
    packets = np.fromfile(shared_data("jpss1/J01_G011_LZ_2021-04-09T00-00-00Z_V01.DAT1"), layout)

    def utc(tag):
        return after(tag["day"] * 86_400.0 + tag["ms"] / 1e3 + tag["us"] / 1e6, np.datetime64("1958-01-01", "ns"))

    sensors = [*vectors("geodetic_nadir", "nadir"), Position(name="gnss", frame="itrf", has_velocity=has_velocity)]
    sent = pack(truth.tai_ns(utc(packets["fixed"])), 2, packets["orbit"], 6)
    found, _ = look(sensors, samples_at(utc(packets["aimed"])[2:], 2, sent))
    body_z = Rotation.from_quat(packets["q"][2:].astype(float)).apply([0, 0, 1])
    assert np.degrees(erfa.sepp(found["geodetic_nadir"], body_z)).mean() == pytest.approx(0.0011, abs=2e-4)
    assert np.degrees(erfa.sepp(found["nadir"], body_z)).mean() == pytest.approx(0.11, abs=0.01)
