"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, Ints, batches, order_free_total
from stratalens.core.design.build import Design
from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError, plural
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.people import cell_moments, cell_predictor
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.families import Observations
from stratalens.core.running import one_thread
from stratalens.core.strata import combine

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
        notes = []
        if high := int(self.totals()["k_high"]):
            notes.append(
                f"In {name}, {high:,} of {plural(round(self.count.sum()), 'observation')} sway the fit too "
                f"much to be left out by reweighting (Pareto k over {self.highest_k:.2g}), so its elpd is "
                "unreliable, and likely too high. Look for outliers, and for very small strata or contexts."
            )
        if len(self.count) > 1:
            notes.append("LOO leaves out one trial at a time, not a row of counts, as it would for 0/1 rows.")
        if self.design.person is not None:
            notes.append(
                "LOO leaves out one occasion at a time, so it judges predictions for people who were seen at "
                "other times, not for new people."
                + " p_loo does not count the people's effects."
                * self.design.coding.family.is_gaussian
            )
        return notes


def require_likelihood(coding: Coding) -> None:
    if coding.options.sampling_weights:
        raise InputError(
            "AIC, BIC and LOO are not defined with sampling weights: a pseudo-likelihood is not the "
            "probability of the data. Pass criteria=False to compare the VPCs alone."
        )


def leave_one_out(design: Design, fitted: Fitted) -> LeftOut:
    """Each distinct observation is done once, and only a batch of them is in memory at a time."""
    from arviz_stats.base import array_stats

    rows, draws = design.rows, fitted.samples.sizes["sample"]
    if draws < FEWEST_DRAWS:
        raise InputError(
            f"PSIS-LOO needs at least {FEWEST_DRAWS} draws, and this fit has {draws}. Raise draws=."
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
    which, example = combine([cell, *(np.unique(each, return_inverse=True)[1] for each in (y, precision))])
    found = np.empty((3, len(example)))
    with one_thread():
        for part in batches(len(example), draws, budget=BATCH_NUMBERS):
            chosen = example[part]
            outcomes = Observations(y[chosen], np.ones(len(chosen)), precision[chosen], rows.precision)
            matrix = _log_likelihood(design, fitted, cell[chosen], outcomes)
            found[:, part] = array_stats.loo(np.ascontiguousarray(matrix.T)[:, None])
    elpd, k, p_loo = spread = np.zeros((3, *count.shape))
    spread[:, present] = found[:, which]
    return LeftOut(design, elpd, p_loo, k, count, draws)


def _log_likelihood(design: Design, fitted: Fitted, cells: Ints, rows: Observations) -> Floats:
    """(draws, observations)."""
    family, parameters = design.coding.family, fitted.samples
    extra = extra_of(parameters)
    if design.person is None or "effect_person" in parameters:
        return family.row_log_likelihood(cell_predictor(design, fitted.kind, parameters, cells), rows, extra)
    # One occasion says much about its person, which would spoil the weights. So the person is integrated
    # out, given their other occasions, by the deletion formula of linear regression.
    mean, variance = cell_moments(design, fitted.kind, parameters, cells)
    kept = 1 - variance * rows.weight / extra**2
    return family.row_log_likelihood(rows.y - (rows.y - mean) / kept, rows, extra / np.sqrt(kept))


def difference_error(first: LeftOut, second: LeftOut) -> float:
    """The standard error of a difference in elpd. NaN if it cannot be known which row is which."""
    if first.count.shape != second.count.shape:
        return np.nan
    shared = first.design.columns.frame.columns.intersection(second.design.columns.frame.columns)
    ours, theirs = (_row_keys(each, shared) for each in (first, second))
    order = np.empty(len(ours), dtype=np.int64)
    order[np.argsort(ours)] = np.argsort(theirs)
    # Rows that agree in all shared columns can be paired at will if one model cannot tell them apart.
    orders = [order] if _alike(first, ours) or _alike(second, theirs) else []
    labels = [each.design.index[each.design.columns.frame.index] for each in (first, second)]
    if labels[0].is_unique and labels[1].is_unique:
        orders.append(labels[1].get_indexer(labels[0]))
    orders.append(np.arange(len(ours)))
    for order in orders:
        if order.min() >= 0 and np.array_equal(ours, theirs[order]):
            return first.standard_error(first.elpd - second.elpd[:, order])
    return np.nan


def _row_keys(each: LeftOut, shared: pd.Index) -> np.ndarray:
    frame = each.design.columns.frame
    columns = [
        frame[name].to_numpy(float if pd.api.types.is_numeric_dtype(frame[name]) else object)
        for name in shared
    ]
    table = pd.DataFrame(dict(enumerate([each.design.rows.y, *each.count, *columns])))
    return pd.util.hash_pandas_object(table, index=False).to_numpy()


def _alike(each: LeftOut, keys: np.ndarray) -> bool:
    _, example, which = np.unique(keys, return_index=True, return_inverse=True)
    return np.array_equal(each.elpd, each.elpd[:, example[which]])
