"""Array operations that NumPy and PyTensor spell differently, and sums over groups.

Likelihoods and linear algebra are written once against `Ops`. The likelihood engine runs them on
numbers, and the Bayesian engine on symbols.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Codes = NDArray[np.signedinteger]  # by row, and as narrow as can be: widen before any arithmetic
type ByBlock = Callable[[slice], Floats]  # gives the values of some rows
type Tensor = Any  # a NumPy array or a PyTensor variable


BLOCK = 2**15
"""So many rows are worked on at a time, for intermediate arrays to stay in the processor's cache."""

FEW = 4_000
"""So few numbers are added up sooner than a sparse matrix can be made."""


def blocks(rows: int, groups: int = 0) -> list[slice]:
    """Slices that cover the rows. With many `groups` they are longer, so that sums by group stay linear."""
    return batches(rows, 1, budget=max(BLOCK, 2 * groups))


def code_type(count: int) -> np.dtype:
    """The narrowest signed integer type that holds `count`."""
    return np.min_scalar_type(-count - 1)


def constant(value: float, rows: int) -> Floats:
    """One value for all rows, as a read-only array that takes no memory."""
    return np.broadcast_to(np.float64(value), rows)


def is_always(values: Floats, value: float) -> bool:
    """Whether the array is the `constant` of that value."""
    return bool(len(values) and not values.strides[0] and values[0] == value)


def picked(values: np.ndarray, rows: Ints | slice) -> np.ndarray:
    """``values[rows]``, which for a `constant` still takes no memory."""
    if isinstance(rows, np.ndarray) and rows.dtype != bool and len(values) and not values.strides[0]:
        return np.broadcast_to(values[0], (len(rows), *values.shape[1:]))
    return values[rows]


def are_whole(values: Floats) -> bool:
    return all((values[rows] == np.rint(values[rows])).all() for rows in blocks(len(values)))


def look_up(table: np.ndarray, codes: Codes) -> np.ndarray:
    """``table[codes]``, which NumPy does slowly for narrow codes."""
    found = np.empty(len(codes), dtype=table.dtype)
    for rows in blocks(len(codes)):
        found[rows] = table.take(codes[rows])
    return found


def ranks(values: np.ndarray) -> Codes:
    """Each value's position among the distinct ones, in a third of the memory that `np.unique` takes."""
    order, found, count = np.argsort(values), np.empty(len(values), code_type(len(values))), 0
    for rows in blocks(len(values)):
        ordered = values[order[max(rows.start - 1, 0) : rows.stop]]
        steps = np.concatenate([[count], ordered[1:] != ordered[:-1]]).cumsum()
        found[order[rows]], count = steps[bool(rows.start) :], int(steps[-1])
    return found


def group_sizes(codes: Codes, size: int) -> Ints:
    """The number of rows in each of `size` groups."""
    sizes = np.zeros(size, dtype=np.int64)
    for rows in blocks(len(codes), size):
        sizes += np.bincount(codes[rows], minlength=size)
    return sizes


def group_sum(values: Floats, codes: Codes, size: int) -> Floats:
    """Add up the last axis within each of `size` groups."""
    flat = values.reshape(math.prod(values.shape[:-1]), len(codes))
    if len(flat) == 1:
        sums = np.bincount(codes, flat[0], size)
    elif flat.size <= FEW:
        places = codes + size * np.arange(len(flat))[:, None]
        sums = np.bincount(places.ravel(), flat.ravel(), len(flat) * size)
    else:
        members = sparse.csc_array(
            (np.ones(len(codes)), codes, np.arange(len(codes) + 1)), shape=(size, len(codes))
        )
        sums = (members @ flat.T).T
    return np.ascontiguousarray(sums, dtype=float).reshape(*values.shape[:-1], size)


def order_free_sum(values: Floats | ByBlock, codes: Codes, size: int) -> Floats:
    """Group sums that are the same to the last bit in whatever order the values come.

    A sampler amplifies a rounding difference into different draws. So each value is cut into slices
    on a fixed binary grid, coarse enough that every partial sum of a slice is exact.
    Values that are given by block are never all in memory.
    """
    if not callable(values) and is_always(values, 1):
        return np.array([float(len(codes))]) if size == 1 else group_sizes(codes, size).astype(float)
    values_in = values if callable(values) else values.__getitem__
    parts, bits = blocks(len(codes)), 52 - len(codes).bit_length()
    total, units = np.zeros(size), list[float]()
    largest = np.max([_largest(values_in(rows)) for rows in parts], initial=0)
    while len(units) < 3 and not largest < 1e-290:
        sums = np.zeros(size) if units else total
        units.append(2.0 ** (int(np.frexp(largest)[1]) - bits))
        largest = 0.0
        for rows in parts:
            rest = np.asarray(values_in(rows), dtype=float)
            for unit in units:
                piece = rest / unit
                np.rint(piece, out=piece)
                piece *= unit
                rest = rest - piece
            if size > BLOCK:
                np.add.at(sums, codes[rows], piece)
            else:
                sums += piece.sum() if size == 1 else np.bincount(codes[rows], piece, size)
            largest = max(largest, _largest(rest))
        if sums is not total:
            total += sums
        del sums  # before the next is made, as there may be as many groups as rows
    return total


def _largest(values: Floats) -> float:
    return max(float(values.max(initial=0)), -float(values.min(initial=0)))


def order_free_total(values: Floats) -> float:
    """The sum of all values, whatever their order."""
    return float(order_free_sum(values, np.broadcast_to(0, len(values)), 1)[0])


def order_free_total_by_block(values: ByBlock, rows: int) -> float:
    return float(order_free_sum(values, np.broadcast_to(0, rows), 1)[0])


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
