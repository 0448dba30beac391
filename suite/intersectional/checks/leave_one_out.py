"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, Ints, batches, order_free_total
from stratalens.core.data.columns import row_hasher
from stratalens.core.data.strata import combine
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import Coding
from stratalens.core.design.identity import describing_columns
from stratalens.core.errors import InputError, plural
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.people import cell_moments, cell_predictor
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.families import Observations
from stratalens.core.results.importance_sampling import psis_loo
from stratalens.core.results.notes import Notes
from stratalens.core.running import one_thread

FEWEST_DRAWS = 100
BATCH_NUMBERS = 500_000


@dataclass(frozen=True)
class LeftOut:
    """The pointwise results.

    Attributes
    ----------
    elpd, p_loo, k, count : (outcomes, rows)
        `count` is the number of observations that each entry stands for. A row of binomial counts has
        two entries, for its events and its non-events; other rows have one.
    """

    design: Design
    elpd: Floats
    p_loo: Floats
    k: Floats
    count: Floats
    draws: int

    @property
    def highest_k(self) -> float:
        """The Pareto k above which this many draws cannot be trusted (Vehtari et al. 2024)."""
        return float(min(1 - 1 / np.log10(self.draws), 0.7))

    def total(self, values: Floats) -> float:
        return order_free_total((self.count * values).ravel())

    def standard_error(self, values: Floats) -> float:
        """That of the `total`."""
        n = self.count.sum()
        return float(np.sqrt(n / (n - 1) * self.total((values - self.total(values) / n) ** 2)))

    def totals(self) -> dict[str, float]:
        return {
            "elpd": self.total(self.elpd),
            "elpd_se": self.standard_error(self.elpd),
            "p_loo": self.total(self.p_loo),
            "k_max": float(self.k[self.count > 0].max()),
            "k_high": round(self.count[~(self.k <= self.highest_k)].sum()),
        }

    def notes(self, name: str) -> list[str]:
        notes = Notes()
        if high := int(self.totals()["k_high"]):
            notes.warn(
                "high-pareto-k",
                f"In {name}, {high:,} of {plural(round(self.count.sum()), 'observation')} sway the fit too "
                f"much to be left out by reweighting (Pareto k over {self.highest_k:.2g}), so its expected "
                "log predictive density (ELPD) is unreliable, and likely too high.",
                "Look for outliers, and for very small strata or contexts.",
            )
        if len(self.count) > 1:
            notes.remark(
                "loo-unit",
                "LOO leaves out one trial at a time, not a row of counts, as it would for 0/1 rows.",
            )
        if self.design.coding.is_of_rates:
            notes.remark(
                "loo-unit",
                "LOO leaves out one row, so it changes if the person-time is cut into other rows. With a row "
                "for each person, it judges predictions for new people.",
            )
        if self.design.person is not None:
            notes.remark(
                "loo-unit",
                "LOO leaves out one occasion at a time, so it judges predictions for people who were seen at "
                "other times, not for new people."
                + " The effective number of parameters (`p_loo`) does not count the people's effects."
                * self.design.coding.family.is_gaussian,
            )
        return notes


def require_likelihood(coding: Coding) -> None:
    if coding.options.imputation:
        raise InputError(
            "AIC, BIC and LOO are not defined for imputed data, which are partly drawn from another model.",
            "Pass criteria=False to compare the VPCs alone.",
        )
    if coding.options.sampling_weights:
        raise InputError(
            "AIC, BIC and LOO are not defined with sampling weights: a pseudo-likelihood is not the "
            "probability of the data.",
            "Pass criteria=False to compare the VPCs alone.",
        )


