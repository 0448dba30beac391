"""Intervals from posterior draws or bootstrap replicates, which lie along the first axis.

A NaN is a replicate in which the quantity was undefined, and is left out.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from stratalens.core.arrays import Floats

_ROUNDING = 1e-12


def quantiles(values: Floats, probabilities: Floats) -> Floats:
    """Linearly interpolated quantiles (Hyndman and Fan's type 7) that can be infinite.

    `probabilities` has one row for each quantile, and broadcasts against the values' other axes.
    """
    ordered, last = np.sort(values, axis=0), np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    position = np.nan_to_num(probabilities) * last
    low, high = (
        np.take_along_axis(ordered, side(position).astype(int), axis=0) for side in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore"):
        found = np.where((low == high) | np.isinf(low), low, low + (high - low) * (position % 1))
    return np.where(np.isnan(probabilities), np.nan, found)


def equal_tailed(values: Floats, level: float) -> Floats:
    """The limits that leave the same share on each side."""
    return quantiles(values, np.reshape([(1 - level) / 2, (1 + level) / 2], (2,) + (1,) * (values.ndim - 1)))


def highest_density(values: Floats, level: float) -> Floats:
    """The shortest window of sorted values that holds the share `level`. Values are (draws, quantities)."""
    limits = np.full((2, values.shape[1]), np.nan)
    for position, column in enumerate(values.T):
        if len(ordered := np.sort(column[~np.isnan(column)])):
            span = int(level * len(ordered))
            low, high = ordered[: len(ordered) - span], ordered[span:]
            with np.errstate(invalid="ignore"):
                start = np.argmin(np.where(low == high, 0, high - low))
            limits[:, position] = low[start], high[start]
    return limits


def acceleration(left_out: Floats) -> float:
    """BCa's acceleration from leave-one-out estimates. NaN if any is undefined, or all are the same."""
    if not len(left_out) or not np.isfinite(left_out).all() or is_constant(left_out):
        return np.nan
    influence = left_out.mean() - left_out
    return float((influence**3).sum() / (6 * (influence**2).sum() ** 1.5))


def is_constant(values: Floats) -> bool:
    """Whether there are values, and they differ by no more than rounding."""
    known = values[~np.isnan(values)]
    return bool(len(known) and np.allclose(known, known[0], rtol=_ROUNDING, atol=0))


def bias_corrected(values: Floats, estimate: Floats, accelerations: Floats, level: float) -> Floats:
    """Efron's BCa limits. NaN where the estimate lies outside its replicates, or the map folds over."""
    below = (values < estimate - _ROUNDING * np.abs(estimate)).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        bias = ndtri(below / (~np.isnan(values)).sum(axis=0))
        z = bias + ndtri([[(1 - level) / 2], [(1 + level) / 2]])
        stretch = 1 - accelerations * z
        defined = np.isfinite(bias) & (stretch > 0).all(axis=0)
        return quantiles(values, np.where(defined, ndtr(bias + z / stretch), np.nan))
