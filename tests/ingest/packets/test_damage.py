import binascii
import struct
import zlib

import numpy as np
import pytest

from boresight.pipeline.formats.packets.framing import Ending
from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder
from boresight.schemas.mission import load_mission
from tests.ingest.packets import rig
from tests.ingest.packets.rig import imu, imus, in_parts, letters, packet, read_bytes, seconds_of, totals, wheels
from tests.support import ROOT, shared_data

NO_LENGTHS = [{key: value for key, value in layout.items() if key != "length"} for layout in (rig.IMU, rig.WHEEL)]


def with_length(data, length):
    return data[:4] + struct.pack(">H", length - 7) + data[6:]


def test_idle_packets_and_unknown_apids_are_ignored(tmp_path):
    chunk = read_bytes(tmp_path, packet(55, b"abc") + imu(0) + packet(2047, bytes(90)) + wheels(1) + packet(9, b"\xff"))
    assert (totals(chunk), seconds_of(chunk)) == ((2, 3, 0), [0, 1])


@pytest.mark.parametrize("layouts", [[rig.IMU, rig.WHEEL], NO_LENGTHS], ids=["lengths known", "lengths learnt"])
@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (b"\xde\xad\xbe\xef" * 5, "not a packet"),
        (b"\x01", "not a packet"),
        (bytes(1), "zero padding"),
        (bytes(7 * 30), "zero padding"),
        (imu(99)[:15], "is cut short"),
        (imu(99)[:23], "is cut short"),
        (with_length(imu(99), 60_000), "says 60000 bytes, and 24 are there"),
        (with_length(imu(99), 24 * 3), "says 72 bytes"),  # it ends exactly on a later packet
        (with_length(imu(99), 11), "has a wrong length"),
        (with_length(packet(300, b"\xee" * 18), 24 * 4), "not a packet"),
        (wheels(99)[:12], "is cut short"),  # so does this one
    ],
    ids=lambda value: value if isinstance(value, str) else len(value),
)
def test_only_the_damaged_bytes_are_lost(tmp_path, damage, reason, layouts):
    chunk = read_bytes(tmp_path, imus(range(5)) + damage + imus(range(5, 10)), packet=layouts)
    assert seconds_of(chunk) == list(range(10))
    assert (totals(chunk), letters(chunk)) == ((10, 0, 1), [(5 * 24, damage)])
    assert reason in chunk.dead_letters[0].reason


def test_a_packet_between_two_runs_of_junk_is_kept(tmp_path):
    chunk = read_bytes(tmp_path, b"junk" + imu(0) + b"more junk")
    assert (seconds_of(chunk), letters(chunk)) == ([0], [(0, b"junk"), (28, b"more junk")])


def test_packets_that_are_another_packets_data_are_left_there(tmp_path):
    dump = packet(1, b"header" + imus(range(50, 60))[:-5])
    chunk = read_bytes(tmp_path, imu(0) + dump + imu(1) + dump + imu(2))
    assert (totals(chunk), seconds_of(chunk)) == ((3, 2, 0), [0, 1, 2])


def test_a_dump_that_reaches_up_to_the_latest_packet_is_left_closed(tmp_path):
    dump = packet(1, b"header" + imus(range(4)) + wheels(0)[:-5])
    chunk = read_bytes(tmp_path, imus(range(4)) + dump + imu(4))
    assert (totals(chunk), seconds_of(chunk)) == ((5, 1, 0), [0, 1, 2, 3, 4])


def test_junk_whose_length_ends_on_a_packet_by_chance_does_not_pass_for_a_dump(tmp_path):
    junk = packet(1440, imus(range(2, 30)) + imu(30)[:10])
    chunk = read_bytes(tmp_path, imus(range(2)) + junk + imus(range(31, 33)))
    assert seconds_of(chunk) == [*range(30), 31, 32]
    assert [data for _, data in letters(chunk)] == [junk[:6], imu(30)[:10]]


def test_a_cut_idle_packet_does_not_swallow_the_packet_that_makes_up_its_length(tmp_path):
    idle = packet(2047, b"\x55" * 50)
    chunk = read_bytes(tmp_path, idle + imu(0) + idle[:-24] + imu(1) + imu(2))
    assert (seconds_of(chunk), letters(chunk)) == ([0, 1, 2], [(80, idle[:-24])])


