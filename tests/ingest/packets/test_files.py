import gzip
import json
import os
import shutil

import pytest

from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED
from boresight.pipeline.stages.ingest.sources import file_job, files, packet_file
from boresight.schemas.errors import UsageError
from boresight.schemas.time import now_ns
from tests.ingest.packets import rig
from tests.ingest.packets.rig import drain, gather, imu, imus, letters, mission, opened, seconds_of, totals

TABLE_GYRO = {key: value for key, value in rig.GYRO.items() if key != "packet"} | {"fields": ["x", "y", "z"]}


def append(path, data):
    with open(path, "ab") as growing:
        growing.write(data)


def rows(seconds):
    return "".join(f"{rig.EPOCH_S + s},{','.join(map(repr, rig.reading(s)))}\n" for s in seconds).encode()


def test_files_are_read_in_name_order_and_a_second_run_takes_only_what_is_new(tmp_path):
    (tmp_path / "b.bin").write_bytes(imus([2, 3]))
    (tmp_path / "a.bin").write_bytes(imus([0, 1]))
    (tmp_path / "empty.bin").touch()
    plan = mission(tmp_path, path="*.bin")
    chunk, position = drain(plan)
    assert seconds_of(chunk) == [0, 1, 2, 3]
    assert (chunk.arrivals.received_ns == NOT_RECEIVED).all()
    assert opened(plan, position).read() is None

    (tmp_path / "0.bin").write_bytes(imu(4))
    append(tmp_path / "a.bin", imu(5))
    assert seconds_of(drain(plan, position)[0]) == [4, 5]


def test_a_cut_tail_is_reported_once_and_decoded_when_it_is_completed(tmp_path):
    (tmp_path / "a").write_bytes(imu(0) + imu(1)[:10])
    plan = mission(tmp_path, path="a")
    chunk, position = drain(plan)
    assert (totals(chunk), letters(chunk)) == ((1, 0, 1), [(24, imu(1)[:10])])
    os.utime(tmp_path / "a", (1, 1))
    chunk, position = drain(plan, position)
    assert totals(chunk) == (0, 0, 0)
    append(tmp_path / "a", imu(1)[10:] + imu(2))
    chunk, _ = drain(plan, position)
    assert (totals(chunk), seconds_of(chunk)) == ((2, 0, 0), [1, 2])


@pytest.mark.parametrize("now", [[7], [*range(500), 9999, *range(501, 1000)], [*range(500), *range(600, 2000)]])
def test_a_rewritten_file_is_read_again(tmp_path, now):
    (tmp_path / "a").write_bytes(imus(range(1000)))
    os.utime(tmp_path / "a", (1, 1))
    _, position = drain(mission(tmp_path, path="a"))
    (tmp_path / "a").write_bytes(imus(now))
    assert seconds_of(drain(mission(tmp_path, path="a"), position)[0]) == now


