"""The calls that evaluate a program, and the memory that they work in."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from stratalens.core.arrays import Floats, Ints
from stratalens.core.llvm.machine import Library, address, cython_address

_LINE = 8
"""The doubles in a line of the processor's cache. Each array that is written starts one."""

_LONG_RUN = 8


def _strides(array: np.ndarray) -> list[int]:
    return [stride // array.itemsize for stride in array.strides]


class Steps:
    """A growing list of calls. Each is noted with the current `stage`, by which they are put in order."""

    def __init__(self, library: Library) -> None:
        self.library, self.stage = library, 0
        self._calls: list[tuple[int, int, list[int]]] = []
        self._kept: list[np.ndarray] = []
        self._free = np.empty(0)

    def zeros(self, shape: Sequence[int]) -> Floats:
        """New memory. Small arrays lie side by side."""
        size = math.prod(shape)
        room = max(size + -size % _LINE, _LINE)
        if room > len(self._free):
            block = np.zeros(max(room, 4096) + 2 * _LINE)
            self._free = block[-address(block) // 8 % _LINE : -_LINE]
        found, self._free = self._free[:size], self._free[room:]
        return found.reshape(shape)

    def call(self, function: str, *arguments: np.ndarray | int) -> None:
        self._kept += [each for each in arguments if isinstance(each, np.ndarray)]
        words = [address(each) if isinstance(each, np.ndarray) else each for each in arguments]
        self._calls.append((self.stage, self.library.address(function), words))

    def table(self, position: Floats, gradient: Floats, value: Floats) -> Ints:
        """What the compiled `log_density` takes. It is good for as long as these steps exist."""
        calls = sorted(self._calls, key=lambda each: each[0])
        arguments = np.array([word for *_, words in calls for word in words], dtype=np.int64)
        self._kept += [arguments, position, gradient, value]
        table, start = [*map(address, (position, gradient, value)), len(calls)], address(arguments)
        for _, function, words in calls:
            table += [function, start]
            start += 8 * len(words)
        return np.array(table, dtype=np.int64)

    def move(self, target: Floats, source: Floats, *, add: bool = False) -> None:
        """``target[...] = source``, or ``+=``."""
        if not target.size:
            return
        target, source = target.squeeze(), np.broadcast_to(source, target.shape).squeeze()
        if target.flags.c_contiguous and (source.flags.c_contiguous or not any(source.strides)):
            target, source = target.reshape(-1), source.reshape(-1)
        target, source = np.atleast_2d(target, source)
        for at in np.ndindex(target.shape[:-2]):
            strides = *_strides(target[at]), *_strides(source[at])
            self.call("add" if add else "copy", target[at], source[at], *target.shape[-2:], *strides)

    def copied(self, array: Floats) -> Floats:
        found = self.zeros(array.shape)
        self.move(found, array)
        return found

    def gather(self, source: Floats, places: Ints) -> Floats:
        """``source.flat[places]``, for a source in C's order."""
        found = self.zeros(places.shape)
        self._by_place("gather", found, source, places.ravel())
        return found

    def scatter(self, target: Floats, places: Ints, source: Floats) -> None:
        """Add each of the source's numbers at its place in the target. Both are in C's order."""
        self._by_place("scatter", target, source, places.ravel())

    def _by_place(self, function: str, target: Floats, source: Floats, places: Ints) -> None:
        starts = np.flatnonzero(np.diff(places, prepend=-1))
        if len(places) > _LONG_RUN * len(starts):
            runs = places[starts], np.append(starts, len(places)), len(starts)
            self.call(f"{function}_runs", target, source, *runs)
        elif len(places):
            self.call(function, target, source, places, len(places))

    # Fortran reads a matrix in C's order as its transpose, so each equation is transposed for BLAS.

    def product(self, a: Floats, b: Floats) -> Floats:
        """``a @ b``, for matrices that `suits_blas`."""
        (rows, inner), columns, found = a.shape, b.shape[1], self.zeros((len(a), b.shape[1]))
        if found.size and inner and 1 in found.shape:
            matrix, vector = (b.T, a[0]) if rows == 1 else (a, b[:, 0])
            vector = vector if vector.flags.c_contiguous else self.copied(vector)
            if (step := _leading(matrix.T)) and (inner >= len(matrix) or not _leading(matrix)):
                self.call("matrix_vector", found, matrix, vector, *matrix.shape, step)
            else:
                self.call("vector_matrix", found, matrix, vector, *matrix.T.shape, _leading(matrix))
        elif found.size and inner:
            (way_b, leading_b), (way_a, leading_a) = _as_fortran(b.T), _as_fortran(a.T)
            sizes = columns, rows, inner
            self._fortran("dgemm", way_b, way_a, *sizes, 1.0, b, leading_b, a, leading_a, 0.0, found, columns)
        return found

    def cholesky(self, matrix: Floats) -> Floats:
        """The factor, in the lower triangle. It starts with NaN if the matrix is not positive definite."""
        found, status = self.copied(matrix), self.zeros(())
        if found.size:
            self._fortran("dpotrf", "U", len(found), found, len(found), status)
            self.call("spoil_if_failed", found, status)
        return found

    def solve_triangular(self, matrix: Floats, right: Floats, *, lower: bool) -> Floats:
        found = self.copied(right)
        if found.size:
            (way, leading), columns = _as_fortran(matrix.T), found.size // len(found)
            side = "L" if lower == (way == "T") else "U"
            self._fortran(
                "dtrsm", "R", side, way, "N", columns, len(found), 1.0, matrix, leading, found, columns
            )
        return found

    def _fortran(self, name: str, *arguments: Any) -> None:
        function = cython_address(cython_lapack if name == "dpotrf" else cython_blas, name)
        kinds: dict[type, Any] = {str: "S1", int: np.intc, float: np.float64}
        boxed = [
            each if isinstance(each, np.ndarray) else np.array(each, kinds[type(each)]) for each in arguments
        ]
        self.call(f"call_with_{len(boxed)}", function, *boxed)


def _leading(matrix: Floats) -> int:
    """The step between columns, if the matrix lies in Fortran's order. Otherwise 0."""
    (rows, columns), (down, across) = matrix.shape, _strides(matrix)
    across = across if columns > 1 else max(rows, 1)
    return across if (down == 1 or rows <= 1) and across >= rows else 0


def suits_blas(matrix: Floats) -> bool:
    return bool(_leading(matrix) or _leading(matrix.T))


def _as_fortran(matrix: Floats) -> tuple[str, int]:
    """Whether Fortran must transpose what it finds in memory to get the matrix, and the columns' step."""
    return ("N", leading) if (leading := _leading(matrix)) else ("T", _leading(matrix.T))
