"""Selecting the analytic sample: complete cases, each column's role, and each row's stratum."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stratalens.core.arrays import Codes, are_whole
from stratalens.core.data.columns import MOST_CATEGORY_CODES, ROW_COUNT, Columns
from stratalens.core.data.labels import VariableLabels, told_apart
from stratalens.core.data.names import candidates, is_identifier
from stratalens.core.data.strata import Strata, count_combinations, find_strata
from stratalens.core.design.checks import check_roles, tabulation_notes
from stratalens.core.design.derived import add_groupings, drop_undefined, optional_columns
from stratalens.core.design.imputations import drop_original, unused_imputations
from stratalens.core.design.options import DesignOptions, Roles
from stratalens.core.design.outcome import drop_weightless, frequency_weights, individuals
from stratalens.core.design.references import level_orders
from stratalens.core.design.roles import choose_strata, contexts_in, note_contexts, ready_made_dimensions
from stratalens.core.errors import InputError, listing, require_choice
from stratalens.core.families import FAMILIES
from stratalens.core.files.notes import notes_on
from stratalens.core.formula.expression import State
from stratalens.core.formula.parse import Formula
from stratalens.core.formula.tokens import quoted

type Cuts = Mapping[str, Sequence[float]]


@dataclass
class AnalyticSample:
    """`formula` and `options` have their roles settled. `made` has the bins of `make_strata`, if any.

    With imputed data, `columns` holds so many `copies`, and its frequencies count each row as a part of one.
    """

    formula: Formula
    options: DesignOptions
    columns: Columns
    state: State
    made: Cuts | None
    copies: int = 1

    @property
    def roles(self) -> Roles:
        assert self.options.roles is not None
        return self.options.roles

    def strata(self, min_n: int, cuts: Cuts | None = None) -> tuple[Strata, Codes]:
        """The strata, and each row's. Rows in those below `min_n` are dropped, and `cuts` fixes the bins."""
        columns, roles = self.columns, self.roles
        free = self.options.autobin and cuts is None and roles.dimensions == roles.term
        measured = [name for name in roles.dimensions if free and self._is_measurement(name)]
        strata, codes = find_strata(
            columns, roles.dimensions, min_n=min_n, measured=measured, cuts=self.made or cuts
        )
        if self.made is not None:
            theirs = pd.factorize(columns.frame["stratum"])[0]
            if not len(strata) == theirs.max() + 1 == count_combinations([codes, theirs]):
                raise InputError(
                    f"'stratum' no longer matches {listing(roles.dimensions)}.", "Call make_strata again."
                )
        orders = roles.orders
        if orders is None:
            orders = level_orders(self.formula, self.options, columns, self.state, strata, codes)
            self.options = replace(self.options, roles=replace(roles, orders=orders))
        return strata.reordered(orders, codes)

    def _is_measurement(self, name: str) -> bool:
        """Whether a dimension has many numbers, and nothing shows that they are codes."""
        written = [*self.formula.strata.variables, *self.formula.predictors]
        if any(each.is_factor and each.subject.text == name for each in written):
            return False
        columns, remedy = self.columns, f"If it is a measurement, write cut({quoted(name)}, 3) in its place."
        if name == "stratum" or columns.is_categorical(name):
            return False
        if not columns.is_measurement(name):
            numerals = name in columns.text and not columns.holds_dates(name)
            if numerals and columns.frame[name].nunique() > MOST_CATEGORY_CODES:
                columns.notes.remark(
                    "numerals-as-levels", f"{name!r} holds text, so each of its numerals is a level.", remedy
                )
            return False
        alone = len(self.roles.dimensions) == 1 and not columns.holds_dates(name)
        if is_identifier(name) or (alone and are_whole(columns.silent().numbers(name))):
            columns.notes.remark(
                "numerals-as-levels",
                f"{name!r} was taken as an identifier, so each of its numbers is a level.",
                remedy,
            )
            return False
        return True


def made_dimensions(formula: Formula, frame: pd.DataFrame) -> list[str]:
    """The dimensions that `make_strata` recorded, if the formula uses its column."""
    is_made = formula.strata.names == ("stratum",) and "stratum" in frame.columns and "strata" in frame.attrs
    return list(frame.attrs["strata"]["dimensions"]) if is_made else []


