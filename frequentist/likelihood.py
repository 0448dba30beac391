"""The marginal likelihood of a mixed model and its exact gradient, for many data sets at once.

The optimiser moves, in this order: the lower triangle of each term's covariance root; the family's own
parameters; and, for ML outside the Gaussian family, the fixed effects. None is bounded. A root and its
negative give one covariance, so a variance of zero is an ordinary point, not an edge.

REML integrates the fixed effects out along with the random ones: exactly for a Gaussian outcome, by
Laplace's method for the others.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from stratalens.core.arrays import Floats, Ints, group_sum
from stratalens.core.families import Response
from stratalens.core.mixed.elimination import Effects, Factor, Root, eliminate, substitute
from stratalens.core.mixed.model import MixedModel
from stratalens.core.mixed.modes import Spread, border_size, directions, find_modes, n_effects, unpack
from stratalens.core.mixed.products import Loadings, gaussian_products

RIDGE = 1e-7
"""The prior precision that keeps a separated coefficient finite. It moves no printed digit of the others."""

STEP = 1e-5


def root_entries(model: MixedModel) -> list[tuple[int, int, int]]:
    """The term, row and column of each root entry."""
    return [(k, i, j) for k, term in enumerate(model.terms) for i in range(len(term)) for j in range(i + 1)]


def roots_of(model: MixedModel, x: Floats) -> list[Root]:
    columns = iter(x.T)
    return [[[next(columns) for _ in range(i + 1)] for i in range(len(term))] for term in model.terms]


def spread_of(model: MixedModel, x: Floats) -> Spread:
    depth, fixed = len(model.nested), len(model.columns)
    roots = roots_of(model, x)
    scales = np.column_stack([*(root[0][0] for root in roots[depth:]), np.ones(len(x))])
    scale = np.repeat(scales, [*(term.size for term in model.crossed), fixed], axis=1)
    ridge = 0.0 if model.family.is_gaussian else RIDGE
    return Spread(roots[:depth], scale, np.diag([1.0] * model.n_random_border + [ridge] * fixed))


class Estimates(NamedTuple):
    """What goes with the optimiser's parameters. `sigma` is 1 outside the Gaussian family."""

    effects: Effects
    sigma: Floats
    extra: Floats
    log_likelihood: Floats


