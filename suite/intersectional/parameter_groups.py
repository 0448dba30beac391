"""A model's parameters as a group of the result's tree, where ArviZ can read them by name, and back."""

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.design.coding import Coding, ModelKind


def labelled(parameters: xr.Dataset, coding: Coding, kind: ModelKind) -> xr.Dataset:
    """With strata and effects by name. ArviZ takes no second coordinate of terms, so those go in attrs."""
    labels = coding.labels(kind)
    labels["family_parameter"] = labels.get("inner_category", [coding.family.extra_prior])
    named = {
        name: each
        for name, each in labels.items()
        if name in parameters.dims and name not in parameters.coords
    }
    of_terms = {name: parameters[name].to_numpy() for name in ("position", "df") if name in parameters.coords}
    coords = xr.Coordinates({name: pd.Index(each, dtype=object) for name, each in named.items()})
    return parameters.drop_vars(of_terms).assign_coords(coords).assign_attrs(of_terms)


def unlabelled(group: xr.Dataset) -> xr.Dataset:
    """The inverse of `labelled`. Estimands work by position, and labels would only slow them."""
    of_terms = {
        name: ("term", np.atleast_1d(group.attrs[name])) for name in ("position", "df") if name in group.attrs
    }
    kept = {"term", "context", "dimension", "chain", "draw", "position", "df"}
    return group.drop_vars(set(group.coords) - kept).assign_coords(of_terms)
