"""Predictive checks: statistics of the data beside those of data simulated from the model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats, Ints, batches, group_sum
from stratalens.core.design.cells import Design
from stratalens.core.errors import InputError
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.people import cell_predictor
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.families import Response
from stratalens.core.results.display import number
from stratalens.core.results.intervals import equal_tailed
from stratalens.core.results.notes import Notes
from stratalens.core.running import one_thread

FEWEST_REPLICATES, FEWEST_IN_IMPUTATION = 200, 100
MOST_OBSERVATIONS = 10_000_000
BATCH_NUMBERS = 500_000
# Stricter than 0.05, as about ten statistics are looked at.
SURPRISING = 0.01

_WORDS = {
    "mean": "the mean",
    "sd": "the SD",
    "skew": "the skew",
    "minimum": "the lowest value",
    "maximum": "the highest value",
    "share_zero": "the share of zeros",
    "share_one": "the share of ones",
    "stratum_sd": "the spread of the strata's means",
    "stratum_lowest": "the lowest stratum's mean",
    "stratum_highest": "the highest stratum's mean",
    "within_sd": "the spread within strata",
    "within_sd_spread": "the differences in spread between strata",
    "strata_outside": "the number of strata outside their predictive interval",
}


def statistic_words(name: str) -> str:
    """``the share of zeros``. An ordinal outcome's ``share[poor]`` is ``the share of 'poor'``."""
    return _WORDS.get(name) or f"the share of {name.partition('[')[2][:-1]!r}"


class Units(NamedTuple):
    """What is simulated: each row, as often as its frequency weight says, in an order fixed by the cells.

    `size` is the trials or precision that a value is drawn with, and `weight` its part in a statistic.
    """

    cell: Ints
    value: Floats
    size: Floats
    weight: Floats
    row: Ints


