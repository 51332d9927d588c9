import json
import shutil

import numpy as np
import pytest

from boresight.estimators import Timeline
from boresight.pipeline.app.run import run
from boresight.pipeline.core.filters import build_timeline
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import Gyro, Tracker, nadir_pointing, simulate, write_mission
from boresight.schemas.errors import UsageError
from boresight.schemas.mission import load_mission
from boresight.schemas.time import utc_text
from tests.pipeline.rig import Rig, assert_same_bits, filtered, without_revision
from tests.support import boresight

FLIGHT = nadir_pointing(minutes=15, name="one").with_sensors(Gyro(rate=2), Tracker())
OTHER = FLIGHT.but(name="two", seed=2)


def test_a_second_run_takes_in_nothing_twice_even_after_a_move(tmp_path):
    totals = run(load_mission(simulate(FLIGHT, tmp_path / "a" / "in")), tmp_path / "a" / "out")
    shutil.move(tmp_path / "a", tmp_path / "b")
    assert run(load_mission(tmp_path / "b" / "in" / "mission.toml"), tmp_path / "b" / "out") == totals


def test_an_added_spacecraft_gets_its_share_of_a_file_that_was_already_read(tmp_path):
    path = simulate([FLIGHT, OTHER], tmp_path / "in", one_stream=True)
    both = load_mission(path)
    run(both.with_spacecraft(both.spacecraft[:1]), tmp_path / "out")
    totals = run(both, tmp_path / "out")
    run(both, tmp_path / "at-once")
    assert Archive(tmp_path / "out").table() == Archive(tmp_path / "at-once").table()
    assert totals["duplicates"] == 0
    assert run(both, tmp_path / "out") == totals


def test_a_changed_setting_is_explained_and_reprocessing_applies_it_to_everything(tmp_path):
    path = simulate(FLIGHT, tmp_path / "in")
    boresight("run", path, "--out", tmp_path / "out")
    before = Archive(tmp_path / "out").table()
    path.write_text(path.read_text().replace("angle_random_walk = 3e-06", "angle_random_walk = 5e-06"))
    said = boresight("run", path, "--out", tmp_path / "out").stderr
    assert "Filter settings changed for one" in said
    assert f"--reprocess {tmp_path / 'out'}" in said
    assert Archive(tmp_path / "out").table() == before

    run(load_mission(path), tmp_path / "from-packets")
    shutil.rmtree(tmp_path / "in" / "telemetry")
    totals = json.loads(
        boresight("run", path, "--out", tmp_path / "new", "--reprocess", tmp_path / "out", "--json").stdout
    )
    assert Archive(tmp_path / "new").table() == Archive(tmp_path / "from-packets").table() != before
    assert totals["measurements"] == len(FLIGHT.samples())


@pytest.mark.parametrize("source", [None, {"url": "udp://127.0.0.1:9"}])
def test_a_refused_mission_does_not_replace_the_one_that_a_folder_was_made_with(source, tmp_path):
    path = simulate(FLIGHT, tmp_path / "in")
    run(load_mission(path), tmp_path / "out")
    before = Archive(tmp_path / "out").mission
    if source:
        write_mission(FLIGHT, path.parent, source)
    path.write_text(path.read_text().replace('"RATE_X"', '"RATE_Q"'))
    with pytest.raises(UsageError, match="RATE_Q"):
        run(load_mission(path), tmp_path / "out")
    assert Archive(tmp_path / "out").mission == before


def test_data_that_was_too_late_joins_on_reprocessing(tmp_path):
    rig = Rig(tmp_path, FLIGHT, backfill=60)
    for start, end in [(300, 900), (0, 300)]:
        rig.deliver(FLIGHT.samples(start, end))
        rig.drain()
    run(rig.mission, tmp_path / "new", reprocess=rig.out)
    assert_same_bits(Archive(tmp_path / "new").table(), filtered(rig.mission, FLIGHT.samples()))
    assert len(rig.table()) == 1200


def test_a_crash_and_then_a_shorter_max_delay_loses_no_row(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples(0, 400))
    rig.path.write_text("max_delay = 1\n" + rig.path.read_text())
    rig.restart()
    rig.deliver(FLIGHT.samples(400))
    assert_same_bits(rig.drain().table(), filtered(rig.mission, FLIGHT.samples()))


