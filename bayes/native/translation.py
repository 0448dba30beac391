"""From a PyTensor graph to instructions, with what repeats made once and nothing broadcast early."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.blockwise import Blockwise

from stratalens.bayes.native.program import NUMPY_FUNCTIONS, Instruction, UnsupportedGraphError, in_numpy

_PASSED_ON = {"ScalarFromTensor", "TensorFromScalar", "SpecifyShape", "CheckParameterValue", "Assert"}


class _Tensor(NamedTuple):
    """A variable of the graph: the instruction `value` runs along its `axes`, and is repeated along the rest.

    `lengths` has an instruction for the length of every axis.
    """

    value: int
    axes: tuple[int, ...]
    lengths: tuple[int, ...]


def translate(
    position: Variable, data: Sequence[Variable], outputs: Sequence[Variable]
) -> tuple[list[Instruction], list[int]]:
    """The instructions that the outputs need, and the outputs' places among them. The data go by name."""
    translator = _Translator()
    inputs = [translator.emit("position", ndim=1, varies=True)]
    inputs += [translator.emit("data", details=[each.name], ndim=each.type.ndim) for each in data]
    variables = [position, *data]
    found = translator.graph(variables, list(map(translator.tensor, inputs, variables)), outputs)
    return _needed(translator.instructions, [translator.whole(each) for each in found])


def _needed(instructions: list[Instruction], outputs: list[int]) -> tuple[list[Instruction], list[int]]:
    needed = {0, *outputs}
    for place in reversed(range(len(instructions))):
        if place in needed:
            needed.update(instructions[place].inputs)
    new = {old: place for place, old in enumerate(sorted(needed))}
    kept = [
        instructions[old]._replace(inputs=[new[each] for each in instructions[old].inputs]) for old in new
    ]
    if unknown := sorted({each.details[0] for each in kept if each.operation == "unknown"}):
        raise UnsupportedGraphError(f"PyTensor's {', '.join(unknown)} cannot be compiled")
    return kept, [new[each] for each in outputs]


def _of_length_one(variable: Variable) -> tuple[bool, ...]:
    return getattr(variable.type, "broadcastable", ())


