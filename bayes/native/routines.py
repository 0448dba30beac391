"""The functions that every program has, for LLVM: moving numbers, calling BLAS, and running the steps."""

import math
from typing import Any

from llvmlite import ir

from stratalens.core.llvm.code import DOUBLE, POINTER, VOID, WORD, Array, Number, begin, counting, step


def write_routines(module: Any) -> None:
    for name in ("copy", "add"):
        _write_moving(module, name)
    _write_indexing(module)
    _write_products(module)
    for arguments in (5, 11, 13):
        _write_fortran_call(module, arguments)
    with step(module, "spoil_if_failed", [DOUBLE, ir.IntType(32)], 0) as ((matrix, status), _):
        matrix[0] = status[0].compared("==", 0).choose(matrix[0], math.nan)
    _write_entries(module)


def _write_moving(module: Any, name: str) -> None:
    """Copy or add one matrix to another, with any strides."""
    with (
        step(module, name, [DOUBLE] * 2, 6) as ((target, source), (rows, columns, *strides)),
        counting(rows) as i,
        counting(columns) as j,
    ):
        to, value = i * strides[0] + j * strides[1], source[i * strides[2] + j * strides[3]]
        target[to] = value if name == "copy" else target[to] + value


def _write_indexing(module: Any) -> None:
    """``target = source[places]`` and ``target[places] += source``.

    Sorted cells give long runs of one place. The forms for those take each run's place and where it starts.
    """
    plain, by_runs = [DOUBLE, DOUBLE, WORD], [DOUBLE, DOUBLE, WORD, WORD]
    with step(module, "gather", plain, 1) as ((target, source, places), (count,)), counting(count) as i:
        target[i] = source[places[i]]
    with step(module, "scatter", plain, 1) as ((target, source, places), (count,)), counting(count) as i:
        target[places[i]] = target[places[i]] + source[i]
    with (
        step(module, "gather_runs", by_runs, 1) as ((target, source, places, starts), (runs,)),
        counting(runs) as run,
        counting(starts[run + 1], starts[run]) as i,
    ):
        target[i] = source[places[run]]
    with step(module, "scatter_runs", by_runs, 1) as ((target, source, places, starts), (runs,)):
        total = Array.variable(target.builder)
        with counting(runs) as run:
            total[0] = target[places[run]]
            with counting(starts[run + 1], starts[run]) as i:
                total[0] = total[0].plus_in_any_order(source[i])
            target[places[run]] = total[0]


def _write_products(module: Any) -> None:
    """A matrix times a vector, and a vector times a matrix. For few rows these are far quicker than BLAS."""
    with step(module, "matrix_vector", [DOUBLE] * 3, 3) as (
        (target, matrix, vector),
        (rows, columns, stride),
    ):
        total = Array.variable(target.builder)
        with counting(rows) as i:
            total[0] = 0.0
            with counting(columns) as j:
                total[0] = total[0].plus_in_any_order(matrix[i * stride + j] * vector[j])
            target[i] = total[0]
    with step(module, "vector_matrix", [DOUBLE] * 3, 3) as (
        (target, matrix, vector),
        (rows, columns, stride),
    ):
        with counting(columns) as j:
            target[j] = vector[0] * matrix[j]
        with counting(rows, 1) as i, counting(columns) as j:
            target[j] = target[j] + vector[i] * matrix[i * stride + j]


def _call(address: Number, pointers: list[Any]) -> None:
    kind = ir.FunctionType(VOID, [POINTER] * len(pointers)).as_pointer()
    address.builder.call(address.builder.inttoptr(address.value, kind), pointers)


def _write_fortran_call(module: Any, arguments: int) -> None:
    """Call the function at the first address with the others. BLAS and LAPACK take only pointers."""
    with step(module, f"call_with_{arguments}", [], 1 + arguments) as (_, (function, *addresses)):
        _call(function, [each.as_array().pointer for each in addresses])


def _write_entries(module: Any) -> None:
    """The two functions that nutpie calls: the log density, and one that stores a draw as it is.

    The density's table has the addresses of the position, the gradient and the value, and the number of
    steps. Each step then has its function's address, and that of its arguments.
    """
    builder = begin(module, "log_density", ir.IntType(32), [WORD, *[POINTER] * 4])
    size, table = Number(builder, builder.function.args[0]), Array(builder, builder.function.args[4], WORD)
    position, gradient, value = (Array(builder, each) for each in builder.function.args[1:4])
    own_position, own_gradient, own_value = (table[k].as_array() for k in range(3))
    with counting(size) as i:
        own_position[i] = position[i]
    with counting(table[3]) as k:
        _call(table[2 * k + 4], [table[2 * k + 5].as_array().pointer])
    total = Array.variable(builder)
    value[0] = total[0] = own_value[0]
    with counting(size) as i:
        gradient[i] = slope = own_gradient[i]
        total[0] = total[0].plus_in_any_order(slope)
    # To nutpie a positive status is a point to turn back from.
    builder.ret(builder.select((abs(total[0]) < math.inf).value, ir.IntType(32)(0), ir.IntType(32)(1)))

    builder = begin(module, "store_draw", ir.IntType(32), [WORD, WORD, *[POINTER] * 3])
    position, draw = (Array(builder, each) for each in builder.function.args[2:4])
    with counting(Number(builder, builder.function.args[0])) as i:
        draw[i] = position[i]
    builder.ret(ir.IntType(32)(0))
