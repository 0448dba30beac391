"""A table's columns as numbers or as categories, with a note for whatever is recoded."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd
from pandas.api import types

from stratalens.core.arrays import (
    BLOCK,
    Codes,
    Floats,
    Ints,
    blocks,
    code_type,
    constant,
    group_sizes,
    look_up,
)
from stratalens.core.data.dates import look_like_dates, parse_dates
from stratalens.core.data.missing_codes import code_note, means_missing, suspect_codes
from stratalens.core.data.names import column_at, column_names, match_columns
from stratalens.core.errors import InputError, listing, plural
from stratalens.core.results.notes import Notes

MOST_CATEGORY_CODES = 10
"""A column with more distinct numbers than this is a measurement, not a set of codes."""


COMPUTED = "`computed` "
ROW_COUNT = COMPUTED + "`rows`"
"""In a reduced table, the prefix of a variable that was computed beforehand, and the column that counts the
rows behind each. No formula can name either, as a name cannot hold a backtick."""


def column_hashes(frame: pd.DataFrame, outcome: np.ndarray) -> dict[str, int]:
    """For each column, a sum over rows of the hash of its pair with the outcome. Parts of a table add up."""
    hashers = {str(name): row_hasher(column) for name, column in frame.items()}
    sums = dict.fromkeys(["", *hashers], 0)
    for rows in blocks(len(frame)):
        y = pd.util.hash_array(outcome[rows] if outcome.dtype == object else outcome[rows] + 0.0)
        sums[""] += int(y.sum())
        for name, hashes in hashers.items():
            sums[name] += int(pd.util.hash_array(hashes(rows) + y).sum())
    return {name: total % 2**64 for name, total in sums.items()}


def row_hasher(column: pd.Series) -> Callable[[slice], np.ndarray]:
    """A function that hashes a slice of the column's rows. Each category is hashed once."""
    values = column.array
    if isinstance(values, pd.Categorical):
        # As pandas hashes a categorical, whose missing value has all bits set.
        table = np.append(pd.util.hash_array(np.asarray(values.categories), categorize=False), ~np.uint64(0))
        return lambda rows: table.take(values.codes[rows])
    if types.is_numeric_dtype(column.dtype):
        return lambda rows: pd.util.hash_array(np.asarray(values[rows].astype(float, copy=False)))
    return lambda rows: pd.util.hash_pandas_object(column.iloc[rows], index=False).to_numpy()


@lru_cache(maxsize=256, typed=True)
def _category_type(ordered: bool, *levels: str) -> pd.CategoricalDtype:
    """Kept, as pandas takes longer to check a few levels than to code a small table."""
    return pd.CategoricalDtype(pd.Index(list(levels)), ordered)


def categorical(codes: np.ndarray, levels: Sequence[str], *, ordered: bool = False) -> pd.Categorical:
    """The categories at those positions among the levels."""
    make = _category_type if len(levels) <= 100 else _category_type.__wrapped__
    return cast(pd.Categorical, pd.Categorical.from_codes(codes, dtype=make(ordered, *levels)))


