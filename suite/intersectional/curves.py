"""Each stratum's values along time or an exposure, and its slope."""

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.core.design.coding import Coding, Slope
from stratalens.core.errors import InputError
from stratalens.core.estimands.fitted import Fitted, Linear
from stratalens.core.estimands.predictor import fixed_part
from stratalens.intersectional.tables import stratum_effects, to_response, with_levels


def require_slope(coding: Coding) -> Slope:
    if coding.slope is None:
        raise InputError(
            "The strata have no slopes in this model. Pass id= and time=, or write (1 + exposure | a:b)."
        )
    return coding.slope


def _values_at(coding: Coding, profile: xr.Dataset, position: int) -> Linear:
    basis = require_slope(coding).basis(np.full(len(coding.strata), profile["along"].to_numpy()[position]))
    effects, fixed = stratum_effects(coding, basis), profile["fixed_along"].to_numpy()[position]
    return lambda parameters: fixed_part(parameters, fixed) + effects(parameters)


def _stacked(coding: Coding, tables: dict[object, pd.DataFrame]) -> pd.DataFrame:
    named = {key: with_levels(coding, table) for key, table in tables.items()}
    whole = pd.concat(named, names=[require_slope(coding).name]).swaplevel()
    return whole.iloc[np.arange(len(whole)).reshape(len(tables), -1).T.ravel()]


def trajectories_table(
    coding: Coding, fitted: Fitted, profile: xr.Dataset, scale: str, level: float
) -> pd.DataFrame:
    slope, transform = require_slope(coding), to_response(coding) if scale == "response" else None
    tables = {
        label: fitted.summarise(
            _values_at(coding, profile, k), level, transform, profile["offset"].to_numpy()
        ).drop(columns="se")
        for k, label in enumerate(slope.levels or profile["along"].to_numpy().tolist())
    }
    return _stacked(coding, tables)


def slopes_table(coding: Coding, fitted: Fitted, profile: xr.Dataset, level: float) -> pd.DataFrame:
    slope, along = require_slope(coding), profile["along"].to_numpy()

    def change(position: int, distance: float) -> pd.DataFrame:
        first, last = _values_at(coding, profile, 0), _values_at(coding, profile, position)

        def per_unit(parameters: xr.Dataset) -> Floats:
            return (last(parameters) - first(parameters)) / distance

        return fitted.summarise(per_unit, level)

    if len(slope.levels) > 2:
        return _stacked(coding, {label: change(k, 1) for k, label in enumerate(slope.levels) if k})
    return with_levels(coding, change(-1, along[-1] - along[0])).sort_values(
        "estimate", ascending=False, kind="stable"
    )
