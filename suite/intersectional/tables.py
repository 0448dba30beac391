"""The tables of strata and of fixed effects."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.core.design.coding import Coding
from stratalens.core.estimands.fitted import Fitted, Linear, Transform
from stratalens.core.estimands.predictor import extra_of, fixed_part, stratum_part
from stratalens.core.results.intervals import equal_tailed


def to_response(coding: Coding) -> Transform:
    return lambda eta, parameters: coding.family.mean(eta, extra_of(parameters))


def stratum_effects(coding: Coding, basis: Floats) -> Linear:
    """Each stratum's random effects, for a row of the basis each."""
    every = np.arange(len(coding.strata))
    return lambda parameters: stratum_part(parameters, coding, every, basis, coding.strata.levels)


def with_levels(coding: Coding, table: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each stratum, indexed by label and led by the dimensions' levels."""
    levels = coding.strata.table()
    taken = {*table.columns, "stratum"}
    levels.columns = pd.Index([f"{name} (dimension)" if name in taken else name for name in levels.columns])
    return pd.concat([levels, table.set_axis(levels.index)], axis="columns")


def strata_table(
    coding: Coding, fitted: Fitted, observed: xr.Dataset, profile: xr.Dataset, scale: str, level: float
) -> pd.DataFrame:
    effects, offset = stratum_effects(coding, profile["basis"].to_numpy()), profile["offset"].to_numpy()

    def values(parameters: xr.Dataset) -> Floats:
        return fixed_part(parameters, profile["fixed"].to_numpy()) + effects(parameters)

    transform = to_response(coding) if scale == "response" else None
    table = fitted.summarise(values, level, transform, offset).drop(columns="se")
    table.insert(0, "n", observed["n"].to_numpy())
    table.insert(1, "observed", observed["observed"].to_numpy())
    table["rank"] = table["estimate"].rank(ascending=False, method="min").astype(int)
    lower, upper = equal_tailed(
        pd.DataFrame(-fitted.draws(values) - offset).rank(axis="columns").to_numpy(), level
    )
    table["rank_lower"] = np.minimum(np.floor(lower), table["rank"]).astype(int)
    table["rank_upper"] = np.maximum(np.ceil(upper), table["rank"]).astype(int)
    table[["effect", "effect_lower", "effect_upper"]] = fitted.summarise(effects, level).iloc[:, :3]
    return with_levels(coding, table).sort_values("rank", kind="stable")


def fixed_table(coding: Coding, fitted: Fitted, level: float) -> pd.DataFrame:
    names, levels = [str(name) for name in fitted.samples["term"].to_numpy()], coding.family.levels
    ordinal = coding.family.name == "ordinal"

    def coefficients(parameters: xr.Dataset) -> Floats:
        values = parameters["coefficient"].to_numpy()
        if not ordinal:
            return values
        cuts = np.pad(extra_of(parameters).cumsum(axis=1), ((0, 0), (1, 0)))
        return np.column_stack([cuts - values[:, :1], values[:, 1:]])

    if ordinal:
        names[:1] = [f"threshold[{low}|{high}]" for low, high in itertools.pairwise(levels)]
    return fitted.summarise(coefficients, level).set_axis(pd.Index(names, name="term"))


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