def in_use(values: pd.Categorical) -> pd.Categorical:
    """The values, none of them missing, without the categories that no row has."""
    # In a long table a sample of the rows as a rule has every category.
    for step in (len(values) // BLOCK, 1) if len(values) > 2 * BLOCK else (1,):
        if (used := group_sizes(values.codes[::step], len(values.categories)) > 0).all():
            return values
    codes = recoded(values.codes, np.cumsum(used) - 1)
    return categorical(codes, list(values.categories[used]), ordered=bool(values.ordered))


def recoded(codes: Codes, new: np.ndarray) -> Codes:
    """``new[codes]``, in a narrow type."""
    narrow = code_type(int(new.max(initial=0)))
    if np.array_equal(new, np.arange(len(new))):
        return codes.astype(narrow, copy=False)
    return look_up(new.astype(narrow), codes)


def sorted_codes(values: pd.Series) -> tuple[Codes, pd.Index]:
    """Each row's position among the distinct values, and those in order. None may be missing."""
    if isinstance(values.array, pd.Categorical):
        used = in_use(values.array)
        return used.codes, used.categories
    if len(values) > BLOCK and isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
        # pandas' own codes would take eight bytes a row.
        numbers, parts = values.to_numpy(), blocks(len(values))
        known = np.unique(np.concatenate([pd.unique(numbers[rows]) for rows in parts]))
        narrow = np.empty(len(numbers), code_type(len(known)))
        for rows in parts:
            narrow[rows] = np.searchsorted(known, numbers[rows])
        return narrow, pd.Index(known)
    codes, distinct = pd.factorize(values)
    positions, ordered = pd.factorize(distinct, sort=True)
    return recoded(codes, positions), pd.Index(ordered)


def label(value: object) -> str:
    """A value as text, with 2.0 and 2 alike."""
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < 1e15:
        return str(int(value))
    return str(value).strip()


def distinct_numerals(values: Iterable[float]) -> list[str]:
    """Distinct numbers as ``%g`` writes them, with more digits if those would make two alike."""
    numbers = list(values)
    digits = next(d for d in range(6, 18) if len({f"{each:.{d}g}" for each in numbers}) == len(numbers))
    return [f"{each:.{digits}g}" for each in numbers]


def folded(value: object) -> str:
    """A label normalised for comparison: case, spacing and Unicode form are ignored."""
    return " ".join(unicodedata.normalize("NFKC", label(value)).casefold().split())


def _bare(text: str) -> str:
    """A label without its accents, markup and final punctuation. Labels alike in this may still differ."""
    plain = re.sub(r"</?[a-z]+>|\x1b\[[0-9;]*m|[*_]|[.,;:]+$", "", folded(text))
    return "".join(char for char in unicodedata.normalize("NFD", plain) if not unicodedata.combining(char))


def positions_among(values: pd.Categorical, levels: Sequence[str]) -> Ints:
    """Each row's position among the levels, in any spelling, or −1."""
    return label_positions(values.categories, levels)[values.codes]


def _places(texts: Iterable[str], levels: Sequence[str]) -> Ints:
    """Each text's position among the levels, or −1."""
    known = {level: place for place, level in enumerate(levels)}
    return np.array([known.get(text, -1) for text in texts], dtype=np.int64)


def label_positions(labels: Iterable[object], levels: Sequence[str]) -> Ints:
    """Each label's position among the levels, in any spelling, or −1."""
    known = pd.Index([folded(level) for level in levels], dtype=object)
    return known.get_indexer(pd.Index([folded(each) for each in labels], dtype=object))


def number_in(text: str) -> float:
    """The finite number that a label spells, or NaN."""
    try:
        number = float(text)
    except ValueError:
        return np.nan
    return number if np.isfinite(number) and "_" not in text else np.nan


def alphabetical(text: str) -> tuple[float, str, str]:
    """Sort key: numbers by size, then words in any case."""
    number = number_in(text)
    return (number if np.isfinite(number) else np.inf, text.casefold(), text)


def _is_text(column: pd.Series) -> bool:
    return (
        types.is_object_dtype(column.dtype)
        or isinstance(column.dtype, pd.StringDtype)
        or (isinstance(column.dtype, pd.ArrowDtype) and types.is_string_dtype(column.dtype))
    )


def _factorize(column: pd.Series) -> tuple[Codes, Any]:
    """`pandas.factorize`. Where rows share a few Python objects, each object is read only once."""
    if not types.is_object_dtype(column.dtype):
        return column.array.factorize()
    if len(set(map(id, column.iloc[:1000]))) > 500:
        return pd.factorize(column)
    objects = column.to_numpy()
    # The bytes of an array of objects are their addresses.
    which, addresses = pd.factorize(np.frombuffer(objects.tobytes(), dtype=np.intp))
    example = np.empty(len(addresses), dtype=np.int64)
    example[which] = np.arange(len(which))
    codes, values = pd.factorize(objects[example])
    return recoded(which, codes), values


def _as_categorical(column: pd.Series) -> pd.Categorical:
    """Text as categories in alphabetical order, so that later steps work on the few distinct values."""
    try:
        codes, values = _factorize(column)
    except TypeError:
        raise InputError(f"Column {column.name!r} holds lists or tables.", "Give one value a row.") from None
    texts = [value if isinstance(value, str) else label(value) for value in values.tolist()]
    levels = sorted(set(texts), key=alphabetical)
    return categorical(recoded(codes, np.append(_places(texts, levels), -1)), levels)


def _without_blanks(values: pd.Series | pd.Categorical) -> pd.Series | pd.Categorical:
    """The values, with any category that has no text made missing."""
    levels = values.dtype.categories.tolist() if isinstance(values.dtype, pd.CategoricalDtype) else []
    blank = [level for level in levels if not label(level)]
    return pd.Categorical(values).remove_categories(blank) if blank else values


def _parsed(column: pd.Series) -> Floats:
    """The number that each of a categorical column's labels spells, or NaN."""
    levels = [label(level) for level in cast(pd.CategoricalDtype, column.dtype).categories.tolist()]
    return np.asarray(pd.to_numeric(np.array(levels, dtype=object), errors="coerce"), dtype=float)


@dataclass
class Columns:
    """The columns that an analysis uses, for the rows that are still in it.

    Attributes
    ----------
    frame
        Indexed by position in the user's table. Text is held as categories.
    text
        Columns that came as plain text, and so may be numbers in disguise.
    value_labels
        For labelled columns of Stata and SPSS files, the code behind each label.
    frequency
        How many individuals each row stands for, if not one.
    sizes
        Columns that hold weights or counts of individuals, and so describe a row and not a person.
    screened
        Columns in which `numbers` need not look for missing-value codes, or not again.
    left_out
        How a note on rows that are left out begins.
    """

    frame: pd.DataFrame
    text: set[str]
    value_labels: dict[str, dict[str, float]]
    notes: Notes = field(default_factory=Notes)
    frequency: Floats | None = None
    sizes: frozenset[str] = frozenset()
    screened: set[str] = field(default_factory=set)
    left_out: str = "Dropped"

    @classmethod
    def select(cls, data: pd.DataFrame, names: Iterable[str]) -> "Columns":
        """Take the columns that the names mean, under those names."""
        known = column_names(data)
        columns, text, notes, rows = dict[str, Any](), set(), Notes(), pd.RangeIndex(len(data))
        spelled = match_columns(
            [*names, *(each for each in known if each.startswith(COMPUTED))], known, notes
        )
        for name, own in spelled.items():
            column = column_at(data, known.index(own))
            if not column.index.identical(rows):
                column = column.reset_index(drop=True)
            if types.is_object_dtype(column.dtype) and not isinstance(next(iter(column), None), str):
                kind = types.infer_dtype(column)
                if kind in {"integer", "floating", "mixed-integer-float", "decimal"}:
                    column = pd.to_numeric(column)
                elif kind in {"date", "datetime"}:
                    column = pd.to_datetime(column, utc=any(getattr(each, "tzinfo", None) for each in column))
                elif kind == "boolean":
                    column = column.astype("boolean")
            if _is_text(column):
                text.add(name)
            columns[name] = _without_blanks(_as_categorical(column) if name in text else column)
        frame = pd.DataFrame(columns, index=rows, copy=False)
        labels = data.attrs.get("value_labels", {})
        return cls(frame, text, {name: labels[own] for name, own in spelled.items() if own in labels}, notes)

    def __len__(self) -> int:
        return len(self.frame)

    def source_rows(self, marked: np.ndarray | slice = slice(None)) -> int:
        """How many rows of the original table the marked rows represent, if it was reduced."""
        counts = self.frame[ROW_COUNT].to_numpy() if ROW_COUNT in self.frame else constant(1, len(self))
        return int(counts[marked].sum())

    def keep(self, rows: np.ndarray) -> None:
        """Leave only the rows that are marked."""
        if not rows.all():
            # Column by column, as pandas would hold the rows' positions twice over.
            index = self.frame.index[rows]
            kept = {name: column.array[rows] for name, column in self.frame.items()}
            self.frame = pd.DataFrame(kept, index=index, copy=False)
            self.frequency = None if self.frequency is None else self.frequency[rows]

    def silent(self) -> "Columns":
        """A copy whose notes are discarded, and which does not screen for missing-value codes."""
        return replace(self, notes=Notes(), screened=set(self.frame.columns))

    def unscreened(self) -> "Columns":
        """A copy that shares the notes, and does not screen for missing-value codes."""
        return replace(self, screened=set(self.frame.columns))

    def part(self, name: str, rows: np.ndarray) -> "Columns":
        """The marked rows of one column, with the same list of notes."""
        if rows.all():
            return self
        frame = self.frame[[name, ROW_COUNT] if ROW_COUNT in self.frame else [name]]
        part = replace(self, frame=frame, screened=set(self.screened))
        part.keep(rows)
        return part

    def drop_incomplete(self, optional: Collection[str] = ()) -> None:
        """Drop each row that lacks a value outside the `optional` columns, and say how many and why."""
        counts, incomplete = {}, np.zeros(len(self), dtype=bool)
        for name in (each for each in column_names(self.frame) if each not in optional):
            missing = np.asarray(self.frame[name].array.isna())
            counts[name] = np.count_nonzero(missing)
            incomplete |= missing
        where = ", ".join(f"{name} ({count:,})" for name, count in counts.items() if count)
        if incomplete.all():
            raise InputError(f"No row is complete. Missing values: {where}." if where else "No rows in data.")
        if incomplete.any():
            rows = f"{incomplete.sum():,} of {len(self):,} rows"
            self.notes.remark("incomplete-rows", f"{self.left_out} {rows} for missing values in {where}.")
            self.keep(~incomplete)

    def refuse(self, bad: np.ndarray, values: np.ndarray, problem: str, remedy: str) -> None:
        """Raise an error that names the marked rows, if there are any. Rows count from 1."""
        if not bad.any():
            return
        rows = self.frame.index.to_numpy()[bad] + 1
        first = values[bad][0]
        shown = repr(first) if isinstance(first, str) else f"{first:g}"
        if ROW_COUNT in self.frame:
            raise InputError(
                f"{problem} in {plural(self.source_rows(bad), 'row')}, as {shown}.", remedy, code="value"
            )
        others = ", ".join(str(row) for row in rows[1:5]) + (", ..." if len(rows) > 5 else "")
        raise InputError(
            f"{problem} in {len(rows):,} of {plural(len(self), 'row')}, first {shown} in row {rows[0]}"
            + (f" (also {'row' if len(rows) == 2 else 'rows'} {others})" if others else "")
            + ".",
            remedy,
            code="value",
        )

    def counts(self, values: Floats, what: str, remedy: str) -> Floats:
        """The values as whole numbers from 0, refusing the rows that are not."""
        self.refuse(values < 0, values, f"{what} is negative", remedy)
        # A count made as share × size can be off in its last digits.
        self.refuse(np.abs(values - np.rint(values)) > 1e-6, values, f"{what} is not a whole number", remedy)
        return np.rint(values)

    def is_categorical(self, name: str) -> bool:
        """Whether the column holds labels. Text that is mostly numbers or dates counts as numbers."""
        column = self.frame[name]
        if name in self.text:
            if self._are_dates(name, column.dtype):
                return False
            words = np.isnan(_parsed(column))
            return bool(words.all() or words[column.cat.codes].mean() > 0.5)
        return isinstance(column.dtype, pd.CategoricalDtype) or types.is_bool_dtype(column.dtype)

    def is_measurement(self, name: str) -> bool:
        """Whether the column holds too many distinct numbers to be codes, and is not text or labelled."""
        if self.is_categorical(name) or (name in self.text and self.holds_dates(name)):
            return False
        distinct = self.frame[name].unique()
        if name in self.text:
            # Many numerals among a few words are a measurement whose missing values were not declared.
            words = np.isnan(_parsed(self.frame[name]))[self.frame[name].cat.codes]
            return bool(words.any()) and len(distinct) > 3 * MOST_CATEGORY_CODES
        answers = [code for text, code in self.value_labels.get(name, {}).items() if not means_missing(text)]
        return len(distinct) > MOST_CATEGORY_CODES and pd.Series(distinct).isin(answers).mean() <= 0.5

    def holds_dates(self, name: str) -> bool:
        """Whether the column holds dates, as such or as text."""
        return self._are_dates(name, self.frame[name].dtype)

    def _are_dates(self, name: str, dtype: Any) -> bool:
        if isinstance(dtype, pd.CategoricalDtype):
            return name not in self.value_labels and look_like_dates(dtype.categories)
        return bool(dtype.kind == "M")

    def dates(self, name: str) -> np.ndarray:
        """A column that `holds_dates`, in UTC if it has a time zone."""
        column = self.frame[name]
        if not isinstance(column.dtype, pd.CategoricalDtype):
            return pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")
        # The levels include those of dropped rows, so a part of a table is read in the order of the whole.
        texts, notes = [str(level) for level in column.cat.categories], Notes()
        dates = parse_dates(texts, name, None, notes)[column.cat.codes]
        remedy = "Mend it, or if it means missing, pass na_values= to read_table."
        self.refuse(
            np.isnat(dates),
            np.array(texts, dtype=object)[column.cat.codes],
            f"Column {name!r} is not a date",
            remedy,
        )
        for note in notes:
            self.notes.add(note)
        return dates

    def numbers(self, name: str) -> Floats:
        """The column as finite numbers, with a note on any that probably mean missing."""
        column, codes = self.frame[name], self.value_labels.get(name, {})
        if are_dates := self._are_dates(name, column.dtype):
            values = (self.dates(name) - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
            self.notes.remark("dates-as-days", f"The dates in {name!r} are counted in days since 1970-01-01.")
        elif isinstance(column.dtype, pd.CategoricalDtype):
            values = self._numbers_behind_labels(name, codes)
        elif types.is_timedelta64_dtype(column.dtype):
            self.notes.remark("durations-as-days", f"The durations in {name!r} are counted in days.")
            values = column.dt.total_seconds().to_numpy(dtype=np.float64) / 86_400
        elif types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype):
            values = column.to_numpy(dtype=float)
            if used := [f"{code:g} = {text}" for text, code in codes.items() if (values == code).any()]:
                self.notes.warn(
                    "labels-as-numbers",
                    f"{name!r} is used as numbers, though some values have labels: {listing(used)}.",
                )
        else:
            raise InputError(f"Column {name!r} holds {column.dtype}, not numbers.", "Convert it first.")
        self.refuse(~np.isfinite(values), values, f"Column {name!r} is infinite", "Correct or drop them.")
        if column.dtype.kind not in "Mmb" and not are_dates:
            self.screen(name, values)
        return values

    def screen(self, name: str, values: Floats) -> None:
        """Point out the numbers of a column that probably stand for a missing answer."""
        if name in self.screened or name.startswith(COMPUTED):
            return
        self.screened.add(name)
        labels, sizes = self.value_labels.get(name, {}), name in self.sizes
        if codes := suspect_codes(values, labels, None if sizes else self.frequency, sizes=sizes):
            self.notes.add(code_note(name, codes, labels))

    def screen_levels(self, what: str, levels: Iterable[str]) -> None:
        """Point out the levels of a scale whose labels say that there is no answer."""
        if found := [level for level in levels if means_missing(level)]:
            self.notes.doubt(
                "missing-code",
                f"In {what!r}, the scale includes {listing(found)}, which may stand for a missing answer.",
                f"If so, set it to missing, as read_table(file, na_values={found}) does.",
            )

    def _numbers_behind_labels(self, name: str, codes: dict[str, float]) -> Floats:
        column = self.frame[name]
        levels = column.cat.categories
        if codes and all(isinstance(codes.get(level), Real) for level in levels):
            self.notes.remark(
                "labels-as-numbers",
                f"{name!r} is used as numbers: {listing(f'{codes[k]:g} = {k}' for k in levels)}.",
            )
            return np.array([codes[level] for level in levels], dtype=float)[column.cat.codes]
        if len(levels) and {folded(level) for level in levels} <= {"false", "true"}:
            self.notes.remark("logical-as-numbers", f"In {name!r}, TRUE was read as 1 and FALSE as 0.")
            return np.array([folded(level) == "true" for level in levels], dtype=float)[column.cat.codes]
        values = _parsed(column)[column.cat.codes]
        if (bad := np.isnan(values)).any():
            texts = column.to_numpy(dtype=object).astype(str).astype(object)
            remedy = (
                f"Numbers are needed here. For the positions of ordered levels, write as.numeric({name})."
                if bad.all() and name not in self.text
                else "Numbers are needed here."
                if bad.all()
                else f'If it means missing, pass na_values=["{texts[bad][0]}"] to read_table; '
                "if the values are categories, write factor(...)."
            )
            self.refuse(bad, texts, f"Column {name!r} has text", remedy)
        self.notes.remark("text-as-numbers", f"The text in {name!r} was read as numbers.")
        return values

    def categories(self, name: str) -> pd.Categorical:
        """The column as labels in use, merging those that `folded` makes alike."""
        column = self.frame[name]
        ordered = isinstance(column.dtype, pd.CategoricalDtype) and bool(column.dtype.ordered)
        codes, values = sorted_codes(column)
        named = {code: text for text, code in self.value_labels.get(name, {}).items()}
        texts = [each if isinstance(each, str) else named.get(each, label(each)) for each in values.tolist()]
        spellings: dict[str, list[int]] = {}
        for position, text in enumerate(texts):
            spellings.setdefault(folded(text), []).append(position)
        sizes = np.ones(len(texts))
        if len(spellings) < len(texts):
            sizes = np.bincount(codes, self.frequency, len(texts)).astype(float)
        recode, levels = np.empty(len(texts), dtype=np.int64), []
        for level, positions in enumerate(spellings.values()):
            recode[positions] = level
            levels.append(texts[max(positions, key=lambda position: sizes[position])].strip())
        merged = [" = ".join(repr(texts[i]) for i in each) for each in spellings.values() if len(each) > 1]
        if merged:
            self.notes.remark(
                "labels-merged",
                f"In {name!r}, labels that differ only in case, spaces or Unicode form are one level: "
                f"{'; '.join(merged[:8])}{'; ...' if len(merged) > 8 else ''}.",
            )
        uses = Counter(bare := list(map(_bare, levels)))
        if alike := [level for level, each in zip(levels, bare, strict=True) if uses[each] > 1]:
            self.notes.warn(
                "labels-alike",
                f"In {name!r}, {listing(alike)} look alike but are separate levels.",
                "If that is a slip, mend the data.",
            )
        final = sorted(levels, key=alphabetical) if name in self.text else levels
        recode = _places(levels, final)[recode]
        return categorical(recoded(codes, recode), final, ordered=ordered)

    def code_of(self, name: str, level: str) -> float:
        """The number behind a level of a column: the code that it labels, the numeral that it is, or NaN."""
        labelled = {folded(text): code for text, code in self.value_labels.get(name, {}).items()}
        return float(labelled.get(folded(level), number_in(level)))

    def spelled_as(self, name: str, values: pd.Categorical, levels: Sequence[str]) -> pd.Categorical:
        """A labelled column's values, spelled as the levels have them: by code or by label."""
        if name not in self.value_labels:
            return values
        by_code = {self.code_of(name, level): level for level in levels}
        spelled = [by_code.get(self.code_of(name, each), each) for each in values.categories]
        return categorical(values.codes, spelled) if len(set(spelled)) == len(spelled) else values

    def codes_in(self, values: pd.Categorical, levels: Sequence[str], what: str) -> Codes:
        """Each value's position among known levels. An unknown value is an error, never index -1."""
        codes = recoded(values.codes, label_positions(values.categories, levels))
        if (codes < 0).any():
            self.refuse(
                codes < 0,
                np.asarray(values, dtype=object),
                f"{what} has an unknown level",
                f"Its levels are {listing(levels, most=20)}.",
            )
        return codes
