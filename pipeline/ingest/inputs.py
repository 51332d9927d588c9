"""The readers that one ingest partition owns, each with the place where its position is stored."""

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from boresight.pipeline.ingest.chunk import Chunk, Reader
from boresight.pipeline.roster import partition_of
from boresight.pipeline.stage import Context, Store
from boresight.pipeline.store import SEPARATOR, key_range
from boresight.schemas.mission import Feed, Mission, Tap
from boresight.schemas.records import check_version

VERSION = 1
OpenReader = Callable[[Mission, Feed, dict[str, Any] | None], Reader]


@dataclass
class Input:
    feed: Feed
    key: str
    position: dict[str, Any] | None
    # A chunk may be passed on in parts. `position` is then where it began, and this many of its samples have gone.
    passed: int = 0
    chunk: Chunk | None = None
    reader: Reader | None = None
    drained: bool = False

    def save(self, store: Store) -> None:
        entry = {"version": VERSION, "taps": [_tap_name(tap) for tap in self.feed.taps], "position": self.position}
        store.put(self.key, json.dumps(entry | {"passed": self.passed}).encode())


def own_inputs(context: Context) -> Iterator[Input]:
    """Spacecraft that are added to a shared file read it from its start, apart from those that have read it."""
    roster, store, feeds_at = context.roster, context.store, defaultdict(list)
    for feed in context.mission.feeds:
        location = _location(context.mission, feed)
        # One spacecraft's own sources stay together, so that their arrival times can be interleaved.
        owner = location if feed.taps[0].source.select or feed.source.url else feed.taps[0].spacecraft.name
        if partition_of(owner, roster.partition_count) == roster.partition:
            feeds_at[location].append(feed)
    for location, feeds in feeds_at.items():
        stored = {key: json.loads(store.get(key) or b"") for key in store.keys(*key_range("input", location))}
        for entry in stored.values():
            check_version(entry["version"], VERSION, f"The stored position in {location}")
        key_of = {tap: key for key, entry in stored.items() for tap in entry["taps"]}
        inputs = []
        for feed in feeds:
            cohorts: dict[str | None, list[Tap]] = defaultdict(list)
            for tap in feed.taps:
                cohorts[next(iter(stored), None) if feed.source.url else key_of.get(_tap_name(tap))].append(tap)
            for key, taps in cohorts.items():
                entry = stored[key] if key else {"position": None, "passed": 0}
                digest = hashlib.sha256(repr(sorted(map(_tap_name, taps))).encode()).hexdigest()[:16]
                inputs.append(
                    Input(
                        Feed(tuple(taps)),
                        SEPARATOR.join(("input", location, digest)),
                        entry["position"],
                        entry["passed"],
                    )
                )
        for key in stored.keys() - {own.key for own in inputs}:
            store.delete(key)
        for own in inputs:
            if own.key not in stored and own.position is not None:
                own.save(store)
        yield from inputs


def _location(mission: Mission, feed: Feed) -> str:
    """Relative to the mission file, so that moving both together does not make the data look new."""
    return (
        os.path.relpath(feed.source.path, os.path.dirname(mission.file) or ".")
        if feed.source.path
        else feed.source.location
    )


def _tap_name(tap: Tap) -> str:
    return f"{tap.spacecraft.name}{SEPARATOR}{tap.source.name or ''}"
