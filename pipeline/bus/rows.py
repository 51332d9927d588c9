"""The checksums of the embedded bus's rows. Each covers the value and the columns that say what it is."""

from pathlib import Path

from boresight.pipeline.core.checksums import MISMATCH, Damaged, checksum

# For each table: the columns that label a value, and the value's own.
TABLES = {
    "messages": ("topic, part, kind, last", "body"),
    "cursors": ("grp, part", "body"),
    "state": ("grp, part, key", "value"),
    "board": ("key", "value"),
}
ADVICE = " Restore the folder from a backup, or run with a new --out and --reprocess this one."


def seal(value: bytes | memoryview, *label: object) -> str:
    return checksum(value, " ".join(map(str, label)))


def is_sound(stored: str | None, value: object, *label: object) -> bool:
    """A row of format 1 has no checksum."""
    return isinstance(value, bytes | memoryview) and (stored is None or stored == seal(value, *label))


def check(path: Path, table: str, stored: str | None, value: object, *label: object) -> None:
    if not is_sound(stored, value, *label):
        raise Damaged(path, describe(table, label, MISMATCH), ADVICE)


def describe(table: str, label: tuple[object, ...], cause: str) -> str:
    return f"in its {table}, at {' '.join(' '.join(map(str, label)).split())}, {cause}"
