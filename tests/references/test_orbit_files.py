"""OMM and OEM files in each spelling, against sgp4 and a numerical orbit."""

import json
import re

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from sgp4.api import Satrec
from sgp4.exporter import export_omm

from boresight.estimators import Position, pack
from boresight.estimators.references import Orbit, gcrf_from_itrf
from tests.references import truth
from tests.references.truth import ARCSEC, after, look, samples_at, tai_ns, tle, vectors

UTC = after(np.arange(-3000, 40_000, 97.3))


def fields(text, **changes):
    model = Satrec.twoline2rv(*text.splitlines())
    model.intldesg = "24999A"
    return export_omm(model, "SAT") | {"NORAD_CAT_ID": 270_001_234} | changes


def csv(*sets):
    return "\r\n".join([",".join(sets[0]), *(",".join(map(str, each.values())) for each in sets)])


def kvn(*sets):
    lines = ("CCSDS_OMM_VERS = 2.0\nCOMMENT a = b\n" + "".join(f"{k} = {v}\n" for k, v in s.items()) for s in sets)
    return re.sub("(INCLINATION.*)", r"\1 [deg]", "\n".join(lines))


def xml(*sets):
    bodies = ("".join(f"<{key}>{value}</{key}>" for key, value in each.items()) for each in sets)
    messages = (f"<omm><body><segment><data>{body}</data></segment></body></omm>" for body in bodies)
    return (
        f'\N{BYTE ORDER MARK}<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:ccsds">{"".join(messages)}</ndm>'
    )


def as_json(*sets):
    return json.dumps(sets)


@pytest.mark.parametrize("spelling", [csv, kvn, xml, as_json])
def test_an_omm_gives_the_orbit_of_the_same_tles(spelling):
    first, second = tle(), tle(after(30_000), anomaly=2.0)
    position, _ = Orbit(text=spelling(fields(second), fields(first))).at(tai_ns(UTC))
    expected = np.where((after(15_000) > UTC)[:, None], truth.orbit(first, UTC), truth.orbit(second, UTC))
    assert erfa.sepp(position, expected).max() < 0.2 * ARCSEC


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (kvn(fields(tle(), MEAN_ELEMENT_THEORY="SGP4-XP")), r"line \d+ .*only elements for SGP4"),
        (csv(fields(tle()), fields(tle(), NORAD_CAT_ID=5)), "line 3 .*keep one satellite"),
        (csv(fields(tle(), INCLINATION="97;5")), 'line 2 .*INCLINATION is "97;5"'),
        (csv(fields(tle(), EPOCH="15/03/2024")), 'line 2 .*EPOCH has the time "15/03/2024"'),
        (csv(fields(tle()))[:-40], "line 2 .*cells"),
        (as_json(fields(tle(), BSTAR=None)), "record 1 .*has no BSTAR"),
        (as_json(fields(tle(), MEAN_MOTION=19)), "no orbit"),
        (xml(fields(tle()))[:-9], "cannot be read"),
    ],
    ids=range(8),
)
def test_a_bad_omm_is_refused_with_its_place(text, message):
    with pytest.raises(ValueError, match=message):
        Orbit(text=text)


def thrusting(seconds):
    """A two-body orbit that is pushed along at 0.1 mm/s^2: not the forces by which states are interpolated."""

    def forces(_, state):
        return [*state[3:], *(-3.986004418e14 * state[:3] / np.linalg.norm(state[:3]) ** 3 + 1.3e-8 * state[3:])]

    flown = solve_ivp(forces, (0, 7200), [6.9e6, 0, 0, 0, 5e3, 5.7e3], "DOP853", dense_output=True, rtol=1e-11)
    return flown.sol(seconds).T


