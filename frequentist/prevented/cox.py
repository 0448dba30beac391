"""Cox's model of one hazard ratio between two arms, with Efron's ties, and each arm's Kaplan-Meier curve."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from stratalens.core.arrays import Floats, Ints, batches
from stratalens.core.data.kaplan_meier import kaplan_meier
from stratalens.core.data.ranks import running_total, runs
from stratalens.frequentist.prevented.incidence import Rates


@dataclass(frozen=True)
class Subjects:
    """Spells at risk over (start, stop], which end in an `event` or not. All have one entry a spell."""

    start: Floats
    stop: Floats
    event: np.ndarray
    vaccinated: np.ndarray
    stratum: Ints
    cluster: Ints

    def take(self, rows: np.ndarray) -> "Subjects":
        return Subjects(*(getattr(self, each.name)[rows] for each in fields(self)))

    def within(self, start: float, stop: float) -> "Subjects":
        """The follow-up that lies in one period."""
        cut = replace(
            self,
            start=np.maximum(self.start, start),
            stop=np.minimum(self.stop, stop),
            event=self.event & (self.stop <= stop),
        )
        return cut.take(cut.stop > cut.start)

    @property
    def totals(self) -> Floats:
        """The cases and the time at risk, in a row for the vaccinated and one for the controls."""
        arms = self.vaccinated, ~self.vaccinated
        return np.array([[self.event[arm].sum(), (self.stop - self.start)[arm].sum()] for arm in arms])


class RiskSets:
    """The distinct times of events within each stratum, with each arm's numbers at risk and of events.

    A spell is at risk at the times from its `first` to before its `last`. Efron's likelihood takes d tied
    events in d steps, and at each a further d-th of them has left the risk set.
    """

    def __init__(self, subjects: Subjects) -> None:
        self.subjects = subjects
        times, ranks = np.unique([subjects.start, subjects.stop], return_inverse=True)
        self.ranks = ranks.reshape(2, -1)
        entry, end = subjects.stratum * len(times) + self.ranks
        keys = np.unique(end[subjects.event])
        self.times, count = times[keys % max(len(times), 1)], len(keys)
        self.first, self.last = (np.searchsorted(keys, each, side="right") for each in (entry, end))
        arms = subjects.vaccinated, ~subjects.vaccinated
        changes = [
            np.bincount(self.first[arm], None, count + 1) - np.bincount(self.last[arm], None, count + 1)
            for arm in arms
        ]
        self.at_risk = np.cumsum(changes, axis=1)[:, :-1]
        self.events = np.array(
            [np.bincount(self.last[arm & subjects.event] - 1, None, count) for arm in arms]
        )
        self.tied = self.events.sum(axis=0)
        self.step = np.repeat(np.arange(count), self.tied)
        self.gone = runs(np.zeros(count, dtype=np.int64), self.tied) / self.tied[self.step]
        self.left = self.at_risk[:, self.step] - self.gone * self.events[:, self.step]

    @cached_property
    def rates(self) -> Rates:
        """The partial likelihood is that of rates in strata, one for each step that has both arms."""
        both = (self.left > 0).all(axis=0)
        y_v, y_c = (self.events / self.tied)[:, self.step[both]]
        return Rates(y_v, y_c, self.left[0, both] / self.left[1, both])

    def _share(self, ratio: float) -> tuple[Floats, Floats]:
        """At each step, the risk set's total hazard and the vaccinated's share of it."""
        total = ratio * self.left[0] + self.left[1]
        return total, ratio * self.left[0] / total

    def cluster_scores(self, ratio: float, weights: Floats) -> Floats:
        """Each cluster's sum of score residuals (Lin and Wei 1989), with a weight for each time."""
        subjects, (total, share) = self.subjects, self._share(ratio)
        scores = np.zeros(len(subjects.stop))
        for arm, x in ((subjects.vaccinated, 1), (~subjects.vaccinated, 0)):
            expected = ratio**x * (x - share) / total
            at_risk = running_total(weights * np.bincount(self.step, expected))
            own = weights * np.bincount(self.step, (x - share) / self.tied[self.step] + self.gone * expected)
            scores[arm] = at_risk[self.first[arm]] - at_risk[self.last[arm]]
            scores[arm & subjects.event] += own[self.last[arm & subjects.event] - 1]
        return np.bincount(subjects.cluster, scores)

    def fit(self, *, clustered: bool) -> tuple[float, float]:
        """The hazard ratio and the variance of its log, which for clusters is the sandwich."""
        if not 0 < (start := self.rates.ratio()) < np.inf:
            return start, np.inf
        from statsmodels.duration.hazard_regression import PHReg

        subjects = self.subjects
        # PHReg has a spell at risk at its very start, so each begins half a step after its rank.
        model = PHReg(
            self.ranks[1].astype(float),
            subjects.vaccinated[:, None].astype(float),
            status=subjects.event.astype(int),
            entry=self.ranks[0] + 0.5,
            strata=subjects.stratum,
            ties="efron",
        )
        fitted = model.fit(start_params=np.log([start]))
        ratio, variance = float(np.exp(fitted.params[0])), float(fitted.cov_params()[0, 0])
        if clustered:  # PHReg's own sandwich takes Breslow's residuals whatever the ties
            variance = variance**2 * float(np.sum(self.cluster_scores(ratio, np.ones(len(self.times))) ** 2))
        return ratio, variance

    def trend(self, *, clustered: bool) -> tuple[float, float]:
        """The score z for a log ratio that is linear in time (Grambsch and Therneau 1994).

        It is positive if the efficacy wanes, and is followed by its two-sided p-value.
        """
        if not 0 < (ratio := self.rates.ratio()) < np.inf:
            return np.nan, np.nan
        share = self._share(ratio)[1]
        information = np.bincount(self.step, share * (1 - share))
        if not np.ptp(self.times[information > 0]):
            return np.nan, np.nan
        centred = self.times - np.average(self.times, weights=information)
        scores = self.cluster_scores(ratio, centred)
        z = float(scores.sum() / np.sqrt(np.sum(scores**2) if clustered else centred**2 @ information))
        return z, float(2 * ndtr(-abs(z)))


