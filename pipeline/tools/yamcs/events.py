"""Events on their way to Yamcs. What it already holds says which have been raised, so nothing is stored here."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import pyarrow as pa
import structlog

from boresight.pipeline.stages.ingest.sources.yamcs.server import Refused, Server, to_ms, to_text
from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.layout import day_name, days_of, folder_name, names_in
from boresight.schemas.mission.yamcs import YamcsOutput
from boresight.schemas.time import SECOND, count_from_iso, now_ns, unix_from_tai

log = structlog.get_logger()

_SAME_WITHIN_MS = 30_000  # how far a re-run with more data may move an event
_MOST_WAITING, _MOST_REMEMBERED, _EVENTS_PER_TURN = 10_000, 100_000, 100
_LONGEST_MESSAGE = 4000


@dataclass(frozen=True)
class YamcsEvent:
    spacecraft: str
    kind: str
    sensor: str
    unix_ms: int
    number: int  # a checksum of the rest. Yamcs keeps only one event for each source, time and number
    revision: int
    severity: str = field(default="", compare=False)
    message: str = field(default="", compare=False)

    @property
    def subject(self) -> tuple[str, str, str]:
        return self.spacecraft, self.kind, self.sensor


class EventSender:
    def __init__(self, output: YamcsOutput) -> None:
        self._source = output.system
        # Both are ordered sets. What does not fit in the first is found again in the archive.
        self._waiting: dict[YamcsEvent, None] = {}
        self._done: dict[YamcsEvent, None] = {}
        self._matched: dict[tuple[YamcsEvent, int], None] = {}  # an event in Yamcs, and a revision that has repeated it

    @property
    def has_work(self) -> bool:
        return bool(self._waiting)

    def take(self, rows: Iterable[dict[str, Any]]) -> None:
        for event in map(_from_row, rows):
            if event not in self._done and len(self._waiting) < _MOST_WAITING:
                self._waiting[event] = None

    def send(self, server: Server) -> None:
        """Some of what waits."""
        events = list(islice(self._waiting, _EVENTS_PER_TURN))
        held: dict[tuple[str, str, str], list[YamcsEvent]] = defaultdict(list)
        for event in self._held_near(server, sorted(event.unix_ms for event in events)):
            held[event.subject].append(event)
        for event in events:
            if not self._is_repeat(event, held[event.subject]):
                self._raise(server, event)
                held[event.subject].append(event)
            del self._waiting[event]
            _remember(self._done, event)

    def _raise(self, server: Server, event: YamcsEvent) -> None:
        try:
            server.call("POST", "/archive/{instance}/events", json=self._request(event))
        except Refused as refusal:
            if refusal.status != 400:
                raise
            # The fault is in this event, so trying again would only keep back those after it.
            log.error("Yamcs did not take an event", cause=str(refusal), text=event.message)

    def _is_repeat(self, event: YamcsEvent, held: list[YamcsEvent]) -> bool:
        """Each event in Yamcs stands for at most one of each other revision, so that a second fault is not hidden."""
        for other in sorted(held, key=lambda other: (abs(other.unix_ms - event.unix_ms), other.number != event.number)):
            is_same = (other.unix_ms, other.number) == (event.unix_ms, event.number)
            is_moved = other.revision != event.revision and abs(other.unix_ms - event.unix_ms) <= _SAME_WITHIN_MS
            if is_same or (is_moved and (other, event.revision) not in self._matched):
                _remember(self._matched, (other, event.revision))
                return True
        return False

    def _held_near(self, server: Server, times_ms: list[int]) -> Iterator[YamcsEvent]:
        ranges: list[list[int]] = []
        for at in times_ms:
            if not ranges or at - _SAME_WITHIN_MS > ranges[-1][1]:
                ranges.append([at - _SAME_WITHIN_MS, at])
            ranges[-1][1] = at + _SAME_WITHIN_MS + 1
        for start, stop in (map(to_text, each) for each in ranges):
            for found in server.pages(
                "/archive/{instance}/events", "events", source=self._source, start=start, stop=stop
            ):
                with suppress(KeyError, ValueError):  # someone else may use the source's name
                    extra = found["extra"]
                    subject = extra["spacecraft"], found["type"], extra.get("sensor", "")
                    yield YamcsEvent(
                        *subject, to_ms(found["generationTime"]), found["seqNumber"], int(extra["revision"])
                    )

    def _request(self, event: YamcsEvent) -> dict[str, Any]:
        extra = {"spacecraft": event.spacecraft, "sensor": event.sensor, "revision": str(event.revision)}
        return {
            "source": self._source,
            "type": event.kind,
            "severity": event.severity,
            "message": event.message,
            "time": to_text(event.unix_ms),
            "sequenceNumber": event.number,
            "extra": {key: value for key, value in extra.items() if value},
        }


def recent_events(archive: Archive, spacecraft: str, backfill_s: float) -> pa.Table:
    """Back to `backfill` before the last day that has any, leaving aside days in the future."""
    today = day_name(int(days_of(now_ns())))
    days = [day for day in names_in(archive.path / "events" / folder_name(spacecraft)) if day <= today]
    start_ns = count_from_iso(max(days, default=today)) - round(backfill_s * SECOND)
    return archive.table("events", spacecraft, start_ns)


def _from_row(row: dict[str, Any]) -> YamcsEvent:
    name, kind, sensor = row["spacecraft"], row["kind"], row["sensor"] or ""
    message = f"{name}{f' {sensor}' if sensor else ''}: {kind}: {row['detail']}"[:_LONGEST_MESSAGE]
    unix_ms, number = int(unix_from_tai(row["tai_ns"])) // 10**6, zlib.crc32(message.encode()) >> 1
    return YamcsEvent(name, kind, sensor, unix_ms, number, row["revision"], row["severity"], message)


def _remember(ordered: dict[Any, None], key: object) -> None:
    ordered[key] = None
    if len(ordered) > _MOST_REMEMBERED:
        del ordered[next(iter(ordered))]
