"""A data frame as the rows of text that Word, LaTeX, Markdown and the report all print."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.output.tables.headings import PARTS, column_name, quantity_name
from stratalens.core.output.tables.rounding import (
    decimals_for,
    probability,
    rounded,
    shared_decimals,
    with_interval,
)
from stratalens.core.running import printable

# Down a table with one of these in its index, the figures are of unlike kinds.
_UNLIKE = {"quantity", "term", "variable", "statistic"}
_PROBABILITIES = {
    "p_value",
    "p_adjusted",
    "probability_positive",
    "probability_direction",
    "probability_in_rope",
}
_DECIMALS = {"r_hat": 3, "ess_bulk": 0, "ess_tail": 0}
_COUNTS = re.compile(r"n_[a-z]+|(rows|parameters|k_high)\[.*|(smallest|largest)_stratum|homogeneity_df")


@dataclass(frozen=True)
class Column:
    """A heading and its cells. Words stand to the left, and figures to the right."""

    heading: str
    cells: list[str]
    is_words: bool

    @property
    def width(self) -> int:
        """The characters that it needs, if the heading may break between words."""
        return max(map(len, [*self.cells, *self.heading.split(), "..."]))


@dataclass(frozen=True)
class Typeset:
    """A table ready to print. Its text is plain: each format escapes it in its own way."""

    caption: str
    columns: list[Column]
    notes: list[str]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def width(self) -> int:
        return sum(column.width + 2 for column in self.columns)


def legible(value: Any) -> str:
    """A label with its control characters spelled out. The joiners that some scripts need are kept."""
    if isinstance(value, tuple):
        return ", ".join(map(legible, value))
    if pd.isna(value) is True:
        return ""
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    parts = re.split("([\u200c\u200d])", text)
    return "".join(part if place % 2 else printable(part) for place, part in enumerate(parts))


def has_labels(frame: pd.DataFrame) -> bool:
    """Whether the index says more than each row's position."""
    return any(name is not None for name in frame.index.names) or not frame.index.equals(
        pd.RangeIndex(len(frame))
    )


def typeset(frame: pd.DataFrame) -> Typeset:
    """Round the figures, join each estimate to its limits, and spell out the names."""
    columns = _labels(frame) if has_labels(frame) else []
    names = [legible(name) for name in frame.columns]
    numbers = {
        name: frame.iloc[:, place].to_numpy(float, na_value=np.nan)
        for place, name in enumerate(names)
        if frame.dtypes.iloc[place].kind in "iuf" and names.count(name) == 1
    }
    joined = {
        name: limits
        for name in numbers
        for limits in [("lower", "upper") if name == "estimate" else (f"{name}_lower", f"{name}_upper")]
        if set(limits) <= set(numbers)
    }
    level = f"{frame.attrs['level'] * 100:.4g}% " if "level" in frame.attrs else ""
    for place, name in enumerate(names):
        values = frame.iloc[:, place]
        if any(name in limits for limits in joined.values()):
            continue
        if name in numbers:
            limits = [numbers[each] for each in joined.get(name, ())]
            bounded = bool(limits) and not np.isnan(limits).all()
            heading = column_name(name) + f" ({level}interval)" * bounded
            columns.append(Column(heading, _figures(frame, name, numbers[name], *limits), False))
        elif values.dtype.kind == "b":
            cells = ["" if pd.isna(each) else "yes" if each else "no" for each in values]
            columns.append(Column(column_name(name), cells, True))
        elif not _in_stratum_label(frame, values):
            heading = name if values.dtype == "category" else column_name(name)
            columns.append(Column(heading, [legible(each) for each in values], True))
    notes = [legible(note) for note in frame.attrs.get("notes", [])]
    return Typeset(legible(frame.attrs.get("caption", "")), columns, notes)


def _in_stratum_label(frame: pd.DataFrame, values: pd.Series) -> bool:
    """Whether a column only repeats one dimension of the strata's labels."""
    if frame.index.names[0] != "stratum" or values.dtype != "category":
        return False
    return all(
        str(each) in str(whole) for each, whole in zip(values, frame.index.get_level_values(0), strict=True)
    )


def _labels(frame: pd.DataFrame) -> list[Column]:
    index = frame.index
    texts = [[legible(each) for each in index.get_level_values(place)] for place in range(index.nlevels)]
    if list(index.names) == ["part", "quantity"]:
        texts[1] = [
            name if part == "fixed" else quantity_name(name) for part, name in zip(*texts, strict=True)
        ]
        texts[0] = [PARTS.get(part, part) for part in texts[0]]
    elif index.names[0] == "quantity" and not frame.attrs.get("own_names"):
        texts[0] = [quantity_name(name) for name in texts[0]]
    if index.nlevels > 1:
        texts[0] = [
            "" if this == last else this for last, this in zip([None, *texts[0]], texts[0], strict=False)
        ]
    headings = [legible(name) for name in index.names]
    return [
        Column(name.capitalize() if name.isalpha() and name.islower() else name, cells, True)
        for name, cells in zip(headings, texts, strict=True)
    ]


def _figures(frame: pd.DataFrame, name: str, values: np.ndarray, *limits: np.ndarray) -> list[str]:
    if name in _PROBABILITIES:
        return [probability(each) for each in values]
    if name in _DECIMALS:
        return [rounded(each, _DECIMALS[name]) for each in values]
    rows = np.column_stack([values, *(limits or np.full((2, len(values)), np.nan))]).tolist()
    whole = [all(each.is_integer() or not math.isfinite(each) for each in row) for row in rows]
    decimals = [decimals_for(*row) for row in rows]
    if all(whole) and name != "estimate":
        decimals = [0] * len(rows)
    elif _UNLIKE.isdisjoint(frame.index.names):
        decimals = [shared_decimals(decimals)] * len(rows)
    else:
        for place, key in enumerate(frame.index.get_level_values(-1)):
            if whole[place] and (not limits or _COUNTS.fullmatch(str(key))):
                decimals[place] = 0
    blank = "undefined" if name == "estimate" else ""
    return [
        with_interval(estimate, lower, upper, places) or blank
        for (estimate, lower, upper), places in zip(rows, decimals, strict=True)
    ]
