"""The real stages, bus and archive, stepped by hand: a test chooses each batch, the clock, and where to crash."""

import contextlib
import functools
import types
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow as pa

from boresight.estimators import Filter
from boresight.estimators.output import ESTIMATE_COLUMNS, HEALTH
from boresight.pipeline.app import run
from boresight.pipeline.bus.embedded import EmbeddedBus
from boresight.pipeline.bus.interface import GROUPS
from boresight.pipeline.core.filters import build_filter
from boresight.pipeline.runtime import worker
from boresight.pipeline.runtime.idle_gate import IdleGate
from boresight.pipeline.runtime.progress import read_progress
from boresight.pipeline.stages.ingest.chunk import NOT_RECEIVED, Arrivals, Chunk
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.folder import Folder
from boresight.pipeline.tools.simulator import write_mission
from boresight.schemas.mission import load_mission


class Crash(Exception):
    pass


class Queue:
    """A reader over the batches that a test has delivered."""

    def __init__(self, batches, _mission, _feed, position):
        self._batches, self._next = batches, position["next"] if position else 0

    def read(self):
        if self._next == len(self._batches):
            return None
        waiting, self._next = self._batches[self._next :], len(self._batches)
        arrivals = Arrivals(*map(np.concatenate, zip(*waiting, strict=True)))
        return Chunk(arrivals, decoded=len(arrivals.samples))

    def position(self):
        return {"next": self._next}

    def close(self):
        pass


class Rig:
    def __init__(self, folder, flights, live=True, **settings):
        source = {"url": "udp://127.0.0.1:9"} if live else {"path": "never-read.bin"}
        self.path = write_mission(flights, Path(folder) / "in", source, **settings)
        self.out, self.now = Path(folder) / "out", 1.79e9
        self.commits_until_crash, self.crashes = None, 0
        self._batches, self._workers, self._bus = [], [], None
        self.restart()

    def restart(self):
        """As after kill -9: nothing is saved first. The mission file is read again."""
        self.close()
        self.mission = load_mission(self.path)
        self._bus = EmbeddedBus(self.out / "bus", partition_count=2, has_all_stages=True)
        Folder.claim(self.out, self.mission, self._bus, None, archives=True)
        makers = run.stage_makers(
            self.mission, self._bus, self.out, functools.partial(Queue, self._batches), IdleGate()
        )
        self._workers = [worker.Worker(self._bus, group, makers[group]) for group in GROUPS]
        for each in self._workers:
            each.member.commit = functools.partial(self._commit, each.member.commit)

    def deliver(self, samples, spacecraft=0, received=None, wait=1.0):
        """With a `wait` of None, nothing runs yet, and so the next delivery shares this one's step."""
        count = len(samples)
        wide = np.zeros((count, 2 + self.mission.width), np.int64)
        wide[:, : samples.shape[1]] = samples
        received = np.full(count, NOT_RECEIVED) if received is None else np.asarray(received)
        self._batches.append(Arrivals(np.full(count, spacecraft, np.int32), wide, received))
        if wait is not None:
            self.wait(wait)

    def wait(self, seconds, turns=None):
        """Let the clock advance, and the workers take some turns, or all that they want."""
        self.now += seconds
        while self._turn(drained=False) and turns != 1:
            turns = turns and turns - 1

    def drain(self):
        self.wait(1.0)
        while not all(group.finished for group in self._progress(True).groups.values()):
            self._turn(drained=True)
        return self

    def table(self, product="estimates", spacecraft=None):
        return Archive(self.out).table(product, spacecraft)

    @property
    def totals(self):
        groups = self._progress(False).groups
        return groups["reorder"].totals + groups["archive.products"].totals

    def stages(self, group):
        return [stage for each in self._workers if each.group == group for stage in each.stages.values()]

    def stored_keys(self):
        return [key for (key,) in self._bus._database.rows("SELECT key FROM state")]

    def save(self):
        self.commits_until_crash = None
        for each in self._workers:
            each.save()

    def close(self):
        for each in self._workers:
            each.close()
        if self._bus:
            self._bus.close()

    def _progress(self, drained):
        return read_progress(self._bus, is_live=True, ingest_stopped=drained)

    def _turn(self, drained):
        clock = types.SimpleNamespace(time=lambda: self.now, monotonic=lambda: self.now)
        progress = self._progress(drained)
        with mock.patch.object(worker, "time", clock), contextlib.suppress(Crash):
            return any([each.turn(self.mission, progress) for each in self._workers]) | self._take_losses()  # noqa: C419
        self.crashes += 1
        self.restart()
        return True

    def _take_losses(self):
        return any(each.take_losses(self.mission, "") for each in self._workers if each.group == "reorder")

    def _commit(self, commit, transaction):
        if self.commits_until_crash is not None:
            self.commits_until_crash -= 1
            if self.commits_until_crash < 0:
                self.commits_until_crash = None
                raise Crash
        commit(transaction)


def filtered(mission, samples, spacecraft=0):
    """What the filter alone makes of sorted samples."""
    filter: Filter = build_filter(mission, mission.spacecraft[spacecraft])
    return filter.run(filter.start(), np.ascontiguousarray(samples))


def numbers(table):
    return np.column_stack([table[name].to_numpy() for name in ESTIMATE_COLUMNS])


def assert_same_bits(table, output):
    np.testing.assert_array_equal(table["tai_ns"].to_numpy(), output.tai_ns)
    assert np.nan_to_num(numbers(table)).tobytes() == np.nan_to_num(output.estimates).tobytes()
    assert table["health"].to_pylist() == [HEALTH[code] for code in output.health]


def without_revision(table: pa.Table):
    return table.drop_columns("revision").combine_chunks()
