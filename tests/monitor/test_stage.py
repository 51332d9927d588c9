"""The monitor inside the real pipeline."""

import json
import sqlite3
import tarfile
from contextlib import closing

import numpy as np
import pytest

from benchmarks.faults import watched
from boresight.estimators.output import Event
from boresight.pipeline.app.run import run
from boresight.pipeline.bus import open_bus
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.core.partitions import PartitionIndex
from boresight.pipeline.runtime.checkpoints import Checkpointed
from boresight.pipeline.stages.monitor.fleet import FleetStatus
from boresight.pipeline.stages.monitor.summary import read_fleet
from boresight.pipeline.stages.monitor.watch import Watch
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools import simulator as sim
from boresight.schemas import records
from boresight.schemas.mission.load import load_mission
from tests.support import ROOT

# The faults straddle the checkpoints, which are ten minutes apart.
TROUBLED = sim.nadir_pointing(40, name="troubled").with_faults(
    sim.Noisier(at=590, duration=60),
    sim.Outage(at=1195, duration=40),
    sim.BiasStep(at=1798, size=1e-3),
    sim.Outage(at=2350),
)
FLEET = [TROUBLED, sim.nadir_pointing(40, name="healthy"), sim.flight_for("markov", 40, name="no gyro")]


class Station:
    """Takes delivery of packets, and runs the pipeline on them."""

    def __init__(self, folder, fleet=FLEET):
        self.folder, self.out = folder, folder / "out"
        self.mission = load_mission(sim.write_mission(fleet, folder, {"path": "*.bin"}))

    def deliver(self, name, packets):
        (self.folder / f"{name}.bin").write_bytes(b"".join(packets))
        run(self.mission, self.out)
        return self

    def events(self, name):
        table = Archive(self.out).table("events", name)
        return sorted(map(Event, *(table[column].to_pylist() for column in Event._fields)), key=repr)

    def fleet(self):
        with closing(open_bus(None, self.out, create=False)) as bus:
            return {row.pop("spacecraft"): row for row in read_fleet(bus).to_pylist()}


@pytest.fixture(scope="module")
def packets():
    return sim.packets_of(FLEET)


@pytest.fixture(scope="module")
def in_order(tmp_path_factory, packets):
    return Station(tmp_path_factory.mktemp("in_order")).deliver("all", packets.tolist())


@pytest.mark.parametrize("flight", FLEET, ids=lambda flight: flight.name)
def test_the_pipeline_finds_what_the_kernel_finds_on_plain_arrays(in_order, flight):
    assert in_order.events(flight.name) == sorted(watched(flight)[1], key=repr)


def test_the_summary_tells_the_present_state(in_order):
    fleet = in_order.fleet()
    json.dumps(fleet, allow_nan=False)
    healthy, troubled, no_gyro = fleet["healthy"], fleet["troubled"], fleet["no gyro"]
    newest = Archive(in_order.out).table("estimates", "healthy").to_pylist()[-1]
    assert all(healthy[name] == newest[name] for name in ("estimator", "health", "tai_ns", "bias_z"))
    assert healthy["sigma"] == max(newest[f"sigma_a{axis}"] for axis in "xyz")
    assert (healthy["alarms"], healthy["warnings"]) == ([], 0)
    assert 0.5 < healthy["nis"] < 1.5

    assert troubled["alarms"] == [
        {"test": "bias_size", "sensor": None, "severity": "warning"},
        {"test": "stale", "sensor": "tracker", "severity": "warning"},
    ]
    assert [round(sensor["silence"]) for sensor in troubled["sensors"]] == [0, 51]
    assert (troubled["divergences"], troubled["resets"]) == (1, 1)
    assert troubled["warnings"] == sum(event.severity != "info" for event in in_order.events("troubled"))
    assert no_gyro["bias_x"] is None
    assert no_gyro["process_noise"] > 0


