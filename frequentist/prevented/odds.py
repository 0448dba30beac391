"""An odds ratio that is common to the strata of a case-control study.

An arm has the shape (strata, 2): its cases, and its cases and controls together.
"""

import numpy as np
from scipy.special import chdtrc

from stratalens.core.arrays import Floats
from stratalens.core.estimands.efficacy import risk_ratio


def informative(vaccinated: Floats, unvaccinated: Floats) -> np.ndarray:
    """Which strata have a case and a control, and someone in each arm."""
    cases, size = (vaccinated + unvaccinated).T
    return np.asarray((cases > 0) & (cases < size) & (vaccinated[:, 1] > 0) & (unvaccinated[:, 1] > 0))


def mantel_haenszel_odds(vaccinated: Floats, unvaccinated: Floats) -> tuple[float, float]:
    """The ratio, and the variance of its log (Robins, Breslow and Greenland 1986). For one table, Woolf's."""
    (a, n_v), (c, n_u) = vaccinated.T, unvaccinated.T
    b, d, size = n_v - a, n_u - c, n_v + n_u
    r, s, p, q = a * d / size, b * c / size, (a + d) / size, (b + c) / size
    if not (r.sum() and s.sum()):
        return float(risk_ratio(r.sum(), s.sum())), np.inf
    variance = p @ r / r.sum() ** 2 + (p @ s + q @ r) / (r.sum() * s.sum()) + q @ s / s.sum() ** 2
    return float(r.sum() / s.sum()), float(variance / 2)


def fitted_cases(cases: Floats, n_v: Floats, n_u: Floats, ratio: float) -> Floats:
    """The vaccinated cases that give a table with these margins that odds ratio."""
    if ratio > 1:
        return cases - fitted_cases(cases, n_u, n_v, 1 / ratio)
    linear = n_u - cases + ratio * (n_v + cases)
    root = np.sqrt(linear**2 + 4 * (1 - ratio) * ratio * n_v * cases)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            linear > 0, 2 * ratio * n_v * cases / (root + linear), (root - linear) / (2 - 2 * ratio)
        )


def breslow_day(vaccinated: Floats, unvaccinated: Floats) -> tuple[float, float, float]:
    """The χ² for one ratio in all strata with Tarone's correction, its degrees of freedom and its p-value."""
    kept = informative(vaccinated, unvaccinated)
    ratio, df = mantel_haenszel_odds(vaccinated, unvaccinated)[0], kept.sum() - 1.0
    if df < 1 or not 0 < ratio < np.inf:
        return np.nan, np.nan, np.nan
    (a, n_v), (c, n_u) = vaccinated[kept].T, unvaccinated[kept].T
    fitted = fitted_cases(a + c, n_v, n_u, ratio)
    variance = 1 / (1 / fitted + 1 / (n_v - fitted) + 1 / (a + c - fitted) + 1 / (n_u - a - c + fitted))
    statistic = max(float(np.sum((a - fitted) ** 2 / variance) - np.sum(a - fitted) ** 2 / variance.sum()), 0)
    return statistic, float(df), float(chdtrc(df, statistic))
