"""A telemetry dictionary in CSV: a row for each field of a packet, in the columns that CCSDSPy reads and a few more."""

import csv
import io
import itertools
import math
import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import structlog

from boresight.pipeline.formats.packets.layout import Encoding, Field, Polynomial, version_of
from boresight.schemas.errors import UsageError
from boresight.schemas.mission.packets import MAX_PACKET_BYTES

log = structlog.get_logger()

REQUIRED = ("name", "data_type", "bit_length")
_OPTIONAL = ("bit_offset", "byte_order", "scale", "offset", "unit", "units", "description", "packet", "apid")
# A column that is not read, and whose name suggests that it moves or changes a value.
_SUSPECT = re.compile(r"endian|order|calib|conver|coef|poly|factor|slope|gain|count|array|shape|offset|start|pos|^c\d$")
_KINDS = {"uint": "unsigned", "int": "twosComplement", "float": "IEEE754"}
_PRIMARY_HEADER_BITS, _MAX_BYTES = 48, 16 << 20


class Entry(NamedTuple):
    field: Field | str  # or why it cannot be read, which matters only if it is needed
    unit: str = ""
    description: str = ""


class Dictionary(NamedTuple):
    entries: dict[str, Entry]  # an array has one for each element
    length: int | None  # of the packet, in bytes, if its rows follow one another and all have fixed sizes
    apids: tuple[int, ...]  # if it says


def is_dictionary(head: bytes) -> bool:
    heading = head.replace(b"\0", b"").decode(errors="ignore").lstrip().partition("\n")[0]
    return set(REQUIRED) <= set(map(_column_name, re.split("[,;\t]", heading)))


def load_dictionary(path: str, packet: str) -> Dictionary:
    """With a `packet` column, only that packet's rows are read. Raises UsageError."""
    rows = [(line, row) for line, row in _rows(path, version_of(path)) if row.get("packet", packet) == packet]
    if not rows:
        raise UsageError(f'{path}: no row is of packet "{packet}"')
    try:
        apids = tuple(sorted({_integer(row, "apid") for _, row in rows if row.get("apid")}))
    except ValueError as error:
        raise UsageError(f"{path}: {error}") from None
    entries: dict[str, Entry] = {}
    cursor: int | str = _PRIMARY_HEADER_BITS  # or why it is not known
    for line, row in rows:
        where = f"{path}: line {line}"
        try:
            kind, indices, bits = _shape(row)
            start = _integer(row, "bit_offset") if row.get("bit_offset") else cursor
        except ValueError as error:
            entries[row["name"]] = Entry(cursor := f"{where}: {error}")
            continue
        for place, index in enumerate(indices):
            try:
                field = start if isinstance(start, str) else _field(row, kind, start + place * bits, bits)
            except ValueError as error:
                field = f"{where}: {error}"
            name = row["name"] + index
            field = f'{where}: an earlier row is also named "{row["name"]}"' if name in entries else field
            entries[name] = Entry(field, row.get("unit") or row.get("units", ""), row.get("description", ""))
        cursor = start if isinstance(start, str) else start + len(indices) * bits
    is_fixed = isinstance(cursor, int) and not any(row.get("bit_offset") for _, row in rows)
    return Dictionary(entries, -(-int(cursor) // 8) if is_fixed else None, apids)


def packet_names(path: str) -> list[str]:
    """Those of the `packet` column, if there is one."""
    return list(dict.fromkeys(row["packet"] for _, row in _rows(path, version_of(path)) if "packet" in row))


@lru_cache(maxsize=64)
def _rows(path: str, version: tuple[int, int]) -> list[tuple[int, dict[str, str]]]:
    if version[1] > _MAX_BYTES:
        raise UsageError(f"{path}: larger than the limit of {_MAX_BYTES >> 20} MiB")
    try:
        with open(path, "rb") as file:
            data = file.read()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
        delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if "".join(cells).strip()]
    except (OSError, csv.Error) as error:
        raise UsageError(f"{path}: {getattr(error, 'strerror', error)}") from None
    columns = [_column_name(cell) for cell in lines[0][1]] if lines else []
    if missing := [name for name in REQUIRED if name not in columns]:
        raise UsageError(f'{path}: a dictionary has the columns {", ".join(REQUIRED)}, and this has no "{missing[0]}"')
    if twice := [name for name, count in Counter(columns).items() if name and count > 1]:
        raise UsageError(f'{path}: two columns are named "{twice[0]}"')
    if unread := [name for name in columns if name and name not in REQUIRED + _OPTIONAL]:
        log.warning("columns of a dictionary are not read", file=path, columns=unread)
    rows = [(line, dict(zip(columns, cells + [""] * len(columns), strict=False))) for line, cells in lines[1:]]
    for (_, above), (_, row) in itertools.pairwise(rows):
        if row.get("packet") == "":  # a spreadsheet names a packet only in its first row
            row["packet"] = above["packet"]
    return rows


def _column_name(cell: str) -> str:
    return re.sub(r"\W+", "_", cell.lower()).strip("_")


def _integer(row: dict[str, str], column: str) -> int:
    if not re.fullmatch(r"\d{1,9}|0[xX][\da-fA-F]{1,8}", text := row[column]):
        raise ValueError(f'{column} is "{text:.40}", where a whole number is expected')
    return int(text, 16 if "x" in text.lower() else 10)


def _shape(row: dict[str, str]) -> tuple[str, list[str], int]:
    """The type, the index of each element such as "[1][2]", and the bits of one."""
    kind, _, sizes = row["data_type"].lower().removesuffix(")").partition("(")
    if not re.fullmatch(r"[\d, ]{0,40}", sizes):
        raise ValueError(f'the size of "{row["name"]}" varies ({row["data_type"]:.40}), which is not supported')
    shape, bits = [int(size) for size in re.findall(r"\d+", sizes)], _integer(row, "bit_length")
    if math.prod(shape) * max(bits, 1) > 8 * MAX_PACKET_BYTES:
        raise ValueError(f'"{row["name"]}" is longer than any space packet')
    return kind.strip(), ["".join(f"[{n}]" for n in index) for index in itertools.product(*map(range, shape))], bits


def _field(row: dict[str, str], kind: str, start: int, bits: int) -> Field:
    for column, cell in row.items():
        if cell and column not in REQUIRED + _OPTIONAL and _SUSPECT.search(column):
            raise ValueError(f'the column "{column}" is not understood. Those that are: {", ".join(_OPTIONAL)}')
    if kind not in _KINDS or bits not in ((16, 32, 64) if kind == "float" else range(1, 65)):
        raise ValueError(f'"{kind}" in {bits} bits is not supported; the types are uint, int and float')
    order = row.get("byte_order", "").lower() or "big"
    if order not in ("big", "little") or (order == "little" and (start % 8 or bits % 8)):
        raise ValueError(f'byte_order is "big", or "little" for a field of whole bytes, and this has "{order:.40}"')
    if row.get("offset") and "scale" not in row:
        raise ValueError('"offset" is added to a value, and goes with a "scale" column. A place is "bit_offset"')
    line = float(row.get("offset") or 0), float(row.get("scale") or 1)
    return Field(Encoding(start, bits, _KINDS[kind], order == "little"), None if line == (0, 1) else Polynomial(line))
