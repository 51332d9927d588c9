import erfa
import numpy as np
import pandas as pd
import pytest

from boresight.estimators.conditioning.modelled import References
from boresight.estimators.references import igrf
from tests.references import truth
from tests.references.truth import ARCSEC, after, known, look, samples_at, tle, vectors
from tests.support import shared_data

A_DAY = after(np.arange(0, 86_400, 97.3))


@pytest.fixture(scope="module")
def day():
    found, events = look(vectors("sun", "magnetic", "nadir", "geodetic_nadir"), samples_at(A_DAY, 4), tle())
    assert events == []
    return found, truth.orbit(tle(), A_DAY)


def test_nadir_points_at_the_centre(day):
    found, position = day
    assert erfa.sepp(found["nadir"], -position).max() < 0.2 * ARCSEC
    assert np.linalg.norm(found["nadir"], axis=1) == pytest.approx(1, abs=1e-15)


def test_geodetic_nadir_is_normal_to_the_ellipsoid(day):
    found, position = day
    turn = truth.itrf_from_gcrf(A_DAY)
    longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, erfa.rxp(turn, position))
    assert erfa.sepp(found["geodetic_nadir"], -erfa.trxp(turn, erfa.s2c(longitude, latitude))).max() < 0.2 * ARCSEC


def test_the_field_agrees_with_ppigrf(day):
    found, position = day
    assert erfa.sepp(found["magnetic"], truth.field(A_DAY, position)).max() < 3 * ARCSEC


@pytest.mark.parametrize("year", [1965, 2000, 2020, 2025])
def test_the_harmonic_sum_agrees_with_ppigrf_everywhere(year):
    places = np.random.default_rng(year).normal(size=(50, 3))
    places[0] = (1e-7, 0, 1)
    places *= (np.linspace(6.36e6, 2e7, 50) / np.linalg.norm(places, axis=1))[:, None]
    ours = [igrf.field(igrf.coefficients(year), tuple(place)) for place in places]
    assert np.array(ours) == pytest.approx(truth.field_itrf(np.datetime64(str(year)), places), abs=1e-3)


def test_the_sun_is_where_it_is_seen_and_absent_in_shadow(day):
    found, position = day
    sun = truth.sun(A_DAY, position)
    lit = known(found["sun"])
    assert erfa.sepp(found["sun"], sun)[lit].max() < 0.1 * ARCSEC
    # The penumbra reaches about 15 km outside the cylinder behind the Earth.
    off_axis = np.linalg.norm(np.cross(position, erfa.pn(sun)[1]), axis=1)
    is_behind = erfa.pdp(position, sun) < 0
    assert not lit[is_behind & (off_axis < 6385e3)].any()
    assert lit[~is_behind | (off_axis > 6400e3)].all()
    assert 0.3 < 1 - lit.mean() < 0.4


def test_the_sun_needs_no_orbit_but_the_others_do():
    found, events = look(vectors("sun"), samples_at(A_DAY, 1))
    assert erfa.sepp(found["sun"], truth.sun(A_DAY, 0)).max() < 0.1 * ARCSEC
    assert events == []
    with pytest.raises(ValueError, match=r'sensor "nadir".*needs the orbit.*"tle"'):
        References(vectors("sun", "nadir"))


def test_a_date_outside_igrf_gives_no_field_and_says_so():
    start = np.datetime64("2050-01-01", "ns")
    found, events = look(vectors("magnetic", "nadir"), samples_at(after(np.arange(100), start), 2), tle(start))
    assert not known(found["magnetic"]).any()
    assert known(found["nadir"]).all()
    assert [(event.kind, event.sensor) for event in events] == [("reference_lost", "magnetic")]
    assert "IGRF" in events[0].detail


def test_there_is_no_field_at_geostationary_height():
    found, events = look(vectors("magnetic"), samples_at(A_DAY, 1), tle(revolutions=1.0027))
    assert not known(found["magnetic"]).any()
    assert "Earth radii" in events[0].detail


@pytest.mark.parametrize("time", [-(2**63), 0, 2**63 - 1])
def test_an_unset_clock_gives_nothing(time):
    samples = samples_at(after([0]), 2)
    samples[:, 0] = time
    found, events = look(vectors("sun", "magnetic"), samples, tle())
    assert not known(found["sun"]).any()
    assert [event.kind for event in events] == ["reference_lost"] * 2


@pytest.mark.parametrize(("date", "in_eclipse", "agreement"), [("20230824", 0.38, 0.96), ("20230904", 0.39, 0.99)])
def test_suchai3_sun_sensors_go_dark_in_the_modelled_eclipse(date, in_eclipse, agreement):
    table = pd.read_csv(shared_data(f"suchai3/suchai3_{date}.csv")).sort_values("timestamp")
    utc = after(table.timestamp.to_numpy(), np.datetime64(0, "ns"))
    found, _ = look(vectors("sun"), samples_at(utc, 1), shared_data(f"suchai3/suchai3_{date}.tle").read_text())
    dark = (table[["sun2", "sun3", "sun4"]] == 0).all(axis=1).to_numpy()
    assert (~known(found["sun"])).mean() == pytest.approx(in_eclipse, abs=0.01)
    assert (dark != known(found["sun"])).mean() > agreement
