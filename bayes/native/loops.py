"""A program's loops, for LLVM. Loops that do the same to different arrays share one function."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from stratalens.bayes.native.functions import LONG, apply
from stratalens.bayes.native.fusion import operands
from stratalens.bayes.native.program import Instruction, Loop, Program
from stratalens.core.llvm.code import DOUBLE, Array, Number, counting, step

type _Line = tuple[str, tuple[int | float, ...]]
"""A function and its operands. An int is the place of an array or an earlier line. A float is itself."""


def write_loops(module: Any, program: Program, groups: Sequence[Sequence[int]]) -> Program:
    """Add the functions to the module, and give the program with the names that they have there."""
    names: dict[str, str] = {}
    loops = []
    for loop, group in zip(program.loops, groups, strict=True):
        lines, results = _lines(program.instructions, loop, group)
        axes = [each for _, each in (*loop.reads, *loop.writes)]
        name = names.setdefault(repr((loop.ndim, axes, lines, results)), loop.name)
        if name == loop.name:
            _write(module, loop, lines, results)
        loops.append(loop._replace(name=name))
    return program._replace(loops=loops)


def _lines(
    instructions: Sequence[Instruction], loop: Loop, group: Sequence[int]
) -> tuple[list[_Line], list[int]]:
    """The body of a loop, and which of its values goes to each array that it writes."""
    read, made, lines = {each: k for k, each in enumerate(loop.reads)}, dict[int, int](), list[_Line]()

    def look_up(source: int, axes: Any) -> int | float:
        if source in made:
            return made[source]
        return read[source, axes] if (source, axes) in read else float(instructions[source].details[0])

    for place in group:
        inputs = tuple(look_up(*each) for each in operands(instructions, place))
        if instructions[place].operation == "sum":
            made[place] = int(inputs[0])
        else:
            made[place] = len(read) + len(lines)
            lines.append((instructions[place].details[0], inputs))
    return lines, [made[place] for place, _ in loop.writes]


def _write(module: Any, loop: Loop, lines: Sequence[_Line], results: Sequence[int]) -> None:
    """The function takes the arrays, the loop's lengths, and each array's strides on all but the last axis.

    On the last axis, an array that runs along it has a stride of 1. With several axes, sums must start at 0.
    """
    axes, outer = [each for _, each in (*loop.reads, *loop.writes)], max(loop.ndim - 1, 0)
    strided = [(k, axis) for k, each in enumerate(axes) for axis in each if axis < outer]
    with (
        step(module, loop.name, [DOUBLE] * len(axes), loop.ndim + len(strided)) as (arrays, words),
        ExitStack() as nest,
    ):
        builder, first_written = arrays[0].builder, len(loop.reads)
        indices = [nest.enter_context(counting(length)) for length in words[:outer]]
        for (k, axis), stride in zip(strided, words[loop.ndim :], strict=True):
            arrays[k] = arrays[k].shifted(indices[axis] * stride)
        across = [k for k in range(first_written, len(axes)) if loop.ndim and outer not in axes[k]]
        totals = {k: Array.variable(builder) for k in across}
        for k, total in totals.items():
            total[0] = arrays[k][0] if outer else 0.0
        with ExitStack() as innermost:
            is_long = any(function in LONG for function, _ in lines)
            index = innermost.enter_context(counting(words[outer], interleaved=is_long)) if loop.ndim else 0
            values = [arrays[k][index if outer in axes[k] else 0] for k in range(first_written)]
            for function, inputs in lines:
                given = [values[k] if isinstance(k, int) else Number(builder, DOUBLE(k)) for k in inputs]
                values.append(apply(function, *given))
            for k, result in enumerate(results, first_written):
                if k in totals:
                    totals[k][0] = totals[k][0].plus_in_any_order(values[result])
                else:
                    is_sum = len(axes[k]) < loop.ndim
                    arrays[k][index] = arrays[k][index] + values[result] if is_sum else values[result]
        for k, total in totals.items():
            arrays[k][0] = total[0]
