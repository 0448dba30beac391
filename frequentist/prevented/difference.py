"""Score intervals for a difference of risks or rates: the control's less the vaccinated's.

An arm has the shape (strata, 2): cases, and subjects or time. Each function gives the estimate and its
limits.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from stratalens.core.arrays import Floats

type Difference = tuple[float, float, float]


def _inverted(
    estimate: float, variance: Callable[[float], float], quantile: float, bound: float
) -> Difference:
    """The differences δ within ±`bound` that lie at most `quantile` of their own standard errors away."""
    if np.isnan(quantile):
        return estimate, np.nan, np.nan

    def excess(delta: float) -> float:
        return abs(estimate - delta) - quantile * float(np.sqrt(max(variance(delta), 0)))

    def limit(end: float) -> float:
        # The variance at the estimate itself is 0 if no arm varies, so the search starts just beside it.
        near, far = estimate + 1e-13 * (end - estimate), end * (1 - 1e-12)
        return (
            end
            if excess(far) <= 0 or estimate == end
            else float(brentq(excess, near, far, xtol=1e-16 * bound))
        )

    return estimate, limit(-bound), limit(bound)


def _constrained_risk(x_v: Floats, n_v: Floats, x_c: Floats, n_c: Floats, delta: Floats) -> Floats:
    """The vaccinated's most likely risk if the control's is δ higher: the middle root of a cubic."""
    size, cases = n_v + n_c, x_v + x_c
    square = ((n_c + 2 * n_v) * delta - size - cases) / size
    linear = ((n_v * delta - size - 2 * x_v) * delta + cases) / size
    constant = x_v * delta * (1 - delta) / size
    radius = np.sqrt(square**2 / 9 - linear / 3)
    cosine = np.clip((square * linear / 6 - square**3 / 27 - constant / 2) / radius**3, -1, 1)
    largest = 2 * radius * np.cos(np.arccos(cosine) / 3) - square / 3
    # The trigonometric form loses the digits of a rare risk, so the other two roots come from a quadratic.
    product = -constant / largest
    half_sum = (linear - product) / largest / 2
    middle = half_sum + np.sqrt(np.maximum(half_sum**2 - product, 0))
    return np.clip(middle, np.maximum(-delta, 0), np.minimum(1 - delta, 1))


def risk_difference(vaccinated: Floats, control: Floats, weights: Floats, quantile: float) -> Difference:
    """Miettinen and Nurminen's (1985) interval, for the strata's mean with `weights` that add up to 1."""
    (x_v, n_v), (x_c, n_c) = vaccinated.T, control.T
    size = n_v + n_c
    # Where most are cases, the variance is found from the others.
    sign = np.where(2 * (x_v + x_c) > size, -1, 1)
    rare_v, rare_c = np.where(sign > 0, x_v, n_v - x_v), np.where(sign > 0, x_c, n_c - x_c)

    def variance(delta: float) -> float:
        p_v = _constrained_risk(rare_v, n_v, rare_c, n_c, sign * delta)
        p_c = p_v + sign * delta
        return float(weights**2 @ ((p_v * (1 - p_v) / n_v + p_c * (1 - p_c) / n_c) * size / (size - 1)))

    estimate = float(np.clip(weights @ (x_c / n_c - x_v / n_v), -1, 1))
    return _inverted(estimate, variance, quantile if (size > 1).all() else np.nan, 1.0)


def rate_difference(vaccinated: Floats, control: Floats, weights: Floats, quantile: float) -> Difference:
    """The same for Poisson counts."""
    (y_v, time_v), (y_c, time_c) = vaccinated.T, control.T
    time, cases = time_v + time_c, y_v + y_c

    def variance(delta: float) -> float:
        linear = cases - time * delta
        rate_v = (linear + np.sqrt(np.maximum(linear**2 + 4 * time * y_v * delta, 0))) / (2 * time)
        return float(weights**2 @ (rate_v / time_v + (rate_v + delta) / time_c))

    bound = 10 * float(weights @ ((y_v + 1) / time_v + (y_c + 1) / time_c)) * (1 + quantile**2)
    return _inverted(float(weights @ (y_c / time_c - y_v / time_v)), variance, quantile, bound)


def paired_difference(
    vaccinated_only: float, control_only: float, pairs: float, quantile: float
) -> Difference:
    """Tango's (1998) interval."""

    def variance(delta: float) -> float:
        linear = (2 * pairs - control_only + vaccinated_only) * delta - control_only - vaccinated_only
        root = np.sqrt(max(linear**2 + 8 * pairs * vaccinated_only * delta * (1 - delta), 0))
        return float(((root - linear) / (2 * pairs) + delta * (1 - delta)) / pairs)

    return _inverted((control_only - vaccinated_only) / pairs, variance, quantile, 1.0)