def _compared(
    design: Design, fitted: Fitted, replicates: int, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """The statistics of the data, and then of each simulation. Only a batch is in memory at a time."""
    units, tables, means = units_of(design), [], []
    with one_thread():
        for values in simulations(design, fitted, units, replicates, rng):
            table, by_stratum = _statistics(design, units, values)
            tables.append(table)
            means.append(by_stratum)
        table, by_stratum = _statistics(design, units, units.value[None])
    together, by_stratum = pd.concat([table, *tables]), np.concatenate([by_stratum, *means])
    low, high = equal_tailed(by_stratum, level)
    return together.assign(strata_outside=((by_stratum < low) | (by_stratum > high)).sum(axis=1))


def by_imputation(design: Design, fitted: Fitted) -> list[tuple[Design, Fitted]]:
    """Each imputation with its own draws, or with a likelihood's pooled estimates. Else the design itself."""
    if design.copies == 1:
        return [(design, fitted)]
    parts = np.array_split(np.arange(fitted.samples.sizes["sample"]), design.copies)
    own = [
        fitted if fitted.point else replace(fitted, samples=fitted.samples.isel(sample=part))
        for part in parts
    ]
    return list(zip(design.imputations(), own, strict=True))


def check_table(
    design: Design, fitted: Fitted, replicates: int, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    """With imputed data, each simulation is compared with the imputation that it was made for."""
    count = max(-(-replicates // design.copies), FEWEST_IN_IMPUTATION)
    parts = [_compared(*each, count, level, rng) for each in by_imputation(design, fitted)]
    together, replicates = pd.concat(parts), count * len(parts)
    is_observed = np.arange(len(together)) % (count + 1) == 0
    observed, replicated = (
        together.to_numpy()[is_observed].repeat(count, axis=0),
        together.to_numpy()[~is_observed],
    )
    tied = np.isclose(replicated, observed, rtol=1e-12, atol=0)
    below, above = (
        (1 + (side | tied).sum(axis=0)) / (1 + replicates)
        for side in (replicated < observed, replicated > observed)
    )
    tail = np.minimum(2 * np.minimum(below, above), 1)
    # The strata's effects were fitted to these very means, so that few lie outside is no surprise.
    tail[-1] = above[-1]
    table = pd.DataFrame(
        np.column_stack(
            [
                together[is_observed].mean(),
                np.median(replicated, axis=0),
                *equal_tailed(replicated, level),
                tail,
            ]
        ),
        pd.Index(together.columns, name="statistic"),
        ["observed", "replicated", "lower", "upper", "tail_probability"],
    )
    table.attrs["notes"] = _findings(design, fitted, table)
    return table


def simulations(
    design: Design, fitted: Fitted, units: Units, replicates: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """New values for the units, in batches: (data sets, units)."""
    chosen = np.resize(rng.permutation(fitted.samples.sizes["sample"]), replicates)
    cells, place = np.unique(units.cell, return_inverse=True)
    for part in batches(replicates, len(place), budget=BATCH_NUMBERS):
        if fitted.point is None:
            parameters = fitted.samples.isel(sample=chosen[part])
        else:
            parameters = _new_effects(design, fitted.point, part.stop - part.start, rng)
        eta = cell_predictor(design, fitted.kind, parameters, cells, rng)[:, place]
        yield _simulate(design, units, eta, parameters, rng)


def can_simulate(design: Design) -> bool:
    """Frequency weights may stand for more individuals than can be simulated one by one."""
    counted = not design.coding.options.sampling_weights and not design.rows.precision
    return not counted or float(design.rows.weight.sum()) <= max(MOST_OBSERVATIONS, design.n_rows)


def units_of(design: Design) -> Units:
    rows, sampled = design.rows, bool(design.coding.options.sampling_weights)
    times = () if rows.follow_up is None else rows.follow_up.T
    order = np.lexsort((rows.y, *times, rows.weight, rows.trials, design.cell))
    if not sampled and not rows.precision:
        if not can_simulate(design):
            raise InputError(
                "A predictive check simulates each individual, so frequency weights must add up to at most "
                f"{MOST_OBSERVATIONS:,}.",
                "Give a binary outcome as cbind() counts.",
            )
        order = np.repeat(order, rows.weight[order].astype(np.int64))
    size = rows.weight if rows.precision else rows.trials
    weight = size * rows.weight if sampled else size
    return Units(design.cell[order], (rows.y / rows.trials)[order], size[order], weight[order], order)


def _new_effects(design: Design, point: xr.Dataset, count: int, rng: np.random.Generator) -> xr.Dataset:
    """The estimates with fresh random effects. The fitted ones are shrunken, and would vary too little."""
    coding, found = design.coding, point.isel(sample=np.zeros(count, dtype=np.int64))
    for role, size in (("stratum", len(coding.strata)), ("person", len(design.people))):
        if f"cov_{role}" in point:
            covariance = point[f"cov_{role}"].to_numpy()[0]
            effects = rng.multivariate_normal(
                np.zeros(len(covariance)), covariance, (count, size), check_valid="ignore"
            )
            found[f"effect_{role}"] = (("sample", role, "component"), effects)
    sizes = {
        "dimension": {each.name: len(each.levels) for each in coding.strata.dimensions},
        "context": {name: len(levels) for name, levels in coding.contexts.items()},
    }
    for role, levels in sizes.items():
        if f"var_{role}" in point:
            variances = point[f"var_{role}"].sortby(role)
            sds = np.repeat(
                np.sqrt(variances.to_numpy()[0]), [levels[name] for name in variances[role].to_numpy()]
            )
            found[f"effect_{role}"] = (("sample", f"{role}_level"), rng.normal(0, sds, (count, len(sds))))
    return found


def _simulate(
    design: Design, units: Units, eta: Floats, parameters: xr.Dataset, rng: np.random.Generator
) -> Floats:
    template = Response(np.zeros((1, len(units.size))), units.size[None])
    family, extra = design.coding.family, extra_of(parameters)
    if "sd_within" in parameters:
        sds = parameters["sd_within"].to_numpy()[:, design.stratum[units.cell]]
        return np.asarray(eta + sds / np.sqrt(units.size) * rng.standard_normal(eta.shape))
    if family.is_survival:
        individuals = np.arange(len(units.row)), replace(design.rows[units.row], weight=units.size)
        template = replace(template, individuals=individuals)
    total = family.simulate(eta, template, extra, rng).total
    return total.argmax(axis=1).astype(float) if total.ndim == 3 else total / units.size


def _statistics(design: Design, units: Units, values: Floats) -> tuple[pd.DataFrame, Floats]:
    """Of data sets along the first axis: the statistics that suit the family, and the strata's means."""
    family, weight, stratum = design.coding.family, units.weight, design.stratum[units.cell]
    present, stratum = np.unique(stratum, return_inverse=True)
    strata = len(present)
    sizes = group_sum(weight, stratum, strata)
    values = family.scored(values)

    def mean(of: Floats, weights: Floats = weight) -> Floats:
        return of @ weights / weights.sum()

    def sd(of: Floats, weights: Floats = weight) -> Floats:
        return np.sqrt(mean((of - mean(of, weights)[:, None]) ** 2, weights))

    found = {"mean": mean(values)}
    # The mean of zeros and ones fixes their spread.
    graded = not family.gives_risks or design.rows.trials.max() > 1
    if family.is_gaussian or family.is_count:
        found["sd"] = spread = sd(values)
        scores = (values - found["mean"][:, None]) / np.where(spread > 0, spread, 1)[:, None]
        found["skew"] = mean(scores * scores * scores)
        if family.is_gaussian:
            found["minimum"] = values.min(axis=1)
        else:
            found["share_one" if family.is_truncated else "share_zero"] = mean(
                values == int(family.is_truncated)
            )
        found["maximum"] = values.max(axis=1)
    elif family.is_ordinal:
        found |= {
            f"share[{label}]": mean(values == k)
            for k, label in zip(family.scores, family.levels, strict=True)
        }
    if design.variables.along is not None and np.isin(design.variables.along, design.grid).all():
        for along, label in zip(design.grid, design.grid_labels, strict=True):
            there = design.variables.along[units.cell] == along
            found[f"mean[{design.grid_name}={label}]"] = mean(values, weight * there)
    means = group_sum(values * weight, stratum, strata) / sizes
    found |= {
        "stratum_sd": sd(means, sizes),
        "stratum_lowest": means.min(axis=1),
        "stratum_highest": means.max(axis=1),
    }
    if graded and len(stratum) > strata:
        within = group_sum((values - means[:, stratum]) ** 2 * weight, stratum, strata) / sizes
        found |= {"within_sd": np.sqrt(mean(within, sizes)), "within_sd_spread": sd(np.sqrt(within), sizes)}
    return pd.DataFrame(found), means


def _findings(design: Design, fitted: Fitted, table: pd.DataFrame) -> list[str]:
    family, missed = design.coding.family, table[table["tail_probability"] < SURPRISING]
    notes, names = Notes(), set(missed.index)
    for name, row in missed.iterrows():
        notes.warn(
            "not-reproduced",
            f"The {fitted.kind} model does not reproduce {statistic_words(str(name))}: "
            f"{number(row['observed'], 3)} in the data, {number(row['lower'], 3)} to "
            f"{number(row['upper'], 3)} in its simulations.",
        )
    if family.is_gaussian and names & {"skew", "minimum", "maximum"}:
        text = "The outcome is not normal about its predictions."
        notes.warn("not-normal", text, "Try a transformation, or another family.")
    if family.is_count and not family.has_theta and names & {"sd", "within_sd", "share_zero"}:
        notes.warn(
            "overdispersion",
            f"Try family='{'hurdle-' * family.is_truncated}negbinomial', if the counts vary more than the "
            "model allows.",
        )
    if family.is_gaussian and "within_sd_spread" in names and design.coding.options.dispersion != "strata":
        notes.warn(
            "unequal-spread",
            "The strata differ in their spread more than the model allows, so its VPC is an average over "
            "unlike strata.",
            "Pass dispersion='strata' with method='bayes'." * (design.person is None),
        )
    if family.is_survival:
        notes.remark(
            "simulated-censoring",
            "A mean here is the share that has the event during follow-up. The simulations are censored as "
            "the data were.",
        )
    if not notes:
        notes.remark(
            "checks-passed",
            f"The {fitted.kind} model reproduces these statistics: no tail probability is under "
            f"{SURPRISING}. That does not show that it is right.",
        )
    if fitted.point is not None:
        notes.remark(
            "simulated-effects",
            "The simulations draw new random effects, and take the other estimates as known.",
        )
    if design.coding.options.sampling_weights:
        notes.warn(
            "design-ignored",
            "The statistics are weighted, but the simulations ignore how the sample was drawn.",
        )
    return notes
