"""What the old folder's kept bytes stand for: which feeds can decode them, and which stored samples they replace."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import structlog
from numpy.typing import NDArray

from boresight.estimators import TIME, Samples, sensors_of
from boresight.pipeline.core.partitions import UNKNOWN, PartitionIndex, runs
from boresight.pipeline.stages.ingest.inputs import kept_name
from boresight.pipeline.stages.ingest.kept import FILE
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.mission import Feed, Mission
from boresight.schemas.time import DAY

log = structlog.get_logger()
Ints = NDArray[np.int64]


class WholeFiles:
    """A file can be decoded only from its start, which retention or an upgrade may have left out."""

    def __init__(self) -> None:
        self._next: dict[str, int | None] = {}

    def usable(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """Call with all of a source's rows, in order. Returns them less those of files that lack a part."""
        streams = batch.column("stream").dictionary_encode()
        is_file = np.array([name.startswith(FILE) for name in streams.dictionary.to_pylist()], bool)
        usable = np.ones(len(batch), bool)
        for row in np.flatnonzero(is_file[streams.indices.to_numpy()]).tolist():
            name, piece = streams[row].as_py(), batch.column("bytes")[row]
            if piece.is_valid:
                offset = batch.column("offset")[row].as_py()
                self._next[name] = offset + piece.as_buffer().size if offset in (0, self._next.get(name)) else None
            usable[row] = self._next.get(name) is not None
        return batch if usable.all() else batch.filter(usable)


class KeptIndex:
    """The samples are listed in a scratch file for each spacecraft and day, since a year's would not fit in memory."""

    def __init__(self, archive: Archive, mission: Mission, folder: Path) -> None:
        self._archive, self._mission, self._folder = archive, mission, folder
        self._fleet = PartitionIndex(mission)
        self._sources: dict[int, list[str]] = defaultdict(list)  # by the id of the feed
        self.spacecraft: set[int] = set()  # whose bytes are decoded again
        sources = archive.spacecraft("raw")
        named = defaultdict(list)
        for feed in mission.feeds:
            for name in {kept_name(mission, feed, tap) for tap in feed.taps}.intersection(sources):
                named[name].append(feed)
        taken = {id(feed) for feeds in named.values() for feed in feeds}
        for source in sources:
            if feeds := named.get(source) or self._moved(source, taken):
                self._add(source, feeds)
            else:
                log.warning("no source of the mission can decode these kept bytes again", source=source)

    def sources_of(self, feed: Feed) -> list[str]:
        return self._sources.get(id(feed), [])

    def replaces(self, spacecraft: int, samples: Samples) -> NDArray[np.bool_]:
        """Which of a spacecraft's stored samples came from bytes that are decoded again."""
        replaced, times, sensors = np.zeros(len(samples), bool), samples[:, TIME], sensors_of(samples)
        for day in np.unique(times // DAY).tolist() if spacecraft in self.spacecraft else ():
            if (path := self._path(spacecraft, day)).exists():
                listed = np.fromfile(path, np.int64)
                replaced |= (times // DAY == day) & np.isin(_codes(times, sensors), listed)
        return replaced

    def _moved(self, source: str, taken: set[int]) -> list[Feed]:
        """For bytes from a place that the mission no longer names: the feeds that carry the sensors that they gave."""
        for streams, spacecraft, sensors, _ in self._samples(source):
            gave = set(zip(spacecraft.tolist(), sensors.tolist(), strict=True))
            feeds = [f for f in self._mission.feeds if any((t.index, s) in gave for t in f.taps for s in t.sensors)]
            feeds = [feed for feed in feeds if feed.source.has_packets or streams[0].as_py().startswith(FILE)]
            return [feed for feed in feeds if id(feed) not in taken] or feeds
        return []

    def _add(self, source: str, feeds: list[Feed]) -> None:
        carried = np.zeros((len(self._mission.spacecraft), 64), bool)
        for feed in feeds:
            self._sources[id(feed)].append(source)
            for tap in feed.taps:
                carried[tap.index, list(tap.sensors)] = True
                self.spacecraft.add(tap.index)
        for _, spacecraft, sensors, times in self._samples(source):
            rows = np.flatnonzero(carried[spacecraft, sensors])
            places = times[rows] // DAY * len(carried) + spacecraft[rows]
            order = places.argsort(kind="stable")
            codes = _codes(times[rows], sensors[rows])[order]
            for place, own in runs(places[order]):
                with self._path(place % len(carried), place // len(carried)).open("ab") as file:
                    file.write(codes[own].tobytes())

    def _samples(self, source: str) -> Iterator[tuple[pa.Array, NDArray[np.int32], NDArray[np.int32], Ints]]:
        """For each batch, its streams; and the spacecraft, sensor and time of each sample that the mission knows."""
        files = WholeFiles()
        for batch in map(files.usable, self._archive.batches("raw", source)):
            if len(listed := batch.column("samples").flatten()):
                names = pa.record_batch({k: listed.field(k).dictionary_encode() for k in ("spacecraft", "sensor")})
                spacecraft = self._fleet.spacecraft_of(names)
                sensors = self._fleet.sensors_of(names, spacecraft)
                known = sensors != UNKNOWN
                yield (
                    batch.column("stream"),
                    spacecraft[known],
                    sensors[known],
                    listed.field("tai_ns").to_numpy()[known],
                )

    def _path(self, spacecraft: int, day: int) -> Path:
        return self._folder / f"{spacecraft}_{day}"


def _codes(times: Ints, sensors: NDArray[np.integer]) -> Ints:
    """One number for each sample of a day."""
    return times % DAY * 64 + sensors
