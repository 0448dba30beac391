"""Counts above zero: the second part of a hurdle model.

η is the log of μ, the mean that the count would have if it could be 0. With p₀ its chance of that, every
probability is divided by 1 − p₀, and so the mean is μ / (1 − p₀).
"""

from abc import abstractmethod

import numpy as np

from stratalens.core.arrays import NUMPY, Floats, Ops, Tensor, group_sum
from stratalens.core.families.base import Derivatives, Family, Response, increasing_root
from stratalens.core.families.negative_binomial import NegativeBinomial
from stratalens.core.families.poisson import Poisson


def _positive_poisson(mean: Floats, rng: np.random.Generator) -> np.ndarray:
    """The first event of a Poisson process, given that there is one, and then those in the time left."""
    first = -np.log1p(rng.random(mean.shape) * np.expm1(-mean))
    return 1 + rng.poisson(np.maximum(mean - first, 0))


class _Truncated(Poisson):
    is_truncated = True
    adds_over_exposure = False

    @abstractmethod
    def _log_zero(self, eta: Tensor, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        """log p₀."""

    @property
    def mean_needs_extra(self) -> bool:
        return self.has_theta

    def cell_log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        whole = super().cell_log_likelihood(eta, response, extra, ops)
        return whole - response.size * ops.log1mexp(self._log_zero(eta, extra, ops))

    def _inflation(self, eta: Floats, extra: Floats) -> Floats:
        """1 + μ/θ."""
        return 1 + np.exp(eta) * self.dispersion(extra)[..., None]

    def mean(self, eta: Floats, extra: Floats) -> Floats:
        eta = np.maximum(eta, -30)
        return np.exp(eta) / -np.expm1(self._log_zero(eta, extra))

    def variance(self, eta: Floats, extra: Floats) -> Floats:
        mean = self.mean(eta, extra)
        return mean * np.maximum(self._inflation(eta, extra) + np.exp(eta) - mean, 1e-15)

    def derivatives(self, eta: Floats, response: Response, extra: Floats) -> Derivatives:
        inflation = self._inflation(eta, extra)
        score = (response.total - response.size * self.mean(eta, extra)) / inflation
        curvature = self.information(eta, response, extra) + score * (1 - 1 / inflation)
        return Derivatives(score, np.maximum(curvature, 0))

    def information(self, eta: Floats, response: Response, extra: Floats) -> Floats:
        """The expected information."""
        return response.size * self.variance(eta, extra) / self._inflation(eta, extra) ** 2

    def predictor_of(self, mean: Floats, extra: Floats, near: Floats) -> Floats:
        return increasing_root(
            lambda eta: self.mean(eta, extra) - mean,
            lambda eta: self.variance(eta, extra) / self._inflation(eta, extra),
            np.log(np.maximum(mean - 1, 1e-12)),
        )

    def marginal_mean(self, eta: Floats, variance: Floats, extra: Floats) -> Floats:
        return Family.marginal_mean(self, eta, variance, extra)

    def response_vpc(self, eta: Floats, between: Floats, other: Floats, extra: Floats) -> Floats:
        return Family.response_vpc(self, eta, between, other, extra)

    def pooled(self, response: Response, offset: Floats) -> tuple[float, Floats]:
        extra, mean = np.ones(self.n_extra), (response.total.sum() + 0.5) / response.size.sum()
        return float(self.predictor_of(np.array([mean]), extra, np.zeros(1))[0]), extra

    def level_one_variance(self, extra: Floats, mean_count: Floats | None) -> Floats:
        """ln(1 + 1/I), for the information I in one count.

        Without truncation 1/I is 1/λ + 1/θ, so this is the lognormal approximation of the other counts.
        """
        assert mean_count is not None
        one = Response(np.ones(1), np.ones(1))
        return np.log1p(1 / self.information(np.log(mean_count)[..., None], one, extra)[..., 0])


class TruncatedPoisson(_Truncated):
    name = "truncated-poisson"
    title = "zero-truncated Poisson"

    def _log_zero(self, eta: Tensor, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        return -ops.exp(eta)

    def simulate(self, eta: Floats, response: Response, extra: Floats, rng: np.random.Generator) -> Response:
        cell = np.repeat(np.arange(eta.shape[-1]), np.rint(response.size[0]).astype(np.int64))
        totals = [group_sum(_positive_poisson(np.exp(each[cell]), rng), cell, len(each)) for each in eta]
        return Response(np.array(totals), response.size)


class TruncatedNegativeBinomial(_Truncated, NegativeBinomial):
    name = "truncated-negbinomial"
    title = "zero-truncated negative binomial"

    def _log_zero(self, eta: Tensor, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        theta = self._theta(extra)
        return -theta * ops.softplus(eta - ops.log(theta))

    def _counts(self, mean: Floats, theta: float, rng: np.random.Generator) -> np.ndarray:
        """A negative binomial is the sum of a Poisson number of logarithmic counts (Quenouille 1949)."""
        parts = _positive_poisson(theta * np.log1p(mean / theta), rng)
        owner = np.repeat(np.arange(len(mean)), parts)
        return np.bincount(owner, rng.logseries((mean / (mean + theta))[owner]))
