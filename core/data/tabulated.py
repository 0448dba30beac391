"""Signs that a table was tabulated already: rows of totals, and a column of frequencies that nothing uses."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import prod

import numpy as np
import pandas as pd
from pandas.api import types

from stratalens.core.arrays import Floats, Ints
from stratalens.core.data.names import candidates, column_at, column_names
from stratalens.core.errors import in_words, listing, plural
from stratalens.core.results.notes import Note

MOST_SEARCHED_ROWS = 200_000
"""A longer table is searched only for the labels of totals, and only in its grouping columns."""

MOST_OTHER_COLUMNS = 12
"""A tabulation has few columns beside those that are analysed. A survey has many."""

LEAST_EVIDENCE = 300
"""Small counts add up by chance, so the product of the matching sums, each plus 1, must reach this."""

TOTAL = re.compile(
    r"(?<![^\W_])(?:(?:sub|grand)?tota(?:l|ls|le|les|li|is|al|lt|ux)|(?:zwischen|gesamt)?summe|sum|summa"
    r"|suma|soma|somme|(?:ins)?gesamt(?:ergebnis)?|ogółem|razem|celkem|összesen|yhteensä|toplam|ukupno"
    r"|i alt|итого|всего|σύνολο|jumlah|المجموع|합계|소계)(?![^\W_])|合計|合计|総計|总计|總計|小計|小计",
    re.IGNORECASE,
)
# These are often ordinary categories too, so they count only with figures that nearly add up.
_WHOLE = re.compile(
    r"\W*(?:all|overall|both|combined|pooled|persons|everyone|alle|tous|toutes|ensemble|tod[oa]s|amb[oa]s"
    r"|tutti)\b.*",
    re.IGNORECASE,
)
_FREQUENCY = re.compile(r"_?freq_?|f_?w(?:eigh)?ts?|fw|freq(?:uency)?[_. ]?w(?:eigh)?ts?", re.IGNORECASE)
_COUNT = re.compile(
    r"_?n|nn|counts?|frequenc(?:y|ies)|number|num|len|tally|anzahl|häufigkeit|effectifs?|fr[ée]quence|nombre"
    r"|frecuencia|frequ[eê]ncia|frequenza|aantal|antal"
    r"|(?:n|no|num|number)[_. ]*(?:of[_. ]+)?(?:obs|subjects|people|persons|patients|animals|pairs)",
    re.IGNORECASE,
)


def total_rows(
    frame: pd.DataFrame,
    groupings: Iterable[str],
    amounts: Iterable[str],
    *,
    within: Iterable[str] = (),
    coded: Mapping[str, pd.Series] | None = None,
) -> list[str]:
    """A note if some rows seem to be totals or subtotals of others, by their label or by their figures.

    `groupings` are the analysed columns that say what a row is of. `amounts` are those that a total would
    add up: counts, times at risk, frequency weights or, with none of these, a numeric outcome.
    `within` are further groupings that no total can run over, such as the two arms of a trial.
    Rows with a missing value in any of them are passed over, as the analysis drops them.
    `coded` has any columns of text that are at hand as categories, which saves reading them again.
    """
    fixed = _columns(frame, within)
    keys = _columns(frame, groupings) | fixed
    summed = {name: each for name, each in _columns(frame, amounts).items() if _is_number(each)}
    keys = {name: each for name, each in keys.items() if name not in summed}
    searched, others = len(frame) <= MOST_SEARCHED_ROWS, {}
    if searched and summed:
        texts = [str(name) for name, kind in frame.dtypes.items() if not types.is_numeric_dtype(kind)]
        unused = [name for name in texts if name not in keys][:MOST_OTHER_COLUMNS]
        others = _columns(frame, unused)
    labelled = {name: each for name, each in (keys | others).items() if name not in fixed}
    labelled |= {name: each for name, each in (coded or {}).items() if name in labelled}
    suspects = {name: found for name, each in labelled.items() if (found := _total_labels(each))}
    if not suspects and not (searched and summed):
        return []
    complete = np.ones(len(frame), dtype=bool)
    for column in (keys | summed).values():
        complete &= column.notna().to_numpy()
    if not len(rows := np.flatnonzero(complete)):
        return []
    codes = {name: pd.factorize(each.iloc[rows])[0] for name, each in keys.items()}
    values = np.array([each.iloc[rows].to_numpy(float) for each in summed.values()]).reshape(-1, len(rows)).T
    if not np.isfinite(values).all():
        return []
    remedy = "If so, the same subjects are counted twice: remove the totals from the table."
    for name, labels in suspects.items():
        column = (keys | others)[name].iloc[rows]
        if found := _labelled_totals(column, labels, _slices(codes, name, len(rows)), values):
            where = _rows(rows[column.isin(found).to_numpy()])
            text = f"{where} may be a total of other rows: column {name!r} has {listing(found)}."
            return [Note("total-rows", text, remedy, "grave")]
    margins = [name for name in codes if name not in fixed]
    if not (searched and summed) or (marked := next(_rows_that_add_up(codes, margins, values), None)) is None:
        return []
    where, names = _rows(rows[marked]), in_words(map(repr, summed))
    return [
        Note(
            "total-rows", f"{where} may be a total, being the sum of other rows in {names}.", remedy, "grave"
        )
    ]


def _own_names(known: list[str], names: Iterable[str]) -> list[str]:
    """The known names that the others mean, each once."""
    return list(dict.fromkeys(found[0] for name in names if (found := candidates(name, known))))


def _columns(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, pd.Series]:
    """The columns that the names mean, under their own names."""
    known = column_names(frame)
    return {name: column_at(frame, known.index(name)) for name in _own_names(known, names)}


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _rows(positions: Ints) -> str:
    if len(positions) == 1:
        return f"Row {positions[0] + 1}"
    if len(positions) > 6:
        return f"Each of {plural(len(positions), 'row')}, first row {positions[0] + 1},"
    return f"Each of rows {in_words(str(each + 1) for each in positions)}"


def _total_labels(column: pd.Series) -> list[str]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        distinct: Iterable[object] = column.dtype.categories.tolist()
    elif types.is_string_dtype(column.dtype):
        try:
            distinct = column.unique().tolist()
        except TypeError:  # a column of lists
            return []
    else:
        return []
    texts = (each for each in distinct if isinstance(each, str) and len(each) < 60)
    return [each for each in texts if TOTAL.search(each) or _WHOLE.fullmatch(each)]


def _crossed(codes: Iterable[Ints], rows: int) -> Ints:
    """Each row's combination of the codes, numbered from 0."""
    crossed, size = np.zeros(rows, dtype=np.int64), 1
    for each in codes:
        if size * (levels := int(each.max()) + 2) >= 2**62:
            crossed, size = pd.factorize(crossed)[0], rows
        crossed, size = crossed * levels + each + 1, size * levels
    return pd.factorize(crossed)[0]


