"""The marginal likelihood of a mixed model and its exact gradient, for many data sets at once.

The optimiser moves, in this order: the lower triangle of each term's covariance root; the family's own
parameters; and, for ML outside the Gaussian family, the fixed effects. None is bounded. A root and its
negative give one covariance, so a variance of zero is an ordinary point, not an edge.

REML integrates the fixed effects out along with the random ones: exactly for a Gaussian outcome, by
Laplace's method for the others.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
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
    subset,
)
from stratalens.core.mixed.products import gaussian_products, normal_product
from stratalens.frequentist.mixed.optimiser import guarded

RIDGE = 1e-7
"""The prior precision that keeps a separated coefficient finite. It moves no printed digit of the others."""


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
    scales = np.array([*(root[0][0] for root in roots[depth:]), np.ones(len(x))]).T
    scale = scales.repeat([*(term.size for term in model.crossed), fixed], axis=1)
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

    def by_ml(self) -> "Likelihood":
        """The unrestricted likelihood of the same data, which shares this one's cross-products."""
        unrestricted = copy(self)
        unrestricted.restricted = False
        return unrestricted

    def freedom(self, response: Response) -> Floats:
        """What a Gaussian model's sum of squares is divided by."""
        return np.asarray(response.count - self.restricted * len(self.model.columns))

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


def root_gradient(model: MixedModel, sums: _ByTerm, standard: Effects) -> Floats:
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

    @property
    def integrated(self) -> int:
        """How many of the border's effects are integrated out."""
        return self.model.n_border if self.restricted else self.model.n_random_border

    @cached_property
    def shortest(self) -> System:
        """The system with people merged, if all data sets have the same weights."""
        return with_people_merged(self.system) if len(self.response.size) == 1 else self.system

    def _solve(self, system: System, sets: Ints, x: Floats) -> tuple[Factor, Floats, Floats]:
        covariance = covariance_factors(self.model, x)
        factor = eliminate(system, covariance.roots, covariance.scale, covariance.precision)
        df = self.freedom(subset(self.response, sets))
        log_det = factor.nested_log_det + factor.border_log_det[:, : self.integrated].sum(axis=-1)
        return factor, factor.squares / df, profiled_value(log_det, factor.squares, df)

    def __call__(self, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        model, system = self.model, self.shortest
        if len(sets) < len(self.response):
            levels = [level._replace(panel=[each[sets] for each in level.panel]) for level in system.levels]
            system = System(levels, system.border[sets])

        def by_root(standard: Effects, actual: Effects, response: float = 0.0) -> Floats:
            return root_gradient(model, by_term(model, normal_product(system, actual, response)), standard)

        factor, variance, value = self._solve(system, sets, x)
        of_squares = by_root(*substitute(factor), response=-1.0) / variance[:, None]
        columns = conditional_root(model, factor, self.integrated, system.levels[0])
        return value, sum((by_root(*each) for each in columns), of_squares)

    def estimates(self, x: Floats) -> Estimates:
        factor, variance, value = self._solve(self.system, np.arange(len(x)), x)
        sigma = np.sqrt(variance)
        return Estimates(substitute(factor)[1], sigma, sigma[:, None], self.response.constant - value)
