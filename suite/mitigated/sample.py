"""The subjects of a trial of severity, from a formula and a table or from each arm's responses."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats
from stratalens.core.data.columns import Columns, label, number_in
from stratalens.core.data.labels import Labels, VariableLabels
from stratalens.core.data.missing_codes import CODES, code_note, means_missing, suspect_codes
from stratalens.core.data.nesting import nest
from stratalens.core.data.tabulated import total_rows, unused_frequencies
from stratalens.core.errors import InputError, in_words, listing, plural
from stratalens.core.files.frames import as_frame
from stratalens.core.formula.expression import Expression
from stratalens.core.formula.tokens import is_call, split, tokenize
from stratalens.core.results.fingerprint import fingerprint
from stratalens.frequentist.mitigated.sample import Sample
from stratalens.vaccine.arms import Source, named_arms
from stratalens.vaccine.rows import complete_rows, repeated_rows, weights_fact

FEW_SUBJECTS = 20

type Categories = list[tuple[float, str]]
"""The number that stands for each of a response's categories, with its label. Empty for a measurement."""


def sample_details(sample: Sample) -> dict[str, Any]:
    """What a result records of its sample."""
    rows = pd.DataFrame({"response": sample.response + 0.0, "arm": sample.is_vaccinated})
    rows = rows[sample.everyone.pairs[sample.cluster] > 0]
    vaccinated = int(rows["arm"].sum())
    sizes = f"{vaccinated:,} vaccinated, {plural(len(rows) - vaccinated, 'control')}"
    clusters = f" in {plural(len(sample.complete), 'cluster')}" if sample.levels else ""
    return {
        "facts": [*filter(None, [sample.formula]), *weights_fact(sample.weights), sizes + clusters],
        "n_rows": len(rows),
        "fingerprint": {"responses": fingerprint(rows)},
        **sample.words,
    }


def _parse(formula: object) -> tuple[Expression, str, list[str]]:
    """The response, the arm's column and the nesting's columns."""
    unreadable = InputError(
        'Write the formula as "response ~ arm", "response ~ arm + litter" or "response ~ arm + '
        'room/pen/litter"'
        + (f"; got {formula!r}." if isinstance(formula, str) else ", and give the table second.")
    )
    sides = split(tokenize(formula), "~") if isinstance(formula, str) else []
    if len(sides) != 2 or not all(sides) or len(terms := split(sides[1], "+")) > 2:
        raise unreadable
    parts = terms[:1]
    for nesting in terms[1:]:
        parts += split(nesting[2:-1] if is_call(nesting, "cluster") else nesting, "/")
    if any(len(part) != 1 or part[0].kind != "name" for part in parts):
        raise unreadable
    response, names = Expression.parse(sides[0]), [part[0].value for part in parts]
    if twice := [name for name in names if [*names, *response.columns].count(name) > 1]:
        raise InputError(f"{twice[0]!r} is in the formula twice. A column can play one part only.")
    return response, names[0], names[1:]


def _stack(vaccinated: Any, control: Any) -> pd.DataFrame:
    arms = {}
    for name, values in {"vaccinated": vaccinated, "control": control}.items():
        if (
            isinstance(values, str | Mapping | set)
            or not isinstance(values, Iterable)
            or getattr(values, "ndim", 1) != 1
        ):
            raise InputError(
                f"Without a formula, {name}= takes a list of that arm's responses. With labels, "
                "give a formula and data."
            )
        arms[name] = pd.Series(values if isinstance(values, pd.Series | pd.Categorical) else list(values))
        if not arms[name].notna().any():
            raise InputError(f"{name}= has no responses. Both arms need at least one.")
    return pd.concat(arms, names=["arm"]).rename("response").reset_index("arm")


def _stray_codes(categories: Categories) -> list[float]:
    """The codes whose labels say that there is no score, and usual codes for that which lie off the scale."""
    scale = [code for code, _ in categories if code not in CODES]
    # The scale goes on through any such codes that follow it without a gap, as 7 does 6.
    for code, _ in [*categories, *categories[::-1]]:
        if code + 1 in scale or code - 1 in scale:
            scale.append(code)
    return [
        code
        for code, text in categories
        if means_missing(text) or (code not in scale and len(set(scale)) > 1)
    ]


def _by_codes(columns: Columns, name: str, values: pd.Categorical) -> tuple[Floats, Categories]:
    """A labelled column's own codes, which run from best to worst."""
    codes = np.array([columns.code_of(name, each) for each in values.categories])
    categories = sorted(zip(codes.tolist(), map(str, values.categories), strict=True))
    order = ", ".join(f"{label(code)} = {text}" for code, text in categories)
    columns.notes.remark(
        "outcome-order",
        f"The categories of {name!r} are taken from best to worst in the order of their codes, which tables "
        f"give: {order}.",
        f"If that is not the order of severity, list the levels, as in "
        f'ordered({name}, levels = c("none", "mild", "severe")).',
    )
    if doubtful := _stray_codes(categories):
        columns.notes.add(code_note(name, doubtful, columns.value_labels[name]))
    return codes[values.codes], categories


