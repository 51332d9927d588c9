"""`--reprocess`: kept bytes are decoded again, stored samples fill in the rest, and a second run takes what is new."""

import gzip
import re
import shutil
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pyarrow.csv
import pyarrow.parquet
import pytest

from boresight.pipeline.app.run import run
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.records import OVERLAPPING
from tests.ingest.telemetry import (
    CLOCK,
    DAY,
    START,
    as_csv,
    as_packets,
    craft,
    date,
    estimates,
    mission,
    plain_estimates,
    rows,
    warnings_of,
)
from tests.support import eventually, free_port, get


def decoded(port):
    return sum(
        map(float, re.findall(r"^boresight_decoded_total\S* (.+)", get(f"http://127.0.0.1:{port}/metrics"), re.M))
    )


@contextmanager
def live(plan, out, until_decoded):
    """A live run, which is stopped once it has decoded that many packets or rows."""
    stop, port = threading.Event(), free_port()
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run, plan, out, stop=stop, listen=str(port))
        try:
            eventually(lambda: running.done() or get(f"http://127.0.0.1:{port}/readyz"))
            yield
            eventually(lambda: running.done() or decoded(port) >= until_decoded, 60, 0.1)
        finally:
            stop.set()
    assert running.result()["decoded"] == until_decoded


def over_the_network(folder, scheme, packets, keys=(), source=()):
    port = free_port(kind := socket.SOCK_DGRAM if scheme == "udp" else socket.SOCK_STREAM)
    source = {"url": f"{scheme}://127.0.0.1:{port}", **dict(source)}
    plan = mission(folder, craft(source, packets=True, **dict(keys)))
    with live(plan, folder / "old", len(packets)), socket.socket(type=kind) as sender:
        sender.connect(("127.0.0.1", port))
        data = b"".join(packets)
        for piece in packets if scheme == "udp" else (data[at : at + 333] for at in range(0, len(data), 333)):
            sender.sendall(piece)
    return source


@pytest.mark.parametrize("scheme", ["udp", "tcp"])
def test_a_wrong_unit_is_undone_and_the_difference_is_told(scheme, tmp_path):
    source = over_the_network(tmp_path, scheme, as_packets(rows(0, 100)), {"gyro": {"unit": "deg/s"}})
    right = mission(tmp_path, craft(source, packets=True))
    [warning] = warnings_of(right, tmp_path / "new", reprocess=tmp_path / "old")
    assert warning["sensor"] == "gyro"
    assert f"from {date(0)} to {date(99)}: 100 have other values, 0 are new, and 0 are gone" in warning["event"]
    assert estimates(tmp_path / "new") == plain_estimates(tmp_path, rows(0, 100)) != estimates(tmp_path / "old")

    totals = Archive(tmp_path / "new").totals
    assert run(right, tmp_path / "new", reprocess=tmp_path / "old") == totals
    assert warnings_of(right, tmp_path / "newer", reprocess=tmp_path / "new") == []  # the bytes have come along
    assert estimates(tmp_path / "newer") == estimates(tmp_path / "new")


def test_a_clock_that_was_reset_is_put_right_though_the_port_has_changed(tmp_path):
    over_the_network(tmp_path, "udp", as_packets(rows(0, 50), rows(50, 100, -START - 50)))
    assert len(estimates(tmp_path / "old")) == 50
    table = {"end": "1971-01-01", "received": {"start": "2026-01-01"}, "points": [["1970-01-01", date(50)]]}
    right = mission(tmp_path, craft({"url": "udp://127.0.0.1:1"}, packets=True, correlation=[table]))
    assert run(right, tmp_path / "new", reprocess=tmp_path / "old")["set_aside"] == 0
    assert estimates(tmp_path / "new") == plain_estimates(tmp_path, rows(0, 100))


@pytest.mark.parametrize("loss", ["not kept", "deleted"])
def test_where_bytes_are_not_to_be_had_it_says_so(loss, tmp_path):
    source = over_the_network(tmp_path, "udp", as_packets(rows(0, 50)), source={"keep_bytes": loss == "deleted"})
    if loss == "deleted":
        shutil.rmtree(tmp_path / "old" / "raw")
    plan = mission(tmp_path, craft(source, packets=True, gyro={"unit": "deg/s"}))
    [warning] = warnings_of(plan, tmp_path / "new", reprocess=tmp_path / "old")
    assert warning["event"].startswith(f"No bytes were kept of 100 samples from {date(0)} to {date(49)}")
    assert estimates(tmp_path / "new") == estimates(tmp_path / "old")


