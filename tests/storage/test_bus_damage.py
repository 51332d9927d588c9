"""Damage on the embedded bus stops nothing. It is reported, and what the measurements can give again is made again."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from boresight.pipeline.bus.inspection import damage_in
from boresight.pipeline.runtime.damage import count_losses
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from tests.pipeline.rig import Rig, assert_same_bits, filtered

FLIGHT = nadir_pointing(minutes=40).with_sensors(Gyro(rate=0.5), Tracker(rate=0.25))


@pytest.fixture(autouse=True)
def read_from_the_disk(monkeypatch):
    """As a stage does that has fallen behind. One that keeps up is given the sender's copy, which is not damaged."""
    monkeypatch.setattr("boresight.pipeline.bus.embedded._RECENT_BYTES", 0)


def spoil(out, table, where, *parameters):
    """Change a byte of the newest row that matches."""
    column = "value" if table == "state" else "body"
    with closing(sqlite3.connect(out / "bus" / "bus.sqlite")) as database, database:
        query = f"SELECT rowid, {column} FROM {table} WHERE {where} ORDER BY rowid DESC"
        rowid, value = database.execute(query, parameters).fetchone()
        spoilt = value[:-1] + bytes([value[-1] ^ 1])
        database.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (spoilt, rowid))


def reports(rig):
    return [event["detail"] for event in rig.table("events").to_pylist() if event["kind"] == "bus_damaged"]


def assert_whole(rig, samples):
    assert_same_bits(rig.drain().table(), filtered(rig.mission, samples))
    assert len(rig.table("measurements")) == len(samples)
    assert rig.totals["estimates"] == len(rig.table())
    assert "reconfigured" not in rig.table("events")["kind"].to_pylist()


def deliver_up_to(rig, group, samples):
    """The stages from that one on have not read what comes of them."""
    workers = rig._workers
    rig._workers = workers[: [worker.group for worker in workers].index(group)]
    rig.deliver(samples)
    rig.wait(100)
    rig._workers = workers


@pytest.mark.parametrize("is_replayed", [False, True], ids=["unread", "replayed"])
@pytest.mark.parametrize(
    ("reader", "topic", "kind"),
    [
        ("estimate", "ordered", "measurements"),
        ("estimate", "ordered", "spans"),
        ("monitor", "products", "estimates"),
        ("monitor", "products", "spans"),
    ],
)
def test_the_rows_of_a_damaged_message_are_made_again(reader, topic, kind, is_replayed, tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples(0, 900))
    rig.save()
    deliver_up_to(rig, "archive.arrivals" if is_replayed else reader, FLIGHT.samples(900, 1500))
    spoil(rig.out, "messages", "topic = ? AND kind = ?", topic, kind)
    if is_replayed:
        rig.restart()
    rig.deliver(FLIGHT.samples(1500))
    assert_whole(rig, FLIGHT.samples())
    [report] = reports(rig)
    assert f"A message of {kind} was damaged" in report and "are made again" in report
    assert len(list((rig.out / "bus" / "damaged").iterdir())) == count_losses(rig._bus.board()) == 1


def test_a_re_run_whose_first_message_is_damaged_still_ends_right(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(np.concatenate((FLIGHT.samples(0, 700), FLIGHT.samples(800))))
    rig.wait(100)
    for stage in rig.stages("reorder"):
        stage._budget = 100  # a period at a time
    deliver_up_to(rig, "estimate", FLIGHT.samples(700, 800))
    first = (
        "id = (SELECT id FROM messages WHERE topic = 'ordered' AND kind = 'spans' ORDER BY id DESC LIMIT 1 OFFSET 2)"
    )
    spoil(rig.out, "messages", first)
    assert_whole(rig, FLIGHT.samples())


@pytest.mark.parametrize("is_replayed", [False, True], ids=["unread", "replayed"])
def test_lost_arrivals_are_reported_and_can_be_delivered_again(is_replayed, tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples(0, 900))
    rig.save()
    deliver_up_to(rig, "archive.arrivals" if is_replayed else "reorder", FLIGHT.samples(900, 1500))
    spoil(rig.out, "messages", "topic = 'arrivals' AND kind = 'arrivals'")
    if is_replayed:
        rig.restart()
    rig.deliver(FLIGHT.samples(1500))
    assert_whole(rig, np.concatenate((FLIGHT.samples(0, 900), FLIGHT.samples(1500))))
    [report] = reports(rig)
    assert "are lost" in report and "Deliver that data again" in report
    rig.deliver(FLIGHT.samples(900, 1500))
    assert_whole(rig, FLIGHT.samples())


@pytest.mark.parametrize(
    ("group", "key"),
    [
        ("estimate", "settled*"),
        ("estimate", "checkpoint*1"),
        ("monitor", "settled*"),
        ("monitor", "fleet"),
        ("estimate", "mission"),
        ("reorder", "track*"),
        ("reorder", "samples*"),
        ("reorder", "inbox"),
        ("ingest", "input*"),
    ],
)
def test_damaged_state_changes_no_estimate_even_after_backfill(group, key, tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(np.concatenate((FLIGHT.samples(0, 700), FLIGHT.samples(800, 1500))))
    rig.wait(100)
    rig.save()
    if key.startswith("checkpoint"):  # the one that the late samples need
        key = sorted(each for each in set(rig.stored_keys()) if each.startswith("checkpoint"))[1]
    partitions = "part IN (SELECT part FROM state WHERE key GLOB 'track*')" if "*" not in key else "1"
    spoil(rig.out, "state", f"grp = ? AND key GLOB ? AND {partitions}", group, key)
    rig.restart()
    rig.deliver(FLIGHT.samples(1500))
    rig.deliver(FLIGHT.samples(700, 800))
    assert_whole(rig, FLIGHT.samples())
    assert count_losses(rig._bus.board()) == 1
    assert len(reports(rig)) == (not key.startswith(("fleet", "mission", "input")))
    rig.save()
    assert not list(damage_in(rig.out / "bus"))


@pytest.mark.parametrize("group", ["ingest", "estimate (copy)", "archive.products"])
def test_a_damaged_cursor_has_a_copy(group, site, clean):
    spoil(
        site.out,
        "cursors",
        "grp = ? AND length(body) = (SELECT max(length(body)) FROM cursors WHERE grp = ?)",
        group,
        group,
    )
    assert site.verify() == 1
    assert site.run(4) == clean.totals
    site.assert_same_rows(clean)


def test_a_run_from_files_mends_a_filter_before_it_ends_and_leaves_the_others_alone(site, clean):
    spoil(site.out, "state", "grp = 'estimate' AND key = 'settled\tone'")
    assert site.run(4)["estimates"] == clean.totals["estimates"]
    assert site.table("estimates").drop_columns("revision") == clean.table("estimates").drop_columns("revision")
    assert site.table("estimates", "two") == clean.table("estimates", "two")
    assert (site.kinds("one").count("bus_damaged"), site.kinds("two")) == (1, clean.kinds("two"))
    assert site.verify() == 0
