"""Multiply imputed data and plausible values, as one stacked table with a column that numbers the copies."""

import fnmatch
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.data.columns import Columns
from stratalens.core.data.labels import VariableLabels
from stratalens.core.data.names import candidates, match_columns
from stratalens.core.errors import InputError, listing, plural
from stratalens.core.files.frames import as_frame
from stratalens.core.formula.parse import Formula
from stratalens.core.results.notes import Note, Notes, remark

NUMBERED = "`imputation`"
"""The column that numbers the copies when they are stacked here. No formula can name it."""

USUAL_NAMES = {".imp": "mice", "_mi_m": "Stata", "_mj": "Stata", "Imputation_": "SPSS", "_Imputation_": "SAS"}
MOST_IMPUTATIONS = 1000


def is_list_of_tables(data: Any) -> bool:
    return isinstance(data, list | tuple) and all(
        isinstance(each, str) or hasattr(each, "columns") or hasattr(each, "__fspath__") for each in data
    )


def stacked(formula: Formula, data: Any, options: Mapping[str, Any]) -> tuple[pd.DataFrame, str | None]:
    """The data as one table, and its column of imputations, if it has any. `options` are the analysis's."""
    column = None if options.get("imputation") == NUMBERED else options.get("imputation")
    if not isinstance(column, str | None):
        raise InputError("imputation= takes the name of a column, as text.")
    if formula.plausible and (column or is_list_of_tables(data)):
        raise InputError(
            "Plausible values and imputations cannot both number the copies of the data.",
            "Give each imputation one of the plausible values as its outcome, in one column.",
        )
    if formula.plausible:
        return _plausible(_mentioned(as_frame(data), formula, options), formula.plausible), NUMBERED
    if not is_list_of_tables(data):
        frame = as_frame(data)
        return (frame if column is None else _completed(frame, column)), column
    if column:
        raise InputError("A list of tables needs no imputation=: each is one imputation.", "Leave it out.")
    return _joined(list(map(as_frame, data))), NUMBERED


def _require_several(count: int, what: str) -> None:
    if not 2 <= count <= MOST_IMPUTATIONS:
        raise InputError(
            f"{what} {plural(count, 'imputation')}; pooling needs 2 to {MOST_IMPUTATIONS:,}.",
            "Give all the imputations, with one number for each.",
        )


