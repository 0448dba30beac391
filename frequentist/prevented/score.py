"""Score intervals for a ratio of risks that is common to the strata. One table is one stratum."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from stratalens.core.arrays import Floats
from stratalens.core.estimands.efficacy import risk_ratio
from stratalens.frequentist.prevented.constrained import constrained_risks, score_statistic
from stratalens.frequentist.prevented.inversion import (
    Inverted,
    Limits,
    Test,
    critical_value,
    inverted_limits,
    least_extreme,
)


@dataclass(frozen=True)
class Tables:
    """Distinct 2×2 tables as columns of shape (k, 1), and how many strata have each."""

    counts: tuple[Floats, Floats, Floats, Floats]
    repeats: Floats

    @classmethod
    def with_cases(cls, vaccinated: Floats, control: Floats) -> "Tables":
        """From arms of shape (strata, 2). A stratum with no case says nothing of the ratio."""
        rows = np.hstack([vaccinated, control])[vaccinated[:, 0] + control[:, 0] > 0]
        distinct, repeats = np.unique(rows, axis=0, return_counts=True)
        x_v, n_v, x_c, n_c = distinct.T[:, :, None]
        return cls((x_v, n_v, x_c, n_c), repeats.astype(float))

    @property
    def cases(self) -> tuple[float, float]:
        """Among the vaccinated, and among the controls."""
        return float(self.repeats @ self.counts[0][:, 0]), float(self.repeats @ self.counts[2][:, 0])

    def score_and_skewness(self, rho: Floats) -> tuple[Floats, Floats]:
        """U/√I and G/I^1.5 of Gart and Nam (1988). For one table the first is Koopman's Z."""
        _, n_v, _, n_c = self.counts
        p_v, p_c = constrained_risks(*self.counts, rho)
        q_v, q_c = 1 - p_v, 1 - p_c
        u = q_v / (n_v * p_v) + q_c / (n_c * p_c)
        g = q_v * (q_v - p_v) / (n_v * p_v) ** 2 - q_c * (q_c - p_c) / (n_c * p_c) ** 2
        # u is 0 at ρ = 1 if both arms are wholly affected. The floor gives the statistic its limit, 0.
        u = np.maximum(u, 1e-60)
        information = self.repeats @ (1 / u)
        score = self.repeats @ (score_statistic(*self.counts, rho) / np.sqrt(u))
        return score / np.sqrt(information), self.repeats @ (g / u**3) / information**1.5


def maximum_likelihood_ratios(tables: Tables) -> Limits:
    """The range of ratios whose score is 0. Full cells in opposite arms can make the likelihood flat."""
    return inverted_limits(score_test(tables).statistic, 1e-9, *tables.cases)


def common_ratio(tables: Tables) -> float:
    """The ratio of greatest likelihood, or the middle of them on the log scale."""
    if not all(tables.cases):
        return float(risk_ratio(*tables.cases))
    if len(tables.repeats) == 1:
        x_v, n_v, x_c, n_c = (each.item() for each in tables.counts)
        return float(risk_ratio(x_v / n_v, x_c / n_c))
    centre = float(np.sqrt(np.prod(maximum_likelihood_ratios(tables))))
    return centre if abs(centre - 1) > 1e-9 else 1.0


def score_test(tables: Tables, inflation: float = 1.0) -> Inverted:
    """Koopman's (1984) and Gart's (1985) test.

    Miettinen and Nurminen's (1985) has an `inflation` of the variance by N/(N − 1).
    """
    return Inverted(lambda rho: tables.score_and_skewness(rho)[0] / np.sqrt(inflation), tables.cases)


@dataclass(frozen=True)
class SkewCorrected:
    """Gart and Nam's (1988) test, which compares the score with z + γ(z² − 1)/6 for a skewness γ."""

    tables: Tables

    def limits(self, level: float) -> Limits:
        z = critical_value(level)

        def statistic(rho: Floats) -> Floats:
            score, skewness = self.tables.score_and_skewness(rho)
            return score - skewness * (z**2 - 1) / 6

        return inverted_limits(statistic, z, *self.tables.cases)

    def _deviate(self, rho: Floats) -> Floats:
        """The z at which the two are equal: that root of the quadratic which tends to the score as γ → 0."""
        score, skewness = self.tables.score_and_skewness(rho)
        shifted = score + skewness / 6
        return 2 * shifted / (1 + np.sqrt(np.maximum(1 + 2 * skewness * shifted / 3, 0)))

    def test(self, rho: float) -> Test:
        return Test.of(least_extreme(self._deviate, rho, *self.tables.cases))


def homogeneity(tables: Tables) -> tuple[float, float, float]:
    """Gart's χ² for one ratio in all strata, its degrees of freedom and its p-value."""
    ratio, df = common_ratio(tables), float(tables.repeats.sum() - 1)
    if df < 1 or not 0 < ratio < np.inf:
        return np.nan, np.nan, np.nan
    statistic = float(tables.repeats @ score_statistic(*tables.counts, ratio)[:, 0] ** 2)
    return statistic, df, float(chdtrc(df, statistic))
