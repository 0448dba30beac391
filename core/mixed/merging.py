"""Merging those groups of a linear model that have the same covariance."""

import numpy as np

from stratalens.core.arrays import Floats, Ints, group_sum
from stratalens.core.data.strata import combine
from stratalens.core.mixed.elimination import Level


def _patterns(own: Floats) -> Ints:
    """A code for each group, shared by those whose own cross-products agree but for rounding."""
    rounded = np.rint(own / own.max() * 1e13)
    return combine([np.unique(each, return_inverse=True)[1] for each in rounded])[0]


def merge_strata(level: Level) -> Level:
    """An equivalent outermost level of intercepts, for use when its own effects are not wanted.

    Strata of one size matter only through their cross-products, which need no more strata than columns.
    """
    [panel] = level.panel
    pattern = _patterns(panel[:1])
    crowded = np.bincount(pattern) >= len(panel)
    panels = [panel[:, ~crowded[pattern]]]
    copies = [np.ones(panels[0].shape[1])]
    for code in np.flatnonzero(crowded):
        alike = panel[:, pattern == code]
        rows = np.linalg.qr(alike[1:].T, mode="r").T
        panels.append(np.vstack([alike[0, : len(rows)], rows]))
        copies.append(np.pad([alike.shape[1] - len(rows) + 1.0], (0, len(rows) - 1), constant_values=1))
    return Level([np.concatenate(panels, axis=1)], copies=np.concatenate(copies))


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
