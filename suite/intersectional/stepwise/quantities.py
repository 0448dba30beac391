"""The PCV and the change in AUC along a sequence of models, for each ``sample`` of their parameters."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.estimands.contributions import shapley_values
from stratalens.core.estimands.variance import two_model_pcv
from stratalens.intersectional.stepwise.steps import ModelPath

_OF_A_MODEL = (
    "var_stratum",
    "var_slope",
    "vpc",
    "vpc_response",
    "vpc_context",
    "auc",
    "auc_fixed",
    "mor",
    "mrr",
    "mhr",
)


def _stacked(parts: Sequence[xr.Dataset], dimension: str, labels: Sequence[str]) -> xr.Dataset:
    along = pd.Index(list(labels), name=dimension, dtype=object)
    return xr.concat(parts, along, data_vars="all").transpose("sample", dimension, ...)


def by_model(path: ModelPath, quantities: Sequence[xr.Dataset]) -> xr.Dataset:
    """Each model's own quantities, along ``model``."""
    names = [name for name in _OF_A_MODEL if name in quantities[0]]
    return _stacked([each[names] for each in quantities], "model", [step.label for step in path.steps])


def pcv_between(path: ModelPath, before: xr.Dataset, after: xr.Dataset) -> xr.Dataset:
    """The PCV of the intercept, and of the slope if there is one."""
    change = two_model_pcv(path.design, before, after)
    return change[[name for name in ("pcv", "pcv_slope") if name in change]]


def suffixed(quantities: xr.Dataset, suffix: str) -> xr.Dataset:
    return quantities.rename({name: f"{name}_{suffix}" for name in quantities})


def by_step(path: ModelPath, changes: Sequence[xr.Dataset], suffix: str) -> xr.Dataset:
    """A change for each model after the first, along ``step``."""
    return suffixed(_stacked(changes, "step", [step.label for step in path.steps[1:]]), suffix)


def pcv_changes(path: ModelPath, models: Sequence[xr.Dataset]) -> xr.Dataset:
    """The PCV of each model against the one before it and against the null model, or the Shapley values."""
    if not path.stepwise:
        return _shapley_changes(path, models)
    totals = by_step(path, [pcv_between(path, models[0], after) for after in models[1:]], "total")
    if not path.cumulative:
        return totals
    steps = [pcv_between(path, before, after) for before, after in itertools.pairwise(models)]
    return by_step(path, steps, "step").merge(totals)


def auc_changes(path: ModelPath, aucs: xr.DataArray) -> xr.Dataset:
    """The change in AUC from the model before and from the null model. `aucs` is (sample, model)."""
    values, coords = aucs.to_numpy(), {"step": [step.label for step in path.steps[1:]]}
    changes = {"step": np.diff(values)} if path.cumulative else {}
    changes["total"] = values[:, 1:] - values[:, :1]
    return xr.Dataset(
        {f"auc_change_{key}": (("sample", "step"), each) for key, each in changes.items()}, coords
    )


def _shapley_changes(path: ModelPath, models: Sequence[xr.Dataset]) -> xr.Dataset:
    """The PCV and each dimension's part of it, from a model for every subset of the dimensions."""
    names = path.design.coding.strata.names
    worth = {
        step.dimensions: pcv_between(path, models[0], each)
        for step, each in zip(path.steps, models, strict=True)
    }
    parts = _stacked(shapley_values(worth, names), "dimension", names)
    return worth[frozenset(names)].merge(suffixed(parts, "shapley"))
