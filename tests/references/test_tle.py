import erfa
import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from boresight.estimators.conditioning.modelled import References
from tests.references import truth
from tests.references.truth import ARCSEC, after, known, look, samples_at, tle, vectors

DAY = 86_400
FIRST, SECOND = tle().splitlines()


def nadir(text, utc):
    found, events = look(vectors("nadir"), samples_at(utc, 1), text)
    return found["nadir"], events


def test_each_sample_uses_the_set_nearest_in_time():
    sets = [tle(after(hours * 3600), anomaly=hours / 5) for hours in (0, 2, 3, 30)]
    hours = np.arange(-1, 40, 0.1) + 0.03
    found, _ = nadir(f"SAT\r\n{sets[2]}\n# a remark\n0 SAT\n{sets[0]}1 KUNS\n{sets[3]}{sets[1]}", after(hours * 3600))
    nearest = abs(hours[:, None] - [0, 2, 3, 30]).argmin(axis=1)
    for place, text in enumerate(sets):
        expected = -truth.orbit(text, after(hours[nearest == place] * 3600))
        assert erfa.sepp(found[nearest == place], expected).max() < ARCSEC


def test_an_old_set_warns_and_then_is_refused_until_a_newer_one_is_near():
    days = np.arange(0.05, 40, 0.1)
    found, events = nadir(tle() + tle(after(40 * DAY)), after(days * DAY))
    assert (known(found) == (abs(days - 20) > 6)).all()
    assert [event.kind.removeprefix("reference_") for event in events] == ["aging", "lost", "aging", "restored"]
    assert [(event.tai_ns - truth.tai_ns(after(0))) // (DAY * 10**9) for event in events] == [3, 14, 26, 37]


def test_a_decayed_orbit_stays_decayed_though_sgp4_revives_it():
    text, utc = tle(revolutions=16.0, drag=0.05), after(np.arange(0, 14 * DAY, 600))
    errors, _, _ = Satrec.twoline2rv(*text.splitlines()).sgp4_array(*truth.julian(utc))
    down = (errors != 0).argmax()
    assert down > 0
    assert (errors[down:] == 0).any()
    found, events = nadir(text, utc)
    assert known(found)[: down // 2].all()
    assert not known(found)[down:].any()
    assert "decayed" in events[-1].detail


def test_a_leap_second_does_not_jolt_the_orbit():
    midnight = np.datetime64("2017-01-01", "ns")
    samples = samples_at(after(np.full(8, -4), midnight), 1)
    samples[:, 0] += np.arange(8) * 10**9
    found, _ = look(vectors("nadir"), samples, tle(after(-DAY / 2, midnight)))
    assert np.ptp(erfa.sepp(found["nadir"][1:], found["nadir"][:-1])) < 0.01 * ARCSEC


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no element set"),
        ("<html>No GP data found</html>", "holds no element set"),
        (f"NAME\n{FIRST}\n", "line 2 of the TLE has no second line"),
        (f"{SECOND}\n{FIRST}", 'line 1 of the TLE starts with "2"'),
        (f"{FIRST}\n{SECOND[:60]}", "line 2 of the TLE has 60 characters"),
        (f"{FIRST}\n{SECOND.replace('97.5', '98.5')}", "line 2 of the TLE is damaged"),
        (f"{FIRST}\n{SECOND.replace(' 97.5000', '97.5000 ')}", "line 2 of the TLE does not have the columns"),
        (f"{fix_checksum(FIRST[:62] + '4' + FIRST[63:])}\n{SECOND}", "columns of an SGP4 element set"),
        (tle() + tle(number=25001), "line 3 of the TLE is for satellite 25001"),
        (tle(revolutions=19), "line 1 of the TLE starts a set that is no orbit"),
    ],
)
def test_a_bad_file_is_refused_by_line(text, message):
    with pytest.raises(ValueError, match=message):
        References(vectors("nadir"), text)
