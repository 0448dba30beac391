"""Detecting complete and quasi-complete separation, under which a coefficient has no finite estimate."""

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, Ints
from stratalens.core.errors import InputError, listing
from stratalens.core.families import Response, make_family
from stratalens.core.mixed.model import MixedModel
from stratalens.core.results.notes import Note


def _adjacent_categories(response: Response, columns: Floats) -> tuple[Response, Floats, Ints]:
    """An ordinal outcome as a binary one for each threshold, which is separated just when it is.

    With it come the columns and the cell of each new row.
    """
    counts = response.total[0]
    cut, cell = np.nonzero(counts[:-1] + counts[1:])
    above, further_cuts = counts[cut + 1, cell], cut == np.arange(1, len(counts) - 1)[:, None]
    binary = Response(above[None], (above + counts[cut, cell])[None])
    return binary, np.vstack([columns[:, cell], further_cuts]), cell


def separation_notes(model: MixedModel) -> list[str]:
    """Name the terms under which the outcome never varies. If it varies nowhere, refuse the model.

    Newton's method on the fixed effects alone settles in a few steps where the estimate is finite, and
    keeps moving at a steady pace where it is not.
    """
    if model.family.link == "identity" or len(model.columns) == 1:
        return []
    family, response, columns, offset = model.family, model.response, model.columns, model.offset
    cell = np.arange(len(offset))
    if response.total.ndim == 3:
        response, columns, cell = _adjacent_categories(response, columns)
        family, offset = make_family("binomial"), np.zeros(len(cell))
    intercept, extra = family.pooled(response, offset)
    eta = offset + intercept
    with np.errstate(all="ignore"):
        for _ in range(40):
            score, weight = (each[0] for each in family.derivatives(eta[None], response, extra[None]))
            information = (columns * weight) @ columns.T
            step = np.linalg.lstsq(information, columns @ score, rcond=None)[0]
            before = family.log_likelihood(eta[None], response, extra[None])[0]
            while np.abs(step).max() > 1e-9:
                gain = family.log_likelihood((eta + step @ columns)[None], response, extra[None])[0] - before
                if gain >= 0:
                    break
                step /= 2
            eta = eta + (change := step @ columns)
            if np.abs(change).max() < 1e-3:
                return []
            if gain < 1e-7:
                break
    spread = np.linalg.norm(np.linalg.inv(model.to_raw)[1:, 1:], axis=0)
    movement = np.abs(model.to_raw @ step[: len(model.columns)])[1:] * spread
    moving = [
        name for name, each in zip(model.names[1:], movement, strict=True) if each > 0.05 * movement.max()
    ]
    if weight.sum() < 1e-4:
        raise InputError(
            f"Complete separation: {listing(moving)} predict the outcome without error, so no variance can "
            "be estimated.",
            "Check that the outcome was not computed from them.",
        )
    names = listing(_separated(model, moving, cell, change / np.abs(change).max()))
    return [
        Note(
            "separation",
            f"Separation: the outcome does not vary at one end or level of {names}, so the data put no bound "
            "on that effect. Its size, and any share of variance that includes it, reflects the prior or the "
            "point where the optimiser stopped.",
            "Consider merging levels.",
        )
    ]


def _separated(model: MixedModel, moving: list[str], cell: Ints, drift: Floats) -> list[str]:
    """The levels whose rows all drift one way, and the `moving` coefficients that they do not account for.

    If a reference level is separated, it is the coefficients of all the other levels that move.
    """
    levels = []
    for name, values in model.factors.items():
        own = {f"{name}[{level}]" for level in values.categories}
        if own.isdisjoint(moving):
            continue
        by_level = pd.Series(drift).groupby(values.codes[cell])
        apart = by_level.min().gt(0.05) | by_level.max().lt(-0.05)
        if apart.any():
            levels += [f"{name}[{values.categories[code]}]" for code in apart.index[apart]]
            moving = [each for each in moving if each not in own]
    return levels + moving
