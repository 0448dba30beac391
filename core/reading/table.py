"""Recognise the kind of a file and hand it to its reader."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from stratalens.core.errors import InputError, suggestion
from stratalens.core.reading.delimited import read_delimited
from stratalens.core.reading.excel import read_excel
from stratalens.core.reading.labelled import read_spss, read_stata
from stratalens.core.reading.options import Markers, MissingValues, Options
from stratalens.core.reading.parquet import read_parquet


@dataclass(frozen=True)
class Format:
    """A kind of file: how to know it, the options that apply to it, and its reader."""

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    options: tuple[str, ...]
    read: Callable[[Path, Options, list[str]], pd.DataFrame]


TEXT = Format(
    "text", (".csv", ".tsv", ".txt", ".tab"), (), ("header_row", "sep", "decimal", "encoding"), read_delimited
)
FORMATS = (
    TEXT,
    Format(
        "Excel",
        (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
        (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
        ("sheet", "header_row", "decimal"),
        read_excel,
    ),
    Format("Stata", (".dta",), (b"<stata_dta>",), ("encoding",), read_stata),
    Format("SPSS", (".sav", ".zsav"), (b"$FL2", b"$FL3"), ("encoding",), read_spss),
    Format("Parquet", (".parquet", ".pq"), (b"PAR1\x15",), (), read_parquet),
)


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    header_row: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na_values: Markers | Mapping[str, Markers] = (),
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata, SPSS or Parquet file.

    An empty cell, ``NA`` and ``.`` are missing, as are the values that a Stata or SPSS file declares
    missing. ``None`` is an ordinary label. An option that is left out is worked out from the file.

    Parameters
    ----------
    path : str or path-like
        A file on this computer.
    sheet : str or int, optional
        The sheet of a workbook, by name or by position. The first is 1.
    header_row : int, optional
        The line or row that holds the column names. The first is 1.
    sep : str, optional
        The character between the cells of a text file.
    decimal : {".", ","}, optional
        The decimal mark of numbers written as text. The other mark may then group thousands.
    encoding : str, optional
        The encoding of a text, Stata or SPSS file, such as ``"cp1250"``.
    na_values : list or dict, optional
        More values or labels that mean missing: ``["refused", -99]`` for every column, or
        ``{"age": [99]}`` for some.

    Returns
    -------
    pandas.DataFrame
        ``attrs["notes"]`` says in sentences what was guessed, skipped or recoded.
        ``attrs["value_labels"]`` is ``{column: {label: code}}``. A column whose values all have a label
        is categorical, in the order of the codes. One with only some labels stays numeric.

    Raises
    ------
    InputError
        If the file is absent, empty, damaged, of an unknown kind, or too ambiguous to read.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "survey.csv")
    ...     _ = path.write_text("education;bmi\\nNone;24,5\\nHigher;refused\\n")
    ...     table = read_table(path, na_values=["refused"])
    >>> table
      education   bmi
    0      None  24.5
    1    Higher   NaN
    """
    options = Options(sheet, header_row, sep, decimal, encoding, MissingValues.from_option(na_values))
    notes: list[str] = []
    try:
        file = _local_file(path)
        kind = _format_of(file, options)
        options.require_only(kind.options, kind.name)
        frame = kind.read(file, options, notes)
    except OSError as error:
        raise InputError(f"{str(path)!r} cannot be opened: {error.strerror or error}.") from error
    if frame.empty:
        raise InputError(f"{file.name!r} has no rows of data.")
    options.missing.require_columns(frame.columns)
    frame.attrs = {"notes": notes, "value_labels": frame.attrs.get("value_labels", {})}
    return frame


def _local_file(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file, not an object of type {type(path).__name__}.")
    name = os.fsdecode(path)
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", name):
        raise InputError(f"{name!r} is a URL, and only local files are read. Download it and give its path.")
    file = Path(os.path.expanduser(name))
    if file.is_dir():
        raise InputError(f"{name!r} is a folder. Give the path of a file.")
    if not file.is_file():
        suffixes = {suffix for kind in FORMATS for suffix in kind.suffixes}
        near = sorted(each.name for each in file.parent.glob("*") if each.suffix.lower() in suffixes)
        hint = suggestion(file.name, near) if near else "Check its name and folder."
        raise InputError(f"There is no file {name!r}. {hint}")
    return file


def _format_of(file: Path, options: Options) -> Format:
    with file.open("rb") as stream:
        start = stream.read(16)
    if not start:
        raise InputError(f"{file.name!r} is empty. Save or copy it again.")
    # Renaming a file does not convert it, so its first bytes outrank its suffix.
    for kind in FORMATS:
        if start.startswith(kind.signatures):
            return kind
    if options.sep is not None and not any(file.suffix.lower() in kind.suffixes for kind in FORMATS[2:]):
        return TEXT
    for kind in FORMATS:
        if file.suffix.lower() in kind.suffixes:
            return kind
    raise InputError(
        f"{file.name!r} is not a kind of file that can be read. Save it as .csv, .tsv, .xlsx, .dta, .sav or "
        ".parquet. If it is plain text, name the character between its cells, such as sep=','."
    )
