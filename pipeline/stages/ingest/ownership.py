"""Which readers an ingest partition owns, and where their positions are stored."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator

from boresight.pipeline.core.partitions import partition_of
from boresight.pipeline.runtime.stage import Context
from boresight.pipeline.runtime.store import SEPARATOR, key_range
from boresight.pipeline.stages.ingest.inputs import VERSION, Input, OpenReader, location_of, tap_name
from boresight.schemas.mission import Feed, Mission, Tap
from boresight.schemas.records import check_version


def own_inputs(context: Context, open_reader: OpenReader) -> Iterator[Input]:
    """Spacecraft that are added to a shared file read it from its start, apart from those that have read it."""
    partition_index, store, feeds_at = context.partition_index, context.store, defaultdict(list)
    for feed in context.mission.feeds:
        if _partition_that_reads(context.mission, feed, partition_index.partition_count) == partition_index.partition:
            feeds_at[location_of(context.mission, feed)].append(feed)
    for location, feeds in feeds_at.items():
        keys = store.keys(*key_range("input", location))
        stored = {key: json.loads(data) for key in keys if (data := store.get(key))}
        for entry in stored.values():
            check_version(entry["version"], VERSION, f"The stored position in {location}")
        key_of = {tap: key for key, entry in stored.items() for tap in entry["taps"]}
        inputs = []
        for feed in feeds:
            cohorts: dict[str | None, list[Tap]] = defaultdict(list)
            for tap in feed.taps:
                cohorts[next(iter(stored), None) if feed.source.url else key_of.get(tap_name(tap))].append(tap)
            for key, taps in cohorts.items():
                entry = stored[key] if key else {"position": None, "passed": 0, "checksum": 0}
                digest = hashlib.sha256(repr(sorted(map(tap_name, taps))).encode()).hexdigest()[:16]
                inputs.append(
                    Input(
                        context.mission,
                        Feed(tuple(taps)),
                        open_reader,
                        SEPARATOR.join(("input", location, digest)),
                        entry["position"],
                        entry["passed"],
                        entry["checksum"],
                    )
                )
        for key in stored.keys() - {own.key for own in inputs}:
            store.delete(key)
        for own in inputs:
            if own.key not in stored and own.position is not None:
                own.save(store)
        yield from inputs


def linked_partitions(mission: Mission, partition_count: int) -> list[tuple[int, ...]]:
    """The smallest sets of partitions that send no samples outside themselves."""
    set_of = {partition: {partition} for partition in range(partition_count)}
    for feed in mission.feeds:
        fed = {partition_of(tap.spacecraft.name, partition_count) for tap in feed.taps}
        joined = set_of[_partition_that_reads(mission, feed, partition_count)].union(*map(set_of.__getitem__, fed))
        set_of |= dict.fromkeys(joined, joined)
    return sorted({tuple(sorted(each)) for each in set_of.values()})


def _partition_that_reads(mission: Mission, feed: Feed, partition_count: int) -> int:
    if feed.source.received:  # these stay together, so that their arrival times can be interleaved
        return partition_of("replayed tables", partition_count)
    is_shared = feed.source.select or feed.source.url
    return partition_of(location_of(mission, feed) if is_shared else feed.taps[0].spacecraft.name, partition_count)


def read_together(inputs: list[Input]) -> list[list[Input]]:
    """Tables with arrival times form a group wherever they share a spacecraft. Any other input is a group of one."""
    group_of: dict[int, list[Input]] = {}
    for own in (own for own in inputs if own.feed.source.received):
        joined = {id(group_of[tap.index]): group_of[tap.index] for tap in own.feed.taps if tap.index in group_of}
        group = [*(other for others in joined.values() for other in others), own]
        group_of |= {tap.index: group for member in group for tap in member.feed.taps}
    replayed = {id(group): group for group in group_of.values()}
    return [*replayed.values(), *([own] for own in inputs if not own.feed.source.received)]
