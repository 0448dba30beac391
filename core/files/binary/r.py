"""Read a data frame that R saved, as .rds or .RData."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.errors import InputError, listing
from stratalens.core.files.binary.labelled import Code, labelled_column
from stratalens.core.files.binary.stored_dates import DAY, counted_from
from stratalens.core.files.damage import reporting_damage
from stratalens.core.files.isolated import parse_isolated
from stratalens.core.files.members import choose_member
from stratalens.core.files.options import Options
from stratalens.core.files.text.decoding import decoded_columns
from stratalens.core.files.text.layout import distinct_names
from stratalens.core.files.text.missing import without_markers
from stratalens.core.results.notes import Notes

type RObject = tuple[Any, dict[str, Any]]
"""Values (an array, a list of text, a tuple of objects, or None for anything else) and attributes."""

SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": DAY, "weeks": 7 * DAY}
ADVICE = "In R, save the data frame alone with saveRDS(), without columns of objects."


def read_r(file: Path, options: Options, notes: Notes) -> pd.DataFrame:
    """Read a data frame, with its factors, dates and the labels of haven and Hmisc."""
    with reporting_damage(file, "an R file", ADVICE):
        objects = parse_isolated("r_objects", file, file.stat().st_size, encoding=options.encoding)
        frame = _chosen_frame(objects, options.member, file.name, notes)
        stored = list(zip(_attribute(frame, "names"), frame[0], strict=True))
        vectors = decoded_columns(stored, file.name, options.encoding, notes)
        names = distinct_names([name or "" for name, _ in vectors], notes)
        row_names = _attribute(frame, "row.names")
        # R writes the row names 1 to n as NA and ±n.
        counted = len(row_names) == 2 and row_names[0] is np.ma.masked
        rows = abs(int(row_names[1])) if counted else len(row_names)
        columns, value_labels, nested = {}, dict[str, dict[str, Code]](), []
        for name, (_, vector) in zip(names, vectors, strict=True):
            if not isinstance(vector[0], np.ndarray | list) or np.prod(_attribute(vector, "dim")[1:]) != 1:
                nested.append(name)
                continue
            if len(vector[0]) != rows:
                raise ValueError(f"column {name!r} has {len(vector[0]):,} of its {rows:,} rows")
            columns[name], labels = _column(name, vector, options, notes)
            value_labels |= {name: labels} if labels else {}
    if nested:
        notes.remark(
            "columns-left-out",
            f"Left out {listing(nested)}: a list or matrix, and not one value a row.",
            on=nested,
        )
    if isinstance(row_names, list) and not all(str(name).isdecimal() for name in row_names):
        notes.remark(
            "row-names", "The row names were left out.", "To use them, make them a column in R.", on=[]
        )
    table = pd.DataFrame(columns, copy=False)
    variable_labels = {
        name: next(iter(_attribute(vector, "label")), None)
        for name, (_, vector) in zip(names, vectors, strict=True)
        if name in columns
    }
    table.attrs = {"value_labels": value_labels, "variable_labels": variable_labels}
    return table


def _attribute(vector: RObject, name: str) -> Any:
    values = vector[1].get(name, (None,))[0]
    return () if values is None else values


def _chosen_frame(objects: dict[str, RObject], member: str | int | None, name: str, notes: Notes) -> RObject:
    frames = {key: each for key, each in objects.items() if _is_frame(each)}
    if member is not None or len(frames) != 1:
        frames |= {key: each for parent in objects.items() for key, each in _listed_frames(*parent)}
    if not frames:
        raise InputError(
            f"{name!r} holds no data frame.", "In R, save one with saveRDS(as.data.frame(x), 'x.rds')."
        )
    if member is not None and "" in frames:
        raise InputError(
            f"The option member does not apply to {name!r}, which is one data frame.", "Leave it out."
        )
    chosen = list(frames)[choose_member(list(frames), member, name, "data frames")]
    if member is None and (others := [key for key in objects if key and key != chosen]):
        notes.remark("member-chosen", f"Read the data frame {chosen!r}, and passed over {listing(others)}.")
    return frames[chosen]


def _is_frame(candidate: RObject) -> bool:
    return "data.frame" in _attribute(candidate, "class")


def _listed_frames(name: str, parent: RObject) -> Iterator[tuple[str, RObject]]:
    """The data frames in a plain list, named as R reaches them: ``waves$first`` or ``waves[[1]]``."""
    if not isinstance(parent[0], tuple) or len(_attribute(parent, "class")):
        return
    keys = _attribute(parent, "names") or [None] * len(parent[0])
    for place, (key, each) in enumerate(zip(keys, parent[0], strict=True), start=1):
        if _is_frame(each):
            named = key and keys.count(key) == 1
            yield (f"{name}${key}".removeprefix("$") if named else f"{name}[[{place}]]"), each


def _column(name: str, vector: RObject, options: Options, notes: Notes) -> tuple[pd.Series, dict[str, Code]]:
    classes = _attribute(vector, "class")
    if "factor" in classes:
        return without_markers(_factor(name, vector, notes), options.missing, notes), {}
    column = _integer64(vector[0]) if "integer64" in classes else _plain(vector[0])
    column.name = name
    if getattr(vector[0], "dtype", None) == np.uint8:
        notes.remark("raw-bytes", f"Column {name!r} holds raw bytes, which were read as 0 to 255.", on=[name])
    coded = _plain(_attribute(vector, "labels")).tolist()
    names = _attribute(vector[1].get("labels", (None, {})), "names")
    labels = {code: label for code, label in zip(coded, names, strict=True) if label and not pd.isna(code)}
    ranges = [{"lo": code, "hi": code} for code in _plain(_attribute(vector, "na_values")).dropna()]
    if len(bounds := _attribute(vector, "na_range")):
        ranges.append({"lo": bounds[0], "hi": bounds[1]})
    column, codes = labelled_column(column, labels, ranges, options, notes)
    if "Date" in classes:
        column = counted_from(column, "1970-01-01", DAY, notes)
    elif "POSIXct" in classes:
        column = _in_zone(counted_from(column, "1970-01-01", 1, notes), _attribute(vector, "tzone"), notes)
    elif "difftime" in classes:
        column = counted_from(column, None, SECONDS[_attribute(vector, "units")[0]], notes)
    return column, codes


def _plain(values: Any) -> pd.Series:
    if isinstance(values, list | tuple):
        return pd.Series(values, dtype="str")
    data, missing = np.ma.getdata(values), np.ma.getmaskarray(values)
    if data.dtype == bool:
        return pd.Series(data, dtype="boolean").mask(missing) if missing.any() else pd.Series(data)
    if data.dtype.kind in "iu" and not missing.any():
        return pd.Series(data, dtype=np.int64)
    # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
    return pd.Series(np.where(missing | np.isnan(data), np.nan, data))


def _integer64(values: np.ndarray) -> pd.Series:
    """The package bit64 keeps whole numbers in the bits of doubles, with the lowest as NA."""
    whole = pd.Series(np.ma.getdata(values).view(np.int64))
    missing = whole == np.iinfo(np.int64).min
    return (whole.astype("str") if (whole[~missing].abs() > 2**53).any() else whole).mask(missing)


def _factor(name: str, vector: RObject, notes: Notes) -> pd.Series:
    levels = list(_attribute(vector, "levels"))
    codes = np.ma.filled(vector[0], 0)
    if len(codes) and not 0 <= codes.min() <= codes.max() <= len(levels):
        raise ValueError(f"the factor {name!r} has a code with no level")
    if None in levels:
        notes.remark(
            "set-to-missing", f"The factor {name!r} has NA as a level, which was read as missing.", on=[name]
        )
    kept = pd.Index([level for level in dict.fromkeys(levels) if level is not None], dtype="str")
    places = np.append(-1, kept.get_indexer(pd.Index(levels, dtype="str")))[codes]
    ordered = "ordered" in _attribute(vector, "class")
    return pd.Series(pd.Categorical.from_codes(places, kept, ordered=ordered), name=name)


def _in_zone(column: pd.Series, zones: Any, notes: Notes) -> pd.Series:
    if column.dtype.kind != "M":
        return column
    column = column.dt.tz_localize("UTC")
    if len(zones) and zones[0]:
        with suppress(LookupError, ValueError):
            return column.dt.tz_convert(zones[0])
    notes.remark(
        "time-zone",
        f"Column {column.name!r} names no known time zone, so its times are given in UTC.",
        on=[column.name],
    )
    return column
