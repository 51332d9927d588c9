"""Time zones, TDB, and tags that are too coarse."""

import datetime
from zoneinfo import ZoneInfo

import erfa
import numpy as np
import pytest

from boresight.pipeline.formats.tables import lines
from boresight.schemas.errors import UsageError
from boresight.schemas.time import tai_from_unix
from tests.tables.reading import FIRST_NS, HEADER, drain, mission_for, read

BERLIN = '{ fields = ["time"], zone = "Europe/Berlin" }'
AUTUMN, SPRING = 1_729_990_800, 1_711_846_800  # 01:00 UTC on 27 October and 31 March 2024


def table(times):
    return "\n".join([HEADER, *(f"{time},,,,,{row % 7},2,3," for row, time in enumerate(times)), ""])


def local(unix_s, zone="Europe/Berlin"):
    return table(datetime.datetime.fromtimestamp(own, ZoneInfo(zone)).replace(tzinfo=None) for own in unix_s)


@pytest.mark.parametrize(
    ("zone", "unix_s"),
    [
        ("Europe/Berlin", range(AUTUMN - 30, AUTUMN + 30)),
        ("Europe/Berlin", range(AUTUMN + 30, AUTUMN - 30, -1)),
        ("Europe/Berlin", range(AUTUMN - 4000, AUTUMN + 4000, 40)),
        ("Europe/Berlin", range(AUTUMN - 3000, AUTUMN + 40, 20)),
        ("Europe/Berlin", range(AUTUMN + 600, AUTUMN + 3700, 20)),
        ("Europe/Berlin", range(SPRING - 30, SPRING + 30)),
        ("Australia/Lord_Howe", range(1_712_415_600 - 2000, 1_712_415_600 + 2000, 40)),
    ],
    ids=["autumn", "newest first", "both hours", "from the first", "from the second", "spring", "half an hour"],
)
def test_local_time_runs_on_across_a_change_of_the_clocks(tmp_path, monkeypatch, zone, unix_s):
    time, expected = BERLIN.replace("Europe/Berlin", zone), tai_from_unix(np.array(unix_s) * 10**9).tolist()
    assert read(tmp_path, local(unix_s, zone), time=time).times == expected
    monkeypatch.setattr(lines, "BLOCK_BYTES", 700)
    assert drain(mission_for(tmp_path / "table.csv", time=time), reopen=True).times == expected


def test_a_local_time_that_is_skipped_or_cannot_be_told_is_rejected(tmp_path):
    times = ["2024-03-31 02:30:00", "2024-10-27 02:20:00", "2024-10-27 02:20:01", "2024-03-15T10:00:00.25Z"]
    result = read(tmp_path, table([*times, "2024-03-15 12:00:00.25+02:00"]), time=BERLIN)
    assert (result.totals, result.times) == ((2, 0, 3), [FIRST_NS] * 2)
    assert result.dead_letters[1].reason.endswith('which it is: column "time" holds "2024-10-27 02:20:00"')


@pytest.mark.parametrize(("change", "warning"), [(AUTUMN, "steps back an hour"), (SPRING, "steps forward an hour")])
def test_local_time_without_its_zone_is_warned_of(tmp_path, warnings, change, warning):
    content = local(range(change - 30, change + 30))
    read(tmp_path, content.replace("2024-10-27", "2024-07-10").replace("2024-03-31", "2024-07-10"))
    assert warnings() == []
    read(tmp_path, content, time='{ fields = ["time"], offset = "-2 h" }')
    [said] = warnings()
    assert f'table.csv:32: column "time" {warning}' in said
    assert "zone = " in said


def test_a_misspelled_zone_is_named(tmp_path):
    with pytest.raises(UsageError, match='Did you mean "Europe/Berlin"'):
        read(tmp_path, table([]), time=BERLIN.replace("Berlin", "Berln"))


def test_tdb_is_erfas(tmp_path):
    seconds = np.arange(763_768_869, 800_000_000, 1_234_567)
    clock = '{ fields = ["time"], units = ["s"], epoch = "2000-01-01T12:00:00", scale = "%s" }'
    on_tdb, on_tt = (np.array(read(tmp_path, table(seconds), time=clock % scale).times) for scale in ("tdb", "tt"))
    np.testing.assert_allclose(on_tt - on_tdb, erfa.dtdb(2_451_545.0, seconds / 86_400, 0, 0, 0, 0) * 1e9, atol=1)
    # The Explanatory Supplement's two terms, as a check of the sign.
    anomaly = np.radians(357.53 + 0.9856003 * seconds / 86_400)
    np.testing.assert_allclose(on_tt - on_tdb, 1_657_000 * np.sin(anomaly) + 14_000 * np.sin(2 * anomaly), atol=50_000)


def test_whole_second_tags_of_faster_samples_are_warned_of_once(tmp_path, monkeypatch, warnings):
    read(tmp_path, table(f"2024-03-15 10:00:{row:02}" for row in range(60)))
    assert warnings() == []
    monkeypatch.setattr(lines, "BLOCK_BYTES", 200)
    read(tmp_path, table(f"2024-03-15 10:00:{row // 4:02}" for row in range(60)))
    [said] = warnings()
    assert 'sensor "gyro": its times are whole seconds' in said
