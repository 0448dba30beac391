"""The quick way to write and read a tree is held to xarray's own."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stratalens.core.results import netcdf
from stratalens.core.results.storage import FORMAT_VERSION, read_tree, write_tree

SAVED = Path(__file__).resolve().parents[1] / "saved"
OURS = {"creator": "stratalens", "format_version": FORMAT_VERSION}


def varied():
    draws = xr.Dataset(
        {
            "x": (("draw", "term"), [[1.0, np.nan], [np.inf, -2.0], [0.0, 3.0]], {"label": "é × ω"}),
            "diverging": ("draw", [True, False, True]),
            "narrow": ("draw", np.float32([1, 2, 3])),
            "codes": ("cell", np.uint8([0, 255])),
            "square": (("cell", "term"), np.array([["a", ""], ["ω", "d"]], object)),
            "one": 0.5,
            "word": "yes",
        },
        {"term": pd.Index(["b", "a"]), "position": ("term", [4, 2]), "alone": ("other", [0.5])},
        {"level": 0.95, "count": 3, "shape": [2, 3], "empty": ""},
    )
    below = xr.Dataset({"y": ("term", [1, 2]), "z": ("draw", [1.0, 2, 3])})
    groups = {
        "/": xr.Dataset(attrs=OURS),
        "a": draws,
        "a/below": below,
        "b": xr.Dataset({"x": ("term", [1.0])}),
    }
    return xr.DataTree.from_dict(groups)


def by_xarray(path):
    with xr.open_datatree(path, engine="h5netcdf", decode_times=False, decode_timedelta=False) as tree:
        return tree.load()


def by_us(path):
    with h5py.File(path) as file:
        return xr.DataTree.from_dict(netcdf.PlainFile(file).datasets())


def assert_same(ours, theirs):
    """In their types and order too, which xarray's comparison leaves out."""
    xr.testing.assert_identical(ours, theirs)
    one, other = (
        [
            (node.path, repr(node.attrs), [(name, each.dtype) for name, each in part.items()])
            for node in tree.subtree
            for part in (node.data_vars, dict(sorted(node.coords.items())))
        ]
        for tree in (ours, theirs)
    )
    assert one == other


def test_either_way_of_writing_gives_one_tree_to_either_way_of_reading(tmp_path):
    varied().to_netcdf(theirs := tmp_path / "theirs.nc", engine="h5netcdf")
    netcdf.write_plain(varied(), ours := tmp_path / "ours.nc")
    for found in (by_us(theirs), by_us(ours), by_xarray(ours)):
        assert_same(found, by_xarray(theirs))
    with h5py.File(ours) as file:
        assert file["a/x"].fletcher32


@pytest.mark.parametrize("name", ["format_1_release/maihda_binary", "format_2/comparison", "format_2/study"])
def test_a_result_that_xarray_saved_is_read_and_written_as_by_xarray(name, tmp_path):
    expected = by_xarray(SAVED / f"{name}.nc")
    assert_same(found := by_us(SAVED / f"{name}.nc"), expected)
    netcdf.write_plain(found, tmp_path / "again.nc")
    assert_same(by_xarray(tmp_path / "again.nc"), expected)


@pytest.mark.parametrize(
    "data",
    [
        xr.Dataset({"x": ("row", np.zeros(0))}),
        xr.Dataset({"x": ("a row", [1.0])}, attrs={"names": ["a", "b"]}),
        xr.Dataset({"x": ("row", pd.to_datetime(["2020-01-01", "2020-01-03"]))}),
        xr.Dataset({"x": ("row", [1, 2], {"scale_factor": 0.5})}),
        xr.Dataset({"x": ("row", [1, -9], {"_FillValue": -9})}),
        xr.Dataset({"x": ("row", [b"a", b"bc"])}),
    ],
    ids=["empty", "names", "dates", "scaled", "filled", "bytes"],
)
def test_what_is_not_plain_is_left_to_xarray(data, tmp_path):
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=OURS), "a": data})
    with pytest.raises(netcdf.NotPlainError):
        netcdf.write_plain(tree, tmp_path / "ours.nc")
    tree.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    write_tree(tree, tmp_path / "ours.nc")
    assert_same(
        xr.DataTree.from_dict(read_tree(tmp_path / "ours.nc").to_dict()), by_xarray(tmp_path / "theirs.nc")
    )
