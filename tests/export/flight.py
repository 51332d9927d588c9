"""A small real run: a steady spin whose truth is a closed form, with a leap second, a gap and a jump in it."""

import numpy as np
from scipy.spatial.transform import Rotation

import boresight
from boresight.pipeline.cli import main

NAMES = ["=1+1", "<img src=x onerror=alert(1)>", "plain"]
RATE = np.radians([1.0, -2.0, 0.5])
LEAP_NS = (21_550 * 86_400 + 36) * 10**9  # 2016-12-31T23:59:60 UTC
START_NS = LEAP_NS - 50 * 10**9
GAP, JUMP, END = (100, 160), 250, 400  # seconds from the start
SECONDS = np.array([second for second in range(END) if not GAP[0] < second < GAP[1]])
MISSION = f"""
[[spacecraft]]
name = {NAMES}
[[spacecraft.source]]
path = "flight.csv"
[[spacecraft.sensor]]
name = "gyro"
kind = "gyro"
fields = ["wx", "wy", "wz"]
time = {{ fields = ["ns"], units = ["ns"], epoch = "1958-01-01", scale = "tai" }}
angle_random_walk = 1e-5
[[spacecraft.sensor]]
name = "tracker"
kind = "quaternion"
fields = ["qx", "qy", "qz", "qw"]
time = {{ fields = ["ns"], units = ["ns"], epoch = "1958-01-01", scale = "tai" }}
order = "xyzw"
direction = "body_in_reference"
sigma = "10 arcsec"
"""


def truth(tai_ns):
    seconds = (np.asarray(tai_ns) - START_NS) / 1e9
    jump = Rotation.from_rotvec(np.outer(seconds >= JUMP, [0.0, 0.0, 1.0]))
    return jump * Rotation.from_rotvec([0.3, 0.2, -0.4]) * Rotation.from_rotvec(np.outer(seconds, RATE))


def fly(folder):
    times = START_NS + SECONDS * 10**9
    rows = [",".join(map(str, [time, *q, *RATE])) for time, q in zip(times, truth(times).as_quat(), strict=True)]
    (folder / "flight.csv").write_text("\n".join(["ns,qx,qy,qz,qw,wx,wy,wz", *rows, "=junk\n"]))
    (folder / "mission.toml").write_text(MISSION)
    assert main(["run", str(folder / "mission.toml"), "--out", str(folder / "out")]) == 0
    return folder / "out"


def run_table(folder, seconds, attitude, settings="", more=""):
    """A run on a lone tracker. `more` is further text for the spacecraft."""
    write_table(folder / "data/0.csv", seconds, attitude)
    tracker = MISSION[MISSION.index('[[spacecraft.sensor]]\nname = "tracker"') :]
    craft = '[[spacecraft]]\nname = "sat1"\n[[spacecraft.source]]\npath = "data/*.csv"\n'
    (folder / "mission.toml").write_text(f"{settings}\n{craft}{tracker}{more}")
    boresight.run(folder / "mission.toml", folder / "out")
    return folder / "out"


def write_table(path, seconds, attitude):
    path.parent.mkdir(exist_ok=True)
    times = START_NS + np.asarray(seconds) * 10**9
    rows = [",".join(map(str, [time, *q])) for time, q in zip(times, attitude.as_quat(), strict=True)]
    path.write_text("\n".join(["ns,qx,qy,qz,qw", *rows, ""]))
