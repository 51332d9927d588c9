"""Frames from several ground stations, and frames that hold more than space packets."""

import json

import numpy as np
import pytest
from structlog.testing import capture_logs

from boresight.pipeline.stages.ingest.packets.messages import MessageDecoder
from tests.ingest.packets import rig
from tests.ingest.packets.rig import imu, imus, read_bytes, seconds_of, totals
from tests.ingest.packets.test_frames import FORMATS, frames_of

SHORT_FRAMES = {"kind": "tm", "length": 20, "sync": True, "crc": True}  # a packet takes three or four


def two_stations(frames, lag, missed_by_first=(), missed_by_second=()):
    first = [(place, 0, frame) for place, frame in enumerate(frames) if place not in missed_by_first]
    second = [(place + lag, 1, frame) for place, frame in enumerate(frames) if place not in missed_by_second]
    return [frame for *_, frame in sorted(first + second)]


def read_frames(folder, frames, form):
    """And how many frames the log says are missing."""
    with capture_logs() as logs:
        chunk = read_bytes(folder, b"".join(frames), frames=form)
    return chunk, sum(entry["count"] for entry in logs)


@pytest.mark.parametrize("form", [*FORMATS, SHORT_FRAMES])
@pytest.mark.parametrize("lag", [0, 3, 100])
def test_two_stations_give_each_packet_once_and_report_no_loss(tmp_path, form, lag):
    chunk, missing = read_frames(tmp_path, two_stations(frames_of(map(imu, range(1200)), form), lag), form)
    assert (seconds_of(chunk), chunk.rejected, missing) == (list(range(1200)), 0, 0)


@pytest.mark.parametrize("form", [FORMATS[1], FORMATS[4], SHORT_FRAMES])
def test_each_station_fills_the_others_gaps(tmp_path, form):
    frames = two_stations(frames_of(map(imu, range(2400)), form), 5, {20, 40, 41, 42, 70}, {30, 60, 61, 72})
    chunk, missing = read_frames(tmp_path, frames, form)
    assert (sorted(seconds_of(chunk)), missing) == (list(range(2400)), 0)


def test_a_frame_that_both_stations_miss_is_reported(tmp_path):
    frames = frames_of(map(imu, range(1200)), FORMATS[1])
    chunk, missing = read_frames(tmp_path, two_stations(frames, 3, {20}, {20}), FORMATS[1])
    alone, _ = read_frames(tmp_path, frames[:20] + frames[21:], FORMATS[1])
    assert (seconds_of(chunk), totals(chunk), missing) == (seconds_of(alone), totals(alone), 1)


@pytest.mark.parametrize("lag", [150, 200, 300])
def test_a_station_that_lags_far_behind_loses_nothing(tmp_path, lag):
    chunk, _ = read_frames(tmp_path, two_stations(frames_of(map(imu, range(600)), SHORT_FRAMES), lag), SHORT_FRAMES)
    assert set(seconds_of(chunk)) == set(range(600))


def test_a_restart_after_every_frame_changes_nothing(tmp_path):
    frames = two_stations(frames_of(map(imu, range(40)), SHORT_FRAMES), 3, {20})
    mission, state, chunks = rig.mission(tmp_path, path="f", frames=SHORT_FRAMES), None, []
    for frame in frames:
        decoder = MessageDecoder(mission, mission.feeds[0], state)
        chunks.append(decoder.decode([frame], 0, "topic", [0]))
        state = json.loads(json.dumps(decoder.state()))
    assert seconds_of(rig.joined(chunks, mission)) == seconds_of(read_frames(tmp_path, frames, SHORT_FRAMES)[0])


def test_the_state_that_release_ec44ae9_stored_within_a_packet_resumes(tmp_path):
    stored = {"counts": [[4929], [2]], "partial": [[4929, "CGTABwARdzU="]], "seen": [[], [], []]}
    mission = rig.mission(tmp_path, path="f", frames=FORMATS[1])
    frames = frames_of(map(imu, range(20)), FORMATS[1])
    chunk = MessageDecoder(mission, mission.feeds[0], stored).decode(frames[2:], 0, "topic", range(len(frames)))
    assert (seconds_of(chunk), chunk.rejected) == (list(range(7, 20)), 0)


# An idle packet of two bytes, and packets of another protocol with headers of two, four and eight.
ENCAPSULATED = [
    b"\xe1\x02",
    b"\xe9\x05abc",
    b"\xea\0\x01\x04" + imus(range(9000, 9010)) + bytes(16),
    b"\xeb\0\0\0\0\0\0\x09x",
]


@pytest.mark.parametrize("form", [FORMATS[1], FORMATS[3], SHORT_FRAMES])
def test_encapsulation_packets_in_frames_are_passed_over(tmp_path, form):
    random, packets = np.random.default_rng(1), []
    for second in range(200):
        packets += [imu(second), *[b"\xe0"] * random.integers(30), ENCAPSULATED[second % 4]]
    chunk, _ = read_frames(tmp_path, frames_of(packets, form), form)
    assert (seconds_of(chunk), totals(chunk)) == (list(range(200)), (200, 201, 0))


def test_encapsulation_packets_between_bare_packets_are_passed_over(tmp_path):
    chunk = read_bytes(tmp_path, b"".join(imu(n) + b"\xe0" * n + ENCAPSULATED[n % 2] for n in range(20)))
    assert (seconds_of(chunk), totals(chunk)) == (list(range(20)), (20, 20, 0))
