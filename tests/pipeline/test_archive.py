import os

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from boresight.pipeline.bus.interface import PartitionLost
from boresight.pipeline.stages.archive.stage import Archiver
from boresight.pipeline.storage import compactor as compactor
from boresight.pipeline.storage import journal
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.layout import Place, parts_in
from boresight.pipeline.storage.survey import Owner
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing
from boresight.schemas import records
from boresight.schemas.time import DAY, tai_from_unix
from tests.pipeline.rig import Crash, Rig, assert_same_bits, filtered

TEN_TO_MIDNIGHT = int(tai_from_unix(20_000 * DAY - 600 * 10**9))
FLIGHT = nadir_pointing(minutes=40, start_ns=TEN_TO_MIDNIGHT).with_sensors(Gyro(rate=2), Tracker())


def test_pandas_and_pyarrow_open_it_directly_and_see_current_rows_only(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    for start, end in [(0, 300), (900, 2400), (300, 900)]:
        rig.deliver(FLIGHT.samples(start, end))
        rig.drain()
    assert os.listdir(rig.out / "estimates") == [FLIGHT.name]
    assert sorted(os.listdir(rig.out / "estimates" / FLIGHT.name)) == ["2024-10-03", "2024-10-04"]
    assert_same_bits(pq.read_table(rig.out / "estimates"), filtered(rig.mission, FLIGHT.samples()))
    frame = pd.read_parquet(rig.out / "estimates")
    assert frame["time"][0] == pd.Timestamp("2024-10-03T23:50:00Z")
    assert frame["tai_ns"].is_unique


def test_many_small_writes_leave_few_files(tmp_path):
    rig = Rig(tmp_path, FLIGHT, max_delay=0)
    for start in range(600, 2400, 60):
        rig.deliver(FLIGHT.samples(start, start + 60), wait=5)
    assert_same_bits(rig.drain().table(), filtered(rig.mission, FLIGHT.samples(600)))
    assert len(list((rig.out / "estimates").rglob("*.parquet"))) <= 2


def test_a_backlog_is_taken_in_steps_of_bounded_size(tmp_path, monkeypatch):
    rig, step, batches = Rig(tmp_path, FLIGHT, max_delay=0), Archiver.step, []
    rig.wait(0)
    for stage in rig.stages("archive.products"):
        stage.linger_s = 1000
    for start in range(0, 600, 20):
        rig.deliver(FLIGHT.samples(start, start + 20), wait=5)

    def counted(self, given):
        batches.append(sum("estimates" in input_batch.batches for input_batch in given.inputs))
        return step(self, given)

    monkeypatch.setattr(Archiver, "step", counted)
    for stage in rig.stages("archive.products"):
        stage.max_bytes = 35_000  # a batch is about 18 kB
    assert_same_bits(rig.drain().table(), filtered(rig.mission, FLIGHT.samples(0, 600)))
    assert max(batches) == 2


def test_a_fleet_s_large_merges_are_spread_over_many_steps(tmp_path, monkeypatch):
    monkeypatch.setattr(compactor, "_MOST_MERGED_ROWS", 100_000)
    schema = pa.schema({"tai_ns": pa.int64()}, metadata={records.VERSION_KEY: str(records.VERSION)})
    writer, fleet, rows, steps, written = journal.Journal(tmp_path, Owner("products")), 12, 4000, 32, []
    for step in range(steps):
        table = pa.table([np.arange(step * rows, (step + 1) * rows)], schema=schema)
        before = set(tmp_path.glob("live/*/*/*"))
        with writer.transaction(step) as changes:
            for name in range(fleet):
                compactor.FileCompactor(changes, Place("live", str(name), "day"), "products").update(table, [])
        written.append(sum(pq.read_metadata(path).num_rows for path in set(tmp_path.glob("live/*/*/*")) - before))
    # Unspread, the last step would write all 1,536,000 rows again.
    assert max(written) <= fleet * rows + 100_000 + steps * rows
    for name in range(fleet):
        assert len(list((tmp_path / f"live/{name}/day").iterdir())) <= 8
        assert sorted(pq.read_table(tmp_path / f"live/{name}")["tai_ns"].to_pylist()) == list(range(steps * rows))


def test_a_file_of_few_but_large_rows_is_not_written_again_at_every_step(tmp_path):
    schema = pa.schema({"tai_ns": pa.int64(), "bytes": pa.binary()}, {records.VERSION_KEY: str(records.VERSION)})
    writer, noise, written = journal.Journal(tmp_path, Owner("arrivals")), np.random.default_rng(0), 0
    for step in range(32):
        table, before = pa.table([[step], [noise.bytes(500_000)]], schema=schema), set(tmp_path.glob("raw/*/*/*"))
        with writer.transaction(step) as changes:
            compactor.FileCompactor(changes, Place("raw", "a", "day"), "arrivals").update(table, [])
        written += sum(pq.read_metadata(path).num_rows for path in set(tmp_path.glob("raw/*/*/*")) - before)
    assert written <= 5 * 32  # merging at every step would write 528
    assert len(list((tmp_path / "raw/a/day").iterdir())) <= 5


def test_names_stay_inside_the_folder_and_come_back_whole(tmp_path):
    names = [
        "../../x",
        "_hidden",
        ".",
        "a=b",
        "=1+1",
        "<img src=x onerror=alert(1)>",
        "\N{SATELLITE}" * 64,
        "%41",
        "A",
        "42",
    ]
    flights = [FLIGHT.but(name=name) for name in names]
    rig = Rig(tmp_path, flights)
    for index in range(len(names)):
        rig.deliver(FLIGHT.samples(0, 5), spacecraft=index, wait=0.1)
    rig.drain()
    assert Archive(rig.out).spacecraft() == sorted(names)
    assert set(pd.read_parquet(rig.out / "estimates")["spacecraft"]) == set(names)
    assert all(len(path.relative_to(rig.out).parts) == 4 for path in tmp_path.rglob("*.parquet"))


def test_a_time_range_includes_both_ends(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples())
    table = Archive(rig.drain().out).table("estimates", FLIGHT.name, FLIGHT.tai_ns(599), FLIGHT.tai_ns(601))
    assert FLIGHT.seconds(table["tai_ns"].to_numpy()).tolist() == [599, 599.5, 600, 600.5, 601]
    np.testing.assert_array_equal(np.concatenate(list(Archive(rig.out).samples(FLIGHT.name))), FLIGHT.samples())


@pytest.mark.parametrize("renames", range(10))
def test_a_crash_between_any_two_renames_loses_and_repeats_nothing(renames, tmp_path, monkeypatch):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples(300, 900), received=np.arange(1800))
    rig.drain()
    left, replace = [renames], os.replace

    def failing(source, target):
        left[0] -= 1
        if left[0] == -1:
            raise Crash
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    rig.deliver(np.concatenate([FLIGHT.samples(900, 1000), FLIGHT.samples(0, 300)]), received=np.arange(1200))
    assert rig.drain().crashes == 1
    assert_same_bits(pq.read_table(rig.out / "estimates"), filtered(rig.mission, FLIGHT.samples(0, 1000)))
    live = pq.read_table(rig.out / "live")["tai_ns"].to_numpy()
    assert len(live) == len(set(live)) >= 1399
    assert not list(rig.out.glob(".journals/*.files"))


def test_a_writer_that_was_replaced_cannot_commit(tmp_path):
    place, rows = Place("live", "a", "1958-01-01"), pa.table({"tai_ns": [0]})
    frozen = journal.Journal(tmp_path, Owner("products"))
    with pytest.raises(PartitionLost), frozen.transaction(5) as stale:
        stale.put(place, "products", rows, 1, 1)
        with journal.Journal(tmp_path, Owner("products")).transaction(7) as changes:
            changes.put(place, "products", rows, 2, 2)
    assert [part.first for part in parts_in(tmp_path / str(place))] == [2]