@pytest.mark.parametrize(
    ("constant", "lost"),
    [("00405a45000b", []), ("0040da450001", []), ("0040da45000b", [1])],
    ids=["a first segment", "no header follows", "cannot be told from a stuck counter"],
)
def test_a_constant_that_damage_lays_bare_is_not_sought_in_good_packets(tmp_path, constant, lost):
    tail = bytes.fromhex(constant) + b"\xee" * 12
    bared = tail[: int.from_bytes(tail[4:6]) + 7]
    good = [packet(100, imu(second)[6:] + tail, second) for second in range(3)]
    chunk = read_bytes(tmp_path, good[0] + bared + good[1] + good[2] + b"junk", packet=NO_LENGTHS)
    assert seconds_of(chunk) == [second for second in range(3) if second not in lost]


def test_a_cut_shows_before_an_undefined_packet_whose_counter_is_stuck(tmp_path):
    stuck = packet(300, b"\xee" * 30)
    chunk = read_bytes(tmp_path, stuck + imu(0) + imu(1)[:14] + stuck + imu(2))
    assert (seconds_of(chunk), letters(chunk)) == ([0, 2], [(60, imu(1)[:14])])


def test_a_cut_packet_that_ends_on_a_chance_header_gives_no_wrong_values(tmp_path):
    # The cut one's length ends on the time tag's last byte, and from there the bytes read as a packet of APID 0.
    whole = imu(256)
    chance_end = 9 + int.from_bytes(whole[13:15]) + 7
    chunk = read_bytes(tmp_path, imu(254) + imu(255)[:15] + whole + b"\xff" * (chance_end - 24) + imu(257))
    assert seconds_of(chunk) == [254, 256, 257]


def test_a_packet_shorter_than_its_definition_is_rejected_and_a_longer_one_is_read(tmp_path):
    short, long = packet(100, imu(1)[6:-2]), packet(100, imu(2)[6:] + b"\xaa" * 3)
    chunk = read_bytes(tmp_path, imu(0) + short + long + imu(3))
    assert (seconds_of(chunk), letters(chunk)) == ([0, 2, 3], [(24, short)])
    assert chunk.dead_letters[0].reason == "packet IMU has 22 bytes, and its definition needs 24"


def test_a_value_that_is_not_a_number_goes_to_dead_letters_with_its_packet(tmp_path):
    bad = imu(1)[:12] + struct.pack(">3f", 0, float("nan"), 0)
    chunk = read_bytes(tmp_path, imu(0) + bad + imu(2))
    assert (totals(chunk), letters(chunk)) == ((2, 0, 1), [(24, bad)])


def iso_checksum(data):
    """ECSS-E-ST-70-41C, annex B.2."""
    low = high = 0
    for byte in data:
        low = (low + byte) % 255
        high = (high + low) % 255
    return bytes([-(low + high) % 255 or 255, high or 255])


@pytest.mark.parametrize(
    ("kind", "checksum"),
    [
        ("crc16", lambda data: binascii.crc_hqx(data, 0xFFFF).to_bytes(2)),
        ("crc32", lambda data: zlib.crc32(data).to_bytes(4)),
        ("sum16", lambda data: sum(data).to_bytes(2)),
        ("iso", iso_checksum),
    ],
)
def test_a_checksum_catches_a_flipped_bit(tmp_path, kind, checksum):
    unsigned = [with_length(imu(second), 24 + len(checksum(b""))) for second in range(20)]
    packets = [bytearray(data + checksum(data)) for data in unsigned]
    packets[4][15] ^= 1
    chunk = read_bytes(tmp_path, b"".join(packets), checksum=kind)
    assert seconds_of(chunk) == [second for second in range(20) if second != 4]
    assert [(letter.reason, letter.data) for letter in chunk.dead_letters] == [
        (f"the {kind} checksum is wrong", packets[4])
    ]


def damaged_stream(random, count):
    """Packets with junk, padding, cuts and wrong lengths among them; and the seconds of those that are whole."""
    parts, whole, calm = [], [], 0
    for second in range(count):
        data, harm = (imu if random.random() < 0.7 else wheels)(second), random.integers(40)
        if random.random() < 0.2:
            parts.append(packet(int(random.choice([300, 2047])), random.bytes(50)))
        calm += 1
        if harm > 3 or calm < 3:
            parts.append(data)
            whole.append(second)
            continue
        calm = 0
        if harm == 0:
            parts.append(random.bytes(random.integers(1, 300)))
        elif harm == 1:
            parts.append(bytes(random.integers(1, 300)))
        elif harm == 2:
            parts += [data[: random.integers(1, len(data))], imu(second)]
            whole.append(second)
        else:
            parts.append(with_length(data, len(data) + int(random.choice([random.integers(1, 500), 60_000, -9]))))
    return b"".join(parts), whole


