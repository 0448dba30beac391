"""Each stratum's survival curve: the mean of its members' curves.

A member survives to t with the chance exp(−H(t)·exp(η)), and H is 1 at the horizon. So the stratum's own
curve is one function G of log H: G(x) = log(−log Σ w·exp(−exp(η + x))). A result keeps G at the estimates,
which needs no individual's row. Each draw then takes the x at which G gives its own risk at the horizon, and
moves from there by its own log H(t). That is exact at the horizon and at the estimates. Elsewhere it leaves
out only that a draw spreads the members of a stratum a little more or less than the estimates do.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats, batches
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.members import Members
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.estimands.values import STEP, Values, linearised
from stratalens.core.families.survival import Survival
from stratalens.core.results.notes import remark
from stratalens.intersectional.tables.strata import with_levels
from stratalens.intersectional.tables.values import StratumValues

SHIFTS = np.linspace(-12, 6, 73)


def require_survival(coding: Coding) -> Survival:
    if not isinstance(coding.family, Survival):
        raise InputError(
            "Only a time to an event has survival curves.", "Write the outcome as Surv(time, event)."
        )
    return coding.family


def member_curves(design: Design, fitted: Fitted) -> xr.Dataset:
    """G at the `SHIFTS`."""
    members, centre = Members.of(design), fitted.centre
    parts = (members.predictor(fitted.kind, centre, part)[0] for part in batches(len(members), 20))
    hazard = np.exp(np.concatenate(list(parts)) + members.rows.offset)
    least = np.minimum.reduceat(hazard, np.unique(members.stratum, return_index=True)[1])
    excess = hazard - least[members.stratum]  # so that no stratum's survival rounds to 0
    curves = [
        np.log(size * least - np.log1p(design.by_stratum(members.weight * np.expm1(-size * excess))))
        for size in np.exp(SHIFTS)
    ]
    return xr.Dataset({"log_cumulative_hazard": (("shift", "stratum"), np.array(curves))})


def read_times(family: Survival, times: Any) -> Floats:
    """By default, five times up to the horizon."""
    (start, stop), end = family.timeline.horizon, family.timeline.span[1]
    if times is None:
        return np.linspace(start, stop, 6)[1:]
    try:
        found = np.unique(np.asarray(times, dtype=float))
    except (TypeError, ValueError):
        found = np.empty(0)
    if not len(found) or not (start <= found.min() and found.max() <= end):
        raise InputError(
            f"Survival is given from time {start:g} to the end of follow-up at {end:g}; got {times!r}.",
            "Give one or more times in that range.",
            code="option",
        )
    return found


def _through(x: Floats, known: Sequence[Floats], wanted: Sequence[Floats]) -> Floats:
    """Each column of `x` through its stratum's curve, which has a slope of 1 beyond its ends."""
    triples = zip(x.T, known, wanted, strict=True)
    return x + np.column_stack([np.interp(column, a, b - a) for column, a, b in triples])


def survival_table(values: StratumValues, kept: xr.Dataset, times: Floats, level: float) -> pd.DataFrame:
    from scipy.interpolate import CubicSpline  # slow to load, and seldom needed

    coding, family, fitted = values.coding, require_survival(values.coding), linearised(values.predicting)
    fine = np.linspace(SHIFTS[0], SHIFTS[-1], 20 * len(SHIFTS))
    curves = list(CubicSpline(SHIFTS, kept["log_cumulative_hazard"].to_numpy())(fine).T)
    shifts = [fine] * len(curves)

    def mapped(these: Values, known: list[Floats], wanted: list[Floats]) -> Values:
        def slope(x: Floats) -> Floats:
            return (_through(x + 0.02, known, wanted) - _through(x - 0.02, known, wanted)) / 0.04

        return these.mapped(lambda x: _through(x, known, wanted), slope)

    own = mapped(Values.of(fitted, values.predictor("response"), values.offset), curves, shifts)
    tables = {}
    for time in times.tolist():
        lengths = family.timeline.overlap(family.timeline.horizon[0], time)
        if not lengths.any():
            tables[time] = pd.DataFrame(1.0, range(len(curves)), ["estimate", "lower", "upper"])
            continue

        def log_baseline(extra: Floats, lengths: Floats = lengths) -> Floats:
            return np.log(family.hazards(extra) @ lengths)[:, None]

        if own.point is None:
            moved = replace(own, samples=own.samples + log_baseline(extra_of(fitted.samples)))
        else:
            centre, errors = extra_of(fitted.centre), extra_of(fitted.samples)
            change = (log_baseline(centre + STEP * errors) - log_baseline(centre)) / STEP
            moved = replace(own, point=own.point + log_baseline(centre), samples=own.samples + change)
        limits = mapped(moved, shifts, curves).summarise(level)[["estimate", "upper", "lower"]]
        tables[time] = pd.DataFrame(
            np.exp(-np.exp(limits.to_numpy())), columns=["estimate", "lower", "upper"]
        )
    whole = pd.concat({time: with_levels(coding, each) for time, each in tables.items()}, names=["time"])
    table = whole.swaplevel().iloc[np.arange(len(whole)).reshape(len(tables), -1).T.ravel()]
    if "gap" in fitted.samples:
        text = (
            "Away from the horizon, a curve's limits take the spread among a stratum's members as estimated."
        )
        table.attrs["notes"] = [remark("curve-limits", text)]
    table.attrs |= {"level": level, "measure": "survival", "percent": ["estimate"]}
    return table
