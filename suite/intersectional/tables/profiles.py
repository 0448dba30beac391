"""What a result keeps of its rows: each stratum's size, observed value and mean predictors."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats, Ints, constant
from stratalens.core.data.kaplan_meier import kaplan_meier
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind, Predictors
from stratalens.core.estimands.members import member_weights
from stratalens.core.families.survival import Survival
from stratalens.core.labelled import dataset


def _stratum_means(design: Design, values: Floats) -> Floats:
    """Weighted means of (cells, columns) within strata."""
    weight = member_weights(design)
    return (design.by_stratum(values.T * weight) / design.by_stratum(weight)).T


def _whole(sizes: Floats) -> Ints:
    """Mean sizes over imputations as whole numbers of at least 1, with the total that they should have."""
    found = np.maximum(np.floor(sizes + 1e-6), 1).astype(np.int64)
    lacking = round(sizes.sum()) - found.sum()
    order = np.argsort(found - sizes if lacking > 0 else -sizes, kind="stable")[: abs(lacking)]
    found[order] += np.sign(lacking) * (lacking > 0 or found[order] > 1)
    return found


def _observed_risks(design: Design, start: float, stop: float) -> Floats:
    """Each stratum's risk by Kaplan and Meier. It is unknown if follow-up ends earlier, with survivors."""
    rows, stratum = design.rows, design.stratum[design.cell]
    order, risks = np.argsort(stratum, kind="stable"), []
    for members in np.split(order, np.cumsum(np.bincount(stratum))[:-1]):
        own = rows[members]
        assert own.follow_up is not None
        entry, end = own.follow_up.T
        event = own.y * (start < end) * (end <= stop)
        left = np.append(1, kaplan_meier(entry, end, event, own.weight)[1])[-1]
        risks.append(1 - left if left < 1e-12 or ((entry < stop) & (stop <= end)).any() else np.nan)
    return np.array(risks)


def describe_strata(design: Design) -> xr.Dataset:
    """Each stratum's size and observed value."""
    top, bottom = design.coding.family.sums(design.response, design.cells.offset)
    variables = {
        "n": _whole(design.by_stratum(design.members) / design.copies),
        "observed": design.by_stratum(top) / design.by_stratum(bottom),
    }
    if design.coding.family.is_count and design.coding.formula.offsets:
        variables["exposure"] = design.by_stratum(bottom) / design.copies
    if isinstance(family := design.coding.family, Survival):
        variables["observed"] = _observed_risks(design, *family.timeline.horizon)
        events = np.bincount(
            design.cell, design.rows.y * (1 if design.coding.options.sampling_weights else design.rows.weight)
        )
        variables["events"] = np.rint(design.by_stratum(events) / design.copies).astype(np.int64)
    if design.coding.has_amounts:
        rows = design.rows
        amounts = (
            np.exp(rows.y)
            if design.coding.is_logged
            else design.coding.formula.outcome[0].numbers(design.columns.silent(), dict(design.coding.state))
        )
        variables["observed_amount"] = design.by_stratum(
            np.bincount(design.cell, rows.weight * amounts)
        ) / design.by_stratum(bottom)
    if design.person is not None:
        first = np.unique(design.person, return_index=True)[1]
        variables["people"] = np.bincount(design.stratum[first], minlength=len(design.coding.strata))
    return dataset(
        {name: ("stratum", each) for name, each in variables.items()},
        {"stratum": design.coding.strata.labels},
    )


def _mean_predictors(design: Design) -> tuple[Predictors, list[Predictors]]:
    """Each stratum's, as they are and at each value of the time or exposure. They serve all models."""
    if "mean_predictors" not in design.shared:
        cells, slope, levels = design.cells, design.coding.slope, design.coding.strata.levels
        # Counts are reported as rates, per unit of exposure.
        offset = constant(0, len(design.stratum)) if design.coding.family.is_count else cells.offset
        covariates, basis = (_stratum_means(design, each) for each in (cells.covariates, cells.basis))
        own = Predictors(covariates, basis, levels, _stratum_means(design, offset[:, None])[:, 0])

        def at(along: float) -> Predictors:
            moved = _stratum_means(design, design.at(along).covariates) if covariates.size else covariates
            return replace(own, covariates=moved, basis=design.coding.basis(np.full(len(levels), along), 0))

        design.shared["mean_predictors"] = own, list(map(at, design.grid)) if slope else []
    own, by_value = design.shared["mean_predictors"]
    return own, by_value


def profile_strata(design: Design, kind: ModelKind) -> xr.Dataset:
    """Each stratum's mean predictors, from which its mean linear predictor can be had without the rows."""
    # Within a stratum the fixed columns are linear in these, so no matrix of all cells is needed.
    own, by_value = _mean_predictors(design)
    variables: dict[str, Any] = {
        "fixed": (("stratum", "column"), design.coding.fixed(kind, own)),
        "basis": (("stratum", "component"), own.basis),
        "offset": ("stratum", own.offset),
    }
    if not by_value:
        return dataset(variables)
    along = np.array([design.coding.fixed(kind, each) for each in by_value])
    return dataset(
        variables | {"fixed_along": (("along", "stratum", "column"), along)}, {"along": design.grid}
    )
