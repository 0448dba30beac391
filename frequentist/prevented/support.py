"""Likelihood support intervals (Royall 1997): the ratios with at least 1/k of the greatest likelihood."""

import numpy as np
from scipy.special import erf, xlogy

from stratalens.core.arrays import Floats
from stratalens.frequentist.prevented.constrained import constrained_risks
from stratalens.frequentist.prevented.inversion import critical_value


def level_of_support(k: float) -> float:
    """P(χ²₁ ≤ 2 ln k), the large-sample confidence of a 1/k support interval."""
    return float(erf(np.sqrt(np.log(k))))


def support_of_level(level: float) -> float:
    """The inverse of `level_of_support`."""
    return float(np.exp(critical_value(level) ** 2 / 2))


def signed_root_deviance(excess: Floats, *cells: tuple[Floats | float, Floats]) -> Floats:
    """√(2 Σ O ln(O/E)) over cells of (observed, expected), with the sign of `excess`."""
    deviance = 2 * sum(xlogy(seen, seen) - xlogy(seen, expected) for seen, expected in cells)
    return np.sign(excess) * np.sqrt(np.maximum(deviance, 0))


def risk_deviance_root(x_v: float, n_v: float, x_c: float, n_c: float, rho: Floats) -> Floats:
    """The signed root of one table's profile deviance at the risk ratio ρ."""
    p_v, p_c = constrained_risks(x_v, n_v, x_c, n_c, rho)
    vaccinated = (x_v, n_v * p_v), (n_v - x_v, n_v * (1 - p_v))
    control = (x_c, n_c * p_c), (n_c - x_c, n_c * (1 - p_c))
    return signed_root_deviance(x_v / n_v - rho * x_c / n_c, *vaccinated, *control)
