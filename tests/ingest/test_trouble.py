"""A source's trouble stays its own, shows, and ends without a restart."""

import builtins
import fcntl
import gzip
import json
import os
import signal
import time
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

from boresight.pipeline.app.run import run
from boresight.pipeline.core import listing
from boresight.pipeline.stages.ingest import inputs
from boresight.pipeline.stages.ingest.sources import file_job, files, open_reader
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.errors import BoresightError, UsageError
from tests.ingest.telemetry import DAY, as_csv, as_packets, craft, estimates, mission, plain_estimates, rows
from tests.ingest.test_reprocess import live
from tests.support import eventually


@contextmanager
def hanging(path):
    """Another's lease on a file makes open() wait, as a dead mount does."""
    if not hasattr(fcntl, "F_SETLEASE"):
        pytest.skip("file leases are Linux's")
    before = signal.signal(signal.SIGIO, signal.SIG_IGN)
    try:
        with open(path, "rb+") as file:
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
            yield
    finally:
        signal.signal(signal.SIGIO, before)


@contextmanager
def forbidden(path):
    """As by chmod, which does not stop root."""

    def guarded(name, *arguments, real=builtins.open, **options):
        if name == str(path):
            raise PermissionError(13, "Permission denied")
        return real(name, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(builtins, "open", guarded)
        yield


def watching(folder, path="drop/*.csv", position=None):
    plan = mission(folder, craft({"path": path, "watch": True}))
    return open_reader(plan, plan.feeds[0], json.loads(json.dumps(position)))


def read_until(reader, condition):
    """The rows decoded and the dead letters, up to when the condition holds of them."""
    decoded, letters = 0, []

    def step():
        nonlocal decoded
        if chunk := reader.read():
            decoded += chunk.decoded
            letters.extend(chunk.dead_letters)
        return condition(decoded)

    eventually(step, 30, 0.02)
    return decoded, letters


def write(path, *parts):
    path.parent.mkdir(exist_ok=True)
    path.write_text(as_csv(*parts))
    return path


def test_a_missing_file_costs_only_its_own_spacecraft_and_fails_the_run_at_its_end(tmp_path):
    fleet = mission(tmp_path, craft({"path": "a.csv"}, "a"), craft({"path": "b.csv"}, "b"))
    write(tmp_path / "b.csv", rows(0, 50))
    with pytest.raises(UsageError, match=r'no file matches the source path ".*a\.csv"'):
        run(fleet, tmp_path / "out")
    assert len(estimates(tmp_path / "out", "b")) == 50
    write(tmp_path / "a.csv", rows(0, 50))
    assert run(fleet, tmp_path / "out")["estimates"] == 100


def test_an_unreadable_file_costs_only_its_own_rows_and_is_read_by_the_next_run(tmp_path):
    paths = [write(tmp_path / f"{n}.csv", rows(50 * n, 50 * n + 50)) for n in range(3)]
    plan = mission(tmp_path, craft({"path": "*.csv"}))
    with forbidden(paths[0]), pytest.raises(BoresightError, match=r"0\.csv: Permission denied"):
        run(plan, tmp_path / "out")
    assert len(estimates(tmp_path / "out")) == 100
    assert run(plan, tmp_path / "out")["duplicates"] == 0
    assert estimates(tmp_path / "out") == plain_estimates(tmp_path, rows(0, 150))


@pytest.mark.parametrize("content", [b"PAR1" + bytes(99), gzip.compress(bytes(3 << 20))], ids=["parquet", "gzip"])
def test_a_damaged_first_file_gives_the_other_spacecraft_its_rows(content, tmp_path):
    (tmp_path / "a").write_bytes(content)
    write(tmp_path / "b", rows(0, 50))
    with pytest.raises(BoresightError, match="/a: "):
        run(mission(tmp_path, *(craft({"path": name}, name) for name in "ab")), tmp_path / "out")
    assert len(estimates(tmp_path / "out", "b")) == 50


def test_a_hung_open_freezes_no_other_spacecraft_and_the_file_is_read_when_it_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "_CHECK_PATIENCE_S", 0.5)
    fleet = mission(tmp_path, craft({"path": "a.csv"}, "a"), craft({"path": "b.csv", "watch": True}, "b"), max_delay=1)
    stuck, _ = (write(tmp_path / f"{name}.csv", rows(0, 50)) for name in "ab")
    hang = hanging(stuck)
    hang.__enter__()
    with live(fleet, tmp_path / "out", 100):
        try:
            eventually(lambda: estimates(tmp_path / "out", "b"), 25)
            assert not estimates(tmp_path / "out", "a")
        finally:
            hang.__exit__(None, None, None)


def test_a_slow_read_that_has_returned_is_no_trouble_however_long_it_waits_for_its_turn(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "_HUNG_AFTER_S", 0.0)
    fleet = mission(tmp_path, craft({"path": "a.csv"}, "a"))
    source = inputs.Input(fleet, fleet.feeds[0], open_reader, "key", None)
    with hanging(write(tmp_path / "a.csv", rows(0, 50))):
        source.open(patience_s=0.05)
        assert "no answer" in str(source.trouble)
    eventually(lambda: source.trouble is None)
    assert source.is_overdue