def survival_curve(subjects: Subjects, *, clustered: bool) -> dict[str, Floats]:
    """At each time of an event, the Kaplan-Meier estimate and the standard error of its log.

    That is Greenwood's, or for clusters the infinitesimal jackknife's. Strata are pooled.
    """
    sets = RiskSets(replace(subjects, stratum=0 * subjects.stratum))
    at_risk, count = sets.at_risk.sum(axis=0), len(sets.times)
    hazard, survivors = sets.tied / at_risk, np.where(at_risk > sets.tied, at_risk - sets.tied, np.nan)
    variance = np.cumsum(hazard / survivors)
    if clustered and count:
        variance, cluster = np.zeros(count), np.unique(subjects.cluster, return_inverse=True)[1]
        for part in batches(int(cluster.max()) + 1, count):
            rows = (part.start <= cluster) & (cluster < part.stop)
            places, shape = (cluster[rows] - part.start) * (count + 1), (part.stop - part.start, count + 1)
            entered, ended, events = (
                np.bincount(places + each[rows], weights, np.prod(shape)).reshape(shape)
                for each, weights in (
                    (sets.first, None),
                    (sets.last, None),
                    (sets.last, subjects.event[rows]),
                )
            )
            residuals = events[:, 1:] - hazard * np.cumsum(entered - ended, axis=1)[:, :-1]
            variance += np.sum(np.cumsum(residuals / survivors, axis=1) ** 2, axis=0)
    times, survival = kaplan_meier(subjects.start, subjects.stop, subjects.event, np.ones(len(subjects.stop)))
    return {"time": times, "survival": survival, "error": np.sqrt(variance)}
