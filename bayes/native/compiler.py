"""From a PyTensor graph to a program and its machine code."""

from collections.abc import Sequence

from llvmlite import ir
from pytensor.graph import Variable

from stratalens.bayes.native.density import MachineCode
from stratalens.bayes.native.fusion import schedule
from stratalens.bayes.native.loops import write_loops
from stratalens.bayes.native.routines import write_routines
from stratalens.bayes.native.translation import translate
from stratalens.core.llvm.machine import compile_module


def compile_graph(
    position: Variable, data: Sequence[Variable], value: Variable, gradient: Variable
) -> MachineCode:
    """The `data` are named inputs, of any lengths. The position is a vector."""
    instructions, outputs = translate(position, data, [value, gradient])
    module = ir.Module(context=ir.Context())
    write_routines(module)
    program = write_loops(module, *schedule(instructions, *outputs))
    # Unrolling these loops takes a fifth longer to compile, and they run no faster for it.
    return MachineCode(program, compile_module(str(module), unrolled=False))
