"""Counts with variance μ + μ²/θ."""

from dataclasses import dataclass, replace

import numpy as np

from stratalens.core.arrays import (
    NUMPY,
    Codes,
    Floats,
    Ops,
    Tensor,
    group_sum,
    order_free_sum,
)
from stratalens.core.families.base import Derivatives, Observations, Response
from stratalens.core.families.poisson import Poisson

LARGEST_THETA = 1e10


class NegativeBinomial(Poisson):
    name = "negbinomial"
    title = "negative binomial"
    extra_prior = "theta"
    has_theta = True
    adds_over_exposure = False

    @property
    def n_extra(self) -> int:
        return 1

    def _theta(self, extra: Tensor) -> Tensor:
        """θ, with an axis that broadcasts over cells."""
        return extra[..., 0][..., None]

    def collapse(self, rows: Observations, cell: Codes, cells: int) -> Response:
        values, which = np.unique(rows.y, return_inverse=True)
        frequency = order_free_sum(rows.weight, which, len(values))
        return replace(super().collapse(rows, cell, cells), values=values[None], frequency=frequency[None])

    def row_log_likelihood(self, eta: Floats, rows: Observations, extra: Floats) -> Floats:
        values, which = np.unique(rows.y, return_inverse=True)
        return (
            super().row_log_likelihood(eta, rows, extra)
            + NUMPY.log_rising(values, self._theta(extra))[..., which]
        )

    def log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        by_value = response.frequency * ops.log_rising(response.values, self._theta(extra))
        return super().log_likelihood(eta, response, extra, ops) + by_value.sum(axis=-1)

    def cell_log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        theta = self._theta(extra)
        return response.total * eta - (response.total + response.size * theta) * ops.softplus(
            eta - ops.log(theta)
        )

    def derivatives(self, eta: Floats, response: Response, extra: Floats) -> Derivatives:
        mean, theta = np.exp(eta), self._theta(extra)
        inflation = 1 + mean / theta
        curvature = (response.size + response.total / theta) * mean / inflation**2
        return Derivatives((response.total - response.size * mean) / inflation, curvature)

    def information(self, eta: Floats, response: Response, extra: Floats) -> Floats:
        """The expected information, as in lme4."""
        return response.size / (np.exp(-eta) + 1 / self._theta(extra))

    def _counts(self, mean: Floats, theta: float, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(rng.gamma(theta, mean / theta))

    def simulate(self, eta: Floats, response: Response, extra: Floats, rng: np.random.Generator) -> Response:
        # θ is informed by the individual counts, so each must be drawn; cell totals would not do.
        cell = np.repeat(np.arange(eta.shape[-1]), np.rint(response.size[0]).astype(np.int64))
        totals, tallies = [], []
        for linear, theta in zip(eta, np.broadcast_to(self._theta(extra)[..., 0], len(eta)), strict=True):
            counts = self._counts(np.exp(linear[cell]), theta, rng)
            totals.append(group_sum(counts, cell, eta.shape[-1]))
            tallies.append(np.unique(counts, return_counts=True))
        values, frequency = np.zeros((2, len(eta), max(len(found) for found, _ in tallies)))
        for position, (found, times) in enumerate(tallies):
            values[position, : len(found)], frequency[position, : len(found)] = found, times
        return Response(np.array(totals), response.size, values=values, frequency=frequency)

    def dispersion(self, extra: Floats) -> Floats:
        return 1 / self._theta(extra)[..., 0]

    def named_extra(self, extra: Floats) -> dict[str, Floats]:
        return {"theta": extra[..., 0]}

    def extra_from_free(self, free: Floats) -> Floats:
        """The optimiser moves 1/√θ, so that the Poisson limit is an ordinary point."""
        return 1 / (free**2 + 1 / LARGEST_THETA)

    def free_from_extra(self, extra: Floats) -> Floats:
        return 1 / np.sqrt(extra)


@dataclass(frozen=True)
class KnownTheta(NegativeBinomial):
    """The negative binomial with a θ that the user gave, and so with no parameter of its own."""

    theta: float = 1.0
    extra_prior = ""

    @property
    def n_extra(self) -> int:
        return 0

    def _theta(self, extra: Tensor) -> Tensor:
        return extra.sum(axis=-1)[..., None] + self.theta

    def named_extra(self, extra: Floats) -> dict[str, Floats]:
        return {}
