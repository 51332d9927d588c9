"""A run from files that cannot go in rounds puts its stages on several threads."""

import time

import pyarrow as pa

from boresight.pipeline.app import run as app
from boresight.pipeline.bus.interface import STAGES
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.stages.estimate.stage import Estimate
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import nadir_pointing, simulate
from boresight.schemas.mission import load_mission


def stored(out, product):
    return pa.Table.from_batches(Archive(out).batches(product))


def test_threads_change_no_bit_and_files_wait_for_a_slow_stage(tmp_path, monkeypatch):
    names = [f"sat{n}" for n in (5, 7, 11, 13, 18, 24)]  # all of one partition
    flights = [nadir_pointing(minutes=30, name=name, seed=seed) for seed, name in enumerate(names)]
    mission = load_mission(simulate(flights, tmp_path, truth_step=None))
    app.run(mission, tmp_path / "rounds")

    step, decoded_meanwhile = Estimate.step, []

    def slow_at_first(stage, given):
        if given.inputs and not decoded_meanwhile:
            time.sleep(2)
            decoded_meanwhile.append(read_progress(bus[0]).groups["ingest"].totals["decoded"])
        return step(stage, given)

    bus, open_bus = [], app.open_bus
    monkeypatch.setattr(app, "open_bus", lambda *args, **more: bus.append(open_bus(*args, **more)) or bus[0])
    monkeypatch.setattr(Estimate, "step", slow_at_first)
    monkeypatch.setattr(Estimate, "max_bytes", 1)
    monkeypatch.setattr("boresight.pipeline.stages.ingest.stage._STEP_SAMPLES", 64)
    monkeypatch.setattr("boresight.pipeline.runtime.worker_pool.WorkerPool._refresh_s", lambda _: 0.001)
    totals = app.run(mission, tmp_path / "threads", stages=STAGES)
    assert decoded_meanwhile[0] < totals["decoded"]
    for product in ("estimates", "innovations", "measurements", "events"):
        assert stored(tmp_path / "threads", product).equals(stored(tmp_path / "rounds", product))