def _slices(codes: dict[str, Ints], over: str, rows: int) -> Ints:
    """Each row's cell in the table that is left when the column `over` is summed out."""
    return _crossed((each for name, each in codes.items() if name != over), rows)


def _labelled_totals(column: pd.Series, labels: list[str], slices: Ints, values: Floats) -> list[str]:
    """The labels whose figures confirm them as totals. 'Total hip replacement' is only a category."""
    plain = [label for label in labels if TOTAL.search(label)]
    for chosen in (plain, *([label] for label in labels[:20])):
        marked = column.isin(chosen).to_numpy()
        if not marked.any():
            continue
        said, named = column[marked].unique().tolist(), chosen[0] in plain
        several = column[~marked].nunique(dropna=False) > 1
        if not values.size:
            cells = _crossed([slices[marked], pd.factorize(column[marked])[0]], int(marked.sum()))
            if named and several and cells.max() + 1 == len(cells):
                return said
            continue
        own, rest = (pd.DataFrame(values[rows]).groupby(slices[rows]) for rows in (marked, ~marked))
        totals, largest = own.sum(), own.max()
        sums, parts = (each.reindex(totals.index, fill_value=0) for each in (rest.sum(), rest.max()))
        # Published totals are rounded, and include cells that were suppressed.
        adds_up = np.allclose(totals, sums, rtol=0.03) and (largest != parts).to_numpy().any()
        exceeds = (largest >= parts).to_numpy().all() and (largest > parts).to_numpy().any()
        if (adds_up and (named or several)) or (named and several and exceeds):
            return said
    return []


def _rows_that_add_up(codes: dict[str, Ints], margins: list[str], values: Floats) -> Iterator[np.ndarray]:
    """Yield each set of rows that equal the sum of other rows, too closely for chance."""
    rows = len(values)
    for over in ["", *margins]:
        slices = _slices(codes, over, rows)
        for cells in [np.arange(rows), *([_crossed([slices, codes[over]], rows)] if over else [])]:
            first = np.unique(cells, return_index=True)[1]
            amounts = np.column_stack([np.bincount(cells, each) for each in values.T])
            for marked in (_grand_totals(slices[first], amounts), _subtotals(slices[first], amounts)):
                matched = np.abs(amounts[marked])
                if matched.size > 1 and np.log1p(matched).sum() >= np.log(LEAST_EVIDENCE):
                    yield marked[cells]


def _grand_totals(slices: Ints, amounts: Floats) -> np.ndarray:
    """The cells that are the total of their slice, if every slice of three or more cells has one."""
    totals = np.column_stack([np.bincount(slices, each) for each in amounts.T])
    enough = np.bincount(slices, amounts.any(axis=1)) >= 3
    marked = enough[slices] & np.isclose(2 * amounts, totals[slices], rtol=1e-9, atol=0).all(axis=1)
    everywhere = (np.bincount(slices, marked)[enough] == 1).all()
    return marked & everywhere & (2 * enough.sum() >= len(enough))


