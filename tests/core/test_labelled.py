"""Datasets and trees that are made without alignment, against xarray's own."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from stratalens.core import labelled
from stratalens.core.labelled import dataset, extended
from stratalens.core.results import tree
from stratalens.core.results.tree import ResultTree


def assert_same(ours, theirs):
    xr.testing.assert_identical(ours, theirs)
    assert list(ours.data_vars) == list(theirs.data_vars)
    for name in theirs.indexes:
        assert (ours[name].dtype, ours.indexes[name].dtype) == (
            theirs[name].dtype,
            theirs.indexes[name].dtype,
        )


@given(
    labels=st.one_of(
        *(
            st.lists(each, min_size=1, unique=True)
            for each in (st.text("ab×1 "), st.integers(0, 9), st.floats(0, 9))
        )
    ),
    kind=st.sampled_from([list, np.array, lambda each: np.array(each, dtype=object)]),
)
def test_a_dataset_is_the_one_that_xarray_makes(labels, kind):
    values = np.arange(2.0 * len(labels)).reshape(2, -1)
    variables, coords = {"a": (("draw", "term"), values)}, {"term": kind(labels), "df": ("term", values[0])}
    theirs = xr.Dataset(variables, coords, {"local": 1})
    assert_same(ours := dataset(variables, coords, attrs={"local": 1}), theirs)
    assert_same(extended(ours, b=ours["a"][0]), theirs.assign(b=theirs["a"][0]))
    assert_same(dataset(variables, ours, attrs={"local": 1}, without=["df"]), theirs.drop_vars("df"))
    assert ours.sel(term=labels[-1])["a"].values.tolist() == values[:, -1].tolist()


def test_a_group_around_a_dataset_is_the_one_that_xarray_makes():
    data = xr.Dataset({"a": ("term", [1.0, 2.0])}, {"term": ["x", "y"]}, {"local": 1})
    group = ResultTree.around(data)
    assert group.identical(xr.DataTree(data))
    group["b"], group.attrs["local"] = group["a"], 2
    assert (list(data), data.attrs) == (["a"], {"local": 1})


def test_values_that_are_not_plain_numbers_are_converted_as_xarray_does():
    variables = {
        "masked": ("term", np.ma.array([1.0, 2.0], mask=[False, True])),
        "days": ("term", np.array(["2020-01-01", "2020-01-02"], "datetime64[D]")),
        "listed": ("term", [1, 2]),
    }
    xr.testing.assert_identical(dataset(variables), xr.Dataset(variables))


def test_without_xarrays_private_methods_the_public_ones_give_the_same(monkeypatch):
    variables, coords = {"a": ("term", np.arange(2.0))}, {"term": ["x", "y"], "df": ("term", np.ones(2))}
    theirs, asked = xr.Dataset(variables, coords, {"local": 1}), []
    # xarray needs the methods itself, so they are hidden only from the modules that look for them.
    monkeypatch.setattr(labelled, "getattr", lambda _, name, default: asked.append(name), raising=False)
    monkeypatch.setattr(tree, "hasattr", lambda _, name: asked.append(name), raising=False)
    assert_same(dataset(variables, coords, attrs={"local": 1}), theirs)
    assert ResultTree.around(theirs).identical(xr.DataTree(theirs))
    assert asked == ["_construct_direct", "_set_node_data"]


def test_lengths_that_differ_are_refused():
    with pytest.raises(ValueError, match="conflicting sizes"):
        dataset({"a": ("term", np.zeros(3))}, {"term": ["x", "y"]})


def test_datasets_with_the_same_labels_share_nothing_that_can_change():
    first = dataset({}, {"term": ["x", "y"]})
    first["term"].attrs["label"], first.indexes["term"].name = "changed", "changed"
    assert_same(dataset({}, {"term": ["x", "y"]}), xr.Dataset(coords={"term": ["x", "y"]}))


def test_a_group_is_still_aligned_with_a_parent_that_holds_data():
    parent = ResultTree(xr.Dataset(coords={"term": ["x", "y"]}))
    with pytest.raises(ValueError, match="not aligned"):
        parent["child"] = ResultTree(xr.Dataset(coords={"term": ["x", "z"]}))
