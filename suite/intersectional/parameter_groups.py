"""A model's parameters as a group of the result's tree, where ArviZ can read them by name, and back."""

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.design.coding import Coding, ModelKind

_OF_TERMS = ("position", "df", "fmi")


def labelled(parameters: xr.Dataset, coding: Coding, kind: ModelKind) -> xr.Dataset:
    """With strata and effects by name. ArviZ takes no second coordinate of terms, so those go in attrs."""
    labels = coding.labels(kind)
    labels["family_parameter"] = coding.family.extra_labels
    named = {
        name: each
        for name, each in labels.items()
        if name in parameters.dims and name not in parameters.coords
    }
    of_terms = {
        name: parameters.variables[name].to_numpy() for name in _OF_TERMS if name in parameters.coords
    }
    kept = {name: parameters.variables[name] for name in parameters.coords if name not in of_terms}
    indexes = dict(parameters.xindexes)
    for name, each in named.items():
        indexes[name] = xr.indexes.PandasIndex(pd.Index(each, dtype=object), name)
        kept |= indexes[name].create_variables()
    variables = {name: parameters.variables[name] for name in parameters.data_vars}
    return xr.Dataset(variables, xr.Coordinates(kept, indexes), parameters.attrs | of_terms)


def unlabelled(group: xr.Dataset) -> xr.Dataset:
    """The inverse of `labelled`. Estimands work by position, and labels would only slow them."""
    of_terms = {name: ("term", np.atleast_1d(group.attrs[name])) for name in _OF_TERMS if name in group.attrs}
    kept = {"term", "context", "dimension", "chain", "draw", *_OF_TERMS}
    bare = group.drop_vars(set(group.coords) - kept)
    return bare.assign_coords(of_terms) if of_terms else bare
