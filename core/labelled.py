"""Datasets from arrays that already agree in their labels.

xarray's constructor aligns and copies all that it is given, which took a quarter of a small fit's time.
"""

from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

MOST_KEPT_LABELS = 1000


def dataset(
    variables: Mapping[Any, Any],
    *coords: xr.Dataset | xr.DataArray | Mapping[Any, Any],
    attrs: Mapping[Any, Any] | None = None,
    without: Iterable[Hashable] = (),
) -> xr.Dataset:
    """As ``xr.Dataset`` makes it, but with nothing aligned. Lengths that differ are still an error.

    A variable is a pair of dimensions and values, a `Variable`, or a `DataArray`, which brings its
    coordinates. Each of `coords` is an object whose coordinates are taken, or has them by name: as the labels
    of the dimension of that name, or as such a pair if they label another. Any of the latter kind can be
    left out by naming them in `without`.
    """
    data, sources = dict[Hashable, xr.Variable](), list[Any]()
    for name, each in variables.items():
        if isinstance(each, tuple):
            data[name] = _variable(*each)
        elif isinstance(each, xr.Variable):
            data[name] = each
        else:
            data[name] = each.variable
            sources.append(each)
    labels, indexes = dict[Hashable, xr.Variable](), dict[Hashable, Any]()
    for source in (*sources, *coords):
        if isinstance(source, xr.Dataset | xr.DataArray):
            if own := source.coords.variables:
                labels |= own
                indexes |= source.xindexes
            continue
        for name, each in source.items():
            if isinstance(each, tuple):
                labels[name] = _variable(*each)
            else:
                indexes[name] = _index(name, each)
                labels |= indexes[name].create_variables()
    for name in without:
        del labels[name]
    if direct := getattr(xr.Dataset, "_construct_direct", None):  # which is not public, and so may go
        return direct(data | labels, set(labels), attrs=dict(attrs or {}), indexes=indexes)
    return xr.Dataset(data, xr.Coordinates(labels, indexes), attrs)


def extended(data: xr.Dataset, **variables: Any) -> xr.Dataset:
    """The dataset with further variables."""
    return dataset(arrays_of(data) | variables, data, attrs=data.attrs)


def arrays_of(data: xr.Dataset) -> dict[Any, xr.Variable]:
    """The data variables, without their coordinates."""
    variables = data.variables
    return {name: variables[name] for name in data.data_vars}


def _variable(dims: Any, values: Any, attrs: Any = None) -> xr.Variable:
    """An array of numbers needs none of the conversions that xarray looks for."""
    is_plain = type(values) is np.ndarray and values.dtype.kind in "biuf"
    return xr.Variable(dims, values, attrs, fastpath=is_plain)


def _index(name: Hashable, labels: Any) -> PandasIndex:
    values = np.asarray(labels)
    if values.dtype.kind in "OUi" and len(values) <= MOST_KEPT_LABELS:
        index = _kept_index(name, values.dtype, *values.tolist()).view()
    else:
        index = _new_index(name, values)
    return PandasIndex(index, name, coord_dtype=values.dtype, fastpath=True)


def _new_index(name: Hashable, labels: np.ndarray) -> pd.Index:
    return pd.Index(labels, dtype=object if labels.dtype == object else None, name=name)


@lru_cache(maxsize=256, typed=True)
def _kept_index(name: Hashable, dtype: np.dtype, *labels: Hashable) -> pd.Index:
    """The groups of a result repeat the same few lists of labels."""
    return _new_index(name, np.array(labels, dtype))
