"""A logistic model with one risk an arm, and cluster weights that allow for overdispersion.

An arm is an array of shape (clusters, 2): cases and subjects.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from stratalens.core.arrays import Floats
from stratalens.frequentist.prevented.inversion import Limits

MOST_TAU = 100.0


def effective_counts(arm: Floats, weight: Floats) -> tuple[float, float]:
    """The weighted cases and subjects, whose ratio is the arm's fitted risk."""
    return float(np.sum(weight * arm[:, 0])), float(np.sum(weight * arm[:, 1]))


def risk_limits(cases: float, subjects: float, quantile: float) -> Limits:
    """Wald limits of one arm's risk, on the logit scale."""
    if not 0 < cases < subjects:
        return (0.0, np.nan) if cases == 0 else (np.nan, 1.0)
    centre, reach = logit(cases / subjects), quantile * np.sqrt(1 / cases + 1 / (subjects - cases))
    return float(expit(centre - reach)), float(expit(centre + reach))


def _varies(arm: Floats) -> bool:
    return bool(0 < arm[:, 0].sum() < arm[:, 1].sum())


def _williams_weights(arm: Floats, tau: float) -> Floats:
    return 1 / (1 + tau * (arm[:, 1] - 1))


def _pearson(arms: Sequence[Floats], tau: float) -> float:
    """X² about each arm's own risk, refitted with Williams's weights."""
    total = 0.0
    for arm in filter(_varies, arms):
        (y, n), weight = arm.T, _williams_weights(arm, tau)
        risk = np.divide(*effective_counts(arm, weight))
        total += np.sum(weight * n * (y / n - risk) ** 2) / (risk * (1 - risk))
    return float(total)


def _df(arms: Sequence[Floats]) -> int:
    return sum(len(arm) - 1 for arm in arms)


def wedderburn_phi(arms: Sequence[Floats]) -> float:
    """Pearson's X² over its degrees of freedom (Wedderburn 1974)."""
    return _pearson(arms, 0) / _df(arms) if any(map(_varies, arms)) and _df(arms) else np.nan


def williams_tau(arms: Sequence[Floats]) -> float:
    """The correlation within clusters that brings X² down to its degrees of freedom (Williams 1982)."""
    if np.isnan(phi := wedderburn_phi(arms)) or _pearson(arms, MOST_TAU) > _df(arms):
        return np.nan
    return float(brentq(lambda tau: _pearson(arms, tau) - _df(arms), 0, MOST_TAU)) if phi > 1 else 0.0


def design_effect(arms: Sequence[Floats]) -> float:
    """The variance of the clusters' common risk over the binomial variance (Rao and Scott 1992)."""
    clusters = np.vstack(arms)
    if len(clusters) < 2 or not _varies(clusters):
        return np.nan
    y, n = clusters.T
    risk = y.sum() / n.sum()
    spread = len(y) / (len(y) - 1) * np.sum((n * (y / n - risk)) ** 2)
    return float(spread / (risk * (1 - risk) * n.sum()))


DISPERSIONS = {"phi": wedderburn_phi, "tau": williams_tau, "rao-scott": design_effect}


def cluster_weights(arm: Floats, method: str, dispersion: float) -> Floats:
    """Each cluster's weight. It is undefined if the dispersion is, or if that would make it infinite."""
    if not _varies(arm) and np.isnan(dispersion):
        return np.ones(len(arm))  # any weights give this arm the same risk and the same variance
    if method == "tau":
        return np.where(arm[:, 1] == 1, 1.0, _williams_weights(arm, dispersion))
    return np.full(len(arm), 1 / dispersion if dispersion > 0 else np.nan)
