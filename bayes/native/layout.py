"""Laying a program out for one data set.

NumPy works out all that does not depend on the position, and makes each slice and transpose as a view. What
is left becomes calls of machine code, whose arguments are those arrays' addresses, lengths and strides.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg

from stratalens.bayes.native.program import Axes, Loop, Program, UnsupportedGraphError, in_numpy
from stratalens.bayes.native.steps import Steps, suits_blas
from stratalens.core.arrays import Floats, Ints
from stratalens.core.llvm.machine import Library


@cache
def _spreading(axes: Axes, ndim: int) -> tuple[Any, ...]:
    return *(slice(None) if axis in axes else None for axis in range(ndim)), ...


def _along(array: np.ndarray, axes: Axes, ndim: int) -> np.ndarray:
    return array[_spreading(tuple(axes), ndim)]


def _key(pattern: Sequence[Any], indices: Sequence[np.ndarray]) -> tuple[Any, ...]:
    """The ellipsis makes even a single element a view."""
    given: dict[int | None, Any] = {k: each if each.ndim else int(each) for k, each in enumerate(indices)}
    return *(given[each] if isinstance(each, int) else slice(*map(given.get, each)) for each in pattern), ...


class Layout:
    """The memory and the calls for one thread. Each public method is the instruction of its name."""

    def __init__(self, program: Program, library: Library, data: Mapping[str, np.ndarray], size: int) -> None:
        self._steps, self._data, self._size = Steps(library), data, size
        self._arrays: list[np.ndarray] = []
        self._varying: set[int] = set()
        self._written = {place for loop in program.loops for place, _ in loop.writes}
        for (operation, inputs, details, _, self._varies), self._steps.stage in zip(
            program.instructions, program.stages, strict=True
        ):
            # A view of its own gives each array an identity, by which it is known to vary.
            array = np.asarray(getattr(self, operation)(*details, *(self._arrays[k] for k in inputs))).view()
            self._arrays.append(array)
            self._varying |= {id(array)} if self._varies else set()
        for loop in program.loops:
            self._steps.stage = program.stages[loop.writes[0][0]]
            self._call_loop(loop)
        self._steps.stage = max(program.stages) + 1
        gradient, value = (self._in_order(self._arrays[k]) for k in (program.gradient, program.value))
        self.table: Ints = self._steps.table(self._arrays[0], gradient, value)

    def _doubles(self, array: np.ndarray) -> Floats:
        return array if id(array) in self._varying else np.asarray(array, dtype=np.float64)

    def _in_order(self, array: np.ndarray) -> Floats:
        """As doubles in C's order."""
        if id(array) not in self._varying:
            return np.asarray(array, dtype=np.float64, order="C")
        return array if array.flags.c_contiguous else self._steps.copied(array)

    def _for_blas(self, matrix: np.ndarray) -> Floats:
        return matrix if matrix.dtype == np.float64 and suits_blas(matrix) else self._in_order(matrix)

    def _call_loop(self, loop: Loop) -> None:
        lengths: dict[int, int] = {}
        for place, axes in loop.reads:
            for axis, length in zip(axes, self._arrays[place].shape, strict=True):
                if lengths.setdefault(axis, length) != length:
                    raise UnsupportedGraphError(
                        "an axis is broadcast that PyTensor does not know to be 1 long"
                    )
        if 0 in lengths.values():
            return
        arrays, strides, last = [], [], loop.ndim - 1
        for place, axes in (*loop.reads, *loop.writes):
            array = self._arrays[place]
            scattered = last in axes and array.shape[-1] > 1 and array.strides[-1] != 8
            arrays.append(self._in_order(array) if scattered else self._doubles(array))
            strides += [each // 8 for axis, each in zip(axes, arrays[-1].strides, strict=True) if axis < last]
        for place, axes in loop.writes:
            if len(axes) < loop.ndim > 1:
                self._steps.move(self._arrays[place], np.zeros(()))
        self._steps.call(loop.name, *arrays, *(lengths[axis] for axis in range(loop.ndim)), *strides)

    def _result_of_loop(self, shape: Sequence[int]) -> Floats:
        """What no other loop reads stays in registers, and needs only a shape."""
        if len(self._arrays) in self._written:
            return self._steps.zeros(shape)
        return np.ndarray(shape, buffer=bytes(8), strides=[0] * len(shape))

    def position(self) -> Floats:
        return self._steps.zeros([self._size])

    def data(self, name: str) -> np.ndarray:
        return self._data[name]

    def constant(self, values: Any, kind: str, shape: Sequence[int]) -> np.ndarray:
        return np.array(values, kind).reshape(shape)

    def length(self, axis: int, array: np.ndarray) -> int:
        return array.shape[axis]

    def arange(self, start: np.ndarray, stop: np.ndarray, step: np.ndarray) -> np.ndarray:
        return np.arange(start.item(), stop.item(), step.item())

    def lower_triangle(self, matrix: np.ndarray) -> Floats:
        return np.tri(len(matrix))

    def keep_axes(self, axes: Axes, array: np.ndarray) -> np.ndarray:
        """In that order. The others are 1 long."""
        rest = [axis for axis in range(array.ndim) if axis not in axes]
        return array.transpose(*axes, *rest).squeeze(tuple(range(len(axes), array.ndim)))

    def broadcast(self, axes: Axes, array: np.ndarray, *lengths: np.ndarray) -> np.ndarray:
        return np.broadcast_to(_along(array, axes, len(lengths)), [int(each) for each in lengths])

    def diagonal(self, offset: int, first: int, second: int, array: np.ndarray) -> np.ndarray:
        return np.diagonal(array, offset, first, second)

    def reshape(self, array: np.ndarray, shape: Ints) -> np.ndarray:
        return (self._in_order(array) if self._varies else array).reshape(shape)

    def split(self, axis: int, part: int, array: np.ndarray, sizes: Ints) -> np.ndarray:
        return np.split(array, np.cumsum(sizes), axis)[part]

    def apply(self, function: str, along: Sequence[Axes], *operands: np.ndarray) -> np.ndarray:
        ndim = 1 + max((axis for axes in along for axis in axes), default=-1)
        aligned = [_along(*each, ndim) for each in zip(operands, along, strict=True)]
        if self._varies:
            return self._result_of_loop(np.broadcast(*aligned).shape)
        return in_numpy(function, *aligned)

    def sum(self, kept: Axes, array: np.ndarray) -> np.ndarray:
        if self._varies:
            return self._result_of_loop([array.shape[axis] for axis in kept])
        return array.sum(axis=tuple(axis for axis in range(array.ndim) if axis not in kept))

    def join(self, axis: int, *parts: np.ndarray) -> np.ndarray:
        joined = (
            np.concatenate([np.atleast_1d(each) for each in parts], axis) if parts else np.empty(0, np.int64)
        )
        if not self._varies:
            return joined
        found = self._steps.zeros(joined.shape)
        found[...] = joined
        ends = np.cumsum([np.atleast_1d(each).shape[axis] for each in parts])
        for place, part in zip(np.split(found, ends, axis), parts, strict=False):
            if id(part) in self._varying:
                self._steps.move(place, part)
        return found

    def index(self, pattern: Sequence[Any], array: np.ndarray, *indices: np.ndarray) -> np.ndarray:
        key = self._fixed_key(pattern, indices)
        if not self._varies or not any(each.ndim for each in indices):
            return array[key]
        return self._steps.gather(self._in_order(array), np.arange(array.size).reshape(array.shape)[key])

    def update(
        self,
        pattern: Sequence[Any],
        replaces: bool,
        array: np.ndarray,
        values: np.ndarray,
        *indices: np.ndarray,
    ) -> np.ndarray:
        """A copy of the array, with the values added at the indices, or put there."""
        key = self._fixed_key(pattern, indices)
        if not self._varies:
            found = np.array(array, dtype=np.result_type(array, values))
            if replaces:
                found[key] = values
            else:
                np.add.at(found, key[:-1], values)
            return found
        is_zero = id(array) not in self._varying and not array.any()
        if not any(each.ndim for each in indices):
            found = self._steps.zeros(array.shape) if is_zero else self._steps.copied(self._doubles(array))
            self._steps.move(found[key], self._doubles(values), add=not (replaces or is_zero))
            return found
        places, found = np.arange(array.size).reshape(array.shape)[key], self._steps.zeros(array.shape)
        if replaces and not (is_zero and len(np.unique(places)) == places.size):
            raise UnsupportedGraphError("values are put in the places of others by an array of indices")
        if places.size or not is_zero:
            self._steps.move(found, np.zeros(()) if is_zero else self._doubles(array))
        if values.shape != places.shape:
            values = self._steps.copied(np.broadcast_to(self._doubles(values), places.shape))
        self._steps.scatter(found, places, self._in_order(values))
        return found

    def _fixed_key(self, pattern: Sequence[Any], indices: Sequence[np.ndarray]) -> tuple[Any, ...]:
        if any(id(each) in self._varying for each in indices):
            raise UnsupportedGraphError("an index depends on the parameters")
        return _key(pattern, indices)

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self._steps.product(self._for_blas(a), self._for_blas(b)) if self._varies else a @ b

    def cholesky(self, matrix: np.ndarray) -> Floats:
        return self._steps.cholesky(matrix) if self._varies else np.linalg.cholesky(matrix)

    def solve_triangular(self, lower: bool, matrix: np.ndarray, right: np.ndarray) -> Floats:
        if not self._varies:
            return linalg.solve_triangular(matrix, right, lower=lower)
        return self._steps.solve_triangular(self._for_blas(matrix), self._doubles(right), lower=lower)
