"""Intersectional data whose VPC and PCV are known."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, Ints
from stratalens.core.data.columns import Columns, categorical
from stratalens.core.data.strata import Dimension, Strata, find_strata
from stratalens.core.errors import InputError, require_choice, require_count, require_range
from stratalens.core.estimands.discrimination import median_ratio
from stratalens.core.families import HURDLES, OFFERED, Family, Response, make_family
from stratalens.core.files.frames import as_frame
from stratalens.core.running import generator
from stratalens.simulate.imputations import imputed

MOST_ROWS = 50_000_000
MOST_STRATA = 100_000
END_OF_FOLLOW_UP = 10.0
_DEFAULT_DIMENSIONS = {"gender": 2, "ethnicity": 3, "education": 2, "age": 3}


def maihda_data(
    n: int | None = None,
    *,
    vpc: float = 0.1,
    pcv: float = 0.8,
    dimensions: Mapping[str, int] | Sequence[str] | None = None,
    skew: float = 0.8,
    like: Any = None,
    family: str = "gaussian",
    link: str | None = None,
    mean: float | None = None,
    theta: float = 2.0,
    categories: int = 4,
    context: Mapping[str, tuple[int, float]] | None = None,
    waves: int | None = None,
    person_share: float = 0.3,
    slope_ratio: float = 0.25,
    pcv_slope: float | None = None,
    dropout: float = 0.0,
    dispersion: float = 0.0,
    zeros: float = 0.3,
    missing: float = 0.0,
    imputations: int = 20,
    seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Simulate a survey with a chosen VPC and PCV.

    The main effects are scaled so that their variance over the strata is exactly the additive part. The
    interactions are independent normal draws, as the adjusted model assumes.

    Parameters
    ----------
    n : int, optional
        The number of people: by default 2,000, or as many as `like` has.
    vpc, pcv : float
        On the latent scale, and in a growth model at the first wave.
    dimensions : dict or list, optional
        Each dimension's number of levels; with `like`, the names of its columns.
    skew : float
        The SD of the log stratum sizes. 0 gives equal sizes. No stratum is empty.
    like : DataFrame or path, optional
        Your own data, whose strata and stratum sizes are kept.
    family, link : str
        As in `stratalens.maihda`. "survival" gives a column ``time``, which ends at 10, and a hazard that
        rises with it. Both parts of a hurdle have the `vpc` and `pcv`, with independent effects.
    mean : float, optional
        The mean of a Gaussian outcome (0; its total variance is 1), the mean count (3), or the risk where
        all effects are zero (0.5; for survival, by time 10). For a hurdle it is that of the count before its
        zeros are cut off, or of the log amount.
    theta : float
        The negative binomial's θ.
    categories : int
        The number of ordinal categories, which are equally likely where all effects are zero.
    context : dict, optional
        For each context, its number of levels and share of the variance: ``{"school": (40, 0.1)}``.
    waves : int, optional
        Makes a panel, with columns ``id`` and ``time`` (0, 1, ...).
    person_share, slope_ratio, pcv_slope, dropout : float
        For a panel: the people's share of the variance at the first wave; the SD of slopes over that of
        intercepts, for people and strata alike; the slopes' PCV (by default `pcv`); and the chance of
        leaving for good before each later wave. For survival, `dropout` is the chance of being censored at a
        random time before the end.
    dispersion : float
        For a Gaussian outcome: the SD of the strata's log residual SDs, of whose variance `pcv` is additive.
    zeros : float
        For a hurdle: the chance of a zero where all effects are zero.
    missing, imputations : float, int
        For a Gaussian outcome: the share of it that is lost at random, and how many times that is imputed
        under the adjusted model. The copies are stacked, and numbered in ``.imp``.
    seed : int or Generator, optional

    Returns
    -------
    DataFrame
        With the outcome in ``y``. ``attrs["truth"]`` holds the true values under their names in a result's
        summary, and ``attrs["formula"]`` the formula to fit.

    Examples
    --------
    >>> import stratalens as sl
    >>> data = sl.simulate.maihda_data(500, vpc=0.2, pcv=0.6, seed=1)
    >>> data.shape, data.attrs["truth"]["pcv"]
    ((500, 5), 0.6)
    """
    rng, contexts = generator(seed), dict(context or {})
    pcv_slope = pcv if pcv_slope is None else pcv_slope
    for name, value in {
        "vpc": vpc,
        "pcv": pcv,
        "pcv_slope": pcv_slope,
        "person_share": person_share,
        "dropout": dropout,
        "missing": missing,
    }.items():
        require_range(name, value, 0, 1)
    require_range("slope_ratio", slope_ratio, 0, 100)
    require_count("waves", 2 if waves is None else waves, least=2, most=1000)
    require_count("categories", categories, least=3, most=30)
    for name, pair in contexts.items():
        if not isinstance(pair, Sequence) or len(pair) != 2:
            raise InputError(
                f"The context {name!r} needs its number of levels and its share, such as (40, 0.1)."
            )
        levels, share = pair
        require_count(f"The number of levels of {name!r}", levels, least=2, most=MOST_STRATA)
        require_range(f"The share of {name!r}", share, 0, 1)
    other_share = sum(share for _, share in contexts.values()) + (person_share if waves else 0)
    if vpc + other_share >= 1:
        raise InputError("The shares of strata, contexts and people must add up to less than 1.")

    require_choice("family", family, OFFERED)
    _require_supported(family, dispersion, missing, is_panel=bool(waves), has_contexts=bool(contexts))
    require_range("zeros", zeros, 1e-9, 1 - 1e-9)
    require_count("imputations", imputations, least=2, most=1000)
    grades = tuple(map(str, range(1, categories + 1))) if family == "ordinal" else ()
    model = make_family(HURDLES.get(family, family), None if family in HURDLES else link, grades)
    strata, sizes = _strata_and_sizes(
        n, dimensions, skew, like, rng, MOST_ROWS // (waves or (imputations + 1 if missing else 1))
    )
    names = [*strata.names, *contexts, "y", *(["id", "time"] if waves else ["time"] * model.is_survival)]
    if len(set(names)) < len(names):
        raise InputError("Dimensions and contexts need distinct names, other than 'y', 'id' and 'time'.")
    intercept, extra, total = _baseline(model, mean, theta, 1 - vpc - other_share, vpc + other_share)
    stratum = np.repeat(np.arange(len(strata)), sizes)
    frame = strata.table().iloc[stratum].reset_index(drop=True)
    eta = intercept + _stratum_effects(strata, vpc * total, pcv, rng)[stratum]
    truth = {
        "vpc": vpc,
        "pcv": pcv if vpc else np.nan,
        "var_stratum": vpc * total,
        "var_stratum_adjusted": vpc * total * (1 - pcv),
    }
    for name, (levels, share) in contexts.items():
        frame[name] = rng.integers(levels, size=len(frame)) + 1
        eta = eta + rng.normal(0, np.sqrt(share * total), levels)[frame[name] - 1]
        truth |= {f"var_context[{name}]": share * total, "vpc_context": truth.get("vpc_context", 0) + share}
    if waves:
        own = rng.normal(0, np.sqrt(person_share * total), (2, len(frame)))
        slope = slope_ratio * (_stratum_effects(strata, vpc * total, pcv_slope, rng)[stratum] + own[1])
        stays = (
            np.minimum(rng.geometric(dropout, len(frame)), waves) if dropout else np.full(len(frame), waves)
        )
        person, time = np.nonzero(np.arange(waves) < stays[:, None])
        frame = frame.iloc[person].reset_index(drop=True).assign(id=person + 1, time=time)
        eta = (eta + own[0])[person] + slope[person] * time
        truth |= {
            "pcv_intercept": truth["pcv"],
            "pcv_slope": pcv_slope,
            "var_slope": vpc * total * slope_ratio**2,
        }
    outcome = "y"
    if dispersion:
        sds = np.exp(_stratum_effects(strata, dispersion**2, pcv, rng))[stratum]
        frame["y"] = rng.normal(eta, sds * extra[0] / np.sqrt(np.mean(sds**2)))
        truth |= {"var_dispersion": dispersion**2, "dispersion_share": pcv}
    elif model.is_survival:
        frame["time"], frame["y"] = _follow_up(eta, dropout, rng)
        outcome, truth["mhr"] = "Surv(time, y)", float(median_ratio(np.array(vpc * total)))
    else:
        frame["y"] = _outcome(model, eta, extra, rng)
    if family in HURDLES:
        first = make_family("binomial", link)
        intercept, none, total = _baseline(first, 1 - zeros, theta, 1 - vpc - other_share, vpc + other_share)
        eta = intercept + _stratum_effects(strata, vpc * total, pcv, rng)[stratum]
        for name, (levels, share) in contexts.items():
            eta = eta + rng.normal(0, np.sqrt(share * total), levels)[frame[name] - 1]
        frame["y"] = (np.exp(frame["y"]) if model.is_gaussian else frame["y"]) * _outcome(
            first, eta, none, rng
        )
        truth = {name: value for name, value in truth.items() if not name.startswith("var_")}
    if missing:
        frame = imputed(frame, strata, stratum, missing, imputations, rng)
    quoted = [name if name.isidentifier() else f"`{name}`" for name in strata.names]
    frame.attrs = {
        "truth": {name: float(value) for name, value in (truth | model.named_extra(extra)).items()},
        "formula": f"{outcome} ~ {'time + ' if waves else ''}(1 | {':'.join(quoted)})",
    }
    return frame