@pytest.mark.parametrize("seed", range(40))
def test_random_damage_loses_no_whole_packet_however_the_bytes_are_divided(tmp_path, seed):
    random = np.random.default_rng(seed)
    data, whole = damaged_stream(random, 400)
    chunk = read_bytes(tmp_path, data)
    assert seconds_of(chunk) == whole
    assert chunk.rejected == len(chunk.dead_letters)
    assert all(data[offset : offset + len(lost)] == lost for offset, lost in letters(chunk))

    cuts = sorted(random.integers(len(data), size=random.choice([3, 300])).tolist())
    again = in_parts(rig.mission(tmp_path, path="data.bin"), data, cuts)
    assert (totals(again), letters(again), seconds_of(again)) == (totals(chunk), letters(chunk), whole)


@pytest.mark.parametrize("alphabet", [range(256), [0], [0, 1, 7, 8, 100, 0xC0, 17], [8, 100, 0xC0, 0, 0, 17]])
def test_every_byte_of_noise_is_accounted_for(tmp_path, alphabet):
    data = np.random.default_rng(1).choice(np.uint8(alphabet), 600_000).tobytes()
    mission = rig.mission(tmp_path, path="data.bin")
    framing = PacketDecoder(mission, mission.feeds[0]).framing({})
    found = framing.split(data, np.array([len(data)]), Ending.CLOSED)
    damage = found.damage + framing.unfinished()
    assert (found.ends - found.starts).sum() + sum(len(part.data) for part in damage) == len(data)
    whole, divided = read_bytes(tmp_path, data), in_parts(mission, data, list(range(50_001, len(data), 50_001)))
    assert (totals(divided), sorted(letters(divided))) == (totals(whole), sorted(letters(whole)))


# Each seed but the first has a coincidence: a constant laid bare (0, 16, 374), or junk that passes for a dump.
@pytest.mark.parametrize("seed", [2, 0, 16, 374, 12, 15, 37, 317])
def test_real_packets_survive_damage(tmp_path, seed):
    clean = shared_data("jpss1/J01_G011_LZ_2021-04-09T00-00-00Z_V01.DAT1").read_bytes()
    packets, random = [clean[at : at + 71] for at in range(0, len(clean), 71)], np.random.default_rng(seed)
    harmed = range(0, 7200, 9)
    for place in harmed:
        data, size = packets[place], int(random.integers(1, 71))
        harms = [data[:size], data[size:], with_length(data, 71 ^ 1 << random.integers(3, 16)), random.bytes(3 * size)]
        packets[place] = harms[place % 4]
    (tmp_path / "damaged.bin").write_bytes(b"".join(packets))
    example = ROOT / "examples" / "jpss1.toml"
    text = example.read_text().replace(
        "../../shared/data/jpss1/J01_G011_LZ_2021-04-09T00-00-00Z_V01.DAT1", "damaged.bin"
    )
    (tmp_path / "m.toml").write_text(text.replace("../../shared/data/jpss1", str(shared_data("jpss1"))))
    expected = np.delete(rig.drain(load_mission(example))[0].arrivals.samples, harmed, axis=0)
    chunk = rig.drain(load_mission(tmp_path / "m.toml"))[0]
    assert np.array_equal(chunk.arrivals.samples, expected)
    assert chunk.decoded == 6400
    assert 800 <= chunk.rejected + chunk.ignored < 820  # a piece of damage may pass for an undefined packet


@pytest.mark.parametrize(
    ("name", "apid", "expected"),
    [
        # Its APID 1 carries recorded packets of APID 113 as data.
        ("lunar-flashlight/packets_20221212_170854Z.pkt", [13, 113], (17, 470, 0)),
        ("ctim/ccsds_2021_155_14_39_51", 20, (6, 1493, 0)),
    ],
)
def test_real_packets_with_hardly_any_definition_are_not_taken_for_damage(tmp_path, name, apid, expected):
    fields = [{"name": "SEC", "byte": 6, "type": "u32"}, {"name": "W", "byte": 10, "type": "u8", "count": 3}]
    layout = {"name": "IMU", "apid": apid, "fields": fields}
    assert totals(read_bytes(tmp_path, shared_data(name).read_bytes(), sensors=[rig.GYRO], packet=[layout])) == expected
