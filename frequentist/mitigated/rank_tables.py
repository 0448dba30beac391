"""The tables of a mitigated fraction, made once so that a saved result needs no data."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from stratalens.core.arrays import Floats, Ints
from stratalens.core.data.nesting import Level
from stratalens.core.estimands.efficacy import mann_whitney, mitigated_fraction, pool
from stratalens.frequentist.mitigated.sample import Sample


def groupings(sample: Sample, levels: list[Level]) -> list[tuple[Ints, int]]:
    """The analysed clusters as one group, and then as the groups of each level."""
    whole = (np.zeros(len(sample.complete), dtype=np.int64), 1)
    return [whole, *((sample.groups(level), len(level.paths)) for level in levels)]


def _summaries(sample: Sample) -> dict[str, np.ndarray]:
    """A row for the whole sample, then one for each group of each level."""
    tally, groups = sample.tally, groupings(sample, sample.levels)
    control, vaccinated = tally.total(tally.control), tally.total(tally.vaccinated)
    margin, pairs = pool(tally.margin, groups), pool(tally.pairs, groups)
    row_groups = [np.zeros_like(sample.cluster), *(level.codes for level in sample.levels)]

    def medians(arm: np.ndarray) -> np.ndarray:
        responses = pd.Series(sample.response[arm])
        return np.concatenate(
            [responses.groupby(codes[arm]).median().reindex(range(codes.max() + 1)) for codes in row_groups]
        )

    return {
        "level": np.array(
            ["All", *(level.name for level in sample.levels for _ in level.paths)], dtype=object
        ),
        "group": np.array(["All", *(each for level in sample.levels for each in level.labels)], dtype=object),
        "mf": mitigated_fraction(margin, pairs),
        "n_control": pool(control, groups).astype(int),
        "n_vaccinated": pool(vaccinated, groups).astype(int),
        "n1n2": pairs.astype(int),
        "w": mann_whitney(margin, pairs) + pool(control * (control + 1) / 2, groups),
        "u": mann_whitney(margin, pairs),
        "median_control": medians(~sample.is_vaccinated),
        "median_vaccinated": medians(sample.is_vaccinated),
    }


def _subjects(sample: Sample) -> dict[str, np.ndarray]:
    tally = sample.tally
    both = tally.control + tally.vaccinated
    cells = {
        "cluster": tally.spread(sample.complete),
        "response": tally.response,
        "rank": (tally.spread(tally.total(both)) + 1 - tally.net_above(both)) / 2,
        "mf": mitigated_fraction(tally.net_above(tally.control), tally.spread(tally.total(tally.control))),
    }
    return {name: np.repeat(values, tally.vaccinated) for name, values in cells.items()}


def quartiles(response: ArrayLike, frequency: ArrayLike) -> Floats:
    """The three quartiles of a frequency table, interpolated as those of its rows would be."""
    order = np.argsort(response)
    values, below = np.asarray(response)[order], np.cumsum(np.asarray(frequency)[order])
    place = (below[-1] - 1) * np.array([0.25, 0.5, 0.75])
    low, high = (values[np.searchsorted(below, side(place), side="right")] for side in (np.floor, np.ceil))
    return np.asarray(low + (high - low) * (place % 1))


def stored_scores(sample: Sample) -> dict[str, xr.Dataset]:
    """Each arm's frequency of each score in each cluster, and the clusters' sizes and paths."""
    tally = sample.everyone
    cells = {"cluster": tally.spread(np.arange(len(tally.sizes))), "response": tally.response}
    cells |= {"control": tally.control, "vaccinated": tally.vaccinated}
    clusters = {"n_control": tally.total(tally.control), "n_vaccinated": tally.total(tally.vaccinated)}
    paths = np.array(sample.levels[-1].paths if sample.levels else [("All",)], dtype=object)
    return {
        "scores": xr.Dataset({name: ("cell", each) for name, each in cells.items()}),
        "clusters": xr.Dataset(
            {name: ("cluster", each) for name, each in clusters.items()}
            | {"path": (("cluster", "depth"), paths)}
        ),
    }


def stored_tables(sample: Sample) -> dict[str, xr.Dataset]:
    """The groups of the result's tree that its tables are read from."""
    return stored_scores(sample) | {
        "summaries": xr.Dataset({name: ("row", each) for name, each in _summaries(sample).items()}),
        "subjects": xr.Dataset({name: ("subject", each) for name, each in _subjects(sample).items()}),
    }
