"""Which measurements a day's file is made from, in a form that does not depend on how they are stored."""

import zlib

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from boresight.pipeline.storage.archive import Archive
from boresight.pipeline.tools.daily.days import RUN_IN_NS, Day
from boresight.pipeline.tools.daily.ledger import Entry


def fingerprint(archive: Archive, name: str, day: Day, until_ns: int) -> Entry:
    """The count and digest of those before, on and after the day, and the time up to which they reach."""
    spans = {
        "before": (day.start_ns - RUN_IN_NS, day.start_ns - 1),
        "day": (day.start_ns, day.end_ns),
        "after": (day.end_ns + 1, until_ns),
    }
    data: Entry = {"last_tai_ns": day.end_ns}
    for key, span in spans.items():
        count = total = 0
        for rows in archive.batches("measurements", name, *span):
            count, total = count + len(rows), total + int(_hashes(rows).sum())
            data["last_tai_ns"] = max(data["last_tai_ns"], rows["tai_ns"][-1].as_py())
        data[key] = {"samples": count, "digest": f"{total % 2**64:016x}"}
    return data


def differ(then: Entry, now: Entry) -> bool:
    """Retention may have taken the day before, which is no reason to make this one again without it."""
    keys = ("day", "after", *(("before",) if now["before"]["samples"] else ()))
    return any(then[key] != now[key] for key in keys)


def _hashes(rows: pa.RecordBatch) -> NDArray[np.uint64]:
    """One for each sample, to be added up. Zeros count for nothing, as samples are padded with them."""
    sensors, lists = rows["sensor"].dictionary_encode(), rows["values"]
    codes = np.array([zlib.crc32(name.encode()) for name in sensors.dictionary.to_pylist()], np.uint64)
    key = codes[sensors.indices.to_numpy()] << np.uint64(16) | rows["channel"].to_numpy()
    sample = _mixed(_mixed(key) ^ rows["tai_ns"].to_numpy().view(np.uint64))
    bits, row = lists.flatten().to_numpy().view(np.uint64), lists.value_parent_indices().to_numpy()
    offsets = lists.offsets.to_numpy()
    place = (np.arange(len(bits)) - (offsets - offsets[0])[row]).astype(np.uint64)
    return np.concatenate([sample, _mixed(_mixed(sample[row] + place) ^ bits)[bits != 0]])


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's finaliser, in which each bit changes about half of all the others."""
    words = (words ^ words >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ words >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return words ^ words >> np.uint64(31)
