"""Steps of the clock between files, in gaps and on a still spacecraft, which the motion in one file does not show."""

import json
import struct
import time

import numpy as np
import pytest

from boresight.estimators import TIME
from boresight.pipeline.app.run import run
from boresight.pipeline.stages.ingest.chunk import merge
from boresight.pipeline.stages.ingest.sources import open_reader
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.time import SECOND
from tests.ingest import telemetry
from tests.ingest.telemetry import DAY, HOUR, RATE, START, as_csv, craft, date, mission, rows, tai_ns
from tests.ingest.test_clock_steps import read, seconds

STILL = np.zeros(3)


def packets(start, end, error=0, rate=STILL, first_count=None):
    """One is made each second, in view or not."""
    counts = np.arange(end - start) + (start if first_count is None else first_count)
    made = zip(counts % 16384, rows(start, end, error, rate), strict=True)
    return b"".join(struct.pack(">HHH8d", 0x0801, 0xC000 | count, 63, *row) for count, row in made)


def read_packets(folder, files, position=None):
    """The seconds of the samples that go on, what is reported of the tracker, and the position after them."""
    for name, parts in files.items():
        (folder / name).write_bytes(b"".join(parts))
    plan = mission(folder, craft({"path": "*.bin"}, packets=True))
    reader = open_reader(plan, plan.feeds[0], json.loads(json.dumps(position)))
    chunks = []
    while chunk := reader.read():
        chunks, position = [*chunks, chunk], reader.position()
    chunk = merge(chunks)
    reports = [event.detail for _, event in chunk.events if event.sensor == "tracker"]
    kept = (chunk.arrivals.samples[::2, TIME] - tai_ns(0)) // SECOND
    return kept.tolist(), reports + sorted({reason for _, reason in chunk.set_aside}), position


def clock_events(out):
    return [event["detail"] for event in Archive(out).table("events").to_pylist() if event["kind"] == "clock_step"]


@pytest.mark.parametrize("error", [HOUR, -HOUR, 3 * DAY])
@pytest.mark.parametrize("in_one_run", [True, False])
def test_a_step_between_two_files_shows_in_the_motion(error, in_one_run, tmp_path):
    position = None
    (tmp_path / "a.csv").write_text(as_csv(rows(0, 300)))
    if not in_one_run:
        plan = mission(tmp_path, craft({"path": "*.csv"}))
        reader = open_reader(plan, plan.feeds[0], None)
        while reader.read():
            position = reader.position()
    kept, chunk, _ = read(tmp_path, {"b.csv": [rows(300, 400, error)], "c.csv": [rows(400, 500)]}, position)
    assert kept == seconds((0, 300 * in_one_run), (400, 500))
    assert [reason[-len("s in b.csv") :] for _, reason in chunk.set_aside] == ["s in b.csv"]


def test_a_step_in_a_file_that_grows_by_a_few_rows_at_a_time(tmp_path):
    lines = as_csv(rows(0, 100), rows(100, 200, -HOUR)).splitlines(keepends=True)
    plan, chunks = mission(tmp_path, craft({"path": "a.csv", "watch": True})), []
    (tmp_path / "a.csv").write_text("".join(lines[:100]))
    reader = open_reader(plan, plan.feeds[0], None)
    for start in range(100, 205, 3):
        chunks += iter(reader.read, None)
        with (tmp_path / "a.csv").open("a") as file:
            file.writelines(lines[start : start + 3])
    [reason] = {reason for _, reason in merge(chunks).set_aside}
    assert "by -3600 s" in reason
    assert 200 <= len(merge(chunks).arrivals.samples) < 2 * (100 + 8)


def test_a_clock_that_steps_there_and_back_twice(tmp_path):
    parts = [rows(100 * n, 100 * n + 100, HOUR * (n % 2)) for n in range(5)]
    assert read(tmp_path, {"a.csv": parts})[0] == seconds((0, 100), (200, 300), (400, 500))


@pytest.mark.parametrize("error", [-HOUR, -3 * DAY])
@pytest.mark.parametrize("second_file", ["a.bin", "b.bin"])
def test_the_sequence_count_shows_a_step_back_on_a_still_spacecraft(error, second_file, tmp_path):
    files = {"a.bin": [packets(0, 100)]}
    files.setdefault(second_file, []).append(packets(100, 200, error))
    kept, reports, _ = read_packets(tmp_path, files)
    assert (kept, reports) == (seconds((0, 100)), [f"tagged after a step of the clock by {error} s in {second_file}"])


