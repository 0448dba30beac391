"""The subjects of a trial of severity, in their clusters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stratalens.core.arrays import Floats, Ints
from stratalens.core.data.nesting import Level
from stratalens.core.data.ranks import Tally
from stratalens.core.results.notes import Notes


@dataclass(frozen=True)
class Sample:
    """One entry a subject. Ordered categories are held as their positions from 1, or their codes.

    `rows` numbers the table's rows, and has a row's number for each subject that the row stands for.
    `words` has the labels of the arms, the response, its categories and the clusters.
    """

    response: Floats
    is_vaccinated: np.ndarray
    levels: list[Level]
    ordinal: bool
    formula: str | None
    notes: Notes
    rows: Ints
    weights: str | None
    words: dict[str, Any]

    @property
    def cluster(self) -> Ints:
        return self.levels[-1].codes if self.levels else np.zeros(len(self.response), dtype=np.int64)

    @cached_property
    def everyone(self) -> Tally:
        return Tally.of(self.response, self.is_vaccinated, self.cluster)

    @cached_property
    def complete(self) -> Ints:
        """The clusters that have both arms."""
        return np.flatnonzero(self.everyone.pairs)

    @cached_property
    def tally(self) -> Tally:
        """The clusters that are analysed."""
        return self.everyone.take(self.complete)

    def groups(self, level: Level) -> Ints:
        """The group on that level of each analysed cluster."""
        codes = np.empty(len(self.everyone.sizes), dtype=np.int64)
        codes[self.cluster] = level.codes
        return codes[self.complete]
