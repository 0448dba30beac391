"""A data frame as the rows of text that Word, LaTeX, Markdown and the report all print."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stratalens.core.data.labels import Labels, sentence_case
from stratalens.core.output.tables.headings import ROWS, column_name, is_share, quantity_name
from stratalens.core.output.tables.rounding import (
    Decimals,
    decimals_for,
    percent_decimals,
    probability,
    rounded,
    shared_decimals,
    with_interval,
)
from stratalens.core.results.monte_carlo import ERROR_COLUMNS, meaningful_decimals
from stratalens.core.running import printable

# Down a table with one of these in its index, the figures are of unlike kinds.
_UNLIKE = {"quantity", "term", "variable", "statistic"}
_OF_VARIABLES = {"term", "variable", "column", "step", "dimension", "outcome"}
_PROBABILITIES = {
    "p_value",
    "p_adjusted",
    "probability_positive",
    "probability_direction",
    "probability_in_rope",
    "probability_above",
}
_DECIMALS = {"r_hat": 3, "ess_bulk": 0, "ess_tail": 0, "replicates": 0}
_COUNTS = re.compile(r"n_[a-z]+|(rows|parameters|k_high)\[.*|(smallest|largest)_stratum|homogeneity_df")


@dataclass(frozen=True)
class Column:
    """A heading and its cells. Words stand to the left, and figures to the right. A `span` heads several."""

    heading: str
    cells: list[str]
    is_words: bool = False
    span: str = ""

    @property
    def whole_heading(self) -> str:
        return f"{self.span}: {self.heading}" if self.span else self.heading

    @property
    def width(self) -> int:
        """The characters that it needs, if the heading may break between words."""
        return max(map(len, [*self.cells, *self.heading.split(), "..."]))


@dataclass(frozen=True)
class Typeset:
    """A table ready to print. Its text is plain: each format escapes it in its own way.

    The rows at the places in `sections` are headings, and those in `indented` stand beneath one.
    """

    caption: str
    columns: list[Column]
    notes: list[str]
    sections: frozenset[int] = frozenset()
    indented: frozenset[int] = frozenset()
    number: str = ""

    def with_sections(self, titles: Mapping[int, str]) -> "Typeset":
        """With a heading before each of the rows at those places."""
        columns = [replace(each, cells=list(each.cells)) for each in self.columns]
        for place in sorted(titles, reverse=True):
            for column in columns:
                column.cells.insert(place, titles[place] if column is columns[0] else "")
        places = frozenset(place + before for before, place in enumerate(sorted(titles)))
        return replace(self, columns=columns, sections=places)

    @property
    def spans(self) -> list[tuple[str, int]]:
        """The upper row of headings, each with its number of columns. Empty if there is no such row."""
        spans = [(text, len(list(each))) for text, each in groupby(column.span for column in self.columns)]
        return spans if any(text for text, _ in spans) else []

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def width(self) -> int:
        return sum(column.width + 2 for column in self.columns)


class Row(NamedTuple):
    """A row's label, and the heading that it stands beneath, if any."""

    section: str
    label: str


def table_of_rows(
    caption: str,
    corner: str,
    rows: Iterable[Row],
    columns: Mapping[tuple[str, str], Mapping[Row, str]],
    notes: Iterable[str],
) -> Typeset:
    """From the cells of each (span, heading). Each row stands once, with the others of its section."""
    groups: dict[str | Row, dict[Row, None]] = {}
    for row in rows:
        groups.setdefault(row.section or row, {})[row] = None
    ordered = [row for group in groups.values() for row in group]
    figures = [
        Column(heading, [cells.get(row, "") for row in ordered], span=span)
        for (span, heading), cells in columns.items()
    ]
    titles = {
        ordered.index(next(iter(group))): legible(key)
        for key, group in groups.items()
        if isinstance(key, str)
    }
    table = Typeset(
        caption, [Column(corner, [legible(row.label) for row in ordered], True), *figures], list(notes)
    )
    table = table.with_sections(titles)
    places = [place for place in range(len(ordered) + len(titles)) if place not in table.sections]
    return replace(
        table, indented=frozenset(place for place, row in zip(places, ordered, strict=True) if row.section)
    )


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


def typeset(frame: pd.DataFrame, labels: Labels | None = None) -> Typeset:
    """Round the figures, join estimates to their limits, make shares percentages and spell out names.

    Besides the caption, notes and level, the frame's ``attrs`` may have: ``labels``, of its variables;
    ``interval``, such as "CrI"; ``measure``, the words for ``estimate``; and ``percent`` and
    ``percent_rows``, further columns and rows that are shares.
    """
    labels, attrs = labels or Labels(frame.attrs.get("labels", {})), frame.attrs
    columns = _labels(frame, labels) if has_labels(frame) else []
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
    interval = f"{attrs['level'] * 100:.4g}% " if "level" in attrs else ""
    interval += attrs.get("interval", "interval")
    for place, name in enumerate(names):
        values = frame.iloc[:, place]
        if any(name in limits for limits in joined.values()):
            continue
        if name in numbers:
            limits = [numbers[each] for each in joined.get(name, ())]
            heading = sentence_case(attrs.get("measure", "")) if name == "estimate" else ""
            share = is_share(name) or name in attrs.get("percent", ())
            heading = (heading or column_name(name, labels)) + ", %" * share
            heading += f" ({interval})" * (bool(limits) and not np.isnan(limits).all())
            shares = _rows_of_shares(frame) & (name in {*joined, "estimate", *ERROR_COLUMNS}) | share
            columns.append(Column(heading, _figures(frame, name, shares, numbers[name], *limits)))
        elif values.dtype.kind == "b":
            cells = ["" if pd.isna(each) else "yes" if each else "no" for each in values]
            columns.append(Column(column_name(name), cells, True))
        else:
            heading = labels.heading(name) if values.dtype == "category" else column_name(name)
            columns.append(Column(heading, [legible(each) for each in values], True))
    return Typeset(
        legible(attrs.get("caption", "")), columns, [legible(each) for each in attrs.get("notes", [])]
    )