def _joined(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    _require_several(len(frames), "The list holds")
    for number, frame in enumerate(frames[1:], start=2):
        if differing := frames[0].columns.symmetric_difference(frame.columns).tolist():
            raise InputError(
                f"Imputations 1 and {number} have different columns: only one has {listing(differing)}.",
                "Give each the same.",
            )
    whole = pd.concat([each.assign(**{NUMBERED: k}) for k, each in enumerate(frames, 1)], ignore_index=True)
    for name in (
        frames[0].select_dtypes("category").columns.difference(whole.select_dtypes("category").columns)
    ):
        # pandas makes text of categories whose levels differ between the tables, and loses their order.
        levels = dict.fromkeys([*frames[0][name].cat.categories, *whole[name].dropna().unique()])
        whole[name] = pd.Categorical(whole[name], list(levels), ordered=frames[0][name].cat.ordered)
    whole.attrs = frames[0].attrs
    return whole


def _mentioned(frame: pd.DataFrame, formula: Formula, options: Mapping[str, Any]) -> pd.DataFrame:
    """Only the columns that the analysis may read, as a file of plausible values has very many."""
    names = [*formula.plausible, *(name for each in formula.variables for name in each.columns)]
    match_columns(names, frame.columns, Notes())
    names += frame.attrs.get("strata", {}).get("dimensions", [])
    for value in options.values():
        texts = list(value) if isinstance(value, Mapping | list | tuple | pd.Index) else [value]
        names += [name for text in texts if isinstance(text, str) for name in (text, *re.split("[:/]", text))]
    kept = {
        each for name in names for each in (*candidates(name, frame), *fnmatch.filter(map(str, frame), name))
    }
    return frame.loc[:, frame.columns.astype(str).isin(kept)]


def _plausible(frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A copy for each plausible value, which stands in the column of the first."""
    own = list(match_columns(names, frame.columns, Notes()).values())
    whole = _joined([frame.drop(columns=own[1:]).assign(**{own[0]: frame[name]}) for name in own])
    words = VariableLabels.of({own[0]: f"Plausible values {own[0]} to {own[-1]}"})
    whole.attrs = whole.attrs | {
        "variable_labels": VariableLabels.of(frame.attrs.get("variable_labels")) | words
    }
    return whole


def _numbers(columns: Columns, name: str) -> tuple[pd.Categorical, np.ndarray]:
    """Each row's imputation, and whether that is the incomplete original, which is number 0."""
    missing = columns.frame[name].isna().to_numpy()
    remedy = "Every row must say which imputation it belongs to."
    columns.refuse(missing, np.full(len(missing), np.nan), f"The imputation {name!r} is missing", remedy)
    found = columns.silent().categories(name)
    original = [
        columns.code_of(name, each) == 0 or each.casefold().startswith("original")
        for each in found.categories
    ]
    return found, np.array(original)[found.codes]


def _completed(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Stata's style mlong keeps the complete rows in imputation 0 alone. Here the others get them too."""
    if "_mi_id" not in frame:
        return frame
    numbers, original = _numbers(Columns.select(frame, [column]), column)
    shared = original & ~frame["_mi_id"].isin(frame["_mi_id"][~original]).to_numpy()
    if original.all() or not shared.any():
        return frame
    name, first = (
        match_columns([column], frame.columns, Notes())[column],
        np.unique(numbers.codes, return_index=True)[1],
    )
    copies = [
        frame[shared].assign(**{name: frame[name].iloc[[row] * shared.sum()].array})
        for row in first
        if not original[row]
    ]
    whole = pd.concat([frame, *copies], ignore_index=True)
    note = remark(
        "imputations-completed",
        f"As in Stata's style mlong, {plural(int(shared.sum()), 'complete row')} stood only in imputation 0. "
        "They were added to every imputation.",
    )
    whole.attrs = frame.attrs | {"notes": [*frame.attrs.get("notes", []), note]}
    return whole


def drop_original(columns: Columns, name: str) -> int:
    """Leave out imputation 0, and refuse imputations of different sizes. Gives the number of imputations."""
    numbers, original = _numbers(columns, name)
    sizes = pd.Series(numbers[~original]).value_counts(sort=False).loc[lambda each: each > 0]
    _require_several(len(sizes), f"Beside any imputation 0, {name!r} numbers")
    if original.any():
        sizes = pd.concat([sizes.set_axis(sizes.index.astype(str)), pd.Series({"0": original.sum()})])
    if (odd := sizes[sizes != sizes.iloc[0]]).size:
        raise InputError(
            f"The imputations have different numbers of rows: imputation {sizes.index[0]} has "
            f"{sizes.iloc[0]:,}, and imputation {odd.index[0]} has {odd.iloc[0]:,}.",
            "Each must be a whole copy of the data, as Stata's `mi convert flong` or mice's "
            "complete(imp, 'long') makes. To analyse some of the people, set the others' outcome to missing.",
        )
    if original.any():
        columns.notes.remark(
            "original-left-out",
            f"Imputation 0 is the incomplete original, so its {original.sum():,} rows were left out.",
        )
        columns.keep(~original)
    return len(sizes) - int(original.any())


def first_imputation(formula: Formula, data: Any, column: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The data themselves or, with a note, the first of their imputations."""
    frame, column = (
        (as_frame(data), None) if formula.plausible else stacked(formula, data, {"imputation": column})
    )
    if column is None:
        return frame, []
    count = drop_original(columns := Columns.select(frame, [column]), column)
    rows = columns.frame.index[columns.silent().categories(column).codes == 0]
    return frame.iloc[rows], [
        remark("first-imputation", f"This describes the first of {count:,} imputations.")
    ]


def unused_imputations(frame: pd.DataFrame, used: Collection[str]) -> list[str]:
    """A note if the table looks like stacked imputations, and is analysed as one sample."""
    return [
        Note(
            "unpooled-imputations",
            f"The column {name!r} is how {program} numbers imputations, and has {len(numbers):,} values. "
            "Every copy of a person was counted as another person, so the sizes are too large and the "
            "intervals too narrow.",
            f"Pass imputation={name!r}.",
            "grave",
        )
        for name, program in USUAL_NAMES.items()
        if name in frame and name not in used and len(numbers := frame[name].unique()) > 1
    ]
