"""Two binomials whose risks are held in the ratio ρ. All arguments broadcast."""

import numpy as np
from numpy.typing import ArrayLike

from stratalens.core.arrays import Floats


def constrained_risks(
    x_v: ArrayLike, n_v: ArrayLike, x_c: ArrayLike, n_c: ArrayLike, rho: ArrayLike
) -> tuple[Floats, Floats]:
    """The vaccinated and control risks of greatest likelihood (Miettinen and Nurminen 1985)."""
    x_v, n_v, x_c, n_c, rho = (np.asarray(each, dtype=float) for each in (x_v, n_v, x_c, n_c, rho))
    first, second = rho * (n_v + x_c), x_v + n_c
    # B² − 4ρNt, as a sum that cannot cancel when an arm is wholly affected.
    root = np.sqrt((first - second) ** 2 + 4 * rho * (n_v - x_v) * (n_c - x_c))
    control = np.minimum(2 * (x_v + x_c) / (first + second + root), 1)
    return np.minimum(rho * control, 1), control


def score_statistic(x_v: ArrayLike, n_v: ArrayLike, x_c: ArrayLike, n_c: ArrayLike, rho: ArrayLike) -> Floats:
    """Koopman's Z for the hypothesis that the risk ratio is ρ, with 0/0 read as 0."""
    x_v, n_v, x_c, n_c, rho = (np.asarray(each, dtype=float) for each in (x_v, n_v, x_c, n_c, rho))
    p_v, p_c = constrained_risks(x_v, n_v, x_c, n_c, rho)
    variance = p_v * (1 - p_v) / n_v + rho**2 * p_c * (1 - p_c) / n_c
    return (x_v / n_v - rho * x_c / n_c) / np.sqrt(np.where(variance > 0, variance, np.inf))
