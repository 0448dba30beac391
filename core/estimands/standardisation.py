"""Standardised values: the mean fitted value of one population, placed in each stratum in turn.

With h the inverse link, stratum j has V = Σ w·h(η), over the population, where η has that stratum's main
effects and random effects, and each person's own covariates and contexts. As for a stratum's own members, V
is kept as the linear predictor ℓ for which h(ℓ) = V.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats, Ints, batches
from stratalens.core.design.coding import Coding, Predictors
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.population import CONTEXT, OFFSET, SLOPE, Population, factor_values, feature_of
from stratalens.core.estimands.predictor import dimension_part, extra_of
from stratalens.core.estimands.values import STEP, Values, correlation_of
from stratalens.core.families.base import COARSE_STEP, normal_quadrature
from stratalens.core.formula.covariates import Product
from stratalens.core.formula.expression import Value

MOST_EVALUATIONS = 100_000_000
"""Past this many evaluations of the inverse link in one table, members who are alike are merged."""

FEWEST_POINTS, MOST_POINTS = 12, 500

NODES, MASSES = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
"""The three-point Gauss-Hermite rule, which is enough for the small variance within a merged point."""


@dataclass(frozen=True)
class Standardisation:
    """A model that is not ordinal, a population, and the one value of each variable that is `fixed`."""

    coding: Coding
    fitted: Fitted
    population: Population
    fixed: Mapping[str, Value]

    def _split(self, products: list[Product]) -> tuple[Floats, Ints]:
        """Each product as a known number, (strata, products), times one of the features."""
        of_strata, numbers = self.population.of_strata, np.ones((len(self.coding.strata), len(products)))
        for column, product in zip(numbers.T, products, strict=True):
            for factor in product:
                column *= (
                    factor_values(self.fixed, factor) if factor[0] in self.fixed else of_strata.get(factor, 1)
                )
        known = {*self.fixed, *(name for name, _ in of_strata)}
        places = {feature: place for place, feature in enumerate(self.population.features)}
        return numbers, np.array([places[feature_of(each, known)] for each in products], dtype=np.int64)

    @cached_property
    def _basis(self) -> tuple[Floats, Ints]:
        return self._split([(), *(((SLOPE, k),) for k in range(1, len(self.coding.components)))])

    @cached_property
    def _columns(self) -> tuple[Floats, Ints]:
        """`_split`, for the columns that have coefficients."""
        coding, kind, (basis, of_basis) = self.coding, self.fitted.kind, self._basis
        covariates, of_covariates = self._split(list(self.population.products))
        matrix = coding.fixed(kind, Predictors(covariates, basis, coding.strata.levels, np.zeros(len(basis))))
        names = coding.fixed_names(kind)
        features = {
            "null": of_covariates[: coding.n_null],
            "crossed": of_covariates[coding.n_null :],
            "slope": of_basis[1:],
            "main_slope": np.repeat(of_basis[1:], len(names.get("main", []))),
        }
        places = np.concatenate(
            [features.get(block, np.zeros(len(each), dtype=np.int64)) for block, each in names.items()]
        )
        kept = self.fitted.samples["position"].to_numpy()
        return matrix[:, kept], places[kept]

    @property
    def mean_basis(self) -> Floats:
        """The population's mean of what a stratum's effects multiply: (strata, components)."""
        return self._basis[0] * (self.population.weight @ self.population.values)[self._basis[1]]

    def coefficients(self, parameters: xr.Dataset, *, errors: bool = False) -> Floats:
        """What each feature is multiplied by: (sample, strata, features). Contexts are not among them."""
        (matrix, places), beta = self._columns, parameters["coefficient"].to_numpy()
        found = np.zeros((len(beta), len(matrix), len(self.population.features)))
        for place in np.unique(places):
            found[..., place] = beta[:, places == place] @ matrix[:, places == place].T
        effects = parameters["effect_stratum"].to_numpy() * self._basis[0]
        for component, place in enumerate(self._basis[1]):
            found[..., place] += effects[..., component]
        found[..., 0] += dimension_part(parameters, self.coding, self.coding.strata.levels)
        if self.coding.formula.offsets and not (self.coding.family.is_count or errors):
            number, place = self._split([((OFFSET, None),)])
            found[..., place[0]] += number[:, 0]
        return found

    @cached_property
    def _context_feature(self) -> Floats:
        """Marks the feature that is this model's fitted context effect."""
        own = ((CONTEXT + self.fitted.kind, None),)
        return np.array([each == own for each in self.population.features], dtype=float)

    def keys(self) -> Floats:
        """What merged members are alike in: their linear predictor, and each feature's part in it."""
        slopes, values = (
            self.coefficients(self.fitted.centre)[0] + self._context_feature,
            self.population.values,
        )
        sizes = (slopes**2).mean(axis=0)
        if "cov_person" in self.fitted.centre:
            sizes[self._basis[1]] += np.diag(self.fitted.centre["cov_person"].to_numpy()[0])
        spread = values.std(axis=0)
        scales = np.maximum(np.sqrt(sizes), 0.02 / np.where(spread > 0, spread, np.inf))
        return np.column_stack([2 * values @ slopes.mean(axis=0), values[:, 1:] * scales[1:]])

    def merged(self, most: int, fewest: float = 0) -> "Standardisation":
        keys = self.keys() if most > 1 else np.empty((len(self.population), 0))
        return replace(self, population=self.population.merged(keys, most, fewest))

    def _within(self, slopes: Floats, parameters: xr.Dataset) -> Floats:
        """The variance of η within merged points: (sample, strata, 1)."""
        population, slopes = self.population, slopes + self._context_feature
        if population.within is None:
            return np.zeros((1, 1, 1))
        found = ((slopes @ population.within) * slopes).sum(axis=-1)
        if population.contexts is not None:
            change = self._context_variance(parameters) - self._context_variance(self.fitted.centre)
            found += change[:, None]
        return np.maximum(found, 0)[..., None]

    def _context_variance(self, parameters: xr.Dataset) -> Floats:
        population, effects = self.population, parameters["effect_context"].to_numpy()
        assert population.contexts is not None
        found, start = effects**2 @ (population.weight @ population.contexts), 0
        for name in sorted(self.coding.contexts):
            own = slice(start, start := start + len(self.coding.contexts[name]))
            found -= population.weight @ (population.contexts[:, own] @ effects[:, own].T) ** 2
        return np.asarray(found)

    def _mean(self, eta: Floats, variance: Floats, parameters: xr.Dataset) -> Floats:
        family, extra = self.coding.family, extra_of(parameters)[:, None]
        if not variance.any():
            return family.mean(eta, extra)
        is_exact = family.is_count and not family.is_truncated
        if is_exact or self.coding.options.id or variance.max() > 0.25:
            return family.marginal_mean(eta, variance, extra)
        parts = zip(NODES, MASSES, strict=True)
        return np.asarray(
            sum(mass * family.mean(eta + node * np.sqrt(variance), extra) for node, mass in parts)
        )

    def parts(
        self, parameters: xr.Dataset, strata: Ints | slice = slice(None)
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """For some points at a time: η, and its variance about that, each (sample, strata, points)."""
        population, slopes = self.population, self.coefficients(parameters)[:, strata]
        within, (numbers, places) = self._within(slopes, parameters), self._basis
        for part in batches(len(population), slopes[..., 0].size, budget=200_000):
            values, variance = population.values[part], within
            eta = (slopes.reshape(-1, values.shape[1]) @ values.T).reshape(*slopes.shape[:2], -1)
            if population.contexts is not None:
                eta += (population.contexts[part] @ parameters["effect_context"].to_numpy().T).T[:, None]
            if "cov_person" in parameters:
                moments = values[:, places, None] * values[:, None, places]
                if population.within is not None:
                    moments += population.within[np.ix_(places, places)]
                scaled = (
                    parameters["cov_person"].to_numpy()[:, None]
                    * (numbers[:, :, None] * numbers[:, None])[strata]
                )
                variance = within + np.maximum(np.tensordot(scaled, moments, ((2, 3), (1, 2))), 0)
            yield part, eta, variance

    def mean_predictor(self, parameters: xr.Dataset, *, errors: bool = False) -> Floats:
        """Σ w·η: (sample, strata)."""
        population = self.population
        found = self.coefficients(parameters, errors=errors) @ (population.weight @ population.values)
        if population.contexts is not None:
            found += (parameters["effect_context"].to_numpy() @ (population.weight @ population.contexts))[
                :, None
            ]
        return found

    def predictor(self, parameters: xr.Dataset, strata: Ints | slice = slice(None)) -> Floats:
        """ℓ: (sample, strata)."""
        weight, family = self.population.weight, self.coding.family
        mean = sum(
            self._mean(eta, variance, parameters) @ weight[part]
            for part, eta, variance in self.parts(parameters, strata)
        )
        linear = self.mean_predictor(parameters)[:, strata]
        with np.errstate(all="ignore"):
            found = family.predictor_of(np.asarray(mean), extra_of(parameters), linear)
        # A risk that rounds to 0 or 1 has no finite predictor, and the mean predictor gives it too.
        return np.where(np.isfinite(found), found, linear)

    def _batches(self) -> list[xr.Dataset]:
        samples, width = (
            self.fitted.samples,
            max(min(len(self.population), 20), len(self.population.features)),
        )
        parts = batches(samples.sizes["sample"], len(self.coding.strata) * width, budget=400_000)
        return [samples.isel(sample=part) for part in parts]

    def _linear(self, point: Floats, by_feature: Floats, by_context: Floats | None) -> Values:
        """A likelihood fit's values, from their derivatives in the coefficients and context effects."""
        samples, local = self.fitted.samples, int(self.fitted.samples.attrs.get("local", 0))
        parts = ((self.coefficients(each, errors=True) * by_feature).sum(axis=-1) for each in self._batches())
        errors, correlation = np.concatenate(list(parts)), None
        if by_context is not None:
            effects, shared = samples["effect_context"].to_numpy(), len(errors) - local
            errors[:shared] += effects[:shared] @ by_context.T
            if effects[shared:].any():
                noise = by_context * np.linalg.norm(effects[shared:], axis=0)
                errors[-1], correlation = np.linalg.norm(noise, axis=1), correlation_of(noise @ noise.T)
        return Values(point, errors, local, correlation, self.fitted.freedom)

    def mean_predictors(self) -> Values:
        """Σ w·η, with its uncertainty."""
        population, point = self.population, self.fitted.point
        if point is None:
            return Values(None, np.concatenate([self.mean_predictor(each) for each in self._batches()]))
        shares = None
        if population.contexts is not None:
            shares = np.tile(population.weight @ population.contexts, (len(self.coding.strata), 1))
        return self._linear(self.mean_predictor(point), population.weight @ population.values, shares)

    def predictors(self, shift: Floats | float = 0.0) -> Values:
        """ℓ + `shift`, with its uncertainty. A likelihood fit has δℓ = Σ w·h′(η)·δη / h′(ℓ)."""
        population, point, strata = self.population, self.fitted.point, len(self.coding.strata)
        if point is None:
            return Values(None, np.concatenate([self.predictor(each) for each in self._batches()]) + shift)
        by_feature, by_variance = np.zeros((strata, len(population.features))), np.zeros(strata)
        by_context = None if population.contexts is None else np.zeros((strata, population.contexts.shape[1]))
        for part, eta, variance in self.parts(point):
            above, below = (self._mean(eta + sign * STEP, variance, point)[0] for sign in (1, -1))
            weight = population.weight[part] * np.maximum(above - below, 1e-300) / (2 * STEP)
            by_feature += weight @ population.values[part]
            if population.contexts is not None and by_context is not None:
                by_context += weight @ population.contexts[part]
            if population.within is not None:
                ends = [self._mean(eta, variance + step, point)[0] for step in (STEP, 2 * STEP)]
                by_variance += (ends[1] - ends[0]) @ population.weight[part] / STEP
        if population.within is not None:
            by_feature += (
                2
                * by_variance[:, None]
                * ((self.coefficients(point)[0] + self._context_feature) @ population.within)
            )
        centre = self.predictor(point)
        slope = self.coding.family.mean_derivatives(centre, extra_of(point))[0].T
        slope = np.where(slope > 1e-12, slope, by_feature[:, :1])  # for a risk that rounds to 0 or 1
        return self._linear(
            centre + shift, by_feature / slope, None if by_context is None else by_context / slope
        )

    @property
    def cost(self) -> int:
        """The evaluations of the inverse link for one point and sample, in all strata."""
        is_integrated = self.coding.options.id and not self.coding.family.is_count
        return len(self.coding.strata) * (len(normal_quadrature(COARSE_STEP)[0]) if is_integrated else 1)

    def affordable(self, tables: int) -> "Standardisation":
        """With members merged, if so many `tables` over all of them would take too long."""
        samples = self.fitted.samples.sizes["sample"] if self.fitted.point is None else 4
        most = MOST_EVALUATIONS // (self.cost * samples * tables)
        if len(self.population) <= max(most, FEWEST_POINTS):
            return self
        return self.merged(int(np.clip(most // len(NODES), FEWEST_POINTS, MOST_POINTS)))

    def correction(self, merged: Population) -> Floats:
        """What merging takes from each stratum's ℓ, at the estimates.

        If that would take too long to measure in every stratum, it is interpolated along ℓ.
        """
        centre = self.fitted.centre
        rough = replace(self, population=merged).predictor(centre)[0]
        if merged is self.population:
            return np.zeros(len(rough))
        count = min(
            max(len(rough) * MOST_EVALUATIONS // (4 * self.cost * len(self.population)), 5), len(rough)
        )
        chosen = np.argsort(rough, kind="stable")[np.linspace(0, len(rough) - 1, count).round().astype(int)]
        change = self.predictor(centre, chosen)[0] - rough[chosen]
        found = np.interp(rough, rough[chosen], change)
        found[chosen] = change
        return np.asarray(found)

    def is_approximate(self) -> bool:
        """Whether members were merged whose linear predictors differ."""
        centre = self.fitted.centre
        varies = bool(self._within(self.coefficients(centre), centre).max() > 1e-14)
        return varies and not self.coding.family.is_gaussian
