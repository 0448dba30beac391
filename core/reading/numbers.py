"""Turn columns of text into numbers, whichever decimal mark they were written with."""

import re
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from stratalens.core.errors import InputError, listing, plural
from stratalens.core.reading.layout import note_total_row
from stratalens.core.reading.missing import without_blanks, without_markers
from stratalens.core.reading.notes import ColumnNote
from stratalens.core.reading.options import Options

OTHER_MARK = {".": ",", ",": "."}
SPACERS = " \u00a0\u202f'’"
# What programs write for a number that they lack. Among labels these could be levels.
NOT_A_NUMBER = r"NaN|nan|NAN|#N/A|#NULL!|#DIV/0!|#VALUE!|#NUM!|\.[a-z]"


def _pattern(mark: str) -> str:
    point, group = re.escape(mark), re.escape(OTHER_MARK[mark])
    plain = rf"(?:[0-9]+(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][+-]?[0-9]+)?"
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?:[{SPACERS}][0-9]{{3}})+)(?:{point}[0-9]+)?"
    return rf"[+\-−]?(?:{plain}|{grouped}|Inf|inf)"


PATTERNS = {mark: _pattern(mark) for mark in ".,"}
TWO_READINGS = r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}"


@dataclass(frozen=True)
class Spelling:
    """How the numbers of one column are written.

    `marks` are the decimal marks that some cell proves: ``51,5`` proves a comma. `doubtful` is a cell
    such as ``1,234`` that either mark explains. `plain` holds the numbers if they have no grouping and
    no text among them, read with `plain_mark`.
    """

    marks: frozenset[str]
    doubtful: str | None
    plain: pd.Series | None = None
    plain_mark: str = "."


