"""What every family provides, and the two forms that an outcome takes: by row and by cell."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from stratalens.core.arrays import (
    NUMPY,
    ByBlock,
    Codes,
    Floats,
    Ints,
    Ops,
    Tensor,
    constant,
    is_always,
    order_free_sum,
    order_free_total_by_block,
    picked,
)
from stratalens.core.families.links import SCALES, Scale


@dataclass(frozen=True)
class Observations:
    """The outcome by row.

    Attributes
    ----------
    y
        The measurement, the count, the number of events, or the category's position.
    trials
        The number of trials, which is 1 except for binomial counts.
    weight
        How many times the row counts, or with `precision`, what its residual variance is divided by.
    follow_up : (rows, 2), optional
        For a time to an event: when each row came under observation, and when it left.
    """

    y: Floats
    trials: Floats
    weight: Floats
    precision: bool = False
    follow_up: Floats | None = None

    def __getitem__(self, rows: Ints | slice) -> "Observations":
        follow_up = None if self.follow_up is None else self.follow_up[rows]
        y, trials, weight = (picked(each, rows) for each in (self.y, self.trials, self.weight))
        return Observations(y, trials, weight, self.precision, follow_up)

    @property
    def repeats(self) -> Floats:
        """How many observations each row stands for."""
        return constant(1, len(self.y)) if self.precision else self.weight


@dataclass(frozen=True)
class Response:
    """Sufficient statistics of the outcome in cells: groups of rows with one linear predictor.

    The first axis of every field runs over data sets, such as bootstrap replicates. Its length is 1
    where they all share the value.

    Attributes
    ----------
    total : (sets, cells), or (sets, categories, cells) for an ordinal outcome
        Weighted sum of the outcome.
    size : (sets, cells)
        Weighted number of observations or trials.
    count, scatter : (sets,)
        Gaussian: the number of observations, and the sum of squares within cells. With unequal variances
        they are (sets, strata).
    constant : (sets,)
        The part of the log-likelihood that no parameter enters.
    values, frequency : (sets, distinct)
        Negative binomial: the distinct counts, and how often each occurs. Survival: for each interval of
        the baseline, its length within the horizon, and its events.
    exposure : (sets, intervals, cells)
        Survival: the time at risk.
    individuals
        Survival: each row's cell and follow-up, as a simulation must censor its times as these were.
    """

    total: Tensor
    size: Tensor
    count: Tensor = field(default_factory=lambda: np.zeros(1))
    scatter: Tensor = field(default_factory=lambda: np.zeros(1))
    constant: Tensor = field(default_factory=lambda: np.zeros(1))
    values: Tensor = field(default_factory=lambda: np.zeros((1, 0)))
    frequency: Tensor = field(default_factory=lambda: np.zeros((1, 0)))
    exposure: Tensor = field(default_factory=lambda: np.zeros((1, 0, 0)))
    individuals: tuple[Codes, Observations] | None = None

    @property
    def arrays(self) -> dict[str, Tensor]:
        """The fields that run over data sets."""
        return {name: each for name, each in vars(self).items() if name != "individuals"}

    def __len__(self) -> int:
        return len(self.total)

    def __getitem__(self, sets: Ints | slice) -> "Response":
        own = {name: array[sets] if len(array) > 1 else array for name, array in self.arrays.items()}
        return Response(**own, individuals=self.individuals)

    def in_cells(self, cells: Codes | slice) -> "Response":
        """The totals and sizes of some cells, with the rest as it is."""
        return replace(self, total=self.total[..., cells], size=self.size[..., cells])


STEP = 1e-5
"""The step of a central difference."""

COARSE_STEP = 0.5
"""A step of the quadrature that leaves the mean risk right to 1e-4, for an effect's SD of up to 4."""


def normal_quadrature(step: float = 0.25) -> tuple[Floats, Floats]:
    """Nodes and weights for a mean over a standard normal. Even steps suit the steep inverse links best."""
    nodes = np.linspace(-6, 6, round(12 / step) + 1)
    density = np.exp(-(nodes**2) / 2)
    return nodes, density / density.sum()


def increasing_root(
    function: Callable[[Floats], Floats], derivative: Callable[[Floats], Floats], near: Floats
) -> Floats:
    """By Newton's method, which bisects wherever it would leave the interval known to hold the root."""
    x, low, high = near, near - 40, near + 40
    for _ in range(60):
        excess = function(x)
        low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
        trial = x - excess / derivative(x)
        before, x = x, np.where((low <= trial) & (trial <= high), trial, (low + high) / 2)
        if np.abs(x - before).max() < 1e-8:
            break
    return x


class Derivatives(NamedTuple):
    """The first derivative of each cell's log-likelihood in its linear predictor, and minus the second."""

    score: Floats
    curvature: Floats


