"""SGP4 element sets from Orbit Mean-Elements Messages.

sgp4's own `omm` module reads neither KVN nor JSON, and refuses catalogue numbers that do not fit a TLE.
"""

import math
from collections.abc import Iterable, Iterator

import erfa
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from boresight.estimators.references.keywords import Keyword

_JULIAN_1950 = 2433281.5  # SGP4 counts days from here
_ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_NEEDED = ("EPOCH", "MEAN_MOTION", "ECCENTRICITY", *_ANGLES, "BSTAR")
# Elements of any other theory look the same, and give a wrong orbit.
_ALLOWED = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "TLE"),
    "EPHEMERIS_TYPE": ("0", "2"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}


def read_omm(keywords: Iterable[Keyword]) -> list[Satrec]:
    models, satellite = [], None
    for record in _records(keywords):
        for name, allowed in _ALLOWED.items():
            if name in record and record[name].value.upper() not in allowed:
                raise record[name].fault(f'is "{record[name].value}", but only elements for SGP4 can be used')
        if own := record.get("NORAD_CAT_ID"):
            satellite = satellite or own
            if own.value.lstrip("0") != satellite.value.lstrip("0"):
                raise own.fault(f"is {own.value}, but the first is {satellite.value}: keep one satellite to a file")
        models.append(_model(record))
    if not models:
        raise ValueError("the orbit file holds no element set")
    return models


def _records(keywords: Iterable[Keyword]) -> Iterator[dict[str, Keyword]]:
    record: dict[str, Keyword] = {}
    for keyword in keywords:
        if keyword.name in ("META_START", "CCSDS_OMM_VERS") or (keyword.name in _NEEDED and keyword.name in record):
            if record.keys() & _NEEDED:
                yield record
            record = {}
        if keyword.value:
            record[keyword.name] = keyword
    if record.keys() & _NEEDED:
        yield record


def _model(record: dict[str, Keyword]) -> Satrec:
    place = f"{next(iter(record.values())).place} of the orbit file"
    for name in _NEEDED:
        if name not in record:
            raise ValueError(f"{place} starts an element set that has no {name}")
    perigee, inclination, anomaly, node = (math.radians(record[name].number()) for name in _ANGLES)
    motion, eccentricity = record["MEAN_MOTION"].number() * math.tau / 1440, record["ECCENTRICITY"].number()
    if not (motion > 0 and 0 <= eccentricity < 1 and 0 <= inclination <= math.pi):
        raise ValueError(
            f"{place} starts a set that is no orbit: its mean motion, eccentricity or inclination cannot be"
        )
    # As in a TLE, every day has 86,400 s. SGP4 does not use the derivatives of the mean motion.
    whole, part, _ = erfa.ufunc.dtf2d(b"", *record["EPOCH"].calendar())
    epoch, drag, model = whole - _JULIAN_1950 + part, record["BSTAR"].number(), Satrec()
    model.sgp4init(WGS72, "i", 0, epoch, drag, 0.0, 0.0, eccentricity, perigee, inclination, anomaly, motion, node)
    if model.error:
        raise ValueError(f"{place} starts a set that is no orbit: {SGP4_ERRORS[model.error]}")
    return model
