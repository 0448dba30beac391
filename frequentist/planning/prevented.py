"""The chance that a trial's lower limit of PF is above a threshold.

Sizes are arrays, which broadcast. `rho` is 1 − threshold.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from stratalens.core.arrays import Floats, batches
from stratalens.frequentist.prevented.constrained import constrained_risks, score_statistic
from stratalens.frequentist.prevented.inversion import critical_value


@dataclass(frozen=True)
class Scenario:
    """The true risks of the two arms, the ratio that is to be ruled out, and the interval's level."""

    p_v: float
    p_c: float
    rho: float
    level: float

    def exact_power(self, n_v: Floats, n_c: Floats) -> Floats:
        """Of Miettinen and Nurminen's test, as a sum over all tables but some with 10⁻¹² in total."""
        n_v, n_c = n_v[:, None], n_c[:, None]
        reach = np.ceil(8 * np.sqrt(n_c * self.p_c * (1 - self.p_c))) + 20
        first = np.maximum(np.floor(n_c * self.p_c - reach), 0)
        counts = first + np.arange(np.minimum(2 * reach + 1, n_c - first).max() + 1)
        x_c = np.minimum(counts, n_c)
        bound = -critical_value(self.level) * np.sqrt((n_v + n_c) / (n_v + n_c - 1))
        # The score rises with the vaccinated's cases, so bisection finds the most that still reject.
        most, beyond = np.full_like(x_c, -1), np.minimum(np.floor(self.rho * n_v * x_c / n_c), n_v) + 1
        while (open_ := beyond - most > 1).any():
            middle = np.maximum((most + beyond) // 2, 0)
            rejects = open_ & (score_statistic(middle, n_v, x_c, n_c, self.rho) < bound)
            most, beyond = np.where(rejects, middle, most), np.where(open_ & ~rejects, middle, beyond)
        logs = special.xlogy(x_c, self.p_c) + special.xlog1py(n_c - x_c, -self.p_c)
        chances = np.exp(logs - special.betaln(x_c + 1, n_c - x_c + 1)) / (n_c + 1) * (counts <= n_c)
        rejected = np.where(most >= n_v, 1, special.betaincc(most + 1, n_v - most, self.p_v))
        return np.minimum(np.sum(chances * np.where(most < 0, 0, rejected), axis=1), 1)

    def normal_power(self, n_v: Floats, n_c: Floats) -> Floats:
        """Of the same test in large trials (Farrington and Manning 1990)."""

        def error(p_v: Floats | float, p_c: Floats | float) -> Floats:
            return np.sqrt(p_v * (1 - p_v) / n_v + self.rho**2 * p_c * (1 - p_c) / n_c)

        null = error(*constrained_risks(self.p_v * n_v, n_v, self.p_c * n_c, n_c, self.rho))
        margin = self.rho * self.p_c - self.p_v - critical_value(self.level) * null
        return np.asarray(special.ndtr(margin / error(self.p_v, self.p_c)))

    def design_effect_power(self, k_v: Floats, k_c: Floats, size: int, icc: float) -> Floats:
        """Of the t test of ln RR with many clusters, whose design effect is 1 + (size − 1)·ICC."""
        variance = (1 + (size - 1) * icc) / size * ((1 / self.p_v - 1) / k_v + (1 / self.p_c - 1) / k_c)
        df, shift = k_v + k_c - 2, np.log(self.rho * self.p_c / self.p_v) / np.sqrt(variance)
        return np.asarray(special.stdtr(df, shift - special.stdtrit(df, (1 + self.level) / 2)))


class _ClusteredArm:
    """One arm of many simulated trials, to which beta-binomial clusters of one size are added."""

    def __init__(self, risk: float, size: int, icc: float, trials: int, rng: np.random.Generator) -> None:
        self.size, self.rng, self.count = size, rng, 0
        self.cases, self.squares = np.zeros(trials), np.zeros(trials)
        y, spread = np.arange(size), icc / (1 - icc)
        with np.errstate(divide="ignore"):
            steps = (risk + y * spread, 1 - risk + y * spread, y + 1.0)
            ill, well, orders = (np.append(0, np.log(each).cumsum()) for each in steps)
        logs = ill - orders + (well - orders)[::-1]
        self.chances = special.softmax(logs)
        self.below = np.cumsum(self.chances)[:-1]

    def grow_to(self, count: int) -> None:
        added, self.count, trials = count - self.count, count, len(self.cases)
        if added > self.size:  # it is then quicker to count the clusters that have each number of cases
            y = np.arange(self.size + 1.0)
            for part in batches(trials, len(y)):
                found = self.rng.multinomial(added, self.chances, part.stop - part.start)
                self.cases[part] += found @ y
                self.squares[part] += found @ y**2
            return
        for _ in range(added):
            drawn = np.searchsorted(self.below, self.rng.random(trials), side="right")
            self.cases += drawn
            self.squares += drawn**2

    def log_risk(self) -> tuple[Floats, Floats]:
        """With its variance. For clusters of one size, Williams's weights are 1/max(φ, 1)."""
        risk = self.cases / (self.count * self.size)
        spread = (self.squares - self.cases**2 / self.count) / (self.count - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            variance = np.maximum(spread, self.size * risk * (1 - risk)) * self.count / self.cases**2
            return np.log(risk), variance


def simulated_powers(
    scenario: Scenario,
    sizes: Iterator[tuple[int, int]],
    size: int,
    icc: float,
    trials: int,
    rng: np.random.Generator,
) -> Iterator[tuple[float, float]]:
    """For rising numbers of clusters, the shares of trials that succeed and that have no interval.

    The analysis is the logistic model with Williams's weights for each arm. Larger trials extend smaller
    ones.
    """
    arms = [_ClusteredArm(risk, size, icc, trials, rng) for risk in (scenario.p_v, scenario.p_c)]
    for counts in sizes:
        for arm, count in zip(arms, counts, strict=True):
            arm.grow_to(count)
        (log_v, variance_v), (log_c, variance_c) = (arm.log_risk() for arm in arms)
        defined = (variance := variance_v + variance_c) > 0
        reach = critical_value(scenario.level, sum(counts) - 2) * np.sqrt(variance[defined])
        successes = np.sum(log_v[defined] - log_c[defined] + reach < np.log(scenario.rho))
        yield float(successes / trials), float(1 - defined.mean())
