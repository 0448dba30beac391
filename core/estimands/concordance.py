"""Harrell's C: of the pairs in which one is seen to have the event first, the share that the model ranks so.

As in R's survival package, two events at one time make no pair, and a tie in the score counts half.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats, Ints, batches
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.estimands.discrimination import TIED, risk_scores
from stratalens.core.running import stream

SAMPLED_PAIRS = 20_000


def _balance(place: Ints, rank: Ints, weight: Floats, asked: Ints, asked_rank: Ints) -> Floats:
    """Of the points before each `asked` place: the weight of all, and of the higher less the lower in rank.

    Two ranks first differ at one binary digit, so each digit takes one pass: (2, asked).
    """
    order = np.argsort(np.concatenate([2 * place + 1, 2 * asked]), kind="stable")
    ranks, weights = np.concatenate([rank, asked_rank])[order], np.pad(weight, (0, len(asked)))[order]
    found = np.array([np.cumsum(weights), np.zeros(len(order))])
    within = np.arange(len(order))  # in order of the higher digits, and then of place
    for digit in reversed(range(int(ranks.max()).bit_length())):
        leading, is_high = ranks[within] >> (digit + 1), (ranks[within] >> digit & 1).astype(bool)
        first = np.maximum.accumulate(np.arange(len(order)) * (np.diff(leading, prepend=-1) != 0))
        high, low = (np.append(0, np.cumsum(weights[within] * side)) for side in (is_high, ~is_high))
        found[1, within] += np.where(is_high, low[first] - low[:-1], high[:-1] - high[first])
        within = within[np.argsort(2 * leading + is_high, kind="stable")]
    found[:, order] = found.copy()
    return found[:, len(place) :]


@dataclass(frozen=True)
class Pairs:
    """The rows in a fixed order. A row is at risk for the events whose `end` lies strictly between its own
    `entry` and `end`; these are places in time, on which a censoring comes just after an event."""

    cell: Ints
    entry: Ints
    end: Ints
    weight: Floats
    cases: Ints
    is_counted: bool
    """Whether the weights count individuals."""

    @classmethod
    def of(cls, design: Design) -> "Pairs":
        rows = design.rows
        assert rows.follow_up is not None
        order = np.lexsort((rows.weight, rows.y, *rows.follow_up.T, design.cell))
        entry, end = 2 * np.unique(rows.follow_up[order], return_inverse=True)[1].reshape(-1, 2).T
        is_case, cell = rows.y[order] > 0, design.cell[order].astype(np.int64)
        is_counted = not design.coding.options.sampling_weights
        return cls(cell, entry, end + ~is_case, rows.weight[order], np.flatnonzero(is_case), is_counted)

    def concordance(self, score: Floats) -> tuple[float, float]:
        """C for the cells' scores, and its standard error by the infinitesimal jackknife."""
        distinct, rank = np.unique(score, return_inverse=True)
        rank = np.append(0, np.cumsum(np.diff(distinct) >= TIED))[rank][self.cell]
        cases, weight = self.cases, self.weight
        limits, ranks = np.concatenate([self.end, self.entry + 1]), np.tile(rank, 2)
        ends, entries = np.split(
            _balance(self.end[cases], rank[cases], weight[cases], limits, ranks), 2, axis=1
        )
        signed = np.concatenate([weight, -weight])
        own = ends - entries
        own[:, cases] += _balance(-limits, ranks, signed, -self.end[cases], rank[cases]) * [[1], [-1]]
        pairs, agreement = own @ weight / 2
        if not pairs > 0:
            return np.nan, np.nan
        influence = (own[1] - agreement / pairs * own[0]) / (2 * pairs)
        return (1 + agreement / pairs) / 2, np.sqrt(influence**2 @ (weight if self.is_counted else weight**2))

    def sample(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """The cells of some random pairs: of the one with the event, and of the one still at risk."""
        count, of_cases = 20 * SAMPLED_PAIRS, self.weight[self.cases]
        case = rng.choice(self.cases, count, p=of_cases / of_cases.sum())
        other = rng.choice(len(self.cell), count, p=self.weight / self.weight.sum())
        kept = np.flatnonzero((self.entry[other] < self.end[case]) & (self.end[case] < self.end[other]))
        return self.cell[case[kept[:SAMPLED_PAIRS]]], self.cell[other[kept[:SAMPLED_PAIRS]]]


def c_index(design: Design, kind: ModelKind, parameters: xr.Dataset, seed: int = 0) -> Floats:
    """The C of an estimate, or of each posterior draw.

    It is exact at the mean of the draws. How far each draw moves it from there is measured on a sample of the
    pairs, and the error of having seen just these people is added as normal noise.
    """
    pairs, scores, count = Pairs.of(design), risk_scores(design, kind), parameters.sizes["sample"]
    centre = scores(parameters.mean("sample", keepdims=True))["auc"]
    exact, error = pairs.concordance(centre[0])
    first, second = pairs.sample(rng := stream(seed, 3)) if count > 1 else (np.empty(0), np.empty(0))
    if not len(first):
        return np.full(count, exact)
    codes, times = np.unique(first * len(design.stratum) + second, return_counts=True)
    first, second = np.divmod(codes, len(design.stratum))

    def sampled(score: Floats) -> Floats:
        by_cell = np.ascontiguousarray(score.T, dtype=np.float32)
        return np.asarray(
            (times / times.sum()).astype(np.float32) @ np.sign(by_cell[first] - by_cell[second]) / 2
        )

    parts = batches(count, max(len(first), len(design.stratum)), budget=400_000)
    moved = np.concatenate([sampled(scores(parameters.isel(sample=part))["auc"]) for part in parts])
    return np.asarray(np.clip(exact + moved - sampled(centre) + error * rng.standard_normal(count), 0, 1))