def test_positions_are_small_and_survive_a_copy_to_another_folder(tmp_path):
    (old := tmp_path / "old [1]").mkdir()
    for second in range(1200):
        (old / f"pass-{second:05}.bin").write_bytes(imu(second))
    chunk, position = drain(mission(old, path="*.bin"))
    assert seconds_of(chunk) == list(range(1200))
    assert len(json.dumps(position)) < 40 * 1200
    new = shutil.copytree(old, tmp_path / "new", copy_function=shutil.copy)
    append(new / "pass-00007.bin", imu(5000))
    assert seconds_of(drain(mission(new, path="*.bin"), position)[0]) == [5000]


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lambda d: gzip.compress(d[:999]) + gzip.compress(d[999:]) + bytes(9)]
)
def test_a_reader_can_be_replaced_after_any_chunk(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(packet_file, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(files, "_ENOUGH_ROWS", 1)
    (tmp_path / "a").write_bytes(pack(imus(range(150)) + b"junk" + imus(range(150, 300)) + b"tail"))
    (tmp_path / "b").write_bytes(pack(imus(range(300, 400))))
    plan, position, chunks = mission(tmp_path, path="?"), None, []
    while chunk := (reader := opened(plan, position)).read():
        chunks.append(chunk)
        position = reader.position()
    chunk = rig.joined(chunks, plan)
    assert len(chunks) > 8
    assert (seconds_of(chunk), letters(chunk)) == (list(range(400)), [(3600, b"junk"), (7204, b"tail")])


def test_a_cut_gzip_file_gives_what_it_has_and_says_so(tmp_path):
    packed = gzip.compress(imus(range(3000)))
    (tmp_path / "a.gz").write_bytes(packed[:20_000])
    first, position = drain(mission(tmp_path, path="a.gz"))
    assert first.decoded > 1000
    assert first.dead_letters[-1].reason == "the gzip data is cut short"
    append(tmp_path / "a.gz", packed[20_000:])
    assert seconds_of(first) + seconds_of(drain(mission(tmp_path, path="a.gz"), position)[0]) == list(range(3000))


def test_packets_that_begin_like_gzip_data_are_read_as_they_are(tmp_path):
    chunk = rig.read_bytes(tmp_path, b"\x1f\x8b\xc0\x00\x00\x00\xff" + imus(range(3)))
    assert (totals(chunk), seconds_of(chunk)) == ((3, 1, 0), [0, 1, 2])


def test_a_damaged_gzip_file_is_reported(tmp_path):
    packed = bytearray(gzip.compress(imus(range(100))))
    packed[500] ^= 0xFF
    chunk = rig.read_bytes(tmp_path, packed)
    assert chunk.decoded == 0
    assert "gzip data is damaged" in chunk.dead_letters[-1].reason


@pytest.mark.parametrize("path", ["absent.bin", "absent/*.bin"])
def test_a_missing_file_is_refused(tmp_path, path):
    with pytest.raises(UsageError, match=r'm\.toml: no file matches the source path ".*absent'):
        opened(mission(tmp_path, path=path))


def test_a_watched_folder_follows_new_growing_and_replaced_files(tmp_path):
    plan = mission(tmp_path, path="drop/*.bin", watch=True)
    reader, before = opened(plan), now_ns()
    assert reader.read() is None
    (tmp_path / "drop").mkdir()
    append(tmp_path / "drop/a.bin", imu(0) + imu(1)[:9])
    chunk = gather(reader, plan, 1)
    assert (totals(chunk), seconds_of(chunk)) == ((1, 0, 0), [0])
    assert before < chunk.arrivals.received_ns[0] < now_ns()

    reader = opened(plan, reader.position())
    append(tmp_path / "drop/a.bin", imu(1)[9:])
    append(tmp_path / "drop/b.bin", imu(2))
    assert sorted(seconds_of(gather(reader, plan, 2))) == [1, 2]
    (tmp_path / "drop/b.bin").unlink()
    (tmp_path / "drop/a.bin").write_bytes(imus([3, 4, 5]))
    assert seconds_of(gather(reader, plan, 3)) == [3, 4, 5]


def test_a_watched_file_that_falls_still_has_its_tail_reported_and_may_still_grow(tmp_path, monkeypatch):
    monkeypatch.setattr(file_job, "_ACTIVE_S", 0.1)
    monkeypatch.setattr(file_job, "_ABANDONED_S", 0.3)
    append(tmp_path / "a", imu(0) + imu(1)[:9])
    reader = opened(plan := mission(tmp_path, path="a", watch=True))
    chunk = gather(reader, plan, 2)
    assert (seconds_of(chunk), letters(chunk)) == ([0], [(24, imu(1)[:9])])
    append(tmp_path / "a", imu(1)[9:])
    assert seconds_of(gather(reader, plan, 1)) == [1]


def test_a_watched_table_grows_and_a_stray_file_does_not_stop_it(tmp_path):
    plan = rig.mission_of(
        tmp_path, {"name": "sat", "source": [{"path": "*.csv", "watch": True}], "sensor": [TABLE_GYRO]}
    )
    (tmp_path / "a.csv").write_bytes(b"shopping,list\n" + b"1,2\n" * 30)
    append(tmp_path / "b.csv", b"SEC,x,y,z\n" + rows(range(3))[:-4])
    reader = opened(plan)
    chunk = gather(reader, plan, 3)
    assert (totals(chunk), seconds_of(chunk)) == ((2, 0, 1), [0, 1])
    assert chunk.dead_letters[0].source.endswith("a.csv")
    append(tmp_path / "b.csv", rows(range(3))[-4:] + rows([3]))
    chunk = gather(reader, plan, 2)
    assert (totals(chunk), seconds_of(chunk)) == ((2, 0, 0), [2, 3])
    assert (chunk.arrivals.received_ns != NOT_RECEIVED).all()
