"""A paper's first table: the variables among the analysed rows, and what was missing."""

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats, Ints
from stratalens.core.data.columns import ROW_COUNT, Columns, categorical, label
from stratalens.core.data.strata import Strata
from stratalens.core.design.cells import Design
from stratalens.core.design.options import DesignOptions
from stratalens.core.design.sample import AnalyticSample
from stratalens.core.errors import InputError
from stratalens.core.families import named_family

type Rows = dict[tuple[str, str], dict[str, float]]

_ORDER = ["n", "percent", "mean", "sd", "min", "max", "weighted_percent", "weighted_mean", "weighted_sd"]


def missing_table(frame: pd.DataFrame, optional: set[str]) -> pd.DataFrame:
    """Each column's missing values, and the rows that lack nothing else. An `optional` one costs no row."""
    missing = frame.isna()
    costly = missing & ~frame.columns.isin(optional)
    alone = costly[costly.sum(axis="columns") == 1]
    table = pd.DataFrame(
        {"missing": missing.sum(), "percent": 100 * missing.mean(), "lost_to_it_alone": alone.sum()}
    )
    return table.rename_axis("column")


def individuals_and_weights(columns: Columns, options: DesignOptions) -> tuple[np.ndarray, np.ndarray | None]:
    """How many individuals each row stands for, and its weight if that is something else."""
    count = columns.frequency
    counted = np.ones(len(columns)) if count is None else count
    name = options.sampling_weights or (options.weights if count is None else None)
    return counted, counted * columns.numbers(name) if name else None


def describe_design(design: Design) -> xr.Dataset:
    """The `sample_table` of a fit, as its tree keeps it: without the extremes, which are individuals'."""
    coding, columns = design.coding, design.columns.silent()
    sample = AnalyticSample(coding.formula, coding.options, columns, dict(coding.state), None)
    count, weight = individuals_and_weights(columns, coding.options)
    stratum = design.stratum[design.cell]
    table = sample_table(
        sample, coding.strata, stratum, count, weight if coding.options.sampling_weights else None
    )
    if design.person is not None:
        first = design.stratum[np.unique(design.person, return_index=True)[1]]
        for dimension, codes in zip(coding.strata.dimensions, coding.strata.levels[first].T, strict=True):
            people = _levels(dimension.name, categorical(codes, dimension.levels), np.ones(len(first)), None)
            table.update(pd.DataFrame(list(people.values()), pd.MultiIndex.from_tuples(people)))
    table = table.drop(columns=["min", "max"], errors="ignore").reset_index()
    found = xr.Dataset(
        {
            name: ("line", each.to_numpy(float if each.dtype.kind == "f" else str))
            for name, each in table.items()
        }
    )
    if ROW_COUNT in columns.frame or design.copies > 1 or coding.options.part == "amount":
        return found
    return found.assign_attrs(left_out=len(design.index) - len(columns))


def sample_table(
    sample: AnalyticSample, strata: Strata, stratum: Ints, count: Floats, weight: Floats | None
) -> pd.DataFrame:
    """The outcome, the dimensions and the covariates. A row stands for `count` individuals."""
    formula = sample.formula
    rows = _outcome(sample, count, weight)
    for time in formula.follow_up:
        rows |= _moments(time.text, time.numbers(sample.columns, sample.state), count, weight)
    for dimension, codes in zip(strata.dimensions, strata.levels[stratum].T, strict=True):
        rows |= _levels(dimension.name, categorical(codes, dimension.levels), count, weight)
    factors = {each.subject.text for each in formula.predictors if each.is_factor}
    for name in dict.fromkeys([*formula.predictor_columns, *filter(None, [sample.options.time])]):
        known = sample.columns.frame[name].notna().to_numpy()
        if name in strata.names or not known.any():
            continue
        columns, sizes = (
            sample.columns.part(name, known),
            (count[known], None if weight is None else weight[known]),
        )
        if name in factors or columns.is_categorical(name):
            rows |= _levels(name, columns.categories(name), *sizes)
        else:
            rows |= _moments(name, columns.numbers(name), *sizes)
    table = pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["variable", "level"]))
    return table[[name for name in _ORDER if name in table]]


def _outcome(sample: AnalyticSample, count: Floats, weight: Floats | None) -> Rows:
    columns, formula, options, state = sample.columns, sample.formula, sample.options, sample.state
    name, outcome = formula.outcome_name, formula.outcome[0]
    if len(formula.outcome) == 2:
        parts = np.array([each.numbers(columns, {}) for each in formula.outcome[::-1]])
        shares, codes = parts / parts.sum(axis=0), np.repeat([0, 1], len(count))
        split = None if weight is None else (shares * weight).ravel()
        return _levels(
            name, categorical(codes, ["non-events", "events"]), np.rint(shares * count).ravel(), split
        )
    if options.part:
        amounts = outcome.numbers(columns, state)
        some = _levels(name, categorical(np.sign(amounts).astype(np.int8), ["None", "Any"]), count, weight)
        return (some if options.part == "any" else {}) | _moments(name, amounts, count, weight)
    numeric = named_family(options.family).takes_numbers()
    values = outcome.numbers(columns, state) if numeric else outcome.evaluate(columns, state)
    if options.outcome_levels and outcome.bare_column:
        codes = columns.codes_in(columns.categories(outcome.bare_column), options.outcome_levels, repr(name))
        return _levels(name, categorical(codes, options.outcome_levels), count, weight)
    if isinstance(values, pd.Categorical):
        return _levels(name, values.remove_unused_categories(), count, weight)
    if values.ndim > 1:
        raise InputError(f"The outcome {name!r} has several columns.", "Give one.")
    distinct, codes = np.unique(values, return_inverse=True)
    if named_family(options.family).is_ordinal or formula.follow_up or (len(distinct) == 2 and not numeric):
        return _levels(name, categorical(codes, [label(each) for each in distinct]), count, weight)
    return _moments(name, values, count, weight)


def _levels(name: str, values: pd.Categorical, count: Floats, weight: Floats | None) -> Rows:
    def totals(each: Floats) -> Floats:
        return np.bincount(values.codes, each, len(values.categories))

    found = {"n": totals(count), "percent": 100 * totals(count) / count.sum()}
    if weight is not None:
        found["weighted_percent"] = 100 * totals(weight) / weight.sum()
    return {
        (name, str(level)): {key: float(each[k]) for key, each in found.items()}
        for k, level in enumerate(values.categories)
    }


def _moments(name: str, values: Floats, count: Floats, weight: Floats | None) -> Rows:
    size = float(count.sum())
    found = {"n": size, "min": float(values.min()), "max": float(values.max())}
    for prefix, each in (("", count), ("weighted_", weight)):
        if each is not None:
            mean = found[f"{prefix}mean"] = float(np.average(values, weights=each))
            square = np.average((values - mean) ** 2, weights=each)
            found[f"{prefix}sd"] = float(np.sqrt(square * size / (size - 1))) if size > 1 else np.nan
    return {(name, ""): found}
