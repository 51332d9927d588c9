"""Packets as recorders and ground stations write them: behind a prefix, or as lines of hex."""

import struct

import numpy as np
import pytest

from tests.ingest.packets import rig
from tests.ingest.packets.rig import imu, imus, letters, read_bytes, seconds_of, totals, wheels
from tests.ingest.packets.test_frames import FORMATS, frames_of

PACKETS = [wheels(second) if second % 3 == 0 else imu(second) for second in range(60)]


def records(packets):
    return [struct.pack(">IHH", 1_710_496_800 + place, place, len(one)) + one for place, one in enumerate(packets)]


def in_random_parts(folder, data, **keys):
    cuts = sorted(np.random.default_rng(0).integers(len(data), size=300))
    return rig.in_parts(rig.mission(folder, path="f", **keys), data, [1, *cuts])


def test_a_recorders_prefix_is_named_and_then_skipped(tmp_path):
    data = b"".join(records(PACKETS))
    assert "prefix = 8" in read_bytes(tmp_path, data).dead_letters[0].reason
    chunk = read_bytes(tmp_path, data, prefix=8)
    assert (seconds_of(chunk), totals(chunk)) == (list(range(60)), (60, 0, 0))


def test_damage_among_records_loses_only_its_own(tmp_path):
    parts = records(PACKETS)
    parts[10], parts[20], parts[59] = parts[10][:-3], b"\xff" * 13, parts[59][:11]
    data = b"".join(parts)
    for chunk in read_bytes(tmp_path, data, prefix=8), in_random_parts(tmp_path, data, prefix=8):
        assert seconds_of(chunk) == [second for second in range(59) if second not in (10, 20)]
        assert letters(chunk) == [(len(b"".join(parts[:place])), parts[place]) for place in (10, 20, 59)]


@pytest.mark.parametrize("form", FORMATS)
def test_frames_may_have_a_prefix(tmp_path, form):
    chunk = in_random_parts(tmp_path, b"".join(records(frames_of(PACKETS, form))), prefix=8, frames=form)
    assert (seconds_of(chunk), chunk.rejected) == (list(range(60)), 0)


@pytest.mark.parametrize(
    "line",
    [
        lambda one: f"{one.hex()}\n",
        lambda one: f"2024-03-15 10:00:00|{one.hex().upper()}\r\n",
        lambda one: f"2024-03-15 10:00:00.12 {one.hex(' ')}\n",
        lambda one: f"1710496800000000,{len(one)},0x{one.hex()},12\n",
        lambda one: f"[10:00:00] RX:{one.hex()}\n",
        lambda one: f"12\t{one.hex(' ', -2)}\n",
        lambda one: ", ".join(f"0x{byte:02X}" for byte in one) + "\n",
        lambda one: f'{{"time": "2024-03-15T10:00:00Z", "frame": "{one.hex()}"}}\n',
    ],
)
def test_lines_of_hex_need_no_key(tmp_path, line):
    data = ("\ufeff# pass 12\ntime,frame\n\n" + "".join(map(line, PACKETS))).rstrip().encode()
    for chunk in read_bytes(tmp_path, data), in_random_parts(tmp_path, data):
        assert (seconds_of(chunk), totals(chunk)) == (list(range(60)), (60, 0, 0))


def test_frames_may_be_lines_of_hex(tmp_path):
    data = "".join(f"{frame.hex()}\n" for frame in frames_of(PACKETS, FORMATS[1])).encode()
    assert seconds_of(read_bytes(tmp_path, data, frames=FORMATS[1])) == list(range(60))


def test_a_bad_line_is_a_dead_letter_at_its_own_offset(tmp_path):
    lines = [f"{imu(second).hex()}\n".encode() for second in range(6)]
    lines[1], lines[3] = lines[1].replace(b"c", b"?"), lines[3][:20] + b"\n"
    chunk = read_bytes(tmp_path, b"".join(lines))
    assert (seconds_of(chunk), letters(chunk)) == ([0, 2, 4, 5], [(49, lines[1]), (147, imu(3)[:10])])


def test_a_log_that_grows_goes_on_within_a_line(tmp_path):
    text, mission = "".join(f"{one.hex()}\n" for one in PACKETS), rig.mission(tmp_path, path="log")
    (tmp_path / "log").write_text(text[:1000])
    first, position = rig.drain(mission)
    (tmp_path / "log").write_text(text)
    assert seconds_of(first) + seconds_of(rig.drain(mission, position)[0]) == list(range(60))


def test_a_label_of_text_before_binary_packets_is_not_taken_for_hex(tmp_path):
    assert seconds_of(read_bytes(tmp_path, b"RECORDED 2024-03-15 BY STATION 4\n" + imus(range(9)))) == list(range(9))
