"""Frequentist estimates and confidence limits of the risk ratio, for each design and method."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.core.estimands.efficacy import prevented_fraction
from stratalens.frequentist.prevented import clusters, odds, score, wald
from stratalens.frequentist.prevented.conditional import Conditional, ConditionalTest
from stratalens.frequentist.prevented.incidence import Rates
from stratalens.frequentist.prevented.inversion import Inference, Inverted, Limits, LogWald, critical_value
from stratalens.frequentist.prevented.paired import paired_score_test
from stratalens.frequentist.prevented.support import risk_deviance_root
from stratalens.prevented.trial import ARMS, Trial

METHODS = {
    "single": {
        "mn": "Miettinen-Nurminen score interval",
        "koopman": "Koopman score interval",
        "skew": "Gart-Nam score interval, corrected for skewness",
        "katz": "Katz log interval",
        "katz-half": "Katz log interval, with 0.5 added to cases and subjects",
        "exact": "exact unconditional interval from two one-sided tests",
        "exact-two-sided": "exact unconditional interval from one two-sided test",
        "support": "likelihood support interval",
    },
    "stratified": {
        "skew": "Gart-Nam score interval, corrected for skewness",
        "score": "Gart-Nam score interval",
        "mh": "Mantel-Haenszel estimate with the Greenland-Robins interval",
    },
    "clustered": {
        "tau": "logistic model with Williams weights",
        "phi": "logistic model with Wedderburn weights",
        "rao-scott": "logistic model with Rao-Scott weights",
        "logistic": "logistic model with no weights",
    },
    "incidence": {
        "score": "score interval",
        "exact": "exact conditional interval",
        "mid-p": "mid-p conditional interval",
        "mh": "Mantel-Haenszel estimate with the Greenland-Robins interval",
        "support": "likelihood support interval",
    },
    "paired": {"wald": "Wald interval for matched pairs", "score": "score interval for matched pairs"},
    "case-control": {
        "mh": "Mantel-Haenszel estimate with the Robins-Breslow-Greenland interval",
        "exact": "conditional estimate with the exact interval",
        "mid-p": "conditional estimate with the mid-p interval",
    },
}
_WITHOUT_STRATA = {
    ("incidence", "mh"): "Wald interval of the log ratio",
    ("case-control", "mh"): "Woolf logit interval",
}
_SHARE_OF_OBSERVED = {"exact": 1.0, "mid-p": 0.5}
DISPERSION_NAMES = {"phi": "phi", "tau": "tau", "rao-scott": "design_effect"}


@dataclass(frozen=True)
class ClassicalOptions:
    """The classical options. `df` is None for the design's own degrees of freedom."""

    methods: list[str]
    gamma: float = 1e-6
    by_arm: bool = True
    df: float | None = None
    test_negative: bool = False


@dataclass(frozen=True)
class RatioFit:
    """One method's ratio, the source of its limits and tests, and the further quantities of its design.

    `risks` has the effective cases and subjects of each clustered arm, with t's degrees of freedom.
    """

    ratio: float
    inference: Inference
    others: dict[str, xr.DataArray] = field(default_factory=dict)
    risks: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    _known: dict[float, Limits] = field(default_factory=dict)

    def limits(self, level: float) -> Limits:
        if level not in self._known:
            self._known[level] = self.inference.limits(level)
        return self._known[level]


def method_words(trial: Trial, method: str) -> str:
    """Without strata, Mantel and Haenszel's methods are the plain Wald intervals."""
    plain = None if trial.has_strata else _WITHOUT_STRATA.get((trial.design, method))
    return plain or METHODS[trial.design][method]


def uses_t(design: str, method: str) -> bool:
    return design == "clustered" or (design, method) == ("paired", "wald")


def degrees_of_freedom(trial: Trial, settings: ClassicalOptions) -> float:
    """The user's, or the clusters or pairs less two."""
    if settings.df is not None:
        return settings.df
    return max(float(trial.totals[0, 1] if trial.design == "paired" else len(trial.labels)) - 2, 0)


