"""Fitting one model by ML or REML, and refitting it to batches of other responses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats, batches
from stratalens.core.errors import InputError
from stratalens.core.families import Response
from stratalens.core.labelled import dataset
from stratalens.core.mixed.model import MixedModel, Term
from stratalens.core.mixed.parameters import Labelled, join_samples, label_effects, label_variances
from stratalens.core.mixed.products import ModelMatrix
from stratalens.frequentist.mixed.dense import Dense
from stratalens.frequentist.mixed.laplace import Laplace
from stratalens.frequentist.mixed.likelihood import (
    Estimates,
    Likelihood,
    Profiled,
    root_entries,
    roots_of,
)
from stratalens.frequentist.mixed.marginal import MarginalCoefficients
from stratalens.frequentist.mixed.one_way import OneWay
from stratalens.frequentist.mixed.optimiser import (
    CONVERGED,
    ENDINGS,
    UNDEFINED,
    Optimum,
    approach,
    hessian,
    minimise,
    positive_inverse,
    settle_zeros,
)

NEGLIGIBLE = 0.05


class Refits(NamedTuple):
    """A batch of fits."""

    optimum: Optimum
    estimates: Estimates

    @property
    def failed(self) -> np.ndarray:
        return (self.optimum.ending != CONVERGED) | np.isnan(self.estimates.log_likelihood)

    def singular(self, model: MixedModel) -> np.ndarray:
        """(fits, terms): whether the term's covariance is singular."""
        pairs = zip(model.terms, roots_of(model, self.optimum.x), strict=True)
        return np.column_stack(
            [np.any([row[-1] == 0 for row in root[: term.varying]], axis=0) for term, root in pairs]
        )

    def variances(self, model: MixedModel) -> Labelled:
        sigma = self.estimates.sigma[:, None]
        return label_variances(model, roots_of(model, self.optimum.x * sigma), self.estimates.extra)


def cost_of(model: MixedModel) -> int:
    """Roughly how many numbers the fit of one data set holds at once."""
    border = model.n_border * (model.n_border + model.nested[0].size)
    return len(model.offset) * (len(model.columns) + 4) + border + model.response.exposure.size


def likelihood_of(model: MixedModel, response: Response, restricted: bool) -> Likelihood:
    if not model.family.is_gaussian:
        return Laplace(model, response, restricted)
    kind = OneWay if OneWay.suits(model, response) else Dense if Dense.suits(model, response) else Profiled
    return kind(model, response, restricted)


def _hessian(likelihood: Likelihood, x: Floats) -> Floats:
    batch = batches(len(x) + 1, cost_of(likelihood.model))[0].stop
    return hessian(likelihood.repeated(batch), x, batch=batch)


def _optimise(likelihood: Likelihood, start: Floats, inverse: Floats) -> Optimum:
    count = len(likelihood.response)
    optimum = minimise(likelihood, np.arange(count), np.tile(start, (count, 1)), inverse)
    return settle_zeros(likelihood, optimum, inverse, _even_entries(likelihood.model))


def _even_entries(model: MixedModel) -> list[bool]:
    """Mark the parameters in which the likelihood is even: the roots' diagonals, and a dispersion."""
    dispersions = model.family.is_count * model.family.n_extra
    return [i == j for _, i, j in root_entries(model)] + [True] * dispersions


