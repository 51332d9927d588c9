"""Segmented packets, and telecommands among the telemetry."""

import binascii
import json
import struct

import numpy as np
import pytest

from boresight.pipeline.stages.ingest.packets.messages import MessageDecoder
from tests.ingest.packets import rig
from tests.ingest.packets.rig import GYRO, IMU, imu, read_bytes, seconds_of, totals, wheels
from tests.ingest.packets.test_frames import FORMATS, frames_of

ANY_LENGTH = {"packet": [{key: value for key, value in IMU.items() if key != "length"}], "sensors": [GYRO]}


def segment(flags, count, body, crc=False):
    data = struct.pack(">HHH", 0x0800 | 100, flags << 14 | count % 16384, len(body) + 2 * crc - 1) + body
    return data + binascii.crc_hqx(data, 0xFFFF).to_bytes(2) * crc


def segments(second, repeated=b"", crc=False, count=None):
    """An IMU packet in three, cut inside its fields. The counts wrap early on."""
    body, count = imu(second)[6:], 16380 + 3 * second if count is None else count
    parts = [(1, body[:7]), (0, repeated + body[7:12]), (2, repeated + body[12:])]
    return [segment(flags, count + place, part, crc) for place, (flags, part) in enumerate(parts)]


def stream(seconds, **keys):
    return [part for second in seconds for part in segments(second, **keys)]


def test_segments_are_joined_around_other_packets_however_they_arrive(tmp_path):
    data = b"".join(wheels(1000 + place) + part for place, part in enumerate(stream(range(60))))
    chunk = read_bytes(tmp_path, data)
    assert ([s for s in seconds_of(chunk) if s < 1000], totals(chunk)) == (list(range(60)), (240, 0, 0))
    cuts = sorted(np.random.default_rng(0).integers(len(data), size=200))
    assert seconds_of(rig.in_parts(rig.mission(tmp_path, path="f"), data, cuts)) == seconds_of(chunk)


def test_segments_in_frames_are_joined(tmp_path):
    chunk = read_bytes(tmp_path, b"".join(frames_of(stream(range(60)), FORMATS[1])), frames=FORMATS[1])
    assert seconds_of(chunk) == list(range(60))


def test_a_restart_between_segments_loses_nothing(tmp_path):
    mission, state, chunks = rig.mission(tmp_path, path="f"), None, []
    for part in stream(range(4)):
        decoder = MessageDecoder(mission, mission.feeds[0], state)
        chunks.append(decoder.decode([part], 0, "topic", [0]))
        state = json.loads(json.dumps(decoder.state()))
    assert seconds_of(rig.joined(chunks, mission)) == [0, 1, 2, 3]


@pytest.mark.parametrize("lost", [[0], [1], [2], [2, 3], [1, 2, 3]])
def test_a_lost_segment_makes_dead_letters_of_its_own_packets_alone(tmp_path, lost):
    parts = stream(range(200))
    chunk = read_bytes(tmp_path, b"".join(part for place, part in enumerate(parts) if place not in lost))
    first_whole = lost[-1] // 3 + 1
    assert seconds_of(chunk) == list(range(first_whole, 200))
    left = [part for place, part in enumerate(parts[: 3 * first_whole]) if place not in lost]
    assert sorted(letter.data for letter in chunk.dead_letters) == sorted(left)


def test_segments_from_two_stations_are_not_mixed_up(tmp_path):
    parts = stream(range(20))
    data = b"".join(parts[:2] + [part for pair in zip(parts[2:], parts, strict=False) for part in pair] + parts[-2:])
    chunk = read_bytes(tmp_path, data)
    assert (sorted(seconds_of(chunk)), chunk.rejected) == (sorted([*range(20)] * 2), 0)


def test_two_senders_with_the_same_counts_are_never_spliced(tmp_path):
    pairs = zip(segments(1, count=0), segments(2, count=0), strict=True)
    assert totals(read_bytes(tmp_path, b"".join(part for pair in pairs for part in pair))) == (0, 0, 6)


@pytest.mark.parametrize("definition", [{}, ANY_LENGTH])
def test_a_repeated_secondary_header_needs_its_key(tmp_path, definition):
    data = b"".join(stream(range(10), repeated=b"time"))
    refused = read_bytes(tmp_path, data, **definition)
    assert (totals(refused), "segment_header" in refused.dead_letters[0].reason) == ((0, 0, 10), True)
    assert seconds_of(read_bytes(tmp_path, data, segment_header=4, **definition)) == list(range(10))


def test_each_segment_has_its_own_checksum(tmp_path):
    parts = stream(range(10), crc=True)
    parts[4] = parts[4][:8] + b"?" + parts[4][9:]
    chunk = read_bytes(tmp_path, b"".join(parts), checksum="crc16")
    assert seconds_of(chunk) == [0, *range(2, 10)]
    assert [letter.data for letter in chunk.dead_letters if "checksum" in letter.reason] == [parts[4]]


def test_later_segments_are_no_samples_when_the_first_holds_every_field(tmp_path):
    data = b"".join(segment(1, 2 * n, imu(n)[6:]) + segment(2, 2 * n + 1, imu(n + 500)[6:]) for n in range(50))
    chunk = read_bytes(tmp_path, data, **ANY_LENGTH)
    assert (seconds_of(chunk), totals(chunk)) == (list(range(50)), (50, 50, 0))


def test_whole_packets_with_their_flags_unset_are_known_by_their_length(tmp_path):
    data = b"".join(segment(0, n, imu(n)[6:]) for n in range(20))
    assert seconds_of(read_bytes(tmp_path, data)) == list(range(20))
    assert seconds_of(read_bytes(tmp_path, data, **ANY_LENGTH)) == list(range(20))
    longer = b"".join(segment(0, n, imu(n)[6:] + bytes(9)) for n in range(20))
    longer = b"".join(
        bytes([longer[at] & ~0x08]) + longer[at + 1 : at + len(longer) // 20]
        for at in range(0, len(longer), len(longer) // 20)
    )
    assert "its exact length" in read_bytes(tmp_path, longer, **ANY_LENGTH).dead_letters[0].reason


def test_telecommands_are_ignored_unless_the_layout_asks_for_them(tmp_path):
    data = b"".join(imu(n) + b"\x18" + imu(n + 500)[1:] for n in range(20))
    chunk = read_bytes(tmp_path, data)
    assert (seconds_of(chunk), totals(chunk)) == (list(range(20)), (20, 20, 0))
    commands = IMU | {"fields": [*IMU["fields"], {"name": "TYPE", "byte": 0, "bit": 3, "type": "u1", "equals": 1}]}
    assert seconds_of(read_bytes(tmp_path, data, packet=[commands], sensors=[GYRO])) == list(range(500, 520))