def typed_table(
    cells: pd.DataFrame,
    options: Options,
    notes: list[str],
    *,
    usual_mark: str | None,
    stored: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Give each column of text its type.

    `usual_mark` is the decimal mark that goes with the file's separator. `stored` is true for the cells
    that a workbook stores as numbers, which are written here with a point whatever the text cells use.
    """
    note_total_row(cells, notes)
    columns = {
        name: without_markers(without_blanks(cells[name], notes), options.missing, notes)
        for name in cells.columns
    }
    written = {name: text if stored is None else text.mask(stored[name]) for name, text in columns.items()}
    spellings = {name: _spelling(text) for name, text in written.items()}
    proven = {mark for each in spellings.values() if each for mark in each.marks}

    for name, spelling in spellings.items():
        if spelling is None:
            continue
        mark = options.decimal or _decimal_mark(name, spelling, proven, usual_mark, notes)
        if options.decimal == "," and "." in spelling.marks:
            notes.append(
                ColumnNote(
                    f"Column {name!r} has decimal points, though decimal=','. A point was read as a "
                    "decimal mark unless it can group thousands, as in '1.234'.",
                    name,
                )
            )
        if mark == spelling.plain_mark and spelling.plain is not None and stored is None:
            column = spelling.plain
        else:
            marks = [mark] if mark else [".", ","]
            respelled = _respelled(written[name], marks, notes).fillna(columns[name])
            column = _as_numbers(respelled, notes)
        if pd.api.types.is_numeric_dtype(column):
            column = _unless_codes_merge(column, written[name], notes)
        columns[name] = without_markers(column, options.missing, notes)
    return pd.DataFrame(columns, copy=False).reset_index(drop=True)


def _spelling(text: pd.Series) -> Spelling | None:
    """None for a column of labels."""
    sample = text.iloc[:: max(len(text) // 1000, 1)].dropna()
    sample = (sample if len(sample) > 20 else text.dropna()).str.strip()
    sample = sample[~sample.str.fullmatch(NOT_A_NUMBER)]
    point, comma = (sample.str.fullmatch(PATTERNS[mark]) for mark in ".,")
    if 2 * (point | comma).sum() < len(sample):
        return None
    if comma.all() and not point.all() and not text.str.contains(".", regex=False).any():
        plain = _cast(text.str.replace(",", "."))
        if plain is not None:
            return Spelling(frozenset(","), None, plain, ",")
    plain = _cast(text) if point.all() else None
    if plain is not None and (plain.dtype.kind == "i" or not comma.all()):
        return Spelling(frozenset("" if plain.dtype.kind == "i" else "."), None, plain)
    distinct = pd.Series(text.dropna().unique()).str.strip()
    point, comma = (distinct.str.fullmatch(PATTERNS[mark]) for mark in ".,")
    marks = "." * bool((point & ~comma).any()) + "," * bool((comma & ~point).any())
    doubtful = distinct[distinct.str.fullmatch(TWO_READINGS)]
    return Spelling(frozenset(marks), doubtful.iloc[0] if len(doubtful) else None, plain)


def _cast(text: pd.Series) -> pd.Series | None:
    """The numbers, if every cell is one as a program writes it and a float can hold them."""
    cells = pa.array(text)
    if not cells.null_count and text.iloc[:100].str.fullmatch("-?[0-9]+").all():
        # Arrow would take 0x1F as a whole number.
        with suppress(pa.ArrowInvalid):
            whole = cells.cast(pa.int64()).to_numpy()
            if not text.str.startswith(("0x", "0X")).any():
                return pd.Series(whole, index=text.index, name=text.name)
    try:
        numbers = cells.cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    column = pd.Series(numbers.to_numpy(zero_copy_only=False), index=text.index, name=text.name)
    if column.isna().sum() > cells.null_count:
        return None
    long = text[column.abs() >= 2**53]
    return None if long.str.fullmatch("[+-]?[0-9]+").any() else column


def _decimal_mark(
    name: str, spelling: Spelling, proven: set[str], usual: str | None, notes: list[str]
) -> str | None:
    """None if the column uses both marks."""
    if len(spelling.marks) == 2:
        if spelling.doubtful:
            raise _ambiguous(name, spelling.doubtful)
        notes.append(
            ColumnNote(
                f"Column {name!r} has both decimal points and decimal commas. Both were read as decimals.",
                name,
            )
        )
        return None
    if spelling.marks:
        (mark,) = spelling.marks
        if mark == "," and (usual == "." or "." in proven):
            notes.append(
                ColumnNote(
                    f"The commas in column {name!r} were read as decimal marks. If they are not, "
                    "pass decimal='.'.",
                    name,
                )
            )
        return mark
    if spelling.doubtful is None:
        return "."
    written = "." if "." in spelling.doubtful else ","
    if proven == {written} or (written == usual == "." and not proven):
        return written
    if len(proven) == 1:
        (mark,) = proven
    elif written == "." or usual:
        mark = "." if written == "." else str(usual)
    else:
        raise _ambiguous(name, spelling.doubtful)
    notes.append(
        ColumnNote(
            f"In column {name!r}, {spelling.doubtful!r} was read as {_reading(spelling.doubtful, mark)}. "
            f"If it means {_reading(spelling.doubtful, OTHER_MARK[mark])}, "
            f"pass decimal={OTHER_MARK[mark]!r}.",
            name,
        )
    )
    return mark


def _reading(cell: str, mark: str) -> str:
    return cell.replace(OTHER_MARK[mark], "").replace(",", ".") + ("" if mark in cell else ".0")


def _ambiguous(name: str, cell: str) -> InputError:
    return InputError(
        f"In column {name!r}, {cell!r} could mean {_reading(cell, ',')} or {_reading(cell, '.')}. "
        "Pass decimal=',' for the first or decimal='.' for the second."
    )


def _respelled(text: pd.Series, marks: list[str], notes: list[str]) -> pd.Series:
    """Write the numbers with a decimal point and no grouping, and leave all other cells alone."""
    trimmed = text.str.strip()
    for mark in marks:
        is_number = trimmed.str.fullmatch(PATTERNS[mark])
        plain = trimmed
        if trimmed.str.contains(f"[{OTHER_MARK[mark]}{SPACERS}−+]").any():
            plain = plain.str.replace(f"^\\+|[{OTHER_MARK[mark]}{SPACERS}]", "", regex=True).str.replace(
                "−", "-"
            )
        text = text.mask(is_number, plain.str.replace(",", ".") if mark == "," else plain)
    return text


def _as_numbers(text: pd.Series, notes: list[str]) -> pd.Series:
    """The numbers, or the same text if some cell is not a number."""
    lacking = text.str.strip().str.fullmatch(NOT_A_NUMBER)
    if lacking.any():
        notes.append(
            ColumnNote(
                f"Column {text.name!r}: {plural(int(lacking.sum()), 'value')} "
                f"({listing(text[lacking].unique())}) read as missing.",
                text.name,
            )
        )
        text = text.mask(lacking)
    numbers = _cast(text) if (text.isna() | text.str.fullmatch(PATTERNS["."])).all() else None
    return text if numbers is None else numbers


def _unless_codes_merge(numbers: pd.Series, text: pd.Series, notes: list[str]) -> pd.Series:
    """Keep codes such as ``01`` and ``1`` apart."""
    padded = text[text.str.startswith("0") & (text != "0")].str.fullmatch("0[0-9]+")
    if not padded.any():
        return numbers
    pairs = pd.DataFrame({"number": numbers, "text": text.str.strip()}).dropna().drop_duplicates()
    merged = pairs[
        pairs["number"].isin(numbers[padded.index[padded]]) & pairs["number"].duplicated(keep=False)
    ]
    if merged.empty:
        return numbers
    same = merged["text"][merged["number"] == merged["number"].iloc[0]]
    notes.append(
        ColumnNote(
            f"Column {text.name!r} was kept as text, because {listing(same)} would be the same number.",
            text.name,
        )
    )
    return text.fillna(numbers.map("{:.15g}".format, na_action="ignore").astype("str"))
