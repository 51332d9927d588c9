"""/metrics and /healthz, over real workers that take up a finished run."""

import calendar
import re
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace
from urllib.error import HTTPError

import pytest
from prometheus_client.parser import text_string_to_metric_families

from boresight.pipeline.app.run import run
from boresight.pipeline.bus import open_bus
from boresight.pipeline.core.leap_seconds import expiry_by
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.runtime.run_state import RunState
from boresight.pipeline.runtime.stage import Stage
from boresight.pipeline.runtime.worker import Worker
from boresight.pipeline.stages.estimate.stage import Estimate
from boresight.pipeline.stages.monitor.stage import Monitor
from boresight.pipeline.stages.reorder.stage import Reorder
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.web import server
from boresight.schemas.mission.load import load_mission
from tests.monitor.test_alerting import get
from tests.monitor.test_deploy import QUERIES, RULES, check
from tests.support import ROOT

AWKWARD = 'a"} 1\\n<img> é'
FLEET = [
    sim.nadir_pointing(5, name=AWKWARD, downlink=sim.Downlink(duplicates=0.1)).with_faults(sim.Noisier(at=200)),
    sim.flight_for("markov", 5, name="plain"),
]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("metrics")
    mission = load_mission(sim.simulate(FLEET, folder, form="parquet", truth_step=None))
    return mission, folder / "out", run(mission, folder / "out")


@pytest.fixture
def served(finished):
    mission, out, totals = finished
    with ExitStack() as stack:
        bus = stack.enter_context(closing(open_bus(None, out)))
        stages = {"reorder": Reorder, "estimate": Estimate, "monitor": Monitor}
        workers = [Worker(bus, group, make) for group, make in stages.items()]
        for worker in workers:
            stack.callback(worker.close)
            worker.turn(mission, read_progress(bus))
        url = stack.enter_context(server.serve("0", state := RunState(mission), bus, workers, out, IdleGate()))
        yield SimpleNamespace(url=url, state=state, workers=workers, mission=mission, bus=bus, out=out, totals=totals)


def scrape(served):
    families = text_string_to_metric_families(get(f"{served.url}/metrics"))
    return [sample for family in families for sample in family.samples]


def total(samples, name, **labels):
    return sum(s.value for s in samples if s.name == f"boresight_{name}" and labels.items() <= s.labels.items())


def test_promtool_accepts_the_metrics(served):
    check("promtool", "check", "metrics", input=get(f"{served.url}/metrics"))


def test_the_metrics_agree_with_the_archive(served):
    samples, newest = scrape(served), Archive(served.out).table("estimates", AWKWARD).slice(2999)
    assert total(samples, "duplicates_total") == served.totals["duplicates"] > 0
    assert total(samples, "measurements_total") == 3300 + 300
    assert total(samples, "lateness_seconds_count") == served.totals["duplicates"] + 3600
    assert total(samples, "lag_messages") == 0
    assert total(samples, "health", spacecraft="plain", estimator="markov", state="nominal") == 1
    assert total(samples, "alarm", spacecraft=AWKWARD, sensor="tracker", test="nis_high") == 1
    assert total(samples, "nis_ratio", spacecraft=AWKWARD) > 3
    bias = total(samples, "gyro_bias_radians_per_second", spacecraft=AWKWARD, axis="y")
    assert bias == newest["bias_y"][0].as_py()
    unix_seconds = newest["time"][0].value / 1e9
    assert total(samples, "estimate_timestamp_seconds", spacecraft=AWKWARD) == pytest.approx(unix_seconds, abs=1e-3)


def test_rules_dashboard_and_manual_name_the_real_metrics(served):
    declared = set(re.findall(r"^# TYPE (boresight_\w+)", get(f"{served.url}/metrics"), re.MULTILINE))
    used = re.findall(r"boresight_\w+", " ".join([*QUERIES, *(rule["expr"] for rule in RULES)]))
    assert {name.removesuffix("_bucket") for name in used} <= declared
    manual = (ROOT / "docs" / "metrics.md").read_text()
    assert [name for name in declared if f"`{name.removeprefix('boresight_')}`" not in manual] == []


def test_a_spacecraft_that_leaves_a_worker_leaves_its_metrics(served):
    def spacecraft():
        return {sample.labels["spacecraft"] for sample in scrape(served) if "spacecraft" in sample.labels}

    assert spacecraft() == {AWKWARD, "plain"}
    served.workers[-1].close()
    assert spacecraft() == set()


def test_healthz_fails_while_a_stage_is_stuck(served, monkeypatch):
    assert get(f"{served.url}/healthz") == "ok\n"
    later = time.monotonic() + server.STUCK_AFTER_S + 1
    monkeypatch.setattr(time, "monotonic", lambda: later)
    for worker in served.workers[:2]:
        worker.turn(served.mission, read_progress(served.bus))
    with pytest.raises(HTTPError) as failure:
        get(f"{served.url}/healthz")
    assert failure.value.status == 503
    assert failure.value.read().decode().startswith("monitor has not finished a turn")
    served.workers[2].turn(served.mission, read_progress(served.bus))
    assert get(f"{served.url}/healthz") == "ok\n"


def test_readyz_waits_for_every_stage_and_fails_again_on_stopping(served):
    def refusal():
        with pytest.raises(HTTPError, match="503") as failure:
            get(f"{served.url}/readyz")
        return failure.value.read().decode()

    with closing(Worker(served.bus, "archive.findings", Stage)) as late:
        served.workers.append(late)
        assert refusal() == "archive.findings has not taken up a partition yet\n"
        assert get(f"{served.url}/healthz") == "ok\n"
        late.turn(served.mission, read_progress(served.bus))
        assert get(f"{served.url}/readyz") == "ok\n"
        served.state.stop.set()
        assert refusal() == "the run is stopping\n"


def test_the_leap_second_table_expires_with_its_list_or_at_a_leap_second_that_it_lacks(served):
    listed = "Leap\t2016\tDec\t31\t23:59:60\t+\tS\n{}#expires 4000000000 (2096-10-02 07:06:40 UTC)\n"
    assert expiry_by(listed.format("")) == 4_000_000_000
    assert expiry_by(listed.format("Leap\t2089\tDec\t31\t23:59:60\t+\tS\n")) == calendar.timegm((2090, 1, 1, 0, 0, 0))
    assert total(scrape(served), "leap_seconds_expiry_timestamp_seconds") > calendar.timegm((2024, 6, 1, 0, 0, 0))
