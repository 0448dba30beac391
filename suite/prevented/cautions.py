"""Warnings about a classical prevented fraction: empty cells, undefined limits, heterogeneity."""

from collections.abc import Iterator

import numpy as np

from stratalens.core.errors import in_words, listing, plural
from stratalens.core.results.notes import Note, remark
from stratalens.frequentist.prevented.odds import informative
from stratalens.frequentist.prevented.score import Tables, maximum_likelihood_ratios
from stratalens.prevented.classical import (
    DISPERSION_NAMES,
    ClassicalOptions,
    RatioFit,
    degrees_of_freedom,
    uses_t,
    weigh_clusters,
)
from stratalens.prevented.trial import ARMS, Trial

_WALD = {"katz", "katz-half", "mh", "wald", "logistic", *DISPERSION_NAMES}
_WITH_LIMITS = {
    "single": "mn",
    "stratified": "score",
    "paired": "score",
    "incidence": "exact",
    "case-control": "exact",
}
FEW_CASES, FEW_IN_AN_ARM = 30, 5
SMALL_STRATUM = 10


def cautions(
    trial: Trial, settings: ClassicalOptions, fits: dict[str, RatioFit], level: float
) -> Iterator[str]:
    """The notes on empty and full cells, on limits that do not exist, and on the design."""
    yield from _odds_cells(trial, fits) if trial.design == "case-control" else _cells(trial, fits)
    if undefined := [method for method, fit in fits.items() if np.isnan(fit.limits(level)).any()]:
        yield Note(
            "undefined-limit",
            f"A limit of {in_words(undefined)} is undefined for these counts, and left blank.",
            f"Try method={_WITH_LIMITS.get(trial.design, 'bayes')!r}.",
        )
    if "katz-half" in fits:
        yield remark(
            "katz-half",
            "The Katz limits with 0.5 added are centred on the ratio of the counts so raised; the estimate "
            "is the plain ratio.",
        )
    if skew := fits.get("skew"):
        yield from _skew(trial, skew, level)
    if trial.design == "incidence" and "score" in fits:
        yield from _few_cases(trial)
    if any(uses_t(trial.design, method) for method in fits) and not degrees_of_freedom(trial, settings):
        yield Note(
            "no-degrees-of-freedom",
            "With fewer than three clusters or pairs, no degree of freedom is left for an interval.",
        )
    if "wald" in fits and trial.vaccinated[0, 1] == trial.control[0, 0] == 0:
        yield Note(
            "no-discordant-pair", "No pair is discordant, so the Wald variance is 0 and gives no interval."
        )
    if trial.design == "stratified":
        yield from _wholly_affected_strata(trial, fits)
    if trial.has_strata:
        yield from _strata(trial, fits)
    if trial.design == "clustered":
        for method in fits:
            yield from _clusters(trial, method, settings.by_arm)


def _skew(trial: Trial, fit: RatioFit, level: float) -> Iterator[str]:
    (lower, upper), (cases_v, cases_c) = fit.limits(level), trial.totals[:, 0]
    if fit.ratio < lower or fit.ratio > upper:
        yield Note(
            "skew-off-estimate",
            "The skewness correction has moved the interval off the estimate.",
            "Do not rely on it here.",
        )
    if (cases_v and lower == 0) or (cases_c and np.isinf(upper)):
        yield Note(
            "skew-open",
            "At so high a level, the skewness correction for an arm with so few cases leaves one side of the "
            "interval open.",
            "The uncorrected score interval has both limits.",
        )


def _few_cases(trial: Trial) -> Iterator[str]:
    cases = trial.totals[:, 0]
    if cases.any() and (cases.sum() < FEW_CASES or cases.min() < FEW_IN_AN_ARM):
        yield Note(
            "few-cases",
            f"With only {cases[0]:,.0f} and {cases[1]:,.0f} cases in the two arms, the score interval may be "
            "too narrow and its p-value too small.",
            "method='exact' keeps its level.",
        )


def _odds_cells(trial: Trial, fits: dict[str, RatioFit]) -> Iterator[str]:
    ratio, (cases, sizes) = next(iter(fits.values())).ratio, trial.totals.T
    if np.isnan(ratio):
        yield Note("no-case", "No table has both a case and a control, so the odds ratio is undefined.")
    elif not 0 < ratio < np.inf:
        yield Note(
            "empty-cell",
            f"An empty cell{' in each stratum' * trial.has_strata} makes the odds ratio "
            f"{'infinite' if ratio else '0'}.",
            "Judge it by its interval.",
        )
    elif "mh" in fits and (fewest := min(*cases, *(sizes - cases))) < FEW_IN_AN_ARM:
        yield Note(
            "few-cases",
            f"One cell has only {plural(int(fewest), 'subject')}, so the interval from the variance of the "
            "log odds ratio is rough.",
            "method='exact' keeps its level.",
        )


def empty_arm_notes(*cases: float, ratio: str = "RR") -> Iterator[str]:
    """From the vaccinated's cases and the controls'."""
    if not any(cases):
        yield Note("no-case", "Neither arm has a case, so PF is undefined and the data set no bound on it.")
    elif not cases[0]:
        yield Note(
            "no-case",
            "The vaccinated arm has no case, so PF is estimated as 1.",
            "Judge it by its lower limit.",
        )
    elif not cases[1]:
        yield Note(
            "no-case", f"The control arm has no case, so {ratio} is infinite and PF has no lower bound."
        )


