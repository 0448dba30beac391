"""A quick normal approximation of a non-Gaussian likelihood, from which the sampler's coordinates are made.

It decides how fast the sampler mixes, and nothing about what it converges to.
"""

from typing import NamedTuple

import numpy as np

from stratalens.core.arrays import Floats
from stratalens.core.mixed.elimination import System, eliminate
from stratalens.core.mixed.merging import rounded_weights
from stratalens.core.mixed.model import MixedModel, Term
from stratalens.core.mixed.modes import (
    CovarianceFactors,
    StandardEffects,
    by_term,
    conditional_root,
    find_modes,
    unpack,
)
from stratalens.core.mixed.products import cross_products

ROUNDS = 12


class Pilot(NamedTuple):
    """The working linear model, and rough values for each term's SDs and the family's parameters."""

    system: System
    sds: list[Floats]
    extra: Floats
    eta: Floats | None = None


def run_pilot(model: MixedModel, offset: Floats, precision: Floats) -> Pilot:
    """Alternate between the effects' modes and an EM step for the SDs."""
    family, response = model.family, model.response
    extra = family.pooled(response, model.offset)[1][None]
    sds = [np.full(len(term), 0.5) for term in model.terms]
    u = np.zeros((1, model.n_effects))
    for _ in range(ROUNDS):
        covariance = _independent(model, sds, precision)
        u, eta, _ = find_modes(StandardEffects(model, covariance), response, offset[None], extra, u)
        extra = family.improved_extra(eta, response, extra)
        score, weight = family.derivatives(eta, response, extra)
        weight = _rounded(model.nested[-1], weight)
        system = cross_products(model, weight[0], (score + weight * (eta - offset))[0])
        factor = eliminate(system, covariance.roots, covariance.scale, precision)
        # E[u²] is the squared mode plus the conditional variance.
        deviations = (each for each, _ in conditional_root(model, factor, model.n_border))
        grouped = [by_term(model, part) for part in (unpack(model, u[:, None]), *deviations)]
        squares = [
            np.array([sum((part[k][i] ** 2).sum() for part in grouped) for i in range(len(term))])
            for k, term in enumerate(model.terms)
        ]
        # Longer than the EM step, which alone is slow where groups are small.
        ratios = [each / term.size for each, term in zip(squares, model.terms, strict=True)]
        sds = [np.clip(sd * ratio**0.75, 0.1, 5) for sd, ratio in zip(sds, ratios, strict=True)]
        if max(np.abs(np.log(ratio)).max() for ratio in ratios) < 0.1:
            break
    return Pilot(system, sds, extra[0], eta[0])


def _rounded(strata: Term, weight: Floats) -> Floats:
    """Scale each stratum's weights so that their sum is one of the `rounded_weights`."""
    sums = np.maximum(strata.sums(weight), 1e-300)
    return weight * (rounded_weights(sums) / sums)[..., strata.codes]


def _independent(model: MixedModel, sds: list[Floats], precision: Floats) -> CovarianceFactors:
    depth = len(model.nested)
    roots = [
        [[np.array([sd[i] * (i == j < term.varying)]) for j in range(i + 1)] for i in range(len(sd))]
        for term, sd in zip(model.nested, sds, strict=False)
    ]
    scale = [np.full(term.size, sd[0]) for term, sd in zip(model.crossed, sds[depth:], strict=True)]
    return CovarianceFactors(roots, np.concatenate([*scale, np.ones(len(model.dense))])[None], precision)
