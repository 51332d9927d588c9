"""Reading one table file as a source does, and a clean table to spoil."""

import json
from functools import partial
from typing import NamedTuple

import numpy as np

from boresight.estimators.samples import TIME, sensors_of, values_of
from boresight.pipeline.stages.ingest.tables.decoder import TableDecoder, table_decoders
from boresight.schemas.mission import load_mission

SENSORS = """
[[spacecraft.sensor]]
name = "gyro"
kind = "gyro"
fields = ["wx", "wy", "wz"]
time = TIME
angle_random_walk = 1e-4

[[spacecraft.sensor]]
name = "tracker"
kind = "quaternion"
fields = ["qx", "qy", "qz", "qw"]
time = TIME
order = "xyzw"
direction = "body_in_reference"
sigma = "10 arcsec"
"""
HEADER = "time,qx,qy,qz,qw,wx,wy,wz,note"
ROWS = [f"2024-03-15T10:00:{second:02}.25,0.0,0.6,0.0,0.8,0.0{second}5,-1.25,0.5,ok" for second in range(10)]
CLEAN = "\n".join([HEADER, *ROWS, ""])
# 2024-03-15 is 24,180 days after 1958-01-01, and TAI was then 37 s ahead of UTC.
FIRST_NS = (24_180 * 86_400 + 10 * 3600 + 37) * 10**9 + 250_000_000


class Read(NamedTuple):
    spacecraft: np.ndarray
    samples: np.ndarray
    received_ns: np.ndarray
    totals: tuple  # decoded, ignored, rejected
    dead_letters: list
    state: dict

    @property
    def times(self):
        return self.samples[:, TIME].tolist()

    @property
    def sensors(self):
        return sensors_of(self.samples).tolist()

    @property
    def values(self):
        return values_of(self.samples)


def mission_for(path, source="", sensors=SENSORS, time='{ fields = ["time"] }', name='"sat"', folder=None):
    file = (folder or path.parent) / "mission.toml"
    text = f"[[spacecraft]]\nname = {name}\n[[spacecraft.source]]\npath = '{path}'\n{source}\n"
    file.write_text(text + sensors.replace("TIME", time), encoding="utf-8")
    return load_mission(file)


def drain(mission, state=None, final=True, reopen=False):
    """Everything that is new. With `reopen`, each chunk comes from a new decoder, as after a crash."""
    feed = mission.feeds[0]
    decoder, chunks = TableDecoder(mission, feed, feed.source.path, state), []
    while (chunk := decoder.read(final)) is not None:
        chunks.append(chunk)
        if reopen:
            decoder = TableDecoder(mission, feed, feed.source.path, json.loads(json.dumps(decoder.state())))
    return collected(mission, chunks, decoder.state())


def collected(mission, chunks, state):
    nothing = np.empty(0, int), np.empty((0, 2 + mission.width), int), np.empty(0, int)
    arrivals = map(np.concatenate, zip(nothing, *(chunk.arrivals for chunk in chunks), strict=True))
    totals = tuple(sum(getattr(chunk, key) for chunk in chunks) for key in ("decoded", "ignored", "rejected"))
    return Read(*arrivals, totals, [letter for chunk in chunks for letter in chunk.dead_letters], state)


def read(folder, content, **mission):
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return drain(mission_for(path, **mission))


def read_folder(folder, files, **keys):
    """Add files to the source's folder, and read those."""
    (exports := folder / "exports").mkdir(exist_ok=True)
    for name, content in files.items():
        (exports / name).write_text(content)
    mission = mission_for(exports, **keys)
    opener, final = table_decoders(mission, mission.feeds[0]), not mission.is_live
    decoders = (opener(str(exports / name), None) for name in sorted(files))
    return collected(mission, [chunk for own in decoders for chunk in iter(partial(own.read, final), None)], None)
