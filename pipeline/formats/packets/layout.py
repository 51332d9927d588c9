"""What a packet definition compiles to: where the needed fields lie, how they are encoded, and which packets match."""

import operator
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from boresight.schemas.errors import UsageError

APID_COUNT, IDLE_APID = 2048, 2047
OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}

Column = NDArray[Any]
Mask = NDArray[np.bool_]
RawColumns = Mapping["Encoding", Column]


class LayoutError(Exception):
    """Why a packet or a field cannot be read as it is asked for."""


class Encoding(NamedTuple):
    offset: int  # in bits, from the start of the packet
    bits: int
    kind: str = "unsigned"  # or twosComplement, onesComplement, signMagnitude, IEEE754, MILSTD_1750A
    little_endian: bool = False


TYPE_BIT, APID_BITS, LENGTH_BITS = Encoding(3, 1), Encoding(5, 11), Encoding(32, 16)  # CCSDS 133.0-B, 4.1.3


@dataclass(frozen=True)
class Polynomial:
    coefficients: tuple[float, ...]  # from the constant up

    def __call__(self, raw: Column) -> Column:
        x = raw.astype(np.float64)
        total = np.full_like(x, self.coefficients[-1])
        for coefficient in self.coefficients[-2::-1]:
            total = total * x + coefficient
        return total


@dataclass(frozen=True)
class Spline:
    """Steps or straight lines through points. Beyond them it gives NaN, unless it may extrapolate."""

    raw: tuple[float, ...]  # rising
    calibrated: tuple[float, ...]
    linear: bool
    extrapolate: bool

    def __call__(self, raw: Column) -> Column:
        x, xs, ys = raw.astype(np.float64), np.array(self.raw), np.array(self.calibrated)
        left = np.clip(np.searchsorted(xs, x, side="right") - 1, 0, len(xs) - 1 - self.linear)
        y = ys[left] + (x - xs[left]) * (np.diff(ys) / np.diff(xs))[left] if self.linear else ys[left]
        return np.where(np.isfinite(x) if self.extrapolate else (x >= xs[0]) & (x <= xs[-1]), y, np.nan)


Calibrator = Polynomial | Spline


class Label(NamedTuple):
    text: str
    low: int
    high: int


@dataclass(frozen=True)
class Field:
    encoding: Encoding
    calibrator: Calibrator | None = None
    contexts: tuple[tuple["Condition", Calibrator], ...] = ()  # the first that holds replaces the calibrator
    labels: tuple[Label, ...] = ()
    truncated: bool = False  # whether the calibrated value loses its fraction

    def encodings(self) -> Iterator[Encoding]:
        """All that must be read to give the value."""
        yield self.encoding
        for condition, _ in self.contexts:
            yield from condition.encodings()

    def values(self, columns: RawColumns) -> Column:
        raw = columns[self.encoding]
        values = self.calibrator(raw) if self.calibrator else raw
        for condition, calibrator in reversed(self.contexts):
            values = np.where(condition.holds(columns), calibrator(raw), values)
        return np.trunc(values) if self.truncated else values


@dataclass(frozen=True)
class Comparison:
    field: Field
    operator: str
    value: int | float | Field

    def encodings(self) -> Iterator[Encoding]:
        yield from self.field.encodings()
        if isinstance(self.value, Field):
            yield from self.value.encodings()

    def holds(self, columns: RawColumns) -> Mask:
        value = self.value.values(columns) if isinstance(self.value, Field) else self.value
        return OPERATORS[self.operator](self.field.values(columns), value)


@dataclass(frozen=True)
class Junction:
    """Holds where all of its parts do, or with `either`, any."""

    parts: tuple["Condition", ...]
    either: bool = False
    negated: bool = False

    def encodings(self) -> Iterator[Encoding]:
        for part in self.parts:
            yield from part.encodings()

    def holds(self, columns: RawColumns) -> Mask:
        result = self.parts[0].holds(columns)
        for part in self.parts[1:]:
            result = result | part.holds(columns) if self.either else result & part.holds(columns)
        return ~result if self.negated else result


Condition = Comparison | Junction


def within(field: Field, low: float, high: float) -> Condition:
    if low == high:
        return Comparison(field, "==", low)
    return Junction((Comparison(field, ">=", low), Comparison(field, "<=", high)))


def split_on_apid(tests: Iterable[Condition]) -> tuple[frozenset[int] | None, list[Condition]]:
    """The APIDs that all of the tests allow (None if they do not say), and the tests on anything else."""
    on_apid: list[Condition] = []
    others: list[Condition] = []
    pending = list(tests)
    while pending:
        test = pending.pop()
        if isinstance(test, Junction) and not test.either and not test.negated:
            pending += test.parts
        else:
            (on_apid if set(test.encodings()) == {APID_BITS} else others).append(test)
    if not on_apid:
        return None, others
    return frozenset(np.flatnonzero(Junction(tuple(on_apid)).holds({APID_BITS: np.arange(IDLE_APID)})).tolist()), others


class Layout(NamedTuple):
    apids: frozenset[int] | None  # None is any
    criteria: tuple[Condition, ...]  # what else a packet must satisfy
    fields: tuple[Field, ...]  # in the order asked for
    min_bytes: int
    exact: bool  # whether the definition is exactly that long


class Definitions(Protocol):
    def layouts(self, packet: str, fields: tuple[str, ...]) -> tuple[Layout, ...]:
        """One layout for each way in which the packet can hold all of the fields. Raises LayoutError."""

    def elements(self, packet: str, field: str) -> list[str]:
        """The fields that a name with "[*]" stands for, in order. It is empty if there is no such array."""

    def lengths(self) -> Iterable[tuple[int, int | None]]:
        """The APID of every packet defined, needed or not, with its length in bytes if that is fixed."""


def array_hint(name: str, known: Iterable[str]) -> str:
    """A sentence with a space before it, if the name is that of a whole array."""
    first = next((other for other in known if other.startswith(f"{name}[")), None)
    every = f'"{name}[*]" with a "step" in "time" for a sample from each'
    return f' It is an array: write such as "{first}" for one element, or {every}.' if first else ""


def version_of(path: str) -> tuple[int, int]:
    """What changes when a file of definitions does."""
    try:
        status = os.stat(path)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None
    return status.st_mtime_ns, status.st_size
