"""The tables of strata and of fixed effects."""

import itertools
from collections.abc import Mapping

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


def with_levels(coding: Coding, table: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each stratum, indexed by label and led by the dimensions' levels."""
    levels = coding.strata.table()
    taken = {*table.columns, "stratum"}
    levels.columns = pd.Index([f"{name} (dimension)" if name in taken else name for name in levels.columns])
    return pd.concat([levels, table.set_axis(levels.index)], axis="columns")


def strata_table(values: StratumValues, observed: xr.Dataset, scale: str, level: float) -> pd.DataFrame:
    coding, fitted = values.coding, values.fitted
    table = values.summarise(scale, level)
    table.insert(0, "n", observed["n"].to_numpy())
    table.insert(1, "observed", observed["observed_amount" if scale == "original" else "observed"].to_numpy())
    for name in (each for each in ("exposure", "events") if each in observed):
        table.insert(1, name, observed[name].to_numpy())
    table["rank"] = table["estimate"].rank(ascending=False, method="min").astype(int)
    lower, upper = equal_tailed(pd.DataFrame(-values.draws(scale)).rank(axis="columns").to_numpy(), level)
    table["rank_lower"] = np.minimum(np.floor(lower), table["rank"]).astype(int)
    table["rank_upper"] = np.maximum(np.ceil(upper), table["rank"]).astype(int)
    if scale != "original":
        table[["effect", "effect_lower", "effect_upper"]] = fitted.summarise(values.effects(), level).iloc[
            :, :3
        ]
        table = table.join(stratum_sds(fitted, level)) if coding.options.dispersion else table
    table = with_levels(coding, table).sort_values("rank", kind="stable")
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
    freedom = np.full(len(table), fitted.freedom)
    if "df" in point.coords and (np.isinf(fitted.freedom) or "fmi" in point.coords):
        freedom = np.pad(point["df"].to_numpy(), (len(table) - point.sizes["term"], 0), "edge")
        widening = special.stdtrit(freedom, (1 + level) / 2) / special.stdtrit(
            fitted.freedom, (1 + level) / 2
        )
        for limit in ("lower", "upper"):
            table[limit] = table["estimate"] + widening * (table[limit] - table["estimate"])
    ratio = table["estimate"].abs() / table["se"].where(table["se"] > 0)
    return table.assign(df=freedom, p_value=2 * special.stdtr(freedom, -ratio))


def models_table(
    summary: pd.DataFrame, fixed: Mapping[str, pd.DataFrame], n_rows: int, n_strata: int
) -> pd.DataFrame:
    """A column for each model, with its limits. What compares two models stands under the second."""
    limits, columns = ["estimate", "lower", "upper"], {}
    suffixed = summary.index.str.contains(r"^[a-z_]+_adjusted(?:\[|$)")
    compares = summary.index.str.match(r"pcv|auc_change")
    for name, coefficients in fixed.items():
        own = summary[(suffixed | compares) == (name == "adjusted")][limits]
        own.index = own.index.str.replace(r"^([a-z_]+)_adjusted(\[|$)", r"\1\2", regex=True)
        sizes = pd.DataFrame({"estimate": [n_rows, n_strata]}, index=["n_rows", "n_strata"])
        parts = {"fixed": coefficients[limits], "variation": own, "sample": sizes}
        columns[name] = pd.concat(parts, names=["part", "quantity"]).set_axis(
            [name, f"{name}_lower", f"{name}_upper"], axis="columns"
        )
    order = list(columns.values())[-1].index.union(next(iter(columns.values())).index, sort=False)
    order = order[
        np.lexsort(
            (
                order.get_level_values(1).str.startswith("pcv"),
                pd.Index(list(parts)).get_indexer(order.get_level_values(0)),
            )
        )
    ]
    return pd.concat([each.reindex(order) for each in columns.values()], axis="columns")
