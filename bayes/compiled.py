"""Compiling a PyMC model's log density to a C function that takes all its data through one pointer.

With no data compiled in, one function serves every data set of a shape, and Numba can keep it on disk.
The sampler's threads call it without Python's lock.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from hashlib import sha256
from threading import Lock
from typing import Any, NamedTuple

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import types
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

from stratalens.core.arrays import Floats, Ints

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
    """A log density and its gradient, and the names and types of the arrays that it needs."""

    function: Any
    arguments: Sequence[tuple[str, str]]

    def bind(self, data: Mapping[str, np.ndarray]) -> LogDensity:
        arrays = [np.asarray(data[name], dtype) for name, dtype in self.arguments]
        header, words, used = [], [], 1 + sum(2 + each.ndim for each in arrays)
        for each in arrays:
            start = used * 8 // each.itemsize
            header += [start, start + each.size, *each.shape]
            words.append(np.frombuffer(each.tobytes() + bytes(-each.nbytes % 8), np.int64))
            used += len(words[-1])
        return LogDensity(self.function, np.concatenate([[used, *header], *words]))


_CACHE: dict[object, Compiled] = {}
_LOCK = Lock()


def compile_once(key: object, build: Callable[[], pm.Model]) -> Compiled:
    """The compiled density of the model that `key` stands for.

    Its variables are vectors, laid end to end in the position. The array ``ends`` says where each stops.
    """
    with _LOCK:
        if key not in _CACHE:
            _CACHE[key] = _compile(build())
        return _CACHE[key]


def _compile(model: pm.Model) -> Compiled:
    position, ends = pt.dvector("position"), pt.lvector("ends")
    limits = [0, *(ends[k] for k in range(len(model.value_vars) - 1)), None]
    free = {value: position[limits[k] : limits[k + 1]] for k, value in enumerate(model.value_vars)}
    density = pm.pytensorf.rewrite_pregrad(graph_replace(model.logp(), free))
    outputs: list[Any] = [density, pytensor.grad(density, position)]
    used = set(ancestors(outputs))
    arguments = {each: each.type(each.name) for each in model.data_vars if each in used}
    inputs = [ends, *arguments.values()]
    # Shapes are right by construction, and each check would be one more function to compile.
    mode = pytensor.compile.get_mode("NUMBA").including("local_remove_all_assert")
    rewritten = pm.pytensorf.compile(
        [position, *inputs], graph_replace(outputs, arguments), mode=mode, on_unused_input="ignore"
    )
    graph, key = numba_funcify_and_cache_key(rewritten.maker.fgraph)
    arrays, at = [], 1
    for each in inputs:
        shape = "".join(f"int64[{at + 2 + axis}], " for axis in range(each.ndim))
        arrays.append(f"{each.dtype}[int64[{at}]:int64[{at + 1}]].reshape(({shape}))")
        at += 2 + each.ndim
    signature = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
    function = _native("density", _DENSITY.format(arrays=", ".join(arrays)), signature, key, graph=graph)
    return Compiled(function, [(each.name, each.dtype) for each in inputs])


@cache
def copier() -> Any:
    """The C function through which nutpie stores a draw. It keeps the position as it is."""
    return _native(
        "copy", _COPY, types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr), ""
    )


def _native(name: str, source: str, signature: Any, key: str | None, **names: Any) -> Any:
    """Compile source, through PyTensor's cache on disk if what it calls has a key there."""
    stamp = None if key is None else sha256(f"{name}{source}{key}".encode()).hexdigest()
    function = compile_numba_function_src(source, name, globals() | names, cache_key=stamp)
    return numba.cfunc(signature, cache=stamp is not None)(function)
