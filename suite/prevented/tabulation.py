"""Tabulating the rows of a data set into a trial's counts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, Ints
from stratalens.core.data.columns import Columns, folded
from stratalens.core.data.tabulated import total_rows, unused_frequencies
from stratalens.core.errors import InputError, listing, plural
from stratalens.core.files.frames import as_frame
from stratalens.core.formula.expression import Expression
from stratalens.prevented.formula import TrialFormula, parse_trial_formula
from stratalens.prevented.trial import Trial, without_empty
from stratalens.vaccine.arms import Source, has_label, label_meant, select_arms, with_codes
from stratalens.vaccine.rows import (
    complete_rows,
    copies_of_pairs,
    crowded_pairs,
    exact_sum,
    frequencies,
    repeated_rows,
    weights_fact,
)

_PLAIN_OUTCOMES = (("0", "1"), ("false", "true"), ("no", "yes"))
_NAMES_OF_TOTALS = {"n", "size", "subjects", "total", "trials"}


def labels_of(columns: Columns, term: Expression) -> pd.Categorical:
    if term.bare_column:
        return columns.categories(term.bare_column)
    values = term.evaluate(columns, {})
    if not isinstance(values, pd.Categorical):
        raise InputError(f"{term.text!r} must be a column, or a comparison such as score > 2.")
    return values


def _counts(columns: Columns, term: Expression, negative: str = "") -> Floats:
    values, remedy = term.numbers(columns, {}), "Counts are whole numbers from 0."
    columns.refuse(values < 0, values, f"{negative}{term.text!r} is negative", remedy)
    return columns.counts(values, repr(term.text), remedy)


def events_of(columns: Columns, term: Expression, event: object) -> tuple[Floats, str]:
    """1 for each row that is a case, and which level that is. The alphabet never decides."""
    values = labels_of(columns, term)
    levels = [folded(level) for level in values.categories]
    if len(levels) > 2:
        raise InputError(
            f"The outcome {term.text!r} has {len(levels):,} values, {listing(values.categories)}, not two.",
            "Write counts as cbind(y, n - y), or define a case by a comparison such as (score > 2). If a "
            "value means missing, pass na_values= to read_table.",
        )
    plain: tuple[str, ...] = next((pair for pair in _PLAIN_OUTCOMES if set(levels) <= set(pair)), ())
    column = term.bare_column or ""
    known, codes = with_codes(columns, column, values.categories), columns.value_labels.get(column, {})
    if event is not None:
        event = label_meant(columns, column, event)
    elif plain:
        event = plain[1]
    elif 1 in codes.values() and {columns.code_of(column, each) for each in values.categories} <= {0, 1}:
        event = label_meant(columns, column, 1)
        columns.notes.remark(
            "event-by-code",
            f"In {column!r}, the code 1 ({event!r}) is taken as a case.",
            "To choose the other value, pass event=.",
        )
    else:
        raise InputError(f"Say which value of {term.text!r} is a case: pass event= one of {known}.")
    declared = getattr(columns.frame[term.columns[0]].dtype, "categories", []) if term.bare_column else []
    if folded(event) not in {*levels, *plain, *map(folded, [*declared, *codes])}:
        raise InputError(f"event={event!r} is not a value of {term.text!r}, which has {known}.")
    cases = has_label(values, event)
    if not cases.any() and len(levels) == 2:
        raise InputError(f"No row has event={event!r}; {term.text!r} has {known}.")
    return cases.astype(float), f"a case is {term.text} = {event}"


def _cases_and_subjects(columns: Columns, first: Expression, second: Expression) -> tuple[Floats, Floats]:
    cases = _counts(columns, first)
    others = _counts(columns, second, "There are more cases than subjects: ")
    # The R package PF reads cbind(y, n) as cases and subjects; glm() reads it as cases and non-cases.
    if second.bare_column and (others >= cases).all():
        remedy = (
            f"If {second.text!r} counts all subjects, write cbind({first.text}, {second.text} - {first.text})"
        )
        if folded(second.text) in _NAMES_OF_TOTALS:
            raise InputError(
                "cbind() takes the cases and then the non-cases.",
                f"{remedy}; if not, write I({second.text}).",
            )
        columns.notes.warn(
            "cbind-parts", f"{second.text!r} is read as the number of non-cases.", f"{remedy}."
        )
    return cases, cases + others


def _outcome(columns: Columns, formula: TrialFormula, event: object) -> tuple[Floats, Floats, str]:
    """Each row's cases, its subjects or time, and what a case is."""
    first = formula.outcome[0]
    counted = f"{first.text} counts the cases"
    if len(formula.outcome) == 2:
        if event is not None:
            raise InputError("event= does not apply to cbind(), whose first part counts the cases.")
        return *_cases_and_subjects(columns, *formula.outcome), counted
    if formula.time is None:
        cases, fact = events_of(columns, first, event)
        return cases, np.ones(len(columns)), fact
    if event is not None or isinstance(first.evaluate(columns, {}), pd.Categorical):
        cases, fact = events_of(columns, first, event)
    else:
        cases, fact = _counts(columns, first), counted
    time, what = formula.time.numbers(columns, {}), f"The time at risk {formula.time.text!r}"
    columns.refuse(time < 0, time, f"{what} is negative", "Correct or drop those rows.")
    columns.refuse((time == 0) & (cases > 0), time, f"{what} is 0 for a case", "Correct or drop those rows.")
    return cases, time, fact


