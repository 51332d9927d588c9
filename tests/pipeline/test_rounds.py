"""A run from files goes in rounds. Its truth here is the same run with every message on the bus."""

import shutil
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structlog.testing import capture_logs

from boresight.pipeline.app import spares
from boresight.pipeline.app.run import run
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import STAGES
from boresight.pipeline.runtime import line
from boresight.pipeline.runtime.rounds import Dispatcher, Held
from boresight.pipeline.stages.ingest.ownership import linked_partitions
from boresight.pipeline.storage import journal
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.layout import JOURNALS
from boresight.pipeline.storage.survey import Owner
from boresight.pipeline.tools.simulator import Downlink, nadir_pointing, simulate
from boresight.pipeline.tools.upkeep.backup import back_up
from boresight.pipeline.tools.upkeep.verify import verify
from boresight.schemas.mission import load_mission
from tests.pipeline.rig import Crash, without_revision
from tests.support import eventually

DOWNLINK = Downlink(duplicates=0.05, pass_every="4 min", pass_duration="1 min")
FLEET = [nadir_pointing(minutes=10, name=f"sat{n}", seed=n).but(downlink=DOWNLINK) for n in range(8)]


def flown(folder, **how):
    mission = load_mission(simulate(FLEET, folder / "in", truth_step=None, **how))
    for path in (folder / "in" / "telemetry").glob("*.bin"):  # dead letters are appended, so a repeat would show
        path.write_bytes(b"\xff" * 40 + path.read_bytes())
    run(mission, folder / "on the bus", stages=STAGES)
    return mission, folder / "on the bus"


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    return flown(tmp_path_factory.mktemp("fleet"))


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(line, "ROUND_BYTES", 1)
    monkeypatch.setattr("boresight.pipeline.stages.ingest.stage._STEP_SAMPLES", 64)


def assert_same(out, truth):
    for product in ("estimates", "innovations", "calibration"):
        assert without_revision(Archive(out).table(product)) == without_revision(Archive(truth).table(product))
    assert Archive(out).table("measurements") == Archive(truth).table("measurements")
    letters, expected = (Archive(each).table("dead_letters").sort_by("source") for each in (out, truth))
    assert letters == expected
    assert not verify(out).problems
    assert {path.suffix for path in (out / JOURNALS).iterdir() if "lock" not in path.name} <= {".json", ""}
    assert not (out / JOURNALS / "prepared").exists()


@pytest.mark.parametrize(("how", "lines"), [({}, 4), ({"one_stream": True}, 1), ({"form": "parquet"}, 1)])
def test_no_message_is_stored_and_no_bit_changes(how, lines, tmp_path, monkeypatch):
    mission, truth = flown(tmp_path, **how)
    monkeypatch.setattr("boresight.pipeline.bus.embedded._write_messages", lambda _, step: [1 / 0 for _ in step.bodies])
    run(mission, tmp_path / "rounds")
    assert len(linked_partitions(mission, 4)) == lines
    assert_same(tmp_path / "rounds", truth)
    assert Archive(tmp_path / "rounds").table("live") == Archive(truth).table("live")


@pytest.mark.parametrize("then", [None, STAGES], ids=["in rounds", "on the bus"])
@pytest.mark.parametrize(
    ("owner", "name", "calls"),
    [
        (line, "commit_with_bus", 2),  # the files are on the disk
        (EmbeddedBus, "commit_round", 2),  # the journals are prepared
        (EmbeddedBus, "sync", 2),  # the bus has committed
        (journal.Prepared, "commit", 4),  # and some of the journals
        (journal, "_finish", 4),
    ],
)
def test_a_crash_at_any_point_of_a_commit_loses_and_repeats_nothing(fleet, owner, name, calls, then, tmp_path):
    (mission, truth), out, real, count = fleet, tmp_path / "out", getattr(owner, name), iter(range(10**6))

    def crashing(*args):
        if next(count) >= calls:
            raise Crash
        return real(*args)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("boresight.pipeline.runtime.rounds._STORED_AT_ONCE", 1)
        patch.setattr(journal.Prepared, "drop", lambda *_: None)  # a killed process tidies nothing
        patch.setattr(owner, name, crashing)
        with pytest.raises(Crash):
            run(mission, out)
    shutil.copytree(out, tmp_path / "looked at")
    assert not verify(tmp_path / "looked at").problems
    shutil.copytree(out, tmp_path / "backed up")
    back_up(tmp_path / "backed up", tmp_path / "backup")
    for folder in (out, tmp_path / "backup"):
        run(mission, folder, stages=then)
        assert_same(folder, truth)


