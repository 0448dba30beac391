"""Intersectional strata: the populated combinations of a few dimensions."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.arrays import Codes, Floats, Ints, blocks, code_type, ranks
from stratalens.core.data.columns import (
    Columns,
    categorical,
    distinct_numerals,
    folded,
    in_use,
    positions_among,
    recoded,
)
from stratalens.core.data.distribution import Distribution
from stratalens.core.data.labels import Labels
from stratalens.core.data.names import is_identifier, match_columns
from stratalens.core.errors import InputError, listing, plural, require_count
from stratalens.core.files.frames import as_frame
from stratalens.core.files.limits import MOST_STRATA
from stratalens.core.results.notes import Note, Notes

SEPARATOR = " × "


def combine(keys: Sequence[np.ndarray]) -> tuple[Ints, Ints]:
    """Number the distinct combinations of non-negative codes, in sorted order.

    Returns each row's number, and one row that has each number.
    """
    codes, example = combine_narrow(keys)
    return codes.astype(np.int64, copy=False), example


def combine_narrow(keys: Sequence[np.ndarray]) -> tuple[Codes, Ints]:
    """`combine`, with the numbers in the narrowest type."""
    codes, size = keys[0], int(keys[0].max()) + 1
    for key in keys[1:]:
        levels = int(key.max()) + 1
        if size * levels >= 2**62:
            codes, example = _renumber(codes, size)
            size = len(example)
        size *= levels
        codes = codes.astype(code_type(size))
        codes *= levels
        codes += key
    return _renumber(codes, size)


def count_combinations(keys: Sequence[np.ndarray]) -> int:
    """How many distinct combinations of the codes occur."""
    return len(combine_narrow(keys)[1])


def _renumber(codes: Codes, size: int) -> tuple[Codes, Ints]:
    """Close the gaps among codes below `size`, and find the last row that has each."""
    if size > 4 * len(codes):
        codes = ranks(codes)
        size = int(codes.max()) + 1
    example = np.full(size, -1)
    for rows in blocks(len(codes)):
        example[codes[rows].astype(np.intp)] = np.arange(rows.start, rows.stop)
    if (present := example >= 0).all():
        return codes.astype(code_type(size - 1), copy=False), example
    return recoded(codes, np.cumsum(present) - 1), example[present]


@dataclass(frozen=True)
class Dimension:
    """One column that defines strata. `cuts` are the inner limits of its bins, if it was binned."""

    name: str
    levels: tuple[str, ...]
    cuts: tuple[float, ...] = ()

    def codes(self, columns: Columns) -> Ints:
        """Each row's position among the levels, or −1 for a level that is new."""
        found = _binned(columns.numbers(self.name), self.cuts) if self.cuts else columns.categories(self.name)
        return positions_among(found, self.levels)


def _binned(numbers: Floats, cuts: Sequence[float]) -> pd.Categorical:
    limits = distinct_numerals(cuts)
    middle = [f"({low}, {high}]" for low, high in itertools.pairwise(limits)]
    levels = [f"<={limits[0]}", *middle, f">{limits[-1]}"]
    return categorical(np.searchsorted(cuts, numbers), levels)


def _tertiles(columns: Columns, name: str) -> tuple[float, ...]:
    sample = Distribution.of(columns.numbers(name), columns.frequency)
    cuts = np.unique(sample.quantiles(np.array([1, 2]) / 3))
    cuts = cuts[cuts < sample.values[-1]]
    if len(cuts) == 0:
        raise InputError(
            f"{name!r} cannot be cut at its tertiles: two thirds of the rows have its largest value. "
            "Group it yourself."
        )
    return tuple(float(cut) for cut in cuts)