def _cells(trial: Trial, fits: dict[str, RatioFit]) -> Iterator[str]:
    cases, sizes = trial.totals.T
    yield from empty_arm_notes(*cases)
    if trial.design == "incidence":
        return
    wald = not _WALD.isdisjoint(fits)
    for arm, x, n in zip(ARMS, cases, sizes, strict=True):
        if x == n:
            text = f"Every subject in the {arm} arm is a case."
            if wald:
                text += (
                    " That arm adds nothing to the variance of the log ratio, so an interval that rests on "
                    "that variance may be "
                )
                text += "too narrow."
            yield Note("all-cases", text)


def _wholly_affected_strata(trial: Trial, fits: dict[str, RatioFit]) -> Iterator[str]:
    labels, (cases, sizes) = np.array(trial.labels), (trial.vaccinated + trial.control).T
    if (cases == sizes).any() and set(fits) != {"mh"}:
        yield Note(
            "all-cases-stratum",
            f"Every subject is a case in stratum {listing(labels[cases == sizes])}. The score test then "
            "never rejects RR = 1, so the Gart-Nam interval reaches PF = 0 whatever the other strata show.",
            "method='mh' is not affected in this way.",
        )
    if (cases == sizes).any() and (cases > 0).sum() > 1 and "skew" in fits:
        yield Note(
            "unbounded-skew",
            "Such a stratum also makes the skewness correction unbounded near RR = 1.",
            "Do not rely on the corrected interval.",
        )
    if set(fits) != {"mh"} and trial.totals[:, 0].all():
        low, high = maximum_likelihood_ratios(Tables.with_cases(*trial.arms))
        if high > low * 1.001:
            yield Note(
                "flat-likelihood",
                f"Every RR from {low:.3g} to {high:.3g} fits equally well; the estimate is their "
                "geometric mean.",
            )


def uninformative_strata(trial: Trial) -> Iterator[str]:
    """The note on strata that add nothing to a likelihood of the common ratio."""
    of_odds = trial.design == "case-control"
    empty = ~informative(*trial.arms) if of_odds else trial.vaccinated[:, 0] + trial.control[:, 0] == 0
    if empty.any():
        yield remark(
            "empty-strata",
            f"Left out {plural(int(empty.sum()), 'stratum', 'strata')} with no "
            f"case{' or no control' * of_odds}, and so "
            f"no information on the ratio: {listing(np.array(trial.labels)[empty])}.",
        )


def _strata(trial: Trial, fits: dict[str, RatioFit]) -> Iterator[str]:
    yield from uninformative_strata(trial)
    p, (cases, sizes) = (
        float(next(iter(fits.values())).others["homogeneity_p"]),
        (trial.vaccinated + trial.control).T,
    )
    if np.isnan(p):
        yield Note(
            "undefined-homogeneity",
            "The homogeneity test is undefined: it needs a case in each arm, and two strata with cases.",
        )
    elif (
        trial.design != "stratified"
        and np.median(sizes if trial.design == "case-control" else 2 * cases) < SMALL_STRATUM
    ):
        yield Note(
            "sparse-strata",
            "The strata are too small for the homogeneity test, though not for the common ratio.",
            "Ignore that test's p-value.",
        )
    elif p < 0.05:
        yield Note(
            "heterogeneous-strata",
            f"The strata do not seem to share one ratio (homogeneity p = {p:.2g}), and the interval "
            "assumes that they do.",
            "Look at each stratum's PF in the table.",
        )


def _clusters(trial: Trial, method: str, by_arm: bool) -> Iterator[str]:
    if method == "logistic":
        yield Note(
            "clusters-ignored",
            "The logistic model with no weights treats subjects as independent. If clusters differ, its "
            "interval is too narrow.",
        )
        return
    if method == "rao-scott" and not by_arm:
        yield Note(
            "common-design-effect",
            "One design effect for both arms is taken about their common risk, so efficacy inflates it.",
        )
    name = {"phi": "The dispersion φ", "tau": "The correlation τ", "rao-scott": "The design effect"}[method]
    for arm, value, weights in zip(ARMS, *weigh_clusters(trial, method, by_arm), strict=True):
        what = f"{name} of the {arm} arm" if by_arm else name
        if np.isnan(weights).any():
            why = (
                "is 0, as the clusters' risks are equal"
                if value == 0
                else "cannot be had from these clusters"
            )
            said = f"{why}. So that method has no weights, and its estimate uses the unweighted risk."
        elif np.isnan(value):
            said = "cannot be estimated from these clusters; their weights are 1."
        elif method == "tau" and value == 0:
            said = "is set to 0, as the clusters vary no more than binomial counts would."
        elif method == "tau" and value > 1:
            said = "is above 1, which no correlation can be: each cluster counts as under one subject."
        elif method != "tau" and value < 1:
            said = "is below 1, so the weights count each subject as more than one."
        else:
            continue
        yield Note("cluster-weights", f"{what} {said}")
