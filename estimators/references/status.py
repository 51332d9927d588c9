"""Why a modelled direction is missing or in doubt, and how an event says so."""

from typing import NamedTuple

GOOD, TLE_AGING, TLE_STALE, DECAYED, NO_POSITION, POSITION_JUMPED, NOT_IN_ORBIT, OUTSIDE_IGRF, TOO_FAR = range(9)
OUTSIDE_EPHEMERIS = 9
LAST_USABLE = TLE_AGING

TLE_AGING_DAYS = 3
TLE_STALE_DAYS = 14
# Further out, the magnetosphere's own currents turn the field by degrees, and IGRF does not model them.
FIELD_LIMIT_RADII = 4

NOT_USED = "this sensor is not used"
PARTLY_CORRECTED = "only the Earth's velocity is allowed for in this sensor's aberration"


class Notice(NamedTuple):
    kind: str
    severity: str
    detail: str


def _lost(cause: str) -> Notice:
    return Notice("reference_lost", "warning", f"{cause}, so {NOT_USED}")


NOTICES = {
    GOOD: Notice("reference_restored", "info", "the modelled direction is sound again"),
    TLE_AGING: Notice(
        "reference_aging",
        "warning",
        f"the nearest element set in the TLE file is over {TLE_AGING_DAYS} days from the data, and the sigmas do not "
        f"include its error; at {TLE_STALE_DAYS} days this sensor is no longer used",
    ),
    TLE_STALE: _lost(f"the nearest element set in the TLE file is over {TLE_STALE_DAYS} days from the data"),
    DECAYED: _lost("the TLE's orbit has decayed at this time"),
    NO_POSITION: _lost("there is no recent position"),
    POSITION_JUMPED: _lost("the last position is not on the orbit of the one before (check its unit, frame and time)"),
    NOT_IN_ORBIT: _lost("the telemetered position is inside the Earth (check its unit)"),
    OUTSIDE_IGRF: _lost("the date is outside the years of the IGRF model in the installed ppigrf"),
    TOO_FAR: _lost(f"IGRF does not describe the field beyond {FIELD_LIMIT_RADII} Earth radii"),
    OUTSIDE_EPHEMERIS: _lost("the ephemeris in the orbit file does not cover this time"),
}
