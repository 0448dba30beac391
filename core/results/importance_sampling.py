"""Pareto-smoothed importance sampling for many observations at once (Vehtari et al. 2024).

The figures are ArviZ's, and the tests hold them to that. ArviZ takes one observation at a time.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from stratalens.core.arrays import Floats


class Pointwise(NamedTuple):
    """Each observation's expected log predictive density, Pareto k, and effective number of parameters."""

    elpd: Floats
    k: Floats
    p_loo: Floats


def psis_loo(log_likelihood: Floats) -> Pointwise:
    """Leave-one-out figures from (observations, draws). A tail that cannot be fitted is left as it is."""
    draws = log_likelihood.shape[1]
    size = int(3 * np.sqrt(draws) if draws > 225 else draws / 5)
    lowest, highest = log_likelihood.min(axis=1, keepdims=True), log_likelihood.max(axis=1, keepdims=True)
    log_ratios = np.partition(lowest - log_likelihood, draws - size - 1, axis=1)
    body, tail = np.exp(log_ratios[:, :-size]), np.sort(log_ratios[:, -size:], axis=1)
    cutoff, chances = body[:, -1:], (np.arange(size) + 0.5) / size
    with np.errstate(all="ignore"):
        k, scale = _generalised_pareto(np.exp(tail) - cutoff)
        smoothed = np.minimum(np.log(cutoff + scale * special.boxcox(1 / (1 - chances), k)), 0)
    smoothed = np.where(np.isfinite(k), smoothed, tail)
    # Outside the tail, a ratio times its likelihood is the same for every draw.
    weighted = np.logaddexp(np.log(draws - size), special.logsumexp(smoothed - tail, axis=1))
    elpd = lowest[:, 0] + weighted - np.log(body.sum(axis=1) + np.exp(smoothed).sum(axis=1))
    in_sample = highest[:, 0] + np.log(np.exp(log_likelihood - highest).mean(axis=1))
    return Pointwise(elpd, k[:, 0], in_sample - elpd)


def _generalised_pareto(excess: Floats) -> tuple[Floats, Floats]:
    """Columns of the shape k and the scale, for rows that are sorted (Zhang and Stephens 2009).

    k is drawn towards 0.5 with the weight of ten draws. It is NaN if a quarter of the row are tied at its
    least, and infinite if the fit breaks down.
    """
    size = excess.shape[1]
    nodes, quartile = 30 + int(np.sqrt(size)), excess[:, int(size / 4 - 0.5), None]
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)

    def shape_at(theta: Floats) -> Floats:
        return np.asarray(np.log1p(-theta * excess).mean(axis=1, keepdims=True))

    shapes = np.hstack([shape_at(theta[:, None]) for theta in grid.T])
    weights = special.softmax(size * (np.log(-grid / shapes) - shapes - 1), axis=1)
    k = shape_at(theta := (weights * grid).sum(axis=1, keepdims=True))
    shrunken = np.where(np.isnan(k), np.inf, (size * k + 5) / (size + 10))
    return np.where(quartile > excess[:, :1], shrunken, np.nan), -k / theta
