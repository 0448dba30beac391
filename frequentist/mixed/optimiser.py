"""BFGS for many small problems at once. SciPy's takes one at a time, which a bootstrap cannot afford."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stratalens.core.arrays import Floats, Ints

type Objective = Callable[[Ints, Floats], tuple[Floats, Floats]]
"""The values and gradients of some of the problems, each at its own point."""

TOLERANCE = 1e-10
"""On the Newton decrement gᵀH⁻¹g, which is twice the fall that a further step would bring."""

CLOSE = 1e-5
"""Newton's method squares the decrement, so from here one more step is as a rule the last."""

MOST_ITERATIONS = 300
MOST_NEWTON_STEPS = 10
ENDINGS = (
    "converged",
    "no further descent was found",
    "the iteration limit was reached",
    "the likelihood could not be computed",
)
CONVERGED, STALLED, EXHAUSTED, UNDEFINED = range(4)


class Optimum(NamedTuple):
    """Where each problem ended, and how. `ending` indexes `ENDINGS`."""

    x: Floats
    value: Floats
    gradient: Floats
    ending: Ints
    iterations: Ints


def guarded(objective: Objective) -> Objective:
    """The objective with NaN for any point where it breaks down, so that one cannot stop the others."""
    # A closure that called itself would be a cycle, and keep every batch's data until a garbage collection.
    return partial(_evaluate, objective)


