"""Priors as PyMC variables, and any of PyMC's continuous distributions as a prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.transforms import CholeskyCorrTransform
from scipy import linalg

from stratalens.bayes.priors import Prior, Priors, coefficient_width, default_mean
from stratalens.core.arrays import Floats, Tensor
from stratalens.core.families import Family, Response
from stratalens.core.mixed.model import MixedModel


def variable(name: str, *priors: Prior, dims: str | Sequence[str] = ()) -> Tensor:
    """A variable with one prior throughout, or with one prior of the same family for each entry."""
    first = priors[0]
    given = {key: np.squeeze([each.parameters[key] for each in priors]) for key in first.parameters}
    distribution, named = getattr(pm, first.name), {"dims": dims} if dims else {}
    if first.factor == 1:
        return distribution(name, **given, **named)
    return pm.Deterministic(name, first.factor * distribution(f"{name}_unscaled", **given, **named), **named)


class _CholeskyTransform(CholeskyCorrTransform):
    # PyMC 6.5 cuts a transform's name at its last underscore, and then compute_log_likelihood cannot find the
    # variable.
    name = "cholesky"


def correlation_cholesky(name: str, size: int, prior: Prior) -> Tensor:
    """The Cholesky factor of a correlation matrix under an LKJ prior."""
    dims, transform = ("component", "other_component"), _CholeskyTransform(n=size)
    return pm.LKJCorr(name, n=size, eta=prior.parameters["eta"], dims=dims, default_transform=transform)


@dataclass(frozen=True)
class CoefficientPrior:
    """The prior of the coefficients γ of a model's standardised, orthogonal columns, in the outcome's units.

    The user's priors are on the combinations `stated` = A·γ. In the directions that those leave free,
    γ is normal about `origin`.
    """

    origin: Floats
    combinations: Floats
    stated: dict[str, Prior]
    free: Floats

    @classmethod
    def of(cls, model: MixedModel, priors: Priors) -> "CoefficientPrior":
        chosen, count = priors.on_coefficients(model), len(model.names)
        rows = np.reshape([row for _, row, _ in chosen], (-1, count))
        origin = default_mean(model) * model.scale + model.center * np.eye(count)[0]
        free = (
            linalg.null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True)) if chosen else np.eye(count)
        )
        # PyMC keeps these characters for nested models and for groups of a file.
        stated = {name.replace("/", " over ").replace("::", ":"): prior for name, _, prior in chosen}
        return cls(origin, rows, {f"b_{name}": prior for name, prior in stated.items()}, free)

    @property
    def inverse(self) -> Floats:
        """The pseudo-inverse of A, whose rows may be of very different lengths."""
        lengths = np.linalg.norm(self.combinations, axis=1)
        return np.linalg.pinv(self.combinations / lengths[:, None]) / lengths


def coefficients(model: MixedModel, priors: Priors) -> Tensor:
    """The coefficients of the user's own columns.

    The default prior is on orthogonal columns, so that neither units nor collinearity can make it narrow.
    """
    prior = CoefficientPrior.of(model, priors)
    gamma = prior.origin
    if count := prior.free.shape[1]:
        pm.modelcontext(None).add_coord("direction", range(count))
        standardised = pm.Normal("coefficient_standardised", 0, coefficient_width(model), dims="direction")
        gamma = gamma + model.scale * prior.free @ standardised
    if prior.stated:
        stated = pm.math.stack([variable(name, each) for name, each in prior.stated.items()])
        gamma = gamma + prior.inverse @ (stated - prior.combinations @ prior.origin)
    return pm.Deterministic("coefficient", model.to_raw @ gamma, dims="term")


def above_zero(name: str, family: Family, counts: Any, *parameters: Tensor, **options: Any) -> Tensor:
    """The distribution `counts`, with its mean and any θ, given that it is not 0.

    `pymc.Truncated` needs the gradient of the incomplete beta function, and draws by rejection, which fails
    where nearly every count would be 0.
    """

    def logp(value: Tensor, *own: Tensor) -> Tensor:
        whole = counts.dist(*own)
        density = pm.logp(whole, value) - pm.math.log1mexp(pm.logp(whole, 0))
        return pm.math.switch(value > 0, density, -np.inf)

    def random(mean: Floats, *theta: Floats, rng: np.random.Generator, size: Any = None) -> np.ndarray:
        ones, extra = np.ones((1, mean.size)), np.array([[each.flat[0] for each in theta]])
        drawn = family.simulate(np.log(mean).reshape(1, -1), Response(ones, ones), extra, rng)
        return drawn.total.reshape(mean.shape).astype(np.int64)

    return pm.CustomDist(name, *parameters, logp=logp, random=random, dtype="int64", **options)
