"""Typed records for compiled code.

A subclass of `Record` declares the fields, and is what type checkers see. It is never instantiated: a record is one
element of a numpy structured array with the class's `layout`, and compiled code passes it as one pointer.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, Generic, TypeVar, cast, get_type_hints

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from boresight.estimators.jit import USES_INTERNALS

Floats = NDArray[np.float64]
Floats3 = Annotated[Floats, 3]
Floats4 = Annotated[Floats, 4]
Floats3x3 = Annotated[Floats, 3, 3]
STATES = "states"  # in a field's shape: the room for a filter's states, which is given to `layout`


class Record:
    """Each field is an `int` (also for flags), a `float`, or `Annotated[Floats, *shape]`. All are 8-byte words."""


R = TypeVar("R", bound=Record)


class Layout(Generic[R]):
    """A numpy dtype, as type checkers are to see it."""

    itemsize: int


@cache
def _dtype(kind: Any, states: int) -> np.dtype:
    fields: list[tuple[Any, ...]] = []
    for name, hint in get_type_hints(kind, include_extras=True).items():
        if hint in (int, float):
            fields.append((name, "i8" if hint is int else "f8"))
        else:
            fields.append((name, "f8", tuple(states if size == STATES else size for size in hint.__metadata__)))
    return np.dtype(fields, align=True)


def layout(kind: type[R], states: int = 0) -> Layout[R]:
    return cast(Layout[R], _dtype(cast(Any, kind), states))


def words(of: Layout[R]) -> int:
    return of.itemsize // 8


def fields(of: Layout[R]) -> list[tuple[str, int]]:
    """The name of each field and its size in words, in order."""
    dtype = cast(np.dtype, of)
    return [(name, math.prod(dtype[name].shape)) for name in dtype.names or ()]


class _Row(np.record):  # type: ignore[misc]
    """As in compiled code, a field hides an attribute of numpy's with the same name, such as `size`."""

    def __getattribute__(self, name: str) -> Any:
        return self[name] if name != "dtype" and name in (self.dtype.names or ()) else super().__getattribute__(name)


def as_array(array: NDArray[Any], of: Layout[R]) -> NDArray[Any]:
    """View a contiguous 1-D array of 8-byte numbers as the structured array that fits in it."""
    return array[: len(array) // words(of) * words(of)].view(cast(np.dtype, of))


def as_records(array: NDArray[Any], of: Layout[R]) -> Sequence[R]:
    """The same, with fields as attributes. Compiled code may call this one."""
    return cast(Sequence[R], as_array(array, of).view((_Row, cast(np.dtype, of))))


if USES_INTERNALS:
    from boresight.estimators.jit.internals import register_view

    register_view(as_records)
else:

    @overload(as_records)
    def _compiled_as_records(array: Any, of: Any) -> Any:
        size = of.dtype.size // 8

        def view(array: Any, of: Any) -> Any:
            return array[: len(array) // size * size].view(of)

        return view