def _response(columns: Columns, expression: Expression) -> tuple[Floats, Categories]:
    values = expression.evaluate(columns, {})
    if not isinstance(values, pd.Categorical):
        if values.ndim > 1:
            raise InputError(f"The response {expression.text!r} must be one number a row.")
        return values, []
    if set(values.categories) <= {"False", "True"} and not values.ordered:
        columns.notes.remark(
            "logical-as-numbers", f"In {expression.text!r}, True counts as 1 and is worse than False."
        )
        return np.asarray(values == "True", dtype=float), []
    codes = columns.value_labels.get(name := expression.bare_column or "", {})
    if not values.ordered and all(isinstance(codes.get(each), Real) for each in values.categories):
        return _by_codes(columns, name, values)
    if not values.ordered:
        raise InputError(
            f"The response {expression.text!r} has categories with no order: {listing(values.categories)}.",
            f'List them from best to worst, as in ordered({expression.columns[0]}, levels = c("none", '
            '"mild", "severe")), or give an ordered pandas Categorical.',
        )
    if len(expression.tokens) == 1:
        _note_alphabet(columns, expression.text)
    columns.screen_levels(expression.text, values.remove_unused_categories().categories)
    order = ", ".join(f"{position} = {each}" for position, each in enumerate(values.categories, start=1))
    columns.notes.remark(
        "outcome-order", f"The categories run from best to worst, and tables give their positions: {order}."
    )
    return values.codes + 1.0, [(place + 1.0, str(each)) for place, each in enumerate(values.categories)]


def _typed_response(columns: Columns, expression: Expression) -> tuple[Floats, Categories]:
    """Responses that were given as lists, in which a missing-value code has another remedy."""
    columns.screened.add(expression.text)
    response, categories = _response(columns, expression)
    codes = [] if categories else suspect_codes(response, {}, None)
    # Among a few scores, a gap below a 7 is more likely the vaccine's doing.
    if shown := [f"{code:.12g}" for code in codes if len(response) >= FEW_SUBJECTS or not 0 < code < 10]:
        columns.notes.doubt(
            "missing-code",
            f"The responses include {in_words(shown)}, which may stand for a missing value.",
            "If so, take those out of the lists.",
        )
    return response, categories


def _note_alphabet(columns: Columns, name: str) -> None:
    """``Categorical(x, ordered=True)`` and R's ``ordered(x)`` sort the labels unless they are listed."""
    levels = [str(level) for level in columns.frame[name].cat.categories]
    worded = np.isnan([number_in(level) for level in levels]).any()
    if worded and len(levels) > 1 and levels in (sorted(levels), sorted(levels, key=str.casefold)):
        columns.notes.warn(
            "alphabetical-order",
            f"The order of {name!r} is that of the alphabet.",
            "If that is not the order of severity, list the levels from best to worst, as in "
            f'ordered({name}, levels = c("none", "mild", "severe")).',
        )


def read_sample(source: Source) -> Sample:
    """With a formula, the source's arms are labels; without one, they are the responses."""
    formula, data, weights = source.formula, source.data, source.weights
    if (formula is None) != (data is None):
        raise InputError('Give a formula and data together, such as "lesion ~ arm" and a table, or neither.')
    if formula is None:
        if weights is not None:
            raise InputError("weights= names a column in a table, so it needs a formula and data.")
        data = _stack(source.vaccinated, source.control)
        source = replace(source, vaccinated="vaccinated", control="control")
    expression, arm, nesting = _parse("response ~ arm" if formula is None else formula)
    frame = as_frame(data)
    used = [*expression.columns, arm, *nesting]
    columns = complete_rows(frame, used, weights)
    treated, compared, arms = named_arms(columns, columns.categories(arm), arm, source)
    # The categories are numbered over all the arms, so that a score means the same in each comparison.
    response, categories = _response(columns, expression) if formula else _typed_response(columns, expression)
    columns.keep(compared)
    response, is_vaccinated = response[compared], treated[compared]
    if weights is not None:
        columns.notes += total_rows(frame, nesting, [weights], within=[arm, *expression.columns])
    elif formula is not None:
        columns.notes += total_rows(frame, nesting, expression.columns, within=[arm])
        columns.notes += unused_frequencies(frame, used)
    rows = repeated_rows(columns)
    levels = [replace(level, codes=level.codes[rows]) for level in nest(columns, nesting)]
    named = Labels(VariableLabels.of(frame.attrs.get("variable_labels")))
    words: dict[str, Any] = {
        "arms": arms,
        "response": named.heading(expression.columns[0] if categories else expression.text),
    }
    words |= {"categories": categories, "clusters": "/".join(map(named.heading, nesting))}
    sample = Sample(
        response[rows],
        is_vaccinated[rows],
        levels,
        bool(categories),
        formula,
        columns.notes,
        rows,
        weights,
        words,
    )
    if not len(sample.complete):
        raise InputError(
            f"No cluster of {'/'.join(nesting)!r} has both arms, and subjects are compared only within a "
            "cluster. Cluster on a level that holds both.",
            "If whole clusters were vaccinated, use multistage_bootstrap.",
        )
    if len(lacking := np.flatnonzero(sample.everyone.pairs == 0)):
        labels = sample.levels[-1].labels
        columns.notes.warn(
            "one-armed-clusters",
            f"Left out {len(lacking):,} of {len(labels):,} clusters "
            f"({plural(int(np.isin(sample.cluster, lacking).sum()), 'subject')}) for lacking an arm: "
            f"{listing(labels[each] for each in lacking)}.",
        )
    return sample
