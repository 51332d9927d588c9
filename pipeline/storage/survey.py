"""What the archive's folders and file names tell by themselves: whose they are, and how old."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from boresight.pipeline.core.checksums import Damaged
from boresight.pipeline.storage import parquet
from boresight.pipeline.storage.layout import Place, day_name, days_of, names_in, parts_in, spacecraft_name
from boresight.schemas import records
from boresight.schemas.products import STORED
from boresight.schemas.time import EARLIEST, SECOND, now_ns


class Owner(NamedTuple):
    """A partition of a topic. Its archive worker has a journal of its own, and writes only its own files."""

    topic: str
    partition: int = 0
    partition_count: int = 1

    def __str__(self) -> str:
        return f"{self.topic}-{self.partition}"

    @property
    def writers(self) -> tuple[str, str]:
        """As file names spell it: for rows that came by their spacecraft's partition, and for all others."""
        return self.topic, f"{self.topic}{self.partition}"

    def has(self, spacecraft: str) -> bool:
        from boresight.pipeline.core.partitions import partition_of

        return partition_of(spacecraft, self.partition_count) == self.partition

    @classmethod
    def of(cls, root: Path, place: Place, writer: str, partition_count: int) -> "Owner | None":
        from boresight.pipeline.core.partitions import partition_of

        topic = writer.rstrip("0123456789")
        if topic != writer:
            return cls(topic, int(writer[len(topic) :]), partition_count)
        name = name_within(root, place.product, place.name)
        return None if name is None else cls(topic, partition_of(name, partition_count), partition_count)

    def homes(self, root: Path, product: str) -> Iterator[Place]:
        """The folders, with no day, under which it may have files of a product."""
        stored = STORED[product]
        if self.topic in (*stored.replaced_from, *stored.appended_from):
            for home in homes(root, product):
                if stored.key != "spacecraft" or Owner.of(root, home, self.topic, self.partition_count) == self:
                    yield home


def homes(root: Path, product: str) -> list[Place]:
    return [Place(product, name) for name in names_in(root / product)] if STORED[product].key else [Place(product)]


def days_under(root: Path, home: Place) -> list[Place]:
    return [home._replace(day=day) for day in names_in(root / home.product / home.name)] if home.name else [home]


def name_within(root: Path, product: str, folder: str) -> str | None:
    """The spacecraft or source that a folder is named for."""
    if (name := spacecraft_name(folder)) is not None:
        return name
    for each in dict.fromkeys((product, *STORED)):
        for place in days_under(root, Place(each, folder)):
            for part in parts_in(root / str(place)):
                with suppress(Damaged):
                    rows = parquet.read(f"{root}/{place}/{part.name}", records.plain(STORED[each].schema))
                    return rows.column(STORED[each].key)[0].as_py()
    return None


def newest_ns(root: Path, product: str, name: str) -> int:
    """The time of the newest row under a folder."""
    for place in reversed(days_under(root, Place(product, name))):
        if parts := parts_in(root / str(place)):
            return max(part.last for part in parts)
    return EARLIEST


def first_day_within(root: Path, home: Place, age_s: float) -> str:
    """Days before this one are wholly older than `age_s`.

    Age counts from the spacecraft's newest measurement, so old telemetry is as welcome as today's; but never from
    later than now, so a wrong time tag cannot age what is recent.
    """
    products = ("measurements", "estimates") if STORED[home.product].key == "spacecraft" else (home.product,)
    newest = min(max(newest_ns(root, product, home.name) for product in products), now_ns())
    return day_name(int(days_of(int(max(newest - age_s * SECOND, EARLIEST)))))


def was_moved_by_hand(root: Path, place: Place, writer: str, backfill_s: float) -> bool:
    """Whether a writer's files are gone with a whole day that is too old for backfill, which is allowed."""
    folder, product = root / str(place), STORED[place.product]
    if folder.exists():  # another of the product's writers may have begun that day again
        is_shared = len(product.replaced_from + product.appended_from) > 1
        if not is_shared or any(part.writer == writer for part in parts_in(folder)) or not parts_in(folder):
            return False
    return bool(place.name) and place.day < first_day_within(root, place, backfill_s)
