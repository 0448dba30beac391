"""Reading the outcome and the weights, and choosing the family."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, are_whole, constant, group_sizes, look_up, order_free_total
from stratalens.core.data.columns import (
    MOST_CATEGORY_CODES,
    ROW_COUNT,
    Columns,
    categorical,
    folded,
    in_use,
    label,
    sorted_codes,
)
from stratalens.core.data.missing_codes import means_missing
from stratalens.core.design.derived import drop_undefined
from stratalens.core.design.hurdle import has_any
from stratalens.core.design.options import DesignOptions
from stratalens.core.design.scores import ordinal_scores
from stratalens.core.design.survival import make_timeline, read_follow_up
from stratalens.core.errors import InputError, listing, plural
from stratalens.core.families import FAMILIES, Family, Observations, make_family, named_family
from stratalens.core.formula.expression import Expression, State
from stratalens.core.formula.parse import Formula
from stratalens.core.results.notes import Note

MOST_ORDINAL_LEVELS = 30


def _events_and_trials(columns: Columns, formula: Formula) -> tuple[Floats, Floats]:
    events, others = (part.numbers(columns, {}) for part in formula.outcome)
    events = columns.counts(events, repr(formula.outcome[0].text), "Events are counted from 0.")
    columns.refuse(
        others < 0,
        others,
        f"There are more successes than trials: {formula.outcome[1].text!r} is negative",
        "cbind() takes the successes and then the failures.",
    )
    return events, events + columns.counts(others, repr(formula.outcome[1].text), "Failures are counts.")


def drop_weightless(columns: Columns, formula: Formula, options: DesignOptions) -> None:
    """Refuse negative weights, and drop the rows with zero weight or no trials."""
    if name := options.weights or options.sampling_weights:
        weight = columns.numbers(name)
        columns.refuse(weight < 0, weight, f"The weight {name!r} is negative", "Correct or drop those rows.")
        _drop_zeros(columns, weight, f"a weight {name!r} of 0")
    if len(formula.outcome) == 2:
        _drop_zeros(columns, _events_and_trials(columns, formula)[1], "no trials")


def _drop_zeros(columns: Columns, values: Floats, reason: str) -> None:
    if not values.any():
        raise InputError(f"Every row has {reason}.")
    if zeros := columns.source_rows(values == 0):
        columns.notes.remark("weightless-rows", f"Dropped {plural(zeros, 'row')} with {reason}.")
        columns.keep(values > 0)


def frequency_weights(columns: Columns, formula: Formula, options: DesignOptions) -> str | None:
    """The column of weights, if they count individuals."""
    if options.weights is None:
        return None
    family = options.family
    if family is None:
        rows, state = columns.silent(), dict[str, Any]()
        drop_undefined(rows, formula.outcome, state)
        family = _detect_family(_outcome_values(rows, formula, options, state), formula, options)
    return None if _is_precision(FAMILIES[family], options) else options.weights


def individuals(columns: Columns, formula: Formula, weights: str | None) -> Floats | None:
    """How many individuals each row stands for, given its `frequency_weights`, or None if one each."""
    count = _events_and_trials(columns, formula)[1] if len(formula.outcome) == 2 else None
    if weights is None:
        return count
    return columns.numbers(weights) * (1 if count is None else count)


def _is_precision(family: type[Family], options: DesignOptions) -> bool:
    if options.weight_type == "precision" and not family.is_gaussian:
        raise InputError(
            f"Precision weights divide a residual variance, and the {family.name} family has none to divide.",
            "Use weight_type='frequency', or for exposure an offset(log(...)).",
        )
    return options.weights is not None and family.is_gaussian and options.weight_type != "frequency"


def _outcome_values(
    columns: Columns, formula: Formula, options: DesignOptions, state: State
) -> Floats | pd.Categorical:
    outcome = formula.outcome[0]
    if options.part == "any":
        return has_any(columns, formula, state)
    if options.part == "amount" and options.family == "gaussian":
        return np.log(outcome.numbers(columns, state))
    if len(formula.outcome) == 2 or named_family(options.family).takes_numbers():
        return outcome.numbers(columns, state)
    if options.outcome_levels and len(outcome.tokens) == 1:
        return columns.categories(outcome.columns[0])
    values = outcome.evaluate(columns, state)
    if isinstance(values, pd.Categorical):
        return in_use(values)
    if values.ndim > 1:
        raise InputError(f"The outcome {outcome.text!r} has several columns.", "Give one.")
    return values


def _few_values(values: Floats, most: int) -> Floats | None:
    """The distinct values, if there are at most that many. A look at the first rows often settles it."""
    if len(np.unique(values[:1000])) > most or len(found := pd.unique(values)) > most:
        return None
    return np.sort(found)


def _detect_family(values: Floats | pd.Categorical, formula: Formula, options: DesignOptions) -> str:
    """The family that the outcome's values suggest."""
    if formula.follow_up:
        return "survival"
    if len(formula.outcome) == 2:
        return "binomial"
    if not isinstance(values, pd.Categorical):
        if options.outcome_levels:
            return "binomial" if len(options.outcome_levels) == 2 else "ordinal"
        return "gaussian" if _few_values(values, 2) is None else "binomial"
    if len(options.outcome_levels or values.categories) <= 2:
        return "binomial"
    if values.ordered or options.outcome_levels:
        return "ordinal"
    raise InputError(
        f"The outcome {formula.outcome_name!r} has {len(values.categories):,} categories with no declared "
        f"order: {listing(values.categories)}.",
        "If they are ordered, list them from lowest to highest in outcome_levels=; if some mean missing, "
        "set them to missing; if they are labelled numbers, pass family='gaussian'.",
    )


