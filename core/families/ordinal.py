"""Ordered categories: P(Y ≤ k) = F(c_k − η).

The first cut c is 0 and η has an intercept, so that the linear model is that of the other families.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from stratalens.core.arrays import NUMPY, Codes, Floats, Ops, Tensor, order_free_sum
from stratalens.core.families.base import Derivatives, Family, Observations, Response, increasing_root
from stratalens.core.families.links import LATENT


def _logit_derivatives(margins: list[Floats], counts: Floats) -> Derivatives:
    """As f = F(1 − F), they are those of a binomial at each cut, between the two categories beside it."""
    score, curvature = np.zeros((2, 1))
    for cut, margin in enumerate(margins):
        below, above = special.expit(margin), special.expit(-margin)
        lower, higher = counts[..., cut, :], counts[..., cut + 1, :]
        score, curvature = (
            score + higher * below - lower * above,
            curvature + (lower + higher) * below * above,
        )
    return Derivatives(score, curvature)


@dataclass(frozen=True)
class Ordinal(Family):
    name = "ordinal"
    links = ("logit", "probit")
    title = "cumulative ordinal"
    is_ordinal = True
    extra_prior = "threshold_gap"

    def __post_init__(self) -> None:
        if not self.scores:
            object.__setattr__(self, "scores", tuple(map(float, range(1, len(self.levels) + 1))))

    @property
    def n_extra(self) -> int:
        return len(self.levels) - 2

    @property
    def extra_labels(self) -> list[str]:
        return list(self.levels[1:-1])

    @property
    def mean_needs_extra(self) -> bool:
        return True

    def measure(self, outcome: str) -> str:
        return f"mean score of {outcome}"

    def scored(self, y: Floats) -> Floats:
        return np.array(self.scores)[y.astype(np.int64)]

    def collapse(self, rows: Observations, cell: Codes, cells: int) -> Response:
        place = rows.y.astype(np.int64) * cells + cell
        counts = order_free_sum(rows.weight, place, len(self.levels) * cells).reshape(1, -1, cells)
        return Response(counts, counts.sum(axis=1))

    def _margins(self, eta: Tensor, extra: Tensor) -> list[Tensor]:
        """c_k − η for each cut."""
        margins = [-eta]
        for gap in range(self.n_extra):
            margins.append(margins[-1] + extra[..., gap][..., None])
        return margins

    def log_probabilities(self, eta: Tensor, extra: Tensor, ops: Ops = NUMPY) -> list[Tensor]:
        """The log probability of each category."""
        latent, margins = LATENT[self.link], self._margins(eta, extra)
        below = [latent.log_cdf(margin, ops) for margin in margins]
        inner = [high + ops.log1mexp(low - high - 1e-300) for low, high in itertools.pairwise(below)]
        return [below[0], *inner, latent.log_sf(margins[-1], ops)]

    def cell_log_likelihood(self, eta: Tensor, response: Response, extra: Tensor, ops: Ops = NUMPY) -> Tensor:
        logs = self.log_probabilities(eta, extra, ops)
        return sum(response.total[..., category, :] * log for category, log in enumerate(logs))

    def row_log_likelihood(self, eta: Floats, rows: Observations, extra: Floats) -> Floats:
        return np.choose(rows.y.astype(np.int64), self.log_probabilities(eta, extra))

    def derivatives(self, eta: Floats, response: Response, extra: Floats) -> Derivatives:
        latent, margins = LATENT[self.link], self._margins(eta, extra)
        if self.link == "logit":
            return _logit_derivatives(margins, response.total)
        densities = [(latent.log_pdf(margin), latent.log_pdf_slope(margin)) for margin in margins]
        score, curvature = np.zeros((2, *np.broadcast_shapes(margins[-1].shape, response.size.shape)))
        for category, log_probability in enumerate(self.log_probabilities(eta, extra)):
            first, second = np.zeros((2, *score.shape))
            for cut, sign in ((category - 1, -1), (category, 1)):
                if 0 <= cut < len(margins):
                    ratio = sign * np.exp(np.minimum(densities[cut][0] - log_probability, 30))
                    first, second = first - ratio, second + ratio * densities[cut][1]
            counts = response.total[..., category, :]
            score, curvature = score + counts * first, curvature + counts * (first**2 - second)
        return Derivatives(score, np.maximum(curvature, 0))

    def category_derivatives(self, eta: Floats, extra: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each category's probability, and the derivatives of its log if η could differ at each cut."""
        densities = [LATENT[self.link].log_pdf(margin) for margin in self._margins(eta, extra)]
        for category, log_probability in enumerate(self.log_probabilities(eta, extra)):
            derivatives = np.zeros((len(densities), len(eta)))
            for cut, sign in ((category - 1, 1), (category, -1)):
                if 0 <= cut < len(densities):
                    derivatives[cut] = sign * np.exp(np.minimum(densities[cut] - log_probability, 30))
            yield np.exp(log_probability), derivatives

    def mean(self, eta: Floats, extra: Floats) -> Floats:
        """The expected score: the lowest, and each step up times the chance of passing its cut."""
        steps = zip(np.diff(self.scores), self._margins(eta, extra), strict=True)
        gains = (step * LATENT[self.link].cdf(-margin) for step, margin in steps)
        return np.asarray(sum(gains, self.scores[0]))

    def predictor_of(self, mean: Floats, extra: Floats, near: Floats) -> Floats:
        def slope(eta: Floats) -> Floats:
            steps = zip(np.diff(self.scores), self._margins(eta, extra), strict=True)
            return np.asarray(sum(step * np.exp(LATENT[self.link].log_pdf(margin)) for step, margin in steps))

        return increasing_root(lambda eta: self.mean(eta, extra) - mean, slope, near)

    def variance(self, eta: Floats, extra: Floats) -> Floats:
        chances, mean = np.exp(self.log_probabilities(eta, extra)), self.mean(eta, extra)
        pairs = zip(self.scores, chances, strict=True)
        return np.asarray(sum(chance * (score - mean) ** 2 for score, chance in pairs))

    def simulate(self, eta: Floats, response: Response, extra: Floats, rng: np.random.Generator) -> Response:
        chances = np.exp(np.stack(self.log_probabilities(eta, extra), axis=-1))
        sizes = np.rint(response.size).astype(np.int64)
        counts = rng.multinomial(sizes, chances / chances.sum(axis=-1, keepdims=True))
        return Response(np.ascontiguousarray(counts.swapaxes(-1, -2), dtype=float), response.size)

    def pooled(self, response: Response, offset: Floats) -> tuple[float, Floats]:
        counts = response.total[0].sum(axis=-1) + 0.5
        cuts = LATENT[self.link].quantile(np.cumsum(counts)[:-1] / counts.sum())
        return float(-cuts[0] - np.average(offset, weights=response.size[0])), np.diff(cuts)

    def level_one_variance(self, extra: Floats, mean_count: Floats | None) -> Floats:
        return np.full(extra.shape[:-1], LATENT[self.link].variance)

    def sums(self, response: Response, offset: Floats) -> tuple[Floats, Floats]:
        return np.array(self.scores) @ response.total[0], response.size[0]
