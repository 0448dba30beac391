"""The prevented fraction, PF = 1 − RR, in the five designs of a trial that counts its cases."""

from collections.abc import Mapping
from typing import Any

from stratalens.core.errors import InputError
from stratalens.core.results.call import recorded
from stratalens.core.running import ProgressOption
from stratalens.prevented.classical import METHODS, ClassicalOptions
from stratalens.prevented.fitting import (
    Asked,
    BayesOptions,
    Methods,
    analyse,
    analyse_source,
    choose_level,
    choose_methods,
)
from stratalens.prevented.result import PFResult
from stratalens.prevented.trial import from_pairs
from stratalens.vaccine.arms import Source
from stratalens.vaccine.disclosure import counts_few
from stratalens.vaccine.thresholds import Threshold


@recorded()
def prevented_fraction(
    formula: str | None = None,
    data: object = None,
    *,
    vaccinated: object,
    control: object,
    event: object = None,
    weights: str | None = None,
    other_arms: str = "error",
    method: Methods = "mn",
    level: float | None = None,
    k: float | None = None,
    gamma: float = 1e-6,
    priors: Mapping[str, Any] | None = None,
    threshold: Threshold = 0,
    risk_difference: bool = False,
    simultaneous: bool = False,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: ProgressOption = True,
) -> PFResult:
    """The prevented fraction (vaccine efficacy) of two independent arms.

    Parameters
    ----------
    formula : str, optional
        ``"ill ~ tx"`` for a row a subject, or ``"cbind(y, n - y) ~ tx"`` for cases and non-cases.
        ``"c(fever, cough) ~ tx"`` analyses several outcomes.
    data : DataFrame or path, optional
        The table that the formula reads.
    vaccinated, control
        ``(cases, subjects)``, or with a formula the arm's label or a labelled column's code. For several
        vaccine arms, `vaccinated` is a list of labels, or a dict of counts such as ``{"low": (9, 24), "high":
        (4, 24)}``.
    event : optional
        The outcome's value that is a case. Needed unless the values are 0/1, false/true or no/yes. A dict
        gives one for each outcome.
    weights : str, optional
        A column of frequencies: each row counts as that many like rows.
    other_arms : {"error", "drop"}
        What to do with the rows of arms that are not named.
    method : str or list of str
        "mn" (Miettinen-Nurminen), "koopman", "skew", "katz", "katz-half", "exact" (two one-sided tests),
        "exact-two-sided", "support" or "bayes". A list of classical methods adds a row ``pf[method]`` for
        each.
    level : float, optional
        0.95 by default, but for "support" alone that of ``k=8``.
    k : float, optional
        For "support", in place of `level`: keep the ratios with at least 1/k of the greatest likelihood.
    gamma : float
        For the exact methods, the error rate of the Berger-Boos bounds on each risk. 0 uses no bounds.
    priors : dict, optional
        For "bayes", priors in place of the defaults.
    threshold : float or list of float
        State the one-sided p-value against a PF of no more than each, or for "bayes" the probability above
        it.
    risk_difference : bool
        Also state the risk difference and the number needed to vaccinate, in the answer and the report.
    simultaneous : bool
        For several arms or outcomes, widen the intervals and raise the p-values so that they hold together.
    draws, chains, seed, progress
        For "bayes": the draws in each chain, the chains, the seed, and whether to show a bar.

    Returns
    -------
    Result
        With the rows ``pf`` and ``rr``. An unbounded limit is infinite, and an undefined one NaN. Several
        arms or outcomes have rows such as ``pf[low]``, and their own results in ``results``.

    Examples
    --------
    >>> import stratalens as sl
    >>> result = sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28))
    >>> result.summary().loc["pf"].round(3).tolist()
    [0.611, 0.025, 0.857]
    """
    source = Source(formula, data, vaccinated, control, event, weights, other_arms)
    settings = ClassicalOptions(choose_methods(METHODS["single"], method), gamma=gamma)
    asked = Asked(choose_level(level, k, settings.methods), threshold, risk_difference, simultaneous)
    return analyse_source(
        "single", source, settings, asked, BayesOptions(priors, draws, chains, seed, progress)
    )


