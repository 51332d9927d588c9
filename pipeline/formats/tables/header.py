"""Finding a text table's header, its delimiter, and the columns that the sensors name."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from boresight.schemas.errors import UsageError, did_you_mean

MAX_PREAMBLE_LINES = 5000
DELIMITERS = "\t;,| "  # a space stands for any run of blanks
COMMENT_MARKS = ("#", "%", "//", "```")
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")


class Header(NamedTuple):
    line: int  # from 0; -1 where the names come from the mission file
    delimiter: str
    names: list[str]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one row."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def names_in(line: str, delimiter: str) -> list[str]:
    return [name.strip() for name in split(_unmarked(line), delimiter)]


def _unmarked(line: str) -> str:
    return line.lstrip("\ufeff#% ").removeprefix("//")


def folded(name: str) -> str:
    """What is left of a name once letter case, spacing and a comment mark are set aside."""
    return " ".join(unicodedata.normalize("NFKC", _unmarked(name)).casefold().split())


def has_all(names: Iterable[str], wanted: Iterable[str]) -> bool:
    return set(map(folded, names)) >= set(map(folded, wanted))


def locate(names: Sequence[str], wanted: dict[str, str], path: str, hint: str = "") -> dict[str, int]:
    """The place of each wanted column. `wanted` says who needs each, for the message."""
    places, all_folded = {}, [folded(name) for name in names]
    for field, user in wanted.items():
        found = [place for place, name in enumerate(names) if name == field]
        found = found or [place for place, name in enumerate(all_folded) if name == folded(field)]
        if not found:
            raise UsageError(f'{path}: {user}: the table has no column "{field}".{hint or did_you_mean(field, names)}')
        if len(found) > 1:
            raise UsageError(f'{path}: {user}: {len(found)} columns are named "{field}". Rename all but one.')
        places[field] = found[0]
    return places


def telltale(wanted: Iterable[str]) -> str:
    """A word that any header with these columns holds, once it is folded."""
    return max((word for field in wanted for word in re.findall(r"\w+", folded(field))), key=len, default="")


def find_header(lines: Sequence[str], wanted: Iterable[str], delimiters: str) -> Header | None:
    """The first line that names every wanted column."""
    word = telltale(wanted)
    for number, line in enumerate(lines[:MAX_PREAMBLE_LINES]):
        if word in folded(line):
            for delimiter in delimiters:
                if has_all(names := names_in(line, delimiter), wanted):
                    return Header(number, delimiter, names)
    return None


def guess_header(lines: Sequence[str], delimiters: str) -> Header | None:
    """The line that looks most like a header: words, as wide as the rows of numbers right below it."""
    lines = lines[:MAX_PREAMBLE_LINES]
    delimiter, width = guess_shape(lines, delimiters)
    words: list[Header] = []  # the lines without numbers since the last row of them
    best, below, best_below = None, 0, -1
    for number, line in enumerate(lines):
        names = names_in(line, delimiter)
        if is_data(names):
            below += len(names) == width
        elif width - 1 <= len(names) <= width + 1 and any(names):
            words, below = [*(words if below == 0 else []), Header(number, delimiter, names)], 0
        if words and below > best_below:
            # Rows of units or of group names repeat themselves, and the names do not.
            best, best_below = max(words, key=lambda header: len(set(header.names) - {""})), below
    return best


def guess_shape(lines: Sequence[str], delimiters: str) -> tuple[str, int]:
    """The first delimiter that cuts most of the last lines into equally many cells, and that number."""
    rows = [line for line in lines if line.strip() and not line.startswith(COMMENT_MARKS)][-50:]
    rows = rows or [_unmarked(line) for line in lines[-1:]] or [""]
    for delimiter in delimiters:
        width, count = Counter(len(split(row, delimiter)) for row in reversed(rows)).most_common(1)[0]
        if width > 1 and 2 * count >= len(rows):
            return delimiter, width
    return delimiters[0], 1


def is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return bool(filled) and 3 * sum(bool(_STARTS_LIKE_A_NUMBER.match(cell)) for cell in filled) >= len(filled)
