"""Messages that a replay can make again are not flushed. Here a power cut spoils every file that was not."""

import itertools
import os
import time
from pathlib import Path

import pytest

from boresight.pipeline.app.run import run
from boresight.pipeline.bus import output_files
from boresight.pipeline.core import files
from boresight.pipeline.runtime import gradual_save, task
from boresight.pipeline.runtime.worker import Worker
from boresight.pipeline.stages.archive.stage import Archiver
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing, simulate
from boresight.schemas.mission import load_mission
from tests.pipeline.rig import Crash, Rig
from tests.support import free_port

FLEET = [
    nadir_pointing(minutes=8, name=f"sat{n}", seed=n).with_sensors(Gyro(rate=2), Tracker(delay=3)) for n in range(3)
]
ARRIVALS = [flight.arrivals() for flight in FLEET]


@pytest.fixture
def cut_power(monkeypatch):
    """It gives the number of files that it spoilt: some are missing, some cut short and some hold other bytes."""
    flushed, flush = set(), files.flush_to_disk
    monkeypatch.setattr(files, "flush_to_disk", lambda path: flush(path) or flushed.add(os.path.basename(path)))
    monkeypatch.setattr(output_files, "_UNFLUSHED_FILE_BYTES", 1)
    ways = itertools.cycle(
        [Path.unlink, lambda path: path.write_bytes(b""), lambda path: path.write_bytes(bytes(9000))]
    )

    def cut(out):
        lost = [path for path in (out / "bus" / "bodies").glob("*.*") if path.name not in flushed]
        for path, spoil in zip(lost, ways, strict=False):
            spoil(path)
        return len(lost)

    return cut


def fly(rig, after_each=lambda first_s: None):
    for first_s in range(0, 480, 10):
        for index, flight in enumerate(FLEET):
            samples, received = ARRIVALS[index]
            rows = (first_s <= flight.seconds(received)) & (flight.seconds(received) < first_s + 10)
            rig.deliver(samples[rows], index, received=received[rows], wait=None)
        rig.wait(0.25, turns=1)
        after_each(first_s)
    return rig.drain()


@pytest.mark.parametrize("saves", ["never", "at once", "gradually"])
def test_a_live_run_loses_no_row_and_reports_no_damage(saves, cut_power, tmp_path, monkeypatch):
    clean, spoilt = fly(Rig(tmp_path / "clean", FLEET, max_delay=5)), []
    if saves == "gradually":
        monkeypatch.setattr(gradual_save, "PIECE_BYTES", 3000)
        monkeypatch.setattr(task, "SAVE_EVERY_S", 0.0)
    rig = Rig(tmp_path / "cut", FLEET, max_delay=5)

    def now_and_then(first_s):
        if first_s % 70 == 30 and saves == "at once":
            rig.save()
        if first_s % 70 == 60:
            rig.close()
            spoilt.append(cut_power(rig.out))
            rig.restart()

    fly(rig, now_and_then)
    assert sum(spoilt) > 20
    for product in ("estimates", "live", "measurements", "innovations", "events"):
        assert rig.table(product).equals(clean.table(product)), product


def test_a_run_from_files_replays_each_stage_before_the_next_reads(cut_power, tmp_path, monkeypatch):
    mission, out = load_mission(simulate(FLEET, tmp_path, truth_step=None)), tmp_path / "out"
    step = Archiver.step

    def fail_at_the_first_estimates(stage, given):
        if any("estimates" in each.batches for each in given.inputs):
            raise Crash
        return step(stage, given)

    with monkeypatch.context() as patch:
        patch.setattr(Archiver, "step", fail_at_the_first_estimates)
        patch.setattr(Worker, "save", lambda _: None)
        with pytest.raises(Crash):
            run(mission, out, listen=str(free_port()))  # which keeps it from going in rounds
    assert cut_power(out) >= 3

    replay = task.Task._replay
    monkeypatch.setattr(task.Task, "_replay", lambda *args: time.sleep(0.1) or replay(*args))
    run(mission, out)
    run(mission, tmp_path / "clean")
    for product in ("estimates", "measurements", "innovations", "events"):
        assert Archive(out).table(product).equals(Archive(tmp_path / "clean").table(product)), product
