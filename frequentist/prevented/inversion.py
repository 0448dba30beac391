"""From a test statistic to the limits of the ratio."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, stdtrit

from stratalens.core.arrays import Floats

type Limits = tuple[float, float]
type Statistic = Callable[[Floats], Floats]
"""Of an array of ratios: positive where the data point to a larger ratio."""

# Where both arms are wholly affected, a statistic turns within 1/n of ρ = 1, so the grid is dense there.
_NEAR_ONE = np.geomspace(1e-10, 1, 200)
_LOG_GRID = np.unique(np.concatenate([np.arange(-800, 801) / 20, _NEAR_ONE, -_NEAR_ONE]))


def critical_value(level: float, df: float = np.inf) -> float:
    """The two-sided quantile of Student's t, or of the normal. Undefined without degrees of freedom."""
    tail = (1 - level) / 2
    return float(-ndtri(tail) if np.isinf(df) else -stdtrit(df, tail))


def _smallest_root(statistic: Statistic, bound: float) -> float:
    """The least ratio at which the statistic is down to `bound`."""
    # A skew-corrected statistic has inner roots too, so the search comes in from outside.
    reached = np.flatnonzero(statistic(np.exp(_LOG_GRID)) <= bound)
    if not len(reached):
        return np.nan
    if (first := reached[0]) == 0:
        return 0.0
    root = brentq(
        lambda at: statistic(np.exp([at]))[0] - bound, _LOG_GRID[first - 1], _LOG_GRID[first], xtol=1e-14
    )
    return float(np.exp(root)) if abs(root) > 1e-12 else 1.0


def inverted_limits(statistic: Statistic, z: float, cases_v: float, cases_c: float) -> Limits:
    """The outermost ratios at which the statistic is ±z. An arm with no case leaves its side open."""
    lower = _smallest_root(statistic, z) if cases_v else 0.0
    inverse = _smallest_root(lambda rho: -statistic(1 / rho), z) if cases_c else 0.0
    return lower, 1 / inverse if inverse else np.inf


def log_limits(ratio: float, variance: float, quantile: float) -> Limits:
    """Wald limits from the variance of ln RR. They are undefined where that is 0 or infinite."""
    if ratio == 0:
        return 0.0, np.nan
    if np.isinf(ratio):
        return np.nan, np.inf
    if not 0 < variance < np.inf:
        return np.nan, np.nan
    with np.errstate(over="ignore"):
        factor = float(np.exp(quantile * np.sqrt(variance)))
    return ratio / factor, ratio * factor
