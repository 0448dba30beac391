"""What each dimension adds to the PCV: in a given order, or averaged over all orders."""

from collections.abc import Mapping, Sequence
from math import comb

import numpy as np
import xarray as xr
from scipy import linalg

from stratalens.core.arrays import Floats


def in_proportion(joint: xr.Dataset, contrasts: Floats, main_effects: Floats) -> xr.Dataset:
    """The joint model's draws, with b turned to the direction of `main_effects`: (sample, strata).

    Each b keeps its length, and so each draw its PCV. Only the division among the dimensions changes.
    """
    additive, direction = joint["additive"], (main_effects @ contrasts)[:, None]
    stretch = linalg.norm(additive, axis=-1, keepdims=True) / linalg.norm(direction, axis=-1, keepdims=True)
    return joint.assign(additive=additive.copy(data=stretch * direction))


def residual_covariance(joint: xr.Dataset, contrasts: Floats, dummies: Floats) -> xr.Dataset:
    """The residual covariance between strata in the joint model, after adjusting for some main effects.

    The realised main effects Qb are regressed, over the strata, on `dummies`: (strata, columns). What
    that leaves of them is added to the interaction's covariance.
    """
    span = linalg.orth(dummies - dummies.mean(axis=0)) if dummies.size else dummies
    explained = joint["additive"].to_numpy() @ (contrasts.T @ span) / np.sqrt(len(contrasts) - 1)
    left = joint["cov_stratum"] + joint["cov_additive"] - explained @ explained.mT
    return xr.Dataset({"cov_stratum": left})


def shapley_values(worth: Mapping[frozenset[str], xr.Dataset], players: Sequence[str]) -> list[xr.Dataset]:
    """Each player's gain on joining, averaged over all orders (Shapley 1953). `worth` has every subset."""
    count, values = len(players), []
    for player in players:
        first, *others = (
            (worth[before | {player}] - worth[before]) / (count * comb(count - 1, len(before)))
            for before in worth
            if player not in before
        )
        values.append(sum(others, first))
    return values
