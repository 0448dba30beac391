"""The parametric bootstrap of a fitted mixed model, on sufficient statistics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stratalens.core.families import Response
from stratalens.core.mixed.elimination import Effects
from stratalens.core.mixed.modes import pack, unpack
from stratalens.core.mixed.products import ModelMatrix
from stratalens.frequentist.mixed.fit import Fit, Refits
from stratalens.frequentist.mixed.likelihood import covariance_factors


class Simulated(NamedTuple):
    """Data sets drawn from a fit, and the effects that they were drawn with."""

    response: Response
    effects: Effects


def simulate(fit: Fit, count: int, rng: np.random.Generator) -> Simulated:
    """New random effects and outcomes, with the same predictors, offsets, sizes and weights."""
    model, (effects, sigma, extra, _) = fit.model, fit.found.estimates
    noise = unpack(model, sigma[0] * rng.standard_normal((count, 1, model.n_effects)))
    drawn = covariance_factors(model, fit.roots).unstandardise(noise)
    drawn.border[..., model.n_random_border :] = effects.border[..., model.n_random_border :]
    eta = model.offset + ModelMatrix.of(model).predictor(drawn)[:, 0]
    return Simulated(model.family.simulate(eta, model.response, extra, rng), drawn)


def pool(fit: Fit, parts: Sequence[Simulated]) -> Simulated:
    """Several batches as one, which only Gaussian ones can be."""
    if len(parts) == 1:
        return parts[0]
    assert fit.model.family.is_gaussian
    response = replace(
        parts[0].response,
        total=np.concatenate([part.response.total for part in parts]),
        scatter=np.concatenate([part.response.scatter for part in parts]),
    )
    return Simulated(response, unpack(fit.model, np.concatenate([pack(part.effects) for part in parts])))


def recentred_effects(fit: Fit, simulated: Simulated, refits: Refits) -> Effects:
    """The fitted effects plus each refit's error.

    A replicate's strata are new ones, so its effects say nothing of the real strata; but its errors are
    like those of the real estimates. For the fixed effects this is just the refitted value.
    """
    error = pack(refits.estimates.effects) - pack(simulated.effects)
    return unpack(fit.model, pack(fit.found.estimates.effects) + error)
