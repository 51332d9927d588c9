"""The routes over the real stages and bus, stepped by hand so that the test decides what the archive has."""

import json
import time
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest

from boresight.pipeline.bus import open_bus
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools import simulator as sim
from boresight.pipeline.web.console import fleet, recent
from boresight.pipeline.web.console.api import Api
from boresight.pipeline.web.routes import Request, Response
from boresight.pipeline.web.server.listener import listening
from boresight.schemas.time import unix_from_tai
from tests.pipeline.rig import Rig
from tests.support import free_port

FLIGHT = sim.nadir_pointing(3, name="one").with_faults(sim.BiasStep(at=30, size=1e-3))
START = int(unix_from_tai(FLIGHT.start_ns)) / 1e9


class Station:
    def __init__(self, rig, bus):
        self.rig, self.bus = rig, bus
        self.fleet, self.recent = fleet.FleetOverview(rig.mission, bus), recent.Recent(bus)

    def halt(self, stage):
        halted = [worker for worker in self.rig._workers if worker.group.startswith(stage)]
        self.rig._workers = [worker for worker in self.rig._workers if worker not in halted]
        for worker in halted:
            worker.close()

    def play(self, start, end):
        for second in range(start, end, 5):
            samples = FLIGHT.samples(second, second + 5)
            self.rig.deliver(samples, received=samples[:, 0], wait=5)
            self.recent.follow()

    def ask(self, route, status=200, **query):
        api = Api(self.rig.mission, Archive(self.rig.out), self.fleet, self.recent)
        response = api(Request(f"/api/v1/{route}", {key: str(value) for key, value in query.items()}))
        assert response.status == status
        return json.loads(response.body)


@pytest.fixture
def station(tmp_path):
    rig = Rig(tmp_path, [FLIGHT, FLIGHT.but(name="unheard")], max_delay=10)
    with closing(rig), closing(open_bus(None, rig.out)) as bus:
        yield Station(rig, bus)


def assert_is_the_filters(history, first, last):
    """Every row once, with the value that the filter alone gives."""
    result, series = sim.fly(FLIGHT, "mekf"), history["estimates"]
    wanted = (result.t() >= first) & (result.t() < last)
    np.testing.assert_allclose(np.array(series["end"]) - START, result.t()[wanted], atol=2e-3)
    np.testing.assert_allclose(series["columns"]["wx"]["max"], result.columns("wx", 1)[wanted, 0], rtol=1e-5)
    assert series["gaps"] == []


def test_history_joins_the_archive_the_bus_and_the_live_estimate(station):
    station.ask("spacecraft", name="one")
    station.recent.follow()
    station.play(0, 50)
    station.halt("archive")
    station.play(50, 70)

    history = station.ask("history", name="one")
    assert_is_the_filters(history, 0, 70)
    assert START + 30 < history["archived_until"] < START + 45 < history["live_from"] < START + 61
    kinds = [event["kind"] for event in history["events"]]
    assert [kind for kind in kinds if kind != "inconsistent"] == ["initialized", "diverged", "reset", "recovered"]
    assert max(history["innovations"][0]["columns"]["rejected"]["max"]) == 1
    attitude = station.ask("spacecraft", name="one")["attitude"]
    assert abs(np.dot(attitude["q"], FLIGHT.attitude(attitude["time"] - START).as_quat()[0])) > 1 - 1e-7
    assert_is_the_filters(station.ask("history", name="one", end=START + 20.05, span=10), 10.05, 20.05)


def test_backfill_replaces_rows_that_no_archive_has(station):
    station.halt("archive")
    station.ask("spacecraft", name="one")
    station.recent.follow()
    station.play(0, 20)
    station.play(35, 70)
    before = station.ask("history", name="one")
    assert before["gap_count"] == 1

    station.play(20, 35)
    station.rig.wait(60)
    station.recent.follow()
    after = station.ask("history", name="one")
    assert_is_the_filters(after, 0, 70)
    assert after["archived_until"] is None
    assert "gap" in {event["kind"] for event in before["events"]} - {event["kind"] for event in after["events"]}


def test_events_from_while_the_fleet_was_watched_need_not_wait_for_the_archive(station):
    station.halt("archive")
    station.ask("fleet")
    station.recent.follow()
    station.play(0, 60)
    assert {"diverged", "inconsistent"} <= {event["kind"] for event in station.ask("history", name="one")["events"]}
    assert station.ask("history", name="unheard")["events"] == []


def test_what_is_kept_is_bounded_and_goes_when_nobody_looks(station, monkeypatch):
    monkeypatch.setattr(recent, "MOST_ROWS", 100)
    watched = station.recent.watch("one")
    station.recent.follow()
    station.play(0, 60)
    assert 100 <= len(watched.table("live")) <= 200

    monkeypatch.setattr(recent, "FORGET_AFTER_S", 0)
    station.play(60, 70)
    assert watched.newest["time"] < START + 60
    assert station.recent.watch("one").newest is None


def test_the_fleet_lists_the_unheard_and_names_a_stalled_stage(station, monkeypatch):
    monkeypatch.setattr(fleet, "STALLED_AFTER_S", 0.01)
    station.play(0, 25)
    for _ in range(2):
        station.fleet.sample()
        time.sleep(0.02)
    answer = station.ask("fleet")
    one, unheard = answer["spacecraft"]
    assert (one["health"], unheard["name"], unheard["time"], answer["stalled"]) == ("nominal", "unheard", None, [])
    assert station.ask("history", name="unheard")["estimates"] is None

    station.play(25, 30)
    station.halt("estimate")
    station.play(30, 35)
    for _ in range(2):
        station.fleet.sample()
        time.sleep(0.02)
    assert station.ask("fleet")["stalled"] == ["estimate"]
    *_, while_heard, once_stalled = station.ask("nis")["spacecraft"]["one"]
    assert 0.3 < while_heard < 3
    assert once_stalled is None


def test_a_stopped_server_answers_no_connection_that_was_kept_alive():
    with listening(str(free_port()), lambda request: Response(b"ok")) as url:
        connection = HTTPConnection(url.removeprefix("http://"), timeout=30)
        connection.request("GET", "/")
        assert connection.getresponse().read() == b"ok"
    with closing(connection), pytest.raises(ConnectionError):
        connection.request("GET", "/")
        connection.getresponse()


def test_wrong_questions_get_a_reason(station):
    assert "name" in station.ask("history", 400)["error"]
    assert station.ask("spacecraft", 404, name="../one")["error"] == 'no spacecraft is named "../one"'
    for key in ("span", "end"):
        for value in ("soon", "nan", "inf", "1e30", "-1e30"):
            assert f'"{key}" must be' in station.ask("history", 400, name="one", **{key: value})["error"]
