"""The marginal likelihood of a mixed model and its exact gradient, for many data sets at once.

The optimiser moves, in this order: the lower triangle of each term's covariance root; the family's own
parameters; and, for ML outside the Gaussian family, the fixed effects. None is bounded. A root and its
negative give one covariance, so a variance of zero is an ordinary point, not an edge.

REML integrates the fixed effects out along with the random ones: exactly for a Gaussian outcome, by
Laplace's method for the others.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stratalens.core.arrays import Floats, Ints
from stratalens.core.families import Response
from stratalens.core.mixed.elimination import Effects, Factor, Root, System, eliminate, substitute
from stratalens.core.mixed.merging import with_people_merged
from stratalens.core.mixed.model import MixedModel
from stratalens.core.mixed.modes import (
    CovarianceFactors,
    by_term,
    conditional_root,
    find_modes,
    subset,
    unpack,
)
from stratalens.core.mixed.products import ModelMatrix, gaussian_products, normal_product
from stratalens.frequentist.mixed.optimiser import guarded

RIDGE = 1e-7
"""The prior precision that keeps a separated coefficient finite. It moves no printed digit of the others."""

STEP = 1e-5


def root_entries(model: MixedModel) -> list[tuple[int, int, int]]:
    """The term, row and column of each root entry."""
    return [
        (k, i, j) for k, term in enumerate(model.terms) for i in range(term.varying) for j in range(i + 1)
    ]


def roots_of(model: MixedModel, x: Floats) -> list[Root]:
    columns, none = iter(x.T), np.zeros(len(x))
    return [
        [[next(columns) if i < term.varying else none for _ in range(i + 1)] for i in range(len(term))]
        for term in model.terms
    ]


def covariance_factors(model: MixedModel, x: Floats) -> CovarianceFactors:
    depth, fixed = len(model.nested), len(model.columns)
    roots = roots_of(model, x)
    scales = np.column_stack([*(root[0][0] for root in roots[depth:]), np.ones(len(x))])
    scale = np.repeat(scales, [*(term.size for term in model.crossed), fixed], axis=1)
    ridge = 0.0 if model.family.is_gaussian else RIDGE
    return CovarianceFactors(roots[:depth], scale, np.diag([1.0] * model.n_random_border + [ridge] * fixed))


class Estimates(NamedTuple):
    """The estimates, given the optimiser's parameters. `sigma` is 1 outside the Gaussian family."""

    effects: Effects
    sigma: Floats
    extra: Floats
    log_likelihood: Floats


