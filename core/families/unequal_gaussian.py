"""Measurements whose residual SD differs between strata, as the engines take them.

The family's own parameters are the strata's SDs σ_j. Each stratum's number of observations and sum of squares
within cells are sufficient for them. Everywhere outside the engines the outcome is simply Gaussian.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from stratalens.core.arrays import NUMPY, Codes, Floats, Ops, Tensor, group_sum, order_free_sum
from stratalens.core.families.base import Derivatives, Family, Observations, Response
from stratalens.core.families.gaussian import Gaussian

TYPICAL_SPREAD = 0.3
"""The SD of the log SDs that starting values assume."""


@dataclass(frozen=True)
class UnequalGaussian(Family):
    """log σ is a combination of `columns`, and with `by_stratum` also has a normal effect for each stratum.

    Attributes
    ----------
    columns : (contrasts + 1, strata)
        The dimensions' main effects, centred and orthogonal, and last the intercept.
    stratum : (cells,)
    shares : (strata,)
        The weights that make the mean of σ_j² the mean residual variance of the people.
    """

    by_stratum: bool = False
    columns: Tensor = field(default=None, compare=False, repr=False)
    stratum: Tensor = field(default=None, compare=False, repr=False)
    shares: Tensor = field(default=None, compare=False, repr=False)

    name = "unequal-gaussian"
    links = ("identity",)
    title = "Gaussian"
    extra_prior = "sd_dispersion"

    @property
    def n_extra(self) -> int:
        return len(self.columns)

    def as_compiled(self) -> Family:
        return UnequalGaussian(self.link, by_stratum=self.by_stratum)

    def measure(self, outcome: str) -> str:
        return f"mean of {outcome}"

    def _in_strata(self, by_cell: Floats) -> Floats:
        return group_sum(by_cell, self.stratum, self.columns.shape[1])

    def collapse(self, rows: Observations, cell: Codes, cells: int) -> Response:
        sums, stratum = Gaussian(self.link).collapse(rows, cell, cells), self.stratum[cell]
        squares = rows.weight * (rows.y - Gaussian.cell_means(sums)[0, cell]) ** 2
        count, scatter = (
            order_free_sum(each, stratum, self.columns.shape[1]) for each in (rows.repeats, squares)
        )
        constant = sums.constant - sums.count * np.log(2 * np.pi) / 2
        return replace(sums, count=count[None], scatter=scatter[None], constant=constant)

    def _precision(self, extra: Tensor) -> Tensor:
        return (1 / extra**2)[..., self.stratum]

    @staticmethod
    def _squares(eta: Tensor, response: Response) -> Tensor:
        return response.size * (response.total / (response.size + 1e-300) - eta) ** 2

    def cell_log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        return -self._squares(eta, response) * self._precision(extra) / 2

    def log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        by_stratum = response.count * ops.log(extra) + response.scatter / (2 * extra**2)
        return super().log_likelihood(eta, response, extra, ops) - by_stratum.sum(axis=-1)

    def derivatives(self, eta: Floats, response: Response, extra: Floats) -> Derivatives:
        precision = self._precision(extra)
        return Derivatives((response.total - response.size * eta) * precision, response.size * precision)

    def extra_gradient(
        self, eta: Floats, response: Response, free: Floats, by_information: Floats, by_score: Floats
    ) -> Floats:
        carried = by_information * response.size + by_score * (response.total - response.size * eta)
        squares = response.scatter + self._in_strata(2 * carried + self._squares(eta, response))
        return np.asarray((response.count - squares / self.extra_from_free(free) ** 2) @ self.columns.T)

    def extra_from_free(self, free: Floats) -> Floats:
        return np.exp(free @ self.columns)

    def free_from_extra(self, extra: Floats) -> Floats:
        return np.asarray(np.log(extra) @ self.columns.T / (self.columns**2).sum(axis=1))

    def mean(self, eta: Floats, extra: Floats) -> Floats:
        return eta

    def predictor_of(self, mean: Floats, extra: Floats, near: Floats) -> Floats:
        return mean

    def variance(self, eta: Floats, extra: Floats) -> Floats:
        return np.asarray(1 / self._precision(extra))

    def level_one_variance(self, extra: Floats, mean_count: Floats | None) -> Floats:
        return np.asarray(extra**2 @ self.shares)

    def simulate(self, eta: Floats, response: Response, extra: Floats, rng: np.random.Generator) -> Response:
        noise = np.sqrt(response.size * self.variance(eta, extra)) * rng.standard_normal(eta.shape)
        freedom = np.maximum(response.count[0] - self._in_strata(np.ones(eta.shape[-1])), 0)
        scatter = 2 * extra**2 * rng.standard_gamma(freedom / 2, (len(eta), len(freedom)))
        return replace(response, total=response.size * eta + noise, scatter=scatter)

    def log_sds(self, eta: Floats, response: Response) -> tuple[Floats, Floats]:
        """Each stratum's own unbiased estimate of log σ, and its precision, which is 0 for one member."""
        size, freedom = response.size[0], response.count[0] - 1
        shift = self._in_strata(response.total[0] - size * eta) / (self._in_strata(size) + 1e-300)
        squares = response.scatter[0] + self._in_strata(self._squares(eta + shift[self.stratum], response)[0])
        half = np.maximum(freedom, 0.5) / 2
        variance = np.maximum(squares / (2 * half), 1e-4 * squares.sum() / response.count.sum())
        precision = np.where(freedom > 0.5, 4 / special.polygamma(1, half), 0)
        return (np.log(variance) + np.log(half) - special.digamma(half)) / 2, precision

    def improved_extra(self, eta: Floats, response: Response, extra: Floats) -> Floats:
        own, precision = self.log_sds(eta[0], response)
        kept = 1 / (1 + precision * TYPICAL_SPREAD**2 * self.by_stratum)
        weighted, penalty = self.columns * precision * kept, np.diag([1.0] * (self.n_extra - 1) + [1e-3])
        additive = np.linalg.solve(weighted @ self.columns.T + penalty, weighted @ own) @ self.columns
        return np.asarray(np.exp(additive * kept + own * (1 - kept))[None])

    def pooled(self, response: Response, offset: Floats) -> tuple[float, Floats]:
        """The outcome has been centred."""
        return 0.0, self.improved_extra(offset[None], response, np.empty(0))[0]