def read_outcome(
    columns: Columns, formula: Formula, options: DesignOptions, state: State
) -> tuple[Family, Observations]:
    """The family, and the outcome and weight of each row."""
    _check_survival_options(formula, options)
    values = _outcome_values(columns, formula, options, state)
    name = options.family or _detect_family(values, formula, options)
    if options.dispersion and name != "gaussian":
        raise InputError(
            f"dispersion= lets the residual SD differ between strata, and the {name} family has none.",
            "Leave it out, or if the outcome is a measurement, pass family='gaussian'.",
        )
    if formula.follow_up:
        return _read_survival(columns, values, formula, options, state)
    ones = constant(1, len(columns))
    weight = _weights(columns, FAMILIES[name], options)
    levels: tuple[str, ...] = ()
    trials = ones
    if len(formula.outcome) == 2 and name != "binomial":
        raise InputError(f"cbind() gives successes and failures, so the family is binomial, not {name}.")
    if options.outcome_levels and (len(formula.outcome) == 2 or name not in {"binomial", "ordinal"}):
        raise InputError("outcome_levels= applies only to a binary or ordinal outcome with one row each.")
    if len(formula.outcome) == 2:
        y, trials = _events_and_trials(columns, formula)
    elif name == "binomial" and options.weights not in (None, ROW_COUNT) and _is_shares(values):
        remedy = "With shares as the outcome, weights= must be the number of trials."
        y = columns.counts(np.asarray(values) * weight, "The share times its weight", remedy)
        trials, weight = weight, ones
        columns.notes.remark(
            "outcome-as-share",
            f"{formula.outcome_name!r} is read as the share of events among {options.weights!r} trials.",
        )
    elif name in {"binomial", "ordinal"}:
        y, levels = _categories(columns, values, formula.outcome[0], name, options)
    elif name == "gaussian":
        y = np.asarray(values)
    else:
        remedy = "A count model needs counts; for a rate, give the count and offset(log(exposure))."
        y = columns.counts(np.asarray(values), f"The count {formula.outcome_name!r}", remedy)
    scores = ordinal_scores(columns, formula.outcome[0], levels, options, state) if name == "ordinal" else ()
    if scores and isinstance(values, pd.Categorical):
        _screen_scale(columns, formula.outcome[0], levels, look_up(np.array(scores), y.astype(np.int64)))
    family = make_family(name, options.link, levels, options.theta, scores)
    if options.theta is not None:
        columns.notes.remark(
            "fixed-theta", f"θ is fixed at {options.theta:g}, so no interval allows for doubt about it."
        )
    rows = Observations(y, trials, weight)
    _require_variation(rows, family, formula)
    if options.family is None:
        columns.notes.add(_family_note(family, rows, formula))
    return family, replace(rows, precision=_is_precision(type(family), options))


