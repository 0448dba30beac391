"""The chance that a trial's lower percentile limit of MF is above a threshold, by simulation.

Severity is normal, shifted by the vaccine, and may be seen only as a grade. No simulated trial is resampled:
its bootstrap's mean, variance and third cumulant have closed forms, and give the limit (Cornish and Fisher).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import gcd

import numpy as np
from scipy import special
from scipy.optimize import brentq

from stratalens.core.arrays import Floats, batches
from stratalens.core.data.ranks import Tally
from stratalens.core.estimands.efficacy import mitigated_fraction

FINE_GRADES = 40
"""Beyond this many subjects, a continuous score is drawn in as many grades, at a cost that does not grow."""

_POOL = 100_000


def _tally(control: Floats, vaccinated: Floats) -> Tally:
    """One cluster, whose grades are on the last axis."""
    grades = control.shape[-1]
    return Tally(np.array([grades]), np.arange(grades, dtype=float), control, vaccinated)


def bootstrap_cumulants(tally: Tally) -> Floats:
    """The mean, the variance and the leading terms of the third cumulant of one cluster's resampled MF."""
    n_c, n_v = tally.total(tally.control), tally.total(tally.vaccinated)
    control, vaccinated = tally.control / n_c, tally.vaccinated / n_v
    mf = tally.total(vaccinated * (of_v := tally.net_above(control)))
    of_v, of_c = of_v - mf, -tally.net_above(vaccinated) - mf
    first, second = tally.total(vaccinated * of_v**2), tally.total(control * of_c**2)
    pair = 1 - tally.total(vaccinated * control) - mf**2
    variance = ((n_c - 1) * first + (n_v - 1) * second + pair) / (n_v * n_c)
    third = tally.total(vaccinated * of_v**2 * of_v) / n_v**2 + tally.total(control * of_c**2 * of_c) / n_c**2
    third += 6 * tally.total(vaccinated * of_v * tally.net_above(control * of_c)) / (n_v * n_c)
    return np.stack([mf, np.maximum(variance, 0), third])[..., 0]


@dataclass(frozen=True)
class Severity:
    """The true MF and any `grades`: the controls' shares of them, from best to worst."""

    mf: float
    grades: tuple[float, ...] | None

    @cached_property
    def _shift(self) -> float:
        return float(2 * special.erfinv(self.mf))

    @cached_property
    def shares(self) -> Floats:
        """Each grade's share of the controls and of the vaccinated, with the shift that gives the MF."""
        if self.grades is None:
            spread = np.sqrt(1 + self._shift**2 / 4)
            cuts = special.ndtri(np.arange(1, FINE_GRADES) / FINE_GRADES) * spread - self._shift / 2
        else:
            cuts = special.ndtri(np.cumsum(self.grades)[:-1])

        def at(shift: float) -> Floats:
            return np.diff(special.ndtr(cuts + np.array([[0], [shift]])), prepend=0, append=1)

        def excess(shift: float) -> float:
            tally = _tally(*at(shift))
            return float(mitigated_fraction(tally.margin, tally.pairs)[0] - self.mf)

        return at(brentq(excess, -40, 40))

    def cumulants(self, n_v: int, n_c: int, count: int, rng: np.random.Generator) -> Floats:
        """`bootstrap_cumulants` of `count` simulated samples, as (3, count)."""
        found = []
        for part in batches(count, FINE_GRADES, budget=100_000):
            size = part.stop - part.start
            if self.grades is None and n_v + n_c <= FINE_GRADES:
                scores = rng.standard_normal((size, n_v + n_c)) - self._shift * (np.arange(n_v + n_c) < n_v)
                vaccinated = (np.argsort(scores, axis=1) < n_v).astype(float)
                control = 1 - vaccinated
            else:
                control, vaccinated = (
                    rng.multinomial(n, shares, size).astype(float)
                    for n, shares in zip((n_c, n_v), self.shares, strict=True)
                )
            found.append(bootstrap_cumulants(_tally(control, vaccinated)))
        return np.hstack(found)

    def step(self, n_v: int, n_c: int, clusters: int = 1) -> float:
        """The distance between the values that a resampled MF can take, with n_v + n_c in each cluster."""
        margin = 2 if self.grades is None else gcd(n_v, n_c) if len(self.grades) == 2 else 1
        return margin / (clusters * n_v * n_c)


def success_rate(cumulants: Floats, step: float, threshold: float, level: float) -> float:
    """The share of trials whose lower limit is above the threshold.

    Replicates that equal the threshold count against success, so the bar lies halfway to their next value.
    """
    (mean, variance, third), z = cumulants, special.ndtri((1 + level) / 2)
    skew = third / np.where(variance > 1e-12, variance, np.inf) * (z**2 - 1) / 6
    bar = (np.floor((1 + threshold) / step + 1e-9) + 0.5) * step - 1
    return float(np.mean(mean - z * np.sqrt(np.maximum(variance, 0)) + skew > bar))


def clustered_cumulants(
    severity: Severity, n_v: int, n_c: int, trials: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """For 1, 2, ... clusters of n_v + n_c, the cumulants when clusters and subjects are resampled."""
    mf, variance, third = severity.cumulants(n_v, n_c, _POOL, rng)
    error = mf - mf.mean()
    # A drawn cluster's first three moments about the true MF, which are averaged over a trial's clusters.
    pool = np.column_stack([error, error**2 + variance, error**3 + 3 * error * variance + third])
    sums, count = np.zeros((trials, 3)), 0
    while True:
        sums, count = sums + pool.take(rng.integers(_POOL, size=trials), axis=0), count + 1
        first, second, last = sums.T / count
        skew = last - first * (3 * second - 2 * first**2)
        yield np.stack([severity.mf + first, (second - first**2) / count, skew / count**2])
