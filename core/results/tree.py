"""A result's tree, in which ArviZ finds and summarises every group."""

from typing import Any

import xarray as xr


class ResultTree(xr.DataTree):
    """ArviZ gets a group as an attribute, so here a path such as ``group_0/posterior`` is one too."""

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
        dataset = super().to_dataset(inherit)
        return dataset.assign(
            {name: each.astype(int) for name, each in dataset.items() if each.dtype == bool}
        )