def _evaluate(objective: Objective, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
    try:
        with np.errstate(all="ignore"):
            value, gradient = objective(sets, x)
    except np.linalg.LinAlgError:
        if len(sets) == 1:
            return np.full(1, np.nan), np.full(x.shape, np.nan)
        halves = slice(len(sets) // 2), slice(len(sets) // 2, None)
        parts = [_evaluate(objective, sets[half], x[half]) for half in halves]
        value, gradient = (np.concatenate(each) for each in zip(*parts, strict=True))
    return np.where(np.isfinite(value + gradient.sum(axis=1)), value, np.nan), gradient


def expansion(objective: Objective, x: Floats, *, batch: int) -> tuple[float, Floats, Floats]:
    """The value, the gradient, and the Hessian by forward differences of that.

    `objective` holds one problem `batch` times over.
    """
    step = 1e-4
    points = x + step * np.eye(len(x) + 1, len(x), -1)
    parts = [points[start : start + batch] for start in range(0, len(points), batch)]
    found = [guarded(objective)(np.arange(len(part)), part) for part in parts]
    gradients = np.concatenate([gradient for _, gradient in found])
    differences = (gradients[1:] - gradients[0]) / step
    if not np.isfinite(differences).all():
        differences = np.nan_to_num(differences)
    return float(found[0][0][0]), gradients[0], (differences + differences.T) / 2


def hessian(objective: Objective, x: Floats, *, batch: int) -> Floats:
    return expansion(objective, x, batch=batch)[2]


def positive_inverse(curvature: Floats) -> Floats:
    """A positive definite inverse, whatever the signs of the eigenvalues."""
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.maximum(np.abs(values), 1.0) @ vectors.T


def _longest(direction: Floats, x: Floats) -> Floats:
    """The share of a step that moves no parameter by more than 1 plus half its size."""
    return np.minimum(1, 1 / (np.abs(direction) / (1 + np.abs(x) / 2)).max(axis=-1))


def approach(objective: Objective, x: Floats) -> tuple[Floats, Floats, int]:
    """Newton's method, for as long as it descends. Gives the last point, its inverse Hessian, and the steps.

    For a small model a whole Hessian costs little more than one gradient, so this is the quickest way to
    come close. `minimise` then decides whether that is the optimum. `objective` is as for `expansion`.
    """
    value, gradient, curvature = expansion(objective, x, batch=len(x) + 1)
    for steps in range(MOST_NEWTON_STEPS + 1):
        inverse = positive_inverse(curvature)
        direction = -inverse @ gradient
        if steps == MOST_NEWTON_STEPS or not (decrement := -direction @ gradient) > TOLERANCE:
            break
        if decrement < CLOSE:
            return x + direction, inverse, steps + 1
        for share in _longest(direction, x) * np.array([1, 0.3, 0.1]):
            if (found := expansion(objective, x + share * direction, batch=len(x) + 1))[0] < value:
                break
        else:
            break
        x, (value, gradient, curvature) = x + share * direction, found
    return x, inverse, steps


def minimise(objective: Objective, sets: Ints, start: Floats, inverse: Floats) -> Optimum:
    """Minimise the problems `sets`, from a row of `start` each and one guess at the inverse Hessian.

    The line search backtracks by quadratic interpolation until Armijo's condition holds.
    """
    objective, x = guarded(objective), start.copy()
    value, gradient = objective(sets, x)
    inverses = np.repeat(inverse[None], len(x), axis=0)
    ending, iterations = np.where(np.isnan(value), UNDEFINED, EXHAUSTED), np.zeros(len(x), dtype=np.int64)
    active = np.flatnonzero(ending == EXHAUSTED)
    for _ in range(MOST_ITERATIONS):
        direction = -np.einsum("sij,sj->si", inverses[active], gradient[active])
        decrement = -np.einsum("si,si->s", direction, gradient[active])
        going = decrement > TOLERANCE
        ending[active[~going]] = CONVERGED
        if not len(active := active[going]):
            break
        direction, decrement, before = direction[going], decrement[going], (x[active], gradient[active])
        length = _longest(direction, x[active])
        trying = np.arange(len(active))
        for _ in range(25):
            at, t = active[trying], length[trying]
            trial = x[at] + t[:, None] * direction[trying]
            new_value, new_gradient = objective(sets[at], trial)
            rise = new_value - value[at]
            good = rise <= -1e-4 * t * decrement[trying] + 1e-13 * (1 + np.abs(value[at]))
            moved = at[good]
            x[moved], value[moved], gradient[moved] = trial[good], new_value[good], new_gradient[good]
            if good.all():
                trying = trying[:0]
                break
            with np.errstate(all="ignore"):
                parabola = t * decrement[trying] / (2 * (rise + t * decrement[trying]))
            length[trying] = t * np.clip(np.nan_to_num(parabola), 0.1, 0.5)
            if not len(trying := trying[~good]):
                break
        iterations[active] += 1
        step, change = x[active] - before[0], gradient[active] - before[1]
        inverses[active] = _bfgs_update(inverses[active], step, change)
        # Rounding can hide a descent as small as this one.
        lost = np.union1d(trying, np.flatnonzero(np.abs(step).max(axis=1) < 1e-11))
        ending[active[lost]] = np.where(decrement[lost] < 1e-5, CONVERGED, STALLED)
        active = np.delete(active, lost)
    return Optimum(x, value, gradient, ending, iterations)


def _bfgs_update(inverses: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update. Where the curvature is negative, longer steps are tried instead."""
    curvature = np.einsum("si,si->s", step, change)[:, None, None]
    weight = 1 / np.where(curvature > 0, curvature, np.inf)
    left = np.eye(step.shape[1]) - weight * step[:, :, None] * change[:, None, :]
    updated = left @ inverses @ left.mT + weight * step[:, :, None] * step[:, None, :]
    return np.where(curvature > 0, updated, 2 * inverses)


def settle_zeros(objective: Objective, optimum: Optimum, inverse: Floats, entries: Sequence[bool]) -> Optimum:
    """Put at exactly zero the leading parameters that belong there.

    `entries` marks those in which the objective is even. For them zero is always stationary, so one that
    ended there at a local maximum and not a minimum is started again.
    """
    evaluate = guarded(objective)
    for k in np.flatnonzero(entries).tolist():
        if len(near := np.flatnonzero(np.abs(optimum.x[:, k]) < 1e-4)):
            trial = optimum.x[near]
            trial[:, k] = 1e-3
            if (ridge := evaluate(near, trial)[0] < optimum.value[near] - 1e-8).any():
                trial[:, k] = 0.1
                again = minimise(objective, near[ridge], trial[ridge], inverse)
                better = (again.value < optimum.value[near[ridge]]) & (again.ending == CONVERGED)
                for ours, theirs in zip(optimum, again, strict=True):
                    ours[near[ridge][better]] = theirs[better]
    for k in range(len(entries)):
        if len(near := np.flatnonzero(np.abs(optimum.x[:, k]) < 3e-3)):
            trial = optimum.x[near]
            trial[:, k] = 0
            optimum.x[near[evaluate(near, trial)[0] <= optimum.value[near] + 1e-8], k] = 0
    return optimum
