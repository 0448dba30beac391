"""From a PyMC model to one Numba function for its log density and gradient."""

from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

from stratalens.bayes.collapsed.density import PYTENSOR
from stratalens.bayes.collapsed.hyperparameters import from_sampler
from stratalens.bayes.collapsed.problem import Argument


def density_function(model: pm.Model) -> tuple[Any, list[Argument]]:
    """A function of the position and of those arguments.

    The model's variables are vectors, laid end to end in the position. The array ``ends`` says where each
    hyperparameter stops, and the noise z takes the rest.
    """
    position, ends = pt.dvector("position"), pt.lvector("ends")
    leading, noise = from_sampler(position[: ends[-1]], model.named_vars, PYTENSOR), position[ends[-1] :]
    free = {
        value: noise if value.name == "z" else leading[ends[k - 1] if k else 0 : ends[k]]
        for k, value in enumerate(model.value_vars)
    }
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
    function, _ = numba_funcify_and_cache_key(rewritten.maker.fgraph)
    return function, [Argument(each.name, each.dtype, each.ndim) for each in inputs]
