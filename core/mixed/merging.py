"""Merging those groups of a linear model that have the same covariance."""

from typing import NamedTuple

import numpy as np

from stratalens.core.arrays import Floats, Ints, group_sum
from stratalens.core.data.strata import combine
from stratalens.core.mixed.elimination import Level, System


def _patterns(own: Floats) -> Ints:
    """A code for each group, shared by those whose own cross-products agree but for rounding."""
    rounded = np.rint(own / own.max() * 1e13)
    return combine([np.unique(each, return_inverse=True)[1] for each in rounded])[0]


class MergedStrata(NamedTuple):
    """Strata with intercepts only, for use when their own effects are not wanted.

    Those of one weight matter only through their number, and the sum of ccᵀ over their cross-products c with
    the border. `products` has that sum for each of `weights`, as a row. The `rest` keep their panel.
    """

    weights: Floats
    copies: Floats
    products: Floats
    rest: Floats


_CACHED = 50_000
"""So many numbers stay in the processor's cache. With no more than that, even lone strata are merged."""


def rounded_weights(weights: Floats) -> Floats:
    """The nearest powers of 1.25. In a model that only guides a sampler, many strata can then be merged."""
    return np.asarray(1.25 ** np.rint(np.log(np.maximum(weights, 1e-300)) / np.log(1.25)))


def merge_strata(level: Level) -> MergedStrata:
    [panel] = level.panel
    pattern, columns = _patterns(panel[:1]), len(panel) - 1
    copies = np.bincount(pattern)
    merged = (4 * copies >= columns) | (len(copies) * columns**2 <= _CACHED)
    members = np.split(panel[:, np.argsort(pattern, kind="stable")], np.cumsum(copies)[:-1], axis=1)
    alike = [each for each, is_merged in zip(members, merged, strict=True) if is_merged]
    products = np.reshape([each[1:] @ each[1:].T for each in alike], (len(alike), columns**2))
    weights = np.array([each[0, 0] for each in alike])
    return MergedStrata(weights, copies[merged].astype(float), products, panel[:, ~merged[pattern]])


def merge_people(level: Level) -> Level:
    """An equivalent level with few groups, for use when the people's own effects are not wanted.

    People with the same times have the same covariance, so they can be rotated among themselves: into
    one scaled mean for each stratum, and deviations that say nothing about strata. The deviations matter
    only through their cross-products, which a few rows can carry.

    Leading axes run over data sets, which must all have the same weights.
    """
    panel = np.stack(level.panel, axis=-3)
    *lead, q, columns, people = panel.shape
    own = panel[(0,) * len(lead)][:, :q]
    pattern = _patterns(own.reshape(-1, people))
    group, example = combine([pattern, level.parent])
    copies = np.bincount(group).astype(float)
    means = group_sum(panel, group, len(example)) / copies
    merged = np.concatenate([means[..., :q, :], means[..., q:, :] * np.sqrt(copies)], axis=-2)

    panels, shared = [merged], np.flatnonzero(copies[group] > 1)
    shared = shared[np.argsort(pattern[shared], kind="stable")]
    for alike in np.split(shared, np.flatnonzero(np.diff(pattern[shared])) + 1) if len(shared) else []:
        deviations = panel[..., 2 * q :, :].take(alike, -1) - means[..., 2 * q :, :].take(group[alike], -1)
        rows = np.linalg.qr(deviations.reshape(*lead, -1, len(alike)).mT, mode="r").mT
        block = np.zeros((*lead, q, columns, rows.shape[-1]))
        block[..., :q, :] = own[..., alike[:1]]
        block[..., 2 * q :, :] = rows.reshape(*lead, q, -1, rows.shape[-1])
        panels.append(block)
    result = np.concatenate(panels, axis=-1)
    padding = (0, result.shape[-1] - len(example))
    return Level(
        list(np.moveaxis(result, -3, 0)), np.pad(level.parent[example], padding), np.pad(copies, padding)
    )


def with_people_merged(system: System) -> System:
    """The system after `merge_people`, if it has people and that leaves fewer of them."""
    people, *strata = system.levels
    columns, count = people.panel[0].shape[-2:]
    if strata and count > 2 * len(people.panel) * columns:
        merged = merge_people(people)
        if len(merged.parent) < count:
            return System([merged, *strata], system.border)
    return system
