"""From a test statistic to the limits of the ratio, and to the p-values that agree with them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from stratalens.core.arrays import Floats

type Limits = tuple[float, float]
type Statistic = Callable[[Floats], Floats]
"""Of an array of ratios: positive where the data point to a larger ratio."""

# Where both arms are wholly affected, a statistic turns within 1/n of ρ = 1, so the grid is dense there.
_NEAR_ONE = np.geomspace(1e-10, 1, 200)
_LOG_GRID = np.unique(np.concatenate([np.arange(-800, 801) / 20, _NEAR_ONE, -_NEAR_ONE]))


class Test(NamedTuple):
    """A one-sided test of the hypothesis that the ratio is at least some value."""

    statistic: float
    p_value: float

    @classmethod
    def of(cls, statistic: float, df: float = np.inf) -> "Test":
        """From a normal or t statistic that is positive where the data point to a smaller ratio."""
        return cls(float(statistic), float(ndtr(-statistic) if np.isinf(df) else stdtr(df, -statistic)))


class Inference(Protocol):
    """One method on one trial.

    A ratio lies above the upper limit exactly if its p-value is below (1 − level)/2.
    """

    def limits(self, level: float) -> Limits: ...

    def test(self, rho: float) -> Test: ...


def critical_value(level: float, df: float = np.inf) -> float:
    """The two-sided quantile of Student's t, or of the normal. Undefined without degrees of freedom."""
    tail = (1 - level) / 2
    return float(-ndtri(tail) if np.isinf(df) else -stdtrit(df, tail))


def _smallest_root(statistic: Statistic, bound: float) -> float:
    """The least ratio at which the statistic is down to `bound`."""
    # A skew-corrected statistic has inner roots too, so the search comes in from outside.
    reached = np.flatnonzero(statistic(np.exp(_LOG_GRID)) <= bound)
    if not len(reached):
        return np.nan
    if (first := reached[0]) == 0:
        return 0.0
    root = brentq(
        lambda at: statistic(np.exp([at]))[0] - bound, _LOG_GRID[first - 1], _LOG_GRID[first], xtol=1e-14
    )
    return float(np.exp(root)) if abs(root) > 1e-12 else 1.0


def inverted_limits(statistic: Statistic, z: float, cases_v: float, cases_c: float) -> Limits:
    """The outermost ratios at which the statistic is ±z. An arm with no case leaves its side open."""
    lower = _smallest_root(statistic, z) if cases_v else 0.0
    inverse = _smallest_root(lambda rho: -statistic(1 / rho), z) if cases_c else 0.0
    return lower, 1 / inverse if inverse else np.inf


def least_extreme(statistic: Statistic, rho: float, cases_v: float, cases_c: float) -> float:
    """The z at which an outermost limit is ρ, positive if that is the upper one.

    A statistic need not be monotone, so this is its value nearest 0 among ρ and the ratios beyond it.
    """
    if not (cases_v or cases_c):
        return np.nan
    grid = np.exp(_LOG_GRID)
    if cases_c and (above := -statistic(np.append(grid[grid > rho], rho)).max()) > 0:
        return float(above)
    if cases_v and (below := statistic(np.append(grid[grid < rho], rho)).min()) > 0:
        return float(-below)
    return 0.0


@dataclass(frozen=True)
class Inverted:
    """A statistic that is standard normal at the true ratio, with the cases of each arm."""

    statistic: Statistic
    cases: tuple[float, float]

    def limits(self, level: float) -> Limits:
        return inverted_limits(self.statistic, critical_value(level), *self.cases)

    def test(self, rho: float) -> Test:
        return Test.of(least_extreme(self.statistic, rho, *self.cases))


@dataclass(frozen=True)
class LogWald:
    """An estimate and the variance of its log. Where that is 0 or infinite, nothing can be inferred."""

    ratio: float
    variance: float
    df: float = np.inf

    @property
    def _error(self) -> float:
        usable = 0 < self.variance < np.inf and 0 < self.ratio < np.inf
        return float(np.sqrt(self.variance)) if usable else np.nan

    def limits(self, level: float) -> Limits:
        if self.ratio == 0:
            return 0.0, np.nan
        if np.isinf(self.ratio):
            return np.nan, np.inf
        with np.errstate(over="ignore"):
            factor = float(np.exp(critical_value(level, self.df) * self._error))
        return self.ratio / factor, self.ratio * factor

    def test(self, rho: float) -> Test:
        if np.isnan(self._error):
            return Test(np.nan, np.nan)
        return Test.of(np.log(rho / self.ratio) / self._error, self.df)
