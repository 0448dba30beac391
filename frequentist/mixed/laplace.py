"""The marginal likelihood of a model that is not Gaussian, by Laplace's approximation, and its gradient."""

from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from typing import NamedTuple

import numpy as np

from stratalens.core.arrays import Floats, Ints
from stratalens.core.families import Response
from stratalens.core.mixed.elimination import Effects
from stratalens.core.mixed.model import MixedModel
from stratalens.core.mixed.modes import find_modes, subset
from stratalens.frequentist.mixed.laplace_algebra import AnyTerms, Determinant, OneIntercept
from stratalens.frequentist.mixed.likelihood import (
    RIDGE,
    Estimates,
    Likelihood,
    covariance_factors,
    root_entries,
)


class _Point(NamedTuple):
    effects: AnyTerms
    extra: Floats
    fixed: Floats
    u: Floats
    eta: Floats
    determinant: Determinant
    value: Floats


class Laplace(Likelihood):
    """Any other model, by Laplace's approximation: −log p(y | û) + ûᵀPû/2 + log |L| at the modes û."""

    def __init__(self, model: MixedModel, response: Response, restricted: bool) -> None:
        super().__init__(model, response, restricted)
        self.inner = model if restricted else model.without_fixed()
        self.algebra = OneIntercept if OneIntercept.suits(self.inner) else AnyTerms
        self.outer_columns = model.columns[len(self.inner.columns) :]
        self.modes = np.zeros((len(response), self.inner.n_effects))
        if restricted:
            self.modes[:, model.n_random_border] = model.family.pooled(model.response, model.offset)[0]

    def by_ml(self) -> "Laplace":
        return Laplace(self.model, self.response, restricted=False)

    def repeated(self, count: int) -> "Laplace":
        many = copy(self)
        many.modes = np.repeat(self.modes[:1], count, axis=0)
        return many

    def start(self) -> Floats:
        """The usual roots, halved while that helps: well above its best value, a root has no curvature."""
        model, family, roots = self.model, self.model.family, super().start()
        free = family.free_from_extra(family.pooled(model.response, model.offset)[1])
        pilot = self if self.restricted else Laplace(model, model.response, True)
        best, fixed = -np.inf, np.zeros(len(self.outer_columns))
        outer = slice(self.inner.n_border, model.n_border)
        trials = np.array([np.append(roots / divisor, free) for divisor in (1, 2, 4)])
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # the optimiser reports a breakdown
            for trial, (log_likelihood, u) in zip(trials, pilot.each_in_turn(trials), strict=True):
                if not log_likelihood > best:
                    break
                roots, best = trial[: len(roots)], log_likelihood
                fixed, self.modes[:] = u[outer], np.delete(u, outer)
        return np.concatenate([roots, free, fixed])

    def each_in_turn(self, points: Floats) -> Iterator[tuple[float, Floats]]:
        """One data set's log-likelihood and modes at each point. A small model's are found all at once."""
        likelihood = self.repeated(len(points)) if self.is_small else self
        for part in [points] if self.is_small else points[:, None]:
            found = likelihood.at_modes(np.arange(len(part)), part, self.response)
            yield from zip(self.response.constant - found.value, found.u, strict=True)

    def at_modes(self, sets: Ints, x: Floats, response: Response) -> _Point:
        model, family = self.inner, self.model.family
        own = len(root_entries(model))
        free, fixed = x[:, own : own + family.n_extra], x[:, own + family.n_extra :]
        effects, extra = self.algebra(model, covariance_factors(model, x)), family.extra_from_free(free)
        offset = model.offset + fixed @ self.outer_columns
        u, eta, penalised = find_modes(effects, response, offset, extra, self.modes[sets])
        found = ~np.isnan(penalised)
        self.modes[sets[found]] = u[found]
        eta[~found] = 0
        determinant = effects.determinant(family.information(eta, response, extra))
        value = determinant.log / 2 - penalised + RIDGE * (fixed**2).sum(axis=1) / 2
        return _Point(effects, extra, fixed, u, eta, determinant, value)

    def __call__(self, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        family, response = self.model.family, subset(self.response, sets)
        effects, extra, fixed, u, eta, determinant, value = self.at_modes(sets, x, response)
        score, curvature = family.derivatives(eta, response, extra)
        gradient, variance = determinant.derivatives()
        # The determinant moves with the weights, the weights with η, and η with the modes. One solve
        # carries that chain back to every parameter.
        through_weights = variance * family.information_slope(eta, response, extra) / 2
        adjoint = effects.solve(curvature, through_weights)
        shift = effects.predictor(adjoint)
        by_row = through_weights - score - curvature * shift
        gradient = gradient + effects.root_gradient(by_row, u) + effects.root_gradient(score, adjoint)

        free = x[:, gradient.shape[1] : gradient.shape[1] + family.n_extra]
        own = family.extra_gradient(eta, response, free, variance / 2, shift) if family.n_extra else free
        return value, np.hstack([gradient, own, by_row @ self.outer_columns.T + RIDGE * fixed])

    def estimates(self, x: Floats) -> Estimates:
        point = self.at_modes(np.arange(len(x)), x, self.response)
        nested, border = point.effects.unstandardised(point.u)
        effects = Effects(nested, np.concatenate([border, point.fixed[:, None]], axis=-1))
        return Estimates(effects, np.ones(len(x)), point.extra, self.response.constant - point.value)