def groups_of(columns: Columns, terms: Sequence[Expression]) -> tuple[Ints, list[str]]:
    """Each row's group, numbered as they first appear, and the groups' labels."""
    codes, found = pd.MultiIndex.from_arrays([labels_of(columns, term) for term in terms]).factorize()
    return codes, [":".join(parts) for parts in found]


def _row_numbers(columns: Columns, frame: pd.DataFrame, weights: str | None) -> list[str]:
    """The numbers that the analysed rows have in the table, with each written as often as it counts."""
    rows = columns.frame.index.to_numpy()
    if weights is None:
        return [str(row + 1) for row in rows]
    known = Columns.select(frame, [weights])
    known.drop_incomplete()
    times = pd.Series(np.rint(known.numbers(weights)), known.frame.index).astype(int)
    ends = times.cumsum()[rows]
    return [str(row + 1) for end, own in zip(ends, times[rows], strict=True) for row in range(end - own, end)]


def _pairs(columns: Columns, formula: TrialFormula, treated: np.ndarray, cases: Floats) -> Floats:
    """The 2×2 table of pairs: the vaccinated affected or not, by the control affected or not."""
    pair, names = groups_of(columns, formula.groups)
    labels, copies = np.array(names, dtype=object), copies_of_pairs(pair, treated, frequencies(columns))
    if not copies.all():
        remedy = "For larger matched sets use stratified_pf."
        raise crowded_pairs(listing(labels[copies == 0]), columns.frequency is not None, remedy)
    complete = np.bincount(pair) == 2
    if not complete.any():
        raise InputError("No pair has both arms.", "Check that the two members of a pair share their label.")
    if not complete.all():
        dropped = plural(int(copies[~complete].sum()), "incomplete pair")
        columns.notes.remark("incomplete-pairs", f"Dropped {dropped}: {listing(labels[~complete])}.")
    cell = 3 - np.bincount(pair, np.where(treated, 2, 1) * cases).astype(int)
    return np.bincount(cell[complete], copies[complete], 4).reshape(2, 2).astype(float)


