"""Damage shows, stays with its own file, and is mended where it can be."""

import json
import random
import shutil
import sqlite3
from contextlib import closing, nullcontext

import pyarrow.parquet as pq
import pytest
from structlog.testing import capture_logs

import boresight
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.inspection import damage_in
from boresight.pipeline.bus.interface import Message, Transaction
from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.storage.documents import read_document
from boresight.pipeline.storage.folder import Folder
from boresight.pipeline.storage.losses import losses
from boresight.pipeline.tools.daily.ledger import LEDGERS
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from boresight.pipeline.tools.upkeep.repair import repair
from boresight.pipeline.tools.upkeep.verify import verify
from boresight.schemas import records
from boresight.schemas.errors import BoresightError
from tests.pipeline.rig import Rig, assert_same_bits, filtered
from tests.storage.stored import SETTLED, flip


def test_no_flipped_bit_of_an_archive_file_reads_back(site):
    path = site.file("estimates", day=0)
    for bit in random.Random(0).sample(range(8 * path.stat().st_size), 200):
        flip(path, bit)
        with pytest.raises(BoresightError, match=f"{path.name}: damaged: it fails its checksum"):
            boresight.open(site.out).table("estimates", "one")
        flip(path, bit)
    assert site.verify() == 0


def test_no_flipped_bit_of_a_json_file_reads_back(site):
    path = site.out / "totals.json"
    for bit in range(8 * path.stat().st_size):
        flip(path, bit)
        with pytest.raises(BoresightError):
            read_document(path)
        flip(path, bit)


def test_verify_names_any_file_that_is_damaged_or_missing(site):
    paths = [p for p in site.out.rglob("*") if p.suffix in (".parquet", ".json")]
    paths = [path for path in paths if path.parent != site.out / LEDGERS]  # which are made again when they are lost
    kinds = {path.relative_to(site.out).parts[0] + str(len(path.parts)): path for path in sorted(paths)}
    assert len(kinds) >= 11
    for path in kinds.values():
        good, name = path.read_bytes(), str(path.relative_to(site.out))
        flip(path)
        assert name in [finding.path for finding in verify(site.out).problems]
        path.unlink()
        assert verify(site.out).problems, name
        path.write_bytes(good)
    assert not verify(site.out).problems


def test_only_whole_days_older_than_backfill_may_go(site, capsys):
    for day in site.out.glob("*/*/2026-01-01"):
        shutil.rmtree(day)
    assert site.verify() == 0
    recent, old = site.file("live", day=2), site.file("live", day=1)
    shutil.rmtree(recent.parent)
    capsys.readouterr()
    assert site.verify("--json") == 1
    found = json.loads(capsys.readouterr().out)["problems"]
    assert found == [{"path": str(recent.relative_to(site.out)), "problem": "it is missing"}]
    assert old.exists()


def test_a_run_sets_damaged_files_aside_goes_on_and_rebuilds_them(site, clean):
    being_added_to, old = site.file("estimates", day=3), site.file("innovations", day=0)
    flip(being_added_to)
    old.write_bytes(b"")
    flip(site.file("calibration", day=2))
    site.file("events", day=1, writer="findings_").unlink()
    flip(site.file("events", day=2, writer="products_"))
    assert site.run(4) == clean.totals
    site.assert_same_rows(clean)
    assert [kind for kind in site.kinds("one") if not kind.startswith("archive_")] == clean.kinds("one")
    assert (site.kinds("one").count("archive_damaged"), site.kinds("one").count("archive_restored")) == (5, 5)
    assert site.kinds("two") == clean.kinds("two")
    assert (site.out / "damaged" / being_added_to.relative_to(site.out)).exists()
    assert site.verify() == 0


def test_backfill_into_a_damaged_file_leaves_only_its_older_rows_to_rebuild(tmp_path):
    flight = nadir_pointing(minutes=20).with_sensors(Gyro(rate=1), Tracker())
    rig = Rig(tmp_path, flight)
    rig.deliver(flight.samples(0, 700), wait=None)
    rig.deliver(flight.samples(800, 1200))
    [path] = rig.drain().out.glob("estimates/*/*/*")
    flip(path)
    rig.deliver(flight.samples(700, 800))
    [loss] = losses(rig.drain().out)
    assert loss.ranges == ((flight.tai_ns(0), flight.tai_ns(700) - 1),)
    assert (rig.totals["damaged_files"], rig.totals["estimates"]) == (1, 500)

    repair(rig.out, [])  # while the workers hold their journals
    assert_same_bits(rig.table(), filtered(rig.mission, flight.samples()))
    rig.deliver(flight.but(duration=1300).samples(1200))
    assert rig.drain().totals["estimates"] == len(rig.table()) == 1300
    assert not verify(rig.out).problems