@dataclass(frozen=True)
class Family(ABC):
    """A distribution and link.

    In the methods, `eta` is the linear predictor, with cells on its last axis. `extra` has the family's
    own parameters on its last axis: θ of the negative binomial, the gaps between ordinal thresholds, or
    the shape of a baseline hazard.

    `scores` has the number that each of an ordinal outcome's `levels` counts as in `mean`, `variance` and
    `sums`. They rise with the levels, and are 1, 2, ... unless given. The likelihood does not use them.
    """

    link: str
    levels: tuple[str, ...] = ()
    scores: tuple[float, ...] = field(default=(), compare=False, repr=False)

    name: ClassVar[str]
    title: ClassVar[str]
    """The name in a sentence."""
    links: ClassVar[tuple[str, ...]]
    is_gaussian: ClassVar[bool] = False
    is_binary: ClassVar[bool] = False
    is_count: ClassVar[bool] = False
    is_ordinal: ClassVar[bool] = False
    is_survival: ClassVar[bool] = False
    is_truncated: ClassVar[bool] = False
    gives_risks: ClassVar[bool] = False
    """Whether `mean` is a probability."""
    has_theta: ClassVar[bool] = False
    adds_over_exposure: ClassVar[bool] = False
    """Whether a count can be cut into several, with its exposure, and give the same fit."""
    extra_prior: ClassVar[str] = ""
    """The key in `priors` for the family's own parameters."""

    @property
    def n_extra(self) -> int:
        return 0

    @property
    def extra_labels(self) -> list[str]:
        """A label for each of the family's own parameters."""
        return [self.extra_prior]

    @property
    def mean_needs_extra(self) -> bool:
        """Whether `mean` depends on the family's own parameters."""
        return False

    def as_compiled(self) -> "Family":
        """The family without whatever its `log_likelihood` does not read, so that models can share code."""
        return replace(self, levels=("",) * len(self.levels) if self.n_extra else ())

    @property
    def scale(self) -> Scale:
        """The words for the scale of its link."""
        return SCALES[self.link]

    @classmethod
    def takes_numbers(cls) -> bool:
        """Whether the outcome is read as numbers, and not as categories."""
        return cls.is_gaussian or cls.is_count

    @abstractmethod
    def measure(self, outcome: str) -> str:
        """What `mean` is called, for an outcome of that name."""

    def scored(self, y: Floats) -> Floats:
        """Outcomes, as `Observations` holds them, on the scale of `mean`."""
        return y

    def collapse(self, rows: Observations, cell: Codes, cells: int) -> Response:
        """Reduce the rows to their cells' sufficient statistics."""
        weight, by_row = rows.weight, self.row_constant(rows)

        def weighted(values: Floats) -> Floats | ByBlock:
            return values if is_always(weight, 1) else lambda at: weight[at] * values[at]

        total, size = (order_free_sum(weighted(each), cell, cells) for each in (rows.y, rows.trials))
        fixed = (
            order_free_total_by_block(lambda at: weight[at] * by_row[at], len(cell))
            if not is_always(by_row, 0)
            else 0.0
        )
        return Response(total[None], size[None], constant=np.array([fixed]))

    def log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        """The log-likelihood of each data set, short of `response.constant`."""
        return self.cell_log_likelihood(eta, response, extra, ops).sum(axis=-1)

    @abstractmethod
    def cell_log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        """The terms of each cell's log-likelihood that depend on `eta`."""

    def row_log_likelihood(self, eta: Floats, rows: Observations, extra: Floats) -> Floats:
        """The whole log-likelihood of one observation of each row."""
        return self.cell_log_likelihood(eta, Response(rows.y, rows.trials), extra) + self.row_constant(rows)

    def row_constant(self, rows: Observations) -> Floats:
        """The part of each row's log-likelihood that no parameter enters."""
        return constant(0, len(rows.y))

    @abstractmethod
    def derivatives(self, eta: Floats, response: Response, extra: Floats) -> Derivatives:
        """Derivatives of `cell_log_likelihood`."""

    def information(self, eta: Floats, response: Response, extra: Floats) -> Floats:
        """The weights in the Laplace approximation's determinant."""
        return self.derivatives(eta, response, extra).curvature

    def score_and_information(self, eta: Floats, response: Response, extra: Floats) -> tuple[Floats, Floats]:
        """Both at once, which is half the work for a family whose information is its curvature."""
        score, curvature = self.derivatives(eta, response, extra)
        has_its_own = type(self).information is not Family.information
        return score, self.information(eta, response, extra) if has_its_own else curvature

    def information_slope(self, eta: Floats, response: Response, extra: Floats) -> Floats:
        """The derivative of `information` in `eta`."""
        above, below = (self.information(eta + step, response, extra) for step in (STEP, -STEP))
        return (above - below) / (2 * STEP)

    @abstractmethod
    def mean(self, eta: Floats, extra: Floats) -> Floats:
        """The expected outcome of one observation or trial."""

    @abstractmethod
    def predictor_of(self, mean: Floats, extra: Floats, near: Floats) -> Floats:
        """The inverse of `mean`. `near` is where to start, if it has to be searched for."""

    def marginal_mean(self, eta: Floats, variance: Floats, extra: Floats) -> Floats:
        """The mean of `mean` over a normal effect that is added to `eta`."""
        spread, found = np.sqrt(variance), np.zeros(1)
        for node, mass in zip(*normal_quadrature(COARSE_STEP), strict=True):
            found = found + mass * self.mean(eta + node * spread, extra)
        return found

    def mean_derivatives(self, eta: Floats, extra: Floats) -> tuple[Floats, Floats]:
        """The derivative of `mean` in `eta`, and along a new first axis those in the extra parameters."""
        step = 1e-4
        by_extra = [
            self.mean(eta, extra + move) - self.mean(eta, extra - move)
            for move in step * np.eye(extra.shape[-1])
        ]
        by_eta = self.mean(eta + step, extra) - self.mean(eta - step, extra)
        return by_eta / (2 * step), np.reshape(by_extra, (-1, *by_eta.shape)) / (2 * step)

    @abstractmethod
    def simulate(self, eta: Floats, response: Response, extra: Floats, rng: np.random.Generator) -> Response:
        """New sufficient statistics for the cells of `response`, one set for each row of `eta`."""

    @abstractmethod
    def pooled(self, response: Response, offset: Floats) -> tuple[float, Floats]:
        """The intercept and extra parameters, roughly, of a model with nothing else in it."""

    def improved_extra(self, eta: Floats, response: Response, extra: Floats) -> Floats:
        """Rough values of the family's own parameters: `extra` times the best of a few factors."""
        if not extra.size:
            return extra
        candidates = np.clip(extra * np.exp([-1, -0.3, -0.1, 0, 0.1, 0.3, 1])[:, None], 1e-3, 1e3)
        return candidates[None, np.nanargmax(self.log_likelihood(eta, response, candidates))]

    def extra_gradient(
        self, eta: Floats, response: Response, free: Floats, by_information: Floats, by_score: Floats
    ) -> Floats:
        """The gradient in `free` of Σ(by_information·information + by_score·score) − log-likelihood.

        Laplace's approximation depends on the family's own parameters in these three ways.
        """

        def at(moved: Floats) -> Floats:
            extra = self.extra_from_free(moved)
            score, information = self.score_and_information(eta, response, extra)
            carried = by_information * information + by_score * score
            return carried.sum(axis=-1) - self.log_likelihood(eta, response, extra)

        differences = [at(free + move) - at(free - move) for move in STEP * np.eye(self.n_extra)]
        return np.reshape(differences, (self.n_extra, len(free))).T / (2 * STEP)

    @abstractmethod
    def level_one_variance(self, extra: Floats, mean_count: Floats | None) -> Floats:
        """The variance among individuals, on the scale of the linear predictor."""

    def sums(self, response: Response, offset: Floats) -> tuple[Floats, Floats]:
        """By cell, the numerator and denominator of the observed value that `mean` predicts."""
        return response.total[0], response.size[0]

    def named_extra(self, extra: Floats) -> dict[str, Floats]:
        """The family's own parameters that belong in a summary."""
        return {}

    @abstractmethod
    def variance(self, eta: Floats, extra: Floats) -> Floats:
        """The variance of one observation or trial about `mean`."""

    def response_vpc(self, eta: Floats, between: Floats, other: Floats, extra: Floats) -> Floats:
        """The share of the outcome's own variance that lies between strata, at the fixed predictor `eta`.

        This is the method of Goldstein, Browne and Rasbash (2002), with quadrature for their simulation.
        `other` is the variance of the remaining random effects.
        """
        nodes, mass = normal_quadrature()
        by_stratum = eta[:, None] + np.sqrt(between)[:, None] * nodes
        means, squares = np.zeros((2, *by_stratum.shape))
        for node, share in zip(nodes, mass, strict=True) if other.any() else [(0.0, 1.0)]:
            linear = by_stratum + node * np.sqrt(other)[:, None]
            mean = self.mean(linear, extra)
            means += share * mean
            squares += share * (mean**2 + self.variance(linear, extra))
        overall = means @ mass
        return np.where(between > 0, (means - overall[:, None]) ** 2 @ mass, 0) / (
            squares @ mass - overall**2
        )

    def extra_from_free(self, free: Floats) -> Floats:
        """The extra parameters from the unbounded numbers that an optimiser moves."""
        return np.exp(free)

    def free_from_extra(self, extra: Floats) -> Floats:
        return np.log(extra)
