"""What an engine returns: a model's parameters, labelled and in the user's units."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.core.families.unequal_gaussian import UnequalGaussian
from stratalens.core.labelled import dataset
from stratalens.core.mixed.elimination import Effects, Root
from stratalens.core.mixed.model import MixedModel

type Labelled = dict[str, tuple[tuple[str, ...], Floats]]
"""Arrays by name, each with its dimensions, of which the first is ``sample``."""

MATRIX = ("sample", "component", "other_component")


def covariance_matrix(root: Root) -> Floats:
    """ΛΛᵀ, with the batch first."""
    lower = np.zeros((len(root[0][0]), len(root), len(root)))
    for i, row in enumerate(root):
        for j, entry in enumerate(row):
            lower[:, i, j] = entry
    return lower @ lower.mT


def label_effects(model: MixedModel, effects: Effects, *, centred: bool = False) -> Labelled:
    """Coefficients and random effects from `effects`, whose leading axes are flattened into ``sample``.

    With `centred` they are deviations, to which the outcome's mean is not added.
    """
    samples = math.prod(effects.border.shape[:-1])
    border = effects.border.reshape(samples, -1) * model.scale
    coefficient = border[:, model.n_random_border :] @ model.to_raw.T
    coefficient[:, 0] += 0 if centred else model.center
    variables: Labelled = {"coefficient": (("sample", "term"), coefficient)}
    by_term = [
        (term, np.stack([each.reshape(samples, -1) for each in values], axis=-1) * (model.scale / term.units))
        for term, values in zip(model.nested[::-1], effects.nested[::-1], strict=False)
    ]
    by_term += zip(model.crossed, (border[:, place, None] for place in model.crossed_places), strict=True)
    for term, values in by_term:
        if term.role in {"stratum", "person"}:
            variables[f"effect_{term.role}"] = (("sample", term.role, "component"), values)
    for role in ("dimension", "context"):
        if found := sorted((each for each in by_term if each[0].role == role), key=lambda each: each[0].name):
            values = np.concatenate([values[..., 0] for _, values in found], axis=1)
            variables[f"effect_{role}"] = (("sample", f"{role}_level"), values)
    if model.additive.size:
        b = border[:, sum(term.size for term in model.crossed) : model.n_random_border]
        b = b.reshape(samples, *model.additive.shape[:2])
        b = np.pad(b, ((0, 0), (0, len(model.strata) - b.shape[1]), (0, 0))) / model.strata.units[:, None]
        variables["cov_additive"] = (MATRIX, b @ b.mT)
        variables["additive"] = (("sample", "component", "main_contrast"), b)
    return variables


def label_variances(model: MixedModel, roots: Sequence[Root], extra: Floats) -> Labelled:
    """Covariances from a root for each of `model.terms`. For a Gaussian outcome `extra` holds σ.

    With unequal variances it holds each stratum's, and σ is their root mean square.
    """
    variables: Labelled = {}
    by_role: dict[str, list[Floats]] = {}
    for term, root in zip(model.terms, roots, strict=True):
        covariance = covariance_matrix(root) * model.scale**2 / np.outer(term.units, term.units)
        if term.role in {"stratum", "person"}:
            variables[f"cov_{term.role}"] = (MATRIX, covariance)
        else:
            by_role.setdefault(term.role, []).append(covariance[:, 0, 0])
    for role in sorted(by_role, reverse=True):
        variables[f"var_{role}"] = (("sample", role), np.column_stack(by_role[role]))
    if isinstance(model.family, UnequalGaussian):
        variables["sd_within"] = (("sample", "stratum"), extra * model.scale)
        extra = np.sqrt(model.family.level_one_variance(extra, None))[:, None]
    if extra.shape[-1]:
        variables["extra"] = (("sample", "family_parameter"), extra * model.scale)
    return variables


def join_samples(model: MixedModel, parts: Sequence[Labelled]) -> xr.Dataset:
    """One dataset from batches of labelled arrays."""
    variables = {
        name: (dims, np.concatenate([part[name][1] for part in parts]))
        for name, (dims, _) in parts[0].items()
    }
    return dataset(variables, model.coordinates)
