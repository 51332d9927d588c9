"""Where an attitude history breaks, and what lies between its rows."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.spatial.transform import Rotation, Slerp

from boresight.pipeline.tools.export.resample import at_times, every, resample
from boresight.pipeline.tools.export.segments import QUATERNION, matrix, pieces, segments
from boresight.schemas import records

SCHEMA = records.plain(records.ESTIMATES)


def history(seconds, batch=1000, **columns):
    defaults = {"tai_ns": np.rint(np.array(seconds) * 1e9).astype(int), "health": ["nominal"] * len(seconds)}
    table = pa.table(dict.fromkeys(SCHEMA.names, pa.nulls(len(seconds))) | defaults | columns)
    return table.cast(SCHEMA).to_batches(batch)


def spans(found):
    times = [pa.Table.from_batches(piece.rows for piece in segment)["tai_ns"].to_numpy() for segment in segments(found)]
    return [(each[0] / 1e9, each[-1] / 1e9) for each in times]


@pytest.mark.parametrize("batch", [1, 7, 1000])
@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        ([*range(50), *range(55, 99)], [(0, 49), (55, 98)]),
        ([*range(50), *range(51, 99)], [(0, 98)]),
        ([*range(50), 70, *range(90, 99)], [(0, 49), (70, 70), (90, 98)]),
        ([*range(50), *range(50, 400, 10)], [(0, 390)]),
        ([second + lag / 1000 for second in range(0, 300, 10) for lag in range(5)], [(0, 290.004)]),
        ([0, 1000, 2000, 3000], [(0, 0), (1000, 1000), (2000, 2000), (3000, 3000)]),
        ([0, 10], [(0, 10)]),
        ([5], [(5, 5)]),
    ],
    ids=["gap", "one lost row", "lone row", "slower rate", "staggered sensors", "too sparse", "two rows", "one row"],
)
def test_a_gap_is_a_step_that_is_unusually_long(seconds, expected, batch):
    assert spans(pieces(history(seconds, batch), np.array([], int), None)) == expected


@pytest.mark.parametrize("batch", [1, 1000])
def test_resets_diverged_rows_and_half_turns_break_too(batch):
    health = ["diverged" if 20 <= second < 25 else "nominal" for second in range(60)]
    rate = {"wx": [0.0] * 59 + [3.0], "wy": [0.0] * 60, "wz": [0.0] * 60}
    found = pieces(history(range(60), batch, health=health, **rate), np.array([10, 40.5]) * 10**9, None)
    assert spans(found) == [(0, 9), (10, 19), (25, 40), (41, 58), (59, 59)]


def test_a_row_whose_sigma_says_that_the_attitude_is_unknown_is_left_out():
    rows = history(range(6), sigma_az=[np.pi, 0.1, 0.1, np.pi, 0.1, 0.1])
    assert spans(pieces(rows, np.array([], int), None)) == [(1, 2), (4, 5)]


def test_the_longest_gap_can_be_given():
    assert spans(pieces(history([0, 1, 2, 900, 1901]), np.array([], int), 1000 * 10**9)) == [(0, 900), (1901, 1901)]


@pytest.mark.parametrize("batch", [1, 1000])
def test_interpolation_is_scipys_and_takes_the_worse_health(batch):
    attitude = Rotation.random(40, 3)
    columns = dict(zip(QUATERNION, attitude.as_quat().T, strict=True))
    health = ["suspect" if second == 30 else "nominal" for second in range(40)]
    rows = history(range(40), batch, **columns, sigma_wx=np.arange(40.0), health=health)
    for times in (every(250_000_000, 0), at_times(np.arange(-4, 200) * 250_000_000)):
        table = pa.Table.from_batches(piece.rows for piece in resample(pieces(rows, np.array([], int), None), times))
        seconds = table["tai_ns"].to_numpy() / 1e9
        assert seconds.tolist() == table["sigma_wx"].to_pylist() == np.arange(0, 39.1, 0.25).tolist()
        expected = Slerp(range(40), attitude)(seconds)
        assert (Rotation.from_quat(matrix(table, QUATERNION)) * expected.inv()).magnitude().max() < 1e-14
        assert table["health"].to_pylist() == ["suspect" if 29 < second < 31 else "nominal" for second in seconds]
        assert table["bias_x"].null_count == len(table)
