"""Chunk sizes, restarts, growth and damage never lose or repeat a row."""

import gzip

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import csv

from boresight.pipeline.formats.tables import lines, parquet
from boresight.pipeline.stages.ingest.tables.decoder import TableDecoder
from boresight.schemas.errors import BoresightError
from tests.tables.reading import CLEAN, HEADER, ROWS, drain, mission_for, read

UNTIDY = "title\r\n" + CLEAN.replace(ROWS[4], f"junk\n\n{ROWS[4]}").replace("ok", '"a\nb"', 1).replace("\n", "\r\n")
ENCODINGS = {
    "plain": str.encode,
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda t: gzip.compress(t.encode()),
}


@pytest.mark.parametrize("form", ENCODINGS)
@pytest.mark.parametrize("reopen", [False, True])
def test_small_blocks_give_the_same_rows(tmp_path, monkeypatch, form, reopen):
    whole = read(tmp_path, ENCODINGS[form](UNTIDY + (UNTIDY.partition("\n")[2] * 30)))
    monkeypatch.setattr(lines, "BLOCK_BYTES", 997)
    result = drain(mission_for(tmp_path / "table.csv"), reopen=reopen)
    assert np.array_equal(result.samples, whole.samples)
    assert result.totals == whole.totals == (310, 0, 31)
    assert result.dead_letters == whole.dead_letters


@pytest.mark.parametrize("form", ENCODINGS)
def test_a_watched_file_may_grow_by_any_byte(tmp_path, form):
    content = ENCODINGS[form](UNTIDY)
    whole = read(tmp_path, content)
    mission, parts, state = mission_for(tmp_path / "table.csv", source="watch = true"), [], None
    for size in [*range(0, len(content), 3), len(content)]:
        (tmp_path / "table.csv").write_bytes(content[:size])
        parts.append(drain(mission, state, final=False))
        state = parts[-1].state
    assert np.array_equal(np.concatenate([part.samples for part in parts]), whole.samples)
    assert [letter for part in parts for letter in part.dead_letters] == whole.dead_letters


@pytest.mark.parametrize(("cut", "first", "second"), [(0, (5, 0, 0), (5, 0, 1)), (20, (4, 0, 1), (6, 0, 1))])
def test_a_file_that_ended_without_a_line_end_gives_only_what_is_new(tmp_path, cut, first, second):
    end = CLEAN.index(ROWS[5]) - 1 - cut
    before = read(tmp_path, CLEAN[:end])
    mission = mission_for(tmp_path / "table.csv")
    assert drain(mission, before.state).totals == (0, 0, 0)
    (tmp_path / "table.csv").write_text(CLEAN + "junk\n")
    after = drain(mission, before.state)
    assert (before.totals, after.totals) == (first, second)
    assert after.dead_letters[0].offset == 12


def test_a_cut_gzip_file_keeps_its_whole_rows_and_says_so(tmp_path):
    result = read(tmp_path, gzip.compress(CLEAN.encode(), 0)[:-30])
    assert result.totals == (9, 0, 1)
    assert result.dead_letters[0][1:] == (11, "the gzip data is cut short", ROWS[9][:-21].encode())


def test_many_parquet_files_can_be_read_by_turns(tmp_path, monkeypatch):
    expected = read(tmp_path, CLEAN)
    pq.write_table(csv.read_csv(tmp_path / "table.csv"), path := tmp_path / "table.parquet", row_group_size=7)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 2)
    mission = mission_for(path)
    decoders = [TableDecoder(mission, mission.feeds[0], str(path), None) for _ in range(6)]
    turns = [[decoder.read(True) for decoder in decoders] for _ in range(10)]
    for chunks in zip(*turns, strict=True):
        assert np.array_equal(np.concatenate([c.arrivals.samples for c in chunks if c]), expected.samples)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 60), st.binary(max_size=6)), max_size=4))
def test_random_damage_costs_only_the_damaged_rows(tmp_path_factory, damage):
    folder = tmp_path_factory.mktemp("damage")
    rows = [row.encode() for row in ROWS]
    for row, at, junk in damage:
        rows[row] = rows[row][:at] + junk + rows[row][at + 1 :]
    clean = read(folder, CLEAN)
    try:
        result = read(folder, b"\n".join([HEADER.encode(), *rows]))
    except BoresightError as error:
        pytest.fail(f"a damaged row stopped the file: {error}")
    intact = [at for at in range(20) if at // 2 not in {row for row, _, _ in damage}]
    assert set(map(bytes, clean.samples[intact])) <= set(map(bytes, result.samples))
    assert result.totals[2] == len(result.dead_letters)
    assert len(intact) // 2 <= sum(result.totals) <= sum(len(row.splitlines()) for row in rows)


def test_a_state_of_the_first_release_resumes(tmp_path):
    whole = read(tmp_path, CLEAN)
    state = {
        "file": {"offset": CLEAN.index(ROWS[6]), "line": 7, "names": HEADER.split(",")},
        "spelling": {"decimal": ".", "date_order": None, "proven": True},
    }
    assert np.array_equal(drain(mission_for(tmp_path / "table.csv"), state).samples, whole.samples[12:])
