"""Groups within groups. A group is known by its whole path, so labels may repeat under different parents."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stratalens.core.arrays import Ints
from stratalens.core.data.columns import Columns


@dataclass(frozen=True)
class Level:
    """One level of a nesting. Its groups are sorted by parent, then by label.

    Attributes
    ----------
    codes : (row,)
        Each row's group.
    parents : (group,)
        Each group's group on the level above; 0 on the top level.
    paths
        Each group's labels, from the top level down to its own.
    """

    name: str
    codes: Ints
    parents: Ints
    paths: list[tuple[str, ...]]

    @property
    def repeats_labels(self) -> bool:
        return len({path[-1] for path in self.paths}) < len(self.paths)

    @property
    def labels(self) -> list[str]:
        """A name for each group: its label, or its path if labels alone would not tell them apart."""
        if not self.repeats_labels:
            return [path[-1] for path in self.paths]
        return ["/".join(repr(part) if "/" in part else part for part in path) for path in self.paths]


def nest(columns: Columns, names: Sequence[str]) -> list[Level]:
    """The levels that the named columns make, from the top down."""
    levels, codes = [], np.zeros(len(columns), dtype=np.int64)
    paths: list[tuple[str, ...]] = [()]
    for name in names:
        values = columns.categories(name)
        labels = list(values.categories)
        keys, codes = np.unique(codes * len(labels) + values.codes, return_inverse=True)
        parents, own = np.divmod(keys, len(labels))
        paths = [(*paths[parent], labels[each]) for parent, each in zip(parents, own, strict=True)]
        levels.append(Level(name, codes, parents, paths))
    return levels
