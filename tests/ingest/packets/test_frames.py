import binascii
import struct

import numpy as np
import pytest
from structlog.testing import capture_logs

from boresight.pipeline.formats.packets.framing import Ending
from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder
from boresight.pipeline.stages.ingest.packets.messages import MessageDecoder
from tests.ingest.packets import rig
from tests.ingest.packets.rig import imu, packet, read_bytes, seconds_of, totals
from tests.support import shared_data

MARKER = bytes.fromhex("1acffc1d")
FORMATS = [
    {"kind": "tm", "length": 100},
    {"kind": "tm", "length": 100, "crc": True},
    {"kind": "tm", "length": 30, "sync": True, "trailer": 8},
    {"kind": "aos", "length": 100},
    {
        "kind": "aos",
        "length": 200,
        "sync": True,
        "crc": True,
        "header_check": True,
        "insert_zone": 3,
        "control_field": True,
    },
]


def framed(packets, form, spacecraft=77, channel=1):
    """Frames, each with the places of the packets that it holds some of. An idle packet fills the last."""
    control = b"CLCW" if form["kind"] == "tm" or form.get("control_field") else b""
    between = b"\xee" * (2 * form.get("header_check", 0) + form.get("insert_zone", 0))
    room = form["length"] - 6 - 2 * form.get("crc", 0) - len(control) - len(between) - 2 * (form["kind"] == "aos")
    packets = list(packets)
    packets = [*packets, packet(2047, b"\x55" * (1 + (-sum(map(len, packets)) - 7) % room))]
    data, bounds = b"".join(packets), np.cumsum([0, *map(len, packets)])
    for count, at in enumerate(range(0, len(data), room)):
        pointer = next((start - at for start in bounds if at <= start < at + room), 0x7FF)
        if form["kind"] == "tm":
            head = struct.pack(">HBBH", spacecraft << 4 | channel << 1 | 1, count % 256, count % 256, 0x1800 | pointer)
        else:
            head = (
                struct.pack(">HI", 0x4000 | spacecraft << 6 | channel, count << 8)
                + between
                + struct.pack(">H", pointer)
            )
        frame = head + data[at : at + room] + control
        frame += binascii.crc_hqx(frame, 0xFFFF).to_bytes(2) if form.get("crc") else b""
        held = set(np.flatnonzero((bounds[:-1] < at + room) & (bounds[1:] > at)).tolist())
        yield MARKER * form.get("sync", 0) + frame + b"\xcc" * form.get("trailer", 0), held


def frames_of(packets, form, **keys):
    return [frame for frame, _ in framed(packets, form, **keys)]


def split(folder, data, **frames):
    mission = rig.mission(folder, path="unused", frames=frames)
    with capture_logs() as logs:
        found = PacketDecoder(mission, mission.feeds[0]).framing({}).split(data, np.array([len(data)]), Ending.CLOSED)
    return found, sum(entry["count"] for entry in logs)


def test_lunar_flashlight_frames_give_its_packet_file(tmp_path):
    folder = shared_data("lunar-flashlight")
    data = b"".join(path.read_bytes() for path in sorted(folder.glob("*.u8")))
    found, lost = split(tmp_path, data, kind="aos", length=1113)
    packets = b"".join(found.data[start:end].tobytes() for start, end in zip(found.starts, found.ends, strict=True))
    assert packets == (folder / "packets_20221212_170854Z.pkt").read_bytes()
    assert (len(found.starts), lost, set(found.spacecraft_ids)) == (487, 1, {0x81})


@pytest.mark.parametrize(
    ("name", "frames", "facts"),
    [
        ("stereo-a_bg2bhc_frames_20220924_1035.raw", {"length": 1115, "crc": True}, (352, 7, 72, 1, {234})),
        ("hera_low_rate_frames_2024_10_07_16_24_20.u8", {"length": 1113}, (256, 4, 0, 0, {181})),
    ],
)
def test_real_tm_frames(tmp_path, name, frames, facts):
    data = shared_data(f"tm-frames/{name}").read_bytes()
    found, lost = split(tmp_path, data, kind="tm", **frames)
    assert (len(found.apids), len(set(found.apids)), sum(found.apids == 2047), lost, set(found.spacecraft_ids)) == facts
    assert read_bytes(tmp_path, data, frames={"kind": "tm", **frames}).ignored == facts[0]


