"""Exact inference on a common ratio of rates or of odds, given each stratum's number of cases.

The vaccinated's cases x in a stratum then have probabilities proportional to w(x) ρˣ: binomial for rates,
and noncentral hypergeometric for odds. Their total over the strata is sufficient for ρ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, expit, logsumexp

from stratalens.core.arrays import Floats, batches
from stratalens.core.errors import InputError
from stratalens.frequentist.prevented.incidence import Rates
from stratalens.frequentist.prevented.inversion import Limits, Test
from stratalens.frequentist.prevented.odds import fitted_cases, informative

MOST_CASES = 1_000_000
_LOG_RATIOS = (-60.0, 60.0)
_SMALLEST = 1e-150  # products of smaller numbers are subnormal, and very slow


def _log_choose(n: Floats, x: Floats) -> Floats:
    return -betaln(x + 1, n - x + 1) - np.log1p(n)


@dataclass(frozen=True)
class Conditional:
    """The law of the vaccinated's cases in distinct strata, of which there are `repeats` each.

    Attributes
    ----------
    least, most : (strata, 1)
        The range of x.
    log_weight
        ln w(x), for x of the shape (strata, values).
    centre
        Roughly the mean of x at a log ratio, as (strata, 1).
    """

    observed: float
    repeats: np.ndarray
    least: Floats
    most: Floats
    log_weight: Callable[[Floats], Floats]
    centre: Callable[[float], Floats]

    def __post_init__(self) -> None:
        if self.repeats @ (self.most - self.least)[:, 0] > MOST_CASES:
            raise InputError(
                f"The conditional distribution is worked out for at most {MOST_CASES:,} cases.",
                "With so many, method='mh' is as good.",
            )

    @classmethod
    def of_rates(cls, rates: Rates) -> "Conditional":
        rows = np.column_stack([rates.y_v + rates.y_c, np.log(rates.odds)])
        distinct, repeats = np.unique(rows, axis=0, return_counts=True)
        cases, log_odds = distinct.T[:, :, None]
        return cls(
            rates.cases[0],
            repeats,
            0 * cases,
            cases,
            lambda x: _log_choose(cases, x) + x * log_odds,
            lambda at: cases * expit(at + log_odds),
        )

    @classmethod
    def of_odds(cls, vaccinated: Floats, unvaccinated: Floats) -> "Conditional":
        """From arms of shape (strata, 2): cases, and cases and controls together."""
        kept = informative(vaccinated, unvaccinated)
        (a, n_v), (c, n_u) = vaccinated[kept].T, unvaccinated[kept].T
        distinct, repeats = np.unique(np.column_stack([a + c, n_v, n_u]), axis=0, return_counts=True)
        cases, n_v, n_u = distinct.T[:, :, None]
        return cls(
            float(a.sum()),
            repeats,
            np.maximum(cases - n_u, 0),
            np.minimum(cases, n_v),
            lambda x: _log_choose(n_v, x) + _log_choose(n_u, cases - x),
            lambda at: fitted_cases(cases, n_v, n_u, np.exp(at)),
        )

    @property
    def _range(self) -> tuple[float, float]:
        return float(self.repeats @ self.least[:, 0]), float(self.repeats @ self.most[:, 0])

    def _strata(self, at: float) -> tuple[Floats, Floats, float]:
        """At a log ratio: the values of x that matter, their probabilities, and the log normaliser."""
        # Either law is that of a sum of Bernoulli variables, so Hoeffding's bound leaves out under e⁻²⁰⁰.
        reach = np.ceil(10 * np.sqrt(self.most - self.least)) + 2
        first = np.maximum(np.rint(self.centre(at)) - reach, self.least)
        x = first + np.arange(np.minimum(2 * reach, self.most - first).max() + 1)
        logs = np.where(x <= self.most, self.log_weight(np.minimum(x, self.most)) + x * at, -np.inf)
        constants = logsumexp(logs, axis=1, keepdims=True)
        return x, np.exp(logs - constants), float(self.repeats @ constants[:, 0])

    @cached_property
    def _anchor(self) -> float:
        """The log ratio at which the observed total is the mean, or lies within a half of it at an end."""
        target = np.clip(self.observed, self._range[0] + 0.5, self._range[1] - 0.5)

        def excess(at: float) -> float:
            x, probabilities, _ = self._strata(at)
            return float(self.repeats @ np.sum(x * probabilities, axis=1) - target)

        return float(brentq(excess, *_LOG_RATIOS, xtol=1e-13))

    @cached_property
    def total(self) -> tuple[Floats, Floats]:
        """The totals around the observed one, and their log weights at a ratio of 1."""
        if not len(self.repeats):
            return np.zeros(1), np.zeros(1)
        x, probabilities, constant = self._strata(self._anchor)
        first, law = 0.0, np.ones(1)
        for start, own, times in zip(x[:, 0], probabilities, self.repeats, strict=True):
            kept = np.flatnonzero(own > _SMALLEST)
            for _ in range(times):
                law = np.convolve(law, own[kept])
                likely = np.flatnonzero(law > _SMALLEST)
                first, law = first + start + kept[0] + likely[0], law[likely]
        totals = np.asarray(first + np.arange(len(law)), dtype=float)
        return totals, np.log(law) - totals * self._anchor + constant

    def log_likelihood(self, at: Floats) -> Floats:
        """At log ratios, up to a constant."""
        totals, weights = self.total
        parts = (at[part, None] * (totals - self.observed) for part in batches(len(at), len(totals)))
        return np.concatenate([-logsumexp(weights + each, axis=1) for each in parts])

    def ratio(self) -> float:
        """The ratio of greatest conditional likelihood."""
        least, most = self._range
        if least < self.observed < most:
            return float(np.exp(self._anchor))
        return np.nan if least == most else 0.0 if self.observed == least else np.inf

    def tail(self, at: float, lower: bool, share: float) -> float:
        """The probability of a total beyond the observed one, with that `share` of the observed one's own."""
        # Only the tail that lies away from the mean is wholly among the totals that are kept.
        away = at >= self._anchor
        totals, weights = self.total
        own = share if lower == away else 1 - share
        counted = (totals < self.observed if away else totals > self.observed) + own * (
            totals == self.observed
        )
        found = float(counted @ np.exp(weights + totals * at - self._strata(at)[2]))
        return float(np.clip(found if lower == away else 1 - found, 0, 1))


@dataclass(frozen=True)
class ConditionalTest:
    """Two one-sided exact tests. Lancaster's mid-p counts the observed total by a `share` of a half."""

    law: Conditional
    share: float = 1.0

    def limits(self, level: float) -> Limits:
        def limit(lower_tail: bool) -> float:
            def excess(at: float) -> float:
                return self.law.tail(at, lower_tail, self.share) - (1 - level) / 2

            return float(np.exp(brentq(excess, *_LOG_RATIOS, xtol=1e-12)))

        ratio = self.law.ratio()
        return limit(False) if ratio > 0 else 0.0, limit(True) if ratio < np.inf else np.inf

    def test(self, rho: float) -> Test:
        """The statistic is the vaccinated's cases."""
        if np.isnan(self.law.ratio()):
            return Test(np.nan, np.nan)
        return Test(self.law.observed, self.law.tail(np.log(rho), True, self.share))
