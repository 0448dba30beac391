"""From a PyMC model to machine code for its log density and gradient."""

from typing import cast

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Variable, graph_replace

from stratalens.bayes.collapsed.density import PYTENSOR, build
from stratalens.bayes.collapsed.hyperparameters import from_sampler
from stratalens.bayes.collapsed.problem import Problem
from stratalens.bayes.native.compiler import compile_graph
from stratalens.bayes.native.density import MachineCode


def compile_density(problem: Problem) -> MachineCode:
    """The code serves every problem of that shape, as the model's data become its inputs.

    The model's variables are vectors, laid end to end in the position. The array ``ends`` says where each
    hyperparameter stops, and the noise z takes the rest.
    """
    # The user's own settings could lower the precision, or call for a C compiler to fold constants.
    # Recording where each variable was made would take a tenth of the time.
    with pytensor.config.change_flags(floatX="float64", cxx="", traceback__limit=0):
        model, position, ends = build(problem), pt.dvector("position"), pt.lvector("ends")
        leading, noise = from_sampler(position[: ends[-1]], model.named_vars, PYTENSOR), position[ends[-1] :]
        free = {
            value: noise if value.name == "z" else leading[ends[k - 1] if k else 0 : ends[k]]
            for k, value in enumerate(model.value_vars)
        }
        density = pm.pytensorf.rewrite_pregrad(graph_replace(model.logp(), free))
        gradient = cast(Variable, pytensor.grad(density, position))
        return compile_graph(position, [ends, *model.data_vars], density, gradient)
