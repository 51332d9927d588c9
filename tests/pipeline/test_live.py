import dataclasses
import itertools

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from scipy.spatial.transform import Rotation

from boresight.estimators import Filter
from boresight.estimators.filters.table import ESTIMATORS
from boresight.pipeline.app.run import run
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.stages.ingest.chunk import empty_chunk
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.simulator import Downlink, Gyro, Outage, Tracker, flight_for, simulate, slewing
from boresight.schemas.mission import load_mission
from tests.pipeline.rig import Queue, Rig, filtered, numbers

ARCSEC = np.radians(1 / 3600)


def best_causal(mission, samples, received, every, spacecraft):
    """For some arrivals that advance the newest time: the filter run from scratch on all that had arrived."""
    newest = np.maximum.accumulate(samples[:, 0])
    for row in (np.flatnonzero(np.diff(newest) > 0) + 1)[::every]:
        known = (np.arange(len(samples)) <= row) | ((received == received[row]) & (samples[:, 0] == samples[row, 0]))
        output = filtered(mission, np.unique(samples[known], axis=0), spacecraft)
        if len(output.tai_ns):
            yield output.tai_ns[-1], output.estimates[-1]


def assert_causal(live, mission, samples, received, every=17, rtol=0, spacecraft=0):
    found = dict(zip(live["tai_ns"].to_pylist(), numbers(live), strict=True))
    expected = list(best_causal(mission, samples, received, every, spacecraft))
    assert len(expected) > 5
    for tai_ns, estimate in expected:
        np.testing.assert_allclose(found[tai_ns], estimate, rtol=rtol)


def error(flight, table, after):
    t = flight.seconds(table["tai_ns"].to_numpy())
    angles = (flight.attitude(t).inv() * Rotation.from_quat(numbers(table)[:, :4])).magnitude()
    return np.sqrt(np.mean(angles[t > after] ** 2))


@pytest.mark.parametrize("batches", [1, 60])
@pytest.mark.parametrize("delay", [0.25, 5, 30])
def test_replay_is_the_filter_run_on_all_that_had_arrived(delay, batches, tmp_path):
    flight = slewing(minutes=3).with_sensors(
        Gyro(rate=5), Tracker(delay=delay), Tracker(name="slow", rate=0.2, delay=11)
    )
    samples, received = flight.but(downlink=Downlink(duplicates=0.1)).arrivals()
    rig = Rig(tmp_path, flight)
    for number, rows in enumerate(np.array_split(np.arange(len(samples)), batches)):
        rig.commits_until_crash = number % 5 if number % 20 == 3 else None
        rig.deliver(samples[rows], received=received[rows], wait=1.1)
    live = rig.drain().table("live")
    assert_causal(live, rig.mission, samples, received)
    first_fix = received[np.flatnonzero(samples[:, 1] > 0)[0]]
    advancing = np.unique(samples[(samples[:, 1] == 0) & (received > first_fix), 0])
    np.testing.assert_array_equal(live["tai_ns"].to_numpy()[-len(advancing) + 1 :], advancing[1:])


