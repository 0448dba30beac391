"""The tables whose score is as extreme as the observed one's at one risk ratio, and their probability.

For given control cases the score rises with the vaccinated's. So a tail is known from where it begins for
each number of control cases, and its probability is one sum over those.
"""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np
from scipy import special

from stratalens.core.arrays import Floats, Ints
from stratalens.core.data.ranks import running_total
from stratalens.frequentist.prevented.constrained import constrained_risks, score_statistic

NEGLECTED = 1e-12
"""A bound on the probability of all the tables that are skipped. It is added to every p-value."""

_AT_ONCE = 1500
"""About so many tables are scored in the time that it takes to start on any."""
_FEW = 6
"""When no more tables than this change sides, the search goes to where one of them does."""
_CLOSE = 0.05
PRECISION = 1e-7
"""On the log scale: how closely a limit is bracketed."""

_DENSE_AT_ENDS = (1 - np.cos(np.linspace(0, np.pi, 100))) / 2


@dataclass(frozen=True)
class Arm:
    """One arm's cases, with the risks and the counts that need to be considered."""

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
        below NEGLECTED / 4."""
        n, (low, high), small = self.size, self.risks, NEGLECTED / 4
        first = bisect(range(self.cases), False, key=lambda x: special.betaincc(x + 1, n - x, low) >= small)
        more = bisect(
            range(self.cases + 1, n + 1), False, key=lambda x: special.betainc(x, n - x + 1, high) < small
        )
        return np.arange(first, self.cases + more + 1, dtype=float)

    @cached_property
    def _terms(self) -> Floats:
        """What multiplies logit p, ln(1 − p) and 1 in each count's log probability."""
        log_binomial = -special.betaln(self.counts + 1, self.size - self.counts + 1) - np.log(self.size + 1)
        return np.array([self.counts, np.full(len(self.counts), self.size), log_binomial])

    def errors(self, risks: Floats) -> Floats:
        """The risks on a scale whose unit is a standard error."""
        return np.asarray(2 * sqrt(self.size) * np.arcsin(np.sqrt(np.minimum(risks, 1))))

    def probabilities(self, risks: Floats) -> Floats:
        """(counts, risks)."""
        risks = np.minimum(np.maximum(risks, 1e-300), 1 - 1e-16)
        logs = self._terms.T @ np.array([special.logit(risks), np.log1p(-risks), np.ones(len(risks))])
        # Products of smaller numbers are subnormal, and very slow.
        return np.exp(np.maximum(logs, -300, out=logs), out=logs)


def _closeness(v: Arm, c: Arm, rho: float) -> float:
    """Within this distance on the log scale, no table is taken to enter the tail and leave it again.

    The scores turn more sharply where a risk is near 1, but not within a standard error of the log ratio.
    """
    if (room := (1 - max(v.risks[0], c.risks[0])) / 10) >= _CLOSE:
        return _CLOSE
    risks = np.maximum(constrained_risks(v.cases, v.size, c.cases, c.size, rho), 1e-300)
    return min(_CLOSE, max(room, sqrt(((1 / risks - 1) / [v.size, c.size]).sum())))