@recorded(private=counts_few)
def stratified_pf(
    formula: str | None = None,
    data: object = None,
    *,
    vaccinated: object,
    control: object,
    event: object = None,
    weights: str | None = None,
    other_arms: str = "error",
    method: Methods = "skew",
    level: float = 0.95,
    priors: Mapping[str, Any] | None = None,
    threshold: Threshold = 0,
    risk_difference: bool = False,
    simultaneous: bool = False,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: ProgressOption = True,
) -> PFResult:
    """The prevented fraction common to strata that each hold both arms.

    Parameters
    ----------
    formula : str, optional
        ``"ill ~ tx + site"`` or ``"cbind(y, n - y) ~ tx + site"``. Further columns are crossed.
    vaccinated, control
        A list of ``(cases, subjects)`` with the strata in one order, or with a formula the arm's label.
    method : str or list of str
        "skew" or "score" (Gart-Nam, with or without the skewness correction), "mh" (Mantel-Haenszel) or
        "bayes".
    data, event, weights, other_arms, level, threshold, risk_difference, simultaneous
        As in `prevented_fraction`.
    priors, draws, chains, seed, progress
        As in `prevented_fraction`.

    Returns
    -------
    Result
        With the rows ``pf`` and ``rr``, and for a classical method Gart's test that the strata share one
        ratio: ``homogeneity_chi2``, ``homogeneity_df`` and ``homogeneity_p``. ``table()`` shows the strata.

    Examples
    --------
    >>> import stratalens as sl
    >>> result = sl.stratified_pf(vaccinated=[(1, 10), (2, 13)], control=[(5, 10), (8, 11)])
    >>> result.summary().loc["pf"].round(3).tolist()
    [0.792, 0.462, 0.945]
    """
    source = Source(formula, data, vaccinated, control, event, weights, other_arms)
    settings = ClassicalOptions(choose_methods(METHODS["stratified"], method))
    asked = Asked(level, threshold, risk_difference, simultaneous)
    return analyse_source(
        "stratified", source, settings, asked, BayesOptions(priors, draws, chains, seed, progress)
    )


@recorded(private=counts_few)
def clustered_pf(
    formula: str | None = None,
    data: object = None,
    *,
    vaccinated: object,
    control: object,
    event: object = None,
    weights: str | None = None,
    other_arms: str = "error",
    method: Methods = "tau",
    by_arm: bool = True,
    df: float | None = None,
    level: float = 0.95,
    priors: Mapping[str, Any] | None = None,
    threshold: Threshold = 0,
    risk_difference: bool = False,
    simultaneous: bool = False,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: ProgressOption = True,
) -> PFResult:
    """The prevented fraction when whole clusters, such as pens or litters, are in one arm.

    Parameters
    ----------
    formula : str, optional
        ``"ill ~ tx + cluster(pen)"``, or ``"cbind(y, n - y) ~ tx"`` with a row for each cluster.
    vaccinated, control
        A list of each cluster's ``(cases, subjects)``, or with a formula the arm's label.
    method : str or list of str
        The weights of the logistic model: "tau" (Williams), "phi" (Wedderburn), "rao-scott" or "logistic"
        (none). Or "bayes".
    by_arm : bool
        Estimate the dispersion in each arm, or once for both.
    df : float, optional
        Of Student's t; by default the clusters less two. ``math.inf`` gives the normal quantile.
    data, event, weights, other_arms, level, threshold, risk_difference, simultaneous
        As in `prevented_fraction`.
    priors, draws, chains, seed, progress
        As in `prevented_fraction`.

    Returns
    -------
    Result
        With the rows ``pf``, ``rr``, ``risk_vaccinated``, ``risk_control``,
        and ``tau``, ``phi`` or ``design_effect``. ``table()`` shows each cluster's weight.

    Examples
    --------
    >>> import stratalens as sl
    >>> result = sl.clustered_pf(vaccinated=[(1, 10), (8, 20), (9, 15)], control=[(8, 16), (8, 10), (27, 30)])
    >>> result.table()["weight"].round(2).tolist()
    [0.35, 0.21, 0.26, 0.27, 0.38, 0.16]
    """
    source = Source(formula, data, vaccinated, control, event, weights, other_arms)
    settings = ClassicalOptions(choose_methods(METHODS["clustered"], method), by_arm=by_arm, df=df)
    asked = Asked(level, threshold, risk_difference, simultaneous)
    return analyse_source(
        "clustered", source, settings, asked, BayesOptions(priors, draws, chains, seed, progress)
    )


