"""A cache of compiled code that cannot go stale. It uses numba's internals."""

import contextlib
import hashlib
import importlib
import os
import types
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys


class ContentCache(NullCache):
    """Names each entry by all the code and constants that went into it.

    numba's own cache watches only the function's file, so it runs stale code after a change to another. It also
    numbers its entries, which two processes that compile at once can mix up.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def lacks(self, sig: Any, target_context: Any) -> bool:
        """Whether there is a place for this entry, and it is not there."""
        with contextlib.suppress(OSError, RuntimeError):
            return not os.path.exists(self._entry(sig, target_context.codegen())._cache_file._index_path)
        return False

    @cached_property
    def _content(self) -> str:
        return repr(list(_ingredients(self._function, set())))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first set up its whole compiler. Machine code needs only the symbols that these two define.
        rtsys.initialize(target_context)
        importlib.import_module("numba.cpython.hashing")
        with contextlib.suppress(Exception):  # whatever is wrong with an entry, compiling mends it
            return self._entry(sig, target_context.codegen())._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # numba tries NUMBA_CACHE_DIR, __pycache__ and the user's cache folder, then raises RuntimeError.
        with contextlib.suppress(OSError, RuntimeError):
            self._entry(sig, cres.codegen).save_overload(sig, cres)

    def _entry(self, sig: Any, codegen: Any) -> FunctionCache:
        arguments = [(str(argument), getattr(argument, "mutable", None)) for argument in getattr(sig, "args", sig)]
        parts = (self._options, arguments, codegen.magic_tuple(), self._content)
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:20]
        entry = FunctionCache(self._function)
        folder = numba.config.CACHE_DIR or entry.cache_path
        entry._cache_file = IndexDataCacheFile(folder, f"{self._function.__name__}-{digest}", digest)
        entry._index_key = lambda *_: digest
        return entry


def _ingredients(thing: Any, seen: set[int]) -> Iterator[object]:
    """Everything that numba would freeze into the code that uses `thing`, as values with a stable repr."""
    thing = getattr(thing, "py_func", None) or getattr(thing, "_defn", thing)  # inside a kernel or an intrinsic
    if isinstance(thing, types.FunctionType):
        if id(thing) not in seen and thing.__module__.partition(".")[0] not in ("numba", "numpy", "llvmlite"):
            seen.add(id(thing))
            yield thing.__module__, thing.__qualname__, numba.__version__, *vars(thing).keys() & {"is_vectorised"}
            yield from _code_ingredients(thing.__code__, thing.__globals__, seen)
            for captured in (*(thing.__defaults__ or ()), *(cell.cell_contents for cell in thing.__closure__ or ())):
                yield from _ingredients(captured, seen)
    elif isinstance(thing, np.ndarray):
        yield thing.dtype, thing.shape, hashlib.sha256(thing.tobytes()).digest()
    elif isinstance(thing, tuple):
        yield len(thing)
        for item in thing:
            yield from _ingredients(item, seen)
    elif isinstance(thing, type):
        yield thing.__name__, getattr(thing, "_fields", None), getattr(thing, "__members__", None)
    elif isinstance(thing, int | float | complex | str | bytes | np.generic | np.dtype | None):
        yield thing


def _code_ingredients(code: types.CodeType, scope: dict[str, Any], seen: set[int]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        nested = isinstance(constant, types.CodeType)
        yield from _code_ingredients(constant, scope, seen) if nested else _ingredients(constant, seen)
    for found in (scope[name] for name in code.co_names if name in scope):
        if not isinstance(found, types.ModuleType):
            yield from _ingredients(found, seen)
        elif found.__name__.startswith("boresight"):
            for name in code.co_names:
                yield from _ingredients(vars(found).get(name), seen)
