"""Columns are found by name, so that releases can add them."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import boresight
from boresight.pipeline.runtime.stage import InputBatch, Step
from boresight.pipeline.storage import parquet
from boresight.pipeline.storage.compactor import FileCompactor
from boresight.pipeline.storage.journal import Journal
from boresight.pipeline.storage.layout import Place
from boresight.pipeline.storage.survey import Owner
from boresight.pipeline.tools.simulator import nadir_pointing
from boresight.schemas import records
from boresight.schemas.errors import BoresightError
from tests.pipeline.rig import Rig

METADATA = {records.VERSION_KEY: str(records.VERSION)}


def test_releases_with_other_columns_share_a_file_and_lose_none(tmp_path):
    journal = Journal(tmp_path, Owner("products"))
    for step, columns in enumerate([{"old": [1.5], "tai_ns": [10]}, {"tai_ns": [20], "added": ["x"]}]):
        with journal.transaction(step) as changes:
            FileCompactor(changes, Place("live", "a", "1970-01-01"), "products").update(
                pa.table(columns, metadata=METADATA), []
            )
    [merged] = tmp_path.glob("live/a/*/*")
    wanted = pa.schema({"added": pa.string(), "tai_ns": pa.int64(), "old": pa.float64(), "later": pa.int8()})
    assert parquet.read(str(merged), wanted).to_pydict() == {
        "added": [None, "x"],
        "tai_ns": [10, 20],
        "old": [1.5, None],
        "later": [None, None],
    }


def test_a_message_that_lacks_a_column_has_it_null_and_a_newer_one_is_refused():
    letter = pa.RecordBatch.from_pylist([{"source": "a", "offset": 3, "reason": "b"}], records.DEAD_LETTERS)
    assert records.from_bytes(records.to_bytes(letter.select(["reason", "offset", "source"]))) == letter
    with pytest.raises(BoresightError, match="format version 99"):
        records.from_bytes(records.to_bytes(letter.replace_schema_metadata({records.VERSION_KEY: "99"})))


def test_calibration_is_stored_and_replaced_under_the_spans_that_it_comes_with(tmp_path):
    flight = nadir_pointing(minutes=1)
    rig = Rig(tmp_path, flight)
    rig.wait(0)
    [stage] = [stage for stage in rig.stages("archive.products") if stage.context.partition_index.spacecraft]
    for revision, seconds in enumerate([(0, 60, 120), (61, 121)]):
        times, of = flight.tai_ns(seconds).tolist(), {"spacecraft": flight.name, "revision": revision}
        rows = [of | {"sensor": "gyro", "parameter": "scale[0][1]", "tai_ns": tai_ns} for tai_ns in times]
        span = of | {"changed_ns": times[0] - 10**9, "end_ns": times[-1], "rewind": bool(revision)}
        batches = {
            "calibration": pa.RecordBatch.from_pylist(rows, records.CALIBRATION),
            "spans": pa.RecordBatch.from_pylist([span], records.SPANS),
        }
        stage.step(Step([InputBatch(batches, revision)], now=0.0, drained=False))
    stored = boresight.open(rig.out).table("calibration")
    assert flight.seconds(stored["tai_ns"].to_numpy()).tolist() == [0, 61, 121]
    assert stored["revision"].to_pylist() == [0, 1, 1]


def test_names_from_the_bus_are_stored_as_strings_and_without_those_of_other_spacecraft(tmp_path):
    def names(codes, dictionary):
        return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int32()), dictionary)

    fleet, sensors = ["neighbour", "sat1"], ["tracker", "neighbour's sensor", "gyro"]
    rows = pa.table([names([1, 1, 1], fleet), names([2, 0, 2], sensors), [1, 2, 3]], schema=records.HEARD)
    parquet.write(rows, path := str(tmp_path / "rows.parquet"))
    assert pq.read_table(path).to_pydict() == rows.to_pydict()
    assert pq.read_schema(path).types == [pa.string(), pa.string(), pa.int64()]
    assert pq.read_schema(path).metadata == records.HEARD.metadata
    stored = pq.read_table(path, read_dictionary=["spacecraft", "sensor"])
    assert [stored[n].chunk(0).dictionary.to_pylist() for n in (0, 1)] == [["sat1"], ["gyro", "tracker"]]
