"""Exact unconditional intervals for a risk ratio, by inverting the score test.

The p-value is the largest tail probability over the control risks that the data allow at level 1 − γ,
plus 2γ (Berger and Boos 1994). It jumps whenever a table enters or leaves the tail and is not monotone,
so the ratios that it accepts can have holes. The interval is their hull, and the p-value of all the ratios
beyond a threshold is the largest of theirs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special
from scipy.optimize import brentq

from stratalens.core.arrays import Floats
from stratalens.core.errors import InputError
from stratalens.core.running import one_thread
from stratalens.frequentist.prevented.constrained import score_statistic
from stratalens.frequentist.prevented.inversion import Limits, Test

NEGLECTED = 1e-12
"""A bound on the probability of all the tables that are skipped. It is added to every p-value."""

MOST_TABLES = 4_000_000
_PRECISION = 1e-7
_CLOSE = 0.05
"""Within this distance on the log scale, no table is taken to enter the tail and leave it again."""


@cache
def _grid(count: int) -> Floats:
    """From 0 to 1, and dense at both ends, where the probabilities change fastest."""
    return (1 - np.cos(np.linspace(0, np.pi, count))) / 2


@dataclass(frozen=True)
class _Arm:
    cases: int
    size: int
    gamma: float

    @cached_property
    def risks(self) -> tuple[float, float]:
        """Clopper and Pearson's limits at level 1 − γ."""
        x, n, tail = self.cases, self.size, self.gamma / 2
        low = special.betaincinv(x, n - x + 1, tail) if x else 0.0
        return float(low), float(1 - special.betaincinv(n - x, x + 1, tail) if x < n else 1.0)

    @cached_property
    def counts(self) -> Floats:
        """The counts that matter: at any risk within the limits, those beyond each end have probability
        below NEGLECTED / 4. Bernstein's inequality gives a range, which the exact tails then trim."""
        exponent, risks = np.log(4 / NEGLECTED), np.array(self.risks)
        margin = np.sqrt(2 * exponent * self.size * risks * (1 - risks)) + 2 * exponent / 3
        low, high = self.size * risks + margin * [-1, 1]
        x, n = np.arange(max(np.floor(low), 0), min(np.ceil(high), self.size) + 1), self.size
        below, above = special.betaincc(x + 1, n - x, risks[0]), special.betainc(x, n - x + 1, risks[1])
        return x[
            ~((below < NEGLECTED / 4) & (x < self.cases)) & ~((above < NEGLECTED / 4) & (x > self.cases))
        ]

    @cached_property
    def _terms(self) -> Floats:
        """What multiplies logit p, ln(1 − p) and 1 in each count's log probability."""
        log_binomial = -special.betaln(self.counts + 1, self.size - self.counts + 1) - np.log(self.size + 1)
        return np.array([self.counts, np.full(len(self.counts), self.size), log_binomial])

    def errors_between(self, low: float, high: float) -> float:
        """How many standard errors lie between two risks."""
        return float(2 * np.sqrt(self.size) * np.diff(np.arcsin(np.sqrt(np.minimum([low, high], 1))))[0])

    def probabilities(self, risks: Floats) -> Floats:
        """(risks, counts)."""
        risks = np.minimum(np.maximum(risks, 1e-300), 1 - 1e-16)
        logs = np.array([special.logit(risks), np.log1p(-risks), np.ones(len(risks))]).T @ self._terms
        # Products of smaller numbers are subnormal, and very slow.
        return np.exp(np.maximum(logs, -300, out=logs), out=logs)


class _Hypothesis:
    """One value of the log ratio, with the tables at least as extreme as the observed one.

    Close `between` two others, only the tables that are in one of their tails and not in both are scored.
    """

    tail: np.ndarray

    def __init__(
        self, v: _Arm, c: _Arm, at: float, two_sided: bool, between: Sequence["_Hypothesis"] = ()
    ) -> None:
        self.v, self.c, self.at, self.two_sided, self.rho = v, c, at, two_sided, float(np.exp(at))
        if between and between[1].at - between[0].at <= _CLOSE:
            self.tail = between[0].tail & between[1].tail
            rows, columns = np.divmod(np.flatnonzero(between[0].tail ^ between[1].tail), len(c.counts))
            scores = self._scores(np.append(v.counts[rows], v.cases), np.append(c.counts[columns], c.cases))
            self.tail[rows, columns] = scores[:-1] >= scores[-1] - 1e-11
        else:
            scores = self._scores(v.counts[:, None], c.counts)
            self.tail = scores >= scores[int(v.cases - v.counts[0]), int(c.cases - c.counts[0])] - 1e-11
        low, high = max(c.risks[0], v.risks[0] / self.rho), min(c.risks[1], v.risks[1] / self.rho)
        high = max(high, low)
        errors = max(c.errors_between(low, high), v.errors_between(self.rho * low, self.rho * high))
        self.risks = low + (high - low) * _grid(int(np.clip(6 * errors, 24, 250)))
        self.probabilities = v.probabilities(self.rho * self.risks), c.probabilities(self.risks)

    def _scores(self, x_v: Floats, x_c: Floats) -> Floats:
        scores = score_statistic(x_v, self.v.size, x_c, self.c.size, self.rho)
        return np.abs(scores) if self.two_sided else scores

    def towards(self, high: "_Hypothesis", at: float | None = None) -> "_Hypothesis":
        """The hypothesis `at` a log ratio between this one's and a higher one's, by default halfway."""
        at = (self.at + high.at) / 2 if at is None else at
        return _Hypothesis(self.v, self.c, at, self.two_sided, (self, high))

    def largest(self, tail: np.ndarray, threshold: float | None = None) -> float:
        """The tail's greatest probability over the control risk, refined if it is just under `threshold`.

        With no threshold it is always refined.
        """
        members = tail.astype(float)
        found = np.einsum("rb,rb->r", self.probabilities[0] @ members, self.probabilities[1])
        best = float(found.max())
        if threshold is not None and not 0.95 * threshold < best <= threshold:
            return best
        padded = np.concatenate([[0], found, [0]])
        peaks = np.flatnonzero((found >= padded[:-2]) & (found >= padded[2:]) & (found > 0.95 * best))
        for peak in peaks[np.argsort(found[peaks])[-3:]]:
            risks = np.linspace(self.risks[max(peak - 1, 0)], self.risks[min(peak + 1, len(found) - 1)], 17)
            fine = np.einsum(
                "rb,rb->r", self.v.probabilities(self.rho * risks) @ members, self.c.probabilities(risks)
            )
            best = max(best, _summit(fine))
        return best


