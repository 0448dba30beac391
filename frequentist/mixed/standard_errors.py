"""The errors of a likelihood fit's coefficients and effects, as square roots of their covariance.

The model is linearised at its estimates, which for a Gaussian outcome changes nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import special

from stratalens.core.arrays import Floats, batches
from stratalens.core.families.base import STEP
from stratalens.core.families.unequal_gaussian import UnequalGaussian
from stratalens.core.mixed.elimination import Effects, Factor, System, eliminate, substitute
from stratalens.core.mixed.modes import conditional_root, pack, unpack
from stratalens.core.mixed.parameters import Labelled, join_samples, label_effects
from stratalens.core.mixed.products import cross_products
from stratalens.frequentist.mixed.fit import Fit, cost_of
from stratalens.frequentist.mixed.laplace import Laplace
from stratalens.frequentist.mixed.likelihood import Profiled, covariance_factors, root_entries

SD_NODES = 24
QUANTILES, MASSES = special.ndtr([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6
"""The three-point Gauss-Hermite rule, carried over to any distribution by its quantiles."""


@dataclass(frozen=True)
class StandardErrors:
    """Both kinds of error are datasets of the form that `Fitted.samples` describes.

    Only predictions for a growth model's people need their errors, which in a large panel are most of the
    work. So a Gaussian model has them only if `of_people` is set.
    """

    fit: Fit
    of_people: bool = False

    @property
    def lacks_people(self) -> bool:
        return (
            len(self.fit.model.nested) > 1
            and isinstance(self.fit.likelihood, Profiled)
            and not self.of_people
        )

    @cached_property
    def conditional(self) -> xr.Dataset:
        """Given the estimated variances."""
        return self._columns(self._at_optimum, [])

    @cached_property
    def unconditional(self) -> xr.Dataset:
        """The errors of predictions, allowing for the variance between strata being estimated.

        That variance sets how far the strata are shrunken. Taken as known, it makes intervals too narrow
        where strata are few, and at an estimate of 0 gives all strata one value without doubt. The mean
        squared error is E[Var(b | τ)] + E[(b̂(τ) − b̂)²] (Kass and Steffey 1989), over the restricted
        likelihood of the strata's SD τ under a half-t prior. The first term is taken at the root mean square
        of τ.
        """
        sds = self._sd_quantiles()
        x, centre = self._with_sd(sds), self._packed(substitute(self._at_optimum)[1])
        means = [self._packed(substitute(self._factor(x[part]))[1]) for part in self._parts(len(x))]
        shifts = self._unpacked((np.concatenate(means) - centre) * np.sqrt(MASSES)[:, None, None])
        typical = self._with_sd(np.sqrt([MASSES @ sds**2]))
        return self._columns(self._factor(typical), [self._labelled(shifts)])

    @cached_property
    def _system(self) -> System:
        model = self.fit.model
        if isinstance(self.fit.likelihood, Profiled):
            return self.fit.likelihood.shortest if self.lacks_people else self.fit.likelihood.system
        score = model.family.derivatives(self.fit.eta, model.response, self.fit.found.estimates.extra).score
        return cross_products(
            model, self.fit.information, score + self.fit.information * (self.fit.eta - model.offset)
        )

    @cached_property
    def _at_optimum(self) -> Factor:
        return self._factor(self.fit.found.optimum.x)

    def _factor(self, x: Floats, system: System | None = None) -> Factor:
        covariance = covariance_factors(self.fit.model, x)
        return eliminate(system or self._system, covariance.roots, covariance.scale, covariance.precision)

    def _packed(self, effects: Effects) -> Floats:
        return pack(effects._replace(nested=effects.nested[self.lacks_people :]))

    def _unpacked(self, flat: Floats) -> Effects:
        return unpack(self.fit.model, flat, len(self.fit.model.nested) - self.lacks_people)

    def _parts(self, count: int) -> list[slice]:
        return batches(count, cost_of(self.fit.model))

    def _labelled(self, effects: Effects, extra: Floats | None = None) -> Labelled:
        found = label_effects(self.fit.model, effects, centred=True)
        if count := self.fit.found.estimates.extra.shape[1]:
            none = np.zeros((len(found["coefficient"][1]), count))
            errors = none if extra is None else extra * self.fit.model.scale
            if isinstance(self.fit.model.family, UnequalGaussian):
                found["sd_within"] = ("sample", "stratum"), errors
            else:
                found["extra"] = ("sample", "family_parameter"), errors
        return found

    def _columns(self, factor: Factor, further: Sequence[Labelled]) -> xr.Dataset:
        model, sigma = self.fit.model, self.fit.found.estimates.sigma[0]
        merged = self._system.levels[0] if self.lacks_people else None
        own = [
            self._labelled(self._unpacked(sigma * self._packed(actual)))
            for _, actual in conditional_root(model, factor, model.n_border, merged)
        ]
        whole = join_samples(model, [*further, *self._family_columns, *own])
        whole.attrs["local"] = sum(map(len, model.nested))
        return whole

    @cached_property
    def _family_columns(self) -> list[Labelled]:
        """Thresholds and θ are uncertain too, and pull the effects with them."""
        model, x, family = self.fit.model, self.fit.found.optimum.x, self.fit.model.family
        if not family.n_extra:
            return []
        own, free = len(root_entries(model)), family.free_from_extra(self.fit.found.estimates.extra)
        covariance = np.linalg.pinv(self.fit.curvature(x[0])[own:, own:], hermitian=True)
        values, vectors = np.linalg.eigh(covariance[: family.n_extra, : family.n_extra])
        columns = []
        for step in STEP * (vectors * np.sqrt(np.maximum(values, 0))).T:
            ends = [family.extra_from_free(free + sign * step) for sign in (1, -1)]
            above, below = (family.derivatives(self.fit.eta, model.response, each).score for each in ends)
            derivative = (above - below) / (2 * STEP)
            pulled = covariance_factors(model, x).factor(model, self.fit.information, derivative)
            columns.append(self._labelled(substitute(pulled)[1], (ends[0] - ends[1]) / (2 * STEP)))
        return columns

    @cached_property
    def _strata(self) -> tuple[list[int], float, Floats]:
        """The places of the strata's covariance root among the parameters, its size τ, and its shape."""
        model = self.fit.model
        own = {
            place: float(i == j)
            for place, (k, i, j) in enumerate(root_entries(model))
            if model.terms[k].role == "stratum"
        }
        root, identity = self.fit.found.optimum.x[0, list(own)], np.array(list(own.values()))
        sd = float(np.linalg.norm(root) / np.linalg.norm(identity))
        return list(own), sd, root / sd if sd else identity

    def _with_sd(self, sds: Floats) -> Floats:
        places, _, shape = self._strata
        x = np.repeat(self.fit.found.optimum.x, len(sds), axis=0)
        x[:, places] = sds[:, None] * shape
        return x

    def _sd_quantiles(self) -> Floats:
        """The `QUANTILES` of τ, from nodes that are dense near the estimate and reach from 0 to far above."""
        model, sigma, variance = self.fit.model, self.fit.found.estimates.sigma[0], self._strata[1] ** 2
        information = model.strata.sums(self.fit.information * model.strata.basis[0] ** 2)[0]
        error = np.sqrt(2 / ((information / (1 + variance * information)) ** 2).sum())
        coarse = np.linspace(-np.arcsinh(variance / error), np.arcsinh(300), SD_NODES)
        fine = np.linspace(coarse[0], coarse[-1], 40 * SD_NODES)
        nodes, sds = (np.sqrt(np.maximum(variance + error * np.sinh(each), 0)) for each in (coarse, fine))
        prior = (1 + (sigma * sds) ** 2 / 3) ** -2

        def quantiles(deviance: Floats) -> Floats:
            density = prior * np.exp(np.interp(fine, coarse, deviance.min() - deviance) / 2)
            mass = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(sds)))
            return np.interp(QUANTILES * mass[-1], mass, sds)

        def shrinkage(at: Floats) -> Floats:
            return np.asarray((1 / (1 + at[:, None] ** 2 * information)).mean(axis=1))

        rough = quantiles(deviance := self._deviance(nodes))
        if model.family.is_gaussian:
            return rough
        # What linearising leaves out is smooth in the shrinkage, so three exact values are enough.
        curve = np.polynomial.Polynomial.fit(shrinkage(rough), self._linearisation_error(rough), 2)
        reach = curve.domain + 3 * np.ptp(curve.domain) * np.array([-1, 1])
        return quantiles(deviance + curve(shrinkage(nodes).clip(*reach)))

    def _deviance(self, sds: Floats) -> Floats:
        """Minus twice the restricted log-likelihood of the linearised model."""
        system = self.fit.likelihood.shortest if isinstance(self.fit.likelihood, Profiled) else self._system
        factors = (self._factor(self._with_sd(sds[part]), system) for part in self._parts(len(sds)))
        sigma = self.fit.found.estimates.sigma[0]
        return np.concatenate([each.log_det + each.squares / sigma**2 for each in factors])

    def _linearisation_error(self, sds: Floats) -> Floats:
        """Laplace's deviance less the linearised model's, up to a constant.

        Linearising holds the rows' weights fixed, which favours too small a variance where strata are sparse.
        """
        model = self.fit.model
        likelihood = Laplace(model, model.response, restricted=True)
        likelihood.modes[:] = pack(substitute(self._at_optimum)[0])[:, 0]
        x = self._with_sd(sds)[:, : len(root_entries(model)) + model.family.n_extra]
        with np.errstate(all="ignore"):
            exact = np.array([-2 * log_likelihood for log_likelihood, _ in likelihood.each_in_turn(x)])
        gaps = exact - self._deviance(sds)
        return gaps - gaps[0] if np.isfinite(gaps).all() else np.zeros(len(sds))