def _check_survival_options(formula: Formula, options: DesignOptions) -> None:
    if not formula.follow_up:
        if options.family == "survival" or options.breaks is not None or options.horizon is not None:
            raise InputError(
                "family='survival', breaks= and horizon= are for a time to an event.",
                "Write the outcome as Surv(time, event).",
            )
    elif options.family not in (None, "survival"):
        raise InputError(f"Surv() gives a time to an event, so the family is survival, not {options.family}.")
    elif options.id:
        raise InputError(
            "A time to an event happens once, so it has no growth curve.", "Leave out id= and time=."
        )


def _read_survival(
    columns: Columns, values: Floats | pd.Categorical, formula: Formula, options: DesignOptions, state: State
) -> tuple[Family, Observations]:
    event, ones = formula.outcome[0], constant(1, len(columns))
    found = [label(each) for each in pd.unique(values)]
    if len(found) > 2:
        raise InputError(
            f"The event {event.text!r} has {len(found):,} values, and Surv() needs two: censored or not.",
            f"Give the time first and the event last. For one of several causes write {event.text} == 1, and "
            "the others count as censored.",
        )
    if len(found) == 1 and found[0].casefold() not in {"1", "true", "yes"}:
        raise InputError(f"There are no events: {event.text!r} is {found[0]} in every row.")
    y, levels = (ones, ()) if len(found) == 1 else _categories(columns, values, event, "binomial", options)
    _is_precision(FAMILIES["survival"], options)
    follow_up = read_follow_up(columns, formula.follow_up, state)
    weight = _weights(columns, FAMILIES["survival"], options)
    copies = columns.frame[options.imputation].nunique() if options.imputation else 1
    timeline = make_timeline(columns, follow_up, y, weight / copies, options.breaks, options.horizon)
    family = make_family("survival", options.link, levels, timeline=timeline)
    return family, Observations(y, ones, weight, follow_up=follow_up)


def _screen_scale(columns: Columns, outcome: Expression, levels: tuple[str, ...], scores: Floats) -> None:
    """Point out a level of an ordinal outcome that probably stands for a missing answer."""
    name = outcome.subject.text
    if any(map(means_missing, levels)) or not np.isfinite([columns.code_of(name, k) for k in levels]).all():
        columns.screen_levels(outcome.text, levels)
    else:
        columns.screen(name, scores)


def _is_shares(values: Floats | pd.Categorical) -> bool:
    if isinstance(values, pd.Categorical):
        return False
    return bool(values.min() >= 0 and values.max() <= 1 and not are_whole(values))


def _categories(
    columns: Columns,
    values: Floats | pd.Categorical,
    outcome: Expression,
    family: str,
    options: DesignOptions,
) -> tuple[Floats, tuple[str, ...]]:
    """Each row's position among the outcome's levels, and those levels from lowest to highest."""
    what = f"The outcome {outcome.text!r}"
    if not isinstance(values, pd.Categorical):
        codes, found = sorted_codes(pd.Series(values, copy=False))
        if family == "binomial" and len(found) > 2:
            remedy = "A binomial outcome has two values; write counts as cbind(events, trials - events)."
            columns.refuse(~np.isin(values, (0, 1)), values, f"{what} is neither 0 nor 1", remedy)
        values = categorical(codes, [label(each) for each in found], ordered=True)
    coded = outcome.bare_column in columns.value_labels
    if family == "ordinal" and not (values.ordered or options.outcome_levels or coded):
        first = [
            f"{level!r} (first in row {columns.frame.index[values == level][0] + 1})"
            for level in values.categories[:8]
        ]
        raise InputError(
            f"{what} has no declared order, and the alphabet is not one: {', '.join(first)}.",
            "List the levels from lowest to highest in outcome_levels=.",
        )
    levels = list(options.outcome_levels or values.categories)
    if options.outcome_levels and (name := outcome.bare_column):
        values = columns.spelled_as(name, values, levels)
    if len({folded(level) for level in levels}) < len(levels):
        raise InputError(f"outcome_levels= lists a level twice: {listing(levels)}.")
    positions = columns.codes_in(values, levels, what)
    used = group_sizes(positions, len(levels)) > 0
    if used.sum() == 1:
        raise InputError(f"{what} is constant: every row has {levels[int(used.argmax())]!r}. Nothing varies.")
    if not used.all():
        columns.notes.remark(
            "empty-category",
            f"No row has the outcome {listing(np.array(levels)[~used])}, so the model has no such category.",
        )
    levels = [level for level, present in zip(levels, used, strict=True) if present]
    if family == "binomial" and len(levels) > 2:
        raise InputError(f"{what} has {len(levels)} levels, {listing(levels)}; a binomial outcome has two.")
    if family == "ordinal" and not 3 <= len(levels) <= MOST_ORDINAL_LEVELS:
        other = "binomial" if len(levels) == 2 else "gaussian"
        raise InputError(
            f"{what} has {len(levels):,} levels, and an ordinal model takes 3 to {MOST_ORDINAL_LEVELS}.",
            f"Use family={other!r}.",
        )
    if family == "ordinal":
        columns.notes.remark("outcome-order", f"{what} is ordered {' < '.join(levels)}.")
    elif levels != ["0", "1"]:
        by_alphabet = outcome.bare_column in columns.text and not options.outcome_levels
        why = ", as it comes second in the alphabet" if by_alphabet else ""
        columns.notes.remark(
            "event",
            f"The event is {outcome.text} = {levels[1]!r}, against {levels[0]!r}{why}.",
            f"To reverse that, pass outcome_levels={levels[::-1]}.",
        )
    return look_up(np.cumsum(used) - 1.0, positions), tuple(levels)