def test_prepared_journals_wait_for_a_bus_that_is_away(fleet, tmp_path):
    (mission, truth), out = fleet, tmp_path / "out"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(journal.Prepared, "commit", lambda *_: (_ for _ in ()).throw(Crash))
        with pytest.raises(Crash):
            run(mission, out)
    (out / "bus").rename(tmp_path / "bus")
    assert not len(Archive(out).table())
    (tmp_path / "bus").rename(out / "bus")
    assert len(Archive(out).table())
    run(mission, out)
    assert_same(out, truth)


def test_a_round_that_a_repair_has_fenced_is_made_again(fleet, tmp_path, monkeypatch):
    commit, fenced = line.commit_with_bus, []

    def after_a_repair(root, journals, *more):
        if not fenced and (owner := Owner("products", 1, 4)) and any(each.owner == str(owner) for each in journals):
            fenced.append(journal.Journal(root, owner))
        commit(root, journals, *more)

    monkeypatch.setattr(line, "commit_with_bus", after_a_repair)
    with capture_logs() as logs:
        run(fleet[0], tmp_path)
    assert [each["partition"] for each in logs if each["event"] == "restoring a partition"] == [1]
    assert_same(tmp_path, fleet[1])


@pytest.mark.parametrize("fate", ["works", "is killed", "is stopped"])
def test_a_second_process_changes_no_bit_whatever_becomes_of_it(fleet, fate, tmp_path, monkeypatch):
    ask, said, stop = Dispatcher.ask, [], threading.Event()

    def with_the_child_first(dispatcher, asker, held):
        if isinstance(asker, spares.Child):
            said.extend(held)
            if held and fate != "works":
                asker.kill() if fate == "is killed" else (stop.set(), dispatcher.halt.set())
        else:
            eventually(lambda: any(each.is_finished or fate != "works" for each in said), pause=0.01)
        return ask(dispatcher, asker, held)

    with monkeypatch.context() as patch, capture_logs() as logs:
        patch.setattr(spares, "_BYTES_PER_PROCESS", 1)
        patch.setattr(spares, "usable_cores", lambda: 2)
        patch.setattr(Dispatcher, "ask", with_the_child_first)
        totals = run(fleet[0], tmp_path, stop=stop)
    assert sum("has failed" in each["event"] for each in logs) == (fate == "is killed")
    if fate == "is stopped":
        assert 0 < totals["estimates"] < len(Archive(fleet[1]).table())
        run(fleet[0], tmp_path)
    assert_same(tmp_path, fleet[1])


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.integers(1, 6), st.integers(1, 4), st.lists(st.tuples(st.integers(0, 3), st.booleans()), max_size=40))
def test_no_line_is_with_two_processes_and_none_is_idle_beside_one_that_has_two(lines, processes, turns):
    dispatcher, held, finished = Dispatcher(lines), {who: [] for who in range(processes)}, set()

    def take_turn(who, finishes=False):
        finished.update(held[who][:finishes])
        held[who] = dispatcher.ask(who, [Held(each, each in finished, (0, 0)) for each in held[who]]) or []
        everyones = [each for own in held.values() for each in own]
        assert len(everyones) == len(set(everyones))

    for who, finishes in turns:
        take_turn(who % processes, finishes)
    for who in [*held] * 4:
        take_turn(who)
    counts = [len(own) for own in held.values()]
    assert sum(counts) == lines - len(finished)
    assert max(counts) - min(counts) <= 1
