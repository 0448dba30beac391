"""The prevented fraction from times to an event."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from stratalens.core.errors import InputError, in_words, plural, require_count
from stratalens.core.estimands.efficacy import prevented_fraction
from stratalens.core.results.call import recorded
from stratalens.core.results.notes import Notes
from stratalens.core.running import ProgressOption, require_draws
from stratalens.frequentist.prevented.cox import RiskSets, Subjects
from stratalens.prevented.cautions import empty_arm_notes
from stratalens.prevented.classical import as_groups
from stratalens.prevented.fitting import Asked, BayesOptions, Methods, choose_methods, require_df
from stratalens.prevented.posterior import posterior_facts, posterior_groups, prior_bound_notes
from stratalens.prevented.survival.classical import METHODS, cox_fits, cox_record
from stratalens.prevented.survival.curves import stored_curves
from stratalens.prevented.survival.follow_up import FollowUp, read_follow_up_of
from stratalens.prevented.survival.result import SurvivalPF, survival_result
from stratalens.several.analysis import each_comparison
from stratalens.vaccine.arms import Source
from stratalens.vaccine.thresholds import Threshold

FEW_CLUSTERS = 50
MOST_PERIODS = 50


@dataclass(frozen=True)
class _Options:
    methods: list[str]
    df: float | None
    periods: int | Sequence[float] | None
    breaks: Sequence[float] | None
    asked: Asked
    sampling: BayesOptions


@recorded()
def survival_pf(
    formula: str,
    data: object,
    *,
    vaccinated: object,
    control: object,
    event: object = None,
    weights: str | None = None,
    other_arms: str = "error",
    periods: int | Sequence[float] | None = None,
    method: Methods = "wald",
    df: float | None = None,
    level: float = 0.95,
    threshold: Threshold = 0,
    simultaneous: bool = False,
    breaks: Sequence[float] | None = None,
    priors: Mapping[str, Any] | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: ProgressOption = True,
) -> SurvivalPF:
    """The prevented fraction from times to an event: one less the hazard ratio.

    Parameters
    ----------
    formula : str
        ``"Surv(day, ill) ~ tx"``, or ``Surv(start, stop, ill)`` for late entry. ``+ strata(site)`` gives each
        stratum a baseline hazard, and ``+ cluster(pen)`` allows for subjects who are alike.
    data : DataFrame or path
        A row for each subject, or for each spell at risk.
    vaccinated, control
        The arms' labels. `vaccinated` may list several.
    periods : int or list of float, optional
        Also give the efficacy in each period: so many with about as many cases each, or those between these
        times.
    method : str or list of str
        Cox's model with Efron's ties and a "wald" interval, which for clusters has the sandwich variance.
        "score" inverts the score test, and so has a limit when an arm has no case, but takes no clusters. Or
        "bayes".
    df : float, optional
        For "wald": Student's t on so many degrees of freedom, in place of the normal quantile. With few
        clusters, give their number less two.
    breaks : list of float, optional
        For "bayes": the times between which the baseline hazard is constant. By default, quantiles of the
        cases' times.
    priors : dict, optional
        For "bayes": ``vaccine``, the log hazard ratio, and with clusters ``sd``, ``intercept`` and
        ``baseline_ratio``.
    event, weights, other_arms, level, threshold, simultaneous, draws, chains, seed, progress
        As in `prevented_fraction`.

    Returns
    -------
    Result
        With the rows ``pf`` and ``hr``, and the methods ``table``, ``test``, ``periods``, ``survival`` and
        ``to_pymc``.

    Examples
    --------
    >>> import stratalens as sl
    >>> first = sl.datasets.load("cgd").query("enum == 1")
    >>> result = sl.survival_pf("Surv(tstop, status) ~ treat", first, vaccinated="rIFN-g", control="placebo")
    >>> result.summary().loc["hr"].round(3).tolist()
    [0.335, 0.174, 0.645]
    """
    methods, sampling = (
        choose_methods(METHODS, method),
        BayesOptions(priors, draws, chains, seed, progress).seeded(),
    )
    require_df(df)
    if df is not None and "wald" not in methods:
        raise InputError("df= applies only to method='wald'.")
    if methods != ["bayes"] and (priors is not None or breaks is not None):
        raise InputError(
            "priors= and breaks= apply only to method='bayes'.",
            "For the efficacy in each period, pass periods=.",
        )
    options = _Options(methods, df, periods, breaks, Asked(level, threshold), sampling)
    source = Source(formula, data, vaccinated, control, event, weights, other_arms)
    result: SurvivalPF = each_comparison(
        source, simultaneous, lambda own: _analyse(read_follow_up_of(own), options)
    )
    return result


def _times_within(option: str, given: object, subjects: Subjects) -> list[float]:
    """Times that cut the follow-up, in order."""
    low, high = subjects.start.min(), subjects.stop.max()
    try:
        times = np.unique(np.array(given, dtype=float))
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if len(times) >= MOST_PERIODS or not ((low < times) & (times < high)).all():
        raise InputError(
            f"{option}= takes fewer than {MOST_PERIODS} times that lie within the follow-up, which runs from "
            f"{low:g} to {high:g}; got {given!r:.60}.",
            "List only the times between them, in the units of the data.",
        )
    return list(map(float, times))


def _period_cuts(periods: object, subjects: Subjects, notes: Notes) -> list[float]:
    if not isinstance(periods, Integral):
        return [] if periods is None else _times_within("periods", periods, subjects)
    require_count("periods", periods, least=2, most=MOST_PERIODS)
    times, count = subjects.stop[subjects.event], int(periods)
    cuts = np.unique(np.quantile(times, np.arange(1, count) / count, method="inverted_cdf"))
    if not len(cuts := cuts[cuts < times.max()]):
        raise InputError(
            "The cases' times are too few or too tied to be split into periods.", "Leave periods= out."
        )
    if len(cuts) + 1 < count:
        notes.remark(
            "fewer-periods",
            f"The cases' times are so tied that they make {len(cuts) + 1} periods, and not {count}.",
        )
    return list(map(float, cuts))


def _analyse(trial: FollowUp, options: _Options) -> SurvivalPF:
    subjects, notes, sets = trial.subjects, Notes(trial.notes), RiskSets(trial.subjects)
    if not subjects.event.any():
        raise InputError(
            "Neither arm has a case, so there is no hazard to compare.",
            "Check which value is a case: event= chooses it.",
        )
    if not len(sets.rates.odds):
        raise InputError(
            "No case arose while both arms were at risk, so they cannot be compared.",
            "Check the times, and any strata.",
        )
    cuts = _period_cuts(options.periods, subjects, notes)
    edges = [float(subjects.start.min()), *cuts, float(subjects.stop.max())]
    periods = [subjects.within(*each) for each in pairwise(edges)] if cuts else []
    z, p = sets.trend(clustered=trial.is_clustered)
    details = (
        trial.details
        | options.asked.details()
        | {"methods": options.methods, "df": options.df, "trend": [z, p]}
    )
    details |= {"edges": edges, "period_totals": [each.totals for each in periods]}
    if options.methods == ["bayes"]:
        groups = _by_posterior(trial, cuts, options, notes, details)
    else:
        groups = _by_cox(trial, periods, options, notes)
    if p < 0.05:
        notes.warn(
            "hazards-not-proportional",
            f"The efficacy seems to {'wane' if z > 0 else 'grow'} with time (trend p = {p:.2g}), so the "
            "overall PF is an average that depends on the length of follow-up.",
            "Look at each period's PF." if cuts else "To see each period's PF, pass periods=3.",
        )
    groups |= stored_curves(subjects, clustered=trial.is_clustered)
    return survival_result(subjects, groups, level=float(options.asked.level), notes=notes, details=details)


def _by_cox(
    trial: FollowUp, periods: list[Subjects], options: _Options, notes: Notes
) -> dict[str, xr.Dataset]:
    clustered, clusters = trial.is_clustered, trial.details["n_clusters"]
    if clustered and "score" in options.methods:
        raise InputError(
            "The score interval does not allow for clusters.",
            "Use method='wald' or method='bayes'.",
            code="option",
        )
    whole, *parts = (cox_record(each, clustered=clustered) for each in (trial.subjects, *periods))
    notes += empty_arm_notes(*trial.subjects.totals[:, 0], ratio="the hazard ratio")
    undefined = ["overall"] * ("wald" in options.methods and bool(np.isinf(whole["variance"])))
    if options.methods[0] == "wald":
        undefined += [
            f"in period {place}" for place, each in enumerate(parts, start=1) if np.isinf(each["variance"])
        ]
    if undefined:
        notes.warn(
            "undefined-limit",
            "The Wald interval needs a case in each arm while both are at risk, so it lacks a limit "
            f"{in_words(undefined)}.",
            f"Try method={'bayes' if clustered else 'score'!r}.",
        )
    if clustered and clusters < FEW_CLUSTERS:
        notes.warn(
            "few-clusters",
            f"With only {plural(clusters, 'cluster')} the sandwich variance is too small on average, so the "
            "intervals of the efficacy and of the curves cover less often than stated.",
            f"Student's t makes up for part of that: pass df={clusters - 2}."
            * (options.df is None and clusters > 2),
        )
    groups = as_groups(cox_fits(whole, options.methods, options.df), options.asked.level, "hr")
    return groups | {"cox": whole} | {f"cox_{place}": each for place, each in enumerate(parts)}


def _by_posterior(
    trial: FollowUp, cuts: list[float], options: _Options, notes: Notes, details: dict[str, Any]
) -> dict[str, xr.Dataset]:
    """The posterior's groups. Its record and its facts are added to `details`."""
    from stratalens.prevented.survival.posterior import chosen_breaks, hazard_draws

    subjects, sampling, clustered = trial.subjects, options.sampling, trial.is_clustered
    require_draws(sampling.draws, sampling.chains)
    given = None if options.breaks is None else _times_within("breaks", options.breaks, subjects)
    breaks = chosen_breaks(subjects, given, cuts, notes)
    whole = hazard_draws(subjects, breaks, [], sampling, clustered=clustered)
    quantities = {"pf": prevented_fraction(whole.ratios[:, 0]), "hr": whole.ratios[:, 0], **whole.others}
    samples = xr.Dataset({name: ("sample", each) for name, each in quantities.items()})
    groups = posterior_groups(samples, details["thresholds"], sampling.chains, by_mcmc=clustered)
    notes += [*whole.notes, *prior_bound_notes(*subjects.totals[:, 0])]
    if cuts:
        by_period = hazard_draws(subjects, breaks, cuts, sampling, clustered=clustered)
        groups["period_draws"] = xr.Dataset({"hr": (("sample", "period"), by_period.ratios)})
        notes += by_period.notes
    if clustered:
        notes.remark(
            "hazard-within-clusters",
            "This hazard ratio compares subjects whose clusters are at the same risk. Where clusters differ "
            "much, it lies further from 1 than the population's, which the Cox model gives.",
        )
    details |= {
        "seed": sampling.seed,
        "draws": sampling.draws,
        "chains": sampling.chains,
        "fit": whole.record,
        "breaks": breaks,
        "priors": dict(sampling.priors or {}),
    }
    model = "Piecewise-exponential model" + " with a normal effect for each cluster" * clustered
    details["facts"] = [*details["facts"], *posterior_facts(model, details)]
    return groups