def test_backfill_from_before_a_changed_setting_says_where_the_new_one_starts(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(np.concatenate([FLIGHT.samples(0, 100), FLIGHT.samples(110, 400)]))
    rig.drain().path.write_text(rig.path.read_text().replace("angle_random_walk = 3e-06", "angle_random_walk = 5e-06"))
    rig.restart()
    for start, end in [(400, 500), (100, 110)]:
        rig.deliver(FLIGHT.samples(start, end))
        events = rig.drain().table("events").to_pylist()
        assert [event["tai_ns"] for event in events if event["kind"] == "reconfigured"] == [FLIGHT.tai_ns(start)]


def test_a_removed_sensor_restarts_the_filter_and_no_backfill_undoes_its_rows(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples(0, 400))
    gyroless = FLIGHT.with_sensors(Tracker())
    write_mission(gyroless, rig.path.parent, {"url": "udp://127.0.0.1:9"})
    rig.restart()
    rig.deliver(gyroless.samples(400))
    table = rig.drain().table()
    assert table["estimator"].unique().to_pylist() == ["mekf", "markov"]
    assert "reconfigured" in rig.table("events")["kind"].to_pylist()

    rig.deliver(gyroless.samples(10, 11) + np.array([1, 0, 0, 0, 0, 0]))
    assert rig.drain().table() == table
    stored = rig.table("measurements").to_pylist() + rig.table("set_aside").to_pylist()
    samples = FLIGHT.samples(0, 400)
    gyro_ns = samples[samples[:, 1] == 0, 0]
    np.testing.assert_array_equal(sorted(row["tai_ns"] for row in stored if row["sensor"] == "gyro"), gyro_ns)


def test_a_removed_sensor_s_samples_are_set_aside_once_however_often_the_history_is_read(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples(0, 400))
    rig.drain().save()
    gyroless = FLIGHT.with_sensors(Tracker())
    write_mission(gyroless, rig.path.parent, {"url": "udp://127.0.0.1:9"})
    rig.restart()
    rig.deliver(gyroless.samples(400, 590))
    for _ in range(3):  # each playback is compared with the history, and merged into it
        rig.deliver(gyroless.samples(410, 500))
        rig.drain()
    times = rig.table("set_aside")["tai_ns"].to_pylist()
    assert len(times) == len(set(times))


def test_a_retuned_sigma_keeps_the_learnt_bias_and_says_so_once_despite_a_crash(tmp_path):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples(0, 400))
    rig.path.write_text(rig.path.read_text().replace("angle_random_walk = 3e-06", "angle_random_walk = 4e-06"))
    for start, end in [(400, 500), (500, 600)]:
        rig.restart()
        rig.deliver(FLIGHT.samples(start, end))
    table = rig.drain().table()
    assert rig.table("events")["kind"].to_pylist() == ["initialized", "reconfigured"]
    assert set(table["health"].to_pylist()[20:]) == {"nominal"}
    assert np.abs(np.diff(table["bias_x"].to_numpy()[600:])).max() < 1e-7


def test_a_state_that_cannot_be_restored_is_an_event_even_when_a_replay_meets_it_first(tmp_path, monkeypatch):
    rig = Rig(tmp_path, FLIGHT)
    rig.deliver(FLIGHT.samples(0, 200))
    rig.restart()
    rig.deliver(FLIGHT.samples(200, 400))

    def of_another_release(*_):
        raise ValueError("it is of no known kind")

    monkeypatch.setattr(build_timeline(rig.mission, rig.mission.spacecraft[0]), "signature", b"upgraded")
    monkeypatch.setattr(Timeline, "carry_over", of_another_release)
    rig.restart()
    rig.deliver(FLIGHT.samples(400, 500))
    (event,) = [event for event in rig.drain().table("events").to_pylist() if event["kind"] == "reconfigured"]
    assert event["severity"] == "warning"
    assert "no known kind" in event["detail"]


@pytest.mark.parametrize("killed", [False, True])
def test_a_mounting_dated_after_the_fact_gives_the_rows_of_one_that_was_known_all_along(killed, tmp_path):
    change = f'[[spacecraft.sensor.change]]\nfrom = "{utc_text(FLIGHT.tai_ns(200))}"\nmounting = [0, 0, 1e-4, 1]\n'
    rig, known = Rig(tmp_path, FLIGHT), Rig(tmp_path / "known", FLIGHT)
    rig.deliver(FLIGHT.samples(0, 400))
    before = rig.drain().table()
    if not killed:
        rig.save()
    for each, start in ((rig, 400), (known, 0)):
        each.path.write_text(each.path.read_text() + change)
        each.restart()
        each.deliver(FLIGHT.samples(start, 500))
        each.drain()
    for product in ("estimates", "innovations", "events"):
        assert without_revision(rig.table(product)) == without_revision(known.table(product))
    earlier = FLIGHT.tai_ns(200) > before["tai_ns"].to_numpy()
    assert rig.table()[: earlier.sum()] == before.filter(earlier)
    assert rig.table()["qz"][: len(before)] != before["qz"]
    rig.restart()
    assert rig.drain().totals["reruns"] == 1
