"""How all of Boresight's numba code is compiled and cached.

`@kernel` marks a function that Python calls. `@routine` marks one that only compiled code calls: it compiles several
times faster, is cached as part of its callers, and remains an ordinary Python function for tests and debuggers.
"""

import contextlib
import gc
import hashlib
import types
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

from boresight.estimators.jit import routines

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath: it would let results depend on how a batch is split.
_OPTIONS = {"error_model": "numpy", "fastmath": False}


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the result until anything that it uses changes."""
    return _dispatcher(function, _nrt=True, no_cfunc_wrapper=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that creates and returns no array, and so runs without reference counts."""
    return _dispatcher(function, _nrt=False, no_cfunc_wrapper=True)


def waiting_kernel(function: Function) -> Function:
    """A lean kernel that lets go of the GIL. Others keep it: they are short, and would queue to get it back."""
    return _dispatcher(function, _nrt=False, no_cfunc_wrapper=True, nogil=True)


def scalar_kernel(function: Function) -> Function:
    """A lean kernel whose inner loops are so short that vectorising them would slow both compiling and running."""
    return _dispatcher(function, _nrt=False, no_cfunc_wrapper=True, pipeline_class=routines.ScalarCompiler)


def callback(function: Callable[..., None]) -> Any:
    """A scalar kernel that is called by its address, and never from Python."""
    return _dispatcher(function, _nrt=False, no_cpython_wrapper=True, pipeline_class=routines.ScalarCompiler)


def routine(function: Function) -> Function:
    """A part of a kernel. It may slice arrays, but neither create nor return one."""
    routines.register(function)
    return function


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = _ContentCache(function, _OPTIONS | options)
        dispatcher._compiler.compile = _collector_paused()(dispatcher._compiler.compile)
    return dispatcher


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of objects, and the garbage collector would spend seconds on them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _ContentCache(NullCache):
    """Names each entry by all the code and constants that went into it.

    numba's own cache watches only the function's file, so it runs stale code after a change to another. It also
    numbers its entries, which two processes that compile at once can mix up.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with contextlib.suppress(Exception):  # whatever is wrong with an entry, compiling mends it
            return self._entry(sig, target_context.codegen()).load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # numba tries NUMBA_CACHE_DIR, __pycache__ and the user's cache folder, then raises RuntimeError.
        with contextlib.suppress(OSError, RuntimeError):
            self._entry(sig, cres.codegen).save_overload(sig, cres)

    def _entry(self, sig: Any, codegen: Any) -> FunctionCache:
        arguments = [(str(argument), getattr(argument, "mutable", None)) for argument in getattr(sig, "args", sig)]
        parts = (self._options, arguments, codegen.magic_tuple(), *_ingredients(self._function, set()))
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
            yield thing.__module__, thing.__qualname__, numba.__version__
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
