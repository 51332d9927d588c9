"""Calling the loop from another kernel, by its address. Called by name, it would be compiled again inside that kernel.

This takes numba's internals. Without them `loop_address` is 0, and the caller must go through Python.
"""

from functools import cache
from typing import Any

from numba.extending import lower_builtin, type_callable
from numba.types import BaseTuple, Integer

from boresight.estimators.engine.loop import SIGNATURE, compiled_loop
from boresight.estimators.jit import USES_INTERNALS, waiting_kernel


@cache
def loop_address(room: int) -> int:
    if not USES_INTERNALS:
        return 0
    compiled = compiled_loop(room).overloads[SIGNATURE.args]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def run_at(address: int, arguments: tuple[Any, ...]) -> tuple[int, int, int, int]:
    raise TypeError("only compiled code can call the loop by its address")


@waiting_kernel
def run_without_gil(address: int, *arguments: Any) -> tuple[int, int, int, int]:
    return run_at(address, arguments)


@type_callable(run_at)
def _type_run_at(_: Any) -> Any:
    return lambda address, arguments: SIGNATURE.return_type


@lower_builtin(run_at, Integer, BaseTuple)
def _compile_run_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if not USES_INTERNALS:
        return context.get_constant_null(SIGNATURE.return_type)
    types, given_types = (SIGNATURE.return_type, SIGNATURE.args), signature.args[1]
    function = builder.inttoptr(values[0], context.call_conv.get_function_type(*types).as_pointer())
    given = [builder.extract_value(values[1], place) for place in range(len(given_types))]
    cast = [context.cast(builder, *each) for each in zip(given, given_types, SIGNATURE.args, strict=True)]
    return context.call_conv.call_function(builder, function, *types, cast)[1]
