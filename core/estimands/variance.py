"""Variance components, the variance partition coefficient (VPC) and the PCV."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats, batches
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind, Predictors
from stratalens.core.estimands.discrimination import (
    BayesianBootstrap,
    crossed_median_ratio,
    median_ratio,
    model_aucs,
)
from stratalens.core.estimands.predictor import dimension_part, extra_of, fixed_part
from stratalens.core.families import Response
from stratalens.core.labelled import dataset


def variance_at(covariance: xr.DataArray, basis: Floats) -> Floats:
    """a′Σa for each row a of the basis: (sample, rows)."""
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    return np.maximum(covariance.to_numpy().reshape(len(covariance), -1) @ products.T, 0)


def share(part: Floats, whole: Floats, negligible: Floats | float = 0.0) -> Floats:
    """part / whole, undefined where the whole is 0, or no more than `negligible`."""
    return part / np.where(whole > negligible, whole, np.nan)


def negligible_variance(parameters: xr.Dataset) -> Floats:
    """For each of the strata's effects, the most that a likelihood's estimate can be and still count as 0."""
    if "var_negligible" in parameters:
        return parameters["var_negligible"].to_numpy()
    return np.zeros(parameters["cov_stratum"].shape[:2])


def _summed(parameters: xr.Dataset, name: str) -> Floats:
    if name not in parameters:
        return np.zeros(parameters.sizes["sample"])
    return parameters[name].to_numpy().sum(axis=1)


def _components(parameters: xr.Dataset, basis: Floats) -> tuple[Floats, Floats]:
    """The variance between strata, and that between people and contexts: each (sample, rows)."""
    between = variance_at(parameters["cov_stratum"], basis) + _summed(parameters, "var_dimension")[:, None]
    person = variance_at(parameters["cov_person"], basis) if "cov_person" in parameters else 0 * between
    return between, person + _summed(parameters, "var_context")[:, None]


def _partition(
    design: Design, kind: ModelKind, parameters: xr.Dataset, along: float | None
) -> dict[str, Floats]:
    """The variances and the VPC at one value of the time or exposure."""
    coding, family, extra = design.coding, design.coding.family, extra_of(parameters)
    basis = coding.basis(None if along is None else np.array([along]), 1)
    between, other = (each[:, 0] for each in _components(parameters, basis))
    found, mean_count = {}, None
    if not family.is_gaussian:
        cells = design.at(along) if along is not None and along in design.grid else design.cells
        eta = _typical_predictor(design, kind, parameters, cells)
        with np.errstate(over="ignore", invalid="ignore"):
            found["vpc_response"] = family.response_vpc(eta, between, other, extra)
            if family.is_count:
                mean_count = found["mean_count"] = np.exp(eta + (between + other) / 2)
    residual = family.level_one_variance(extra, mean_count)
    total = between + other + residual
    return {"vpc": between / total, "var_stratum": between, "var_residual": residual, "total": total} | found


def _typical_predictor(design: Design, kind: ModelKind, parameters: xr.Dataset, cells: Predictors) -> Floats:
    """The fixed predictor's mean over the sample; for counts, the log of the mean count that it gives."""
    matrix, weight = design.coding.fixed(kind, cells), design.response.size[0] / design.response.size[0].sum()
    if not design.coding.family.is_count:
        return fixed_part(parameters, (weight @ matrix)[None])[:, 0] + weight @ cells.offset
    if exposure := design.coding.vpc_exposure:
        weight = weight * exposure / (weight @ np.exp(cells.offset))
    parts = batches(parameters.sizes["sample"], len(matrix))
    with np.errstate(over="ignore"):
        means = [
            np.exp(fixed_part(parameters.isel(sample=part), matrix) + cells.offset) @ weight for part in parts
        ]
    return np.log(np.concatenate(means))


def model_quantities(
    design: Design, kind: ModelKind, parameters: xr.Dataset, response: Response
) -> xr.Dataset:
    """One model's variance components, VPC, AUC and MOR or MRR. `response` is what it was fitted to."""
    return _of_models(design, [(kind, parameters)], response)[0]


def posterior_quantities(
    design: Design, models: Sequence[tuple[ModelKind, xr.Dataset]], seed: int
) -> list[xr.Dataset]:
    """The same from several models' draws, with the AUCs under one Bayesian bootstrap."""
    return _of_models(design, models, BayesianBootstrap(design.response, seed))


def _of_models(
    design: Design, models: Sequence[tuple[ModelKind, xr.Dataset]], response: Response | BayesianBootstrap
) -> list[xr.Dataset]:
    aucs = model_aucs(design, models, response) if design.coding.family.is_binary else [{}] * len(models)
    return [_quantities(design, *model, own) for model, own in zip(models, aucs, strict=True)]


