"""Calling a hook by its address, which lets the filter's loop be compiled once for all estimators and sensors."""

from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from boresight.estimators.jit import IS_COMPILED, compiler

Hook = Callable[..., None]

_HOOKS: dict[int, Any] = {}  # by address: what keeps the machine code alive, or the function if nothing is compiled


@cache
def address_of(hook: Hook, *arguments: Any) -> int:
    """Compile a hook for arguments of these numba types, or load it from the cache, for the life of the process."""
    address, kept = compiler.compile_hook(hook, types.none(*arguments)) if IS_COMPILED else (id(hook), hook)
    _HOOKS[address] = kept
    return address


def call(address: int, arguments: tuple[Any, ...]) -> None:
    """The arguments must have exactly the types that were given to `address_of`."""
    _HOOKS[address](*arguments)


@type_callable(call)
def _type_call(_: Any) -> Any:
    return lambda address, arguments: types.none


@lower_builtin(call, types.Integer, types.BaseTuple)
def _compile_call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    arguments = [builder.extract_value(values[1], place) for place in range(len(signature.args[1]))]
    function = ir.FunctionType(context.get_value_type(types.none), [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)