def _weights(columns: Columns, family: type[Family], options: DesignOptions) -> Floats:
    if name := options.sampling_weights:
        weight = columns.numbers(name)
        if options.weight_scaling == "none":
            columns.notes.warn(
                "weight-scaling",
                f"The sampling weights {name!r} are used unscaled. Their unit then acts as the sample size, "
                "and changes the variance estimates.",
            )
            return weight
        columns.notes.remark("weight-scaling", f"The sampling weights {name!r} were scaled to mean 1.")
        return weight * (len(weight) / order_free_total(weight))
    if options.weights is None:
        return constant(1, len(columns))
    weight = columns.numbers(options.weights)
    if _is_precision(family, options):
        columns.notes.remark(
            "weight-type",
            f"{options.weights!r} holds precision weights: a row's residual variance is σ²/weight, and the "
            "variance within strata is the mean of that.",
            "If it counts identical rows, pass weight_type='frequency'; if it comes from a survey design, "
            "pass it as sampling_weights=.",
        )
        # On this scale σ² is itself the mean residual variance, whatever the weights' unit.
        return weight * (order_free_total(1 / weight) / len(weight))
    if options.weights != ROW_COUNT:
        columns.notes.remark(
            "weight-type", f"{options.weights!r} holds frequency weights: each row counts that many times."
        )
    remedy = "Frequency weights count rows. Pass survey weights as sampling_weights=."
    return columns.counts(weight, f"The frequency weight {options.weights!r}", remedy)


def _require_variation(rows: Observations, family: Family, formula: Formula) -> None:
    what = f"The outcome {formula.outcome_name!r}"
    if not family.is_gaussian and not rows.y.any():
        raise InputError(f"{what} has no events: it is constant at 0, so nothing varies between strata.")
    if family.is_binary:
        if (rows.y == rows.trials).all():
            raise InputError(
                f"{what} is constant: every trial is an event, so nothing varies between strata."
            )
    elif family.is_truncated and rows.y.max() == 1:
        raise InputError(f"{what} is never above 1, so its amount does not vary.", "Use family='binomial'.")
    elif rows.y.min() == rows.y.max() and not (family.is_count and formula.offsets):
        raise InputError(f"{what} is constant: every row has {rows.y[0]:g}. Nothing varies.")


def _family_note(family: Family, rows: Observations, formula: Formula) -> Note:
    """The note that says which family was chosen, and why."""
    reason = {
        "gaussian": "is a number with more than two values",
        "binomial": "counts events among trials" if len(formula.outcome) == 2 else "has two values",
        "ordinal": "has ordered categories",
    }[family.name]
    text = f"Chose the {family.name} family ({family.link} link), as {formula.outcome_name!r} {reason}."
    others = []
    if family.is_gaussian and are_whole(rows.y):
        if rows.y.min() == 0:
            others.append("If it counts events, consider family='poisson' or family='negbinomial'.")
        if _few_values(rows.y, MOST_CATEGORY_CODES) is not None:
            others.append("If it is a rating, consider family='ordinal'.")
    return Note("family-chosen", text, " ".join(others), "warning" if others else "information")
