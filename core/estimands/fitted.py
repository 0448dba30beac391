"""A fitted model's parameters with their uncertainty, whichever engine gave them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from stratalens.core.arrays import Floats
from stratalens.core.design.coding import ModelKind
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.families import Family
from stratalens.core.results.intervals import equal_tailed
from stratalens.core.running import stream

type Linear = Callable[[xr.Dataset], Floats]
"""Some linear combinations of the effects: (sample, combinations)."""

type Transform = Callable[[Floats, xr.Dataset], Floats]

SIMULATED_DRAWS = 2000


@dataclass(frozen=True)
class Fitted:
    """One model's parameters.

    Attributes
    ----------
    point
        The likelihood's estimates, as one sample. None for a posterior.
    samples
        Posterior draws, bootstrap replicates, or for ``"conditional"`` the columns of a square root of
        the effects' covariance given the variances, or under a survey design. Of those columns, the last
        ``attrs["local"]`` stand for noise that is independent from one stratum to the next.
    unconditional
        Such columns for the errors of predictions, with the variance between strata not taken as known.
    with_people
        If the errors of a growth model's people have been left out, this gives the fit with them.
    """

    kind: ModelKind
    source: Literal["posterior", "bootstrap", "conditional"]
    point: xr.Dataset | None
    samples: xr.Dataset
    unconditional: xr.Dataset | None = None
    with_people: "Callable[[], Fitted] | None" = None

    @property
    def predicting(self) -> "Fitted":
        """The fit with the errors to use for predictions: unconditional on the variances, if available."""
        if self.unconditional is None:
            return self
        return Fitted(self.kind, "conditional", self.point, self.unconditional)

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a standard error: infinite, unless it comes from a survey design."""
        return float(self.samples.attrs.get("freedom", np.inf))

    @property
    def centre(self) -> xr.Dataset:
        """The estimates, or the posterior means, as one sample."""
        return self.samples.mean("sample", keepdims=True, skipna=False) if self.point is None else self.point

    def summarise(
        self,
        linear: Linear,
        level: float,
        transform: Transform | None = None,
        shift: Floats | float = 0.0,
        unseen: Linear | None = None,
    ) -> pd.DataFrame:
        """Estimates and intervals of ``transform(linear + shift)``, which must be increasing.

        ``se`` is the standard error or posterior SD before the transform. `unseen` gives the variance of
        effects that are taken as zero for want of data; it widens the interval and leaves the estimate.
        """
        apply = transform or (lambda values, _: values)
        values = linear(self.samples)
        if self.point is not None and self.source == "conditional":
            se = np.sqrt((values**2).sum(axis=0) + (unseen(self.point)[0] if unseen else 0))
            steps = special.stdtrit(self.freedom, (1 + level) / 2) * np.array([0, -1, 1])[:, None]
            estimate, lower, upper = apply(linear(self.point) + shift + steps * se, self.point)
        else:
            centre = (
                apply(values + shift, self.samples)
                if self.point is None
                else apply(linear(self.point) + shift, self.point)
            )
            if unseen:
                spread = special.ndtri((stream(0).permutation(len(values)) + 0.5) / len(values))
                values = values + np.sqrt(unseen(self.samples)) * spread[:, None]
            estimate, se = np.median(centre, axis=0), values.std(axis=0, ddof=1)
            lower, upper = equal_tailed(apply(values + shift, self.samples), level)
        return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper, "se": se})

    def expected(
        self,
        family: Family,
        linear: Linear,
        level: float,
        shift: Floats | float = 0.0,
        unseen: Linear | None = None,
    ) -> pd.DataFrame:
        """`summarise` on the outcome's scale.

        An expected score depends on the thresholds too, and a truncated count on θ. In a conditional fit
        their errors are carried as the change in the linear predictor that would move the score as far (the
        delta method).
        """

        def with_thresholds(parameters: xr.Dataset) -> Floats:
            values = linear(parameters)
            if self.source != "conditional" or parameters is not self.samples or not family.mean_needs_extra:
                return values
            slope, by_extra = family.mean_derivatives(linear(self.centre) + shift, extra_of(self.centre))
            return values + extra_of(parameters) @ (by_extra / np.maximum(slope, 1e-9))[:, 0]

        return self.summarise(
            with_thresholds, level, lambda eta, each: family.mean(eta, extra_of(each)), shift, unseen
        )

    def draws(self, linear: Linear) -> Floats:
        """Joint draws of one combination for each stratum. Conditional ones are simulated, always alike."""
        values = linear(self.samples)
        if self.point is None or self.source != "conditional":
            return values
        rng, shared = stream(0), len(values) - self.samples.attrs["local"]
        common = rng.standard_normal((SIMULATED_DRAWS, shared)) @ values[:shared]
        return (
            linear(self.point)
            + common
            + rng.standard_normal(common.shape) * np.linalg.norm(values[shared:], axis=0)
        )
