"""How a partition's sources are doing, for the bus's notice board."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import structlog

from boresight.pipeline.runtime.stage import Store
from boresight.pipeline.stages.ingest.chunk import Chunk
from boresight.pipeline.stages.ingest.inputs import Input
from boresight.schemas.errors import BoresightError, UsageError
from boresight.schemas.records import check_version

log = structlog.get_logger()

VERSION = 1
_KEY = "status"
_SENSOR = re.compile(r'sensor "(.+?)": ')


class SourceStatus:
    """`troubles` lists the sources that cannot be read at present. `rejected` counts dead letters by spacecraft and
    sensor; where several spacecraft share a source, their name is empty."""

    def __init__(self, store: Store) -> None:
        self._store = store
        stored = json.loads(store.get(_KEY) or b'{"version": 1, "rejected": {}}')
        check_version(stored["version"], VERSION, "The sources' status on the bus")
        self._rejected: dict[str, dict[str, int]] = stored["rejected"]
        self._causes: dict[Input, str] = {}
        self._write([])

    @property
    def has_troubles(self) -> bool:
        return bool(self._causes)

    def update(self, inputs: Iterable[Input], passed: Iterable[tuple[Input, Chunk]]) -> None:
        counted = sum(self._count_rejections(own, chunk) for own, chunk in passed if chunk.dead_letters)
        troubles = {own: trouble for own in inputs if (trouble := own.trouble)}
        causes = {own: str(trouble) for own, trouble in troubles.items()}
        if not counted and causes == self._causes:
            return
        for own in self._causes.keys() - causes.keys():
            log.info("a source can be read again", source=own.feed.source.location)
        for own, cause in causes.items() - self._causes.items():
            log.warning("a source cannot be read; the others go on", source=own.feed.source.location, cause=cause)
        self._causes = causes
        self._write([_described(own, trouble) for own, trouble in troubles.items()])

    def _count_rejections(self, own: Input, chunk: Chunk) -> int:
        sensors = [found[1] for letter in chunk.dead_letters if (found := _SENSOR.match(letter.reason))]
        for sensor in sensors:
            counts = self._rejected.setdefault(own.feed.taps[0].spacecraft.name if len(own.feed.taps) == 1 else "", {})
            counts[sensor] = counts.get(sensor, 0) + 1
        return len(sensors)

    def _write(self, troubles: list[dict[str, Any]]) -> None:
        self.notice = json.dumps({"version": VERSION, "troubles": troubles, "rejected": self._rejected}).encode()
        self._store.put(_KEY, self.notice)


def raise_for_unread_sources(board: Mapping[str, bytes]) -> None:
    """Fail a finite run that has done all it could, if any of its sources could not be read."""
    notices = (json.loads(data) for key, data in sorted(board.items()) if key.startswith("ingest/"))
    if troubles := [trouble for notice in notices for trouble in notice["troubles"]]:
        more = f" ({len(troubles) - 1} more sources could not be read: see the log)" if len(troubles) > 1 else ""
        is_usage = troubles[0]["exit_status"] == UsageError.exit_status
        raise (UsageError if is_usage else BoresightError)(troubles[0]["cause"] + more)


def _described(own: Input, trouble: BoresightError) -> dict[str, Any]:
    names = [tap.spacecraft.name for tap in own.feed.taps]
    source = own.feed.source.location
    return {"source": source, "spacecraft": names, "cause": str(trouble), "exit_status": trouble.exit_status}