@recorded()
def incidence_pf(
    formula: str | None = None,
    data: object = None,
    *,
    vaccinated: object,
    control: object,
    event: object = None,
    weights: str | None = None,
    other_arms: str = "error",
    method: Methods = "score",
    level: float | None = None,
    k: float | None = None,
    priors: Mapping[str, Any] | None = None,
    threshold: Threshold = 0,
    risk_difference: bool = False,
    simultaneous: bool = False,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: ProgressOption = True,
) -> PFResult:
    """The prevented fraction from cases and time at risk. ``rr`` is the ratio of the rates.

    Parameters
    ----------
    formula : str, optional
        ``"cases ~ tx + time(years)"`` or ``"cases ~ tx + offset(log(years))"``. Each arm's rows are added up.
        Any further term, such as ``+ site``, gives strata.
    vaccinated, control
        ``(cases, time)``, a list of those for strata, or with a formula the arm's label.
    method : str or list of str
        "score", "exact" (conditional on the cases), "mid-p", "mh" (Mantel-Haenszel), "support" or "bayes".
    priors : dict, optional
        For "bayes": ``{"share": "Beta(0.700102, 1)"}`` on the vaccinated's share of the cases or, without
        strata, a Gamma for each arm's rate.
    data, event, weights, other_arms, level, k, threshold, risk_difference, simultaneous
        As in `prevented_fraction`.
    draws, chains, seed, progress
        As in `prevented_fraction`.

    Returns
    -------
    Result
        With the rows ``pf`` and ``rr``. ``table()`` shows the rates. Strata add a test that
        they share one ratio, and each has its own PF and limits in ``table()``.

    Examples
    --------
    >>> import stratalens as sl
    >>> sl.incidence_pf(vaccinated=(26, 204), control=(10, 205)).summary().loc["rr"].round(2).tolist()
    [2.61, 1.28, 5.34]
    """
    source = Source(formula, data, vaccinated, control, event, weights, other_arms)
    settings = ClassicalOptions(choose_methods(METHODS["incidence"], method))
    asked = Asked(choose_level(level, k, settings.methods), threshold, risk_difference, simultaneous)
    return analyse_source(
        "incidence", source, settings, asked, BayesOptions(priors, draws, chains, seed, progress)
    )


@recorded()
def paired_pf(
    formula: str | None = None,
    data: object = None,
    *,
    both: int | None = None,
    control_only: int | None = None,
    vaccinated_only: int | None = None,
    neither: int | None = None,
    vaccinated: object = None,
    control: object = None,
    event: object = None,
    weights: str | None = None,
    other_arms: str = "error",
    method: Methods = "wald",
    df: float | None = None,
    level: float = 0.95,
    priors: Mapping[str, Any] | None = None,
    threshold: Threshold = 0,
    risk_difference: bool = False,
    simultaneous: bool = False,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    progress: ProgressOption = True,
) -> PFResult:
    """The prevented fraction from matched pairs of one vaccinated subject and one control.

    Parameters
    ----------
    formula : str, optional
        ``"ill ~ tx + pair(cage)"``, with a row for each subject. A weight is that of the whole pair.
    both, control_only, vaccinated_only, neither : int
        Without a formula, the numbers of pairs by who in them is a case.
    vaccinated, control
        With a formula, the arms' labels.
    method : str or list of str
        "wald", "score" or "bayes".
    df : float, optional
        Of Student's t, for "wald"; by default the pairs less two. ``math.inf`` gives the normal quantile.
    data, event, weights, other_arms, level, threshold, risk_difference, simultaneous
        As in `prevented_fraction`.
    priors, draws, chains, seed, progress
        As in `prevented_fraction`.

    Returns
    -------
    Result
        With the rows ``pf`` and ``rr``. ``table()`` shows the four kinds of pair.

    Examples
    --------
    >>> import stratalens as sl
    >>> result = sl.paired_pf(both=7, control_only=13, vaccinated_only=2, neither=4)
    >>> result.summary().loc["pf"].round(3).tolist()
    [0.55, 0.183, 0.752]
    """
    settings = ClassicalOptions(choose_methods(METHODS["paired"], method), df=df)
    asked = Asked(level, threshold, risk_difference, simultaneous)
    cells, sampling = (
        (both, vaccinated_only, control_only, neither),
        BayesOptions(priors, draws, chains, seed, progress),
    )
    if all(each is None for each in (formula, data, vaccinated, control, event, weights)):
        return analyse(from_pairs(*cells), settings, asked, sampling)
    if formula is None or any(each is not None for each in cells):
        raise InputError(
            "Give either both=, control_only=, vaccinated_only= and neither=, or a formula with "
            "its data and the arms' labels."
        )
    source = Source(formula, data, vaccinated, control, event, weights, other_arms)
    return analyse_source("paired", source, settings, asked, sampling)
