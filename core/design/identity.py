"""Hashes by which two fits can tell that they saw the same observations, however those were laid out.

Each is a sum over observations of a product: a hash of the outcome, times a hash of each column in some set.
So a row of counts or with a frequency weight adds what its individuals would, and parts of a table add up.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.arrays import BLOCK, Floats, blocks, is_always
from stratalens.core.data.columns import COMPUTED, row_hasher
from stratalens.core.design.cells import Design

HASHED = COMPUTED + "`hashed` "
"""In a reduced table, the prefix of a column that holds such sums for the columns that were pooled."""


def describing_columns(design: Design) -> list[str]:
    """The columns that say who an observation is: all but the outcome and what counts the observations."""
    coding = design.coding
    counting = [] if design.rows.precision else [coding.options.weights]
    outcome = [name for part in coding.formula.outcome for name in part.columns]
    names = set(map(str, design.columns.frame)) - {*outcome, *counting}
    return sorted(name for name in names if not name.startswith(COMPUTED))


def _outcome_hash(y: Floats) -> np.ndarray:
    return pd.util.hash_array(pd.util.hash_array(y + 0.0) + np.uint64(1))


def _products(
    frame: pd.DataFrame, names: Sequence[str], dimensions: Collection[str]
) -> Iterator[tuple[slice, tuple[str, ...], Any]]:
    """For each block of rows and set of columns: the block, the set, and the product of its hashes.

    The sets are none and all, each column alone, and the dimensions alone and with each column.
    """
    # A pooled column is blank, and its hashes are in the sums that `pooled_hashes` began.
    hashers = {name: row_hasher(frame[name]) for name in names if HASHED + name not in frame}
    salts = dict(zip(names, pd.util.hash_array(np.array(names, dtype=object), categorize=False), strict=True))
    sets = [[], names, dimensions, *([name] for name in names), *([name, *dimensions] for name in names)]
    keys = dict.fromkeys(tuple(name for name in names if name in each) for each in sets)
    for part in blocks(len(frame)):
        factors = {name: (hashes(part) + salts[name]) | np.uint64(1) for name, hashes in hashers.items()}
        for key in keys:
            own = [factors[name] for name in key if name in factors]
            yield part, key, reduce(np.multiply, own) if own else np.uint64(1)


def pooled_hashes(frame: pd.DataFrame, y: Floats, pooled: Collection[str]) -> dict[str, np.ndarray]:
    """By row, what `joint_hashes` needs of the outcome and the `pooled` columns, to be added up."""
    outcome, found = _outcome_hash(y), dict[str, np.ndarray]()
    for part, key, product in _products(frame, sorted(pooled), ()):
        found.setdefault(HASHED + "\n".join(key), np.empty_like(outcome))[part] = outcome[part] * product
    return found


def _observed(design: Design, part: slice) -> np.ndarray:
    """For each of some rows, the sum of its observations' outcome hashes."""
    rows, y = design.rows, design.rows.y[part]
    if design.coding.family.is_binary:
        of_other, of_event = _outcome_hash(np.arange(2.0))
        found = of_other * (rows.trials[part] - y).astype(np.uint64) + of_event * y.astype(np.uint64)
    else:
        found = _outcome_hash(y)
    if not (design.coding.options.sampling_weights or is_always(rows.repeats, 1)):
        found *= rows.repeats[part].astype(np.uint64)
    return np.asarray(found)


def _tabulated(design: Design, names: Sequence[str]) -> tuple[pd.DataFrame, np.ndarray] | None:
    """Each combination of a few categorical columns, with the sum of `_observed`, if that saves work."""
    frame = design.columns.frame
    if len(frame) < 10 * BLOCK or HASHED in frame:
        return None
    columns = {name: each for name in names if isinstance(each := frame[name].array, pd.Categorical)}
    shape = [len(each.categories) for each in columns.values()]
    if (
        len(columns) < len(names)
        or math.prod(shape) > BLOCK
        or any(each.codes.min() < 0 for each in columns.values())
    ):
        return None
    sums = np.zeros(math.prod(shape), dtype=np.uint64)
    for part in blocks(len(frame)):
        place = np.zeros(part.stop - part.start, dtype=np.int32)
        for size, each in zip(shape, columns.values(), strict=True):
            place = place * size + each.codes[part]
        np.add.at(sums, place.astype(np.intp), _observed(design, part))
    codes = dict(zip(names, np.unravel_index(np.arange(len(sums)), shape), strict=True))
    return pd.DataFrame(
        {name: pd.Categorical.from_codes(codes[name], dtype=each.dtype) for name, each in columns.items()}
    ), sums


def joint_hashes(design: Design) -> dict[str, str]:
    """For some sets of columns, a hash of their joint distribution with the outcome."""
    names, sums = describing_columns(design), Counter[str]()
    frame, totals = _tabulated(design, names) or (design.columns.frame, None)
    for part, key, product in _products(frame, names, design.coding.strata.names):
        if not key:  # the first set of each block
            outcome = _observed(design, part) if totals is None else totals[part]
        if HASHED in frame:
            pooled = "\n".join(name for name in key if HASHED + name in frame)
            outcome = frame[HASHED + pooled].to_numpy()[part]
        sums["\n".join(key)] += int(outcome @ product if np.ndim(product) else outcome.sum())
    return {key: f"{total % 2**64:016x}" for key, total in sums.items()}


def rate_hashes(design: Design) -> dict[str, str] | None:
    """For Poisson rates, the same of the events and the person-time, however that is cut into rows."""
    coding, rows, formula = design.coding, design.rows, design.coding.formula
    if not coding.is_of_rates or coding.options.sampling_weights:
        return None
    lengths = {name for each in formula.offsets for name in each.columns}
    lengths -= {name for term in formula.terms for each in term for name in each.columns}
    names = [name for name in describing_columns(design) if name not in lengths]
    exposure, events, times = np.exp(design.cells.offset), Counter[str](), dict[str, float]()
    for part, key, product in _products(design.columns.frame, names, coding.strata.names):
        name, weight = "\n".join(key), rows.weight[part]
        events[name] += int(((weight * rows.y[part]).astype(np.uint64) * product).sum())
        times[name] = times.get(name, 0) + (weight * exposure[design.cell[part]] * product).sum()
    # Sums of person-time agree only up to rounding.
    found = {name: f"{events[name] % 2**64:016x} {time:.8e}" for name, time in times.items()}
    return found | {COMPUTED: " + ".join(each.text for each in formula.offsets)}


def layout_constant(design: Design) -> float:
    """The part of the log-likelihood that depends only on how trials or person-time are put into rows.

    Without it, the log-likelihood is that of the single trials, or of the Poisson process.
    """
    coding, response = design.coding, design.response
    if coding.is_of_rates:
        return float(response.constant[0] + response.total[0] @ design.cells.offset)
    return float(response.constant[0]) if coding.family.is_binary else 0.0
