"""Rotating the cells of a Gaussian model into a few rows with the same likelihood.

An orthogonal rotation leaves independent normal errors independent. Within each unit (a stratum, or a
stratum in a context, or a person) one rotation gathers all that bears on the random effects into one
row for each effect. A second gathers what is left into one row for each covariate and a sum of squares.
"""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from stratalens.core.arrays import Ints, batches, group_sum
from stratalens.core.data.strata import combine
from stratalens.core.design.coding import Predictors
from stratalens.core.families import Response
from stratalens.core.families.gaussian import Gaussian

CELLS_AT_ONCE = 2**18


def compress(
    cells_in: Callable[[slice], tuple[Predictors, Response]], groupings: list[Ints]
) -> tuple[Predictors, Response, Ints]:
    """The rotated rows, their response, and for each row a cell that has its groups.

    Many cells are rotated a block at a time, to spare memory, and then the blocks' few rows together.
    """
    found = []
    for part in batches(len(groupings[0]), 1, budget=CELLS_AT_ONCE):
        cells, response = cells_in(part)
        own = replace(response, scatter=response.scatter * (part.start == 0))
        rows, rotated, source = _rotate(cells, own, [each[part] for each in groupings])
        found.append((rows, rotated, source + part.start))
    if len(found) == 1:
        return found[0]
    by_block, responses, sources = zip(*found, strict=True)
    arrays = (
        np.concatenate([getattr(each, field.name) for each in by_block]) for field in fields(Predictors)
    )
    source, total = np.concatenate(sources), np.hstack([each.total for each in responses])
    response = replace(
        response, total=total, size=np.ones_like(total), scatter=sum(each.scatter for each in responses)
    )
    rows, rotated, among = _rotate(Predictors(*arrays), response, [each[source] for each in groupings])
    return rows, rotated, source[among]


def _rotate(
    cells: Predictors, response: Response, groupings: list[Ints]
) -> tuple[Predictors, Response, Ints]:
    unit, example = combine(groupings)
    components = cells.basis.shape[1]
    rest = np.concatenate([cells.basis.T, cells.covariates.T, Gaussian.cell_means(response)])
    rest *= np.sqrt(response.size)
    lengths = np.sqrt(group_sum(rest[:components] ** 2, unit, len(example)))
    norms = np.linalg.norm(rest[components:-1], axis=1)
    blocks, sources = [], []
    for component in range(components):
        length = np.sqrt(group_sum(rest[component] ** 2, unit, len(example)))
        present = length > 1e-10 * lengths[component]
        direction = rest[component] / np.where(present, length, np.inf)[unit]
        block = np.array([group_sum(direction * column, unit, len(example)) for column in rest])
        for column, along in zip(rest, block, strict=True):
            column -= direction * along[unit]
        blocks.append(block[:, present])
        sources.append(example[present])

    triangle = np.linalg.qr(rest[components:].T, mode="r")
    axes, spread, _ = np.linalg.svd(triangle[:, :-1] / np.where(norms > 0, norms, 1), full_matrices=False)
    axes = axes[:, spread > 1e-13]
    within = triangle.T @ axes
    unexplained = triangle[:, -1] - axes @ within[-1]
    blocks.append(np.concatenate([np.zeros((components, axes.shape[1])), within]))
    sources.append(np.full(axes.shape[1], example[0]))

    matrix, source = np.concatenate(blocks, axis=1).T, np.concatenate(sources)
    covariates, basis, total = matrix[:, components:-1], matrix[:, :components], matrix[None, :, -1].copy()
    rows = Predictors(covariates, basis, cells.levels[source], np.zeros(len(source)))
    scatter = response.scatter + unexplained @ unexplained
    return rows, replace(response, total=total, size=np.ones_like(total), scatter=scatter), source