class Likelihood(ABC):
    """Minus the log-likelihood of each data set of `response`. Sets are asked for in ascending order."""

    def __init__(self, model: MixedModel, response: Response, restricted: bool) -> None:
        self.model, self.response, self.restricted = model, response, restricted

    @property
    def is_small(self) -> bool:
        """Whether Python's overhead is most of the cost, so that several points take little more than one."""
        return self.response.total[0].size * (len(self.model.columns) + 1) + self.model.n_border**2 <= 6000

    def repeated(self, count: int) -> "Likelihood":
        """The likelihood of a single data set, ready to be taken at `count` points at once."""
        return self

    @abstractmethod
    def __call__(self, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        """The value and gradient for those data sets, each at its row of `x`. NaN marks a failure."""

    @abstractmethod
    def estimates(self, x: Floats) -> Estimates:
        """The effects and the rest, for every data set."""

    def start(self) -> Floats:
        """Uncorrelated effects, with the best of a few SDs if those are cheap to try."""
        roots = np.array([0.5 * (i == j) for _, i, j in root_entries(self.model)])
        if not (self.is_small and self.model.family.is_gaussian and len(self.response) == 1):
            return roots
        trials = roots * np.array([1, 0.5, 0.25, 0.1])[:, None]
        values = guarded(self)(np.arange(len(trials)), trials)[0]
        return trials[np.argmin(np.nan_to_num(values, nan=np.inf))]


type _ByTerm = Sequence[Sequence[Floats]]
"""For each of a model's terms and each component: (sets, columns, groups)."""


def _by_group(model: MixedModel, by_row: Floats) -> _ByTerm:
    """Z′·by_row, for Z the columns of the random effects."""
    return [[term.sums(by_row * component) for component in term.basis] for term in model.terms]


def _root_gradient(model: MixedModel, sums: _ByTerm, standard: Effects) -> Floats:
    """r′·∂η/∂(root entry), if `sums` is Z′r and the standardised effects are `standard`."""
    u = by_term(model, standard)
    return np.column_stack([np.einsum("srg,srg->s", sums[k][i], u[k][j]) for k, i, j in root_entries(model)])


def profiled_value(log_det: Floats, squares: Floats, df: Floats) -> Floats:
    """Minus the Gaussian log-likelihood, with σ² at its best value, squares / df."""
    return (log_det + df * (1 + np.log(2 * np.pi * squares / df))) / 2


class Profiled(Likelihood):
    """A Gaussian model's profiled deviance, halved (Bates et al. 2015).

    The fixed effects and σ are profiled out, and the roots are relative to σ.
    """

    def __init__(self, model: MixedModel, response: Response, restricted: bool) -> None:
        super().__init__(model, response, restricted)
        self.system = gaussian_products(model, response.total, response.size, response.scatter)
        self.integrated = model.n_border if restricted else model.n_random_border

    @cached_property
    def shortest(self) -> System:
        """The system with people merged, if all data sets have the same weights."""
        return with_people_merged(self.system) if len(self.response.size) == 1 else self.system

    def _solve(self, system: System, sets: Ints, x: Floats) -> tuple[Factor, Floats, Floats]:
        covariance = covariance_factors(self.model, x)
        factor = eliminate(system, covariance.roots, covariance.scale, covariance.precision)
        df = subset(self.response, sets).count - self.restricted * len(self.model.columns)
        log_det = factor.nested_log_det + factor.border_log_det[:, : self.integrated].sum(axis=-1)
        return factor, factor.squares / df, profiled_value(log_det, factor.squares, df)

    def __call__(self, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        model, system = self.model, self.shortest
        if len(sets) < len(self.response):
            levels = [level._replace(panel=[each[sets] for each in level.panel]) for level in system.levels]
            system = System(levels, system.border[sets])

        def root_gradient(standard: Effects, actual: Effects, response: float = 0.0) -> Floats:
            return _root_gradient(model, by_term(model, normal_product(system, actual, response)), standard)

        factor, variance, value = self._solve(system, sets, x)
        of_squares = root_gradient(*substitute(factor), response=-1.0) / variance[:, None]
        columns = conditional_root(model, factor, self.integrated, system.levels[0])
        return value, sum((root_gradient(*each) for each in columns), of_squares)

    def estimates(self, x: Floats) -> Estimates:
        factor, variance, value = self._solve(self.system, np.arange(len(x)), x)
        sigma = np.sqrt(variance)
        return Estimates(substitute(factor)[1], sigma, sigma[:, None], self.response.constant - value)


class _Point(NamedTuple):
    covariance: CovarianceFactors
    extra: Floats
    fixed: Floats
    u: Floats
    eta: Floats
    weight: Floats
    factor: Factor
    value: Floats


class Laplace(Likelihood):
    """Any other model, by Laplace's approximation: −log p(y | û) + ûᵀPû/2 + log |L| at the modes û."""

    def __init__(self, model: MixedModel, response: Response, restricted: bool) -> None:
        super().__init__(model, response, restricted)
        self.inner = model if restricted else model.without_fixed()
        self.matrix = ModelMatrix.of(self.inner)
        self.outer_columns = model.columns[len(self.inner.columns) :]
        self.modes = np.zeros((len(response), self.inner.n_effects))
        if restricted:
            self.modes[:, model.n_random_border] = model.family.pooled(model.response, model.offset)[0]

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
        trials = np.array([np.append(roots / divisor, free) for divisor in (1, 2, 4)])
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # the optimiser reports a breakdown
            for trial, (log_likelihood, border) in zip(trials, pilot.each_in_turn(trials), strict=True):
                if not log_likelihood > best:
                    break
                roots, best, fixed = trial[: len(roots)], log_likelihood, border[self.inner.n_border :]
        return np.concatenate([roots, free, fixed])

    def each_in_turn(self, points: Floats) -> Iterator[tuple[float, Floats]]:
        """One data set's log-likelihood and border at each point. A small model's are found all at once."""
        likelihood = self.repeated(len(points)) if self.is_small else self
        for part in [points] if self.is_small else points[:, None]:
            found = likelihood.estimates(part)
            yield from zip(found.log_likelihood, found.effects.border[:, 0], strict=True)

    def _solve(self, sets: Ints, x: Floats) -> _Point:
        model, family, response = self.inner, self.model.family, subset(self.response, sets)
        own = len(root_entries(model))
        free, fixed = x[:, own : own + family.n_extra], x[:, own + family.n_extra :]
        covariance, extra = covariance_factors(model, x), family.extra_from_free(free)
        offset = model.offset + fixed @ self.outer_columns
        u, eta, penalised = find_modes(model, response, offset, covariance, extra, self.modes[sets])
        found = ~np.isnan(penalised)
        self.modes[sets[found]] = u[found]
        eta[~found] = 0
        weight = family.information(eta, response, extra)
        factor = covariance.factor(model, weight, np.zeros(len(model.offset)))
        value = factor.log_det / 2 - penalised + RIDGE * (fixed**2).sum(axis=1) / 2
        return _Point(covariance, extra, fixed, u, eta, weight, factor, value)

    def _log_det_gradient(self, factor: Factor, weight: Floats) -> tuple[Floats, Floats]:
        """The gradient of half the log-determinant at fixed weights, and the variance of each row's η."""
        model, gradient, variance = self.inner, np.zeros(1), np.zeros(1)
        for standard, actual in conditional_root(model, factor, model.n_border):
            change = self.matrix.predictor(actual)
            gradient = gradient + _root_gradient(model, _by_group(model, weight[:, None] * change), standard)
            variance = variance + np.einsum("srn,srn->sn", change, change)
        return gradient, variance

    def __call__(self, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        model, family, response = self.inner, self.model.family, subset(self.response, sets)
        covariance, extra, fixed, u, eta, weight, factor, value = self._solve(sets, x)
        score, curvature = family.derivatives(eta, response, extra)
        gradient, variance = self._log_det_gradient(factor, weight)
        # The determinant moves with the weights, the weights with η, and η with the modes. One solve
        # carries that chain back to every parameter.
        above, below = (family.information(eta + step, response, extra) for step in (STEP, -STEP))
        through_weights = variance * (above - below) / (4 * STEP)
        adjoint, actual = substitute(covariance.factor(model, curvature, through_weights))
        shift = self.matrix.predictor(actual)[:, 0]
        by_row = through_weights - score - curvature * shift
        modes = unpack(model, u[:, None])
        gradient = gradient + _root_gradient(model, _by_group(model, by_row[:, None]), modes)
        gradient += _root_gradient(model, _by_group(model, score[:, None]), adjoint)

        free = x[:, gradient.shape[1] : gradient.shape[1] + family.n_extra]
        own = family.extra_gradient(eta, response, free, variance / 2, shift)
        return value, np.column_stack([gradient, own, by_row @ self.outer_columns.T + RIDGE * fixed])

    def estimates(self, x: Floats) -> Estimates:
        point = self._solve(np.arange(len(x)), x)
        nested, border = point.covariance.unstandardise(unpack(self.inner, point.u[:, None]))
        effects = Effects(nested, np.concatenate([border, point.fixed[:, None]], axis=-1))
        return Estimates(effects, np.ones(len(x)), point.extra, self.response.constant - point.value)