def test_a_step_ahead_on_a_still_spacecraft_shows_when_the_clock_is_set_right(tmp_path):
    parts = packets(0, 100), packets(100, 200, HOUR), packets(200, 300)
    assert read_packets(tmp_path, {"a.bin": parts})[0] == seconds((0, 100), (200, 300))

    _, reports, position = read_packets(tmp_path, {"a.bin": parts[:2]})
    assert not reports
    kept, [report], _ = read_packets(tmp_path, {"b.bin": parts[2:]}, position)
    assert kept == seconds((200, 300))
    assert f"from {date(HOUR + 100)} to {date(HOUR + 199)} are dated +3600 s wrong" in report


@pytest.mark.parametrize("error", [HOUR, -HOUR, 3 * DAY])
def test_a_step_between_passes_is_reported_once_the_count_is_known_to_run_through_gaps(error, tmp_path):
    starts = [0, 21_000, 44_000, 64_000, 90_000]
    position = None
    for number, start in enumerate(starts):  # a run for each pass
        files = {f"{number}.bin": [packets(start, start + 60, error * (start == starts[-1]))]}
        kept, reports, position = read_packets(tmp_path, files, position)
        assert (len(kept), len(reports)) == (60, start == starts[-1])
    assert reports[0].startswith(f"In 4.bin the tags go from {date(64_059)} to {date(90_000 + error)}. The sequence")


def test_a_jump_into_the_future_is_reported(tmp_path):
    now = int(time.time()) - START
    kept, [report], _ = read_packets(
        tmp_path, {"a.bin": [packets(now - 900, now - 800), packets(now - 800, now - 700, DAY)]}
    )
    assert len(kept) == 200 and "That is in the future" in report


@pytest.mark.parametrize("rate", [STILL, RATE], ids=["still", "nadir"])
@pytest.mark.parametrize("counting", ["always", "in passes", "from zero"])
def test_healthy_passes_give_no_report(counting, rate, tmp_path):
    random = np.random.default_rng(2)
    starts = np.cumsum(random.integers(400, 30_000, 60)).tolist()
    counts = {"always": starts, "in passes": range(0, 2400, 40), "from zero": [0] * 60}[counting]
    passes = [packets(start, start + 40, 0, rate, count) for start, count in zip(starts, counts, strict=True)]
    order = [*range(30), *random.permutation(range(30, 60)), 3, 4, 4]  # with playbacks and repeats
    kept, reports, _ = read_packets(tmp_path, {f"{n:02}.bin": [passes[which]] for n, which in enumerate(order)})
    assert (len(kept), reports) == (63 * 40, [])


def test_the_count_tells_a_gap_of_a_whole_turn_from_a_step(tmp_path):
    rate = RATE * 2 * np.pi / 5000 / np.linalg.norm(RATE)
    parts = packets(0, 100, 0, rate), packets(5100, 5200, 0, rate)
    assert read_packets(tmp_path, {"a.bin": parts})[:2] == (seconds((0, 100), (5100, 5200)), [])


@pytest.mark.parametrize("in_one_run", [True, False])
@pytest.mark.parametrize(("rate", "error"), [(RATE, -3 * DAY + 0.4), (STILL, -3 * DAY)], ids=["nadir", "still"])
def test_a_pass_that_a_step_in_a_gap_puts_onto_another_pushes_none_of_it_out(rate, error, in_one_run, tmp_path):
    plan, good = mission(tmp_path, craft({"path": "*.csv"})), (rows(0, 300, 0, rate), rows(DAY, DAY + 100, 0, rate))
    (tmp_path / "a.csv").write_text(as_csv(*good))
    if not in_one_run:
        run(plan, tmp_path / "out")
    (tmp_path / "b.csv").write_text(as_csv(rows(3 * DAY + 100, 3 * DAY + 200, error, rate)))
    totals = run(plan, tmp_path / "out")
    assert (totals["conflicts"], totals["set_aside"]) == (0, 200)
    assert telemetry.estimates(tmp_path / "out") == (plain := telemetry.plain_estimates(tmp_path, *good))
    [event] = clock_events(tmp_path / "out")
    assert event.startswith("200 samples from") and "other values had come already" in event
    if not in_one_run:
        run(plan, tmp_path / "again", reprocess=tmp_path / "out")
        assert telemetry.estimates(tmp_path / "again") == plain


@pytest.mark.parametrize("rate", [STILL, RATE, 80 * RATE], ids=["still", "nadir", "spin"])
def test_repeats_rounded_copies_and_samples_in_between_are_no_overlap(rate, tmp_path):
    whole = rows(0, 300, 0, rate)
    copies = [whole, whole, rows(0.5, 300, 0, rate), rows(0.25, 300, 0, rate, step=10), *map(whole.round, (8, 6, 4, 3))]
    for number, copy in enumerate(copies):
        (tmp_path / f"{number}.csv").write_text(as_csv(copy))
    assert run(mission(tmp_path, craft({"path": "*.csv"})), tmp_path / "out")["set_aside"] == 0