def _quantities(frame: pd.DataFrame) -> list[str | None]:
    """Each row's quantity, where it is one of ours."""
    if list(frame.index.names) == ["part", "quantity"]:
        return [None if part == "fixed" else str(name) for part, name in frame.index]
    if frame.index.names[0] == "quantity" and not frame.attrs.get("own_names"):
        return [str(name) for name in frame.index.get_level_values(0)]
    return [None] * len(frame)


def _rows_of_shares(frame: pd.DataFrame) -> np.ndarray:
    ours = np.array([name is not None and is_share(name) for name in _quantities(frame)], dtype=bool)
    return ours | frame.index.get_level_values(-1).isin(frame.attrs.get("percent_rows", ()))


def _spells_its_strata(frame: pd.DataFrame) -> bool:
    """Whether the columns of the dimensions' levels say all that the strata's labels do."""
    levels = frame.select_dtypes("category").astype(str)
    if frame.index.names[0] != "stratum" or levels.columns.empty or frame.index.nlevels > 1:
        return False
    return len(levels.drop_duplicates()) == frame.index.nunique()


def _labels(frame: pd.DataFrame, labels: Labels) -> list[Column]:
    if _spells_its_strata(frame):
        return []
    index, columns = frame.index, []
    for place, name in enumerate(map(legible, index.names)):
        texts = [legible(each) for each in index.get_level_values(place)]
        if name == "quantity":
            texts = [
                quantity_name(text, labels) + ", %" * is_share(text)
                if ours
                else labels.coefficient(text)
                if place and index.names[0] == "part"
                else text
                for text, ours in zip(texts, _quantities(frame), strict=True)
            ]
        elif name == "affected":
            texts = [column_name(text) for text in texts]
        elif name in ROWS:
            texts = [ROWS[name].get(text, text) for text in texts]
        elif name in _OF_VARIABLES:
            texts = [
                "Null model" if (name, text) == ("step", "null") else labels.coefficient(text)
                for text in texts
            ]
        if place == index.nlevels - 1 and (percent := frame.attrs.get("percent_rows")):
            texts = [
                text + ", %" * (key in percent)
                for text, key in zip(texts, index.get_level_values(-1), strict=True)
            ]
        if index.nlevels > 1 and not place:
            texts = ["" if this == last else this for last, this in zip([None, *texts], texts, strict=False)]
        heading = labels.variables.get(name) or (
            name.capitalize() if name.isalpha() and name.islower() else name
        )
        columns.append(Column(heading, texts, True))
    return columns


def _figures(
    frame: pd.DataFrame, name: str, shares: np.ndarray, values: np.ndarray, *limits: np.ndarray
) -> list[str]:
    if name in _PROBABILITIES:
        return [probability(each) for each in values]
    if name in _DECIMALS:
        return [rounded(each, _DECIMALS[name]) for each in values]
    if name in ERROR_COLUMNS:
        errors = np.where(frame["upper"] - frame["lower"] > 1e-12 * frame["upper"].abs(), values, np.nan)
        scaled = errors * np.where(shares, 100, 1)
        return [
            rounded(each, max(-math.floor(math.log10(each)), 0) if 0 < each < np.inf else 0)
            for each in scaled
        ]
    figures = np.column_stack([values, *(limits or np.full((2, len(values)), np.nan))])
    # A level-1 variance that is a constant, such as π²/3, has no interval.
    residual = np.array([str(each).startswith("var_residual") for each in _quantities(frame)], dtype=bool)
    figures[residual & np.isclose(figures[:, 1], figures[:, 2], rtol=1e-12, atol=0), 1:] = np.nan
    rows = (figures * np.where(shares, 100, 1)[:, None]).tolist()
    whole = [all(each.is_integer() or not math.isfinite(each) for each in row) for row in rows]
    decimals = [decimals_for(*row) for row in rows]
    if all(whole) and name != "estimate":
        decimals = [0] * len(rows)
    elif _UNLIKE.isdisjoint(frame.index.names):
        decimals = [shared_decimals(decimals)] * len(rows)
    elif "term" in frame.index.names:
        usual = shared_decimals(decimals) or 0
        decimals = [each if each is not None and each > usual + 1 else usual for each in decimals]
    else:
        for place, key in enumerate(frame.index.get_level_values(-1)):
            if whole[place] and (not limits or _COUNTS.fullmatch(str(key))):
                decimals[place] = 0
    if name.endswith("percent"):
        decimals = [1] * len(rows)
    of_shares = percent_decimals(100 * values[shares])
    chosen: list[Decimals] = [
        of_shares if share else each for each, share in zip(decimals, shares, strict=True)
    ]
    if name == "estimate" and set(ERROR_COLUMNS) <= set(frame.columns):
        for place, (row, share) in enumerate(zip(frame.to_dict("records"), shares, strict=True)):
            chosen[place] = meaningful_decimals(
                row, of_shares if share else decimals[place] or 0, 100 if share else 1
            )
    blank = "undefined" if name == "estimate" else ""
    return [
        probability(a)
        if name == "estimate" and str(quantity).partition("[")[0] in _PROBABILITIES
        else with_interval(a, b, c, places, never=(0,) if share else (0, 1)) or blank
        for (a, b, c), places, share, quantity in zip(rows, chosen, shares, _quantities(frame), strict=True)
    ]