def _quantities(
    design: Design, kind: ModelKind, parameters: xr.Dataset, aucs: dict[str, Floats]
) -> xr.Dataset:
    family, slope = design.coding.family, design.coding.slope
    base = _partition(design, kind, parameters, slope.origin if slope else None)
    found: dict[str, Any] = {name: base[name] for name in ("vpc", "vpc_response") if name in base}
    if "var_dimension" in parameters:
        interaction = parameters["cov_stratum"].to_numpy()[:, 0, 0]
        found["additive_share"] = 1 - share(interaction, base["var_stratum"])
        found["interaction_share"] = share(interaction, base["var_stratum"])
        found |= {"var_dimension": parameters["var_dimension"], "var_interaction": interaction}
    if "var_context" in parameters:
        found["vpc_context"] = _summed(parameters, "var_context") / base["total"]
        if parameters.sizes["context"] > 1:
            found["context_share"] = parameters["var_context"] / base["total"][:, None]
        found["var_context"] = parameters["var_context"]
    found["var_stratum"] = base["var_stratum"]
    if slope:
        found |= _slope_quantities(design, kind, parameters)
    found["var_residual"] = base["var_residual"]
    found |= family.named_extra(extra_of(parameters))

    def between_two_strata() -> Floats:
        if "var_dimension" in parameters:
            return crossed_median_ratio(design, parameters)
        return median_ratio(base["var_stratum"])

    if family.is_count:
        found |= {"mean_count": base["mean_count"], "mrr": between_two_strata()}
    found |= aucs
    if family.link == "logit":
        found["mor"] = between_two_strata()
    if family.is_survival or family.link == "cloglog":
        found["mhr"] = between_two_strata()
    if design.coding.options.dispersion == "strata":
        additive = (parameters["dispersion_main"].to_numpy() ** 2).sum(axis=1)
        found["var_dispersion"] = additive + parameters["sd_dispersion"].to_numpy()[:, 1] ** 2
        found["dispersion_share"] = additive / found["var_dispersion"]
    return _dataset(found)


def _dataset(found: dict[str, Any]) -> xr.Dataset:
    return dataset(
        {name: ("sample", each) if isinstance(each, np.ndarray) else each for name, each in found.items()}
    )


def _along_slope(design: Design, values: Floats) -> xr.DataArray:
    name, labels = design.grid_name, design.grid_labels
    return xr.DataArray(values, dims=("sample", name), coords={name: labels})


def _by_slope(design: Design, values: Floats) -> Floats | xr.DataArray:
    """Values for the slope components. Only an exposure of several levels has several to report."""
    slope = design.coding.slope
    if slope is None or len(slope.levels) < 3:
        return values[:, 0]
    return xr.DataArray(values, dims=("sample", "contrast"), coords={"contrast": list(slope.levels[1:])})


def _diagonal(covariance: xr.DataArray) -> Floats:
    return np.diagonal(covariance.to_numpy(), axis1=1, axis2=2)


def _slope_quantities(design: Design, kind: ModelKind, parameters: xr.Dataset) -> dict[str, Any]:
    variances = _diagonal(parameters["cov_stratum"])
    correlations = share(
        parameters["cov_stratum"].to_numpy()[:, 1:, 0], np.sqrt(variances[:, 1:] * variances[:, :1])
    )
    found = {"var_slope": _by_slope(design, variances[:, 1:]), "cor_slope": _by_slope(design, correlations)}
    found = found if design.coding.options.stratum_slope else {}
    if "cov_person" in parameters:
        people = _diagonal(parameters["cov_person"])
        found |= {"var_person": people[:, 0], "var_person_slope": people[:, 1]}
        # The strata's share of what varies between people, without the occasions' noise (Bell et al. 2024).
        between = variances + people
        found["vpc_intercept"] = share(variances[:, 0], between[:, 0] + _summed(parameters, "var_context"))
        if design.coding.options.stratum_slope:
            found["vpc_slope"] = share(variances[:, 1], between[:, 1])
    curve = np.column_stack([_partition(design, kind, parameters, along)["vpc"] for along in design.grid])
    return found | {f"vpc_{design.grid_name}": _along_slope(design, curve)}


def _proportional_change(
    design: Design, unexplained: xr.DataArray, total: xr.DataArray, negligible: Floats
) -> xr.Dataset:
    """1 − unexplained / total, for the intercept, the slopes, and along the time or exposure."""
    change = 1 - share(_diagonal(unexplained), _diagonal(total), negligible)
    found: dict[str, Any] = {"pcv": change[:, 0]}
    if not design.coding.options.stratum_slope:
        found["pcv_intercept"] = change[:, 0]
    elif design.coding.slope:
        basis = design.coding.slope.basis(design.grid)
        curve = 1 - share(variance_at(unexplained, basis), variance_at(total, basis), negligible[:, :1])
        found |= {"pcv_intercept": change[:, 0], "pcv_slope": _by_slope(design, change[:, 1:])}
        found[f"pcv_{design.grid_name}"] = _along_slope(design, curve)
    return _dataset(found)


def two_model_pcv(design: Design, null: xr.Dataset, adjusted: xr.Dataset) -> xr.Dataset:
    """The PCV as the fall in the strata's variance from the null to the adjusted model."""
    return _proportional_change(
        design, adjusted["cov_stratum"], null["cov_stratum"], negligible_variance(null)
    )


def context_pcv(null: xr.Dataset, adjusted: xr.Dataset, negligible: Floats | float = 0.0) -> xr.Dataset:
    """The fall in each context's variance from the null to the adjusted model. Empty with no context."""
    if "var_context" not in null:
        return dataset({})
    before, after = null["var_context"], adjusted["var_context"]
    change = 1 - share(after.to_numpy(), before.to_numpy(), negligible)
    return dataset({"pcv_context": (before.dims, change)}, before)


def joint_pcv(design: Design, joint: xr.Dataset) -> xr.Dataset:
    """The PCV as the main effects' share of the strata's variance, in the model that holds both parts."""
    total = joint["cov_stratum"] + joint["cov_additive"]
    return _proportional_change(design, joint["cov_stratum"], total, negligible_variance(joint))


def realised_shares(design: Design, parameters: xr.Dataset) -> xr.Dataset:
    """A crossed model's additive and interaction shares, from finite-population variances of its effects."""
    additive = np.var(dimension_part(parameters, design.coding, design.coding.strata.levels), axis=1)
    interaction = parameters["effect_stratum"].to_numpy()[..., 0].var(axis=1)
    part = share(interaction, additive + interaction)
    return _dataset({"additive_share_realised": 1 - part, "interaction_share_realised": part})
