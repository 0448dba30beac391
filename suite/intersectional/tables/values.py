"""The strata's values, from a model's parameters and what a result keeps of the members."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.core.design.coding import Coding
from stratalens.core.estimands.fitted import Fitted, Linear
from stratalens.core.estimands.predictor import extra_of, fixed_part, stratum_part
from stratalens.core.results.notes import Note
from stratalens.intersectional.tables.member_terms import STEPS, interaction_errors

AT_THE_MEANS = Note(
    "values-at-the-means",
    "This result was saved without what is needed to average over a stratum's members, as in format 1. Its "
    "stratum values are at the mean covariates, and with no context's or person's effect, so they can be far "
    "from the mean of the members' fitted values.",
    "Fit it again to get those.",
)


def may_need_members(coding: Coding) -> bool:
    """Whether the members of a stratum can differ in a way that its mean predictors do not tell."""
    shifted = coding.formula.offsets and not coding.family.is_count
    varied = bool(coding.covariate_names or shifted or coding.slope)
    return bool(coding.contexts) or (varied and not coding.family.is_gaussian)


def _term(parameters: xr.Dataset, name: str) -> Floats:
    return parameters[name].to_numpy() if name in parameters else np.zeros(1)


@dataclass(frozen=True)
class StratumValues:
    """One model's stratum values. `predicting` is `fitted.predicting` with the `member_terms` added.

    In the methods, `position` is a place on the grid of times or exposures. Without one, each member
    keeps its own.
    """

    coding: Coding
    fitted: Fitted
    predicting: Fitted
    profile: xr.Dataset
    is_whole: bool

    @classmethod
    def of(
        cls, coding: Coding, fitted: Fitted, profile: xr.Dataset, terms: xr.Dataset | None, is_whole: bool
    ) -> "StratumValues":
        predicting = fitted.predicting
        if terms is not None:
            point = predicting.point and predicting.point.assign(terms.isel(sample=[0]))
            samples = predicting.samples.assign(terms.isel(sample=slice(int(point is not None), None)))
            predicting = replace(predicting, point=point, samples=samples)
            fitted = predicting if fitted.unconditional is None else replace(fitted, point=point)
        return cls(coding, fitted, predicting, profile, is_whole)

    def notes(self, scale: str) -> list[str]:
        return [] if self.is_whole or (scale == "link" and not self.coding.contexts) else [AT_THE_MEANS]

    @property
    def offset(self) -> Floats:
        return self.profile["offset"].to_numpy()

    def effects(self, position: int | None = None) -> Linear:
        """The random effects that go with being in each stratum."""
        strata, basis = self.coding.strata, self.profile["basis"].to_numpy()
        if position is not None:
            along = np.full(len(strata), self.profile["along"].to_numpy()[position])
            basis = self.coding.basis(along, len(strata))
        return lambda each: stratum_part(each, self.coding, np.arange(len(strata)), basis, strata.levels)

    def predictor(self, scale: str, position: int | None = None) -> Linear:
        """Short of `offset`: the members' mean predictor, or the one that gives their mean fitted value."""
        fixed = self.profile["fixed"] if position is None else self.profile["fixed_along"][position]
        effects = self.effects(position)

        def linear(parameters: xr.Dataset) -> Floats:
            mean = (
                fixed_part(parameters, fixed.to_numpy())
                + effects(parameters)
                + _term(parameters, "context_mean")
            )
            if scale == "link" or "gap" not in parameters:
                return mean
            gap = parameters["gap"] if position is None else parameters["gap_along"][..., position]
            return mean + gap.to_numpy()

        return linear

    def summarise(self, scale: str, level: float, position: int | None = None) -> pd.DataFrame:
        """Each stratum's estimate and limits."""
        linear = self.predictor(scale, position)
        if scale == "link":
            return self.predicting.summarise(linear, level, shift=self.offset).drop(columns="se")
        return self.predicting.expected(self.coding.family, linear, level, self.offset).drop(columns="se")

    def draws(self, scale: str) -> Floats:
        """Joint draws that are in the order of the strata's values."""
        return self.predicting.draws(self.predictor(scale)) + self.offset

    def added_by_interaction(self, interaction: Floats, parameters: xr.Dataset) -> Floats:
        """The members' mean fitted value with this interaction, less that with none.

        A likelihood fit takes all but the interaction at its estimates, so both scales flag the same strata.
        """
        parameters = self.fitted.point or parameters
        own = parameters["effect_stratum"].to_numpy()[..., 0]
        additive = self.predictor("link")(parameters) - own + self.offset
        gap = self._gap_near(interaction - own) if "gap_near" in parameters else _term(parameters, "gap")
        ends = additive + interaction + gap, additive + _term(parameters, "gap_additive")
        whole, without = (self.coding.family.mean(each, extra_of(parameters)) for each in ends)
        return np.where(interaction == 0, 0, whole - without)

    def _gap_near(self, moves: Floats) -> Floats:
        """A likelihood fit's gap, for interactions that are so far from their estimates."""
        from scipy.interpolate import CubicSpline  # slow to load, and seldom needed

        errors, known = interaction_errors(self.fitted), self.fitted.centre["gap_near"].to_numpy()
        steps = np.clip(moves / np.where(errors > 0, errors, np.inf), STEPS[0], STEPS[-1])
        return np.einsum("rjs,sj->rj", CubicSpline(STEPS, np.eye(len(STEPS)))(steps), known)
