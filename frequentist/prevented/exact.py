"""Exact unconditional intervals for a risk ratio, by inverting the score test.

The p-value is the largest tail probability over the control risks that the data allow at level 1 − γ,
plus 2γ (Berger and Boos 1994). It jumps whenever a table enters or leaves the tail and is not monotone,
so the ratios that it accepts can have holes. The interval is their hull, and the p-value of all the ratios
beyond a threshold is the largest of theirs.
"""

import numpy as np
from scipy import special

from stratalens.core.errors import InputError
from stratalens.core.running import one_thread
from stratalens.frequentist.prevented.constrained import score_statistic
from stratalens.frequentist.prevented.inversion import Limits, Test
from stratalens.frequentist.prevented.tails import NEGLECTED, PRECISION, Arm, Hypothesis

MOST_TABLES = 4_000_000


def _surely_rejected(v: Arm, c: Arm, threshold: float) -> float:
    """Below this ratio no control risk fits both arms, or for γ = 0 any vaccinated case is too unlikely."""
    return max(v.risks[0] / c.risks[1], 1e-3 * threshold / v.size)


def _likely_limit(low: Hypothesis, high: Hypothesis, threshold: float) -> float:
    """The share of the way between two hypotheses at which to look next. It decides only the speed."""
    if not low.is_close_to(high):
        # The limit is near where the score is the normal quantile.
        score = -special.ndtri(threshold / len(low.tail))
        share = (low.observed - score) / (low.observed - high.observed or 1)
        return float(share if 0.1 < share < 0.9 else 0.5)
    if (jump := low.jump_towards(high)) is not None:
        return jump
    changes = not np.array_equal(low.tail, high.tail)
    ends = [each.largest(each.tail, threshold if changes else None) for each in (low, high)]
    if not ends[0] < threshold < ends[1]:
        return 0.75
    below, level, above = special.ndtri(np.clip([ends[0], threshold, ends[1]], 1e-300, 1 - 1e-16))
    share = (level - below) / (above - below)
    return float(np.clip(share, 0.05, 0.95) if changes else share)


def _lower_limit(v: Arm, c: Arm, threshold: float, two_sided: bool) -> float:
    """Walk in from ratios that are surely rejected, to the first that is not."""
    if v.cases == 0:
        return 0.0

    def first_accepted(low: Hypothesis, high: Hypothesis) -> float | None:
        # The two tails together bound those in between, which a look at either end alone would miss.
        tail, width = np.maximum(low.tail, high.tail), high.at - low.at
        bound = high.largest(tail, threshold)
        bound = bound if bound > threshold else max(bound, low.largest(tail, threshold))
        if bound <= (threshold if low.is_close_to(high) else threshold / 5):
            return None
        if width < PRECISION:
            return low.rho
        middle = low.towards(high, _likely_limit(low, high, threshold))
        return first_accepted(low, middle) or first_accepted(middle, high)

    start = _surely_rejected(v, c, threshold)
    end = v.risks[1] / max(c.risks[0], 1e-12)
    if two_sided and c.cases:
        end = v.cases * c.size / (c.cases * v.size)
    steps = np.linspace(np.log(start), np.log(end), 2 + int(2 * np.log(end / start)))
    low = Hypothesis(v, c, steps[0], two_sided)
    for at in steps[1:]:
        if found := first_accepted(low, low := Hypothesis(v, c, at, two_sided)):
            return found
    return end


def _largest_below(v: Arm, c: Arm, rho: float, two_sided: bool) -> float:
    """The greatest tail probability at any ratio up to ρ, by the same bounds as `_lower_limit`."""
    if v.cases == 0:
        return 1.0
    if rho <= v.risks[0] / c.risks[1]:
        return 0.0
    high = Hypothesis(v, c, np.log(min(rho, v.risks[1] / max(c.risks[0], 1e-12))), two_sided)
    best = max(high.largest(high.tail), NEGLECTED)

    def search(low: Hypothesis, high: Hypothesis) -> None:
        nonlocal best
        tail, width = np.maximum(low.tail, high.tail), high.at - low.at
        enough = best * (1 + PRECISION) if low.is_close_to(high) else best / 5
        bound = high.largest(tail, enough)
        if bound <= enough and low.largest(tail, enough) <= enough:
            return
        if width < PRECISION or (low.is_close_to(high) and np.array_equal(low.tail, high.tail)):
            best = max(best, high.largest(tail), low.largest(tail))
            return
        middle = low.towards(high, 0.75 if (jump := low.jump_towards(high)) is None else jump)
        best = max(best, middle.largest(middle.tail, best))
        search(middle, high)
        search(low, middle)

    start = np.log(_surely_rejected(v, c, best))
    while high.at > start and best < 1 - PRECISION:
        search(low := Hypothesis(v, c, max(high.at - 0.5, start), two_sided), high)
        high = low
    return best


class Unconditional:
    """The exact test of one table: one two-sided test, or two one-sided ones."""

    def __init__(
        self, x_v: float, n_v: float, x_c: float, n_c: float, *, gamma: float, two_sided: bool
    ) -> None:
        self.v, self.c = v, c = Arm(int(x_v), int(n_v), gamma), Arm(int(x_c), int(n_c), gamma)
        self.gamma, self.two_sided = gamma, two_sided
        if max(n_v, n_c) * (gamma == 0) > MOST_TABLES or len(v.counts) * len(c.counts) > MOST_TABLES:
            raise InputError(
                f"An exact interval for these counts needs over {MOST_TABLES:,} tables.",
                "Use gamma above 0, or method='mn'."
                if gamma == 0
                else "With so many cases, method='mn' is as good.",
            )

    def limits(self, level: float) -> Limits:
        """Each is bracketed to 1e-7 of itself, for p-values that are right to about five digits."""
        threshold = (1 - level) / (1 if self.two_sided else 2) - 2 * self.gamma - NEGLECTED
        if threshold <= 0:
            raise InputError(
                f"gamma must be at least 0 and far below 1 − level, such as 1e-6; got {self.gamma:g}."
            )
        with one_thread():
            inverse = _lower_limit(self.c, self.v, threshold, self.two_sided)
            return _lower_limit(self.v, self.c, threshold, self.two_sided), 1 / inverse if inverse else np.inf

    def test(self, rho: float) -> Test:
        """The statistic is the score. The two-sided test gives half its p-value to the estimate's side."""
        v, c = self.v, self.c
        if not (v.cases or c.cases):
            return Test(np.nan, np.nan)
        statistic = -float(score_statistic(v.cases, v.size, c.cases, c.size, rho))
        other_side = self.two_sided and statistic < 0
        with one_thread():
            tail = _largest_below(*((v, c, rho) if other_side else (c, v, 1 / rho)), self.two_sided)
        p = min(tail + 2 * self.gamma + NEGLECTED, 1) / (2 if self.two_sided else 1)
        return Test(statistic, 1 - p if other_side else p)
