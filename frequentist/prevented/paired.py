"""The score test for a ratio of risks in matched pairs (Nam and Blackwelder 2002; Tang et al. 2003)."""

import numpy as np

from stratalens.core.arrays import Floats
from stratalens.frequentist.prevented.inversion import Inverted


def _score(both: float, first_only: float, second_only: float, rho: Floats) -> Floats:
    """For ratios of the first member's risk to the second's that are at least 1, where no terms cancel."""
    affected = both + first_only + second_only
    linear = (both + second_only) * rho**2 - (affected + second_only)
    root = np.sqrt(linear**2 + 4 * second_only * affected * (rho**2 - 1))
    # 2(1 + ρ) times the pairs expected to have only the second member affected.
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = np.where(
            linear > 0, 4 * second_only * affected * (rho**2 - 1) / (root + linear), root - linear
        )
    variance = expected / 2 + affected * (rho - 1)
    excess = both + first_only - rho * (both + second_only)
    return excess / np.sqrt(np.where(variance > 0, variance, np.inf))


def paired_score_test(both: float, vaccinated_only: float, control_only: float) -> Inverted:
    """Pairs are counted by who in them is affected. At a ratio of 1 this is McNemar's test."""

    def statistic(rho: Floats) -> Floats:
        beyond_one = np.maximum(rho, 1 / rho)
        return np.where(
            rho >= 1,
            _score(both, vaccinated_only, control_only, beyond_one),
            -_score(both, control_only, vaccinated_only, beyond_one),
        )

    return Inverted(statistic, (both + vaccinated_only, both + control_only))
