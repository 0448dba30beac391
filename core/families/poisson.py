"""Counts whose variance is their mean."""

import numpy as np
from scipy import special

from stratalens.core.arrays import (
    NUMPY,
    Floats,
    Ops,
    Tensor,
)
from stratalens.core.families.base import Derivatives, Family, Observations, Response


class Poisson(Family):
    name = "poisson"
    links = ("log",)
    title = "Poisson"
    is_count = True
    adds_over_exposure = True

    def measure(self, outcome: str) -> str:
        return f"rate of {outcome}"

    def row_constant(self, rows: Observations) -> Floats:
        return -special.gammaln(rows.y + 1)

    def cell_log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        return response.total * eta - response.size * ops.exp(eta)

    def derivatives(self, eta: Floats, response: Response, extra: Floats) -> Derivatives:
        expected = response.size * np.exp(eta)
        return Derivatives(response.total - expected, expected)

    def mean(self, eta: Floats, extra: Floats) -> Floats:
        return np.exp(eta)

    def predictor_of(self, mean: Floats, extra: Floats, near: Floats) -> Floats:
        return np.log(mean)

    def marginal_mean(self, eta: Floats, variance: Floats, extra: Floats) -> Floats:
        return np.exp(eta + variance / 2)

    def simulate(self, eta: Floats, response: Response, extra: Floats, rng: np.random.Generator) -> Response:
        return Response(rng.poisson(response.size * np.exp(eta)).astype(float), response.size)

    def pooled(self, response: Response, offset: Floats) -> tuple[float, Floats]:
        exposure = special.logsumexp(offset, b=response.size[0])
        return float(np.log(response.total.sum() + 0.5) - exposure), np.ones(self.n_extra)

    def dispersion(self, extra: Floats) -> Floats:
        """1/θ."""
        return np.zeros(extra.shape[:-1])

    def level_one_variance(self, extra: Floats, mean_count: Floats | None) -> Floats:
        """The lognormal approximation (Nakagawa, Johnson and Schielzeth 2017)."""
        assert mean_count is not None
        return np.log1p(1 / mean_count + self.dispersion(extra))

    def variance(self, eta: Floats, extra: Floats) -> Floats:
        return np.exp(eta) + np.exp(2 * eta) * self.dispersion(extra)[..., None]

    def response_vpc(self, eta: Floats, between: Floats, other: Floats, extra: Floats) -> Floats:
        """Exact on the count scale (Leckie et al. 2020), with every variance divided by the squared mean."""
        spread = between + other
        total = np.expm1(spread) + np.exp(-eta - spread / 2) + np.exp(spread) * self.dispersion(extra)
        return np.expm1(between) / total

    def sums(self, response: Response, offset: Floats) -> tuple[Floats, Floats]:
        return response.total[0], response.size[0] * np.exp(offset)