def leave_one_out(design: Design, fitted: Fitted) -> LeftOut:
    """Each distinct observation is done once, and only a batch of them is in memory at a time."""
    rows, draws = design.rows, fitted.samples.sizes["sample"]
    if draws < FEWEST_DRAWS:
        raise InputError(
            f"PSIS-LOO needs at least {FEWEST_DRAWS} draws, and this fit has {draws}.", "Raise draws=."
        )
    y, count = rows.y[None], rows.repeats[None]
    if rows.trials.max() > 1:
        y = np.repeat([[1.0], [0.0]], design.n_rows, axis=1)
        count = count * np.array([rows.y, rows.trials - rows.y])
    present = count > 0
    cell, precision = (
        np.broadcast_to(each, y.shape)[present]
        for each in (design.cell, rows.weight if rows.precision else 1.0)
    )
    y = y[present]
    times = np.empty((len(y), 0)) if rows.follow_up is None else rows.follow_up
    which, example = combine(
        [cell, *(np.unique(each, return_inverse=True)[1] for each in (y, precision, *times.T))]
    )
    found = np.empty((3, len(example)))
    with one_thread():
        for part in batches(len(example), draws, budget=BATCH_NUMBERS):
            chosen = example[part]
            outcomes = Observations(
                y[chosen], np.ones(len(chosen)), precision[chosen], rows.precision, times[chosen]
            )
            matrix = _log_likelihood(design, fitted, cell[chosen], outcomes)
            found[:, part] = psis_loo(np.ascontiguousarray(matrix.T))
    elpd, k, p_loo = spread = np.zeros((3, *count.shape))
    spread[:, present] = found[:, which]
    return LeftOut(design, elpd, p_loo, k, count, draws)


def _log_likelihood(design: Design, fitted: Fitted, cells: Ints, rows: Observations) -> Floats:
    """(draws, observations)."""
    family, parameters = design.coding.family, fitted.samples
    extra = extra_of(parameters)
    if "sd_within" in parameters:
        extra = parameters["sd_within"].to_numpy()[:, design.stratum[cells]]
    if design.person is None or "effect_person" in parameters:
        return family.row_log_likelihood(cell_predictor(design, fitted.kind, parameters, cells), rows, extra)
    # One occasion says much about its person, which would spoil the weights. So the person is integrated
    # out, given their other occasions, by the deletion formula of linear regression.
    mean, variance = cell_moments(design, fitted.kind, parameters, cells)
    kept = 1 - variance * rows.weight / extra**2
    return family.row_log_likelihood(rows.y - (rows.y - mean) / kept, rows, extra / np.sqrt(kept))


def difference_error(first: LeftOut, second: LeftOut) -> float:
    """The standard error of a difference in elpd. NaN if it cannot be known which row is which."""
    shared = sorted({*describing_columns(first.design)} & {*describing_columns(second.design)})
    ours, theirs = (_keys(each, shared) for each in (first, second))
    # Observations that agree in all shared columns can be paired at will if one model cannot tell them apart.
    for one, keys, other, others in ((first, ours, second, theirs), (second, theirs, first, ours)):
        present = one.count > 0
        known, example, which = np.unique(keys[present], return_index=True, return_inverse=True)
        elpd = one.elpd[present]
        if np.array_equal(elpd, elpd[example[which]]) and np.isin(others[other.count > 0], known).all():
            places = np.minimum(np.searchsorted(known, others), len(known) - 1)
            return other.standard_error(other.elpd - elpd[example[places]])
    if first.count.shape != second.count.shape:
        return np.nan
    labels = [each.design.index[each.design.columns.frame.index] for each in (first, second)]
    orders = [labels[1].get_indexer(labels[0])] if labels[0].is_unique and labels[1].is_unique else []
    for order in [*orders, np.arange(len(labels[0]))]:
        is_paired = np.array_equal(ours, theirs[:, order]) and np.array_equal(
            first.count, second.count[:, order]
        )
        if order.min() >= 0 and is_paired:
            return first.standard_error(first.elpd - second.elpd[:, order])
    return np.nan


def _keys(each: LeftOut, shared: list[str]) -> np.ndarray:
    """For each entry, a hash of its outcome and the `shared` columns."""
    y = each.design.rows.y[None] if len(each.count) == 1 else np.array([[1.0], [0.0]])
    keys = pd.util.hash_array(np.broadcast_to(y + 0.0, each.count.shape).ravel())
    for name in shared:
        column = row_hasher(each.design.columns.frame[name])(slice(None))
        keys = pd.util.hash_array(3 * keys + 1 + np.tile(column, len(each.count)))
    return keys.reshape(each.count.shape)
