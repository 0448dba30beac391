"""A tree of plain numbers and text as netCDF-4, written and read by h5py alone.

The files are those of xarray's h5netcdf engine, which looks each variable up dozens of times and so takes
several times as long. Whatever needs more of netCDF's conventions raises `NotPlainError`, and is left to it.
"""

from collections.abc import Hashable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable."
_OF_THE_FORMAT = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties"}
_OF_THE_FORMAT |= {"_Netcdf4Dimid", "_Netcdf4Coordinates"}
_CODINGS = {"scale_factor", "add_offset", "missing_value", "_Unsigned", "_Encoding"}
_RESERVED = _OF_THE_FORMAT | _CODINGS | {"_FillValue", "dtype", "coordinates"}


class NotPlainError(Exception):
    """The tree or file has something that is not handled here, such as dates or an empty dimension."""


def _require(is_plain: object) -> None:
    if not is_plain:
        raise NotPlainError


def has_checksum(variable: xr.Variable) -> bool:
    """Whether a data variable is stored with HDF5's own checksum."""
    return bool(variable.dtype.kind == "f" and variable.ndim and variable.size)


def write_plain(tree: xr.DataTree, path: Path) -> None:
    """Write the tree over whatever is at `path`."""
    numbers = count()
    with h5py.File(path, "w", track_order=True) as file:
        for node in tree.subtree:
            group = file if node is tree else file.create_group(node.relative_to(tree), track_order=True)
            _write_group(group, node.to_dataset(inherit=node is tree), numbers)
        versions = f"version=2,hdf5={h5py.version.hdf5_version},h5py={h5py.__version__}"
        file.attrs["_NCProperties"] = np.bytes_(versions)


def _write_group(group: h5py.Group, data: xr.Dataset, numbers: Iterator[int]) -> None:
    """Each dimension is an HDF5 dimension scale, with a number that is unique in the file."""
    variables, sizes = data.variables, data.sizes
    _require(all(isinstance(name, str) and name.isidentifier() for name in (*variables, *sizes)))
    _require(
        all(sizes.values()) and all(variables[name].dims == (name,) for name in sizes if name in variables)
    )
    labels = {str(name): set(variables[name].dims) for name in data.coords if name not in sizes}
    stored, unattached = {}, set(labels)
    for name, variable in variables.items():
        is_data = name in data.data_vars
        stored[name] = _write_variable(group, name, variable, checked=is_data and has_checksum(variable))
        if own := sorted(label for label, dims in labels.items() if is_data and dims <= set(variable.dims)):
            stored[name].attrs["coordinates"] = " ".join(own)
            unattached -= set(own)
    scales, number = {}, dict(zip(sizes, map(np.int32, numbers), strict=False))
    for name, size in sizes.items():
        is_labelled = name in stored
        scales[name] = (
            stored[name] if is_labelled else group.create_dataset(name, (size,), ">f4", track_order=True)
        )
        scales[name].make_scale(name if is_labelled else f"{_ONLY_A_DIMENSION}{size:10}")
        scales[name].attrs["_Netcdf4Dimid"] = number[name]
    for name, variable in variables.items():
        if variable.dims:
            stored[name].attrs["_Netcdf4Coordinates"] = np.array([number[dim] for dim in variable.dims])
        for axis, dim in enumerate(() if name in sizes else variable.dims):
            h5py.h5ds.attach_scale(stored[name].id, scales[dim].id, axis)
    _write_attributes(group, data.attrs)
    if unattached:
        group.attrs["coordinates"] = " ".join(sorted(unattached))


def _write_variable(
    group: h5py.Group, name: Hashable, variable: xr.Variable, *, checked: bool
) -> h5py.Dataset:
    values, coding, options = variable.to_numpy(), dict[str, Any](), dict[str, Any]()
    if values.dtype.kind == "b":
        values, coding["dtype"] = values.astype(np.int8), "bool"
    elif values.dtype in (np.float64, np.float32):
        options["fillvalue"], coding["_FillValue"] = np.nan, np.full(1, np.nan, values.dtype)
    elif values.dtype.kind not in "iu":
        _require(all(isinstance(each, str) for each in values.flat))
        values = values.astype(h5py.string_dtype())
    stored = group.create_dataset(name, data=values, fletcher32=checked, track_order=True, **options)
    _write_attributes(stored, variable.attrs)
    stored.attrs.update(coding)
    return stored


