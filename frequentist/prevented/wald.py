"""Estimators whose interval is symmetric about ln RR. Each gives the ratio and the variance of its log."""

import numpy as np

from stratalens.core.arrays import Floats
from stratalens.core.estimands.efficacy import risk_ratio


def katz(x_v: float, n_v: float, x_c: float, n_c: float) -> tuple[float, float]:
    """One table (Katz and others 1978). The counts may be effective ones, and so fractional."""
    variance = 1 / x_v - 1 / n_v + 1 / x_c - 1 / n_c if x_v and x_c else np.inf
    return float(risk_ratio(x_v / n_v, x_c / n_c)), 0.0 if (x_v, x_c) == (n_v, n_c) else variance


def mantel_haenszel(vaccinated: Floats, control: Floats) -> tuple[float, float]:
    """Strata, as arms of shape (strata, 2), with the variance of Greenland and Robins (1985)."""
    (x_v, n_v), (x_c, n_c) = vaccinated.T, control.T
    size = n_v + n_c
    r, s = np.sum(x_v * n_c / size), np.sum(x_c * n_v / size)
    spread = np.sum((n_v * n_c * (x_v + x_c) - x_v * x_c * size) / size**2)
    return float(risk_ratio(r, s)), float(spread / (r * s)) if r and s else np.inf


def mantel_haenszel_rates(vaccinated: Floats, control: Floats) -> tuple[float, float]:
    """The same for strata of (cases, time at risk)."""
    (y_v, time_v), (y_c, time_c) = vaccinated.T, control.T
    time = time_v + time_c
    r, s = np.sum(y_v * time_c / time), np.sum(y_c * time_v / time)
    spread = np.sum(time_v * time_c * (y_v + y_c) / time**2)
    return float(risk_ratio(r, s)), float(spread / (r * s)) if r and s else np.inf


def matched_pairs(both: float, vaccinated_only: float, control_only: float) -> tuple[float, float]:
    """Pairs, counted by who in them is affected."""
    cases_v, cases_c = both + vaccinated_only, both + control_only
    variance = (vaccinated_only + control_only) / (cases_v * cases_c) if cases_v and cases_c else np.inf
    return float(risk_ratio(cases_v, cases_c)), variance
