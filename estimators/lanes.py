"""Compiles 3x3 matrix arithmetic to work on a whole row at once, in the lanes of a vector register.

Each element meets the same operations in the same order as in the routine's Python, so the bits are the same.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import float64, types
from numba.extending import lower_builtin

from boresight.estimators.compiled import Function

Rows = list[Any]

_MATRIX = types.UniTuple(types.UniTuple(float64, 3), 3)
_ROW = ir.VectorType(ir.DoubleType(), 4)  # the last lane is spare
_LANE = ir.IntType(32)


def add(builder: Any, a: Rows, b: Rows) -> Rows:
    return list(map(builder.fadd, a, b))


def subtract(builder: Any, a: Rows, b: Rows) -> Rows:
    return list(map(builder.fsub, a, b))


def multiply(builder: Any, a: Rows, b: Rows) -> Rows:
    x, y, z = ([builder.fmul(b[k], _spread(builder, row, k)) for row in a] for k in range(3))
    return add(builder, add(builder, x, y), z)


def by_rows(operation: Callable[[Any, Rows, Rows], Rows]) -> Callable[[Function], Function]:
    """Compile a routine of two matrices as `operation`."""

    def generate(context: Any, builder: Any, signature: Any, matrices: Any) -> Any:
        result = matrices[0]
        for i, row in enumerate(operation(builder, *(_rows(builder, matrix) for matrix in matrices))):
            for j in range(3):
                result = builder.insert_value(result, builder.extract_element(row, _LANE(j)), (i, j))
        return result

    def register(function: Function) -> Function:
        lower_builtin(function, _MATRIX, _MATRIX)(generate)
        return function

    return register


def _rows(builder: Any, matrix: Any) -> Rows:
    rows = [_ROW([0.0] * 4)] * 3
    for i in range(3):
        for j in range(3):
            rows[i] = builder.insert_element(rows[i], builder.extract_value(matrix, (i, j)), _LANE(j))
    return rows


def _spread(builder: Any, row: Any, lane: int) -> Any:
    """One element in every lane."""
    first = builder.insert_element(_ROW(ir.Undefined), builder.extract_element(row, _LANE(lane)), _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, 4)([0] * 4))