def _write_attributes(stored: h5py.HLObject, attributes: Mapping[Any, Any]) -> None:
    for name, value in attributes.items():
        _require(isinstance(name, str) and name and name not in _RESERVED)
        if isinstance(value, str):
            stored.attrs[name] = str(value)
        else:
            numbers = np.atleast_1d(value)
            _require(numbers.dtype.kind in "iuf" and numbers.ndim == 1 and numbers.size)
            stored.attrs[name] = numbers


class PlainFile:
    """An open file. Its attributes and size are known before any array is read."""

    def __init__(self, file: h5py.File) -> None:
        self.attrs = _read_attributes(file)
        self._dimensions: dict[int, str] = {}
        self._groups = dict(self._walk(file))

    @property
    def nbytes(self) -> int:
        """The memory that the arrays will take."""
        return sum(each.nbytes for _, variables in self._groups.values() for each in variables.values())

    def _walk(self, group: h5py.Group) -> Iterator[tuple[str, tuple[h5py.Group, dict[str, h5py.Dataset]]]]:
        members = dict(group.items())
        variables = {name: each for name, each in members.items() if isinstance(each, h5py.Dataset)}
        _require(not any(name.startswith("_nc4_non_coord_") for name in variables))
        for name, each in list(variables.items()):
            if "_Netcdf4Dimid" in (attributes := each.attrs):
                _require(self._dimensions.setdefault(int(attributes["_Netcdf4Dimid"]), name) == name)
                if attributes["NAME"].startswith(_ONLY_A_DIMENSION.encode()):
                    del variables[name]
        yield group.name, (group, variables)
        for each in members.values():
            if isinstance(each, h5py.Group):
                yield from self._walk(each)

    def datasets(self) -> dict[str, xr.Dataset]:
        """Each group's variables, by its path."""
        return {path: self._read_group(*each) for path, each in self._groups.items()}

    def _read_group(self, group: h5py.Group, stored: Mapping[str, h5py.Dataset]) -> xr.Dataset:
        variables = {name: self._read_variable(each) for name, each in stored.items()}
        attributes = _read_attributes(group)
        owners = [attributes, *(each.attrs for each in variables.values())]
        labels = {name for each in owners for name in each.pop("coordinates", "").split()}
        coords = {name: each for name, each in variables.items() if name in labels or each.dims == (name,)}
        return xr.Dataset(
            {name: each for name, each in variables.items() if name not in coords}, coords, attributes
        )

    def _read_variable(self, stored: h5py.Dataset) -> xr.Variable:
        attributes, numbers = _read_attributes(stored), stored.attrs.get("_Netcdf4Coordinates", ())
        fill, dtype = attributes.pop("_FillValue", np.nan), attributes.pop("dtype", None)
        _require(len(numbers) == stored.ndim and not _CODINGS & set(attributes) and dtype in (None, "bool"))
        _require(isinstance(fill, float | np.floating) and np.isnan(fill))
        if stored.dtype.kind in "iuf":
            values = np.asarray(stored[()], dtype)
        else:
            _require(h5py.check_vlen_dtype(stored.dtype) is str)
            values = np.asarray(stored.asstr()[()], object).astype(str)
        return xr.Variable([self._dimensions[number] for number in numbers], values, attributes)


def _read_attributes(stored: h5py.HLObject) -> dict[str, Any]:
    attributes = stored.attrs
    found = {name: attributes[name] for name in attributes if name not in _OF_THE_FORMAT}
    for name, value in found.items():
        if not isinstance(value, str):
            _require(isinstance(value, np.ndarray | np.number) and value.dtype.kind in "iuf")
            found[name] = value[0] if value.shape == (1,) else value
    return found