def _signs_of_tabulation(
    frame: pd.DataFrame, formula: TrialFormula, weights: str | None, *, counted: bool
) -> list[str]:
    """Notes on totals and unused frequencies. `counted` says that the outcome is numbers of cases."""
    outcome = [name for part in formula.outcome for name in part.columns]
    amounts = [*(outcome if counted else []), *(formula.time.columns if formula.time else [])]
    groups = [name for part in formula.groups for name in part.columns]
    within = [*formula.arm.columns, *([] if counted else outcome)]
    if weights is not None:
        return total_rows(frame, groups, amounts or [weights], within=within)
    return total_rows(frame, groups, amounts, within=within) + unused_frequencies(
        frame, formula.columns, counted=counted
    )


def arms_fact(column: str, roles: Sequence[str], names: Sequence[str], case: str) -> str:
    return f"Arms (column {column!r}): {roles[0]} = {names[0]!r}, {roles[1]} = {names[1]!r}; {case}"


def _exact_sums(codes: Ints, count: int, values: Floats, times: Floats) -> list[float]:
    """Each group's sum, whatever the order of its rows."""
    order = np.argsort(codes, kind="stable")
    return [
        exact_sum(values[rows], times[rows])
        for rows in np.split(order, np.bincount(codes, minlength=count).cumsum()[:-1])
    ]


def from_table(design: str, source: Source) -> Trial:
    """A trial from rows of subjects or of counts."""
    formula, frame, weights = (
        parse_trial_formula(source.formula, design),
        as_frame(source.data),
        source.weights,
    )
    bound = [name for part in formula.outcome for name in part.columns if len(formula.outcome) == 2]
    columns = complete_rows(frame, formula.columns, weights, bound)
    treated, arms = select_arms(columns, labels_of(columns, formula.arm), formula.arm.text, source)
    cases, size, case = _outcome(columns, formula, source.event)
    columns.notes += _signs_of_tabulation(frame, formula, weights, counted=bool(bound or cases.max() > 1))
    facts = [
        arms_fact(formula.arm.text, ("vaccinated", source.control_option), arms, case),
        *weights_fact(weights),
    ]
    times = frequencies(columns)
    if design == "paired":
        pairs = _pairs(columns, formula, treated, cases)
        return Trial(design, pairs[:1], pairs[1:], facts=facts, notes=columns.notes, names=arms, case=case)
    if design == "incidence" or not (formula.groups or design == "clustered"):
        codes, labels = (
            groups_of(columns, formula.groups) if formula.groups else (np.zeros(len(cases), int), [])
        )
        first, second = (
            np.column_stack(
                [_exact_sums(codes[rows], len(labels), each[rows], times[rows]) for each in (cases, size)]
            )
            for rows in (treated, ~treated)
        )
        return without_empty(
            Trial(design, first, second, labels, list(range(len(labels))), facts, columns.notes, arms, case)
        )
    if formula.groups:
        (codes, labels), cases, size = groups_of(columns, formula.groups), cases * times, size * times
    else:  # each row is a cluster, or as many like clusters as its weight says
        rows = repeated_rows(columns)
        treated, cases, size = treated[rows], cases[rows], size[rows]
        codes, labels = np.arange(len(rows)), _row_numbers(columns, frame, weights)
    names, order = np.array(labels, dtype=object), np.arange(len(labels))
    first, second = (
        np.column_stack([np.bincount(codes[rows], each[rows], len(labels)) for each in (cases, size)])
        for rows in (treated, ~treated)
    )
    if design == "clustered":
        in_v, in_c = (np.isin(order, codes[rows]) for rows in (treated, ~treated))
        if (in_v & in_c).any():
            nested = ":".join(term.text for term in (formula.arm, *formula.groups))
            raise InputError(
                f"Each cluster must be in one arm, but both arms are in {listing(names[in_v & in_c])}.",
                f"If the labels start again in each arm, write cluster({nested}); if the arms share the "
                "groups, use stratified_pf.",
            )
        by_arm = np.argsort(in_c, kind="stable")
        first, second, labels, order = first[in_v], second[in_c], list(names[by_arm]), np.argsort(by_arm)
    return without_empty(
        Trial(design, first, second, labels, order.tolist(), facts, columns.notes, arms, case)
    )
