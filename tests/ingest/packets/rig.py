"""A small mission with two kinds of packet, written with `struct`, and ways to read a source to its end."""

import json
import struct
import time
from pathlib import Path

import numpy as np

from boresight.estimators.samples import TIME, values_of
from boresight.pipeline.stages.ingest.chunk import empty_chunk, merge
from boresight.pipeline.stages.ingest.packets.decoder import PacketDecoder
from boresight.pipeline.stages.ingest.packets.stream import Stream
from boresight.pipeline.stages.ingest.sources import open_reader
from boresight.schemas.mission import Mission
from boresight.schemas.mission.load import validate

EPOCH_S = 2_000_000_000
CLOCK = {"fields": ["SEC"], "units": ["s"], "epoch": "1958-01-01", "scale": "tai"}
GYRO = {"name": "imu", "kind": "gyro", "packet": "IMU", "fields": ["W[0]", "W[1]", "W[2]"], "time": CLOCK}
GYRO["angle_random_walk"] = 1e-5
WHEELS = {"name": "wheels", "kind": "momentum", "packet": "WHEELS", "fields": ["H[0]", "H[1]", "H[2]"], "time": CLOCK}
HEAD = [{"name": "SEC", "byte": 6, "type": "u32"}, {"name": "ID", "byte": 10, "type": "u16"}]
IMU = {
    "name": "IMU",
    "apid": 100,
    "length": 24,
    "fields": [*HEAD, {"name": "W", "byte": 12, "type": "f32", "count": 3}],
}
WHEEL = {
    "name": "WHEELS",
    "apid": 7,
    "length": 36,
    "fields": [*HEAD, {"name": "H", "byte": 12, "type": "f64", "count": 3}],
}


def packet(apid, body, count=0):
    return struct.pack(">HHH", 0x0800 | apid, 0xC000 | count % 16384, len(body) - 1) + body


def reading(second):
    return np.float32([np.sin(second), np.cos(second), 0.001 * (second % 1000)]).tolist()


def imu(second, craft=0, apid=100):
    return packet(apid, struct.pack(">IH3f", EPOCH_S + second, craft, *reading(second)), second)


def wheels(second):
    return packet(7, struct.pack(">IH3d", EPOCH_S + second, 0, *reading(second)), second)


def imus(seconds):
    return b"".join(map(imu, seconds))


def mission_of(folder, *spacecraft):
    return validate(Mission, {"spacecraft": list(spacecraft), "_file": str(folder / "m.toml")}, folder / "m.toml")


def craft(name="sat", sensors=(GYRO, WHEELS), **source):
    source = ({} if "xtce" in source else {"packet": [IMU, WHEEL]}) | source
    return {"name": name, "source": [source], "sensor": list(sensors)}


def mission(folder, **keys):
    return mission_of(folder, craft(**keys))


def opened(mission, position=None):
    return open_reader(mission, mission.feeds[0], json.loads(json.dumps(position)))


def drain(mission, position=None):
    """All that a finite source gives, as one chunk, and the position after it."""
    reader = opened(mission, position)
    chunk = joined(iter(reader.read, None), mission)
    return chunk, reader.position()


def read_bytes(folder, data, **keys):
    Path(folder, "data.bin").write_bytes(data)
    return drain(mission(folder, path="data.bin", **keys))[0]


def in_parts(mission, data, cuts):
    stream = Stream(PacketDecoder(mission, mission.feeds[0]), "stream", {})
    chunks = [stream.feed(data[start:end]) for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True)]
    return joined([*chunks, stream.pause(), stream.leftovers()], mission)


def gather(reader, mission, count, seconds=20):
    """Poll a live source until it has accounted for `count` packets."""
    chunks, deadline = [], time.monotonic() + seconds
    while sum(sum(totals(chunk)) for chunk in chunks if chunk) < count:
        assert time.monotonic() < deadline, totals(joined(chunks, mission))
        chunks.append(reader.read())
        time.sleep(0.005)
    return joined(chunks, mission)


def joined(chunks, mission):
    return merge([*chunks, empty_chunk(mission.width)])


def totals(chunk):
    return chunk.decoded, chunk.ignored, chunk.rejected


def seconds_of(chunk):
    """The time of each sample, after checking that its values are those that were sent at that time."""
    seconds = (chunk.arrivals.samples[:, TIME] // 10**9 - EPOCH_S).tolist()
    assert values_of(chunk.arrivals.samples)[:, :3].tolist() == [reading(second) for second in seconds]
    return seconds


def letters(chunk):
    return [(letter.offset, letter.data) for letter in chunk.dead_letters]
