"""Cells as numbers and as labels, however they are spelled."""

import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from boresight.pipeline.formats.timetags import Decimals, Mask

_PADDING = " \t\0\"'\ufeff\N{NO-BREAK SPACE}"
_NO_VALUE = ("", "-", "na", "n/a", "#n/a", "null", "none", "\\n")
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_THOUSANDS_OR_DECIMAL = r"^[-+]?[1-9]\d{0,2},\d{3}$"
_WITH_MARK = r"^[-+]?(\d*|\d{1,3}([%s ']\d{3})+)[%s]\d+([eE][-+]?\d+)?$"
_OTHER_MARK = {".": ",", ",": "."}


class UnclearError(Exception):
    """A cell that cannot be read without a key in the mission file. The message follows the cell's text."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


@dataclass
class Spelling:
    """What the source's keys say, or else what the file has shown so far."""

    decimal: str | None = None
    date_order: str | None = None
    proven: bool = False  # rows have been read, so a time of another form is damage, not a wrong mission file


class Numbers(NamedTuple):
    values: NDArray[Any]  # NaN where a cell is not a number
    empty: Mask


def mask(booleans: pa.Array) -> Mask:
    return (booleans.fill_null(False) if booleans.null_count else booleans).to_numpy(zero_copy_only=False)


def try_cast(cells: pa.Array, to: pa.DataType) -> pa.Array | None:
    """Every cell as `to`, or None. A failing cast is slow, so the first few go ahead."""
    with suppress(pa.ArrowInvalid):
        cells[:16].cast(to)
        return cells.cast(to)
    return None


def tidy(cells: pa.Array) -> pa.Array:
    """Text without its padding, and null where it says that there is no value."""
    cells = pc.utf8_trim(cells, _PADDING)
    if not mask(pc.string_is_ascii(cells.drop_null())).all():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\N{MINUS SIGN}", "-")
    return pc.if_else(pc.is_in(pc.ascii_lower(cells), pa.array(_NO_VALUE)), None, cells)


def learn_decimal(columns: list[pa.Array], spelling: Spelling) -> None:
    """Settle the decimal mark by a vote of the cells that can be read in only one way."""
    texts = [column for column in columns if pa.types.is_string(column.type)]
    if spelling.decimal or not texts:
        return
    cells = pa.concat_arrays(texts)
    if not mask(pc.match_substring(cells, ",")).any():
        spelling.decimal = "." if mask(pc.match_substring(cells, ".")).any() else None
        return
    cells = tidy(cells)
    cells = cells.filter(~mask(pc.match_substring_regex(cells, _THOUSANDS_OR_DECIMAL)))
    points, commas = (mask(pc.match_substring_regex(cells, _WITH_MARK % (_OTHER_MARK[m], m))).sum() for m in ".,")
    spelling.decimal = "," if commas > points else "." if points else None


def read_numbers(cells: pa.Array, spelling: Spelling) -> Numbers:
    if pa.types.is_string(cells.type):
        floats = try_cast(cells, pa.float64()) if spelling.decimal != "," else None
        cells = _standard(cells, spelling).cast(pa.float64()) if floats is None else floats
    elif pa.types.is_timestamp(cells.type):
        raise UnclearError(0, 'is a timestamp, not a number. A time that is a timestamp takes no "units" or "epoch".')
    return Numbers(cells.to_numpy(zero_copy_only=False), mask(cells.is_null()))


def read_exact(cells: pa.Array, spelling: Spelling) -> NDArray[Any] | Decimals:
    """A time field, with every digit that it has."""
    whole = try_cast(cells, pa.int64()) if pa.types.is_string(cells.type) else None
    if whole is not None or pa.types.is_integer(cells.type):
        cells = cells if whole is None else whole
        if not cells.null_count:
            return cells.to_numpy()
        return Decimals(cells.fill_null(0).to_numpy(), np.where(mask(cells.is_null()), np.nan, 0.0))
    floats = read_numbers(cells, spelling).values
    if not pa.types.is_string(cells.type):
        return floats
    usable = np.abs(floats) < 9.2e18
    if not (spelling.proven or usable.any()) and (dated := mask(pc.match_substring_regex(cells, r"\d:\d\d"))).any():
        raise UnclearError(int(dated.argmax()), 'is not a number. A time that is text takes no "units" or "epoch".')
    if spelling.decimal == "," or try_cast(cells, pa.float64()) is None:
        cells = _standard(cells, spelling)
    whole, fraction = _split_decimals(pc.if_else(usable & (floats != 0), cells, "0"))
    return Decimals(whole, np.where(usable, fraction, np.nan))


def _split_decimals(cells: pa.Array) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    kind = pa.decimal128(37, 18)
    exact = try_cast(cells, kind)
    if exact is None:
        exact = pa.array([Decimal(f"{Decimal(cell):.18f}") for cell in cells.to_pylist()], kind)
    whole = exact.cast(pa.int64(), safe=False)
    return whole.to_numpy(), pc.subtract(exact, whole.cast(pa.decimal128(19, 0))).cast(pa.float64()).to_numpy()


def _standard(cells: pa.Array, spelling: Spelling) -> pa.Array:
    """Numbers as a program writes them, "nan" for anything else, and null for an empty cell."""
    cells = tidy(cells)
    if spelling.decimal is None and (unclear := mask(pc.match_substring_regex(cells, _THOUSANDS_OR_DECIMAL))).any():
        raise UnclearError(int(unclear.argmax()), 'may have a decimal comma. Set the source key decimal = "," or ".".')
    mark = spelling.decimal or "."
    other = _OTHER_MARK[mark]
    grouped = pc.match_substring_regex(cells, rf"^[-+]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+[{mark}]\d*$")
    if mask(grouped).any():
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, f"[{other} ']", ""), cells)
    if mark == ",":
        # A point that is left is either a decimal point or between thousands; only the second has this form.
        cells = pc.if_else(pc.match_substring_regex(cells, r"^[-+]?[1-9]\d{0,2}\.\d{3}$"), "nan", cells)
        cells = pc.replace_substring(cells, ",", ".")
    return pc.if_else(pc.match_substring_regex(cells, _NUMBER), cells, "nan")


def label(value: object) -> object:
    """One form for all the spellings of a status or an id: 1, "1.0", "0x01" and "TRUE" are the same."""
    if not isinstance(value, str):
        return value
    text = unicodedata.normalize("NFKC", value).strip(_PADDING).casefold()
    readers: tuple[Callable[[str], object], ...] = (int, lambda t: int(t, 0), lambda t: float(t.replace(",", ".")))
    for read in readers:
        with suppress(ValueError):
            return read(text)
    return {"true": 1, "false": 0}.get(text, text)


def map_distinct(cells: pa.Array, meaning: Callable[[Any], Any], dtype: Any) -> NDArray[Any]:
    """`meaning` of each cell, asked once for each distinct value. An empty cell is None."""
    encoded = pc.dictionary_encode(cells, null_encoding="encode")
    return np.array([meaning(value) for value in encoded.dictionary.to_pylist()], dtype)[encoded.indices.to_numpy()]
