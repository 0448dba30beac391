"""The analytic sample, collapsed into covariate patterns (cells)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.arrays import Codes, Floats, Ints, group_sum
from stratalens.core.data.columns import Columns, column_hashes, distinct_numerals
from stratalens.core.design.coding import Coding, Predictors, Variables
from stratalens.core.families import Observations, Response

MOST_GRID_POINTS = 25


@dataclass(frozen=True)
class Design:
    """The analytic sample. A cell holds all the rows that agree in every predictor and grouping.

    Cells are in sorted order, so nothing built on them depends on the order of the rows.

    Attributes
    ----------
    variables, cells, stratum, person, context, response
        By cell. `person` is None outside growth models, and `context` has codes for each context.
    rows, cell, columns
        By row: the outcome, the cell, and the user's columns.
    index
        That of the user's whole table.
    source_hashes
        If that table was reduced from a larger one, the `column_hashes` of the larger.
    copies
        The number of imputations, whose rows are all here.
    whole
        For one imputation of a model with slopes: the design of all, and where these cells are in it.
    """

    coding: Coding
    variables: Variables
    cells: Predictors
    stratum: Ints
    person: Ints | None
    people: pd.Index
    context: dict[str, Ints]
    response: Response
    rows: Observations
    cell: Codes
    columns: Columns
    index: pd.Index
    source_hashes: dict[str, int] | None
    copies: int = 1
    whole: tuple["Design", Ints] | None = None

    @property
    def notes(self) -> list[str]:
        return self.columns.notes

    @property
    def n_rows(self) -> int:
        return len(self.cell)

    @property
    def members(self) -> Floats:
        """The number of observations or trials in each cell, before any sampling or precision weight."""
        if self.coding.options.sampling_weights or self.rows.precision:
            return group_sum(self.rows.trials, self.cell, len(self.stratum))
        return self.response.size[0]

    def imputations(self) -> list["Design"]:
        """The design of each imputation. All have one coding, so a stratum may be empty in some."""
        numbers, found = self.columns.silent().categories(str(self.coding.options.imputation)).codes, []
        for rows in (numbers == each for each in range(int(numbers.max()) + 1)):
            cells, cell = np.unique(self.cell[rows].astype(np.int64), return_inverse=True)
            outcome, columns = self.rows[np.flatnonzero(rows)], self.columns.silent()
            columns.keep(rows)
            own = replace(
                self,
                variables=self.variables[cells],
                cells=self.cells[cells],
                stratum=self.stratum[cells],
                context={name: codes[cells] for name, codes in self.context.items()},
                response=self.coding.family.collapse(outcome, cell, len(cells)),
                rows=outcome,
                cell=cell,
                columns=columns,
                copies=1,
                whole=(self, cells) if self.coding.slope else None,
            )
            found.append(own)
        return found

    def by_stratum(self, values: Floats) -> Floats:
        """Add up the last axis, which runs over cells, within strata."""
        return group_sum(values, self.stratum, len(self.coding.strata))

    @cached_property
    def grid(self) -> Floats:
        """The values of the time or exposure at which results are given: all, or if many, a spread."""
        if self.whole is not None:
            return self.whole[0].grid
        assert self.variables.along is not None
        values = np.unique(self.variables.along)
        if len(values) <= MOST_GRID_POINTS:
            return values
        return np.unique(values[np.searchsorted(values, np.linspace(values[0], values[-1], 11))])

    @property
    def grid_name(self) -> str:
        return "time" if self.coding.options.time else "exposure"

    @property
    def grid_labels(self) -> list[str]:
        slope = self.coding.slope
        return list(slope.levels) if slope and slope.levels else distinct_numerals(self.grid)

    def at(self, along: float) -> Predictors:
        """The cells' predictors with the time or exposure set to one value of `grid`."""
        if self.whole is not None:
            return self.whole[0].at(along)[self.whole[1]]
        if along not in self._predictors_at:
            assert self.variables.along is not None
            coding, example = self.coding, np.empty(len(self.stratum), dtype=np.int64)
            example[self.cell] = np.arange(self.n_rows)
            donor = np.full(len(example), example[np.argmax(self.variables.along == along)])
            slope, frame = coding.formula.strata.slope, self.columns.frame
            names = slope.columns if slope else [str(coding.options.time)]
            frame = frame.iloc[example].assign(**{name: frame[name].array[donor] for name in names})
            columns = Columns(frame, self.columns.text, self.columns.value_labels)
            variables = coding.evaluate(columns, coding.strata.categories(self.cells.levels))
            self._predictors_at[along] = coding.predictors(variables, self.cells.levels)
        return self._predictors_at[along]

    @cached_property
    def _predictors_at(self) -> dict[float, Predictors]:
        return {}

    @cached_property
    def shared(self) -> dict[str, Any]:
        """A cache of computations on the cells that all of the design's models need."""
        return {}

    def fingerprint(self) -> dict[str, str]:
        """For each column, a hash of its pairs with the outcome that is blind to the order of rows."""
        hashes = self.source_hashes or column_hashes(self.columns.frame, self.rows.y)
        return {name: f"{value % 2**64:016x}" for name, value in hashes.items()}