@dataclass(frozen=True)
class Strata:
    """The strata of one analysis. `levels` has a row for each stratum and a column for each dimension."""

    dimensions: tuple[Dimension, ...]
    levels: Ints

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def names(self) -> list[str]:
        return [dimension.name for dimension in self.dimensions]

    @property
    def cuts(self) -> dict[str, tuple[float, ...]]:
        """Those of the dimensions that were binned."""
        return {each.name: each.cuts for each in self.dimensions if each.cuts}

    def table(self) -> pd.DataFrame:
        """Each stratum's level on each dimension, indexed by its label."""
        return pd.DataFrame(self.categories(self.levels), index=pd.Index(self.labels, name="stratum"))

    def categories(self, levels: Ints) -> dict[str, pd.Categorical]:
        """Each dimension's categories, from rows of level codes."""
        pairs = zip(self.dimensions, levels.T, strict=True)
        return {each.name: categorical(codes, each.levels) for each, codes in pairs}

    @property
    def labels(self) -> list[str]:
        """Distinct names, such as ``female × Black``. A level that holds the separator is quoted."""
        return list(self._labels)

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        names = [
            [repr(level) if SEPARATOR.strip() in level else level for level in dimension.levels]
            for dimension in self.dimensions
        ]
        columns = (
            [each[code] for code in codes] for each, codes in zip(names, self.levels.T.tolist(), strict=True)
        )
        return tuple(map(SEPARATOR.join, zip(*columns, strict=True)))

    def in_words(self, labels: Labels) -> pd.Series:
        """By label, each stratum's name for a reader: ``Female, Black, married: no``."""
        words = labels.levels({each.name: each.levels for each in self.dimensions}).values()
        # The levels that stand alone come first, or one would seem to belong to the variable before it.
        names = [[(said != level, said) for level, said in each.items()] for each in words]
        comma = "; " if any("," in said for each in names for _, said in each) else ", "
        rows = []
        for codes in self.levels:
            parts = sorted(
                (each[code] for each, code in zip(names, codes, strict=True)), key=lambda part: part[0]
            )
            rows.append(comma.join(said for _, said in parts))
        return pd.Series(rows, pd.Index(self.labels, name="stratum"))

    def reordered(self, orders: Mapping[str, Sequence[str]], codes: Codes) -> tuple["Strata", Codes]:
        """The strata with some dimensions' levels in another order, and rows' `codes` to match."""
        if not orders:
            return self, codes
        dimensions, levels = list(self.dimensions), self.levels.copy()
        for position, each in enumerate(self.dimensions):
            rank = {folded(level): place for place, level in enumerate(orders.get(each.name, ()))}
            order = np.argsort([rank.get(folded(level), len(rank)) for level in each.levels], kind="stable")
            dimensions[position] = replace(each, levels=tuple(each.levels[k] for k in order))
            levels[:, position] = np.argsort(order)[levels[:, position]]
        new, example = combine(list(levels.T))
        return Strata(tuple(dimensions), levels[example]), recoded(codes, new)

    def dummies(self, levels: Ints) -> tuple[Floats, list[str]]:
        """Main-effect columns for rows of level codes, with each dimension's first level as reference."""
        pairs = [(d, k) for d, each in enumerate(self.dimensions) for k in range(1, len(each.levels))]
        matrix = levels[:, [d for d, _ in pairs]] == np.array([k for _, k in pairs], dtype=int)
        names = [f"{self.dimensions[d].name}[{self.dimensions[d].levels[k]}]" for d, k in pairs]
        return matrix.astype(float), names

    def products(self, levels: Ints, pair: tuple[str, str]) -> tuple[Floats, list[str]]:
        """The columns of two dimensions' interaction: each of one's `dummies` times each of the other's."""
        matrix, names = self.dummies(levels)
        owners = np.array([each.name for each in self.dimensions for _ in each.levels[1:]])
        first, second = (np.flatnonzero(owners == name) for name in pair)
        first, second = np.repeat(first, len(second)), np.tile(second, len(first))
        joined = [f"{names[i]}:{names[j]}" for i, j in zip(first, second, strict=True)]
        return matrix[:, first] * matrix[:, second], joined


