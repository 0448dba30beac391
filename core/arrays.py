"""Array operations that NumPy and PyTensor spell differently, and sums over groups.

Likelihoods and linear algebra are written once against `Ops`. The likelihood engine runs them on
numbers, and the Bayesian engine on symbols.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Tensor = Any  # a NumPy array or a PyTensor variable


def group_sum(values: Floats, codes: Ints, size: int) -> Floats:
    """Add up the last axis within each of `size` groups."""
    flat = values.reshape(int(np.prod(values.shape[:-1])), len(codes))
    if len(flat) == 1:
        sums = np.bincount(codes, flat[0], size)
    else:
        members = sparse.csc_array(
            (np.ones(len(codes)), codes, np.arange(len(codes) + 1)), shape=(size, len(codes))
        )
        sums = (members @ flat.T).T
    return np.ascontiguousarray(sums, dtype=float).reshape(*values.shape[:-1], size)


def order_free_sum(values: Floats, codes: Ints, size: int) -> Floats:
    """Group sums that are the same to the last bit in whatever order the values come.

    A sampler amplifies a rounding difference into different draws. So each value is cut into slices
    on a fixed binary grid, coarse enough that every partial sum of a slice is exact.
    """
    total, rest = np.zeros(size), np.asarray(values, dtype=float)
    bits = 52 - len(rest).bit_length()
    for _ in range(3):
        largest = np.abs(rest).max(initial=0.0)
        if largest < 1e-290:
            break
        unit = 2.0 ** (int(np.frexp(largest)[1]) - bits)
        piece = np.rint(rest / unit) * unit
        total += np.bincount(codes, piece, size)
        rest = rest - piece
    return total


def order_free_total(values: Floats) -> float:
    """The sum of all values, whatever their order."""
    return float(order_free_sum(values, np.zeros(len(values), dtype=np.int64), 1)[0])


def batches(count: int, cost: int, *, budget: int = 2_000_000) -> list[slice]:
    """Cut `count` items that each need `cost` numbers into slices that hold about `budget` numbers."""
    step = max(1, budget // max(cost, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


@dataclass(frozen=True)
class Ops:
    """The functions of one array library. All act on the last axes and broadcast over the others."""

    exp: Callable[..., Tensor]
    log: Callable[..., Tensor]
    sqrt: Callable[..., Tensor]
    softplus: Callable[..., Tensor]
    log1mexp: Callable[..., Tensor]
    log_ndtr: Callable[..., Tensor]
    log_rising: Callable[..., Tensor]
    join: Callable[..., Tensor]
    diagonal: Callable[..., Tensor]
    cholesky: Callable[..., Tensor]
    solve_lower: Callable[..., Tensor]
    solve_upper: Callable[..., Tensor]
    group_sum: Callable[..., Tensor]


def _log1mexp(x: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.where(x < -0.693, np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _log_rising(y: Floats, theta: Floats) -> Floats:
    """log Γ(y + θ) − log Γ(θ) − y log θ, by Stirling's series where the log-gammas would cancel."""

    def remainder(x: Floats) -> Floats:
        return 1 / (12 * x) - 1 / (360 * x**3) + 1 / (1260 * x**5)

    series = (y + theta - 0.5) * np.log1p(y / theta) - y + remainder(y + theta) - remainder(theta)
    direct = special.gammaln(y + theta) - special.gammaln(theta) - y * np.log(theta)
    return np.where(theta > 100, series, direct)


def _join(arrays: Sequence[Floats]) -> Floats:
    lead = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    return np.concatenate([np.broadcast_to(array, lead + array.shape[-1:]) for array in arrays], axis=-1)


NUMPY = Ops(
    exp=np.exp,
    log=np.log,
    sqrt=np.sqrt,
    softplus=lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    log1mexp=_log1mexp,
    log_ndtr=special.log_ndtr,
    log_rising=_log_rising,
    join=_join,
    diagonal=lambda matrix: np.diagonal(matrix, axis1=-2, axis2=-1),
    cholesky=np.linalg.cholesky,
    solve_lower=np.linalg.solve,
    solve_upper=np.linalg.solve,
    group_sum=group_sum,
)
