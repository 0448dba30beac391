"""The strata's residual SDs, and how they differ by each dimension."""

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError
from stratalens.core.estimands.fitted import Fitted


def _summarise(fitted: Fitted, combinations: Floats | None, level: float) -> pd.DataFrame:
    """Linear combinations of the log SDs, or else those themselves, exponentiated."""

    def linear(parameters: xr.Dataset) -> Floats:
        sds = parameters["sd_within"].to_numpy()
        are_errors = fitted.source == "conditional" and parameters is fitted.samples
        logs = sds / fitted.centre["sd_within"].to_numpy() if are_errors else np.log(sds)
        return logs if combinations is None else logs @ combinations.T

    return fitted.summarise(linear, level, lambda each, _: np.exp(each)).drop(columns="se")


def stratum_sds(fitted: Fitted, level: float) -> pd.DataFrame:
    """``sd``, with its limits."""
    return _summarise(fitted, None, level).set_axis(["sd", "sd_lower", "sd_upper"], axis="columns")


def dispersion_table(coding: Coding, fitted: Fitted, level: float) -> pd.DataFrame:
    """The additive part of the log SDs: the SD at the reference levels, and the other levels' ratios."""
    if not coding.options.dispersion:
        raise InputError("All strata have one residual SD in this model.", "Fit it with dispersion='strata'.")
    main, names = coding.strata.dummies(coding.strata.levels)
    columns = np.column_stack([np.ones(len(main)), main])
    inverse = np.linalg.pinv(columns)
    table = _summarise(fitted, inverse, level).set_axis(
        pd.Index(["SD at the reference levels", *names], name="term")
    )
    table[~np.isclose(np.diag(inverse @ columns), 1)] = np.nan  # aliased
    table.attrs |= {"level": level, "measure": "SD, or ratio of SDs"}
    return table
