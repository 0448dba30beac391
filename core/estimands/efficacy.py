"""Vaccine efficacy: the prevented fraction, and the mitigated fraction (larger responses are worse)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from stratalens.core.arrays import Floats, Ints, group_sum


def risk_ratio(vaccinated: ArrayLike, control: ArrayLike) -> Floats:
    """The ratio of two risks or rates: infinite if only the control's is 0, undefined if both are."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(vaccinated, control)


def prevented_fraction(ratio: Floats) -> Floats:
    """PF from the risk ratio. It turns the ratio's upper limit into the lower one."""
    return 1 - ratio


def mitigated_fraction(margin: np.ndarray, pairs: np.ndarray) -> Floats:
    """P(the control is worse) − P(the vaccinate is worse), or 2u / pairs − 1. Undefined without pairs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(margin / pairs, -1, 1)


def mann_whitney(margin: np.ndarray, pairs: np.ndarray) -> Floats:
    """u: the pairs in which the control is worse, and half of the tied ones."""
    return (margin + pairs) / 2


def pool(clusters: np.ndarray, groupings: Sequence[tuple[Ints, int]]) -> Floats:
    """Sums over the clusters of each group. A grouping is each cluster's group and the number of groups."""
    return np.concatenate([group_sum(clusters, codes, size) for codes, size in groupings], axis=-1)


def pooled_fraction(margin: np.ndarray, pairs: np.ndarray, groupings: Sequence[tuple[Ints, int]]) -> Floats:
    """The mitigated fraction of each group, in which a cluster counts by its pairs."""
    return mitigated_fraction(pool(margin, groupings), pool(pairs, groupings))


def paired_fraction(outcomes: np.ndarray) -> Floats:
    """The mitigated fraction of pairs counted, on the last axis, as control worse, tied, vaccinate worse."""
    return mitigated_fraction(outcomes[..., 0] - outcomes[..., 2], outcomes.sum(axis=-1))


def stratum_weights(vaccinated: Floats, control: Floats) -> Floats:
    """Mantel and Haenszel's weights for a difference, from each arm's subjects or time. They add up to 1."""
    weights = vaccinated * control / (vaccinated + control)
    return weights / weights.sum()


def number_needed(reduction: ArrayLike) -> Floats:
    """The number needed to vaccinate to prevent one case. It is infinite if the risk is not reduced."""
    return risk_ratio(1.0, np.maximum(reduction, 0.0) + 0.0)
