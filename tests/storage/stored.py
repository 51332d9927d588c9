"""A small fleet whose passes are files, run as a user would run it."""

import shutil

from boresight.pipeline.app.run import run
from boresight.pipeline.cli import main
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import Gyro, GyroSpike, Noisier, Tracker, nadir_pointing, simulate
from boresight.pipeline.tools.simulator.flight import START_NS
from boresight.schemas.mission import load_mission
from boresight.schemas.time import DAY, SECOND

NAMES = ("one", "two")
PASSES = ((0, 0), (1, 0), (2, 0), (3, 0), (3, 300))  # each one's day and second
SETTLED = ("estimates", "innovations", "calibration", "measurements")


def write_passes(folder):
    """Five minutes each, waiting in `later/`. Each has a glitch and a noisy tracker, so that there are events."""
    (folder / "later").mkdir(parents=True)
    for number, (day, second) in enumerate(PASSES):
        flight = nadir_pointing(minutes=5, start_ns=START_NS + day * DAY + second * SECOND + 123)  # finer than datetime
        flight = flight.with_sensors(Gyro(rate=1), Tracker()).with_faults(GyroSpike(at=60, rate=0.1), Noisier(at=150))
        path = simulate([flight.but(name=name) for name in NAMES], folder, form="csv", one_stream=True, truth_step=None)
        with (folder / "telemetry" / "fleet.csv").open("a") as file:
            file.write("damaged\n")
        (folder / "telemetry" / "fleet.csv").rename(folder / "later" / f"{number}.csv")
    path.write_text('backfill = "30 h"\n' + path.read_text().replace("fleet.csv", "*.csv"))


class Site:
    def __init__(self, folder):
        self.folder, self.out, self.mission = folder, folder / "out", folder / "mission.toml"

    def copied_to(self, folder):
        return Site(shutil.copytree(self.folder, folder, dirs_exist_ok=True))

    def run(self, *passes):
        for number in passes:
            (self.folder / "later" / f"{number}.csv").rename(self.folder / "telemetry" / f"{number}.csv")
        return run(load_mission(self.mission), self.out)

    def file(self, product, day, writer=""):
        [path] = self.out.glob(f"{product}/one/2026-01-{day + 1:02}/{writer}*.parquet")
        return path

    def table(self, product, spacecraft=None):
        return Archive(self.out).table(product, spacecraft)

    def kinds(self, spacecraft):
        return self.table("events", spacecraft)["kind"].to_pylist()

    def verify(self, *options):
        return main(["verify", str(self.out), *options])

    def assert_same_rows(self, other, products=SETTLED):
        for product in products:
            assert self.table(product).equals(other.table(product)), product


def flip(path, bit=None):
    data = bytearray(path.read_bytes())
    bit = len(data) * 4 if bit is None else bit
    data[bit // 8] ^= 1 << bit % 8
    path.write_bytes(data)
