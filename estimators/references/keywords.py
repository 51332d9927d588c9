"""The keywords of a CCSDS orbit message (502.0-B), in any of the spellings that they are served in."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

import erfa
import numpy as np
from defusedxml import DefusedXmlException, ElementTree
from numpy.typing import NDArray

from boresight.estimators.references.earth import DAY_NS, JULIAN_1958

_TIME = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))[T ](\d\d):(\d\d):(\d\d(?:\.\d*)?)(?:Z|\+00:?00)?")
_TAI_MINUS = {"TAI": 0.0, "GPS": 19.0, "TT": -32.184, "TDB": -32.184}  # s; TDB is within 2 ms of TT


class Keyword(NamedTuple):
    """A line of KVN that has no keyword, such as a state of an ephemeris, has an empty `name`."""

    name: str
    value: str
    place: str

    def fault(self, cause: str) -> ValueError:
        return ValueError(f"{self.place} of the orbit file: {self.name or 'the state'} {cause}")

    def number(self) -> float:
        try:
            if np.isfinite(number := float(self.value.partition("[")[0])):
                return number
        except ValueError:
            pass
        raise self.fault(f'is "{self.value[:40]}", which is not a number')

    def calendar(self) -> tuple[int, int, int, int, int, float]:
        try:
            if found := _TIME.fullmatch(self.value):
                year, month, day, of_year, hour, minute = (int(part or 1) for part in found.groups()[:6])
                when, second = date(year, month, day) + timedelta(of_year - 1), float(found[7])
                if 1950 <= when.year == year <= 2100 and hour < 24 and minute < 60 and second < 61:
                    return year, when.month, when.day, hour, minute, second
        except (ValueError, OverflowError):
            pass
        raise self.fault(f'has the time "{self.value[:40]}", where one such as 2024-03-15T09:36:00 is expected')


def keywords(text: str) -> Iterator[Keyword]:
    text = text.removeprefix("\N{BYTE ORDER MARK}")
    start = text.lstrip()[:1]
    try:
        if start == "<":
            yield from _of_xml(text.lstrip())
        elif start in ("[", "{"):
            yield from _of_json(text)
        elif re.search(r"^\s*\w+\s*=", text, re.MULTILINE):
            yield from _of_kvn(text)
        else:
            yield from _of_csv(text)
    except (ParseError, DefusedXmlException, json.JSONDecodeError, csv.Error, RecursionError) as error:
        raise ValueError(f"the orbit file cannot be read: {error}") from None


def _of_xml(text: str) -> Iterator[Keyword]:
    segments = 0
    for element in ElementTree.fromstring(text).iter():
        name = element.tag.rpartition("}")[2]
        segments += name == "segment"
        if len(element) == 0 and name != "COMMENT":
            yield Keyword(name, (element.text or "").strip(), f"segment {max(segments, 1)}")
        elif name in ("metadata", "covarianceMatrix"):
            yield Keyword("META_START" if name == "metadata" else "COVARIANCE_START", "", f"segment {segments}")


def _of_json(text: str) -> Iterator[Keyword]:
    given = json.loads(text)
    for number, record in enumerate(given if isinstance(given, list) else [given], 1):
        yield Keyword("META_START", "", f"record {number}")
        for name, value in record.items() if isinstance(record, dict) else ():
            yield Keyword(name.upper(), "" if value is None else str(value).strip(), f"record {number}")


def _of_kvn(text: str) -> Iterator[Keyword]:
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        name, is_pair, value = line.partition("=")
        if not line or line.startswith("COMMENT"):
            continue
        if is_pair or re.fullmatch("[A-Z_]+", line):
            yield Keyword(name.strip(), value.strip(), f"line {number}")
        else:
            yield Keyword("", line, f"line {number}")


def _of_csv(text: str) -> Iterator[Keyword]:
    lines = text.splitlines()
    header = next((line for line in lines if line.strip()), "")
    rows, names = csv.reader(lines, delimiter=max(",;\t", key=header.count)), None
    for cells in filter(any, rows):
        place, cells = f"line {rows.line_num}", [cell.strip() for cell in cells]
        if names is None or "MEAN_MOTION" in cells:  # downloads that were appended each have a header
            names = cells
        elif len(cells) != len(names):
            raise ValueError(f"{place} of the orbit file has {len(cells)} cells, but the header has {len(names)}")
        else:
            yield Keyword("META_START", "", place)
            yield from (Keyword(name, cell, place) for name, cell in zip(names, cells, strict=True))


def tai_of(times: Sequence[Keyword], system: Keyword) -> NDArray[np.int64]:
    scale = system.value.upper()
    if scale != "UTC" and scale not in _TAI_MINUS:
        raise system.fault(f'is "{system.value}"; use one of UTC, {", ".join(_TAI_MINUS)}')
    *whole, seconds = np.array([time.calendar() for time in times]).reshape(-1, 6).T
    days, fraction, _ = erfa.ufunc.dtf2d(scale.encode(), *(part.astype(np.int32) for part in whole), seconds)
    if scale == "UTC":
        days, fraction, _ = erfa.ufunc.utctai(days, fraction)
    within = np.rint(fraction * DAY_NS + _TAI_MINUS.get(scale, 0.0) * 1e9)
    return np.rint(days - JULIAN_1958).astype(np.int64) * DAY_NS + within.astype(np.int64)
