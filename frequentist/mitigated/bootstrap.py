"""The bootstrap of the mitigated fraction and the shift, and the interval for matched pairs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from stratalens.core.arrays import Floats, Ints, group_sum
from stratalens.core.data.ranks import Tally, starts_of
from stratalens.core.estimands.efficacy import (
    mann_whitney,
    mitigated_fraction,
    paired_fraction,
    pooled_fraction,
)
from stratalens.core.estimands.shift import shifts
from stratalens.core.results.intervals import acceleration, is_constant


def resample_units(tally: Tally, rng: np.random.Generator) -> Tally:
    """Draw each arm of each cluster again, at its own size."""

    def redraw(arm: Ints) -> Ints:
        sizes, cell = tally.total(arm), np.repeat(np.arange(len(arm)), arm)
        within = (rng.random(len(cell)) * np.repeat(sizes, sizes)).astype(int)
        drawn = np.repeat(starts_of(sizes), sizes) + within
        return np.bincount(cell[drawn], minlength=len(arm))

    return replace(tally, control=redraw(tally.control), vaccinated=redraw(tally.vaccinated))


def fraction_replicates(
    tally: Tally,
    groupings: Sequence[tuple[Ints, int]],
    resample: Sequence[str],
    count: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Each group's MF as (replicate, group), and each cluster's copies, u and pairs over all replicates."""
    size = len(tally.sizes)
    drawn = (
        rng.integers(size, size=count * size) if "clusters" in resample else np.tile(np.arange(size), count)
    )
    margin = resample_units(tally.take(drawn), rng).margin if "units" in resample else tally.margin[drawn]
    place = np.repeat(np.arange(count) * size, size) + drawn
    copies, margin = (np.bincount(place, each, count * size).reshape(count, size) for each in (None, margin))
    pairs = copies * tally.pairs
    totals = np.stack([copies, mann_whitney(margin, pairs), pairs]).sum(axis=1)
    return pooled_fraction(margin, pairs, groupings), totals


def shift_replicates(tally: Tally, count: int, rng: np.random.Generator) -> Floats:
    """Replicates of `shifts`, for a tally of one cluster."""
    drawn = resample_units(tally.take(np.zeros(count, dtype=np.int64)), rng)
    control, vaccinated = drawn.control.reshape(count, -1), drawn.vaccinated.reshape(count, -1)
    return shifts(replace(tally, control=control, vaccinated=vaccinated))


def subject_acceleration(tally: Tally) -> float:
    """BCa's acceleration for one cluster, from leaving out each subject of both arms in turn."""
    without_vaccinate = mitigated_fraction(
        tally.margin - tally.net_above(tally.control), tally.pairs - tally.control.sum()
    )
    without_control = mitigated_fraction(
        tally.margin + tally.net_above(tally.vaccinated), tally.pairs - tally.vaccinated.sum()
    )
    left_out = np.r_[
        np.repeat(without_vaccinate, tally.vaccinated), np.repeat(without_control, tally.control)
    ]
    return acceleration(left_out)


def cluster_acceleration(tally: Tally, groupings: Sequence[tuple[Ints, int]]) -> Floats:
    """BCa's acceleration for each group, from leaving out each of its clusters in turn."""
    found: list[float] = []
    for codes, size in groupings:
        margin, pairs = (group_sum(each, codes, size)[codes] - each for each in (tally.margin, tally.pairs))
        left_out = mitigated_fraction(margin, pairs)[np.argsort(codes, kind="stable")]
        found += map(acceleration, np.split(left_out, np.bincount(codes, minlength=size).cumsum()[:-1]))
    return np.array(found)


def percentile_p_value(replicates: Floats, threshold: float) -> float:
    """The tail at which the lower percentile limit is the threshold, and at least one over the replicates.

    It is undefined if the replicates do not vary, as they then say nothing of the precision.
    """
    ordered = np.sort(replicates[~np.isnan(replicates)])
    if len(ordered) < 2 or is_constant(ordered):
        return np.nan
    below = int(np.searchsorted(ordered, threshold, side="right"))
    if below in (0, len(ordered)):
        return 1.0 if below else 1 / len(ordered)
    place = below - 1 + (threshold - ordered[below - 1]) / (ordered[below] - ordered[below - 1])
    return float(max(place / (len(ordered) - 1), 1 / len(ordered)))


def paired_error(outcomes: Ints) -> float:
    """The standard error of the MF of pairs."""
    pairs = outcomes.sum()
    return float(np.sqrt(((outcomes[0] + outcomes[2]) / pairs - paired_fraction(outcomes) ** 2) / pairs))


def paired_limits(outcomes: Ints, level: float, df: float | None) -> Floats:
    """MF ± q·se before it is cut to [−1, 1]. q is Student's on `df`, or the normal's if that is None."""
    q = special.ndtri((1 + level) / 2) if df is None else special.stdtrit(df, (1 + level) / 2)
    return np.asarray(paired_fraction(outcomes) + np.array([-q, q]) * paired_error(outcomes))
