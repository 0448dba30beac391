"""A stratum's mean in the outcome's own units, where that is a product or an exponential of what was fitted.

For a hurdle it is the mean over the members of the chance of any times the expected amount. For an outcome
written ``log(y)`` it is the mean of exp(η + σ²/2). Both are worked out draw by draw, and a likelihood fit's
draws are simulated from its errors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats, Ints, batches
from stratalens.core.design.coding import Coding
from stratalens.core.estimands.fitted import SIMULATED_DRAWS, Fitted
from stratalens.core.estimands.members import BIN_WIDTH, Members
from stratalens.core.estimands.population import Population
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.estimands.standardisation import FEWEST_POINTS, MOST_EVALUATIONS, Standardisation
from stratalens.core.estimands.values import linearised
from stratalens.core.estimands.variance import variance_at
from stratalens.core.families import Family
from stratalens.core.formula.expression import Value
from stratalens.core.running import stream


@dataclass(frozen=True)
class Part:
    """One factor of a member's expected amount. The first of the `parameters` is the centre of the rest."""

    family: Family
    fitted: Fitted

    @classmethod
    def of(cls, coding: Coding, fitted: Fitted, observations: float, whole: Coding) -> "Part":
        """A model that was fitted to so many of the observations of the `whole` sample."""
        # A survey's two parts share their replicates, and so their errors. Otherwise they are independent.
        rng = stream(0, int(coding.options.part == "amount" and np.isinf(fitted.freedom)))
        draws = fitted.samples if fitted.point is None else _simulated(coding, fitted, observations, rng)
        both = xr.concat([fitted.centre[list(draws)], draws], "sample", coords="minimal", compat="override")
        return cls(coding.family, Fitted(fitted.kind, "posterior", None, _widened(both, coding, whole, rng)))

    def expected(
        self, eta: Floats, parameters: xr.Dataset, stratum: Ints, variance: Floats | float
    ) -> Floats:
        """`eta` is (sample, ..., points), and has that `variance` between the people of a growth model."""
        extra = np.expand_dims(extra_of(parameters), tuple(range(1, eta.ndim - 1)))
        if not self.family.is_gaussian:
            return self.family.mean(eta, extra)
        sd = parameters["sd_within"].to_numpy()[:, stratum] if "sd_within" in parameters else extra
        return np.exp(eta + (sd**2 + variance) / 2)


def _simulated(coding: Coding, fitted: Fitted, observations: float, rng: np.random.Generator) -> xr.Dataset:
    errors = linearised(fitted).samples
    found = fitted.centre.isel(sample=[0] * SIMULATED_DRAWS)
    shared = errors.sizes["sample"] - int(errors.attrs.get("local", 0))
    noise = rng.standard_normal((SIMULATED_DRAWS, shared))
    for name in (each for each in errors if str(each).startswith(("coefficient", "effect", "extra", "sd_"))):
        point, columns = found[name].to_numpy(), errors[name].to_numpy()
        moves = np.tensordot(noise, columns[:shared], 1)
        for column in (each for each in columns[shared:] if each.any()):
            moves += column * rng.standard_normal(moves.shape[:2] + (1,) * (moves.ndim - 2))
        if name == "extra" and coding.family.is_gaussian and np.isinf(fitted.freedom):
            moves += point * rng.standard_normal(point.shape) / np.sqrt(2 * observations)
        is_positive = name in ("extra", "sd_within")
        found[name] = found[name].copy(
            data=point * np.exp(np.clip(moves / point, -5, 5)) if is_positive else point + moves
        )
    return found