def _summit(values: Floats) -> float:
    """The greatest value of a smooth curve, by a parabola through the highest of its evenly spaced values."""
    middle = min(max(int(values.argmax()), 1), len(values) - 2)
    before, at, after = values[middle - 1 : middle + 2].tolist()
    slope, bend = (after - before) / 2, 2 * at - before - after
    return at + slope**2 / (2 * bend) if abs(slope) < bend else float(values.max())


def _surely_rejected(v: _Arm, c: _Arm, threshold: float) -> float:
    """Below this ratio no control risk fits both arms, or for γ = 0 any vaccinated case is too unlikely."""
    return max(v.risks[0] / c.risks[1], 1e-3 * threshold / v.size)


def _lower_limit(v: _Arm, c: _Arm, threshold: float, two_sided: bool) -> float:
    """Walk in from ratios that are surely rejected, to the first that is not."""
    if v.cases == 0:
        return 0.0

    def first_accepted(low: _Hypothesis, high: _Hypothesis) -> float | None:
        # The two tails together bound those in between, which a look at either end alone would miss.
        tail, width = low.tail | high.tail, high.at - low.at
        bound = high.largest(tail, threshold)
        bound = bound if bound > threshold else max(bound, low.largest(tail, threshold))
        if bound <= (threshold if width <= _CLOSE else threshold / 5):
            return None
        if width < _PRECISION:
            return low.rho
        if width <= _CLOSE and np.array_equal(low.tail, high.tail):
            # With one tail throughout, the p-value is smooth, and bisection would be slow.
            if low.largest(tail) > threshold:
                return low.rho
            root = brentq(
                lambda at: low.towards(high, at).largest(tail) - threshold,
                low.at,
                high.at,
                xtol=_PRECISION / 4,
            )
            return float(np.exp(root - _PRECISION / 2))
        middle = low.towards(high)
        return first_accepted(low, middle) or first_accepted(middle, high)

    start = _surely_rejected(v, c, threshold)
    end = v.risks[1] / max(c.risks[0], 1e-12)
    if two_sided and c.cases:
        end = v.cases * c.size / (c.cases * v.size)
    steps = np.linspace(np.log(start), np.log(end), 2 + int(2 * np.log(end / start)))
    low = _Hypothesis(v, c, steps[0], two_sided)
    for at in steps[1:]:
        if found := first_accepted(low, low := _Hypothesis(v, c, at, two_sided)):
            return found
    return end


def _largest_below(v: _Arm, c: _Arm, rho: float, two_sided: bool) -> float:
    """The greatest tail probability at any ratio up to ρ, by the same bounds as `_lower_limit`."""
    if v.cases == 0:
        return 1.0
    if rho <= v.risks[0] / c.risks[1]:
        return 0.0
    high = _Hypothesis(v, c, np.log(min(rho, v.risks[1] / max(c.risks[0], 1e-12))), two_sided)
    best = max(high.largest(high.tail), NEGLECTED)

    def search(low: _Hypothesis, high: _Hypothesis) -> None:
        nonlocal best
        tail, width = low.tail | high.tail, high.at - low.at
        enough = best * (1 + _PRECISION) if width <= _CLOSE else best / 5
        bound = high.largest(tail, enough)
        if bound <= enough and low.largest(tail, enough) <= enough:
            return
        if width < _PRECISION or (width <= _CLOSE and np.array_equal(low.tail, high.tail)):
            best = max(best, high.largest(tail), low.largest(tail))
            return
        middle = low.towards(high)
        best = max(best, middle.largest(middle.tail, best))
        search(middle, high)
        search(low, middle)

    start = np.log(_surely_rejected(v, c, best))
    while high.at > start and best < 1 - _PRECISION:
        search(low := _Hypothesis(v, c, max(high.at - 0.5, start), two_sided), high)
        high = low
    return best


class Unconditional:
    """The exact test of one table: one two-sided test, or two one-sided ones."""

    def __init__(
        self, x_v: float, n_v: float, x_c: float, n_c: float, *, gamma: float, two_sided: bool
    ) -> None:
        self.v, self.c = v, c = _Arm(int(x_v), int(n_v), gamma), _Arm(int(x_c), int(n_c), gamma)
        self.gamma, self.two_sided = gamma, two_sided
        if max(n_v, n_c) * (gamma == 0) > MOST_TABLES or len(v.counts) * len(c.counts) > MOST_TABLES:
            raise InputError(
                f"An exact interval for these counts needs over {MOST_TABLES:,} tables.",
                "Use gamma above 0, or method='mn'."
                if gamma == 0
                else "With so many cases, method='mn' is as good.",
            )

    def limits(self, level: float) -> Limits:
        """Each is at most 1e-7 of itself outside the true limit, and never inside."""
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
