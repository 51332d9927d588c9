"""A table gives the clean file's result however it was saved, or a message that says what to do."""

import codecs
import gzip
import re

import numpy as np
import pytest

from boresight.pipeline.formats.tables.preview import preview
from boresight.schemas.errors import BoresightError, UsageError
from tests.tables.reading import CLEAN, FIRST_NS, HEADER, ROWS, SENSORS, read

REVERSED = [",".join(line.split(",")[::-1]) for line in [HEADER, *ROWS]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.replace("ok", "\u0a0a").encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "a code page": CLEAN.replace("ok", "20 °C").encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "aligned with spaces": CLEAN.replace(",", "   ").replace("\n", "\n  "),
    "bars": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "preamble": "sep=,\nExport of time, qx\n\n1,2,3\n" + CLEAN,
    "a preamble in JSON": '{"exported": "today"}\n' + CLEAN,
    "header behind a mark": "# a comment\n# " + CLEAN,
    "capitals": CLEAN.replace(HEADER, HEADER.upper()),
    "blank rows": CLEAN.replace(ROWS[3], f"\n  \n,,,,,,,,\n{ROWS[3]}") + "\n\n",
    "only bare separators": CLEAN + ",,,,,,,,\n",
    "comments": CLEAN.replace(ROWS[3], f"#{ROWS[0]}\n{ROWS[3]}"),
    "a separator after each row": CLEAN.replace("ok\n", "ok,\n"),
    "a separator after the header": CLEAN.replace("note", "note,"),
    "a line break in a note": CLEAN.replace("ok", '"one,\ntwo"', 2),
    "a stray quote in a note": CLEAN.replace("ok", '"ok', 2),
    "joined files": "\n".join([HEADER, *ROWS[:5], HEADER, *ROWS[5:]]),
    "joined files in another order": "\n".join([HEADER, *ROWS[:5], REVERSED[0], *REVERSED[6:]]),
    "joined files with another note": "\n".join(
        [HEADER, *ROWS[:5], REVERSED[0].replace("note", "remark"), *REVERSED[6:]]
    ),
    "typographic minus": CLEAN.replace("-1.25", "\N{MINUS SIGN}1.25"),
    "exponents": CLEAN.replace("-1.25", "-125E-2"),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of several members": b"".join(gzip.compress(line.encode()) for line in CLEAN.splitlines(True)),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
}
DATES = [
    r"2024-03-15 10:00:\1Z",
    r"2024-03-15T15:30:\1+05:30",
    r"2024-03-15T06:00:\1-0400",
    r"2024/03/15 10:00:\1 UTC",
    r"2024-075T10:00:\1",
    r"2024:075:10:00:\1",
    r"15/03/2024 10:00:\1",
    r"3/15/2024 10:00:\1 AM",
    r"3/15/2024 12:00:\1 PM +02",
    r"15.03.2024 10:00:\1",
    r"15 Mar 2024 10:00:\1",
    r"15-MAR-2024 10:00:\1",
    r'"March 15, 2024 10:00:\1"',
    r"20240315T1000\1Z",
]
SAVED |= {spelling: re.sub(r"2024-03-15T10:00:([\d.]+)", spelling, CLEAN) for spelling in DATES}


def assert_clean(result):
    assert result.totals == (10, 0, 0)
    assert result.times == [FIRST_NS + second * 10**9 for second in range(10) for _ in "gq"]
    assert result.sensors == [0, 1] * 10
    assert result.values[::2].tolist() == [[float(f"0.0{second}5"), -1.25, 0.5, 0] for second in range(10)]
    assert result.values[1::2].tolist() == [[0, 0.6, 0, 0.8]] * 10


@pytest.mark.parametrize("form", SAVED)
def test_gives_the_clean_result(tmp_path, form):
    assert_clean(read(tmp_path, SAVED[form]))


@pytest.mark.parametrize(("name", "code_page"), [("wx °/s", "cp1252"), ("скорость", "cp1251"), ("角速度", "cp932")])
def test_a_code_page_is_found_from_the_column_names(tmp_path, name, code_page):
    assert_clean(read(tmp_path, CLEAN.replace("wx", name).encode(code_page), sensors=SENSORS.replace("wx", name)))


def test_date_and_time_of_day_in_two_columns(tmp_path):
    assert_clean(read(tmp_path, "date," + CLEAN.replace("T", ","), time='{ fields = ["date", "time"] }'))


@pytest.mark.parametrize(
    ("content", "message", "key"),
    [
        ("\n".join(ROWS), 'no line names the columns.*"columns"', f"columns = {HEADER.split(',')}"),
        (CLEAN.replace(",", "~"), 'one column.*"delimiter"', 'delimiter = "~"'),
    ],
)
def test_a_message_names_the_key_that_settles_it(tmp_path, content, message, key):
    with pytest.raises(UsageError, match=message):
        read(tmp_path, content)
    assert_clean(read(tmp_path, content, source=key))


def test_day_and_month_are_never_guessed(tmp_path):
    content = CLEAN.replace("2024-03-15T", "03/04/2024 ")
    with pytest.raises(UsageError, match=r'table.csv:2: column "time": "03/04/2024 10:00:00.25".*date_order'):
        read(tmp_path, content)
    assert read(tmp_path, content, source='date_order = "mdy"').times[0] == FIRST_NS - 11 * 86_400 * 10**9
    assert read(tmp_path, content, source='date_order = "dmy"').times[0] == FIRST_NS + 19 * 86_400 * 10**9


def test_a_comma_before_three_digits_is_never_guessed(tmp_path):
    content = "time;qx;qy;qz;qw;wx;wy;wz\n2024-03-15T10:00:00;;;;;1,250;0;0\n"
    with pytest.raises(UsageError, match=r'"1,250".*decimal = ","'):
        read(tmp_path, content)
    assert read(tmp_path, content, source='decimal = ","').values[0, 0] == 1.25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("qw", "q_w"), 'sensor "tracker": the table has no column "qw". Did you mean "q_w"'),
        (CLEAN.replace("note", "qx"), '2 columns are named "qx"'),
        (CLEAN.replace("2024-03-15T10:00:", "17104968"), 'is a number, so the time needs "units", "epoch" and "scale"'),
        (re.sub(r":\d\d\.25", "", CLEAN), "has no seconds"),
        (CLEAN.replace("qw", "кв").encode("koi8-r"), 'Line 1 is not utf-8 text: set the source key "encoding"'),
        (b"PK\x03\x04" + bytes(100), "save the sheet as CSV"),
        (bytes(range(256)) * 8, '"xtce"'),
    ],
    ids=range(7),
)
def test_a_message_names_the_cause(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        read(tmp_path, content)


def test_a_line_past_the_limit_is_refused(tmp_path):
    with pytest.raises(BoresightError, match="longer than the limit of 2 MiB"):
        read(tmp_path, gzip.compress(CLEAN.encode() + b"1" * (50 << 20), 1))


@pytest.mark.parametrize("content", ["", "\n\n", HEADER])
def test_an_empty_table_has_no_rows(tmp_path, content):
    assert read(tmp_path, content).totals == (0, 0, 0)


@pytest.mark.parametrize("form", ["preamble", "header behind a mark", "decimal commas", "gzip of utf-16", "blank rows"])
def test_a_preview_finds_the_columns_unaided(tmp_path, form):
    read(tmp_path, SAVED[form])
    rows = preview(str(tmp_path / "table.csv")).rows
    assert rows.column_names == HEADER.split(",")
    assert np.array_equal(rows["note"], ["ok"] * 10)