def _homogeneity(trial: Trial, test: tuple[float, float, float]) -> dict[str, xr.DataArray]:
    named = zip(("chi2", "df", "p"), test, strict=True)
    return {f"homogeneity_{name}": xr.DataArray(value) for name, value in named if trial.has_strata}


def _by_wald(ratio: float, variance: float, others: dict[str, xr.DataArray], df: float = np.inf) -> RatioFit:
    return RatioFit(ratio, LogWald(ratio, variance, df), others)


def _single(trial: Trial, method: str, settings: ClassicalOptions) -> RatioFit:
    x_v, n_v, x_c, n_c = counts = trial.totals.ravel().tolist()
    tables = score.Tables.with_cases(*trial.arms)
    inference: Inference
    if method in {"mn", "koopman"}:
        inference = score.score_test(tables, (n_v + n_c) / (n_v + n_c - 1) if method == "mn" else 1)
    elif method == "skew":
        inference = score.SkewCorrected(tables)
    elif method in {"katz", "katz-half"}:
        inference = LogWald(*wald.katz(*(each + 0.5 * (method == "katz-half") for each in counts)))
    elif method == "support":
        inference = Inverted(lambda rho: risk_deviance_root(x_v, n_v, x_c, n_c, rho), (x_v, x_c))
    else:
        from stratalens.frequentist.prevented.exact import Unconditional

        inference = Unconditional(x_v, n_v, x_c, n_c, gamma=settings.gamma, two_sided=method != "exact")
    return RatioFit(score.common_ratio(tables), inference)


def _stratified(trial: Trial, method: str, settings: ClassicalOptions) -> RatioFit:
    tables = score.Tables.with_cases(*trial.arms)
    others = _homogeneity(trial, score.homogeneity(tables))
    if method == "mh":
        return _by_wald(*wald.mantel_haenszel(*trial.arms), others)
    inference = score.SkewCorrected(tables) if method == "skew" else score.score_test(tables)
    return RatioFit(score.common_ratio(tables), inference, others)


def weigh_clusters(trial: Trial, method: str, by_arm: bool) -> tuple[list[float], list[Floats]]:
    """Each arm's overdispersion parameter, and the weights that it gives the clusters."""
    if method == "logistic":
        dispersions = [1.0, 1.0]
    else:
        dispersions = [clusters.DISPERSIONS[method]([arm] if by_arm else trial.arms) for arm in trial.arms]
    pairs = zip(trial.arms, dispersions, strict=True)
    return dispersions, [clusters.cluster_weights(arm, method, each) for arm, each in pairs]


def _clustered(trial: Trial, method: str, settings: ClassicalOptions) -> RatioFit:
    dispersions, weights = weigh_clusters(trial, method, settings.by_arm)
    df = degrees_of_freedom(trial, settings)
    # With no weights there is no interval, but the plain risks still stand.
    known = [not np.isnan(each).any() for each in weights]
    counts = [
        clusters.effective_counts(arm, np.nan_to_num(each, nan=1))
        for arm, each in zip(trial.arms, weights, strict=True)
    ]
    ratio, variance = wald.katz(*counts[0], *counts[1])
    risks = {
        f"risk_{arm}": (*own, df if weighted else np.nan)
        for arm, own, weighted in zip(ARMS, counts, known, strict=True)
    }
    others = {name: xr.DataArray(cases / subjects) for name, (cases, subjects, _) in risks.items()}
    if name := DISPERSION_NAMES.get(method):
        each_arm = xr.DataArray(dispersions, {"arm": list(ARMS)})
        others[name] = each_arm if settings.by_arm else xr.DataArray(dispersions[0])
    return RatioFit(ratio, LogWald(ratio, variance if all(known) else np.nan, df), others, risks)