def _require_supported(
    family: str, dispersion: float, missing: float, *, is_panel: bool, has_contexts: bool
) -> None:
    require_range("dispersion", dispersion, 0, 3)
    if (dispersion or missing) and family != "gaussian":
        raise InputError("dispersion= and missing= are for a Gaussian outcome.", "Leave family= out.")
    if is_panel and (dispersion or missing or family in ("survival", *HURDLES)):
        raise InputError(
            "A panel cannot have unequal variances, imputations, a hurdle or a time to an event.",
            "Leave waves= out.",
        )
    if missing and (dispersion or has_contexts):
        raise InputError(
            "The imputations are drawn from a model with neither contexts nor unequal variances.",
            "Leave out missing=, or the other option.",
        )


def _follow_up(eta: Floats, dropout: float, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Weibull times of shape 1.5, whose cumulative hazard at the end of follow-up is exp(η)."""
    event = END_OF_FOLLOW_UP * (rng.standard_exponential(len(eta)) / np.exp(eta)) ** (1 / 1.5)
    censored = END_OF_FOLLOW_UP * np.where(rng.random(len(eta)) < dropout, 1 - rng.random(len(eta)), 1)
    return np.minimum(event, censored), (event <= censored).astype(np.int64)


def _strata_and_sizes(
    n: int | None, dimensions: Any, skew: float, like: Any, rng: np.random.Generator, most: int
) -> tuple[Strata, Ints]:
    if like is not None:
        if dimensions is None or isinstance(dimensions, str | Mapping):
            raise InputError("With like=, give the names of its columns: dimensions=['gender', 'race'].")
        columns = Columns.select(as_frame(like), dimensions)
        columns.drop_incomplete()
        strata, codes = find_strata(columns, list(dimensions))
        weights = np.bincount(codes).astype(float)
        if n is None and len(strata) > 1:
            return strata, weights.astype(np.int64)
    else:
        counts = _DEFAULT_DIMENSIONS if dimensions is None else dimensions
        if not isinstance(counts, Mapping) or not counts:
            raise InputError("dimensions= gives each one's number of levels: {'gender': 2, 'race': 4}.")
        for name, count in counts.items():
            require_count(f"The number of levels of {name!r}", count, least=2)
        require_count(
            "The number of strata", int(np.prod(list(counts.values()), dtype=object)), most=MOST_STRATA
        )
        require_range("skew", skew, 0, 10)
        made = tuple(
            Dimension(name, tuple(f"{name}{k + 1}" for k in range(count))) for name, count in counts.items()
        )
        strata = Strata(made, np.indices(tuple(counts.values())).reshape(len(made), -1).T)
        weights = np.exp(skew * rng.standard_normal(len(strata)))
    if len(strata) == 1:
        raise InputError("There is only one stratum in like=, so nothing can vary between strata.")
    n = 2000 if n is None else n
    require_count(f"With {len(strata):,} strata, n", n, least=len(strata), most=most)
    reached = np.rint(np.cumsum(weights) / weights.sum() * (n - len(strata))).astype(np.int64)
    return strata, 1 + np.diff(reached, prepend=0)


def _baseline(
    family: Family, mean: float | None, theta: float, rest: float, explained: float
) -> tuple[float, Floats, float]:
    """The intercept, the family's parameters, and the total variance. Level 1 has the share `rest`."""
    if family.is_gaussian:
        require_range("mean", mean or 0.0, -1e15, 1e15)
        return mean or 0.0, np.sqrt([rest]), 1.0
    if family.is_count:
        mean = 3.0 if mean is None else mean
        require_range("mean", mean, 1e-9, 1e9)
        require_range("theta", theta, 1e-6, 1e9)
        extra = np.full(family.n_extra, theta)
        total = float(family.level_one_variance(extra, np.array(mean))) / rest
        return np.log(mean) - total * explained / 2, extra, total
    mean = 0.5 if mean is None else mean
    require_range("mean", mean, 1e-9, 1 - 1e-9)
    if family.is_survival:
        none = np.empty(0)
        return (
            float(family.predictor_of(np.array(mean), none, none)),
            none,
            float(family.level_one_variance(none, None)) / rest,
        )
    counts = np.full((1, len(family.levels), 1), 1e15) if family.levels else np.full((1, 1), mean * 1e15)
    intercept, extra = family.pooled(Response(counts, np.full((1, 1), 1e15)), np.zeros(1))
    return intercept, extra, float(family.level_one_variance(extra, None)) / rest


def _stratum_effects(strata: Strata, variance: float, pcv: float, rng: np.random.Generator) -> Floats:
    dimensions = zip(strata.dimensions, strata.levels.T, strict=True)
    additive = np.sum([rng.standard_normal(len(each.levels))[codes] for each, codes in dimensions], axis=0)
    additive = (additive - additive.mean()) / additive.std(ddof=1)
    return np.sqrt(variance * pcv) * additive + rng.normal(0, np.sqrt(variance * (1 - pcv)), len(strata))


def _outcome(family: Family, eta: Floats, extra: Floats, rng: np.random.Generator) -> Floats | pd.Categorical:
    ones = np.ones((1, len(eta)))
    drawn = family.simulate(eta[None], Response(ones, ones), extra[None], rng).total[0]
    if family.levels:
        return categorical(drawn.argmax(axis=0), family.levels, ordered=True)
    return drawn if family.is_gaussian else drawn.astype(np.int64)
