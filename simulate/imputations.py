"""Losing some of a Gaussian outcome at random, and imputing it properly under the adjusted model."""

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, Ints
from stratalens.core.data.strata import Strata
from stratalens.core.errors import InputError


def imputed(
    frame: pd.DataFrame, strata: Strata, stratum: Ints, missing: float, count: int, rng: np.random.Generator
) -> pd.DataFrame:
    """The incomplete table as imputation 0, and `count` completed ones, stacked as mice does it."""
    lost = rng.random(len(frame)) < missing
    y, known = frame["y"].to_numpy()[~lost], stratum[~lost]
    sizes = np.bincount(known, minlength=len(strata))
    columns = np.column_stack([np.ones(len(strata)), strata.dummies(strata.levels)[0]])
    if len(y) <= np.count_nonzero(sizes) or np.linalg.matrix_rank(columns[sizes > 0]) < columns.shape[1]:
        raise InputError("Too little of the outcome is left to impute from.", "Lower missing=, or raise n.")
    means = np.bincount(known, y, len(strata)) / np.maximum(sizes, 1)
    squares, copies = ((y - means[known]) ** 2).sum(), [frame.assign(y=frame["y"].mask(lost))]
    for _ in range(count):
        within = squares / rng.chisquare(len(y) - np.count_nonzero(sizes))
        drawn = _stratum_means(columns, means, sizes / within, rng)[stratum]
        copies.append(frame.assign(y=frame["y"].mask(lost, rng.normal(drawn, np.sqrt(within)))))
    return (
        pd.concat(copies, keys=range(count + 1), names=[".imp", None])
        .reset_index(level=0)
        .reset_index(drop=True)
    )


def _stratum_means(columns: Floats, observed: Floats, precision: Floats, rng: np.random.Generator) -> Floats:
    """A draw from their posterior. The interactions' SD has a half-t prior, and is drawn on a grid."""
    sds = np.linspace(0.005, 1.5, 150)
    weights = precision / (1 + sds[:, None] ** 2 * precision)
    information, pulled = (weights[:, None] * columns.T) @ columns, weights * observed @ columns
    coefficients = np.linalg.solve(information, pulled[..., None])[..., 0]
    squares = weights @ observed**2 - np.vecdot(coefficients, pulled)
    deviance = (
        squares + np.linalg.slogdet(information)[1] + np.log1p(sds[:, None] ** 2 * precision).sum(axis=1)
    )
    chance = np.exp((deviance.min() - deviance) / 2) * (1 + sds**2 / 3) ** -2
    k = rng.choice(len(sds), p=chance / chance.sum())
    additive = columns @ rng.multivariate_normal(
        coefficients[k], np.linalg.inv(information[k]), method="cholesky"
    )
    variance = 1 / (precision + sds[k] ** -2)
    return rng.normal(additive + variance * precision * (observed - additive), np.sqrt(variance))
