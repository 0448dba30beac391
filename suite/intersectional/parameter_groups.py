"""A model's parameters as a group of the result's tree, where ArviZ can read them by name, and back."""

import numpy as np
import xarray as xr

from stratalens.core.design.coding import Coding, ModelKind
from stratalens.core.labelled import arrays_of, dataset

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
    names = {name: np.array(each, dtype=object) for name, each in named.items()}
    attrs = parameters.attrs | of_terms
    return dataset(arrays_of(parameters), parameters, names, attrs=attrs, without=of_terms)


def unlabelled(group: xr.Dataset) -> xr.Dataset:
    """The inverse of `labelled`. Estimands work by position, and labels would only slow them."""
    of_terms = {name: ("term", np.atleast_1d(group.attrs[name])) for name in _OF_TERMS if name in group.attrs}
    kept = {"term", "context", "dimension", "chain", "draw", *_OF_TERMS}
    bare = group.drop_vars(set(group.coords) - kept)
    return dataset(arrays_of(bare), bare, of_terms, attrs=bare.attrs) if of_terms else bare
