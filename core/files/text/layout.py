"""Find the table in a grid of cells: its header, its column names and the rows that are data."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow.compute as pc

from stratalens.core.errors import InputError, listing, plural
from stratalens.core.files.text.cells import Cells, as_cells, distinct, filled
from stratalens.core.results.notes import Notes, remark

HEAD_ROWS = 200
NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*")
TOTAL = re.compile(r"(grand )?totals?:?|sum|gesamt|summe|totaal|totale", re.IGNORECASE)


def find_header(rows: Sequence[Sequence[str]]) -> int:
    """The position of the row of column names among the first rows, below any titles."""
    used = [[place for place, cell in enumerate(row) if cell.strip()] for row in rows]
    counts = sorted(len(places) for places in used if places)
    width = counts[len(counts) * 3 // 4]
    first_column = min(places[0] for places in used if places)

    def is_wide(places: list[int]) -> bool:
        # R and pandas leave the name of their index empty, so ",score" is a header.
        return len(places) > width / 2 or (width == 2 and places == [first_column + 1])

    def is_comment(row: Sequence[str]) -> bool:
        return row[0].startswith("# ")

    wide = [at for at, places in enumerate(used) if is_wide(places)]
    wide = [at for at in wide if not is_comment(rows[at])] or wide
    header = wide[0]
    for at in wide[1:10]:
        # A row with gaps is a caption if a fuller row of words stands between it and the numbers.
        if _has_number(rows[at]):
            break
        if (
            len(used[at]) > len(used[header])
            and set(used[at]) - set(used[header]) != {first_column}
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


def note_header(rows: Sequence[Sequence[str]], header: int, number: int, notes: Notes) -> None:
    """Say what lay above a header that was found, not given. `number` is its row as an editor counts."""
    above = [text for row in rows[:header] if (text := " ".join(" ".join(row).split()))]
    if above:
        notes.remark(
            "header-guessed",
            f"The column names were taken from row {number}, skipping {plural(len(above), 'row')} of text "
            f"above it, first {above[0][:60]!r}.",
            "If the names are in another row, pass header_row=.",
        )
    numbers = [cell for cell in rows[header] if NUMBER.fullmatch(cell.strip())]
    if numbers:
        notes.warn(
            "header-guessed",
            f"Row {number} was taken as the column names, though it holds numbers "
            f"({listing(numbers, most=3)}).",
            "If it is data, add a row of names above it, or pass header_row=.",
        )


def require_row(header_row: int, rows: int) -> None:
    """Refuse a header that lies past the end."""
    if header_row > rows:
        raise InputError(f"header_row={header_row} is past the end: there are only {plural(rows, 'row')}.")


def distinct_names(written: Sequence[str], notes: Notes, places: Sequence[int] | None = None) -> list[str]:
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
            remark("renamed-columns", said, f"Use {listing(made)}.").on(
                *made, for_some=f"{said} Of those, this uses"
            )
        )
    return names


def tidy_table(
    cells: Sequence[Cells], header: Sequence[str], notes: Notes
) -> tuple[dict[str, Cells], list[int], np.ndarray]:
    """Name the columns, and drop what is not data: empty rows, row numbers, repeated headers, footnotes.

    `cells` has one column for each of `header`. The table comes with the positions of the columns that were
    kept, and a mark for each row that was.
    """
    places = [at for at, name in enumerate(header) if name.strip() or cells[at].null_count < len(cells[at])]
    if not places or not len(cells[0]):
        return {}, [], np.zeros(0, dtype=bool)
    cells, written = [cells[at] for at in places], [header[at] for at in places]
    wide = np.zeros(len(cells[0]), dtype=bool)
    for column in cells[1:]:
        if (wide := wide | filled(column)).all():
            break
    # In a table of one column an empty row is a missing value.
    keep = wide | filled(cells[0]) | (len(places) == 1)
    keep &= ~_repeated_headers(cells, written, notes)
    keep[_footnotes_start(cells[0], wide, notes) :] = False
    if not keep.all():
        rows = pc.indices_nonzero(keep)
        cells = [column.take(rows) for column in cells]
    if len(places) > 1 and not written[0].strip() and _counts_rows(cells[0]):
        said = "The first column has no name and only numbers the rows, so it was left out."
        notes.remark("row-names", said, on=[])
        cells, written, places = cells[1:], written[1:], places[1:]
    return dict(zip(distinct_names(written, notes, places), cells, strict=True)), places, keep


def _repeated_headers(cells: Sequence[Cells], written: Sequence[str], notes: Notes) -> np.ndarray:
    named = [at for at, name in enumerate(written) if name.strip()]
    repeated = np.full(len(cells[0]), len(named) > 1 and not _has_number(written))
    for at in named:
        if not repeated.any():
            break
        same = pc.is_in(cells[at], as_cells([written[at], "\ufeff" + written[at]]))
        repeated &= same.to_numpy(zero_copy_only=False)
    if repeated.any():
        notes.remark(
            "repeated-header", f"Skipped {plural(int(repeated.sum()), 'row')} that repeated the column names."
        )
    return repeated


def _footnotes_start(first: Cells, wide: np.ndarray, notes: Notes) -> int:
    """Footnotes are lone cells in the `first` column, set off from the end of the table by an empty row.

    `wide` marks the rows that have a cell in another column.
    """
    if not wide.any():
        return len(first)
    end = len(wide) - int(wide[::-1].argmax())
    if not len(gaps := np.flatnonzero(~filled(first[end:]))):
        return len(first)
    start = end + int(gaps[0])
    footnotes = first[start:].drop_null().to_pylist()
    if not footnotes or _has_number(footnotes) or set(footnotes) & set(distinct(first[:start])):
        return len(first)
    notes.remark(
        "footnotes",
        f"Skipped {plural(len(footnotes), 'row')} of text below the table, first {footnotes[0][:60]!r}.",
    )
    return start


def _counts_rows(column: Cells) -> bool:
    if not len(column) or column[0].as_py() not in ("0", "1"):
        return False
    if pc.match_substring_regex(column, "^[0-9]{1,15}$").true_count < len(column):
        return False
    return bool((np.diff(column.cast("int64").to_numpy()) == 1).all())


def note_total_row(cells: Mapping[str, Cells], notes: Notes) -> None:
    """Point out a last row that looks like a spreadsheet's total."""
    for name, column in cells.items():
        cell = column[-1].as_py() if len(column) > 1 else None
        if cell and TOTAL.fullmatch(cell.strip()) and pc.equal(column, cell).true_count == 1:
            notes.doubt(
                "total-rows",
                f"The last row has {cell!r} in column {name!r} and was read as data.",
                "If it sums the other rows, delete it from the file.",
            )
            return
