"""Clocks that go wrong in files, and the correlation tables that put their samples right."""

import json

import numpy as np
import pytest

from boresight.estimators import TIME
from boresight.pipeline.app.run import run
from boresight.pipeline.stages.ingest.chunk import merge
from boresight.pipeline.stages.ingest.sources import open_reader
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.time import SECOND
from tests.ingest import telemetry
from tests.ingest.telemetry import CLOCK, DAY, HOUR, START, as_csv, as_packets, craft, date, mission, rows, tai_ns

TURN = 65_536
WRAPPING = CLOCK | {"rollover": TURN, "after": date(0)}


def read(folder, files, position=None, **keys):
    """The seconds of the tracker's samples that go on, the chunk, and the position after it."""
    for name, parts in files.items():
        (folder / name).write_text(as_csv(*parts))
    plan = mission(folder, craft({"path": "*.csv"}, **keys))
    reader = open_reader(plan, plan.feeds[0], json.loads(json.dumps(position)))
    chunk = merge(iter(reader.read, None))
    gyro, tracker = ((chunk.arrivals.samples[n::2, TIME] - tai_ns(0)) / SECOND for n in range(2))
    assert gyro.tolist() == tracker.tolist()
    return tracker.tolist(), chunk, reader.position()


def seconds(*ranges):
    return [second for each in ranges for second in range(*each)]


@pytest.mark.parametrize("error", [HOUR, -HOUR, 3 * DAY, -40 * DAY, -START - 300], ids=str)
@pytest.mark.parametrize("returns", [True, False])
def test_samples_after_a_step_are_set_aside_until_the_clock_steps_back(error, returns, tmp_path):
    parts = rows(0, 300), rows(300, 400, error), rows(400, 600, 0 if returns else error)
    kept, chunk, _ = read(tmp_path, {"a.csv": parts})
    assert kept == (seconds((0, 300), (400, 600)) if returns else seconds((0, 300)))
    [(aside, reason)] = chunk.set_aside
    assert len(aside.samples) == 2 * (600 - len(kept))
    assert reason.startswith("tagged after a step of the clock by") and reason.endswith(" s in a.csv")
    assert float(reason.split()[-4]) == pytest.approx(error, abs=30)  # leap seconds lie between


def test_a_step_onto_another_pass_is_reported_and_changes_none_of_its_rows(tmp_path):
    for name, parts in {"a": [rows(0, 300), rows(300, 400, HOUR)], "b": [rows(HOUR + 200, HOUR + 500)]}.items():
        (tmp_path / f"{name}.bin").write_bytes(b"".join(as_packets(*parts)))
    plan = mission(tmp_path, craft({"path": "*.bin"}, packets=True))
    assert run(plan, tmp_path / "out")["conflicts"] == 0
    good = telemetry.plain_estimates(tmp_path, rows(0, 300), rows(HOUR + 200, HOUR + 500))
    assert telemetry.estimates(tmp_path / "out") == good
    [event] = [
        event for event in Archive(tmp_path / "out").table("events").to_pylist() if event["kind"] == "clock_step"
    ]
    assert event["detail"].startswith(f"200 samples from {date(HOUR + 300)} to {date(HOUR + 399)}")
    assert "+3600 s in a.bin" in event["detail"]
    run(plan, tmp_path / "again", reprocess=tmp_path / "out")
    assert telemetry.estimates(tmp_path / "again") == good


def test_a_step_carries_on_into_the_next_file_and_the_next_run(tmp_path):
    _, _, position = read(tmp_path, {"a.csv": [rows(0, 300), rows(300, 400, HOUR)]})
    kept, _, _ = read(tmp_path, {"b.csv": [rows(400, 500, HOUR), rows(500, 600)]}, position)
    assert kept == seconds((500, 600))


@pytest.mark.parametrize("rate", [telemetry.RATE, np.zeros(3), 80 * telemetry.RATE], ids=["nadir", "still", "spin"])
def test_gaps_and_passes_out_of_order_are_no_steps(rate, tmp_path):
    random = np.random.default_rng(1)
    starts = np.cumsum(random.integers(400, 9000, 60))
    kept, chunk, _ = read(
        tmp_path, {"a.csv": [rows(s, s + 60, rate=rate) for s in (*starts[:30], *random.permutation(starts[30:]))]}
    )
    assert (len(kept), chunk.set_aside) == (3600, [])


def test_the_samples_after_a_clock_is_set_are_the_good_ones(tmp_path):
    kept, _, _ = read(tmp_path, {"a.csv": [rows(0, 300, -START), rows(300, 600)]})
    assert kept[300:] == seconds((300, 600))


def test_the_check_can_be_turned_off(tmp_path):
    assert len(read(tmp_path, {"a.csv": [rows(0, 300), rows(300, 400, HOUR)]}, check_clock=False)[0]) == 400


def counted(start, end):
    counts = rows(start, end, rate=np.zeros(3))  # a rollover needs no motion to be seen
    counts[:, 0] %= TURN
    return counts


def test_what_follows_a_second_rollover_is_set_aside_in_later_files_too(tmp_path):
    files = {"a.csv": [counted(TURN - 100, TURN + 100)], "b.csv": [counted(TURN + 5000, TURN + 5100)]}
    kept, chunk, _ = read(tmp_path, files, clock=WRAPPING)
    assert kept == seconds((TURN - 100, TURN))
    assert {reason for _, reason in chunk.set_aside} == {"tagged after another rollover of the clock in a.csv"}


def test_a_rollover_between_passes_is_reported(tmp_path):
    _, _, position = read(tmp_path, {"a.csv": [counted(TURN - 5000, TURN - 4900)]}, clock=WRAPPING)
    _, chunk, _ = read(tmp_path, {"b.csv": [counted(TURN + 1000, TURN + 1100)]}, position, clock=WRAPPING)
    assert [(event.kind, event.sensor) for _, event in chunk.events] == [
        ("clock_step", "gyro"),
        ("clock_step", "tracker"),
    ]


def test_tables_tell_two_resets_apart_by_file_and_by_place_in_the_file(tmp_path):
    files = {
        "a.csv": [rows(0, 100), rows(100, 200, -START - 100), rows(200, 300, -START - 200)],
        "b.csv": [rows(300, 400, -START - 300)],
    }
    tables = [
        {"files": "a.*", "resets": 1, "points": [["1970-01-01", date(100)]]},
        {"files": "a.*", "resets": 2, "points": [["1970-01-01", date(200)]]},
        {"end": "1971-01-01", "points": [["1970-01-01", date(300)]]},
    ]
    assert read(tmp_path, files, correlation=tables)[0] == seconds((0, 400))


def test_a_drifting_clock_is_interpolated_between_points_and_extrapolated_beyond(tmp_path):
    points = [[date(1000), date(1001)], [date(2000), date(2003)], [date(3000), date(3002)]]
    kept, _, _ = read(tmp_path, {"a.csv": [rows(0, 4001, step=500)]}, correlation=[{"points": points}])
    assert kept == [-1, 500, 1001, 1502, 2003, 2502.5, 3002, 3501.5, 4001]
