"""A compiled log density, and the same with its data, as a C function that needs no lock of Python's."""

import ctypes
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stratalens.bayes.native.layout import Layout
from stratalens.bayes.native.program import Program
from stratalens.core.arrays import Floats
from stratalens.core.llvm.machine import Library, address

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


@dataclass(frozen=True)
class MachineCode:
    """A program, and the object file that has its loops."""

    program: Program
    code: bytes

    @cached_property
    def library(self) -> Library:
        return Library(self.code)


class LogDensity:
    """A log density of `size` parameters. It works in memory of its own, so each thread needs one."""

    def __init__(self, compiled: MachineCode, data: Mapping[str, np.ndarray], size: int) -> None:
        self.size, self.library = size, compiled.library
        self._layout = Layout(compiled.program, self.library, data, size)
        self.table = address(self._layout.table)

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        """The value and the gradient. The value is NaN if either is not finite."""
        arrays = np.array(position, dtype=np.float64).reshape(self.size), np.empty(self.size), np.empty(())
        failed = _SIGNATURE(self.library.address("log_density"))(self.size, *map(address, arrays), self.table)
        return np.nan if failed else float(arrays[2]), arrays[1]
