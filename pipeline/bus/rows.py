"""The checksums of the embedded bus's rows. Each covers the value and the columns that say what it is."""

from contextlib import suppress
from pathlib import Path

from boresight.pipeline.bus.interface import Message, SetAside
from boresight.pipeline.core.checksums import MISMATCH, checksum

# For each table: the columns that label a value, and the value's own.
TABLES = {
    "messages": ("topic, part, kind, last", "body"),
    "cursors": ("grp, part", "body"),
    "state": ("grp, part, key", "value"),
    "board": ("key", "value"),
}
FILE_NAME = "CASE typeof(body) WHEN 'text' THEN body END"  # selects it, for a message whose body is a file
_DAMAGED = "damaged"
ADVICE = " Restore the folder from a backup, or run with a new --out and --reprocess this one."


def seal(value: bytes | memoryview, *label: object) -> str:
    return checksum(value, " ".join(map(str, label)))


def seal_message(message: Message) -> str:
    return seal(message.body, *message[:3], int(message.last))


def is_sound(stored: str | None, value: object, *label: object) -> bool:
    """A row of format 1 has no checksum."""
    return isinstance(value, bytes | memoryview) and (stored is None or stored == seal(value, *label))


def set_aside(folder: Path, name: str, value: object, cause: str = MISMATCH) -> SetAside:
    path = folder / _DAMAGED / name
    with suppress(OSError):  # the copy is only evidence
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(value if isinstance(value, bytes | memoryview) else str(value).encode())
    return SetAside(path, cause)


def describe(table: str, label: tuple[object, ...], cause: str) -> str:
    return f"in its {table}, at {' '.join(' '.join(map(str, label)).split())}, {cause}"
