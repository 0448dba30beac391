"""The linear predictor, from labelled parameters."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats, Ints
from stratalens.core.design.coding import Coding


def extra_of(parameters: xr.Dataset) -> Floats:
    """The family's own parameters: (sample, parameter)."""
    if "extra" not in parameters:
        return np.empty((parameters.sizes["sample"], 0))
    return parameters.variables["extra"].values


def fixed_part(parameters: xr.Dataset, matrix: Floats) -> Floats:
    """(sample, rows), from rows of `Coding.fixed`."""
    used = parameters["position"].to_numpy()
    columns = matrix if np.array_equal(used, range(matrix.shape[1])) else matrix[:, used]
    return np.dot(parameters["coefficient"].to_numpy(), columns.T)


def group_part(effects: xr.DataArray, codes: Ints, basis: Floats) -> Floats:
    """The effects of each row's stratum or person. Code −1 marks a new one, which gets none."""
    values, known = effects.to_numpy(), basis * (codes >= 0)[:, None]
    return sum(values[..., k].take(codes, axis=1) * known[:, k] for k in range(basis.shape[1]))  # type: ignore[return-value]


def dimension_part(parameters: xr.Dataset, coding: Coding, levels: Ints) -> Floats | float:
    """The main effects of a crossed-dimensions model."""
    dimensions = zip(coding.strata.dimensions, levels.T, strict=True)
    varying = {each.name: (codes, len(each.levels)) for each, codes in dimensions if len(each.levels) > 1}
    return _crossed_part(parameters, "effect_dimension", varying)


def context_part(parameters: xr.Dataset, coding: Coding, codes: Mapping[str, Ints]) -> Floats | float:
    """The effects of each row's contexts. Code −1 marks a new one, which gets none."""
    terms = {name: (codes[name], len(each)) for name, each in coding.contexts.items()}
    return _crossed_part(parameters, "effect_context", terms)


def _crossed_part(
    parameters: xr.Dataset, variable: str, terms: Mapping[str, tuple[Ints, int]]
) -> Floats | float:
    """The terms' effects lie end to end, in order of name."""
    if variable not in parameters:
        return 0.0
    values, start, total = parameters[variable].to_numpy(), 0, np.zeros(1)
    for name in sorted(terms):
        codes, size = terms[name]
        total = total + values[:, start + codes.astype(np.int64)] * (codes >= 0)
        start += size
    return total


def stratum_part(
    parameters: xr.Dataset, coding: Coding, stratum: Ints, basis: Floats, levels: Ints
) -> Floats:
    """All the random effects that go with being in a stratum."""
    return group_part(parameters["effect_stratum"], stratum, basis) + dimension_part(
        parameters, coding, levels
    )