def _control_risks(v: Arm, c: Arm, rho: float) -> Floats:
    """A grid over those that both arms allow, with two steps to a standard error of the two together.

    Small tables get more, as their tails' probabilities are less smooth and cost little.
    """
    low, high = max(c.risks[0], v.risks[0] / rho), min(c.risks[1], v.risks[1] / rho)
    risks = low + max(high - low, 0) * _DENSE_AT_ENDS
    errors = np.hypot(*(each[1:] - each[:-1] for each in (c.errors(risks), v.errors(rho * risks))))
    covered = running_total(errors)
    steps = min(max(int(2 * covered[-1]), 11, min(10_000 // (len(v.counts) + len(c.counts)), 120)), 250)
    return np.interp(np.arange(steps + 1) / steps * covered[-1], covered, risks)


type _Tail = Ints
"""(sides, control counts): how many of the vaccinated's counts it holds, from the highest and the lowest."""


class _Chances:
    """The probability of any tail, at some control risks and one ratio."""

    def __init__(self, v: Arm, c: Arm, rho: float, risks: Floats) -> None:
        self.control, self.above = c.probabilities(risks), np.zeros((len(v.counts) + 1, len(risks)))
        np.cumsum(v.probabilities(rho * risks)[::-1], axis=0, out=self.above[1:])

    def of(self, tail: _Tail) -> Floats:
        given_control = self.above.take(tail[0], axis=0)
        if len(tail) == 2:
            start = np.maximum(len(self.above) - 1 - tail[1], tail[0])  # as the sides can overlap
            below = self.above.take(start, axis=0)
            given_control += np.subtract(self.above[-1], below, out=below)
        return np.asarray(np.einsum("cr,cr->r", given_control, self.control))


class Hypothesis:
    """One value of the log ratio, with the tables at least as extreme as the observed one.

    Close `between` two others, only the tables near the ends of their tails are scored.
    """

    tail: _Tail

    def __init__(
        self, v: Arm, c: Arm, at: float, two_sided: bool, between: Sequence["Hypothesis"] = ()
    ) -> None:
        self.v, self.c, self.at, self.two_sided, self.rho = v, c, at, two_sided, float(np.exp(at))
        self.close = _closeness(v, c, self.rho)
        least = np.zeros((1 + two_sided, len(c.counts)), dtype=np.int64)
        most = least + len(v.counts)
        if between and between[0].is_close_to(between[1]):
            low, high = between
            slack = int(high.at - low.at > self.close / 100)
            least = np.maximum(np.minimum(low.tail, high.tail) - slack, least)
            most = np.minimum(np.maximum(low.tail, high.tail) + slack, most)
        self.tail = self._tail(least, most)
        self.risks = _control_risks(v, c, self.rho)
        self.chances = _Chances(v, c, self.rho, self.risks)
        self._found: dict[bytes, Floats] = {}
        self._near_peak: dict[int, _Chances] = {}

    def margins(self, entries: Sequence[Ints], place: Ints) -> Floats:
        """How far within the tail some scores are, at a `place` for each of some `entries` of a `_Tail`."""
        v, c, (side, column) = self.v, self.c, entries
        x_v, x_c = v.counts[np.where(side, place, -1 - place)], c.counts[column]
        return (1 - 2 * side) * score_statistic(x_v, v.size, x_c, c.size, self.rho) - self.observed + 1e-11

    @cached_property
    def observed(self) -> float:
        """The observed table's score, which for a two-sided test has no sign."""
        score = float(score_statistic(self.v.cases, self.v.size, self.c.cases, self.c.size, self.rho))
        return abs(score) if self.two_sided else score

    def _tail(self, least: _Tail, most: _Tail) -> _Tail:
        """Its edge is smooth, so where many tables are in doubt, a few control counts say where to look."""
        columns = np.arange(least.shape[1])
        if (most - least).sum() > 10 * _AT_ONCE:
            self._settle(least, most, few := (columns % 64 == 0) | (columns == columns[-1]))
            edge = np.array([np.interp(columns, columns[few], each[few]) for each in least])
            for steps in ([[-1], [0]], [[-2], [1]]):
                unsettled = np.nonzero(least < most)
                places = np.rint(edge[unsettled]).astype(np.int64) + steps
                self._cut(least, most, unsettled, np.clip(places, least[unsettled], most[unsettled] - 1))
        self._settle(least, most, True)
        return least

    def _cut(self, least: _Tail, most: _Tail, entries: tuple[Ints, ...], places: Ints) -> None:
        """Narrow those bounds by scoring the tables at some `places` for each of the `entries`."""
        inside = self.margins(entries, places) >= 0
        least[entries] = np.where(inside, places + 1, least[entries]).max(axis=0)
        most[entries] = np.where(inside, most[entries], places).min(axis=0)

    def _settle(self, least: _Tail, most: _Tail, wanted: np.ndarray | bool) -> None:
        """Close the bounds by bisection, or where few tables are in doubt, by more cuts than one."""
        while (unsettled := np.nonzero((least < most) & wanted))[0].size:
            low, high = least[unsettled], most[unsettled]
            parts = 1 + min(max(_AT_ONCE // len(low), 1), int((high - low).max()))
            self._cut(least, most, unsettled, low + (high - low) * np.arange(1, parts)[:, None] // parts)

    def towards(self, high: "Hypothesis", share: float) -> "Hypothesis":
        """The hypothesis at that share of the way to a higher one, and not too near either."""
        width = high.at - self.at
        step = min(max(share * width, PRECISION / 3), width - PRECISION / 3)
        return Hypothesis(self.v, self.c, self.at + step, self.two_sided, (self, high))

    def is_close_to(self, high: "Hypothesis") -> bool:
        return high.at - self.at <= min(self.close, high.close)

    def jump_towards(self, high: "Hypothesis") -> float | None:
        """If only a few tables change sides on the way to a close one, about where the middle one does."""
        if not self.is_close_to(high) or not 0 < np.abs(high.tail - self.tail).sum() <= _FEW:
            return None
        differing = np.nonzero(self.tail != high.tail)
        place = np.minimum(self.tail, high.tail)[differing]
        here, there = (each.margins(differing, place) for each in (self, high))
        return float(np.sort(here / (here - there))[len(place) // 2])

    def largest(self, tail: _Tail, threshold: float | None = None) -> float:
        """The tail's greatest probability over the control risk, or enough of it to compare with `threshold`.

        A peak on the grid is refined if it could rise above the rest and the threshold. It is taken to rise
        by less than it falls over the two steps to either side.
        """
        if (key := tail.tobytes()) not in self._found:
            self._found[key] = self.chances.of(tail)
        found = self._found[key]
        best, last = float(found.max()), len(found) - 1
        if threshold is not None and not 0.95 * threshold < best <= threshold:
            return best
        padded = np.concatenate([[0], found, [0]])
        peaks = np.flatnonzero((found >= padded[:-2]) & (found >= padded[2:]) & (found > 0.95 * best))
        for peak in peaks[np.argsort(-found[peaks])[:3]]:
            if 2 * found[peak] - found[max(peak - 2, 0) : peak + 3].min() > max(best, threshold or 0):
                if peak not in self._near_peak:
                    risks = np.linspace(self.risks[max(peak - 1, 0)], self.risks[min(peak + 1, last)], 17)
                    self._near_peak[peak] = _Chances(self.v, self.c, self.rho, risks)
                best = max(best, _summit(self._near_peak[peak].of(tail)))
        return best


def _summit(values: Floats) -> float:
    """The greatest value of a smooth curve, by a parabola through the highest of its evenly spaced values."""
    middle = min(max(int(values.argmax()), 1), len(values) - 2)
    before, at, after = values[middle - 1 : middle + 2].tolist()
    slope, bend = (after - before) / 2, 2 * at - before - after
    return at + slope**2 / (2 * bend) if abs(slope) < bend else float(values.max())
