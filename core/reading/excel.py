"""Read one sheet of a workbook."""

from pathlib import Path
from typing import Any

import pandas as pd

from stratalens.core.errors import InputError, listing, plural, suggestion
from stratalens.core.reading.damage import reporting_damage
from stratalens.core.reading.layout import HEAD_ROWS, find_header, note_header, require_row, tidy_table
from stratalens.core.reading.numbers import typed_table
from stratalens.core.reading.options import Options

type Grid = list[list[Any]]


def read_excel(file: Path, options: Options, notes: list[str]) -> pd.DataFrame:
    """Read a sheet, working out its header and the numbers that were typed as text."""
    from python_calamine import CalamineWorkbook

    advice = "Save it again as .xlsx with no password. If it is plain text, pass sep."
    with reporting_damage(file, "an Excel workbook", advice), file.open("rb") as stream:
        grid = _chosen_sheet(CalamineWorkbook.from_filelike(stream), options.sheet, notes)
    rows = [[_as_text(cell) for cell in row] for row in grid]
    first = next((at for at, row in enumerate(rows) if any(row)), None)
    if first is None:
        return pd.DataFrame()
    if options.header_row is None:
        at = first + find_header(rows[first : first + HEAD_ROWS])
        note_header(rows, at, at + 1, notes)
    else:
        require_row(options.header_row, len(rows))
        at = options.header_row - 1
        if not any(rows[at]):
            raise InputError(f"header_row={options.header_row} is empty. Give the row of the column names.")

    text = pd.DataFrame(rows[at + 1 :], columns=range(len(rows[at])), dtype="str")
    cells, places = tidy_table(text.mask(text == ""), rows[at], notes)
    is_number = pd.DataFrame([[type(cell) in (int, float) for cell in row] for row in grid[at + 1 :]])
    stored = is_number.loc[cells.index, places].set_axis(cells.columns, axis="columns")
    return typed_table(cells, options, notes, usual_mark=None, stored=stored)


def _chosen_sheet(book: Any, sheet: str | int | None, notes: list[str]) -> Grid:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    def grid_of(name: str) -> Grid:
        found = book.get_sheet_by_name(name)
        return found.to_python(skip_empty_area=False) if found.height else []

    names = book.sheet_names
    if sheet is not None:
        if sheet in names:
            return grid_of(str(sheet))
        if str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            return grid_of(names[int(sheet) - 1])
        raise InputError(
            f"There is no sheet {sheet!r} among the workbook's {plural(len(names), 'sheet')}, "
            f"which count from 1. {suggestion(str(sheet), names)}"
        )

    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    filled = {each.name: found for each in sheets if (found := book.get_sheet_by_name(each.name)).height}
    if not filled:
        return []
    visible = [
        each.name for each in sheets if each.name in filled and each.visible == SheetVisibleEnum.Visible
    ]
    # A cover page or a codebook often comes first, so the order says less than the size.
    name = max(visible or filled, key=lambda each: filled[each].height * filled[each].width)
    if len(filled) > 1:
        others = listing(each for each in filled if each != name)
        notes.append(f"Read sheet {name!r}, the largest visible one. To read another ({others}), pass sheet.")
    return filled[name].to_python(skip_empty_area=False)


def _as_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell if cell.strip() else ""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return str(cell)
