"""The rows of a trial's table: which are analysed, and their frequency weights."""

from collections.abc import Collection, Sequence
from math import fsum

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, Ints
from stratalens.core.data.columns import Columns
from stratalens.core.data.names import candidates
from stratalens.core.errors import InputError, plural
from stratalens.core.files.limits import MOST_REPEATED_ROWS
from stratalens.core.files.notes import notes_on


def complete_rows(
    frame: pd.DataFrame, names: Sequence[str], weights: str | None, counts: Collection[str] = ()
) -> Columns:
    """The named columns without their incomplete rows. The columns in `counts` hold numbers of subjects.

    The `weights` become the columns' frequency, and the notes count each row that many times.
    """
    if weights is not None:
        _require_column_of_its_own(frame, names, weights)
    columns = Columns.select(frame, [*names, *filter(None, [weights])])
    columns.sizes = frozenset([*counts, *filter(None, [weights])])
    columns.notes += notes_on(frame, columns.frame.columns)
    if weights is None:
        columns.drop_incomplete()
        return columns
    if (unknown := columns.frame[weights].isna().to_numpy()).any():
        columns.notes.remark(
            "incomplete-rows",
            f"Dropped {plural(int(unknown.sum()), 'row')} with no frequency in {weights!r}.",
        )
        columns.keep(~unknown)
    remedy = "weights= takes frequencies: how many subjects a row stands for. Sampling weights do not apply."
    columns.frequency = columns.counts(columns.numbers(weights), f"The weight {weights!r}", remedy)
    columns.keep(columns.frequency > 0)
    if not len(columns):
        raise InputError(f"No row has a weight above 0 in {weights!r}.", remedy)
    times, missing = columns.frequency, columns.frame.isna()
    columns.silent().drop_incomplete()  # refuses a table with no complete row
    if (incomplete := missing.any(axis="columns").to_numpy()).any():
        where = ", ".join(
            f"{name} ({times[rows].sum():,.0f})" for name, rows in missing.items() if rows.any()
        )
        columns.notes.remark(
            "incomplete-rows",
            f"Dropped {times[incomplete].sum():,.0f} of {times.sum():,.0f} rows for missing values in "
            f"{where}.",
        )
        columns.keep(~incomplete)
    return columns


def _require_column_of_its_own(frame: pd.DataFrame, names: Sequence[str], weights: object) -> None:
    if not isinstance(weights, str) or not weights:
        raise InputError(
            "weights= takes the name of a column.", "Put the frequencies in the table, and name it."
        )
    if set(candidates(weights, frame.columns)) & {
        own for name in names for own in candidates(name, frame.columns)
    }:
        raise InputError(
            f"{weights!r} is both the weights and a part of the formula, so it would count twice.",
            "Leave weights= out. For y cases among n subjects, write cbind(y, n - y).",
        )


def frequencies(columns: Columns) -> Floats:
    return np.ones(len(columns)) if columns.frequency is None else columns.frequency


def weights_fact(weights: str | None) -> list[str]:
    return [] if weights is None else [f"Each row is counted as often as its frequency in {weights}"]


def repeated_rows(columns: Columns) -> Ints:
    """Each row's position, as many times as the row counts."""
    times = frequencies(columns)
    if columns.frequency is not None and times.sum() > MOST_REPEATED_ROWS:
        raise InputError(
            f"The weights add up to {times.sum():,.0f}, and the limit for this analysis is "
            f"{MOST_REPEATED_ROWS:,}.",
            "Check that they are numbers of subjects, and not sampling weights.",
        )
    return np.repeat(np.arange(len(columns)), times.astype(np.int64))


def exact_sum(values: Floats, times: Floats) -> float:
    """The sum of the values, each taken that many times, rounded once: doubling a float is exact."""
    powers = 2.0 ** np.arange(int(times.max(initial=0)).bit_length())
    return fsum(each for power in powers for each in values[times // power % 2 == 1] * power)


def copies_of_pairs(pair: Ints, is_vaccinated: np.ndarray, times: Floats | Ints) -> Floats:
    """How many pairs each label stands for, or 0 if its rows are not those of one pair.

    A weight is that of the whole pair, so the rows of both arms must have the same one.
    """
    count = int(pair.max()) + 1
    rows = np.array([np.bincount(pair[arm], minlength=count) for arm in (is_vaccinated, ~is_vaccinated)])
    sizes = np.array([np.bincount(pair[arm], times[arm], count) for arm in (is_vaccinated, ~is_vaccinated)])
    alike = (sizes[0] == sizes[1]) | (rows == 0).any(axis=0)
    return np.where((rows <= 1).all(axis=0) & alike, sizes.max(axis=0), 0)


def crowded_pairs(labels: str, weighted: bool, remedy: str) -> InputError:
    """The error for labels that `copies_of_pairs` gives 0."""
    alike = " With weights=, give a pair's two rows the same weight: the number of such pairs." * weighted
    return InputError(f"A pair has one subject of each arm, but there are more in {labels}.{alike} {remedy}")