def _incidence(trial: Trial, method: str, settings: ClassicalOptions) -> RatioFit:
    rates = Rates.with_cases(*trial.arms)
    others = _homogeneity(trial, rates.homogeneity())
    if method == "mh":
        return _by_wald(*wald.mantel_haenszel_rates(*trial.arms), others)
    if method in _SHARE_OF_OBSERVED:
        return RatioFit(
            rates.ratio(), ConditionalTest(Conditional.of_rates(rates), _SHARE_OF_OBSERVED[method]), others
        )
    statistic = rates.deviance_root if method == "support" else rates.score
    return RatioFit(rates.ratio(), Inverted(statistic, rates.cases), others)


def _paired(trial: Trial, method: str, settings: ClassicalOptions) -> RatioFit:
    both, vaccinated_only, control_only, _ = np.ravel(trial.arms).tolist()
    ratio, variance = wald.matched_pairs(both, vaccinated_only, control_only)
    if method == "score":
        return RatioFit(ratio, paired_score_test(both, vaccinated_only, control_only))
    return _by_wald(ratio, variance, {}, degrees_of_freedom(trial, settings))


def _case_control(trial: Trial, method: str, settings: ClassicalOptions) -> RatioFit:
    others = _homogeneity(trial, odds.breslow_day(*trial.arms))
    if method == "mh":
        return _by_wald(*odds.mantel_haenszel_odds(*trial.arms), others)
    law = Conditional.of_odds(*trial.arms)
    return RatioFit(law.ratio(), ConditionalTest(law, _SHARE_OF_OBSERVED[method]), others)


def fit_methods(trial: Trial, settings: ClassicalOptions) -> dict[str, RatioFit]:
    """The ratio by each of the chosen methods."""
    fit = {
        "single": _single,
        "stratified": _stratified,
        "clustered": _clustered,
        "incidence": _incidence,
        "paired": _paired,
        "case-control": _case_control,
    }[trial.design]
    return {method: fit(trial, method, settings) for method in settings.methods}


def each_stratum(trial: Trial, settings: ClassicalOptions, level: float) -> Floats:
    """Each stratum's own PF and limits by the first method, as (strata, 3)."""
    distinct, places = np.unique(np.hstack(trial.arms), axis=0, return_inverse=True)
    first, ratios = replace(settings, methods=settings.methods[:1]), []
    for counts in distinct:
        (fit,) = fit_methods(Trial(trial.design, counts[None, :2], counts[None, 2:]), first).values()
        ratios.append([fit.ratio, *fit.limits(level)[::-1]])
    return prevented_fraction(np.array(ratios))[places]


def as_groups(fits: dict[str, RatioFit], level: float, name: str = "rr") -> dict[str, xr.Dataset]:
    """The groups ``estimate`` and ``interval``, with the ratio under that `name`.

    All but ``pf[method]`` is the first method's.
    """
    first = next(iter(fits.values()))
    ratios = np.array([fit.ratio for fit in fits.values()])
    limits = np.array([fit.limits(level) for fit in fits.values()]).T
    pf, pf_limits = prevented_fraction(ratios), prevented_fraction(limits[::-1])
    estimate = xr.Dataset({"pf": pf[0], name: ratios[0]})
    interval = xr.Dataset(
        {"pf": ("bound", pf_limits[:, 0]), name: ("bound", limits[:, 0])}, {"bound": ["lower", "upper"]}
    )
    if len(fits) > 1:
        methods = {"method": list(fits)}
        estimate["pf_by_method"] = xr.DataArray(pf, methods, attrs={"label": "pf"})
        interval["pf_by_method"] = xr.DataArray(pf_limits, methods, ("bound", "method"))
    for risk, (cases, subjects, df) in first.risks.items():
        interval[risk] = ("bound", list(clusters.risk_limits(cases, subjects, critical_value(level, df))))
    return {"estimate": estimate.assign(first.others), "interval": interval}