def _subtotals(slices: Ints, amounts: Floats) -> np.ndarray:
    """The cells that sum the run of cells before them, or else after them, if such runs fill every slice."""
    order, sizes = np.argsort(slices, kind="stable"), np.bincount(slices)
    marked = np.zeros(len(slices), dtype=bool)
    for step in (1, -1) if sizes.min() >= 5 else ():
        marked[:] = False
        for cells in np.split(order, np.cumsum(sizes)[:-1]):
            if not (ends := _run_ends(amounts[cells[::step]])):
                break
            marked[cells[::step][ends]] = True
        else:
            return marked
    return np.zeros(len(slices), dtype=bool)


def _run_ends(amounts: Floats) -> list[int]:
    """Where each run ends with its sum, if two or more runs, and perhaps a grand total, take up every row."""
    ends: list[int] = []
    start = 0
    while start < len(amounts):
        if start == len(amounts) - 1 and len(ends) > 1 and np.allclose(amounts[ends].sum(0), amounts[start]):
            return [*ends, start]
        run = amounts[start : start + 1000]
        sums = np.isclose(np.cumsum(run, axis=0)[1:-1], run[2:], rtol=1e-9, atol=0).all(axis=1)
        if not len(found := np.flatnonzero(sums & run[2:].any(axis=1))):
            return []
        ends.append(start + int(found[0]) + 2)
        start = ends[-1] + 1
    return ends if len(ends) > 1 else []


def unused_frequencies(
    frame: pd.DataFrame, used: Iterable[str], *, counted: bool = False, remedy: str = "pass weights={!r}"
) -> list[Note]:
    """A note if a column that is not among the `used` seems to say how many subjects each row stands for.

    `counted` says that the outcome is counts already, beside which only a name such as ``Freq`` is a sign.
    There is no need to ask where frequency weights were given.
    """
    head = frame.iloc[:MOST_SEARCHED_ROWS] if len(frame) > MOST_SEARCHED_ROWS else frame
    known = column_names(head)
    keys = _own_names(known, used)
    unused = [name for name in known if name not in keys]
    few = len(unused) <= MOST_OTHER_COLUMNS
    named = [name for name in unused if _FREQUENCY.fullmatch(name.strip())]
    named += [] if counted else [name for name in unused if _COUNT.fullmatch(name.strip())]
    others = _columns(head, unused if few and (named or not counted) else named)
    numbers = [name for name in dict.fromkeys([*named, *others]) if _could_count(others[name])]
    if not (suspects := [name for name in numbers if name in named or not counted]):
        return []
    codes = {name: _codes(each) for name, each in (_columns(head, keys) | others).items()}
    for name in suspects:
        rest = [codes[other] for other in others if other != name]
        plainly_named = _FREQUENCY.fullmatch(name.strip()) and name.strip().casefold() != "freq"
        if plainly_named or _tabulates([codes[key] for key in keys], rest, named=name in named and few):
            text = f"Each row was counted once, but the unused column {name!r} looks like frequencies."
            advice = "If it says how many subjects a row stands for, these figures are wrong"
            return [Note("unused-frequencies", text, f"{advice}: {remedy.format(name)}.", "grave")]
    return []


def named_as_frequencies(frame: pd.DataFrame) -> bool:
    """Whether some column has a name such as ``Freq`` or ``count``."""
    return any(each.fullmatch(str(name).strip()) for name in frame.columns for each in (_FREQUENCY, _COUNT))


def _codes(column: pd.Series) -> Ints:
    try:
        return pd.factorize(column, use_na_sentinel=False)[0]
    except TypeError:  # a column of lists
        return np.arange(len(column))


def _could_count(column: pd.Series) -> bool:
    """Whether the column holds whole numbers from 0 that would change a count, and do not number the rows."""
    if not _is_number(column):
        return False
    values = column.to_numpy(float, na_value=np.nan)
    values = values[~np.isnan(values)]
    if not len(values) or values.min() < 0 or values.max() <= 1 or not np.isfinite(values).all():
        return False
    return bool((values == np.rint(values)).all() and (len(values) < 3 or (np.diff(values) != 1).any()))


def _tabulates(keys: Sequence[Ints], others: Sequence[Ints], *, named: bool) -> bool:
    """Whether each row is a different combination of a few categories, as in a frequency table.

    Subjects repeat each other, or differ in so many ways that most combinations have none.
    """
    rows = len(keys[0])
    cells = int(_crossed(keys, rows).max()) + 1
    categories = [each for each in others if 2 * (each.max() + 1) <= rows]
    if cells < rows:
        if named and not others:  # tables that were stacked without saying which is which
            return rows <= 5 * cells
        keys = [*keys, *categories]
        if _crossed(keys, rows).max() + 1 < rows:
            return False
    filled = rows / prod(int(each.max()) + 1 for each in keys)
    identified = any(each.max() + 1 == rows for each in others)
    return filled >= 0.75 or (
        named and (filled > 0.5 or (not identified and (cells == rows or filled > 0.1)))
    )
