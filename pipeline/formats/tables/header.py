"""Finding a text table's header and its delimiter."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from boresight.pipeline.formats.tables.aligned import WIDE_GAP, phrases
from boresight.pipeline.formats.tables.wanted import Wanted, folded, unmarked

MAX_PREAMBLE_LINES = 5000
DELIMITERS = ("\t", ";", ",", "|", " ", WIDE_GAP)  # a space stands for any run of blanks
COMMENT_MARKS = ("#", "%", "//", "```")
RULE = re.compile(r"[-=+|:\s]*(---|===)[-=+|:\s]*")
_TIME_OF_DAY = re.compile(r"\d:\d\d:\d\d")
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")


class Header(NamedTuple):
    line: int  # from 0; -1 where the names come from the mission file
    delimiter: str
    names: list[str]
    text: str = ""


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one row."""
    if delimiter == WIDE_GAP:
        return phrases(line)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def names_in(line: str, delimiter: str) -> list[str]:
    return [name.strip() for name in split(unmarked(line), delimiter)]


def header_word(names: Iterable[str]) -> str:
    """A word that any header with these columns holds, once it is folded."""
    return max((word for name in names for word in re.findall(r"\w+", folded(name))), key=len, default="")


def find_header(lines: Sequence[str], wanted: Wanted, delimiters: Sequence[str], path: str) -> Header | None:
    """The first line that names every wanted column, or that names enough of them and has rows right below it."""
    words = {header_word(re.sub(r"#\d+$|\[\d+\]$", "", tag) for tag in need.tags) for need in wanted.needs}
    names_a_time = re.compile(rf"(?<!\w)({'|'.join(words)})(?!\w)")
    partial = None
    for number, line in enumerate(lines[:MAX_PREAMBLE_LINES]):
        if partial and is_data(names_in(line, partial.delimiter)):
            break
        for delimiter in delimiters if names_a_time.search(folded(line)) else ():
            header = Header(number, delimiter, names_in(line, delimiter), line)
            layout = wanted.layout(header.names, path)
            if len(layout.places) == len(layout.fields):
                whole = _as_wide_as_its_rows(header, lines[number + 1 : number + 4])
                return header if any(wanted.lacking(wanted.layout(whole.names, path))) else whole
            if len(header.names) > 1 and not any(wanted.lacking(layout)):
                partial = header
                break
    return partial


def _as_wide_as_its_rows(header: Header, below: Sequence[str]) -> Header:
    """In a fixed-width report, the names of columns that are not wanted may hold blanks."""
    whole = names_in(header.text, WIDE_GAP)
    rows = [line for line in below if is_data(phrases(line))]
    if header.delimiter == " " and whole != header.names and rows and len(phrases(rows[0])) == len(whole) > 2:
        is_same_row = len(rows[0].split()) == len(header.names) and not _has_spaced_date(rows[0])
        return header if is_same_row else header._replace(delimiter=WIDE_GAP, names=whole)
    return header


def guess_header(lines: Sequence[str], delimiters: Sequence[str]) -> Header | None:
    """The line that looks most like a header: words, as wide as the rows of numbers right below it."""
    lines = lines[:MAX_PREAMBLE_LINES]
    delimiter, width = guess_shape(lines, delimiters)
    # Where rows leave out their last cells, the header is as wide as the widest that are common.
    counts = Counter(len(split(line, delimiter)) for line in lines[-200:] if delimiter.strip())
    widths = {width, *(own for own, count in counts.items() if count >= 3 and own > width)}
    words: list[Header] = []  # the lines without numbers since the last row of them
    best, below, best_below = None, 0, -1
    for number, line in enumerate(lines):
        names = names_in(line, delimiter)
        if is_data(names):
            below += len(names) in widths
        elif min(abs(len(names) - own) for own in widths) <= 1 and any(names) and not RULE.fullmatch(line):
            words, below = [*(words if below == 0 else []), Header(number, delimiter, names, line)], 0
        if words and below > best_below:
            # Rows of units or of group names repeat themselves, and the names do not.
            best, best_below = max(words, key=lambda header: len(set(header.names) - {""})), below
    return best


def guess_shape(lines: Sequence[str], delimiters: Sequence[str]) -> tuple[str, int]:
    """The first delimiter that cuts most of the last lines into equally many cells, and that number."""
    rows = [line for line in lines if line.strip() and not line.startswith(COMMENT_MARKS)][-50:]
    rows = rows or [unmarked(line) for line in lines[-1:]] or [""]
    for delimiter in delimiters:
        width, count = Counter(len(split(row, delimiter)) for row in reversed(rows)).most_common(1)[0]
        if delimiter == " " and WIDE_GAP in delimiters and all(map(_has_spaced_date, rows[-3:])):
            continue
        is_in_all = delimiter != " " and len(rows) > 5 and all(len(split(row, delimiter)) > 2 for row in rows)
        if width > 1 and (2 * count >= len(rows) or is_in_all):
            return delimiter, width
    return delimiters[0], 1


def _has_spaced_date(row: str) -> bool:
    """Whether a fixed-width row has a cell such as "15 Mar 2024 10:00:00"."""
    cells = phrases(row)
    return len(cells) > 1 and any(re.search(r"\S \d\d?:\d\d[\d:.]*( [A-Z]+)?$", cell) for cell in cells)


def is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if any(_TIME_OF_DAY.search(cell) for cell in filled if cell[0].isdigit()) and len(filled) > 2:
        return True
    return bool(filled) and 3 * sum(bool(_STARTS_LIKE_A_NUMBER.match(cell)) for cell in filled) >= len(filled)
