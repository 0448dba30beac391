"""Polynomial and spline bases, and the labels of intervals, as R's stats and splines packages make them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from stratalens.core.arrays import Floats
from stratalens.core.data.distribution import Distribution


def polynomial_recurrence(sample: Distribution, degree: int) -> dict[str, list[float]]:
    """The three-term recurrence of the polynomials that are orthogonal over a sample's individuals."""
    x, alpha, norms = sample.values, [], [float(sample.counts.sum())]
    before, current = np.zeros(len(x)), np.ones(len(x))
    for power in range(degree):
        alpha.append(float(sample.counts @ (x * current**2)) / norms[-1])
        ratio = norms[-1] / norms[-2] if power else 0.0
        before, current = current, (x - alpha[-1]) * current - ratio * before
        norms.append(float(sample.counts @ current**2))
    return {"alpha": alpha, "norms2": norms}


def polynomials(x: Floats, recurrence: dict[str, list[float]]) -> Floats:
    """(rows, degree): the orthonormal polynomials at x."""
    from formulaic.transforms import poly

    known = {part: dict(enumerate(numbers)) for part, numbers in recurrence.items()}
    return np.array(poly(x, len(recurrence["alpha"]), _state=known), dtype=float)


def b_splines(x: Floats, knots: Sequence[float], degree: int, derivative: int = 0) -> Floats:
    """The B-splines but the first. `knots` includes the two boundaries, beyond which the end pieces go on."""
    from scipy.interpolate import BSpline

    padded = np.pad(np.asarray(knots, dtype=float), degree, mode="edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1)[:, 1:], degree)(x, derivative)


def natural_splines(x: Floats, knots: Sequence[float]) -> Floats:
    """The cubic splines that are straight beyond the boundary knots."""
    inside = np.clip(x, knots[0], knots[-1])
    basis = b_splines(inside, knots, 3)
    if (beyond := x != inside).any():
        basis[beyond] += (x - inside)[beyond, None] * b_splines(inside[beyond], knots, 3, derivative=1)
    curvature = b_splines(np.array([knots[0], knots[-1]]), knots, 3, derivative=2)
    return basis @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]


def equal_breaks(sample: Distribution, count: int) -> list[float]:
    """The limits of intervals of equal length, the outer two moved out by a thousandth of the range."""
    low, high = float(sample.values[0]), float(sample.values[-1])
    margin = (high - low) / 1000
    return [low - margin, *np.linspace(low, high, count + 1)[1:-1].tolist(), high + margin]


def interval_labels(breaks: Sequence[float], digits: int, *, right: bool, closed: bool) -> list[str]:
    """Such as ``(20,40]``. With `closed`, both outer limits belong to an interval."""
    for used in range(digits, max(digits, 17) + 1):
        limits = [f"{each + 0.0:.{used}g}".replace("inf", "Inf") for each in breaks]
        if len(set(limits)) == len(limits):
            break
    labels = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(limits)]
    if closed:
        end = 0 if right else -1
        labels[end] = f"[{labels[end][1:-1]}]"
    return labels
