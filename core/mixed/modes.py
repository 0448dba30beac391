"""The conditional modes of the effects, for many data sets at once.

For given variances they maximise the penalised log-likelihood log p(y | u) − uᵀPu/2. Newton's method for
this is penalised iteratively reweighted least squares: each step is one `eliminate` of the working model.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stratalens.core.arrays import Floats, Ints, batches
from stratalens.core.families import Response
from stratalens.core.mixed.elimination import Effects, Factor, Level, Root, eliminate, substitute, times_root
from stratalens.core.mixed.model import MixedModel, Term
from stratalens.core.mixed.products import ModelMatrix, cross_products

MOST_STEPS = 100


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


def subset[Batch: (Floats, Response, CovarianceFactors)](batch: Batch, sets: Ints) -> Batch:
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


def _one_way_step(term: Term, root: Floats, u: Floats, score: Floats, weight: Floats) -> Floats:
    """Newton's step where the only effects are one term's intercepts, which do not depend on each other."""
    slope = root * term.sums(score * term.basis[0]) - u
    return slope / (1 + root**2 * term.sums(weight * term.basis[0] ** 2))


def find_modes(
    model: MixedModel,
    response: Response,
    offset: Floats,
    covariance: CovarianceFactors,
    extra: Floats,
    start: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The standardised effects (sets, effects), their linear predictor, and the penalised log-likelihood.

    `offset`, `extra` and `start` have a row for each data set. One that fails gets NaN as its likelihood.
    """
    family, matrix, border = model.family, ModelMatrix.of(model), model.n_border
    is_one_way = model.n_effects == model.nested[0].size

    def evaluate(sets: Ints, u: Floats) -> tuple[Floats, Floats]:
        effects = subset(covariance, sets).unstandardise(unpack(model, u[:, None]))
        eta = subset(offset, sets) + matrix.predictor(effects)[:, 0]
        dense, nested = u[:, :border], u[:, border:]
        penalty = (nested**2).sum(axis=-1) + ((dense @ covariance.precision) * dense).sum(axis=-1)
        return eta, family.log_likelihood(eta, subset(response, sets), extra[sets]) - penalty / 2

    with np.errstate(all="ignore"):
        u, active = start.copy(), np.arange(len(start))
        eta, value = evaluate(active, u)
        active = active[np.isfinite(value)]
        for _ in range(MOST_STEPS):
            if not len(active):
                break
            before, trying = eta[active], np.arange(len(active))
            score, weight = family.derivatives(before, subset(response, active), extra[active])
            own = subset(covariance, active)
            if is_one_way:
                step = _one_way_step(model.nested[0], own.roots[0][0][0][:, None], u[active], score, weight)
            else:
                factor = own.factor(model, weight, score + weight * (before - subset(offset, active)))
                step = pack(substitute(factor)[0])[:, 0] - u[active]
            for halving in range(30):
                sets = active[trying]
                trial = u[sets] + step[trying] / 2**halving
                new_eta, new_value = evaluate(sets, trial)
                better = new_value >= value[sets] - 1e-11 * (1 + np.abs(value[sets]))
                moved = sets[better]
                u[moved], eta[moved], value[moved] = trial[better], new_eta[better], new_value[better]
                if not len(trying := trying[~better]):
                    break
            value[active[trying]] = np.nan
            # Newton's method squares its error, so a step this small leaves about 1e-11.
            active = active[np.abs(eta[active] - before).max(axis=-1) > 3e-6]
        value[active] = np.nan
    return u, eta, np.where(np.isfinite(value), value, np.nan)
