"""Compiling through numba's documented interface alone. The first run takes some minutes."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

# No fastmath: it would let results depend on how a batch is split.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": False}


def register(function: Callable[..., Any]) -> None:
    """Let compiled code call `function`."""
    register_jitable(**OPTIONS)(function)


def dispatcher(function: Callable[..., Any], *, nogil: bool = False, **_hints: bool) -> Any:
    return _cached(lambda cache: numba.njit(**OPTIONS, nogil=nogil, cache=cache)(function))


def compile_hook(function: Callable[..., None], signature: Any) -> tuple[int, object]:
    """The address of its machine code, and what keeps that code alive."""
    made = _cached(lambda cache: numba.cfunc(signature, **OPTIONS, cache=cache)(function))
    return made.address, made


def _cached(make: Callable[[bool], Any]) -> Any:
    """numba's cache watches only the function's own file. An upgrade writes every file, but an edit does not."""
    try:
        return make(True)
    except RuntimeError:  # there is nowhere to write
        return make(False)
