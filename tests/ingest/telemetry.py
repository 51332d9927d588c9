"""A spacecraft that turns steadily, written as a table or as packets, with its clock at a test's mercy."""

import struct

import numpy as np
from scipy.spatial.transform import Rotation
from structlog.testing import capture_logs

from boresight.pipeline.app.run import run
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.mission import Mission
from boresight.schemas.mission.load import validate
from boresight.schemas.time import SECOND, tai_from_unix, utc_text

START, HOUR, DAY = 1_767_225_600, 3600, 86_400  # Unix time, at the start of 2026
RATE = np.array([0.0003, -0.0011, 0.0002])
COLUMNS = ["t", "wx", "wy", "wz", "qx", "qy", "qz", "qw"]
CLOCK = {"fields": ["t"], "units": ["s"], "epoch": "1970-01-01", "scale": "utc"}
FIELDS = [{"name": name, "byte": 6 + 8 * place, "type": "f64"} for place, name in enumerate(COLUMNS)]


def rows(start, end, error=0, rate=RATE, step=1.0):
    """From `start` to `end` seconds, tagged `error` seconds off. The noise depends only on the true time."""
    seconds = np.arange(start, end, step)
    noise = np.sin(seconds[:, None] * [12.9898, 78.233, 37.719]) * 43758.5453 % 1 - 0.5
    attitude = Rotation.from_rotvec(seconds[:, None] * rate) * Rotation.from_rotvec(1e-4 * noise)
    return np.column_stack([START + seconds + error, rate + 1e-6 * noise[:, ::-1], attitude.as_quat()])


def as_csv(*parts):
    return "\n".join([",".join(COLUMNS), *(",".join(map(repr, row)) for row in np.concatenate(parts).tolist()), ""])


def as_packets(*parts):
    return [struct.pack(">HHH8d", 0x0801, 0xC000 | n % 16384, 63, *row) for n, row in enumerate(np.concatenate(parts))]


def craft(source, name="sat", packets=False, clock=CLOCK, gyro=(), **keys):
    both = {"time": clock} | ({"packet": "ADCS"} if packets else {})
    imu = {"name": "gyro", "kind": "gyro", "fields": COLUMNS[1:4], "unit": "rad/s", "angle_random_walk": 1e-6}
    tracker = {"name": "tracker", "kind": "quaternion", "fields": COLUMNS[4:], "sigma": 3e-5}
    tracker |= {"order": "xyzw", "direction": "body_in_reference"}
    layout = {"packet": [{"name": "ADCS", "apid": 1, "length": 70, "fields": FIELDS}]} if packets else {}
    return {"name": name, "source": [source | layout], "sensor": [imu | both | dict(gyro), tracker | both], **keys}


def mission(folder, *spacecraft, **settings):
    path = folder / "mission.toml"
    return validate(Mission, {"spacecraft": list(spacecraft), "_file": str(path), **settings}, path)


def tai_ns(seconds):
    return tai_from_unix((START + np.asarray(seconds, np.int64)) * SECOND)


def date(seconds):
    return utc_text(int(tai_ns(seconds)))


def estimates(out, spacecraft=None):
    return Archive(out).table("estimates", spacecraft).drop_columns("revision").to_pylist()


def plain_estimates(folder, *parts):
    """What a run on one sound file gives."""
    (folder := folder / "plain").mkdir()
    (folder / "data.csv").write_text(as_csv(*parts))
    run(mission(folder, craft({"path": "data.csv"})), folder / "out")
    return estimates(folder / "out")


def warnings_of(*arguments, **options):
    """Run, and give the warnings that were logged."""
    with capture_logs() as entries:
        run(*arguments, **options)
    return [entry for entry in entries if entry["log_level"] == "warning"]