@dataclass(frozen=True)
class Fit:
    """A model at its optimum. `marginal_inverse` is for the `MarginalCoefficients` of its refits."""

    likelihood: Likelihood
    found: Refits
    marginal_inverse: Floats | None = None

    @property
    def model(self) -> MixedModel:
        return self.likelihood.model

    @property
    def restricted(self) -> bool:
        return self.likelihood.restricted

    @property
    def log_likelihood(self) -> float:
        return float(self.found.estimates.log_likelihood[0])

    @property
    def n_parameters(self) -> int:
        family = self.model.family
        return len(root_entries(self.model)) + family.n_extra + family.is_gaussian + len(self.model.columns)

    @property
    def record(self) -> dict[str, Any]:
        """How the optimiser ended."""
        optimum = self.found.optimum
        return {
            "ending": ENDINGS[optimum.ending[0] or UNDEFINED * int(self.found.failed[0])],
            "iterations": int(optimum.iterations[0]),
            "largest_gradient": float(np.abs(optimum.gradient).max()),
            "singular": bool(self.found.singular(self.model).any()),
        }

    @cached_property
    def eta(self) -> Floats:
        """Each row's fitted linear predictor."""
        return self.model.offset + ModelMatrix.of(self.model).predictor(self.found.estimates.effects)[:, 0]

    @cached_property
    def information(self) -> Floats:
        """Each row's weight in the model linearised at `eta`."""
        return self.model.family.information(self.eta, self.model.response, self.found.estimates.extra)

    @property
    def roots(self) -> Floats:
        """The entries of the covariance roots, with positive diagonals whichever way the optimiser came."""
        entries, x = root_entries(self.model), self.found.optimum.x
        diagonal = x[:, [entries.index((k, j, j)) for k, _, j in entries]]
        return np.where(diagonal < 0, -1, 1) * x[:, : len(entries)]

    def _variances(self) -> Labelled:
        negligible = ("sample", "component"), self.negligible(self.model.strata)[None]
        return self.found.variances(self.model) | {"var_negligible": negligible}

    def variances(self) -> xr.Dataset:
        """The `parameters` without the effects."""
        return dataset(self._variances())

    def parameters(self) -> xr.Dataset:
        """The estimates, as one sample."""
        effects = label_effects(self.model, self.found.estimates.effects)
        return join_samples(self.model, [effects | self._variances()])

    def negligible(self, term: Term) -> Floats:
        """A small share of the standard error that each of a term's variances would have if it were 0.

        That error is √(2 / Σ I²), for I what each group's rows say of the effect. An optimum can lie this
        close to 0 and not on it, as when a slope is perfectly correlated with the intercept.
        """
        model, weight = self.model, self.information[0]
        level = term.sums(weight * term.basis[0] ** 2)
        own = term.sums(weight * term.basis**2)
        own[1:] -= term.sums(weight * term.basis[1:] * term.basis[0]) ** 2 / np.maximum(level, 1e-300)
        unit = (self.found.estimates.sigma[0] * model.scale / term.units) ** 2
        total = (own**2).sum(axis=1)
        return NEGLIGIBLE * unit * np.sqrt(2 / np.where(total > 1e-12, total, np.inf))

    def curvature(self, x: Floats) -> Floats:
        """The Hessian of minus the log-likelihood, in the optimiser's parameters."""
        return _hessian(likelihood_of(self.model, self.model.response, self.restricted), x)

    def _off_zero(self) -> Floats:
        """The optimum, moved off any zero, where the gradient vanishes whatever the data."""
        x, even = self.found.optimum.x[0].copy(), np.flatnonzero(_even_entries(self.model))
        x[even] = np.where(np.abs(x[even]) < 0.05, 0.05, x[even])
        return x

    @cached_property
    def restart(self) -> tuple[Floats, Floats]:
        """Where refits start, and the inverse Hessian there."""
        return (x := self._off_zero()), positive_inverse(self.curvature(x))

    def by_ml(self) -> "Fit":
        """The same model fitted by ML."""
        if not self.restricted:
            return self
        if self.found.failed[0]:
            return _maximise(self.likelihood.by_ml())
        fixed = self.found.estimates.effects.border[0, 0, self.model.n_random_border :]
        start = self._off_zero() if self.model.family.is_gaussian else np.append(self._off_zero(), fixed)
        return _maximise(self.likelihood.by_ml(), start)

    def refit(self, response: Response) -> Refits:
        """Fit the same model to each data set of `response`. Every parameter is estimated afresh."""
        start, inverse = self.restart
        likelihood = likelihood_of(self.model, response, self.restricted)
        optimum = _optimise(likelihood, start, inverse)
        optimum.x[optimum.ending != CONVERGED] = start
        with np.errstate(all="ignore"):
            estimates = likelihood.estimates(optimum.x)
            if self.marginal_inverse is not None:
                marginal = MarginalCoefficients(likelihood, optimum.x, estimates)
                estimates = marginal.maximise(self.marginal_inverse)
        return Refits(optimum, estimates)


def fit_model(model: MixedModel, *, restricted: bool) -> Fit:
    """Maximise the likelihood, or with `restricted` the likelihood with the fixed effects integrated out."""
    return _maximise(likelihood_of(model, model.response, restricted))


def _maximise(likelihood: Likelihood, start: Floats | None = None) -> Fit:
    model, restricted = likelihood.model, likelihood.restricted
    x, spent, inverse = likelihood.start() if start is None else start, 0, None
    if likelihood.is_small:
        likelihood = likelihood.repeated(len(x) + 1)
        x, inverse, spent = approach(likelihood, x)
    # BFGS can stop early on a poor picture of the curvature. A second run from a fresh one cannot.
    for _ in range(4):
        optimum = _optimise(
            likelihood, x, positive_inverse(_hessian(likelihood, x)) if inverse is None else inverse
        )
        x, spent, inverse = optimum.x[0], spent + int(optimum.iterations[0]), None
        if optimum.iterations[0] <= 1 or (len(x) == 1 and optimum.ending[0] == CONVERGED):
            break
    if optimum.ending[0] == UNDEFINED:
        raise InputError(
            f"The likelihood of the {model.kind} model could not be computed.",
            "Check the offset, which is on the link scale, as in offset(log(exposure)), and look for "
            "extreme values.",
        )
    estimates, inverse = likelihood.estimates(optimum.x), None
    if restricted and model.family.link != "identity":
        marginal = MarginalCoefficients(likelihood, optimum.x, estimates)
        inverse = marginal.inverse_hessian(batches(len(model.columns) + 20, cost_of(model))[0].stop)
        estimates = marginal.maximise(inverse)
    return Fit(likelihood, Refits(optimum._replace(iterations=np.array([spent])), estimates), inverse)
