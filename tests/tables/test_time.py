"""Time tags against exact fractions and ERFA."""

import datetime
from fractions import Fraction

import erfa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boresight.pipeline.formats.timetags import TimeTags
from boresight.pipeline.tools.export.instants import utc_texts
from boresight.schemas.mission.clock import Clock
from boresight.schemas.time import utc_text

CDS = {"units": ["d", "ms", "us"], "epoch": "1958-01-01", "scale": "utc"}
UNIX = {"units": ["s"], "epoch": "1970-01-01", "scale": "utc"}
WEEK = {"units": ["week", "s"], "epoch": "1980-01-06", "scale": "gps"}
YEAR = {"units": ["year", "day_of_year", "s"], "scale": "utc"}


def tags(*rows, dtype=None, **clock):
    """The tai_ns of each row of field values; None where it is rejected."""
    columns = {str(at): np.array(column, dtype) for at, column in enumerate(zip(*rows, strict=True))}
    tai_ns, possible = TimeTags(Clock(fields=list(columns), **clock))(columns)
    return [int(time) if good else None for time, good in zip(tai_ns, possible, strict=True)]


def by_erfa(*utc):
    day, fraction = erfa.utctai(*erfa.dtf2d("UTC", *utc))
    return int(day - 2436204.5) * 86_400 * 10**9 + round(fraction * 86_400e6) * 1000


@pytest.mark.parametrize(
    ("row", "clock", "utc"),
    [
        ((23109, 7_200_930, 941), CDS, (2021, 4, 9, 2, 0, 0.930941)),
        ((21549, 86_399_500, 0), CDS, (2016, 12, 31, 23, 59, 59.5)),
        ((21549, 86_400_500, 0), CDS, (2016, 12, 31, 23, 59, 60.5)),
        ((21550, 500, 0), CDS, (2017, 1, 1, 0, 0, 0.5)),
        ((21548, 86_400_500, 0), CDS, (2016, 12, 31, 0, 0, 0.5)),
        ((1_692_888_249,), UNIX, (2023, 8, 24, 14, 44, 9)),
        ((1_692_888_249.25,), UNIX | {"offset": "-250 ms"}, (2023, 8, 24, 14, 44, 9)),
        ((2305, 468_018), WEEK, (2024, 3, 15, 10, 0, 0)),
        ((257, 468_018), WEEK | {"rollover": 1024, "after": "2020-01-01"}, (2024, 3, 15, 10, 0, 0)),
        ((1023, 604_799), WEEK | {"rollover": 1024, "after": "2019-01-01"}, (2019, 4, 6, 23, 59, 41)),
        ((0, 0), WEEK | {"rollover": 1024, "after": "2019-01-01"}, (2019, 4, 6, 23, 59, 42)),
        ((2024, 75, 36_000.5), YEAR, (2024, 3, 15, 10, 0, 0.5)),
        ((2016, 366, 86_400.5), YEAR, (2016, 12, 31, 23, 59, 60.5)),
        ((2024, 75.5), YEAR | {"units": ["year", "day_of_year"]}, (2024, 3, 15, 12, 0, 0)),
        (
            (2016, 12, 31, 23, 59, 60),
            YEAR | {"units": ["year", "month", "day_of_month", "h", "min", "s"]},
            (2016, 12, 31, 23, 59, 60),
        ),
        ((0,), {"units": ["s"], "epoch": "2000-01-01T12:00:00", "scale": "tt"}, (2000, 1, 1, 11, 58, 55.816)),
        ((60384.25,), UNIX | {"units": ["d"], "epoch": "1858-11-17"}, (2024, 3, 15, 6, 0, 0)),
        ((2460384.75,), UNIX | {"units": ["d"], "epoch": "-4713-11-24T12:00:00"}, (2024, 3, 15, 6, 0, 0)),
        ((86_400,), UNIX | {"epoch": datetime.date(2024, 3, 14), "drift": 1e-5}, (2024, 3, 15, 0, 0, 0.864)),
    ],
)
def test_each_time_code_names_the_instant_that_erfa_does(row, clock, utc):
    assert tags(row, **clock) == [by_erfa(*utc)]


@given(
    st.integers(0, 4 * 10**18), st.sampled_from([Fraction(1, n) for n in (1, 10, 10**3, 10**9, 2**16, 2**24, 2**32)])
)
def test_a_count_is_exact_and_independent_of_its_batch(near_ns, unit):
    count = int(near_ns / (unit * 10**9))
    clock = {"units": [float(unit)], "epoch": "1958-01-01", "scale": "tai", "dtype": np.uint64}
    [alone] = tags((count,), **clock)
    assert abs(alone - count * unit * 10**9) <= 0.5001
    assert tags((count,), (2**64 - 1,), (0,), **clock)[0] == alone


@pytest.mark.parametrize(
    "count", [np.nan, np.inf, -np.inf, 1e300, 2**63 - 1, -(2**63), 5e9, 18_446_744_074 + 1_700_000_000]
)
def test_an_absurd_time_is_rejected_rather_than_wrapped(count):
    assert tags((count,), (1_692_888_249,), **UNIX) == [None, by_erfa(2023, 8, 24, 14, 44, 9)]


def test_fields_that_cancel_or_name_no_date_are_rejected():
    assert tags((1e30, -1e30), **UNIX | {"units": ["s", "s"]}) == [None]
    assert tags((2023, 366, 0), (2024, 0, 0), (24, 1, 0), (np.nan, 1, 0), **YEAR) == [None] * 4


@pytest.mark.parametrize(
    ("clock", "message"),
    [
        (UNIX | {"epoch": None}, 'needs "epoch"'),
        (UNIX | {"scale": None}, 'needs "scale"'),
        (UNIX | {"units": None}, 'needs "units"'),
        (UNIX | {"epoch": "1970-13-01"}, "is not a date"),
        (UNIX | {"rollover": 1024}, "go together"),
        ({"units": ["year"], "scale": "utc"}, "day_of_year"),
        ({"drift": 1e-6}, "drift_from"),
    ],
)
def test_nothing_about_a_numeric_time_is_guessed(clock, message):
    with pytest.raises(ValueError, match=message):
        Clock(fields=["t"], **clock)


def test_a_leap_second_is_written_as_one():
    leap = by_erfa(2016, 12, 31, 23, 59, 60)
    assert utc_text(leap + 5 * 10**8) == "2016-12-31T23:59:60.500Z"
    assert utc_texts(leap + np.array([-1, 0, 10**9 - 1, 10**9])).to_pylist() == [
        "2016-12-31T23:59:59.999999999",
        "2016-12-31T23:59:60.000000000",
        "2016-12-31T23:59:60.999999999",
        "2017-01-01T00:00:00.000000000",
    ]