class Likelihood(ABC):
    """Minus the log-likelihood of `count` data sets, or of one taken `count` times."""

    def __init__(self, model: MixedModel, response: Response, restricted: bool, count: int) -> None:
        self.model, self.response, self.restricted, self.count = model, response, restricted, count

    @abstractmethod
    def __call__(self, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        """The value and gradient for those data sets, each at its row of `x`. NaN marks a failure."""

    @abstractmethod
    def estimates(self, x: Floats) -> Estimates:
        """The effects and the rest, for every data set."""

    def start(self) -> Floats:
        return np.array([0.5 * (i == j) for _, i, j in root_entries(self.model)])


def likelihood_of(
    model: MixedModel, response: Response, restricted: bool, count: int | None = None
) -> Likelihood:
    kind = Profiled if model.family.is_gaussian else Laplace
    return kind(model, response, restricted, count or len(response))


def _through_roots(model: MixedModel, by_row: Floats, standard: Effects) -> Floats:
    """Σ by_row · ∂η/∂(root entry), if the standardised effects are `standard`."""
    effects, start = list(standard.nested), 0
    for term in model.crossed:
        effects.append([standard.border[..., start : (start := start + term.size)]])
    found = []
    for term, u in zip(model.terms, effects, strict=True):
        for i, component in enumerate(term.basis):
            sums = group_sum(by_row * component, term.codes, term.size)
            found += [np.einsum("srg,srg->s", sums, u[j]) for j in range(i + 1)]
    return np.column_stack(found)


def _determinant_slopes(
    model: MixedModel, factor: Factor, weight: Floats, border: int
) -> tuple[Floats, Floats]:
    """The gradient of half the log-determinant at fixed weights, and the variance of each row's predictor."""
    loadings, gradient, variance = Loadings.of(model), np.zeros(1), np.zeros(1)
    for standard, actual in directions(model, factor, border):
        change = loadings.predictor(actual)
        gradient = gradient + _through_roots(model, weight[:, None] * change, standard)
        variance = variance + np.einsum("srn,srn->sn", change, change)
    return gradient, variance


def profiled_value(log_det: Floats, squares: Floats, freedom: Floats) -> Floats:
    """Minus the Gaussian log-likelihood, with σ² at its best value, squares / freedom."""
    return (log_det + freedom * (1 + np.log(2 * np.pi * squares / freedom))) / 2


class Profiled(Likelihood):
    """A Gaussian model, with the fixed effects and σ profiled out and the roots relative to σ."""

    def __init__(self, model: MixedModel, response: Response, restricted: bool, count: int) -> None:
        super().__init__(model, response, restricted, count)
        self.system = gaussian_products(model, response.total, response.size, response.scatter)
        self.integrated = border_size(model) if restricted else model.n_random_border

    def _solve(self, sets: Ints, x: Floats) -> tuple[Factor, Floats, Floats]:
        system, spread, response = self.system, spread_of(self.model, x), self.response[sets]
        if len(sets) < len(self.response):
            levels = [level._replace(panel=[each[sets] for each in level.panel]) for level in system.levels]
            system = system._replace(levels=levels, border=system.border[sets])
        factor = eliminate(system, spread.roots, spread.scale, spread.precision)
        freedom = response.count - self.restricted * len(self.model.columns)
        log_det = factor.nested_log_det + factor.border_log_det[:, : self.integrated].sum(axis=-1)
        return factor, factor.squares / freedom, profiled_value(log_det, factor.squares, freedom)

    def __call__(self, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        model, response = self.model, self.response[sets]
        factor, variance, value = self._solve(sets, x)
        standard, actual = substitute(factor)
        residual = response.total - response.size * Loadings.of(model).predictor(actual)[:, 0]
        gradient = _determinant_slopes(model, factor, response.size, self.integrated)[0]
        return value, gradient - _through_roots(model, (residual / variance[:, None])[:, None], standard)

    def estimates(self, x: Floats) -> Estimates:
        factor, variance, value = self._solve(np.arange(len(x)), x)
        sigma = np.sqrt(variance)
        return Estimates(substitute(factor)[1], sigma, sigma[:, None], self.response.constant - value)


class _Point(NamedTuple):
    spread: Spread
    extra: Floats
    fixed: Floats
    u: Floats
    eta: Floats
    weight: Floats
    factor: Factor
    value: Floats


class Laplace(Likelihood):
    """Any other model, with the effects integrated out by Laplace's method."""

    def __init__(self, model: MixedModel, response: Response, restricted: bool, count: int) -> None:
        super().__init__(model, response, restricted, count)
        self.inner = model if restricted else model.without_fixed()
        self.outer_columns = model.columns[len(self.inner.columns) :]
        self.modes = np.zeros((count, n_effects(self.inner)))
        if restricted:
            self.modes[:, model.n_random_border] = model.family.pooled(model.response, model.offset)[0]

    def start(self) -> Floats:
        model, family = self.model, self.model.family
        x = np.concatenate(
            [super().start(), family.free_from_extra(family.pooled(model.response, model.offset)[1])]
        )
        if self.restricted:
            return x
        return np.concatenate(
            [
                x,
                Laplace(model, model.response, True, 1)
                .estimates(x[None])
                .effects.border[0, 0, model.n_random_border :],
            ]
        )

    def _solve(self, sets: Ints, x: Floats) -> _Point:
        model, family, response = self.inner, self.model.family, self.response[sets]
        _, free, fixed = np.split(x, np.cumsum([len(root_entries(model)), family.n_extra]), axis=1)
        spread, extra = spread_of(model, x), family.extra_from_free(free)
        offset = model.offset + fixed @ self.outer_columns
        u, eta, penalised = find_modes(model, response, offset, spread, extra, self.modes[sets])
        found = ~np.isnan(penalised)
        self.modes[sets[found]] = u[found]
        eta[~found] = 0
        weight = family.information(eta, response, extra)
        factor = spread.factor(model, weight, np.zeros(len(model.offset)))
        value = factor.log_det / 2 - penalised + RIDGE * (fixed**2).sum(axis=1) / 2
        return _Point(spread, extra, fixed, u, eta, weight, factor, value)

    def __call__(self, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        model, family, response = self.inner, self.model.family, self.response[sets]
        spread, extra, fixed, u, eta, weight, factor, value = self._solve(sets, x)
        score, curvature = family.slopes(eta, response, extra)
        gradient, variance = _determinant_slopes(model, factor, weight, border_size(model))
        # The determinant moves with the weights, the weights with η, and η with the modes. One solve
        # carries that chain back to every parameter.
        above, below = (family.information(eta + step, response, extra) for step in (STEP, -STEP))
        pull = variance * (above - below) / (4 * STEP)
        adjoint, actual = substitute(spread.factor(model, curvature, pull))
        shift = Loadings.of(model).predictor(actual)[:, 0]
        by_row = pull - score - curvature * shift
        gradient = gradient + _through_roots(model, by_row[:, None], unpack(model, u[:, None]))
        gradient += _through_roots(model, score[:, None], adjoint)

        def at(free: Floats) -> Floats:
            moved = family.extra_from_free(free)
            carried = (
                variance * family.information(eta, response, moved) / 2
                + shift * family.slopes(eta, response, moved).score
            )
            return carried.sum(axis=-1) - family.log_likelihood(eta, response, moved)

        free = x[:, gradient.shape[1] : gradient.shape[1] + family.n_extra]
        own = [(at(free + step) - at(free - step)) / (2 * STEP) for step in STEP * np.eye(family.n_extra)]
        return value, np.column_stack([gradient, *own, by_row @ self.outer_columns.T + RIDGE * fixed])

    def estimates(self, x: Floats) -> Estimates:
        point = self._solve(np.arange(len(x)), x)
        nested, border = point.spread.actual(unpack(self.inner, point.u[:, None]))
        effects = Effects(nested, np.concatenate([border, point.fixed[:, None]], axis=-1))
        return Estimates(effects, np.ones(len(x)), point.extra, self.response.constant - point.value)