def used_columns(formula: Formula, frame: pd.DataFrame, options: DesignOptions) -> tuple[list[str], set[str]]:
    """The columns that an analysis reads, and those of them in which a row may have a gap."""
    contexts = contexts_in(options.context, frame.columns)
    made = made_dimensions(formula, frame)
    named = [
        *options.complete_in,
        *(name for crossed in contexts.values() for name in crossed),
        *filter(None, [options.weights, options.sampling_weights, options.id, options.time]),
        *filter(None, [options.imputation]),
    ]
    used = [*formula.outcome_columns, *formula.predictor_columns, *made, *formula.grouping_columns, *named]
    return list(dict.fromkeys(used)), optional_columns(formula.variables, [*made, *named])


def labels_for(names: Iterable[str], frame: pd.DataFrame, given: Mapping[str, str] | None) -> dict[str, str]:
    """The labels of those columns, under the names as they are spelled. Any `given` replace the frame's."""
    known = VariableLabels.of(frame.attrs.get("variable_labels")) | VariableLabels.of(given)
    return told_apart(
        {
            name: known[own]
            for name in names
            for own in (*candidates(name, frame.columns), name)
            if own in known
        }
    )


def read_sample(
    formula: Formula,
    frame: pd.DataFrame,
    options: DesignOptions,
    rows: np.ndarray | None = None,
    state: State | None = None,
) -> AnalyticSample:
    """The complete cases among the marked `rows`. `state` has the transforms' parameters, if known."""
    if options.family is not None:
        require_choice("family", options.family, FAMILIES)
    formula, state = formula.with_strata(options.roles.term) if options.roles else formula, dict(state or {})
    used, optional = used_columns(formula, frame, options)
    columns = Columns.select(frame, used)
    columns.notes += notes_on(frame, used)
    copies = drop_original(columns, options.imputation) if options.imputation else 1
    if rows is not None:
        columns.keep(rows[columns.frame.index])
    elif ROW_COUNT not in frame and not options.imputation:
        coded = {name: columns.frame[name] for name in columns.text}
        columns.notes += tabulation_notes(frame, used, formula, options, coded) + unused_imputations(
            frame, used
        )
    columns.screened |= set(frame.attrs.get("screened", ()) if ROW_COUNT in frame else ())
    everyone = columns.silent()
    columns.drop_incomplete(optional)
    weights = frequency_weights(columns, formula, options)
    counts = formula.outcome_columns if len(formula.outcome) == 2 else []
    columns.sizes = frozenset([*counts, *filter(None, [weights])])
    if (learning := [each for each in formula.variables if each.learns]) and not options.format_1:
        everyone.frequency = _frequency_of_all(everyone, columns, formula, weights)
        for variable in learning:
            variable.learn(everyone, state)
    drop_undefined(columns, formula.variables, state)
    drop_weightless(columns, formula, options)
    columns.frequency = individuals(columns, formula, weights)
    if copies > 1:
        columns.frequency = (
            np.ones(len(columns)) if columns.frequency is None else columns.frequency
        ) / copies

    if options.roles is None and not options.format_1 and not made_dimensions(formula, frame):
        formula = replace(formula, strata=choose_strata(formula, columns, state))
    note_contexts(formula, columns)
    made = made_dimensions(formula, frame)
    roles = options.roles or _roles(formula, frame, options, columns, state, made)
    check_roles(formula, roles, options)
    add_groupings(columns, [*roles.dimensions, *roles.contexts], formula, roles.contexts, state)
    cuts = frame.attrs["strata"]["cuts"] if made else None
    labels = labels_for(used, frame, options.labels)
    options = replace(options, roles=roles, labels=labels or None)
    return AnalyticSample(formula, options, columns, state, cuts, copies)


def _roles(
    formula: Formula,
    frame: pd.DataFrame,
    options: DesignOptions,
    columns: Columns,
    state: State,
    made: list[str],
) -> Roles:
    term, contexts = formula.strata.names, contexts_in(options.context, frame.columns)
    contexts |= {each.name: each.names for each in formula.groupings if each != formula.strata}
    if options.format_1:
        return Roles(term, tuple(made) or term, contexts, {})
    found = tuple(made) or (None if options.as_written else ready_made_dimensions(formula, columns, state))
    return Roles(term, found or term, contexts)


def _frequency_of_all(
    everyone: Columns, complete: Columns, formula: Formula, weights: str | None
) -> np.ndarray | None:
    """The frequency of every row, incomplete ones too. A missing count gives frequency 0."""
    if not complete.sizes:
        return None
    counted = everyone.silent()
    counted.keep(everyone.frame[list(complete.sizes)].notna().all(axis="columns").to_numpy())
    frequency = pd.Series(0.0, everyone.frame.index)
    for some in (complete.silent(), counted):
        with suppress(InputError):  # A count that cannot be one is refused later, if its row is analysed.
            frequency.loc[some.frame.index] = individuals(some, formula, weights)
    return frequency.to_numpy()