def _widened(parameters: xr.Dataset, own: Coding, whole: Coding, rng: np.random.Generator) -> xr.Dataset:
    """With an effect from their distribution for the strata and contexts that only the `whole` sample has."""
    count, found = (
        parameters.sizes["sample"],
        parameters.drop_dims(["stratum", "context_level"], errors="ignore"),
    )
    is_drawn = np.arange(count) > 0

    def places(dimension: str) -> Ints:
        return pd.Index(own.labels("null")[dimension]).get_indexer(pd.Index(whole.labels("null")[dimension]))

    values, vectors = np.linalg.eigh(parameters["cov_stratum"].to_numpy())
    roots = vectors * np.sqrt(np.maximum(values, 0) * is_drawn[:, None])[:, None]
    effects = parameters["effect_stratum"].to_numpy()[:, (place := places("stratum"))]
    effects[:, place < 0] = rng.standard_normal(effects[:, place < 0].shape) @ roots.mT
    found["effect_stratum"] = ("sample", "stratum", "component"), effects
    if "sd_within" in parameters:
        sds = parameters["sd_within"].to_numpy()[:, place]
        found["sd_within"] = ("sample", "stratum"), np.where(place < 0, extra_of(parameters), sds)
    if whole.contexts:
        variances = parameters["var_context"].sortby("context").to_numpy() * is_drawn[:, None]
        sds = np.sqrt(np.repeat(variances, [len(whole.contexts[name]) for name in sorted(whole.contexts)], 1))
        effects = parameters["effect_context"].to_numpy()[:, (place := places("context_level"))]
        new = sds * rng.standard_normal(sds.shape)
        found["effect_context"] = ("sample", "context_level"), np.where(place < 0, new, effects)
    return found


def _samples(parts: Sequence[Part], which: slice) -> list[xr.Dataset]:
    return [each.fitted.samples.isel(sample=which) for each in parts]


def over_members(parts: Sequence[Part], members: Members) -> tuple[Floats, bool]:
    """Each stratum's mean over its own members, (sample, stratum), and whether alike ones were merged."""
    kind, count = parts[0].fitted.kind, parts[0].fitted.samples.sizes["sample"]

    def means(points: Members, samples: list[xr.Dataset]) -> Floats:
        found = np.zeros((samples[0].sizes["sample"], len(points.coding.strata)))
        for some in batches(len(points), len(found), budget=400_000):
            stratum, rows = points.stratum[some], points.rows[some]
            factors = [
                part.expected(
                    points.predictor(kind, each, some) + rows.offset,
                    each,
                    stratum,
                    variance_at(each["cov_person"], rows.basis) if "cov_person" in each else 0.0,
                )
                for part, each in zip(parts, samples, strict=True)
            ]
            strata, first = np.unique(stratum, return_index=True)
            found[:, strata] += np.add.reduceat(prod(factors) * points.weight[some], first, axis=1)
        return found

    centres = _samples(parts, slice(1))
    if len(members) * count * len(parts) <= MOST_EVALUATIONS:
        return means(members, _samples(parts, slice(None))), False
    keys = (
        np.concatenate([members.predictor(kind, each, some)[0] for some in batches(len(members), 20)])
        for each in centres
    )
    rough = means(members.merged(*(key // BIN_WIDTH for key in keys)), _samples(parts, slice(None)))
    return rough * means(members, centres) / rough[0], True


def standardised(
    parts: Sequence[Part], coding: Coding, population: Population, fixed: Mapping[str, Value]
) -> tuple[Floats, bool]:
    """The same for the whole `population`, placed in each stratum in turn."""
    count, strata = parts[0].fitted.samples.sizes["sample"], np.arange(len(coding.strata))[:, None]

    def means(points: Population, which: slice) -> Floats:
        samples, found = _samples(parts, which), np.zeros(1)
        models = (Standardisation(coding, part.fitted, points, fixed) for part in parts)
        for blocks in zip(
            *(model.parts(each) for model, each in zip(models, samples, strict=True)), strict=True
        ):
            factors = (
                part.expected(eta, each, strata, variance)
                for part, each, (_, eta, variance) in zip(parts, samples, blocks, strict=True)
            )
            found = found + np.asarray(prod(factors)) @ points.weight[blocks[0][0]]
        return found

    most, points = max(MOST_EVALUATIONS // (count * len(strata) * len(parts)), FEWEST_POINTS), population
    if len(population) > most:
        keys = np.hstack([Standardisation(coding, part.fitted, population, fixed).keys() for part in parts])
        points = replace(population.merged(keys, most), within=None)
    width = len(strata) * max(len(population.features), min(len(points), 20))
    rough = np.concatenate([means(points, which) for which in batches(count, width, budget=400_000)])
    if points is population:
        return rough, False
    return rough * means(population, slice(1)) / rough[0], True
