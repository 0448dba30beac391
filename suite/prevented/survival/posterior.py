"""The posterior of the hazard ratio, in the survival model that a MAIHDA has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stratalens.bayes.vaccine import conditional
from stratalens.bayes.vaccine.hazards import HazardCells
from stratalens.core.arrays import Floats
from stratalens.core.design.survival import default_breaks, note_breaks
from stratalens.core.families.survival import Timeline
from stratalens.core.results.notes import Notes
from stratalens.core.running import choose_seed, reporting, stream
from stratalens.frequentist.prevented.conditional import Conditional
from stratalens.frequentist.prevented.cox import Subjects
from stratalens.frequentist.prevented.incidence import Rates
from stratalens.prevented.fitting import BayesOptions

_FINER = 5.0
"""A trial's cases often come in a burst, so its baseline is this many times as fine as a MAIHDA's."""


@dataclass(frozen=True)
class HazardDraws:
    """Draws of the hazard ratio in each period, as (sample, period). NaN where no data bear on it."""

    ratios: Floats
    others: dict[str, Floats]
    record: dict[str, Any]
    notes: list[str]


def chosen_breaks(
    subjects: Subjects, given: Sequence[float] | None, periods: Sequence[float], notes: Notes
) -> list[float]:
    """The baseline's breaks, with those between periods. By default the last is at the last case."""
    if given is not None:
        return sorted({*given, *periods})
    times = subjects.stop[subjects.event]
    last = [each for each in [times.max()] if each < subjects.stop.max()]
    breaks = sorted({*default_breaks(times, np.full(len(times), _FINER)), *map(float, last), *periods})
    note_breaks(notes, breaks)
    return breaks


def _cells(subjects: Subjects, breaks: Sequence[float], periods: Sequence[float]) -> pd.DataFrame:
    """The cases and time at risk of each arm of each cluster, in each stratum and interval with a case."""
    episodes = Timeline(tuple(breaks)).split(subjects.start, subjects.stop, subjects.event * 1.0)
    keys = {"interval": episodes.interval} | {
        name: getattr(subjects, name)[episodes.row] for name in ("stratum", "cluster", "vaccinated")
    }
    rows = pd.DataFrame(keys | {"cases": episodes.event, "time": episodes.time})
    cells = rows.groupby(list(keys), as_index=False).sum()
    cells["period"] = np.searchsorted(periods, [*breaks, np.inf])[cells["interval"]]
    cells = cells[cells.groupby(["interval", "stratum"])["cases"].transform("sum") > 0]
    return cells.assign(baseline=cells.groupby(["stratum", "interval"]).ngroup())


def _for_the_model(cells: pd.DataFrame, periods: Sequence[int]) -> HazardCells:
    """The vaccine has an effect in each of those periods."""
    return HazardCells(
        cells["cases"].to_numpy(),
        cells["time"].to_numpy(),
        cells["baseline"].to_numpy(),
        np.unique(cells["cluster"], return_inverse=True)[1],
        np.array([cells["vaccinated"] & (cells["period"] == each) for each in periods], dtype=float),
    )


def plain_model(
    subjects: Subjects, breaks: Sequence[float], priors: Mapping[str, str] | None, *, clustered: bool
) -> Any:
    """The PyMC model of one ratio throughout."""
    from stratalens.bayes.vaccine import models

    return models.hazards(_for_the_model(_cells(subjects, breaks, []), [0]), priors, clustered=clustered)


def _rates(cells: pd.DataFrame) -> Rates:
    """Of the baseline's cells that have both arms."""
    arms = [
        cells[cells["vaccinated"] == arm].groupby("baseline")[["cases", "time"]].sum()
        for arm in (True, False)
    ]
    vaccinated, control = arms[0].align(arms[1], join="inner")
    return Rates.with_cases(vaccinated.to_numpy(float), control.to_numpy(float))


def hazard_draws(
    subjects: Subjects,
    breaks: Sequence[float],
    periods: Sequence[float],
    sampling: BayesOptions,
    *,
    clustered: bool,
) -> HazardDraws:
    """With no `periods`, one ratio holds throughout."""
    cells, seed, count = (
        _cells(subjects, breaks, periods),
        choose_seed(sampling.seed),
        sampling.chains * sampling.draws,
    )
    rates = {period: _rates(cells[cells["period"] == period]) for period in range(len(periods) + 1)}
    known, ratios = (
        [period for period, each in rates.items() if len(each.odds)],
        np.full((count, len(rates)), np.nan),
    )
    if not clustered:
        # With a flat prior on each log baseline hazard, integrating those out conditions on their cases.
        for period in known:
            likelihood = Conditional.of_rates(rates[period]).log_likelihood
            ratios[:, period], priors = conditional.ratios(
                likelihood, sampling.priors, count, stream(seed, period)
            )
        return HazardDraws(ratios, {}, {"priors": priors}, [])
    with reporting(sampling.progress) as report:
        report("Loading the sampler", 0.0)
        from stratalens.bayes.vaccine.hierarchical import Sampling, frailty_trial

        ratios[:, known], sd, posterior = frailty_trial(
            _for_the_model(cells, known),
            Sampling(sampling.priors, sampling.draws, sampling.chains, seed, report),
        )
    return HazardDraws(ratios, {"sd_frailty": sd}, posterior.record, list(posterior.notes))