@pytest.mark.parametrize("form", FORMATS)
def test_virtual_channels_are_joined_apart(tmp_path, form):
    one, two = (frames_of(map(imu, range(first, first + 300)), form, channel=1 + first // 300) for first in (0, 300))
    data = b"".join(frame for pair in zip(one, two, strict=True) for frame in pair)
    chunk = read_bytes(tmp_path, data, frames=form)
    assert (totals(chunk), sorted(seconds_of(chunk))) == ((600, 2, 0), list(range(600)))
    assert seconds_of(read_bytes(tmp_path, data, frames=form | {"virtual_channels": 2})) == list(range(300, 600))


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("seed", range(8))
def test_a_lost_cut_or_damaged_frame_loses_only_its_own_packets(tmp_path, form, seed):
    random = np.random.default_rng(seed)
    parts, lost = [], set()
    for place, (frame, held) in enumerate(framed(map(imu, range(400)), form)):
        harm = random.integers(5) if place % 7 == 4 else None
        if harm == 0:
            parts.append(random.bytes(random.integers(1, 400)))
        if harm == 1 and form.get("crc"):
            parts.append(frame[:20] + bytes([frame[20] ^ 4]) + frame[21:])
        elif harm == 2:
            parts.append(frame[: random.integers(1, len(frame))])
        elif harm != 3:
            parts.append(frame)
            continue
        lost |= held
    data = b"".join(parts)
    chunk = read_bytes(tmp_path, data, frames=form)
    assert seconds_of(chunk) == sorted(set(range(400)) - lost)
    assert chunk.rejected == len(chunk.dead_letters) > 0
    again = rig.in_parts(
        rig.mission(tmp_path, path="data.bin", frames=form), data, sorted(random.integers(len(data), size=60))
    )
    assert (seconds_of(again), totals(again)) == (seconds_of(chunk), totals(chunk))


def test_a_wrong_packet_length_within_frames_loses_only_that_packet(tmp_path):
    packets = [imu(second) for second in range(40)]
    packets[9] = packets[9][:4] + b"\x70\x00" + packets[9][6:]
    packets[20] = b"\xff" + packets[20][1:]
    chunk = read_bytes(tmp_path, b"".join(frames_of(packets, FORMATS[4])), frames=FORMATS[4])
    assert seconds_of(chunk) == [second for second in range(40) if second not in (9, 20)]
    assert [letter.data for letter in chunk.dead_letters] == [packets[9], packets[20]]


def test_a_packet_that_crosses_the_end_of_a_run_is_finished_by_the_next(tmp_path):
    frames, mission = frames_of(map(imu, range(20)), FORMATS[1]), rig.mission(tmp_path, path="f", frames=FORMATS[1])
    (tmp_path / "f").write_bytes(b"".join(frames[:2]))
    first, position = rig.drain(mission)
    assert first.dead_letters[0].reason == "the frames end within a packet"
    (tmp_path / "f").write_bytes(b"".join(frames))
    assert seconds_of(first) + seconds_of(rig.drain(mission, position)[0]) == list(range(20))


def test_frames_in_messages_tell_a_fleet_apart(tmp_path):
    form = FORMATS[0]
    fleet = [
        rig.craft(f"s{n}", path="f", frames=form, select={"field": "frame_spacecraft_id", "value": n}) for n in (5, 6)
    ]
    mission = rig.mission_of(tmp_path, *fleet)
    streams = [frames_of(map(imu, range(100 * n, 100 * n + 30)), form, spacecraft=n) for n in (6, 5, 9)]
    state, chunks = None, []
    for messages in zip(*streams, strict=True):
        decoder = MessageDecoder(mission, mission.feeds[0], state)
        chunks.append(decoder.decode(messages, np.array([6, 5, 9]), "topic", range(3)))
        state = decoder.state()
    chunk = rig.joined(chunks, mission)
    assert totals(chunk) == (60, 33, 0)
    assert (np.array(seconds_of(chunk)) // 100 == chunk.arrivals.spacecraft + 5).all()
    assert (chunk.arrivals.received_ns == chunk.arrivals.spacecraft + 5).all()


@pytest.mark.parametrize("form", FORMATS)
def test_frames_of_noise_are_survived(tmp_path, form):
    random = np.random.default_rng(3)
    data = np.frombuffer(b"".join(frames_of(map(imu, range(2000)), form)), np.uint8).copy()
    data[random.integers(len(data), size=len(data) // 30)] = random.integers(256, size=len(data) // 30)
    chunk = read_bytes(tmp_path, data.tobytes() + random.bytes(300_000), frames=form)
    assert chunk.rejected == len(chunk.dead_letters) > 0
    assert chunk.decoded == len(chunk.arrivals.samples) < 2000
