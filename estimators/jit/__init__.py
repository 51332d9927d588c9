"""How all of Boresight's numba code is compiled and cached.

`@kernel` marks a function that Python calls. `@routine` marks one that only compiled code calls: it compiles several
times faster, is cached as part of its callers, and remains an ordinary Python function for tests and debuggers.

numba's internals are used only in the releases that they were tested with. Any other release, or
BORESIGHT_NUMBA=public, takes its public interface. With NUMBA_DISABLE_JIT=1 everything runs as plain Python.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_TESTED_RELEASES = ("0.68.",)
IS_COMPILED = not numba.config.DISABLE_JIT
USES_INTERNALS = (
    IS_COMPILED and numba.__version__.startswith(_TESTED_RELEASES) and os.environ.get("BORESIGHT_NUMBA") != "public"
)

if USES_INTERNALS:
    from boresight.estimators.jit import internals as compiler
else:
    from boresight.estimators.jit import public as compiler  # type: ignore[no-redef]


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the result until anything that it uses changes."""
    return compiler.dispatcher(function, allocates=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that creates and returns no array, and so runs without reference counts."""
    return compiler.dispatcher(function)


def waiting_kernel(function: Function) -> Function:
    """A lean kernel that lets go of the GIL. Others keep it: they are short, and would queue to get it back."""
    return compiler.dispatcher(function, nogil=True)


def scalar_kernel(function: Function) -> Function:
    """A lean kernel whose inner loops are so short that vectorising them would slow both compiling and running."""
    return compiler.dispatcher(function, scalar=True)


def vectorised(hook: Function) -> Function:
    """Mark a hook whose loops are worth vectorising. That changes no bit of its results."""
    hook.is_vectorised = True  # type: ignore[attr-defined]
    return hook


def routine(function: Function) -> Function:
    """A part of a kernel. It may slice arrays, but neither create nor return one."""
    compiler.register(function)
    return function
