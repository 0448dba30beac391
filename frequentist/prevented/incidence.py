"""A ratio of rates that is common to the strata.

Given all of a stratum's cases, the vaccinated's are binomial with odds ρ T_v/T_c.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc

from stratalens.core.arrays import Floats, batches
from stratalens.core.estimands.efficacy import risk_ratio
from stratalens.frequentist.prevented.support import signed_root_deviance


@dataclass(frozen=True)
class Rates:
    """The strata that have a case: each arm's cases, and the odds T_v/T_c. All have the shape (strata,)."""

    y_v: Floats
    y_c: Floats
    odds: Floats

    @classmethod
    def with_cases(cls, vaccinated: Floats, control: Floats) -> "Rates":
        """From arms of shape (strata, 2): cases and time at risk."""
        kept = vaccinated[:, 0] + control[:, 0] > 0
        return cls(vaccinated[kept, 0], control[kept, 0], vaccinated[kept, 1] / control[kept, 1])

    @property
    def cases(self) -> tuple[float, float]:
        return float(self.y_v.sum()), float(self.y_c.sum())

    def _residuals(self, rho: Floats) -> tuple[Floats, Floats]:
        """The vaccinated's cases less those expected, and the variance, as (ratios, strata)."""
        odds = rho[:, None] * self.odds
        return (self.y_v - odds * self.y_c) / (1 + odds), (self.y_v + self.y_c) * odds / (1 + odds) ** 2

    def score(self, rho: Floats) -> Floats:
        """For one stratum, the statistic of Wilson's interval."""
        parts = (self._residuals(rho[part]) for part in batches(len(rho), len(self.odds)))
        return np.concatenate(
            [excess.sum(axis=1) / np.sqrt(variance.sum(axis=1)) for excess, variance in parts]
        )

    def ratio(self) -> float:
        """The ratio of greatest likelihood."""
        if not all(self.cases):
            return float(risk_ratio(*self.cases))
        crude = self.cases[0] / self.cases[1]
        if self.odds.min() == self.odds.max():
            return crude / float(self.odds[0])
        ends = np.log(crude / self.odds.max()) - 1, np.log(crude / self.odds.min()) + 1
        return float(np.exp(brentq(lambda at: self.score(np.exp([at]))[0], *ends, xtol=1e-14)))

    def _deviance(self, rho: Floats) -> Floats:
        odds = rho[:, None] * self.odds
        expected = (self.y_v + self.y_c) / (1 + odds)
        roots = signed_root_deviance(np.ones(1), (self.y_v, expected * odds), (self.y_c, expected))
        return np.sum(roots**2, axis=1)

    def deviance_root(self, rho: Floats) -> Floats:
        """The signed root of the deviance from the best common ratio."""
        best = self.ratio()
        least = self._deviance(np.array([best]))[0] if 0 < best < np.inf and len(self.odds) > 1 else 0
        return np.sign(best - rho) * np.sqrt(np.maximum(self._deviance(rho) - least, 0))

    def homogeneity(self) -> tuple[float, float, float]:
        """Pearson's χ² for one ratio in all strata, its degrees of freedom and its p-value."""
        ratio, df = self.ratio(), len(self.odds) - 1.0
        if df < 1 or not 0 < ratio < np.inf:
            return np.nan, np.nan, np.nan
        excess, variance = self._residuals(np.array([ratio]))
        statistic = float(np.sum(excess**2 / variance))
        return statistic, df, float(chdtrc(df, statistic))
