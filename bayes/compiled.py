"""Compiling a PyMC model's log density once for each shape, with all its data as arguments."""

from collections.abc import Callable, Sequence
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from stratalens.core.arrays import Floats

type LogDensity = Callable[[Floats], tuple[Any, Floats]]


class Compiled(NamedTuple):
    """A log density and its gradient, as a function of the free parameters and the named arrays."""

    function: Callable[..., Any]
    arguments: Sequence[str]

    def bind(self, data: dict[str, np.ndarray]) -> LogDensity:
        function, arrays = self.function, tuple(data[name] for name in self.arguments)

        def log_density(position: Floats) -> tuple[Any, Floats]:
            return function(position, *arrays)

        return log_density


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
    outputs = [density, pytensor.grad(density, position)]
    used = set(ancestors(outputs))
    arguments = {each: each.type(each.name) for each in model.data_vars if each in used}
    outputs = graph_replace(outputs, arguments)
    inputs = [ends, *arguments.values()]
    # Shapes are right by construction, and each check would be one more function to compile.
    mode = pytensor.compile.get_mode("NUMBA").including("local_remove_all_assert")
    compiled = pm.pytensorf.compile([position, *inputs], outputs, mode=mode, on_unused_input="ignore")
    return Compiled(compiled.vm.jit_fn, [each.name for each in inputs])