def test_a_fleet_of_every_estimator_shares_batches_and_each_gets_its_own_causal_rows(tmp_path):
    flights = [flight_for(name, minutes=2).but(name=name, seed=seed) for seed, name in enumerate(ESTIMATORS)]
    rig, arrivals = Rig(tmp_path, flights), []
    for flight in flights:
        samples = flight.samples()
        is_late = (samples[:, 0] // 10**9) % 7 == 0
        received = samples[:, 0] + is_late * 3_010_000_000
        arrivals.append(tuple(column[received.argsort(kind="stable")] for column in (samples, received)))
    edges = np.linspace(flights[0].start_ns, flights[0].start_ns + 130 * 10**9, 9).astype(np.int64)
    for number, bounds in enumerate(itertools.pairwise(edges)):
        for index, (samples, received) in enumerate(arrivals):
            rows = slice(*received.searchsorted(bounds))
            rig.deliver(samples[rows], spacecraft=index, received=received[rows], wait=None)
        rig.wait(1.1)
        if number == 4:
            rig.save()
            rig.restart()
    rig.drain()
    for index, flight in enumerate(flights):
        assert_causal(rig.table("live", flight.name), rig.mission, *arrivals[index], spacecraft=index)


def test_a_filter_that_fails_starts_afresh_and_costs_no_other_spacecraft_a_row(tmp_path, monkeypatch):
    flights = [slewing(minutes=3).but(name=f"sat{n}", seed=n).with_sensors(Gyro(rate=1), Tracker()) for n in range(4)]
    flights[0] = flights[0].with_sensors(Gyro(rate=1), Tracker(sigma=1e-4))  # so that it has a filter of its own
    rig, run_well = Rig(tmp_path, flights), Filter.run
    frail, bad_ns = build_filter(rig.mission, rig.mission.spacecraft[0]), flights[0].samples(70, 71)[0, 0]

    def run_or_fail(self, state, samples):
        if self is frail and bad_ns in samples[:, 0]:
            raise ArithmeticError("unforeseen")
        return run_well(self, state, samples)

    monkeypatch.setattr(frail, "needs_python", True)
    monkeypatch.setattr(Filter, "run", run_or_fail)
    for start in range(0, 180, 10):
        for index, flight in enumerate(flights):
            samples = flight.samples(start, start + 10)
            rig.deliver(samples, spacecraft=index, received=samples[:, 0], wait=None)
        rig.wait(1.1)
    rig.drain()
    assert rig.table("events", "sat0")["kind"].to_pylist().count("failed") == 1
    assert [len(rig.table("live", flight.name)) for flight in flights] == [170, 180, 180, 180]
    assert error(flights[0], rig.table("live", "sat0"), after=120) < 60 * ARCSEC


def test_a_tracker_that_is_always_late_is_nominal_until_it_is_later_than_usual(tmp_path):
    flight = slewing(minutes=4).with_sensors(Gyro(), Tracker(delay=20)).with_faults(Outage(at=150))
    rig = Rig(tmp_path, flight)
    samples, received = flight.arrivals()
    rig.deliver(samples, received=received)
    live = rig.drain().table("live")
    t, health = flight.seconds(live["tai_ns"].to_numpy()), live["health"].to_numpy()
    assert set(health[(t > 30) & (t < 170)]) == {"nominal"}
    assert set(health[t > 176]) == {"coasting"}


@pytest.mark.parametrize("arrival_clock", ["true", "offset", "none"])
def test_a_dump_that_is_mixed_with_a_new_pass_does_not_take_over(arrival_clock, tmp_path):
    flight = slewing(minutes=60).with_sensors(Gyro(rate=1), Tracker())
    batches = [flight.samples(0, 100)]
    for second in range(20):
        batches += [flight.samples(3000 + second, 3001 + second)] * 2 + [
            flight.samples(100 + 5 * second, 105 + 5 * second)
        ]
    samples = np.concatenate(batches)
    rig = Rig(tmp_path, flight)
    now = np.maximum.accumulate(samples[:, 0])
    rig.deliver(samples, received={"true": now, "offset": now + 10**15, "none": np.arange(len(now))}[arrival_clock])
    t = flight.seconds(rig.drain().table("live")["tai_ns"].to_numpy())
    np.testing.assert_array_equal(t[t >= 3000], np.arange(3000, 3020))
    assert np.count_nonzero((t >= 100) & (t < 3000)) == (5 if arrival_clock == "none" else 0)


def test_without_a_gyro_project_replays(tmp_path):
    flight = slewing(minutes=4).with_sensors(Tracker(), Tracker(name="slow", phase=0.5, delay=8))
    samples, received = flight.arrivals()
    rig = Rig(tmp_path, flight, late="project")
    rig.deliver(samples, received=received)
    assert_causal(rig.drain().table("live"), rig.mission, samples, received)


@pytest.mark.parametrize("sample", ["instant", "mean"])
def test_projection_is_nearly_as_good_as_replay_in_a_slew(sample, tmp_path):
    askew = (0.5, 0.5, -0.5, 0.5)
    flight = slewing(minutes=8).with_sensors(
        Gyro(sample=sample, mounting=askew), Tracker(delay=5, phase=0.03, mounting=askew[::-1])
    )
    samples, received = flight.arrivals()
    live = {}
    for late in ("replay", "project"):
        rig = Rig(tmp_path / late, flight, late=late)
        for rows in np.array_split(np.arange(len(samples)), 20):
            rig.deliver(samples[rows], received=received[rows])
        live[late] = rig.drain().table("live")
    assert live["project"]["tai_ns"] == live["replay"]["tai_ns"]
    assert np.mean(live["project"]["qx"].to_numpy() != live["replay"]["qx"].to_numpy()) > 0.7
    assert error(flight, live["project"], 100) < 1.2 * error(flight, live["replay"], 100) < 15 * ARCSEC


def test_the_live_estimate_gains_what_backfill_taught_the_settled_filter(tmp_path):
    flight = slewing(minutes=30).with_sensors(Gyro(rate=1), Tracker())
    rig = Rig(tmp_path, flight)
    for start, end in [(1500, 1600), (0, 1500), (1600, 1601)]:
        rig.deliver(flight.samples(start, end), received=np.zeros(len(flight.samples(start, end)), int), wait=2)
        rig.wait(5)
    last = rig.drain().table("live")[-1:]
    settled = filtered(rig.mission, flight.samples(0, 1601)).estimates[-1]
    np.testing.assert_array_equal(np.abs(numbers(last)[0]), np.abs(settled))
    quaternions = numbers(rig.table("live"))[:, :4]
    assert (np.sum(quaternions[1:] * quaternions[:-1], axis=1) > 0.99).all()
    assert last["revision"].to_pylist() == [1]


def test_packet_files_have_no_arrival_times_and_so_no_live_rows(tmp_path):
    run(load_mission(simulate(slewing(minutes=1), tmp_path / "in")), tmp_path / "out")
    assert (len(Archive(tmp_path / "out").table("live")), len(Archive(tmp_path / "out").table())) == (0, 600)


def split_into_two_tables(flight, folder, **options):
    path = simulate(flight, folder, form="parquet", **options)
    [whole] = (folder / "telemetry").glob("*.parquet")
    table = pq.read_table(whole)
    is_gyro = pc.is_valid(table[load_mission(path).spacecraft[0].sensors[0].fields[0]])
    pq.write_table(table.filter(is_gyro), whole)
    pq.write_table(table.filter(pc.invert(is_gyro)), whole.with_name("tracker.parquet"))
    text = path.read_text()
    source = text[text.index("[[spacecraft.source]]") : text.index("[[spacecraft.sensor]]")]
    path.write_text(text + "\n" + source.replace("{name}", "tracker").replace(whole.name, "tracker.parquet"))
    return load_mission(path)


@pytest.mark.parametrize("shared", [False, True])
def test_two_tables_replay_in_the_order_of_their_arrival_times(shared, tmp_path):
    flight = slewing(minutes=2).with_sensors(Gyro(), Tracker(delay=5.03))
    mission = split_into_two_tables(flight, tmp_path / "in", one_stream=shared)
    run(mission, tmp_path / "out")
    assert_causal(Archive(tmp_path / "out").table("live"), mission, *flight.arrivals(), rtol=1e-7)  # ingest normalises


def test_packets_that_give_no_sample_are_counted_at_once(tmp_path, monkeypatch):
    rig = Rig(tmp_path, slewing(minutes=1))
    monkeypatch.setattr(Queue, "position", lambda _: {})  # as a port's
    for _ in range(3):
        chunks = [dataclasses.replace(empty_chunk(rig.mission.width), ignored=5)]
        monkeypatch.setattr(Queue, "read", lambda _, chunks=chunks: chunks.pop() if chunks else None)
        rig.wait(1.0)
    assert rig._progress(False).groups["ingest"].totals["ignored"] == 15
