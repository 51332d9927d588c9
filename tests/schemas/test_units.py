import math

import pytest
from scipy import constants

from boresight.schemas import units


@pytest.mark.parametrize(
    ("text", "dimension", "expected"),
    [
        (2, units.ANGLE, 2),
        ("5 arcsec", units.ANGLE, 5 * constants.arcsec),
        ("1.5e-3°", units.ANGLE, 1.5e-3 * constants.degree),
        ("3 µrad", units.ANGLE, 3e-6),
        ("deg/s", units.RATE, constants.degree),
        ("10 deg/h", units.RATE, 10 * constants.arcsec),
        ("-5e-9 rad/s", units.RATE, -5e-9),
        ("60 rpm", units.RATE, math.tau),
        ("7 d", units.DURATION, constants.week),
        ("0.6 deg/h^0.5", units.ANGLE_RANDOM_WALK, 0.01 * constants.degree),
        ("0.6 deg/sqrt(hr)", units.ANGLE_RANDOM_WALK, 0.01 * constants.degree),
        ("0.01 deg/s/sqrt(Hz)", units.ANGLE_RANDOM_WALK, 0.01 * constants.degree),
        ("216 deg/h^1.5", units.RATE_RANDOM_WALK, 1e-3 * constants.degree),
        ("3 mN m s", units.MOMENTUM, 3e-3),
        ("2 g*cm^2", units.INERTIA, 2e-7),
    ],
)
def test_quantities(text, dimension, expected):
    assert units.quantity(text, dimension) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("5 deg/s", "measures rad s\\^-1, where rad is expected"),
        ("5 arcsecs", 'Did you mean "arcsec"'),
        ("1,5 deg", "cannot read the unit"),
        ("", "empty"),
        (True, "expected a finite number"),
        (math.nan, "expected a finite number"),
        ("1e999 deg", "expected a finite number"),
        ("1 week^999", "out of range"),
    ],
)
def test_what_is_not_an_angle_says_why(text, cause):
    with pytest.raises(ValueError, match=cause):
        units.quantity(text, units.ANGLE)
