"""The tables of strata and of fixed effects."""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from stratalens.core.arrays import Floats
from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.results.intervals import equal_tailed
from stratalens.intersectional.tables.dispersion import stratum_sds
from stratalens.intersectional.tables.values import StratumValues


def with_levels(coding: Coding, columns: Mapping[Any, Any] | pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each stratum, indexed by label and led by the dimensions' levels."""
    levels, taken = coding.strata.categories(coding.strata.levels), {*columns, "stratum"}
    named = {f"{name} (dimension)" if name in taken else name: each for name, each in levels.items()}
    whole = named | {name: np.asarray(each) for name, each in columns.items()}
    return pd.DataFrame(whole, pd.Index(coding.strata.labels, name="stratum"))


def _ranks(values: Floats) -> Floats:
    """Within each row, with 1 for the highest. Tied values share their mean rank."""
    order = np.argsort(-values, axis=1)
    if not (np.diff(np.take_along_axis(values, order, axis=1), axis=1) < 0).all():
        return pd.DataFrame(-values).rank(axis="columns").to_numpy()
    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, np.arange(1, values.shape[1] + 1), axis=1)
    return ranks


def strata_table(values: StratumValues, observed: xr.Dataset, scale: str, level: float) -> pd.DataFrame:
    coding, fitted, shrunken = values.coding, values.fitted, values.summarise(scale, level)
    columns: dict[Any, Any] = {
        name: observed[name] for name in ("n", "events", "exposure") if name in observed
    }
    columns["observed"] = observed["observed_amount" if scale == "original" else "observed"]
    columns |= shrunken.items()
    columns["rank"] = rank = shrunken["estimate"].rank(ascending=False, method="min").astype(int).to_numpy()
    lower, upper = equal_tailed(_ranks(values.draws(scale)), level)
    columns["rank_lower"] = np.minimum(np.floor(lower), rank).astype(int)
    columns["rank_upper"] = np.maximum(np.ceil(upper), rank).astype(int)
    if scale != "original":
        effects = fitted.summarise(values.effects(), level).to_numpy().T
        columns |= zip(["effect", "effect_lower", "effect_upper"], effects[:3], strict=True)
        columns |= stratum_sds(fitted, level).items() if coding.options.dispersion else {}
    table = with_levels(coding, columns).take(np.argsort(rank, kind="stable"))
    table.attrs["notes"] = values.notes(scale)
    return table


def fixed_table(coding: Coding, fitted: Fitted, level: float) -> pd.DataFrame:
    names, levels = [str(name) for name in fitted.samples["term"].to_numpy()], coding.family.levels
    ordinal = coding.family.is_ordinal

    def coefficients(parameters: xr.Dataset) -> Floats:
        values = parameters["coefficient"].to_numpy()
        if not ordinal:
            return values
        cuts = np.pad(extra_of(parameters).cumsum(axis=1), ((0, 0), (1, 0)))
        return np.column_stack([cuts - values[:, :1], values[:, 1:]])

    if ordinal:
        names[:1] = [f"threshold[{low}|{high}]" for low, high in itertools.pairwise(levels)]
    table = fitted.summarise(coefficients, level).set_axis(pd.Index(names, name="term"))
    table = table if fitted.point is None else _with_t_tests(table, fitted, fitted.point, level)
    if "fmi" in (of_terms := (fitted.point or fitted.samples).coords):
        table["fmi"] = np.insert(
            of_terms["fmi"].to_numpy(), 1, np.full(len(table) - len(of_terms["fmi"]), np.nan)
        )
    return table


def exponentiated(table: pd.DataFrame, coding: Coding) -> pd.DataFrame:
    """A `fixed_table` as ratios."""
    family = coding.family
    ratio = family.scale.ratio or "ratio of geometric means" * coding.is_logged
    if not ratio:
        raise InputError(
            f"With the {family.link} link, an exponentiated coefficient is no odds, rate or hazard ratio.",
            "Leave exponentiate= out.",
        )
    ratios = table.iloc[len(family.levels) - 1 if family.is_ordinal else 0 :].copy()
    with np.errstate(over="ignore"):
        ratios[["estimate", "lower", "upper"]] = np.exp(ratios[["estimate", "lower", "upper"]])
    ratios.attrs["measure"] = ratio
    return ratios


def _with_t_tests(table: pd.DataFrame, fitted: Fitted, point: xr.Dataset, level: float) -> pd.DataFrame:
    """Student's t in place of the normal, for standard errors that rest on estimated variances.

    A bootstrap draws from the estimated variances as if they were known, so its limits are widened alike.
    Thresholds have the intercept's degrees of freedom. A result of format 1 has none, and keeps the normal.
    """
    freedom, (estimate, lower, upper, se) = np.full(len(table), fitted.freedom), table.to_numpy().T
    if "df" in point.coords and (np.isinf(fitted.freedom) or "fmi" in point.coords):
        freedom = np.pad(point["df"].to_numpy(), (len(table) - point.sizes["term"], 0), "edge")
        widening = special.stdtrit(freedom, (1 + level) / 2) / special.stdtrit(
            fitted.freedom, (1 + level) / 2
        )
        lower, upper = (estimate + widening * (limit - estimate) for limit in (lower, upper))
    p_value = 2 * special.stdtr(freedom, -np.abs(estimate) / np.where(se > 0, se, np.nan))
    columns = {"estimate": estimate, "lower": lower, "upper": upper, "se": se, "df": freedom}
    return pd.DataFrame(columns | {"p_value": p_value}, table.index)


def models_table(
    summary: pd.DataFrame, fixed: Mapping[str, pd.DataFrame], n_rows: int, n_strata: int
) -> pd.DataFrame:
    """A column for each model, with its limits. What compares two models stands under the second."""
    parts, columns = ["fixed", "variation", "sample"], dict[str, dict[tuple[str, str], Any]]()
    for name, coefficients in fixed.items():
        columns[name] = own = {("fixed", term): each for term, each in _limits(coefficients)}
        for quantity, each in _limits(summary):
            bare, is_adjusted = re.subn(r"^([a-z_]+)_adjusted(\[|$)", r"\1\2", quantity)
            if bool(is_adjusted or quantity.startswith(("pcv", "auc_change"))) == (name == "adjusted"):
                own["variation", bare] = each
        for size, count in {"n_rows": n_rows, "n_strata": n_strata}.items():
            own["sample", size] = np.array([count, np.nan, np.nan])
    rows = sorted(
        dict.fromkeys(key for own in reversed(columns.values()) for key in own),
        key=lambda key: (parts.index(key[0]), key[1].startswith("pcv")),
    )
    values = np.hstack([[own.get(key, [np.nan] * 3) for key in rows] for own in columns.values()])
    # Levels in the order of the rows keep the index sorted, so that its parts can be sliced.
    codes, levels = zip(*(pd.Index(each).factorize() for each in zip(*rows, strict=True)), strict=True)
    index = pd.MultiIndex(levels, codes, names=["part", "quantity"], verify_integrity=False)
    return pd.DataFrame(values, index, [name + end for name in columns for end in ("", "_lower", "_upper")])


def _limits(table: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    """Each row's name, with its estimate and limits."""
    values = np.column_stack([table[name].to_numpy() for name in ("estimate", "lower", "upper")])
    return zip(table.index.tolist(), values, strict=True)
