"""The low-level steps that numba lacks: views without reference counts, records on the stack, and calls by address.

Calling hooks by address lets the loop be compiled once for all estimators.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, type_callable

from boresight.estimators.engine.records import Records
from boresight.estimators.jit import callback
from boresight.estimators.math.algebra import Array


def as_records(array: Array, dtype: np.dtype) -> Records:
    """View a contiguous 1-D array of 8-byte numbers as the records that fit in it."""
    words = dtype.itemsize // 8
    return array[: len(array) // words * words].view(dtype).view(np.recarray)


@type_callable(as_records)
def _type_as_records(_: Any) -> Any:
    return lambda array, dtype: types.Array(dtype.dtype, 1, "C")


@lower_builtin(as_records, types.Array, types.DType)
def _compile_as_records(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    source = context.make_array(signature.args[0])(context, builder, arguments[0])
    count = builder.udiv(source.nitems, source.nitems.type(signature.return_type.dtype.size // 8))
    return _records_at(context, builder, signature.return_type, source.data, count)


def _records_at(context: Any, builder: Any, array_type: Any, address: Any, count: Any) -> Any:
    array = context.make_array(array_type)(context, builder)
    size = context.get_constant(types.intp, array_type.dtype.size)
    data = builder.bitcast(address, array.data.type)
    context.populate_array(array, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None)
    return array._getvalue()


@intrinsic
def as_floats(_: Any, array: Any) -> Any:
    """View an int64 array as float64."""
    floats = array.copy(dtype=types.float64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, view = context.make_array(array)(context, builder, arguments[0]), context.make_array(floats)
        result = view(context, builder)
        data = builder.bitcast(source.data, result.data.type)
        layout = {"shape": source.shape, "strides": source.strides, "itemsize": source.itemsize}
        context.populate_array(result, data=data, meminfo=None, **layout)
        return result._getvalue()

    return floats(array), generate


@intrinsic(prefer_literal=True)
def on_stack(_: Any, dtype: Any, count: Any) -> Any:
    """A constant number of records, which last until the calling function returns. Only the first is zeroed."""

    def generate(context: Any, builder: Any, signature: Any, _: Any) -> Any:
        words = ir.ArrayType(ir.IntType(64), count.literal_value * dtype.dtype.size // 8)
        length = context.get_constant(types.intp, count.literal_value)
        with builder.goto_entry_block():
            address = builder.alloca(words)
        cgutils.memset(builder, address, length.type(dtype.dtype.size), 0)
        return _records_at(context, builder, signature.return_type, address, length)

    return types.Array(dtype.dtype, 1, "C")(dtype, count), generate


@intrinsic
def copy_words(_: Any, into: Any, source: Any, count: Any) -> Any:
    """Copy 8-byte words from the start of one array field to the start of another, and on into the fields after it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        to, start = (context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in range(2))
        cgutils.raw_memcpy(builder, to, start, arguments[2], 8)
        return context.get_dummy_value()

    return types.none(into, source, types.intp), generate


@intrinsic
def call(_: Any, address: Any, state: Any, settings: Any, work: Any, subject: Any) -> Any:
    """Call a hook. Its arguments must have exactly the types that were given to `address_of`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        returned = context.get_value_type(types.none)
        function = ir.FunctionType(returned, [argument.type for argument in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

    return types.none(address, state, settings, work, subject), generate


@cache
def _compiled(hook: Callable[..., None], signature: Any) -> Any:
    dispatcher = callback(hook)
    dispatcher.compile(signature)
    return dispatcher.overloads[signature.args]


def address_of(hook: Callable[..., None], *arguments: Any) -> int:
    """Compile a hook, or load it from the cache, for the life of the process."""
    return numba.types.CompileResultWAP(_compiled(hook, types.none(*arguments))).address