def test_watched_files_that_have_gone_are_decoded_to_other_times_beside_a_finite_file(tmp_path):
    (drop := tmp_path / "drop").mkdir()
    (drop / "a.csv").write_text(as_csv(rows(0, 50, -DAY)))
    (drop / "b.csv.gz").write_bytes(gzip.compress(as_csv(rows(50, 100, -DAY)).encode()))
    (tmp_path / "c.csv").write_text(as_csv(rows(100, 150, -DAY)))
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(tmp_path / "c.csv"), drop / "c.parquet")
    (tmp_path / "c.csv").write_text(as_csv(rows(200, 250)))

    def with_clock(clock):
        sat = craft({"path": "drop", "watch": True}, clock=clock)
        return mission(tmp_path, sat | {"source": [*sat["source"], {"path": "c.csv"}]})

    with live(with_clock(CLOCK), tmp_path / "old", 200):
        pass
    shutil.rmtree(drop)
    said = warnings_of(with_clock(CLOCK | {"epoch": "1970-01-02"}), tmp_path / "new", reprocess=tmp_path / "old")
    assert estimates(tmp_path / "new") == plain_estimates(tmp_path, rows(0, 150), rows(200, 250))
    assert said[0]["event"].startswith(f"No bytes were kept of 100 samples from {date(200)}")
    assert [each["event"].endswith("150 are new, and 150 are gone.") for each in said[1:]] == [True, True]


def test_a_second_run_takes_what_the_old_folder_has_gained_anywhere(tmp_path):
    fleet = mission(tmp_path, *(craft({"path": f"{name}*.csv"}, name) for name in "ab"))
    for number, parts in enumerate([[rows(100, 200), rows(DAY, DAY + 50)], [rows(0, 100), rows(DAY + 50, DAY + 99)]]):
        for name in "ab":
            (tmp_path / f"{name}{number}.csv").write_text(as_csv(*parts))
        old = run(fleet, tmp_path / "old")
        new = run(fleet, tmp_path / "new", reprocess=tmp_path / "old")
        assert new["measurements"] == old["measurements"]
        assert estimates(tmp_path / "new") == estimates(tmp_path / "old")
    assert new["duplicates"] == 2 * 200  # the day that gained rows at its start was read again, and no other


SOUND = rows(0, 900), *(rows(day * DAY, day * DAY + 50) for day in (1, 2))
WRONG = rows(3000, 3100, -2900)


@pytest.mark.parametrize("also_late", ["nothing", "a repeat", "a sound pass"])
def test_a_pass_that_came_too_late_with_a_wrong_clock_displaces_nothing(also_late, tmp_path):
    plan = mission(tmp_path, craft({"path": "*.csv"}), backfill="1 d")
    (tmp_path / "a.csv").write_text(as_csv(*SOUND))
    run(plan, tmp_path / "old")
    more = {"nothing": [], "a repeat": [rows(0, 900)], "a sound pass": [rows(900, 1200)]}[also_late]
    for number, part in enumerate([WRONG, *more]):
        (tmp_path / f"b{number}.csv").write_text(as_csv(part))
        totals = run(plan, tmp_path / "old")
    assert totals["set_aside"] == 2 * sum(map(len, [WRONG, *more]))
    said = warnings_of(plan, tmp_path / "new", reprocess=tmp_path / "old")
    assert estimates(tmp_path / "new") == plain_estimates(tmp_path, SOUND[0], *more, *SOUND[1:])
    assert [each["event"][:16] for each in said if each.get("kind") == "clock_step"] == ["200 samples from"]


@pytest.mark.parametrize("wrong_source", ["a", "b"])
@pytest.mark.parametrize("kept", ["a", "b", "ab"])
def test_of_two_sources_the_first_to_come_is_still_kept(kept, wrong_source, tmp_path):
    sources = [{"path": name, "watch": True, "keep_bytes": name in kept} for name in "ab"]
    plan = mission(tmp_path, craft({}) | {"source": sources})
    sound_source = "ab".replace(wrong_source, "")
    for name, part, decoded in ((sound_source, SOUND[0], 900), (wrong_source, WRONG, 1000)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "data.csv").write_text(as_csv(part))
        with live(plan, tmp_path / "old", decoded):
            pass
    run(plan, tmp_path / "new", reprocess=tmp_path / "old")
    assert estimates(tmp_path / "new") == plain_estimates(tmp_path, SOUND[0])


def test_sound_bytes_are_decoded_again_though_a_late_repeat_of_them_was_set_aside_as_an_overlap(tmp_path):
    plan = mission(tmp_path, craft({"path": "*.csv", "watch": True}), backfill="1 d")
    for name, parts, decoded in (("a", SOUND, 1000), ("b", [WRONG, SOUND[0]], 2000)):
        (tmp_path / f"{name}.csv").write_text(as_csv(*parts))
        with live(plan, tmp_path / "old", decoded):
            pass
    assert OVERLAPPING in Archive(tmp_path / "old").table("set_aside")["reason"].to_pylist()
    run(plan, tmp_path / "new", reprocess=tmp_path / "old")
    assert estimates(tmp_path / "new") == plain_estimates(tmp_path, *SOUND)