def test_backfill_gives_the_events_of_the_sorted_run(tmp_path, in_order, packets):
    every, t = np.array(packets.tolist(), object), TROUBLED.seconds(packets.received_ns)
    is_tracker = np.array([len(packet) for packet in every]) == max(map(len, every))
    recorded = ((t > 570) & (t < 700)) | (is_tracker & (t > 1300) & (t < 1400))
    station = Station(tmp_path).deliver("real-time", every[~recorded])
    assert "sensor_stale" in [event.kind for event in station.events("healthy")]
    assert station.fleet()["troubled"]["divergences"] == 1

    station.deliver("recorded", every[recorded])
    for name, expected in in_order.fleet().items():
        assert station.events(name) == in_order.events(name)
        # Counters never fall, so they keep the warnings that backfill has undone.
        unsettled = {"heard_at": None, "warnings": None}
        assert station.fleet()[name] | unsettled == expected | unsettled


def test_a_restart_changes_nothing(tmp_path, in_order, packets):
    every, station = packets.tolist(), Station(tmp_path)
    cut = int(np.searchsorted(packets.received_ns, TROUBLED.tai_ns(620.05)))
    station.deliver("first", every[:cut]).deliver("second", every[cut:])
    assert station.events("troubled") == in_order.events("troubled")
    assert station.fleet()["troubled"] | {"heard_at": 0} == in_order.fleet()["troubled"] | {"heard_at": 0}


def test_an_alarm_outlasts_a_retuned_sigma_and_a_new_limit_applies(tmp_path):
    flight = sim.nadir_pointing(10).with_sensors(sim.Gyro(), sim.Tracker(), sim.Vector())
    packets = sim.packets_of(flight.with_faults(sim.Outage(sensor="vector", at=100)))
    every, cut = packets.tolist(), int(np.searchsorted(packets.received_ns, flight.tai_ns(300)))
    station = Station(tmp_path, [flight]).deliver("first", every[:cut])

    path = tmp_path / "mission.toml"
    text = path.read_text().replace("sigma = 0.001", "sigma = 0.002")
    path.write_text(text.replace('name = "sat"', 'name = "sat"\nlimits = { rate = "0.01 deg/s" }'))
    station.mission = load_mission(path)
    (summary,) = station.deliver("second", every[cut:]).fleet().values()
    assert [alarm["test"] for alarm in summary["alarms"]] == ["rate_limit", "stale"]
    assert summary["sensors"][2]["silence"] == pytest.approx(501, abs=1)
    assert [event.kind for event in station.events("sat")].count("sensor_stale") == 1


def test_a_lost_reference_is_an_alarm_until_it_is_restored(tmp_path):
    index = PartitionIndex(load_mission(sim.write_mission(TROUBLED, tmp_path, {"path": "*.bin"})))
    watch = Watch(TROUBLED.make_filter())
    before, after = (FleetStatus(index, [watch.sensors], [watch.start()]) for _ in range(2))
    before.count(0, Event(TROUBLED.start_ns, "reference_lost", "warning", "tracker", ""))
    after.load(before.to_bytes())
    assert after.summary()["alarms"].to_pylist() == [
        [{"test": "reference", "sensor": "tracker", "severity": "warning"}]
    ]
    after.count(0, Event(TROUBLED.start_ns + 1, "reference_restored", "info", "tracker", ""))
    after.count(0, Event(TROUBLED.start_ns, "reference_lost", "warning", "tracker", ""))  # repeated by backfill
    assert after.summary()["alarms"].to_pylist() == [[]]


def test_the_first_release_s_statistics_are_carried_on(tmp_path):
    with tarfile.open(ROOT / "tests" / "fixtures" / "format-1.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    with closing(sqlite3.connect(tmp_path / "out" / "bus" / "bus.sqlite")) as bus:
        store = dict(bus.execute("SELECT key, value FROM state WHERE grp = 'monitor' AND part = 0"))
        (notice,) = bus.execute("SELECT value FROM board WHERE key = 'monitor/0'").fetchone()
    mission = load_mission(tmp_path / "mission.toml")
    watches = {craft.name: Watch(build_filter(mission, craft)) for craft in mission.spacecraft}
    states = [
        Checkpointed(store, name, w.format.signature, w.start, w.format.carry).state for name, w in watches.items()
    ]
    fleet = FleetStatus(PartitionIndex(mission), [watch.sensors for watch in watches.values()], states)
    fleet.load(store["fleet"])
    assert fleet.summary().to_pylist() == records.from_bytes(notice).to_pylist()
    assert all(row["nis"] and row["sigma_growth"] for row in fleet.summary().to_pylist()[1:])
