"""The products that the archive stores. A line in `STORED` gives one its folders, checksums, backup and retention."""

from typing import NamedTuple

import pyarrow as pa

from boresight.schemas import records


class Product(NamedTuple):
    """Its folders are `KIND/NAME/DAY`, by the column `key` and by `tai_ns`; without a key, just `KIND`."""

    schema: pa.Schema
    replaced_from: tuple[str, ...] = ()  # the topics on which it comes with spans, so that backfill replaces its rows
    appended_from: tuple[str, ...] = ()  # those on which it only grows
    key: str | None = "spacecraft"
    has_true_times: bool = True  # if not, its age is counted from when it was written


STORED = {
    product.schema.metadata[records.KIND_KEY].decode(): product
    for product in (
        Product(records.ESTIMATES, replaced_from=("products",)),
        Product(records.LIVE, appended_from=("products",)),
        Product(records.INNOVATIONS, replaced_from=("products",)),
        Product(records.CALIBRATION, replaced_from=("products",)),
        Product(records.EVENTS, replaced_from=("products", "findings"), appended_from=("ordered",)),
        Product(records.DAILY, replaced_from=("daily",)),  # no topic: it is made from the archive itself
        Product(records.MEASUREMENTS, replaced_from=("ordered",)),
        Product(records.SET_ASIDE, appended_from=("ordered",), has_true_times=False),
        Product(records.DEAD_LETTERS, appended_from=("arrivals",), key=None, has_true_times=False),
        Product(records.RAW, appended_from=("arrivals",), key="source"),
    )
}
