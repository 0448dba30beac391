"""A result's tree, in which ArviZ finds and summarises every group."""

from typing import Any, Self

import xarray as xr

from stratalens.core.labelled import dataset, extended


class ResultTree(xr.DataTree):
    """ArviZ gets a group as an attribute, so here a path such as ``group_0/posterior`` is one too."""

    @classmethod
    def around(cls, data: xr.Dataset) -> Self:
        """A group with the dataset's own variables. The constructor would copy each, and each index."""
        if not hasattr(cls, "_set_node_data"):  # which is not public, and so may go
            return cls(data)
        group = cls(dataset({}))
        group._set_node_data(extended(data))
        return group

    def _pre_attach(self, parent: xr.DataTree, name: str) -> None:
        """xarray aligns each new group with its parent, which is slow, and needless if that holds no data."""
        if parent.sizes or parent.variables:
            super()._pre_attach(parent, name)

    def __getattr__(self, name: str) -> Any:
        first, _, rest = name.strip("/").partition("/")
        found = super().__getattr__(first)
        if rest:
            return getattr(found, rest)
        is_statistics = isinstance(found, ResultTree) and first.endswith("sample_stats")
        return _SamplerStatistics(found.to_dataset(), name=found.name) if is_statistics else found


class _SamplerStatistics(xr.DataTree):
    """ArviZ's plots need ``diverging`` as a mask. Its summary needs numbers, and asks for a dataset."""

    @property
    def diverging(self) -> xr.DataArray:
        return self.dataset["diverging"]

    def to_dataset(self, inherit: Any = True) -> xr.Dataset:
        data = super().to_dataset(inherit)
        return data.assign({name: each.astype(int) for name, each in data.items() if each.dtype == bool})