def find_strata(
    columns: Columns,
    names: Sequence[str],
    *,
    min_n: int = 1,
    measured: Collection[str] | None = None,
    cuts: Mapping[str, Sequence[float]] | None = None,
) -> tuple[Strata, Codes]:
    """The strata among complete rows, and each remaining row's stratum.

    Rows in strata below `min_n` are dropped from `columns`. The `measured` dimensions, by default those
    with many numbers, are cut at their tertiles, and `cuts` fixes the bins of others.
    """
    require_count("min_n", min_n)
    if measured is None:
        measured = [name for name in names if columns.is_measurement(name) and not is_identifier(name)]
    limits = {name: tuple(found) for name, found in (cuts or {}).items()}
    values = {}
    for name in names:
        if name not in limits and name in measured:
            limits[name] = _tertiles(columns, name)
            columns.notes.warn(
                "dimension-binned",
                f"{name!r} has {columns.frame[name].nunique():,} distinct numbers, so it was cut at its "
                f"tertiles: {', '.join(_binned(np.empty(0), limits[name]).categories)}.",
                "For other groups, use cut() or make the column yourself; to keep every value, pass "
                "autobin=False.",
            )
        values[name] = (
            _binned(columns.numbers(name), limits[name]) if name in limits else columns.categories(name)
        )

    codes, example = combine_narrow([value.codes for value in values.values()])
    large = np.ones(len(example), dtype=bool)
    if min_n > 1:  # The copies of an imputed person add up to 1 only but for rounding.
        large = np.bincount(codes, columns.frequency) >= min_n - 1e-6
    if not large.any():
        raise InputError(f"No stratum has min_n={min_n} members.", "Lower it, or use fewer dimensions.")
    if large.sum() > MOST_STRATA:
        sizes = ", ".join(f"{name} ({len(value.categories):,})" for name, value in values.items())
        raise InputError(
            f"There are {large.sum():,} strata; the limit is {MOST_STRATA:,}. The dimensions have these "
            f"numbers of levels: {sizes}.",
            "Merge levels, or leave out any that labels individuals.",
        )
    if not large.all():
        kept = large[codes]
        members = (~kept).sum() if columns.frequency is None else columns.frequency[~kept].sum()
        columns.notes.remark(
            "small-strata-dropped",
            f"Left out {plural(int((~large).sum()), 'stratum', 'strata')} with fewer than {min_n} members "
            f"({members:,.0f} in all).",
        )
        columns.keep(kept)
        codes = recoded(codes[kept], np.cumsum(large) - 1)
    used = {name: in_use(value[example[large]]) for name, value in values.items()}
    dimensions = tuple(Dimension(name, tuple(used[name].categories), limits.get(name, ())) for name in names)
    return Strata(dimensions, np.column_stack([each.codes for each in used.values()]).astype(np.int64)), codes


def make_strata(
    data: Any, dimensions: Sequence[str], *, min_n: int = 1, autobin: bool = True
) -> pd.DataFrame:
    """Add a column ``stratum``, for use as ``(1 | stratum)`` in a formula.

    Parameters
    ----------
    data : DataFrame or path
        A pandas or Polars frame, or a file. It is not changed.
    dimensions : list of str
        The columns whose combinations are the strata.
    min_n : int
        Rows in strata smaller than this get no stratum, like rows with a missing dimension.
    autobin : bool
        Cut a dimension with more than 10 distinct numbers at its tertiles.

    Returns
    -------
    DataFrame
        The data with the new column. Its ``attrs`` hold the dimensions and bins, and under ``"notes"``
        what was binned or left out.

    Examples
    --------
    >>> import stratalens as sl
    >>> data = sl.make_strata(sl.datasets.load("nmes"), ["gender", "afam"])
    >>> data["stratum"].nunique()
    4
    """
    frame = as_frame(data)
    names = [dimensions] if isinstance(dimensions, str) else list(dimensions)
    if not names or len(set(names)) < len(names) or "stratum" in names:
        raise InputError(f"Give each dimension once, and none called 'stratum'; got [{listing(names)}].")
    if "stratum" in frame.columns and "strata" not in frame.attrs:
        raise InputError("The data already have a column 'stratum'.", "Rename it, so that it is not lost.")
    respelled = Notes()
    names = list(match_columns(names, frame.columns, respelled).values())
    columns = Columns.select(frame, names)
    columns.notes += respelled
    columns.left_out = "No stratum for"
    columns.drop_incomplete()
    strata, codes = find_strata(columns, names, min_n=min_n, measured=None if autobin else ())
    everyone = np.full(len(frame), -1)
    everyone[columns.frame.index] = codes
    result = frame.assign(stratum=categorical(everyone, strata.labels))
    stale = frame.attrs.get("strata", {}).get("notes", [])
    earlier = [note for note in frame.attrs.get("notes", []) if note not in stale]
    cuts = {each.name: list(each.cuts) for each in strata.dimensions if each.cuts}
    result.attrs = frame.attrs | {
        "notes": earlier + [Note.of(note).on("stratum") for note in columns.notes],
        "strata": {"dimensions": names, "cuts": cuts, "notes": columns.notes},
    }
    return result
