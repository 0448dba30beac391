"""Find the table in a grid of cells: its header, its column names and the rows that are data."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stratalens.core.errors import InputError, listing, plural
from stratalens.core.reading.notes import ColumnNote

HEAD_ROWS = 200
NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*")
TOTAL = re.compile(r"(grand )?totals?:?|sum|gesamt|summe|totaal|totale", re.IGNORECASE)


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """The position of the row of column names among the first rows, below any titles."""
    filled = [[place for place, cell in enumerate(row) if cell.strip()] for row in rows]
    counts = sorted(len(places) for places in filled if places)
    width = counts[len(counts) * 3 // 4]
    first_column = min(places[0] for places in filled if places)

    def is_wide(places: list[int]) -> bool:
        # R and pandas leave the name of their index empty, so ",score" is a header.
        return len(places) > width / 2 or (width == 2 and places == [first_column + 1])

    def is_comment(row: Sequence[str]) -> bool:
        return row[0].startswith("# ")

    wide = [at for at, places in enumerate(filled) if is_wide(places)]
    wide = [at for at in wide if not is_comment(rows[at])] or wide
    header = wide[0]
    for at in wide[1:10]:
        # A row with gaps is a caption if a fuller row of words stands between it and the numbers.
        if _has_number(rows[at]):
            break
        if (
            len(filled[at]) > len(filled[header])
            and set(filled[at]) - set(filled[header]) != {first_column}
            and _heads_numbers(rows[at], rows[at + 1 :])
        ):
            return at
    return header


def _has_number(row: Sequence[str]) -> bool:
    return any(NUMBER.fullmatch(cell.strip()) for cell in row)


def _heads_numbers(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    numeric = {place for each in below for place, cell in enumerate(each) if NUMBER.fullmatch(cell.strip())}
    return bool(numeric) and all(
        place < len(row) and row[place].strip() not in ("", "NA", ".") for place in numeric
    )


def note_header(rows: Sequence[Sequence[str]], header: int, number: int, notes: list[str]) -> None:
    """Say what lay above a header that was found, not given. `number` is its row as an editor counts."""
    above = [text for row in rows[:header] if (text := " ".join(" ".join(row).split()))]
    if above:
        notes.append(
            f"The column names were taken from row {number}, skipping {plural(len(above), 'row')} of text "
            f"above it, first {above[0][:60]!r}. If the names are in another row, pass header_row."
        )
    numbers = [cell for cell in rows[header] if NUMBER.fullmatch(cell.strip())]
    if numbers:
        notes.append(
            f"Row {number} was taken as the column names, though it holds numbers "
            f"({listing(numbers, most=3)}). If it is data, add a row of names above it, or pass header_row."
        )


def require_row(header_row: int, rows: int) -> None:
    """Refuse a header that lies past the end."""
    if header_row > rows:
        raise InputError(f"header_row={header_row} is past the end: there are only {plural(rows, 'row')}.")


def column_names(written: Sequence[str], notes: list[str], places: Sequence[int] | None = None) -> list[str]:
    """Trim the names, and make the empty and the repeated ones distinct."""
    names = [re.sub(r"\s*[\r\n]\s*", " ", name.strip().strip("\ufeff\u200b")) for name in written]
    taken = set(names)

    def unused(name: str) -> str:
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    counts = Counter(names)
    copies: dict[str, list[str]] = {}
    for at, name in enumerate(names):
        # No copy keeps the name, so that a formula cannot pick one of them unawares.
        if not name or counts[name] > 1:
            made = copies.setdefault(name, [])
            place = places[at] if places else at
            names[at] = unused(f"{name}_{len(made) + 1}" if name else f"column_{place + 1}")
            made.append(names[at])
    for name, made in copies.items():
        what = f"are named {name!r}" if name else "had no name"
        said = f"{plural(len(made), 'column')} {what}."
        notes.append(
            ColumnNote(f"{said} Use {listing(made)}.", *made, for_some=f"{said} Of those, this uses")
        )
    return names


def tidy_table(
    cells: pd.DataFrame, header: Sequence[str], notes: list[str]
) -> tuple[pd.DataFrame, list[int]]:
    """Name the columns, and drop what is not data: empty rows, row numbers, repeated headers, footnotes.

    `cells` holds text, with NaN for an empty cell, and has one column for each of `header`. The table
    keeps its row labels, and comes with the positions of the columns that were kept.
    """
    filled = cells.notna().to_numpy()
    places = [at for at, name in enumerate(header) if name.strip() or filled[:, at].any()]
    if not places or cells.empty:
        return pd.DataFrame(), []
    cells, filled = cells.iloc[:, places], filled[:, places]
    written = [header[at] for at in places]
    # In a table of one column an empty row is a missing value.
    keep = filled.any(axis=1) | (len(places) == 1)
    keep &= ~_repeated_headers(cells, written, notes)
    keep[_footnotes_start(cells, filled, notes) :] = False
    if not keep.all():
        cells = cells[keep]
    if len(places) > 1 and not written[0].strip() and _counts_rows(cells.iloc[:, 0]):
        notes.append("The first column has no name and only numbers the rows, so it was left out.")
        cells, written, places = cells.iloc[:, 1:], written[1:], places[1:]
    return cells.set_axis(column_names(written, notes, places), axis="columns"), places


def _repeated_headers(cells: pd.DataFrame, written: Sequence[str], notes: list[str]) -> np.ndarray:
    named = [at for at, name in enumerate(written) if name.strip()]
    repeated = np.full(len(cells), len(named) > 1 and not _has_number(written))
    for at in named:
        if repeated.any():
            repeated &= cells.iloc[:, at].isin([written[at], "\ufeff" + written[at]]).to_numpy()
    if repeated.any():
        notes.append(f"Skipped {plural(int(repeated.sum()), 'row')} that repeated the column names.")
    return repeated


def _footnotes_start(cells: pd.DataFrame, filled: np.ndarray, notes: list[str]) -> int:
    """Footnotes are lone cells in the first column, set off from the end of the table by an empty row."""
    wide = np.flatnonzero(filled[:, 1:].any(axis=1))
    if not len(wide):
        return len(cells)
    gaps = np.flatnonzero(~filled[wide[-1] :, 0] & ~filled[wide[-1] :, 1:].any(axis=1))
    if not len(gaps):
        return len(cells)
    start = int(wide[-1] + gaps[0])
    footnotes = cells.iloc[start:, 0].dropna()
    if (
        footnotes.empty
        or _has_number(list(footnotes))
        or footnotes.isin(cells.iloc[:start, 0].unique()).any()
    ):
        return len(cells)
    notes.append(
        f"Skipped {plural(len(footnotes), 'row')} of text below the table, first {footnotes.iloc[0][:60]!r}."
    )
    return start


def _counts_rows(column: pd.Series) -> bool:
    if column.empty or column.iloc[0] not in ("0", "1") or not column.str.fullmatch(r"[0-9]{1,15}").all():
        return False
    return bool((np.diff(column.astype("int64[pyarrow]").to_numpy()) == 1).all())


def note_total_row(cells: pd.DataFrame, notes: list[str]) -> None:
    """Point out a last row that looks like a spreadsheet's total."""
    for name, cell in cells.iloc[-1].items() if len(cells) > 1 else ():
        if isinstance(cell, str) and TOTAL.fullmatch(cell.strip()) and (cells[name] == cell).sum() == 1:
            notes.append(
                f"The last row has {cell!r} in column {name!r} and was read as data. If it sums the other "
                "rows, delete it from the file."
            )
            return
