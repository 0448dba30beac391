"""A posterior as the tree that ArviZ expects of a PyMC model."""

import warnings

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from arviz_base import from_dict

from stratalens.bayes.maihda import maihda_model
from stratalens.bayes.plain.model_data import ModelData
from stratalens.bayes.plain.named_distributions import UNCOMPILED
from stratalens.bayes.plain.variables import to_variables
from stratalens.bayes.priors import Priors
from stratalens.core.results.tree import ResultTree


@pytensor.config.change_flags(cxx="")  # a C compiler would take seconds to fold a few constants
def arviz_tree(
    data: ModelData,
    priors: Priors,
    parameters: xr.Dataset,
    statistics: xr.Dataset,
    seed: int,
    *,
    by_row: bool,
) -> xr.DataTree:
    """The draws as those of `maihda_model`'s variables. `by_row` adds the groups that have every row."""
    model, chains = maihda_model(data, priors), statistics.sizes["chain"]
    draws = {
        name: each.reshape(chains, -1, *each.shape[1:])
        for name, each in to_variables(data, priors, parameters).items()
    }
    dims = {name: list(each) for name, each in model.named_vars_to_dims.items()}
    coords = {name: np.asarray(each) for name, each in model.coords.items()}
    tree = from_dict({"posterior": draws, "observed_data": {"y": data.y}}, coords=coords, dims=dims)
    tree["sample_stats"] = statistics
    quietly = {"model": model, "compile_kwargs": {"mode": UNCOMPILED}}
    # Power-scaling a standard normal z would change the SD above it a second time (Kallioinen et al. 2024).
    top_level = [each.name for each in model.free_RVs if not each.name.startswith("z_")]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The effect of Potentials")  # weights leave y's distribution
        prior = pm.sample_prior_predictive(1000, var_names=list(draws), random_seed=seed, **quietly)
        tree["prior"] = prior["prior"]
        pm.stats.compute_log_prior(tree, var_names=top_level, progressbar=False, **quietly)
        if by_row:
            predicted = pm.sample_posterior_predictive(tree, random_seed=seed, progressbar=False, **quietly)
            tree["posterior_predictive"] = predicted["posterior_predictive"]
            pm.compute_log_likelihood(tree, progressbar=False, **quietly)
    if by_row and data.repeats is not None:
        tree["log_likelihood"]["y"] = tree["log_likelihood"]["y"] * data.repeats
    return ResultTree.from_dict(tree.to_dict())
