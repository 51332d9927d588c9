"""Packet decoding beside CCSDSPy, in bulk and in the small batches of a live fleet.

python -m benchmarks.decoding
"""

import io
import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import ccsdspy
import numpy as np
from ccsdspy import PacketField

from boresight.estimators.samples import values_of
from boresight.pipeline.stages.ingest.packets.messages import MessageDecoder
from boresight.pipeline.stages.ingest.sources import open_reader
from boresight.schemas.mission import Mission, load_mission

BULK_PACKETS, FLEET, LIVE_PACKETS = 2_000_000, 1000, 220
FIELDS = [("ID", "u2"), ("SEC", "u4"), ("SUBSEC", "u2"), ("X", "f4"), ("Y", "f4"), ("Z", "f4")]
MISSION = """
[[spacecraft]]
name = {names}

[[spacecraft.source]]
path = "packets.bin"
select = {{ field = "ID", value = {ids} }}

[[spacecraft.source.packet]]
name = "IMU"
apid = 100
fields = [{fields}]

[[spacecraft.sensor]]
name = "imu"
kind = "gyro"
packet = "IMU"
fields = ["X", "Y", "Z"]
time = {{ fields = ["SEC", "SUBSEC"], units = ["s", 1.52587890625e-5], epoch = "1958-01-01", scale = "tai" }}
angle_random_walk = 3e-5
"""


def make_packets(count: int, fleet: int, spare: int) -> np.ndarray:
    """Gyro packets, each with `spare` bytes of other telemetry."""
    random, place = np.random.default_rng(0), np.arange(count)
    packets = np.zeros(count, [("header", ">u2", 3), *((n, ">" + t) for n, t in FIELDS), ("spare", "u1", (spare,))])
    packets["header"] = 0x0800 | 100, 0xC000, packets.itemsize - 7
    packets["header"][:, 1] |= (place % 16384).astype(np.uint16)
    packets["ID"], packets["SEC"], packets["SUBSEC"] = place % fleet, 2_000_000_000 + place // 16, place % 16 * 4096
    packets["X"], packets["Y"], packets["Z"] = random.normal(0, 0.01, (3, count))
    packets["spare"] = random.integers(256, size=(count, spare), dtype=np.uint8)
    return packets


def make_mission(folder: Path, packets: np.ndarray, fleet: int) -> Mission:
    offsets = {name: offset for name, (_, offset, *_) in (packets.dtype.fields or {}).items()}
    fields = ", ".join(f'{{ name = "{n}", byte = {offsets[n]}, type = "{t[0]}{8 * int(t[1])}" }}' for n, t in FIELDS)
    text = MISSION.format(names=[f"sat{n}" for n in range(fleet)], ids=list(range(fleet)), fields=fields)
    (folder / "mission.toml").write_text(text)
    packets.tofile(folder / "packets.bin")
    return load_mission(folder / "mission.toml")


def their_definition(spare: int) -> ccsdspy.FixedLength:
    fields = [PacketField(name, "float" if t[0] == "f" else "uint", 8 * int(t[1])) for name, t in FIELDS]
    return ccsdspy.FixedLength(fields + [PacketField("spare", "fill", 8 * spare)] * bool(spare))


def least_cpu_s(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def bulk(folder: Path, spare: int) -> None:
    packets = make_packets(BULK_PACKETS, 1, spare)
    mission, theirs = make_mission(folder, packets, 1), their_definition(spare)

    def ours() -> list[np.ndarray]:
        reader = open_reader(mission, mission.feeds[0])
        return [values_of(chunk.arrivals.samples)[:, 0] for chunk in iter(reader.read, None)]

    assert np.array_equal(np.concatenate(ours()), theirs.load(folder / "packets.bin")["X"])
    ours_s, theirs_s = least_cpu_s(ours, 3), least_cpu_s(lambda: theirs.load(folder / "packets.bin"), 3)
    rates = f"{len(packets) / ours_s / 1e6:.1f} M/s | {len(packets) / theirs_s / 1e6:.1f} M/s"
    print(f"| A file of {packets.itemsize}-byte packets | {rates} | {theirs_s / ours_s:.1f} |")


def live(folder: Path) -> None:
    packets = make_packets(LIVE_PACKETS, FLEET, 0)
    mission, theirs, data = make_mission(folder, packets, FLEET), their_definition(0), packets.tobytes()
    decoder, stops = MessageDecoder(mission, mission.feeds[0], None), np.arange(1, len(packets) + 1) * packets.itemsize

    def ours() -> int:
        return decoder.decode_joined(data, stops, stops, lambda at: ("", at)).decoded

    assert ours() == len(packets)
    ours_s, theirs_s = least_cpu_s(ours, 500), least_cpu_s(lambda: theirs.load(io.BytesIO(data)), 500)
    times = f"{ours_s * 1e6:.0f} µs | {theirs_s * 1e6:.0f} µs"
    print(f"| {len(packets)} datagrams from a fleet of {FLEET:,} | {times} | {theirs_s / ours_s:.1f} |")


def main() -> None:
    logging.getLogger("ccsdspy").setLevel(logging.ERROR)
    print("| Input | Boresight | CCSDSPy | Ratio |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        bulk(Path(folder), spare=0)
        bulk(Path(folder), spare=45)
        live(Path(folder))


if __name__ == "__main__":
    main()
