"""A model's log density as a C function that takes all its data through one pointer.

With no data compiled in, one function serves every data set of a shape. It is kept on disk, so that a later
process need not even import PyMC. The sampler's threads call it without Python's lock.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib import metadata, resources
from threading import Lock
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from pytensor.link.numba.cache import NUMBA_CACHE_PATH, compile_numba_function_src

from stratalens.bayes.collapsed.problem import Argument, Problem
from stratalens.core.arrays import Floats, Ints
from stratalens.core.errors import InputError
from stratalens.core.results.storage import replacing

_DOUBLES = types.CPointer(types.double)

# The buffer holds its own length, then the start, end and shape of each array, then the arrays.
# The arguments are gathered before the try, inside which Numba cannot compile a call with over 30.
_DENSITY = """
def density(size, position, gradient, value, address):
    length = numba.carray(address, 1, np.int64)[0]
    int64, float64 = numba.carray(address, length, np.int64), numba.carray(address, length, np.float64)
    int32 = numba.carray(address, 2 * length, np.int32)
    arguments = (numba.carray(position, size), {arrays})
    try:
        found, slopes = graph(*arguments)
    except Exception:
        return 1
    value[0] = check = found.item()
    for i in range(size):
        gradient[i] = slopes[i]
        check += slopes[i]
    return 0 if np.isfinite(check) else 1
"""
_COPY = """
def copy(size, same, position, out, address):
    for i in range(size):
        out[i] = position[i]
    return 0
"""


class LogDensity(NamedTuple):
    """A compiled density with its data. `function` has the signature that nutpie calls."""

    function: Any
    buffer: Ints

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        position, gradient, value = np.array(position), np.empty(len(position)), np.empty(1)
        pointers = [
            each.ctypes.data_as(self.function.ctypes.argtypes[1]) for each in (position, gradient, value)
        ]
        failed = self.function.ctypes(len(position), *pointers, self.buffer.ctypes.data)
        return np.nan if failed else float(value[0]), gradient


class Compiled(NamedTuple):
    """A log density and its gradient, and the arrays that it needs."""

    function: Any
    arguments: Sequence[Argument]

    def bind(self, data: Mapping[str, np.ndarray]) -> LogDensity:
        arrays = [np.asarray(data[name], dtype) for name, dtype, _ in self.arguments]
        header, words, used = [], [], 1 + sum(2 + each.ndim for each in arrays)
        for each in arrays:
            start = used * 8 // each.itemsize
            header += [start, start + each.size, *each.shape]
            words.append(np.frombuffer(each.tobytes() + bytes(-each.nbytes % 8), np.int64))
            used += len(words[-1])
        return LogDensity(self.function, np.concatenate([[used, *header], *words]))


_CACHE: dict[object, Compiled] = {}
_LOCK = Lock()


def log_density(problem: Problem, announce: Callable[[], object] = lambda: None) -> LogDensity:
    """The compiled density of a problem. `announce` is called if that means a wait."""
    with _LOCK:
        if problem.shape not in _CACHE:
            key = sha256(f"{problem.shape}{_code_stamp()}".encode()).hexdigest()
            if (found := _load(key)) is None:
                announce()
                found = _compile(problem, key)
            _CACHE[problem.shape] = found
        return _CACHE[problem.shape].bind(problem.data)


@cache
def _code_stamp() -> str:
    """A hash of all the code that a graph is made from, so that no stale function is ever loaded."""
    stamp = sha256(repr([metadata.version(name) for name in ("pymc", "pytensor", "numba", "numpy")]).encode())
    files = [resources.files("stratalens.core") / "arrays.py"]
    for package in ("bayes.collapsed", "core.families", "core.mixed"):
        files += sorted(resources.files(f"stratalens.{package}").iterdir(), key=lambda each: each.name)
    for file in files:
        if file.name.endswith(".py"):
            stamp.update(file.read_bytes())
    return stamp.hexdigest()


def _load(key: str) -> Compiled | None:
    """The function in Numba's cache. If it is not there, Numba fails at once for want of a graph."""
    with suppress(Exception):  # a damaged cache is reported under many types
        listed = json.loads((NUMBA_CACHE_PATH / f"stratalens-{key}.json").read_text())
        return _wrap(None, [Argument(*each) for each in listed], key)
    return None


def _compile(problem: Problem, key: str) -> Compiled:
    from stratalens.bayes.collapsed import density, graph

    compiled = _wrap(*graph.density_function(density.build(problem)), key)
    with suppress(InputError), replacing(NUMBA_CACHE_PATH / f"stratalens-{key}.json") as file:
        file.write_text(json.dumps(compiled.arguments))
    return compiled


def _wrap(graph: Any, arguments: Sequence[Argument], key: str) -> Compiled:
    arrays, at = [], 1
    for each in arguments:
        shape = "".join(f"int64[{at + 2 + axis}], " for axis in range(each.ndim))
        arrays.append(f"{each.dtype}[int64[{at}]:int64[{at + 1}]].reshape(({shape}))")
        at += 2 + each.ndim
    signature = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
    source = _DENSITY.format(arrays=", ".join(arrays))
    return Compiled(_native("density", source, signature, key, graph=graph), arguments)


@cache
def copier() -> Any:
    """The C function through which nutpie stores a draw. It keeps the position as it is."""
    return _native(
        "copy", _COPY, types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr), ""
    )


def _native(name: str, source: str, signature: Any, key: str, **names: Any) -> Any:
    """Compile source, through PyTensor's cache on disk."""
    stamp = sha256(f"{__name__}.{name}{source}{key}".encode()).hexdigest()
    function = compile_numba_function_src(source, name, globals() | names, cache_key=stamp)
    return numba.cfunc(signature, cache=True)(function)
