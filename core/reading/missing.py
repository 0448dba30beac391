"""Decide which values are missing."""

import pandas as pd

from stratalens.core.errors import listing, plural
from stratalens.core.reading.notes import ColumnNote
from stratalens.core.reading.options import MissingValues

BLANKS = ("", "NA", ".")


def without_blanks(column: pd.Series, notes: list[str]) -> pd.Series:
    """Make the empty, ``NA`` and ``.`` cells of a text column missing."""
    trimmed = column.str.strip()
    blank = trimmed.isin(BLANKS)
    if not blank.any():
        return column
    others = trimmed.iloc[:1000][~blank.iloc[:1000]].dropna()
    if len(others) and others.str.fullmatch("[A-Z]{2}").all() and (trimmed == "NA").any():
        notes.append(
            ColumnNote(
                f"Column {column.name!r} holds two-letter codes, and its 'NA' was read as missing. If it is "
                "a code too, such as Namibia's, spell it another way in the file.",
                column.name,
            )
        )
    return column.mask(blank)


def without_markers(column: pd.Series, missing: MissingValues, notes: list[str]) -> pd.Series:
    """Make missing the values that the caller named in ``na_values``."""
    name = str(column.name)
    if not missing.of(name) or pd.api.types.is_bool_dtype(column):
        return column
    if pd.api.types.is_numeric_dtype(column):
        marked = column.isin(missing.codes_of(name))
    else:
        marked = column.astype("str").str.strip().isin(missing.of(name))
    if not marked.any():
        return column
    found = [f"{each:.15g}" if isinstance(each, float) else each for each in column[marked].unique()]
    notes.append(
        ColumnNote(
            f"Column {name!r}: {plural(int(marked.sum()), 'value')} ({listing(found)}) set to missing by "
            "na_values.",
            name,
        )
    )
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories(list(column[marked].unique()))
    return _nullable(column).mask(marked)


def _nullable(column: pd.Series) -> pd.Series:
    """Whole numbers too long for a float become text, since a missing value would round them together."""
    if pd.api.types.is_integer_dtype(column) and (column.abs() > 2**53).any():
        return column.astype("str")
    return column
