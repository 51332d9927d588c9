"""The same directions by another road: erfa, sgp4 and ppigrf called directly, at every instant."""

import erfa
import numpy as np
import ppigrf
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from boresight.estimators.conditioning.modelled import References
from boresight.estimators.samples import KEY, TIME, pack, sensors_of
from boresight.estimators.sensors import Vector
from boresight.schemas.time import tai_from_unix

ARCSEC = np.radians(1 / 3600)
START = np.datetime64("2024-03-10T05:00:00", "ns")


def after(seconds, start=START):
    return start + np.round(np.asarray(seconds) * 1e9).astype("timedelta64[ns]")


def tai_ns(utc):
    return tai_from_unix(utc.astype(np.int64))


def julian(utc):
    days, rest = np.divmod(utc.astype(np.int64), 86_400 * 10**9)
    return days + 2440587.5, rest / 86_400e9


def tle(epoch=START, revolutions=15.2, drag=1e-4, anomaly=0.0, number=25000, eccentricity=1e-3):
    model = Satrec()
    days = sum(julian(epoch)) - 2433281.5
    motion = revolutions * 2 * np.pi / 1440
    model.sgp4init(WGS72, "i", number, days, drag, 0.0, 0.0, eccentricity, 1.0, np.radians(97.5), anomaly, motion, 0.3)
    return "\n".join(export_tle(model)) + "\n"


def _tt(utc):
    return erfa.taitt(2436204.5, tai_ns(utc) / 86_400e9)


def itrf_from_gcrf(utc):
    return erfa.c2t06a(*_tt(utc), *julian(utc), 0.0, 0.0)


def orbit(text, utc):
    """Positions in GCRF by way of the equinox, where Boresight goes by way of the Earth rotation angle."""
    _, teme, _ = Satrec.twoline2rv(*text.splitlines()).sgp4_array(*julian(utc))
    true_of_date = erfa.rxp(erfa.rz(-erfa.eqeq94(*_tt(utc)), np.eye(3)), teme * 1e3)
    return erfa.trxp(erfa.pnm80(*_tt(utc)), true_of_date)


def sun(utc, position):
    """The Sun is seen where it was, relative to the Earth, one light time ago."""
    whole, part = _tt(utc)
    distance = np.linalg.norm(erfa.epv00(whole, part)[0]["p"], axis=-1)
    return -erfa.epv00(whole, part - distance / erfa.DC)[0]["p"] * erfa.DAU - position


def field_itrf(date, position):
    longitude, latitude, radius = erfa.p2s(position)
    parts = ppigrf.igrf_gc(radius / 1e3, 90 - np.degrees(latitude), np.degrees(longitude), date.astype("M8[s]").item())
    axes = erfa.s2c(longitude, latitude), erfa.s2c(longitude, latitude - np.pi / 2), erfa.s2c(longitude + np.pi / 2, 0)
    return sum(part[0][:, None] * axis for part, axis in zip(parts, axes, strict=True))


def field(utc, position):
    turn = itrf_from_gcrf(utc)
    return erfa.trxp(turn, field_itrf(utc[len(utc) // 2], erfa.rxp(turn, position)))


def vectors(*models):
    return [Vector(name=model, sigma=0.01, reference=model) for model in models]


def samples_at(utc, sensors, *more):
    """A reading of each of the first `sensors` sensors at each time, sorted together with `more` samples."""
    readings = [pack(tai_ns(utc), index, np.ones((len(utc), 3)), 6) for index in range(sensors)]
    samples = np.concatenate([*readings, *more])
    return samples[np.lexsort((samples[:, KEY], samples[:, TIME]))]


def look(sensors, samples, text=None):
    """The directions for each sensor, by its name, and the events."""
    references = References(sensors, text)
    found, events = references.run(np.zeros(references.state_size), samples)
    found /= np.linalg.norm(found, axis=1, keepdims=True)
    return {sensor.name: found[sensors_of(samples) == i] for i, sensor in enumerate(sensors)}, events


def known(directions):
    return ~np.isnan(directions).any(axis=1)