class _Translator:
    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self.places: dict[str, int] = {}

    def emit(
        self,
        operation: str,
        *inputs: int,
        details: Sequence[Any] = (),
        ndim: int = 0,
        varies: bool | None = None,
    ) -> int:
        """The place of that instruction, which is added if it is new."""
        varies = any(self.instructions[each].varies for each in inputs) if varies is None else varies
        instruction = Instruction(operation, inputs, list(details), ndim, varies)
        place = self.places.setdefault(repr(instruction), len(self.instructions))
        if place == len(self.instructions):
            self.instructions.append(instruction)
        return place

    def constant(self, value: Any) -> int:
        array = np.asarray(value)
        kind = "float64" if array.dtype.kind == "f" else "int64"
        return self.emit(
            "constant", details=[array.astype(kind).tolist(), kind, array.shape], ndim=array.ndim
        )

    def number(self, tensor: _Tensor) -> float | None:
        """The one number that a tensor holds throughout, if that is known already."""
        instruction = self.instructions[tensor.value]
        return instruction.details[0] if instruction.operation == "constant" and not tensor.axes else None

    def tensor(self, whole: int, variable: Variable) -> _Tensor:
        """A variable from the instruction that makes all its axes."""
        ones = _of_length_one(variable)
        axes = tuple(axis for axis, is_one in enumerate(ones) if not is_one)
        lengths = tuple(
            self.constant(1) if is_one else self.emit("length", whole, details=[axis], varies=False)
            for axis, is_one in enumerate(ones)
        )
        if len(axes) == len(ones):
            return _Tensor(whole, axes, lengths)
        if self.instructions[whole].operation == "constant":
            values, kind, shape = self.instructions[whole].details
            return _Tensor(
                self.constant(np.array(values, kind).reshape([shape[k] for k in axes])), axes, lengths
            )
        return _Tensor(self.emit("keep_axes", whole, details=[axes], ndim=len(axes)), axes, lengths)

    def whole(self, tensor: _Tensor) -> int:
        """The instruction for a tensor with all its axes."""
        if len(tensor.axes) == len(tensor.lengths):
            return tensor.value
        inputs = tensor.value, *tensor.lengths
        return self.emit("broadcast", *inputs, details=[tensor.axes], ndim=len(tensor.lengths))

    def graph(
        self, inputs: Sequence[Variable], given: Sequence[_Tensor], outputs: Sequence[Variable]
    ) -> list[_Tensor]:
        known = dict(zip(inputs, given, strict=True))

        def look_up(variable: Variable) -> _Tensor:
            if variable not in known and isinstance(variable, Constant):
                known[variable] = self.tensor(self.constant(variable.data), variable)
            return known[variable]

        for node in toposort(outputs, blockers=inputs):
            found = self.node(node.op, node.inputs, list(map(look_up, node.inputs)), node.outputs)
            known.update(zip(node.outputs, found, strict=True))
        return list(map(look_up, outputs))

    def node(
        self, op: Any, variables: Sequence[Variable], inputs: list[_Tensor], outputs: Sequence[Variable]
    ) -> list[_Tensor]:
        if isinstance(op, Blockwise) and outputs[0].type.ndim == len(op.outputs_sig[0]):
            op = op.core_op
        name = type(op).__name__
        if isinstance(op, OpFromGraph):
            inner = [self.tensor(self.whole(a), b) for a, b in zip(inputs, op.inner_inputs, strict=True)]
            found = self.graph(op.inner_inputs, inner, op.inner_outputs)
            return [self.tensor(self.whole(a), b) for a, b in zip(found, outputs, strict=True)]
        if name == "Elemwise":
            return [self.elementwise(op.scalar_op, variables, inputs)]
        if name == "DimShuffle":
            return [self.shuffled(inputs[0], op.new_order)]
        if name == "Sum":
            return [self.summed(inputs[0], range(variables[0].type.ndim) if op.axis is None else op.axis)]
        if name == "Alloc":
            value, lengths = inputs[0], tuple(each.value for each in inputs[1:])
            added = len(lengths) - len(value.lengths)
            return [_Tensor(value.value, tuple(axis + added for axis in value.axes), lengths)]
        if name in _PASSED_ON and _of_length_one(variables[0]) == _of_length_one(outputs[0]):
            return inputs[:1]
        wholes = inputs[0].lengths if name == "Shape" else list(map(self.whole, inputs))
        return [
            self.tensor(self.whole_arrays(name, op, wholes, k, each.type.ndim), each)
            for k, each in enumerate(outputs)
        ]

    def whole_arrays(self, name: str, op: Any, inputs: Sequence[int], output: int, ndim: int) -> int:
        """One output of an operation that needs every axis of its inputs."""

        def emit(operation: str, *details: Any) -> int:
            return self.emit(operation, *inputs, details=details, ndim=ndim)

        match name:
            case _ if name in _PASSED_ON:
                return inputs[0]
            case "Shape" | "MakeVector":
                return emit("join", 0)
            case "Join":
                return emit("join", op.axis)
            case "Split":
                return emit("split", op.axis, output)
            case "Subtensor" | "AdvancedSubtensor":
                return emit("index", _indices(op))
            case "IncSubtensor" | "AdvancedIncSubtensor":
                return emit("update", _indices(op), op.set_instead_of_inc)
            case "ExtractDiag":
                return emit("diagonal", op.offset, op.axis1, op.axis2)
            case "Reshape" | "ARange" | "Dot":
                return emit(name.lower())
            case "SolveTriangular" if not op.unit_diagonal:
                return emit("solve_triangular", op.lower)
            case "Cholesky" if op.lower:
                # LAPACK leaves the other triangle as it was.
                mask = self.emit("lower_triangle", *inputs, ndim=2, varies=False)
                parts = (mask, (0, 1)), (emit("cholesky"), (0, 1)), (self.constant(0.0), ())
                return self.apply("switch", *(_Tensor(value, axes, ()) for value, axes in parts)).value
        return emit("unknown", str(op))

    def elementwise(self, scalar_op: Any, variables: Sequence[Variable], inputs: list[_Tensor]) -> _Tensor:
        name, ones = type(scalar_op).__name__.lower(), list(map(_of_length_one, variables))
        lengths = tuple(
            min(zip(ones, inputs, strict=True), key=lambda pair: pair[0][axis])[1].lengths[axis]
            for axis in range(len(ones[0]))
        )
        if name == "second" or (name == "cast" and scalar_op.o_type.dtype == "float64"):
            found = inputs[-1]
        elif name in {"add", "mul"}:
            # Small and fixed operands go first, so that their part is worked out outside the loops.
            inputs.sort(key=lambda each: (len(each.axes), self.instructions[each.value].varies))
            found = reduce(lambda a, b: self.apply(name, a, b), inputs)
        else:
            found = self.apply(name, *inputs)
        return found._replace(lengths=lengths)

    def apply(self, function: str, *inputs: _Tensor) -> _Tensor:
        """An elementwise function, along those axes that any input runs along. It has no `lengths` yet."""
        numbers, values = list(map(self.number, inputs)), [each.value for each in inputs]
        axes = tuple(sorted({axis for each in inputs for axis in each.axes}))
        if function not in NUMPY_FUNCTIONS:
            return _Tensor(self.emit("unknown", *values, details=[function], ndim=len(axes)), axes, ())
        if None not in numbers:
            return _Tensor(self.constant(in_numpy(function, *numbers)), (), ())
        if (function, numbers[0]) in {("mul", 1), ("add", 0)}:
            return inputs[1]
        if (function, numbers[-1]) in {("mul", 1), ("add", 0), ("sub", 0), ("truediv", 1), ("pow", 1)}:
            return inputs[0]
        if (function, numbers[-1]) == ("pow", 2):
            return self.apply("sqr", inputs[0])
        along = [[axes.index(axis) for axis in each.axes] for each in inputs]
        return _Tensor(self.emit("apply", *values, details=[function, along], ndim=len(axes)), axes, ())

    def shuffled(self, tensor: _Tensor, order: Sequence[Any]) -> _Tensor:
        kept = [tensor.axes.index(axis) for axis in order if axis in tensor.axes]
        value = tensor.value
        if kept != list(range(len(tensor.axes))):
            value = self.emit("keep_axes", value, details=[kept], ndim=len(kept))
        axes = tuple(new for new, axis in enumerate(order) if axis in tensor.axes)
        return _Tensor(value, axes, tuple(self.constant(1) if k == "x" else tensor.lengths[k] for k in order))

    def summed(self, tensor: _Tensor, over: Sequence[int]) -> _Tensor:
        left = [axis for axis in range(len(tensor.lengths)) if axis not in over]
        kept = [k for k, axis in enumerate(tensor.axes) if axis in left]
        value = tensor.value
        if len(kept) < len(tensor.axes):
            value = self.emit("sum", value, details=[kept], ndim=len(kept))
        found = _Tensor(value, tuple(left.index(tensor.axes[k]) for k in kept), ())
        for axis in over:
            if axis not in tensor.axes:
                found = self.apply("mul", found, _Tensor(tensor.lengths[axis], (), ()))
        return found._replace(lengths=tuple(tensor.lengths[axis] for axis in left))


def _indices(op: Any) -> list[Any]:
    """For each axis, which index input it takes, or which three make its slice."""
    return [[each.start, each.stop, each.step] if isinstance(each, slice) else each for each in op.idx_list]
