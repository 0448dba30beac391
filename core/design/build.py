"""Fixing the analytic sample and collapsing it into cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.arrays import code_type, order_free_total
from stratalens.core.data.columns import ROW_COUNT, Columns, in_use
from stratalens.core.data.strata import combine_narrow
from stratalens.core.design.cells import Design
from stratalens.core.design.checks import check_dimensions, check_groupings
from stratalens.core.design.clock import Clock, read_time
from stratalens.core.design.coding import Coding, Predictors, Slope, Variables
from stratalens.core.design.hurdle import keep_amounts
from stratalens.core.design.options import DesignOptions
from stratalens.core.design.outcome import read_outcome
from stratalens.core.design.references import set_covariate_references
from stratalens.core.design.sample import read_sample
from stratalens.core.errors import InputError, listing
from stratalens.core.families import Observations
from stratalens.core.files.frames import as_frame
from stratalens.core.formula.covariates import Covariates, term_name
from stratalens.core.formula.expression import State
from stratalens.core.formula.parse import Formula, parse_formula
from stratalens.core.formula.tokens import quoted

MOST_SLOPE_LEVELS = 4


def build_design(
    formula: str,
    data: Any,
    options: DesignOptions,
    *,
    rows: np.ndarray | None = None,
    slope: Slope | None = None,
    cuts: Mapping[str, Sequence[float]] | None = None,
    state: State | None = None,
) -> Design:
    """Select the analytic sample, code its predictors, and collapse it into cells.

    To analyse a part as the whole was, mark its `rows`, and give the whole's `slope` and `cuts`. `state` is
    what the formula's transforms are not to learn again.
    """
    parsed, frame = parse_formula(formula, format_1=options.format_1), as_frame(data)
    sample = read_sample(parsed, frame, options, rows, state)
    covariates = Covariates.sort(parsed.terms, [] if options.as_written else sample.roles.dimensions)
    strata, stratum = sample.strata(options.min_n, cuts)
    if options.part == "amount":
        keep_amounts(sample.columns, parsed, sample.state)
        strata, stratum = sample.strata(1, strata.cuts)
    parsed, options, columns, state = sample.formula, sample.options, sample.columns, sample.state
    check_dimensions(strata, stratum, columns, options, frame)
    _note_sorted_terms(covariates, columns)
    family, outcome = read_outcome(columns, parsed, options, state)
    is_rate = family.is_count and bool(parsed.offsets)
    if not is_rate and options.exposure not in (None, "row"):
        raise InputError(
            "exposure= applies only to a count with an offset, such as offset(log(years)).", "Leave it out."
        )

    contexts = {name: columns.categories(name) for name in sample.roles.contexts}
    context = {name: values.codes for name, values in contexts.items()}
    person, people = (
        pd.factorize(columns.frame[options.id], sort=True) if options.id else (None, pd.Index([]))
    )
    set_covariate_references(parsed, options, columns, state, strata, required=rows is None)
    slope = slope or _slope(parsed, columns, options, outcome, state, is_rate)
    levels = {name: tuple(values.categories) for name, values in contexts.items()}
    coding = Coding(parsed, options, family, strata, state, (), 0, slope, levels, columns.value_labels)
    variables = coding.evaluate(
        columns, coding.strata.categories(strata.levels[stratum]) if covariates.crossed else {}
    )

    cell, example = combine_narrow(
        [stratum, *([] if person is None else [person]), *context.values(), *variables.keys()]
    )
    _note_scales(covariates, variables, columns)
    variables = variables[example]
    matrix, covariate_names, n_null = covariates.matrix(variables.covariates, len(example))
    coding = replace(coding, covariate_names=tuple(covariate_names), n_null=n_null)
    basis, of_cell = coding.basis(variables.along, len(example)), stratum[example]
    person = None if person is None else person[example]
    context = {name: codes[example] for name, codes in context.items()}
    del example  # with a continuous covariate it is as long as the rows
    response = family.collapse(outcome, cell, len(of_cell))
    design = Design(
        coding=coding,
        variables=variables,
        cells=Predictors(
            matrix,
            basis,
            strata.levels.astype(code_type(int(strata.levels.max())))[of_cell],
            variables.offset,
        ),
        stratum=of_cell.astype(np.int64),
        person=person,
        people=pd.Index(np.asarray(people)),
        context={name: codes.astype(np.int64) for name, codes in context.items()},
        response=response,
        rows=outcome,
        cell=cell,
        columns=columns,
        index=frame.index,
        source_hashes=frame.attrs.get("hashes") if ROW_COUNT in frame and rows is None else None,
        copies=sample.copies,
    )
    check_groupings(design)
    return design


def _note_sorted_terms(covariates: Covariates, columns: Columns) -> None:
    if covariates.main:
        columns.notes.remark(
            "main-effects-held-back",
            f"The formula lists {listing(map(term_name, covariates.main))}. Dimensions of the strata are "
            "kept out of the null model, and enter the adjusted model as categories.",
        )
    if covariates.crossed:
        columns.notes.remark(
            "terms-held-back",
            "Terms that cross a covariate with a dimension are kept out of the null model: "
            f"{listing(map(term_name, covariates.crossed))}.",
        )


def _note_scales(covariates: Covariates, variables: Variables, columns: Columns) -> None:
    """Say where a column that may be a scale became dummies, though the formula did not ask for that."""
    for name, values in variables.covariates.items():
        if (
            name not in columns.frame
            or name in covariates.dimensions
            or not isinstance(values, pd.Categorical)
        ):
            continue
        ordered = getattr(columns.frame[name].dtype, "ordered", False)
        if len(values.categories) > 2 and (
            ordered or np.isfinite(columns.code_of(name, values.categories[0]))
        ):
            kind = "has value labels" if name in columns.value_labels else "holds categories"
            columns.notes.remark(
                "scale-as-dummies",
                f"{name!r} {kind}, so its {len(values.categories):,} levels enter as dummies, against "
                f"{values.categories[0]!r}.",
                f"For one slope, write as.numeric({quoted(name)}); to keep the dummies without this note, "
                f"factor({quoted(name)}).",
            )


def _slope(
    formula: Formula,
    columns: Columns,
    options: DesignOptions,
    rows: Observations,
    state: State,
    is_rate: bool,
) -> Slope | None:
    if options.time:
        clock = Clock.of(columns, options.time)
        times = np.unique(read_time(columns, options.time, clock))
        if len(times) <= options.time_degree:
            raise InputError(
                f"A growth curve of degree {options.time_degree} needs more than {len(times)} distinct "
                f"values of {options.time!r}."
            )
        return Slope(options.time, float(times[0]), options.time_degree, clock=clock)
    exposure = formula.strata.slope
    if exposure is None:
        return None
    values = exposure.evaluate(columns, state)
    if isinstance(values, pd.Categorical):
        levels = tuple(state.get(exposure.text, in_use(values).categories))
        if not 2 <= len(levels) <= MOST_SLOPE_LEVELS:
            raise InputError(
                f"A random slope takes a number, or 2 to {MOST_SLOPE_LEVELS} categories; "
                f"{exposure.text!r} has {listing(levels)}."
            )
        columns.notes.remark("slope-origin", f"The VPC and PCV are those at {exposure.text} = {levels[0]!r}.")
        return Slope(exposure.text, levels=levels)
    distinct = np.unique(exposure.numbers(columns, state))
    if len(distinct) == 1:
        raise InputError(f"{exposure.text!r} is constant, so it has no slope.")
    weight = rows.repeats * rows.trials
    if is_rate:
        weight = weight * np.exp(sum(each.numbers(columns, state) for each in formula.offsets))
    origin = (
        distinct[0] if len(distinct) == 2 else order_free_total(weight * values) / order_free_total(weight)
    )
    where = "its lower value" if len(distinct) == 2 else "its mean"
    columns.notes.remark(
        "slope-origin", f"The VPC and PCV are those at {exposure.text} = {origin:g}, {where}."
    )
    return Slope(exposure.text, float(origin))