def oem(seconds, frame="EME2000", scale="UTC", more=""):
    states, utc = thrusting(seconds), after(seconds)
    if frame.startswith("ITRF"):
        ahead, here, behind = (
            erfa.rxp(truth.itrf_from_gcrf(after(seconds + s)), thrusting(seconds + s)[:, :3]) for s in (0.5, 0, -0.5)
        )
        states = np.hstack([here, ahead - behind])
    written = utc + np.timedelta64({"UTC": 0, "GPS": 18_000, "TT": 69_184}[scale], "ms")
    lines = (
        f"{time} {' '.join(f'{x:.9f}' for x in state / 1e3)}\n" for time, state in zip(written, states, strict=True)
    )
    metadata = f"OBJECT_ID = 1\nCENTER_NAME = Earth\nREF_FRAME = {frame}\nTIME_SYSTEM = {scale}\n{more}"
    covariance = f"COVARIANCE_START\nEPOCH = {utc[0]}\n1e-3\n1e-4 1e-3\nCOVARIANCE_STOP\n"
    return f"CCSDS_OEM_VERS = 2.0\n\nMETA_START\n{metadata}META_STOP\nCOMMENT x\n{''.join(lines)}{covariance}"


def oem_xml(seconds):
    names = "EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"
    rows = (zip(names, line.split(), strict=True) for line in oem(seconds).splitlines() if line.startswith("2024"))
    states = "".join(f"<stateVector>{''.join(f'<{k}>{v}</{k}>' for k, v in row)}</stateVector>" for row in rows)
    metadata = "<CENTER_NAME>EARTH</CENTER_NAME><REF_FRAME>GCRF</REF_FRAME><TIME_SYSTEM>UTC</TIME_SYSTEM>"
    return f"<oem><body><segment><metadata>{metadata}</metadata><data>{states}</data></segment></body></oem>"


NODES, BETWEEN = np.arange(60, 7000, 60.0), np.arange(60, 6960.1, 23)


@pytest.mark.parametrize(
    "write",
    [oem, oem_xml, lambda t: oem(t, "ITRF2014", "GPS"), lambda t: oem(t, scale="TT").replace("2024-03-10", "2024-070")],
)
def test_an_oem_is_interpolated_to_metres(write):
    position, velocity = Orbit(text=write(NODES)).at(tai_ns(after(BETWEEN)))
    assert np.abs(position - thrusting(BETWEEN)[:, :3]).max() < 10
    assert np.abs(velocity - thrusting(BETWEEN)[:, 3:]).max() < 0.02


def test_nothing_is_made_up_between_or_beyond_the_segments():
    text = oem(NODES[:20]) + oem(NODES[40:], more=f"USEABLE_STOP_TIME = {after(5000)}\n")
    seconds = np.arange(5, 7000, 10.0)
    found, events = look(vectors("nadir"), samples_at(after(seconds), 1), text)
    covered = ((seconds > 60) & (seconds < 1200)) | ((seconds > 2460) & (seconds < 5000))
    assert (truth.known(found["nadir"]) == covered).all()
    assert "does not cover" in events[-1].detail


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("= Earth", "= MOON", 'line 5 .*CENTER_NAME is "MOON"'),
        ("EME2000", "RTN", 'line 6 .*REF_FRAME is "RTN"'),
        ("= UTC", "= MET", 'line 7 .*TIME_SYSTEM is "MET"'),
        ("TIME_SYSTEM", "COMMENT", "line 3 .*has no TIME_SYSTEM"),
        ("T05:02", "T04:02", "line 11 .*earlier than the one before"),
        ("T05:02:00.000000000", "T05:02:00 1", "line 11 .*7 numbers"),
    ],
)
def test_a_bad_oem_is_refused_with_its_place(old, new, message):
    with pytest.raises(ValueError, match=message):
        Orbit(text=oem(NODES[:3]).replace(old, new))


def test_the_orbit_from_earth_fixed_positions():
    seconds = np.arange(0, 3000, 10.0)
    fixes = erfa.rxp(truth.itrf_from_gcrf(after(seconds)), truth.orbit(tle(), after(seconds)))
    asked = after(np.arange(-5, 3000, 7.0))
    orbit = Orbit([Position(name="receiver", frame="itrf")])
    position, velocity = orbit.at(tai_ns(asked), pack(tai_ns(after(seconds)), 0, fixes, 3))
    assert np.isnan(position[:3]).all()
    assert np.abs(position - truth.orbit(tle(), asked))[3:].max() < 5
    assert np.abs(velocity - Orbit(text=tle()).at(tai_ns(asked))[1])[3:].max() < 0.2
    assert gcrf_from_itrf(tai_ns(UTC)) == pytest.approx(truth.itrf_from_gcrf(UTC).mT, abs=0.01 * ARCSEC)