@pytest.mark.parametrize(("fault", "cause"), [(hanging, "opening it hangs"), (forbidden, "Permission denied")])
def test_a_watched_file_holds_up_no_other_and_is_tried_again_though_it_has_not_changed(
    fault, cause, tmp_path, monkeypatch
):
    monkeypatch.setattr(files, "_RETRY_S", 0.05)
    monkeypatch.setattr(file_job, "_WATCHED_OPEN_PATIENCE_S", 0.5)
    bad, _ = write(tmp_path / "drop/a.csv", rows(0, 5)), write(tmp_path / "drop/b.csv", rows(5, 15))
    reader, until = watching(tmp_path), time.monotonic() + 0.8
    with fault(bad):
        decoded, letters = read_until(reader, lambda decoded: decoded and time.monotonic() > until)
        assert (decoded, [letter.reason for letter in letters]) == (10, [f"{bad}: {cause}"])
        assert cause in str(reader.trouble)
    assert read_until(reader, bool) == (5, [])
    assert reader.trouble is None


def test_a_folder_that_vanishes_shows_as_trouble_and_is_not_read_again_on_its_return(tmp_path):
    write(tmp_path / "drop/a.csv", rows(0, 5))
    reader = watching(tmp_path)
    read_until(reader, bool)
    (tmp_path / "drop").rename(tmp_path / "away")
    read_until(reader, lambda _: reader.trouble)
    assert str(reader.trouble) == f"{tmp_path / 'drop'}: No such file or directory"

    reader = watching(tmp_path, position=reader.position())
    write(tmp_path / "drop/b.csv", rows(5, 7))  # it comes back a file at a time
    assert read_until(reader, bool) == (2, [])
    (tmp_path / "away/a.csv").rename(tmp_path / "drop/a.csv")
    write(tmp_path / "drop/c.csv", rows(7, 8))
    assert (read_until(reader, bool), reader.trouble) == ((1, []), None)


def test_a_watched_folder_of_thirty_days_gives_the_plain_run_s_bits(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_ENOUGH_ROWS", 1)
    monkeypatch.setattr("boresight.pipeline.stages.reorder.inbox._GATHER_ROWS", 1)
    days = [rows(day * DAY, day * DAY + 30) for day in range(30)]
    for name, day in enumerate(np.random.default_rng(0).permutation(30)):  # the names are in no order of time
        write(tmp_path / f"drop/{name:02}.csv", days[day])
    with live(mission(tmp_path, craft({"path": "drop", "watch": True})), tmp_path / "out", 900):
        pass
    assert Archive(tmp_path / "out").totals["set_aside"] == 0
    assert estimates(tmp_path / "out") == plain_estimates(tmp_path, *days)


def test_an_idle_look_at_a_folder_costs_the_same_at_any_age_and_still_sees_what_is_new(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "_IDLE_CPU_SHARE", 1e-9)
    looked_at, real = [], os.stat
    monkeypatch.setattr(os, "stat", lambda path, **options: looked_at.append(path) or real(path, **options))
    costs = []
    for days in (18, 540):
        (folder := tmp_path / str(days)).mkdir()
        for path in (*(folder / f"{day:03}" for day in range(days)), folder):
            path.touch()
            os.utime(path, (1e9, 1e9 + len(looked_at)))
            looked_at.append(path)
        watcher = listing.Watcher(str(folder), 1)
        assert len(watcher.look()) == days
        looked_at.clear()
        assert watcher.look() is None
        costs.append(len(looked_at))
    assert costs[0] == costs[1]
    (folder / "539").write_text("grown")
    assert watcher.look()[str(folder / "539")][0] == 5
    (folder / "new").touch()
    assert len(watcher.look()) == 541


def test_a_gzip_bomb_is_read_in_small_steps_and_the_packets_after_it_are_found(tmp_path, monkeypatch):
    monkeypatch.setattr(file_job, "_MOST_LETTER_BYTES", 8 << 20)
    packets = gzip.compress(b"".join(as_packets(rows(0, 10))))
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(16 << 20)) * 8 + packets)
    plan = mission(tmp_path, craft({"path": "a.gz"}, packets=True))
    reader = open_reader(plan, plan.feeds[0])
    chunks = [reader.read()]
    tracemalloc.start()
    chunks += iter(reader.read, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(chunk.decoded for chunk in chunks) == 10
    assert peak < 64 << 20


def test_countless_lines_of_junk_are_all_counted_and_leave_a_bounded_number_of_dead_letters(tmp_path, monkeypatch):
    monkeypatch.setattr(file_job, "_MOST_LETTER_BYTES", 100 * 129)
    monkeypatch.setattr("boresight.pipeline.formats.tables.lines._MOST_LINES", 1000)
    monkeypatch.setattr(files, "_ENOUGH_ROWS", 1)
    (tmp_path / "a.csv").write_text(as_csv(rows(0, 50)) + "x\n" * 5000 + as_csv(rows(50, 60)).partition("\n")[2])
    plan = mission(tmp_path, craft({"path": "a.csv"}))
    chunks = list(iter(open_reader(plan, plan.feeds[0]).read, None))
    assert (sum(chunk.decoded for chunk in chunks), sum(chunk.rejected for chunk in chunks)) == (60, 5000)
    assert max(chunk.rejected for chunk in chunks) == 1000
    assert sum(len(chunk.dead_letters) for chunk in chunks) == 100 + 6
