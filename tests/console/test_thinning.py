import numpy as np
import pytest

from boresight.pipeline.web.console.thinning import Series, rounded
from boresight.schemas.time import SECOND, tai_from_unix

START = int(tai_from_unix(1_700_000_000 * SECOND))


def thinned(seconds, values, most, pieces=1):
    series, gaps = Series(["value"], most), []
    tai_ns = START + np.round(np.asarray(seconds) * 1000).astype(np.int64) * 1_000_000
    for rows in np.array_split(np.arange(len(tai_ns)), pieces):
        gaps += zip(*((each - START) / SECOND for each in series.add(tai_ns[rows], values[None, rows])), strict=True)
    return series.to_json(), gaps


@pytest.mark.parametrize("seed", range(10))
def test_each_bucket_has_the_extremes_of_its_rows_and_knows_of_gaps(seed):
    random = np.random.default_rng(seed)
    steps = np.ones(20_000, int)
    holes = np.sort(random.choice(np.arange(100, 19_900, 100), 12, replace=False))
    steps[holes] = 10 ** random.uniform(1, 6, 12)
    seconds, values = steps.cumsum(), random.integers(-999, 999, len(steps)).astype(float)
    most = int(random.integers(20, 900))

    series, gaps = thinned(seconds, values, most, pieces=int(random.integers(1, 40)))

    starts, ends = (np.array(series[key]) - 1_700_000_000 for key in ("start", "end"))
    members = [(seconds >= start) & (seconds <= end) for start, end in zip(starts, ends, strict=True)]
    assert most / 3 < len(members) <= most
    assert (np.sum(members, axis=0) == 1).all()
    assert series["columns"]["value"]["min"] == [values[rows].min() for rows in members]
    assert series["columns"]["value"]["max"] == [values[rows].max() for rows in members]
    assert gaps == [(seconds[hole - 1], seconds[hole]) for hole in holes]
    assert series["gaps"] == [index for index, rows in enumerate(members) if rows[holes].any()]


@pytest.mark.parametrize(
    "seconds",
    [
        np.sort(np.concatenate([np.arange(200) + offset for offset in (0, 0.001, 0.002)])),
        np.repeat(np.arange(200), 40),
        np.delete(np.arange(200), [50, 120, 121]),
        np.concatenate([np.arange(0, 20, 0.1), np.arange(20, 2000, 30)]),
    ],
    ids=["sensors moments apart", "many channels at once", "a lost packet or two", "a slower rate"],
)
def test_uneven_steps_are_not_gaps(seconds):
    assert thinned(seconds, np.zeros(len(seconds)), 100)[1] == []


def test_a_missing_value_hides_no_other():
    values = np.tile([np.nan, 2.0, np.nan, -3.0], 64)
    assert set(thinned(np.arange(256), values, 8)[0]["columns"]["value"]["min"]) <= {-3.0, 2.0}
    assert thinned(np.arange(256), values * np.nan, 8)[0]["columns"] == {}


def test_rounding_gives_short_json():
    values = np.array([0, np.pi * 1e-9, -123456.789, 1e300, np.inf, np.nan])
    assert rounded(values) == [0, 3.14159e-9, -123457, 1e300, None, None]
