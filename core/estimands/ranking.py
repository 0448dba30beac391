"""The AUC in linear time, for a posterior with many cells, where sorting would be nearly all the cost.

The range of the scores is cut into as many buckets as there are cells, and each bucket lists its cases. A
control is beaten by all the cases in higher buckets, and is compared with the few in its own.
"""

import ctypes
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock

import numpy as np
from llvmlite import ir

from stratalens.core.arrays import Floats
from stratalens.core.llvm.code import DOUBLE, WORD, Array, Number, counting, provided, step, while_holds
from stratalens.core.llvm.machine import Library, address, compile_module

_MOST_COMPARISONS = 16
"""For each cell. Past that the scores are too crowded for buckets, as they are beside an outlier."""

_LOCK = Lock()


def areas(score: Floats, cases: Floats, controls: Floats, tied: float) -> Floats:
    """What `area_under_curve` gives for (samples, cells), or NaN if scores are too crowded or not finite.

    The counts may have one row for all.
    """
    (samples, cells), found = score.shape, np.empty(len(score))
    score, cases, controls = (np.ascontiguousarray(each, dtype=float) for each in (score, cases, controls))
    low, high = score.min(axis=1) - tied, score.max(axis=1) + tied
    if not np.isfinite(high - low).all():
        return np.full(samples, np.nan)
    buckets = np.column_stack(
        [low, (cells - 1) / np.maximum(high - low, cells * tied), np.full(samples, tied)]
    )
    scratch = np.empty((2, cells + 1)), np.empty((3, cells + 1), np.int64)
    with _LOCK:  # a second library would take the place of one that another thread is running
        function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(_library().address("area"))
    by_sample = found, score, cases, controls, buckets
    starts = [*map(address, (*by_sample, *scratch[0], *scratch[1])), cells]
    strides = [each.strides[0] * (len(each) > 1) for each in by_sample] + [0] * 6
    arguments = np.arange(samples)[:, None] * strides + starts
    for row in range(address(arguments), address(arguments) + arguments.nbytes, arguments.strides[0]):
        function(row)
    return found


@cache
def _library() -> Library:
    module = ir.Module(context=ir.Context())
    with step(module, "area", [DOUBLE] * 7 + [WORD] * 3, 1) as (arrays, (cells,)):
        _write_area(cells, *arrays)
    return Library(compile_module(str(module)))


def _write_area(
    cells: Number, found: Array, score: Array, cases: Array, controls: Array, buckets: Array,
    above: Array, weight: Array, first: Array, following: Array, listed: Array,
) -> None:  # fmt: skip
    """`first` has a case of each bucket, and `following` the next after each case, or −1.

    Cases of one score stand once, with their `weight` together. `above` ends as the weight of the cases in
    each bucket and all higher ones. The cells that need a closer look are `listed` first, without a branch
    that the processor would often guess wrong.
    """
    low, per_unit, tied = (buckets[k] for k in range(3))
    pairs, total = (Array.variable(found.builder) for _ in range(2))
    case, count, allowed = (Array.variable(found.builder, WORD) for _ in range(3))
    pairs[0], total[0], count[0], allowed[0] = 0.0, 0.0, 0, cells * _MOST_COMPARISONS

    def bucket_of(value: Number) -> Number:
        return ((value - low) * per_unit).truncated()

    @contextmanager
    def cases_in(bucket: Number) -> Iterator[Number]:
        case[0] = first[bucket]
        with while_holds(lambda: (case[0] > -1) & (allowed[0] > 0)):
            yield case[0]
            case[0], allowed[0] = following[case[0]], allowed[0] - 1

    with counting(cells + 1) as bucket:
        above[bucket], first[bucket] = 0.0, -1
    with counting(cells) as cell:
        listed[count[0]], count[0] = cell, count[0] + (cases[cell] > 0.0).counted()
    with counting(count[0]) as place:
        bucket = bucket_of(score[cell := listed[place]])
        above[bucket], weight[cell] = above[bucket] + cases[cell], cases[cell]
        with cases_in(bucket) as other, provided(abs(score[other] - score[cell]) < tied * 1e-3):
            weight[other], weight[cell] = weight[other] + weight[cell], 0.0
        with provided(weight[cell] > 0.0):
            following[cell], first[bucket] = first[bucket], cell
    with counting(cells) as place:
        above[cells - 1 - place] = total[0] = total[0] + above[cells - 1 - place]

    total[0], count[0] = 0.0, 0
    with counting(cells) as cell:
        from_here, higher = above[bucket_of(score[cell] - tied)], above[bucket_of(score[cell] + tied) + 1]
        pairs[0], total[0] = pairs[0] + controls[cell] * higher, total[0] + controls[cell]
        listed[count[0]], count[0] = (
            cell,
            count[0] + ((from_here > higher) & (controls[cell] > 0.0)).counted(),
        )
    with counting(count[0]) as place:
        own = score[cell := listed[place]]
        with counting(bucket_of(own + tied) + 1, bucket_of(own - tied)) as bucket, cases_in(bucket) as other:
            share = (abs(score[other] - own) < tied).choose(0.5, (score[other] > own).choose(1.0, 0.0))
            pairs[0] = pairs[0] + controls[cell] * weight[other] * share
    found[0] = (allowed[0] > 0).choose(pairs[0] / (above[0] * total[0]), math.nan)
