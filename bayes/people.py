"""Merging the people of a Gaussian growth model who were measured at the same times."""

import numpy as np

from stratalens.core.arrays import group_sum
from stratalens.core.mixed.elimination import Level
from stratalens.core.strata import combine


def merge_people(level: Level) -> Level:
    """An equivalent level with few groups, for use when the people's own effects are not wanted.

    People with the same times have the same covariance, so they can be rotated among themselves: into
    one scaled mean for each stratum, and deviations that say nothing about strata. The deviations matter
    only through their cross-products, which a few rows can carry.
    """
    panel = np.stack(level.panel)
    q, columns, _ = panel.shape
    own = panel[:, :q].reshape(q * q, -1)
    rounded = np.rint(own / np.abs(own).max(axis=1, keepdims=True) * 1e11)
    pattern, _ = combine([np.unique(each, return_inverse=True)[1] for each in rounded])
    group, example = combine([pattern, level.parent])
    copies = np.bincount(group).astype(float)
    means = group_sum(panel, group, len(example)) / copies
    merged = np.concatenate([means[:, :q], means[:, q:] * np.sqrt(copies)], axis=1)

    panels, shared = [merged], np.flatnonzero(copies[group] > 1)
    shared = shared[np.argsort(pattern[shared], kind="stable")]
    for people in np.split(shared, np.flatnonzero(np.diff(pattern[shared])) + 1) if len(shared) else []:
        deviations = panel[:, 2 * q :, people] - means[:, 2 * q :, group[people]]
        rows = np.linalg.qr(deviations.reshape(-1, len(people)).T, mode="r")
        block = np.zeros((q, columns, len(rows)))
        block[:, :q] = panel[:, :q, people[:1]]
        block[:, 2 * q :] = rows.T.reshape(q, -1, len(rows))
        panels.append(block)
    result = np.concatenate(panels, axis=-1)
    padding = (0, result.shape[-1] - len(example))
    return Level(list(result), np.pad(level.parent[example], padding), np.pad(copies, padding))
