"""Read Stata and SPSS files with their value labels."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from stratalens.core.errors import listing, plural
from stratalens.core.reading.damage import reporting_damage
from stratalens.core.reading.missing import without_blanks, without_markers
from stratalens.core.reading.options import Options

type Code = int | float | str
type Ranges = Sequence[Mapping[str, Any]]

ADVICE = "Save or copy it again. If its text is in an old code page, pass encoding."


def read_stata(file: Path, options: Options, notes: list[str]) -> pd.DataFrame:
    """Read a .dta file. Its ``.`` and ``.a`` to ``.z`` are missing."""
    import pyreadstat

    with reporting_damage(file, "a Stata file", ADVICE), file.open("rb") as stream:
        frame, meta = _read_checked(pyreadstat.read_dta, stream, encoding=options.encoding)
    return _labelled_table(frame, meta, options, notes)


def read_spss(file: Path, options: Options, notes: list[str]) -> pd.DataFrame:
    """Read a .sav or .zsav file. The values that it declares missing are missing."""
    import pyreadstat

    with reporting_damage(file, "an SPSS file", ADVICE), file.open("rb") as stream:
        frame, meta = _read_checked(pyreadstat.read_sav, stream, encoding=options.encoding, user_missing=True)
    return _labelled_table(frame, meta, options, notes)


def _read_checked(read: Callable[..., Any], stream: BinaryIO, **settings: Any) -> tuple[pd.DataFrame, Any]:
    """pyreadstat sets aside memory for as many rows as the header claims, so check the claim first."""
    # A cell takes at least a byte, except in a .zsav file, where zlib can shrink it 1,032 times.
    most_cells = os.fstat(stream.fileno()).st_size * (1032 if stream.read(4) == b"$FL3" else 1)
    stream.seek(0)
    _, meta = read(stream, metadataonly=True, **settings)
    if (meta.number_rows or 0) * meta.number_columns > most_cells:
        raise ValueError(f"it is too short for the {meta.number_rows:,} rows that it claims")
    stream.seek(0)
    return read(stream, **settings)


def _labelled_table(frame: pd.DataFrame, meta: Any, options: Options, notes: list[str]) -> pd.DataFrame:
    columns, value_labels = {}, {}
    for name, column in frame.items():
        is_text = meta.readstat_variable_types[name] == "string"
        ranges = meta.missing_ranges.get(name, [])
        labels = {
            _tidy_code(code): label
            for code, label in meta.variable_value_labels.get(name, {}).items()
            # Stata's labels for .a to .z have letters as their codes.
            if isinstance(code, str) == is_text and label.strip() and not _is_declared(code, ranges)
        }
        if is_text:
            column = column.astype("str")
            column = without_blanks(column.mask(column.isin(labels)), notes).fillna(
                column[column.isin(labels)]
            )
        elif column.dtype == object and pd.api.types.infer_dtype(column) in ("integer", "floating", "empty"):
            column = column.astype(float)
        column = _without_declared(column, ranges, notes)
        column = without_markers(column, options.missing, notes)
        marked = [code for code, label in labels.items() if label.strip() in options.missing.of(str(name))]
        if marked and column.isin(marked).any():
            without_markers(column.map(labels), options.missing, notes)
            column = column.mask(column.isin(marked))
        for code in [*marked, *options.missing.codes_of(str(name))]:
            labels.pop(code, None)
        if labels:
            labels = _distinct_labels(str(name), labels, notes)
            value_labels[name] = {label: code for code, label in labels.items()}
            column = _with_labels(column, labels)
        columns[name] = column
    table = pd.DataFrame(columns, copy=False)
    table.attrs["value_labels"] = value_labels
    return table


def _tidy_code(code: Code) -> Code:
    return int(code) if isinstance(code, float) and code.is_integer() else code


def _is_declared(code: Code, ranges: Ranges) -> bool:
    return any(each["lo"] <= code <= each["hi"] for each in ranges)


def _without_declared(column: pd.Series, ranges: Ranges, notes: list[str]) -> pd.Series:
    declared = pd.Series(False, index=column.index)
    for each in ranges:
        declared |= column.between(each["lo"], each["hi"])
    if not declared.any():
        return column
    found = listing(map(_tidy_code, sorted(column[declared].unique().tolist())))
    notes.append(
        f"Column {column.name!r}: {plural(int(declared.sum()), 'value')} ({found}) read as missing, "
        "as the file declares."
    )
    return column.mask(declared)


def _distinct_labels(name: str, labels: dict[Code, str], notes: list[str]) -> dict[Code, str]:
    """The labels in the order of their codes, with the code added to any that two codes share."""
    distinct = dict(sorted(labels.items()))
    while True:
        counts = Counter(distinct.values())
        shared = [code for code, label in distinct.items() if counts[label] > 1]
        if not shared:
            break
        distinct |= {code: f"{distinct[code]} ({code})" for code in shared}
    renamed = [label for code, label in distinct.items() if label != labels[code]]
    if renamed:
        notes.append(
            f"Column {name!r} gives one label to several codes. They are kept apart as {listing(renamed)}."
        )
    return distinct


def _with_labels(column: pd.Series, labels: dict[Code, str]) -> pd.Series:
    present = set(column.dropna().unique().tolist())
    if not present or not present <= labels.keys():
        return column
    codes = [code for code in labels if code in present]
    places = pd.Index(codes).get_indexer(pd.Index(column))
    return pd.Series(
        pd.Categorical.from_codes(places, pd.Index([labels[code] for code in codes])), name=column.name
    )