def test_lost_measurements_stay_reported_until_a_sound_copy_comes(site, four_days):
    path = site.file("measurements", day=1)
    flip(path)
    flip(site.file("estimates", day=1))
    assert site.verify("--repair") == 1
    assert sorted(loss.place.product for loss in losses(site.out)) == ["estimates", "measurements"]
    with capture_logs() as logs:
        assert Folder(site.out).totals["estimates"] == len(site.table("estimates")) == 7 * 300
    assert "300 rows of estimates from 2026-01-02T00:00:00" in logs[0]["event"]

    shutil.copy(four_days.file("measurements", day=1), site.out / "damaged" / path.relative_to(site.out))
    assert site.verify("--repair") == 0
    site.assert_same_rows(four_days)


def test_rows_are_not_rebuilt_under_a_mounting_that_they_were_not_made_with(site):
    site.mission.write_text(site.mission.read_text().replace("order =", "mounting = [0.6, 0, 0, 0.8]\norder ="))
    site.run()
    flip(site.file("estimates", day=1))
    assert site.verify("--repair") == 1
    assert len(site.table("estimates", "one")) == 3 * 300


def test_a_file_put_back_beside_the_one_that_replaced_it_is_set_aside(site, four_days, clean):
    site.run(4)
    shutil.copy(four_days.file("estimates", day=3), site.file("estimates", day=3).parent)
    assert (site.verify(), site.verify("--repair")) == (1, 0)
    site.assert_same_rows(clean)


@pytest.mark.parametrize("emptied", ["boresight.json", "*boresight.json", "totals.json", ".journals/**/*.json"])
def test_an_empty_record_is_survived(emptied, site, clean):
    for path in site.out.glob(emptied):
        path.write_bytes(b"")
    assert site.verify() == 1
    assert site.run(4) == clean.totals
    site.assert_same_rows(clean, (*SETTLED, "live", "events"))
    assert len(site.table("dead_letters")) == 5
    assert site.verify() == 0


def test_a_journal_emptied_when_it_was_ahead_of_the_bus_repeats_no_row(tmp_path):
    flight = nadir_pointing(minutes=2).with_sensors(Gyro(rate=1), Tracker())
    rig = Rig(tmp_path, flight)
    for worker in rig._workers:
        if worker.group == "archive.products":
            worker.member.commit = lambda _: None
    rig.deliver(flight.samples(), received=range(240))
    rig.wait(10)
    live = rig.table("live")
    for path in rig.out.glob(".journals/*.json"):
        path.write_bytes(b"")
    rig.restart()
    assert rig.drain().table("live").equals(live) and len(live) > 100
    assert rig.totals["estimates"] == len(rig.table()) == 120


@pytest.mark.parametrize("table", ["messages", "large", "state", "cursors"])
def test_the_bus_gives_no_damaged_value(table, tmp_path):
    value = b"marker" * (200_000 if table == "large" else 1)
    held = {name: value if name == table else b"other" for name in ("messages", "large", "state", "cursors")}
    messages = [Message("arrivals", 0, "arrivals", held[name]) for name in ("messages", "large")]
    with closing(EmbeddedBus(tmp_path)) as bus, closing(bus.join("reorder", "arrivals")) as member:
        member.commit(Transaction(0, held["cursors"], 0, 0, messages, {"key": held["state"]}))
    assert not list(damage_in(tmp_path))
    [path] = [path for path in tmp_path.rglob("*") if path.is_file() and b"marker" in path.read_bytes()]
    flip(path, 8 * path.read_bytes().index(b"marker"))
    assert len(list(damage_in(tmp_path))) == 1
    with closing(EmbeddedBus(tmp_path)) as bus, closing(bus.join("reorder", "arrivals")) as member:
        found = member.read(0, 0, 1 << 30)
        assert [bool(each.damage) for each in found] == [table == "messages", table == "large"]
        assert [len(each.body) for each in found] == [len(each.body) for each in messages]
        assert member.cursor(0) == held["cursors"]
        with pytest.raises(Damaged, match="fails its checksum") if table == "state" else nullcontext():
            assert member.get(0, "key") == b"other"


@pytest.mark.parametrize("newer", ["boresight.json", "totals.json", ".journals/products-*.json", "bus", "file"])
def test_what_a_later_release_wrote_is_refused_and_left_as_it_is(newer, site):
    if newer == "bus":
        with closing(sqlite3.connect(path := site.out / "bus" / "bus.sqlite")) as database:
            database.execute("PRAGMA user_version = 99")
    elif newer == "file":
        path = site.file("estimates", day=3)
        pq.write_table(pq.read_table(path).replace_schema_metadata({records.VERSION_KEY: "99"}), path)
    else:
        path = next(site.out.glob(newer))
        path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    before = path.read_bytes()
    with pytest.raises(BoresightError, match="format version 99"):
        site.run(4)
    assert site.verify("--repair") == 1
    assert path.read_bytes() == before
