"""What a result keeps of its rows: each stratum's size, observed value and mean predictors."""

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats, constant
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind, Predictors
from stratalens.core.estimands.members import member_weights


def _stratum_means(design: Design, values: Floats) -> Floats:
    """Weighted means of (cells, columns) within strata."""
    weight = member_weights(design)
    return (design.by_stratum(values.T * weight) / design.by_stratum(weight)).T


def describe_strata(design: Design) -> xr.Dataset:
    """Each stratum's size and observed value."""
    top, bottom = design.coding.family.sums(design.response, design.cells.offset)
    variables = {
        "n": np.rint(design.by_stratum(design.members)).astype(np.int64),
        "observed": design.by_stratum(top) / design.by_stratum(bottom),
    }
    if design.coding.family.is_count and design.coding.formula.offsets:
        variables["exposure"] = design.by_stratum(bottom)
    if design.person is not None:
        first = np.unique(design.person, return_index=True)[1]
        variables["people"] = np.bincount(design.stratum[first], minlength=len(design.coding.strata))
    return xr.Dataset(
        {name: ("stratum", each) for name, each in variables.items()},
        {"stratum": design.coding.strata.labels},
    )


def profile_strata(design: Design, kind: ModelKind) -> xr.Dataset:
    """Each stratum's mean predictors, from which its mean linear predictor can be had without the rows."""

    def means(cells: Predictors) -> Floats:
        # Within a stratum the fixed columns are linear in these, so no matrix of all cells is needed.
        covariates, basis = _stratum_means(design, cells.covariates), _stratum_means(design, cells.basis)
        levels = design.coding.strata.levels
        return design.coding.fixed(kind, Predictors(covariates, basis, levels, np.zeros(len(levels))))

    # Counts are reported as rates, per unit of exposure.
    offset = constant(0, len(design.stratum)) if design.coding.family.is_count else design.cells.offset
    profile = xr.Dataset(
        {
            "fixed": (("stratum", "column"), means(design.cells)),
            "basis": (("stratum", "component"), _stratum_means(design, design.cells.basis)),
            "offset": ("stratum", _stratum_means(design, offset[:, None])[:, 0]),
        }
    )
    if design.coding.slope:
        profile["fixed_along"] = (
            ("along", "stratum", "column"),
            np.array([means(design.at(each)) for each in design.grid]),
        )
        profile.coords["along"] = design.grid
    return profile
