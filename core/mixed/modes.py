"""The conditional modes of the effects, for many data sets at once.

For given variances they maximise the penalised log-likelihood log p(y | u) − uᵀPu/2. Newton's method for
this is penalised iteratively reweighted least squares: each step is one `eliminate` of the working model.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from stratalens.core.arrays import Floats, Ints, batches
from stratalens.core.families import Response
from stratalens.core.mixed.elimination import Effects, Factor, Level, Root, eliminate, substitute, times_root
from stratalens.core.mixed.model import MixedModel
from stratalens.core.mixed.products import ModelMatrix, cross_products

MOST_STEPS = 100
MOST_HALVINGS = 30


@dataclass(frozen=True)
class CovarianceFactors:
    """A batch's relative covariance factors Λ, and the prior precision P, as `eliminate` takes them."""

    roots: Sequence[Root]
    scale: Floats
    precision: Floats

    def __len__(self) -> int:
        return len(self.scale)

    def __getitem__(self, sets: Ints) -> "CovarianceFactors":
        roots = [[[entry[sets] for entry in row] for row in root] for root in self.roots]
        return CovarianceFactors(roots, self.scale[sets], self.precision)

    def factor(self, model: MixedModel, weight: Floats, right: Floats) -> Factor:
        return eliminate(cross_products(model, weight, right), self.roots, self.scale, self.precision)

    def unstandardise(self, standard: Effects) -> Effects:
        """b = Λu."""
        nested = [times_root(root, u) for root, u in zip(self.roots, standard.nested, strict=True)]
        return Effects(nested, self.scale[..., None, :] * standard.border)


class _Batch(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, sets: Ints, /) -> Any: ...


def subset[Batch: _Batch](batch: Batch, sets: Ints) -> Batch:
    """The part of a batch for the ascending `sets`. It is no copy if that is all, or if all share it."""
    return batch if len(batch) in {1, len(sets)} else batch[sets]


def unpack(model: MixedModel, flat: Floats, terms: int | None = None) -> Effects:
    """Effects from one long last axis: the border's, then those of the outermost `terms` nested terms."""
    nested: list[list[Floats]] = []
    start = model.n_border
    for term in model.nested[::-1][:terms]:
        firsts = range(start, (start := start + len(term) * term.size), term.size)
        nested.insert(0, [flat[..., first : first + term.size] for first in firsts])
    return Effects(nested, flat[..., : model.n_border])


def pack(effects: Effects) -> Floats:
    """The inverse of `unpack`."""
    return np.concatenate(
        [effects.border, *(each for term in effects.nested[::-1] for each in term)], axis=-1
    )


def by_term(model: MixedModel, effects: Effects) -> list[Sequence[Floats]]:
    """The random effects of each of `model.terms`, by component."""
    return [*effects.nested, *([effects.border[..., place]] for place in model.crossed_places)]


def conditional_root(
    model: MixedModel, factor: Factor, border: int, innermost: Level | None = None
) -> Iterator[tuple[Effects, Effects]]:
    """A square root of the effects' conditional covariance, a few columns at a time, as u and as b.

    Summed over the columns, the product of two values is their covariance, provided that each involves
    no other nested group than one row's. That proviso lets all the groups of a term share one column
    for each component. Only the first `border` columns of the border vary; the rest are held fixed.

    Pass the `innermost` level if the columns are used by group and not by row. A group's own columns then
    count as many times as it has copies.
    """
    count = border + sum(len(term) for term in model.nested)
    width = len(model.offset) if innermost is None else innermost.panel[0].shape[-1] * len(innermost.panel)
    for part in batches(count, len(factor.scale) * width):
        unit = np.eye(count)[part]
        lead = np.zeros((len(unit), model.n_border))
        lead[:, :border] = unit[:, :border]
        columns = iter(unit[:, border:].T)
        nested = [[next(columns)[:, None] for _ in range(len(term))] for term in model.nested]
        if innermost is not None:
            nested[0] = [each * np.sqrt(innermost.copies) for each in nested[0]]
        yield substitute(factor, Effects(nested, lead), centred=True)


class StandardEffects:
    """A model's effects as standardised ones, u, for a batch of covariances. Each u is (sets, effects)."""

    def __init__(self, model: MixedModel, covariance: CovarianceFactors) -> None:
        self.model, self.covariance = model, covariance

    @cached_property
    def matrix(self) -> ModelMatrix:
        return ModelMatrix.of(self.model)

    def __len__(self) -> int:
        return len(self.covariance)

    def __getitem__(self, sets: Ints) -> Self:
        some = copy(self)
        some.covariance = self.covariance[sets]
        return some

    def unstandardised(self, u: Floats) -> Effects:
        return self.covariance.unstandardise(unpack(self.model, u[:, None]))

    def predictor(self, u: Floats) -> Floats:
        """ZΛu: the linear predictor without its offset."""
        return np.asarray(self.matrix.predictor(self.unstandardised(u))[:, 0])

    def penalty(self, u: Floats) -> Floats:
        """uᵀPu."""
        dense, nested = u[:, : self.model.n_border], u[:, self.model.n_border :]
        return (nested**2).sum(axis=-1) + ((dense @ self.covariance.precision) * dense).sum(axis=-1)

    def solve(self, weight: Floats, right: Floats) -> Floats:
        """(ΛᵀZᵀWZΛ + P)⁻¹ΛᵀZᵀ·right."""
        return pack(substitute(self.covariance.factor(self.model, weight, right))[0])[:, 0]


def find_modes(
    effects: StandardEffects, response: Response, offset: Floats, extra: Floats, start: Floats
) -> tuple[Floats, Floats, Floats]:
    """The standardised effects (sets, effects), their linear predictor, and the penalised log-likelihood.

    `offset`, `extra` and `start` have a row for each data set. One that fails gets NaN as its likelihood.
    """
    family = effects.model.family

    def evaluate(sets: Ints, u: Floats) -> tuple[Floats, Floats]:
        own = subset(effects, sets)
        eta = subset(offset, sets) + own.predictor(u)
        return eta, family.log_likelihood(eta, subset(response, sets), extra[sets]) - own.penalty(u) / 2

    with np.errstate(all="ignore"):
        u, active = start.copy(), np.arange(len(start))
        eta, value = evaluate(active, u)
        active = active[np.isfinite(value)]
        for _ in range(MOST_STEPS):
            if not len(active):
                break
            before, sets = eta[active], active
            score, weight = family.derivatives(before, subset(response, active), extra[active])
            working = score + weight * (before - subset(offset, active))
            step = subset(effects, active).solve(weight, working) - (current := u[active])
            for _ in range(MOST_HALVINGS):
                new_eta, new_value = evaluate(sets, trial := current + step)
                better = new_value >= value[sets] - 1e-11 * (1 + np.abs(value[sets]))
                if better.all():
                    u[sets], eta[sets], value[sets] = trial, new_eta, new_value
                    break
                moved = sets[better]
                u[moved], eta[moved], value[moved] = trial[better], new_eta[better], new_value[better]
                sets, current, step = sets[~better], current[~better], step[~better] / 2
            else:
                value[sets] = np.nan
            # Newton's method squares its error, so a step this small leaves about 1e-11.
            active = active[np.abs(subset(eta, active) - before).max(axis=-1) > 3e-6]
        value[active] = np.nan
    return u, eta, np.where(np.isfinite(value), value, np.nan)
