"""Another output folder as the source: its kept bytes are decoded again, and its other samples are taken as stored."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from boresight.pipeline.stages.ingest.chunk import Chunk
from boresight.pipeline.stages.ingest.reprocess.differences import log_differences
from boresight.pipeline.stages.ingest.reprocess.index import KeptIndex
from boresight.pipeline.stages.ingest.reprocess.overlaps import OldOverlaps
from boresight.pipeline.stages.ingest.reprocess.progress import DayLedger
from boresight.pipeline.stages.ingest.reprocess.replay import Replay
from boresight.pipeline.stages.ingest.reprocess.stored import stored_samples
from boresight.pipeline.storage.archive import Archive
from boresight.schemas.mission import Feed, Mission, Spacecraft


class Reprocessing:
    """`mission` is the one to run: the given one with every source pointed at the archive, which makes them finite."""

    def __init__(self, archive: Archive, mission: Mission) -> None:
        self._archive, self._given = archive, mission
        self._feeds = {str(archive.path.absolute() / f"source {n}"): feed for n, feed in enumerate(mission.feeds, 1)}
        self._paths = {(tap.index, tap.source): path for path, feed in self._feeds.items() for tap in feed.taps}
        self.mission = mission.with_spacecraft(tuple(self._pointed(*each) for each in enumerate(mission.spacecraft)))

    def __enter__(self) -> Self:
        self._scratch = tempfile.TemporaryDirectory(prefix="boresight-")
        try:
            self._index = KeptIndex(self._archive, self._given, Path(self._scratch.name))
            self._overlaps = OldOverlaps(self._archive, self._given)
        except BaseException:
            self._scratch.cleanup()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.cleanup()

    def open_reader(self, _: Mission, feed: Feed, position: dict[str, Any] | None) -> "_Reader":
        own = {tap.index for tap in feed.taps}
        given = self._feeds[feed.source.location]
        ledger = DayLedger(self._archive, position)
        return _Reader(self._chunks(given, Feed(tuple(tap for tap in given.taps if tap.index in own)), ledger), ledger)

    def log_differences(self, out: Path) -> None:
        """Say where the bytes that were decoded again gave other measurements than those stored."""
        for index in sorted(self._index.spacecraft):
            log_differences(self._archive, Archive(out), self._given.spacecraft[index].name)

    def _pointed(self, index: int, craft: Spacecraft) -> Spacecraft:
        finite = {"url": None, "watch": False, "connect": False, "received": None}
        sources = tuple(s.model_copy(update=finite | {"path": self._paths[index, s]}) for s in craft.sources)
        return craft.model_copy(update={"sources": sources})

    def _chunks(self, whole: Feed, feed: Feed, ledger: DayLedger) -> Iterator[Chunk]:
        for tap in feed.taps:
            if tap.source is tap.spacecraft.sources[0]:  # a spacecraft with several sources is in several feeds
                yield from stored_samples(self._archive, self._given, tap, ledger, self._index, self._overlaps)
        for source in self._index.sources_of(whole):
            with tempfile.TemporaryDirectory(dir=self._scratch.name) as folder:
                for chunk in Replay(self._given, feed, source, Path(folder)).chunks(ledger):
                    self._overlaps.screen(chunk, is_decoded_again=True)
                    yield chunk


class _Reader:
    def __init__(self, chunks: Iterator[Chunk], ledger: DayLedger) -> None:
        self._chunks, self._ledger = chunks, ledger

    def read(self) -> Chunk | None:
        return next(self._chunks, None)

    def position(self) -> dict[str, Any]:
        return self._ledger.position()

    def progress(self) -> tuple[int, int]:
        return 0, 0

    def close(self) -> None:
        self._chunks = iter(())
