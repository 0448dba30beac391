"""Warnings about intervals of severity that would mislead."""

from collections.abc import Sequence

import numpy as np

from stratalens.core.arrays import Floats, Ints
from stratalens.core.data.ranks import Tally
from stratalens.core.errors import listing, plural
from stratalens.core.results.intervals import equal_tailed
from stratalens.core.results.notes import Note, Notes

FEW_CLUSTERS = 10
FEW_PAIRS = 25
SMALL_ARM = 15


def warn_of_separation(notes: Notes, fraction: float, within: str = "") -> None:
    if abs(fraction) == 1:
        notes.warn(
            "complete-separation",
            f"Complete separation: every vaccinate lies {'below' if fraction > 0 else 'above'} every "
            f"control{within}, so the sample's MF is {fraction:g}. No resample can differ, so resampling "
            "alone says nothing about its precision.",
        )


def small_arm_notes(control: Ints, vaccinated: Ints) -> list[Note]:
    """For a p-value from the bootstrap of subjects. The arms' sizes are by cluster."""
    if len(control) > 1 or (fewest := int(min(control[0], vaccinated[0]))) >= SMALL_ARM:
        return []
    text = f"With only {plural(fewest, 'subject')} in an arm, the bootstrap's p-value may be too small"
    return [Note("small-arms", f"{text} and its interval too narrow.")]


def warn_of_zero_width(notes: Notes, names: Sequence[str], samples: Floats, level: float) -> None:
    lower, upper = equal_tailed(samples, level)
    if flat := np.flatnonzero(np.isclose(lower, upper, rtol=1e-10, atol=0)).tolist():
        notes.warn(
            "no-width",
            f"The interval of {listing(names[each] for each in flat)} is one point, because the arms are "
            "separated or tied there, or too little can be resampled.",
            "Do not read it as certainty.",
        )


def warn_of_undercoverage(
    notes: Notes, tally: Tally, clustered: bool, resample: Sequence[str], group_sizes: Sequence[int]
) -> None:
    """Variation that the resampling misses. `group_sizes` counts the clusters of each reported group."""
    if "clusters" in resample and (fewest := min(filter(None, group_sizes))) < FEW_CLUSTERS:
        where = "The interval rests" if len(group_sizes) == 1 else "Some intervals rest"
        notes.warn(
            "few-clusters",
            f"{where} on only {plural(fewest, 'cluster')}, and may cover less often than stated.",
        )
    if "clusters" not in resample:
        if clustered:
            notes.warn(
                "clusters-not-resampled",
                "Clusters were not resampled, so the interval speaks of these clusters only, not of others.",
            )
            if tally.pairs.mean() < FEW_PAIRS:
                notes.warn(
                    "small-clusters",
                    "Resampling only the units of such small clusters gives intervals that are too narrow.",
                )
        if min(tally.total(tally.control).min(), tally.total(tally.vaccinated).min()) == 1:
            notes.warn(
                "arm-of-one",
                "An arm of one subject cannot be resampled, so the interval leaves out its variation.",
            )
