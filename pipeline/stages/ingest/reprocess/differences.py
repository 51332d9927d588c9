"""Where a reprocessed folder's measurements differ from those that were stored."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import structlog

from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.storage.layout import days_of
from boresight.schemas.time import utc_text

log = structlog.get_logger()
_KEYS = ["sensor", "channel", "tai_ns"]


def log_differences(old: Archive, new: Archive, spacecraft: str) -> None:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    times: dict[str, list[int]] = defaultdict(list)
    for before, after in _days_side_by_side(old, new, spacecraft):
        rows = before.join(after, _KEYS, join_type="full outer", left_suffix="_old", right_suffix="_new")
        was, now = rows["digest_old"], rows["digest_new"]
        for kind, differs in {"changed": pc.not_equal(was, now), "added": was.is_null(), "gone": now.is_null()}.items():
            groups = (
                rows.filter(differs).group_by("sensor").aggregate([("tai_ns", how) for how in ("count", "min", "max")])
            )
            for group in groups.to_pylist():
                counts[group["sensor"]][kind] += group["tai_ns_count"]
                times[group["sensor"]] += group["tai_ns_min"], group["tai_ns_max"]
    for sensor, count in sorted(counts.items()):
        log.warning(
            f"The measurements differ from those stored, from {utc_text(min(times[sensor]))} to "
            f"{utc_text(max(times[sensor]))}: {count['changed']} have other values, {count['added']} are new, and "
            f"{count['gone']} are gone.",
            spacecraft=spacecraft,
            sensor=sensor,
        )
    if not counts:
        log.info(
            "The kept bytes were decoded again, and gave the measurements that were stored.", spacecraft=spacecraft
        )


def _days_side_by_side(old: Archive, new: Archive, spacecraft: str) -> Iterator[tuple[pa.Table, pa.Table]]:
    sides = [_days(archive, spacecraft) for archive in (old, new)]
    heads = [next(side, None) for side in sides]
    while present := [head for head in heads if head]:
        day, nothing = min(head[0] for head in present), present[0][1][:0]
        before, after = (head[1] if head and head[0] == day else nothing for head in heads)
        yield before, after
        heads = [next(side, None) if head and head[0] == day else head for head, side in zip(heads, sides, strict=True)]


def _days(archive: Archive, spacecraft: str) -> Iterator[tuple[int, pa.Table]]:
    batches = archive.batches("measurements", spacecraft)
    for day, own in groupby(batches, lambda batch: int(days_of(batch.column("tai_ns")[0].as_py()))):
        yield (
            day,
            pa.Table.from_batches([b.select(_KEYS).append_column("digest", _digests(b.column("values"))) for b in own]),
        )


def _digests(values: pa.ListArray) -> pa.Array:
    """A number for each row that depends on its values and their order, but not on the zeros that pad them."""
    starts = values.offsets.to_numpy() - values.offsets[0].as_py()
    bits = values.flatten().to_numpy().view(np.uint64)
    places = (np.arange(len(bits)) - np.repeat(starts[:-1], np.diff(starts))).astype(np.uint64)
    # Folding the sign and exponent down first keeps changes of sign from cancelling.
    return pa.array(np.add.reduceat((bits ^ bits >> np.uint64(32)) * (2 * places + 1), starts[:-1]))
