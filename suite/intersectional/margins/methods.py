"""The methods of a MAIHDA that average its predictions: standardised values, margins and contrasts."""

import copy
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError, listing, require_choice
from stratalens.core.estimands import amounts
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.members import Members, member_weights
from stratalens.core.estimands.population import Population
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.estimands.standardisation import Standardisation
from stratalens.core.estimands.values import (
    Values,
    binary_coding,
    binary_models,
    category_probabilities,
    expected_values,
    linearised,
)
from stratalens.core.results.notes import Notes
from stratalens.core.running import one_thread
from stratalens.intersectional.checks.methods import Criticism
from stratalens.intersectional.margins import tables
from stratalens.intersectional.margins.amounts import AmountModel, Amounts, require_shared_terms
from stratalens.intersectional.margins.saved import (
    FEWEST_PEOPLE,
    member_group,
    needs_member_group,
    population_group,
)
from stratalens.intersectional.margins.setting import At, Setting, describe_covariates
from stratalens.intersectional.margins.tables import Predictions, Side, Sizes
from stratalens.intersectional.tables.member_terms import member_terms, needs_members
from stratalens.intersectional.tables.strata import strata_table
from stratalens.intersectional.tables.values import StratumValues

_GIVE_DATA = "Pass the data it was fitted to as data=."


@dataclass(frozen=True)
class _Predicted(StratumValues):
    """Stratum values that have been worked out already, for the table of strata."""

    found: Predictions

    def notes(self, scale: str) -> list[str]:
        return self.found.notes

    def summarise(self, scale: str, level: float, position: int | None = None) -> pd.DataFrame:
        return self.found.summarise(self.found.parts[0], level)

    def draws(self, scale: str) -> Floats:
        return self.found.ranking_draws()


class Margins(Criticism):
    _last_predictions: tuple[str, Predictions] | None = None
    _amount_model: AmountModel | None = None

    def margins(
        self,
        dimensions: str | Sequence[str],
        *,
        at: At = "sample",
        model: str | None = None,
        scale: str = "response",
        level: float | None = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """The value for each combination of some dimensions: the mean of its strata, weighted by their sizes.

        Parameters
        ----------
        dimensions : str or list of str
        at : {"sample", "members"} or dict
            As in `strata`. By default the values are standardised to the whole sample's covariates.
        model : {"null", "adjusted"}, optional
            By default the adjusted model, or the only one.
        scale : {"response", "probability", "original"}
            For an ordinal outcome, "probability" gives a row for each category in place of the mean score.
            For one written ``log(y)``, "original" gives means in the units of y.
        level : float, optional
        data : DataFrame or path, optional
            The fitted data. A loaded result needs it only if it says so, or to be exact where a note says
            that it is not.

        Returns
        -------
        DataFrame
            Indexed by the dimensions' levels: ``n``, ``estimate``, ``lower`` and ``upper``. Notes are in
            ``attrs["notes"]``.

        Examples
        --------
        >>> import stratalens as sl
        >>> acs = sl.datasets.load("acs")
        >>> a = sl.maihda("hrs_work ~ age + (1 | gender:race:edu)", acs, method="reml")
        >>> a.margins("gender", at={"age": 40})["estimate"].round().to_dict()
        {'female': 34.0, 'male': 41.0}
        """
        self._require_scale(scale, "response")
        places, source = tables.margin_dimensions(self._coding, dimensions), self._with_rows(data)
        found = source._predictions(self._fitted(model, default=-1).kind, at, scale)
        return tables.margins_table(found, source._sizes(), places, self._level(level))

    def contrast(
        self,
        first: Side,
        second: Side,
        *,
        at: At = "sample",
        model: str | None = None,
        scale: str = "response",
        level: float | None = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """The difference and the ratio between two strata, or between two margins.

        Parameters
        ----------
        first, second : dict
            Some dimensions, each with a level or a list of levels. The others are averaged over, as in
            `margins`, so ``{}`` is everyone.
        at, model, scale, level, data
            As in `margins`.

        Returns
        -------
        DataFrame
            The rows ``difference`` (first less second) and ``ratio`` (first over second), with
            ``estimate``, ``lower`` and ``upper``. Notes are in ``attrs["notes"]``.

        Examples
        --------
        >>> import stratalens as sl
        >>> acs = sl.datasets.load("acs")
        >>> a = sl.maihda("hrs_work ~ age + (1 | gender:race:edu)", acs, method="reml")
        >>> a.contrast({"gender": "female"}, {"gender": "male"})["estimate"].round(1).to_dict()
        {'difference': -6.1, 'ratio': 0.8}
        """
        self._require_scale(scale, "response")
        source = self._with_rows(data)
        inside, names = tables.read_sides(self._coding, sizes := source._sizes(), first, second)
        found = source._predictions(self._fitted(model, default=-1).kind, at, scale)
        return tables.contrast_table(found, sizes, inside, names, self._level(level))

    def _strata_table(self, model: str | None, at: At, scale: str, level: float, data: Any) -> pd.DataFrame:
        """Every stratum, hidden or not."""
        self._require_scale(scale, "response", "link")
        observed, source = self._group("strata"), self._with_rows(data)
        is_own = not Setting.of(self._coding, at).is_standardised
        if (
            is_own
            and scale not in ("probability", "original")
            and self._lacks_members == source._lacks_members
        ):
            return strata_table(self._values(model), observed, scale, level)
        found = source._predictions(model, at, scale)
        if scale == "probability":
            return tables.probabilities_table(found, observed["n"].to_numpy(), level)
        fitted = self._fitted(model)
        profile = self._group(f"{fitted.kind}_profile")
        if found.basis is not None:
            profile["basis"] = profile["basis"].copy(data=found.basis)
        table = strata_table(
            _Predicted(self._coding, fitted, fitted, profile, True, found), observed, scale, level
        )
        table.attrs |= tables.described(self._coding, scale, level)
        table.attrs["percent"] += ["observed"] * (self._coding.family.gives_risks and scale != "original")
        return table

    def _require_scale(self, scale: str, *others: str) -> None:
        family = self._coding.family
        require_choice("scale", scale, (*others, "probability", "original"))
        if scale == "original" and not self._coding.has_amounts:
            raise InputError(
                "scale='original' undoes the logarithm of an outcome written log(y), and this one is not.",
                "Leave scale= out.",
                code="option",
            )
        if scale == "probability" and not family.is_ordinal:
            raise InputError(
                f"Only an ordinal outcome has categories with probabilities; this model is {family.title}.",
                "Leave scale= out" + (", and the values are probabilities." if family.is_binary else "."),
                code="option",
            )

    def _with_rows(self, data: Any) -> Self:
        """The same result, with the design of `data` at hand."""
        if data is None:
            return self
        source = copy.copy(self)
        source.tree, source._design, source._parts = self.tree.copy(), self._rows(data), None
        source._last_predictions = None
        return source

    def _sizes(self) -> Sizes:
        strata, options = self._group("strata"), self._coding.options
        if self._design is not None:
            weight = self._design.by_stratum(member_weights(self._design))
        elif "population" in self.tree.children:
            weight = self._group("population")["stratum_weight"].to_numpy()
        elif (
            options.sampling_weights
            or options.weights
            or (self._coding.family.is_count and self._coding.formula.offsets)
        ):
            raise InputError(
                "This result was saved without its strata's total weights or exposures.", _GIVE_DATA
            )
        else:
            weight = strata["n"].to_numpy()
        members = self._members_by_stratum.to_numpy()
        return Sizes(weight, strata["n"].to_numpy(), members, self._presentation.suppress_below or 0)

    def _predictions(self, model: str | None, at: At, scale: str) -> Predictions:
        """The last ones are kept, as tables of the same values are often asked for one after another."""
        setting, fitted = Setting.of(self._coding, at), linearised(self._fitted(model))
        key = repr((fitted.kind, setting.is_standardised, setting.values, scale))
        if (last := self._last_predictions) is None or last[0] != key:
            self._last_predictions = last = key, self._predicted(fitted, setting, scale)
        return replace(last[1], notes=Notes(last[1].notes))

    def _predicted(self, fitted: Fitted, setting: Setting, scale: str) -> Predictions:
        coding, notes = self._coding, Notes(self._pooled_notes())
        with one_thread():
            if scale == "original":
                return Amounts.of(coding, fitted, self._amounts(fitted, setting, notes), notes)
            if setting.is_standardised and not _is_alike(coding):
                return self._standardised(fitted, setting, scale, notes)
            return Predictions(coding, fitted, scale, self._over_members(fitted, scale, notes), notes)

    def _amounts(self, fitted: Fitted, setting: Setting, notes: Notes) -> xr.DataArray:
        """The centre and the draws of the strata's means in the outcome's units. The usual ones are kept."""
        name, is_standardised = (
            f"{fitted.kind}_amounts",
            setting.is_standardised and not _is_alike(self._coding),
        )
        kept, at = (
            self._group(name) if name in self.tree.children else xr.Dataset(),
            "sample" if is_standardised else "members",
        )
        if setting.values or at not in kept:
            found = self._worked_out(fitted, setting if is_standardised else None, notes)
            if not setting.values:
                self.tree[name] = xr.DataTree(kept.assign({at: found}))
        else:
            found = kept[at]
        if is_standardised:
            _note_standardising(notes, setting)
        return found

    @property
    def _can_work_out_amounts(self) -> bool:
        return self._design is not None and (self._coding.is_logged or self._amount_model is not None)

    def _worked_out(self, fitted: Fitted, setting: Setting | None, notes: Notes) -> xr.DataArray:
        coding, second = self._coding, self._amount_model
        if coding.options.part == "any" and second is None:
            raise InputError("This needs both parts of the hurdle.", "Ask the whole result for it.")
        if self._design is None:
            raise InputError("This result was saved without these values in the outcome's units.", _GIVE_DATA)
        parts = [
            amounts.Part.of(
                coding, self._fitted(fitted.kind), self._group("strata")["n"].sum().item(), coding
            )
        ]
        if second is not None:
            require_shared_terms(coding, second.coding)
            parts.append(
                amounts.Part.of(second.coding, second.fitted(fitted.kind), second.observations, coding)
            )
        if setting is None:
            values, merged = amounts.over_members(parts, Members.of(self._design).distinct())
        else:
            setting, population = self._population(fitted, setting, notes)
            values, merged = amounts.standardised(parts, coding, population, setting.fixed_variables())
        facts = {"merged": int(merged), "lognormal": int(parts[-1].family.is_gaussian)}
        return xr.DataArray(values, dims=("sample", "stratum"), attrs=facts)

    def _over_members(self, fitted: Fitted, scale: str, notes: Notes) -> list[Values]:
        coding, design, profile = self._coding, self._design, self._group(f"{fitted.kind}_profile")
        if design is not None and self._fitted(fitted.kind).predicting.source == "bootstrap":  # format 1
            terms = member_terms(design, fitted) if needs_members(design) else None
        else:
            terms = self._member_terms(fitted.kind)
        kept = xr.Dataset()
        if needs_member_group(coding, fitted, scale) and (terms is not None or self._lacks_members):
            kept = self._member_group(fitted)
        correlation = kept["correlation"].to_numpy() if "correlation" in kept else None

        def predictors(each: Fitted, terms: xr.Dataset | None) -> Values:
            values = StratumValues.of(coding, each, profile, terms, not self._lacks_members)
            for note in values.notes(scale):
                notes.add(note)
            found = Values.of(values.predicting, values.predictor(scale), values.offset)
            return replace(found, correlation=correlation)

        if scale == "probability":
            by_threshold = [
                predictors(each, None if terms is None else terms.assign(gap=kept["gap"].isel(threshold=k)))
                for k, each in enumerate(binary_models(coding, fitted))
            ]
            return category_probabilities(coding, by_threshold)
        found = predictors(fitted, terms)
        if scale == "link":
            return [found]
        return [
            _mean_score(coding, fitted, found)
            if coding.family.mean_needs_extra
            else expected_values(coding, [found])
        ]

    def _member_group(self, fitted: Fitted) -> xr.Dataset:
        """A model's `member_group`, which is worked out when first needed."""
        name = f"{fitted.kind}_margins"
        if name not in self.tree.children:
            if self._design is None:
                raise InputError(
                    "This result was saved without what is needed to average this over the strata's members.",
                    _GIVE_DATA,
                )
            self.tree[name] = xr.DataTree(member_group(self._design, fitted))
        return self._group(name)

    def _standardised(self, fitted: Fitted, setting: Setting, scale: str, notes: Notes) -> Predictions:
        coding = self._coding
        setting, population = self._population(fitted, setting, notes)
        whole = Standardisation(binary_coding(coding), fitted, population, setting.fixed_variables())
        _note_standardising(notes, setting)
        _note_aliasing(coding, fitted, notes)
        if scale == "link" or coding.family.is_gaussian:
            return Predictions(coding, fitted, scale, [whole.mean_predictors()], notes, whole.mean_basis)
        models, predictors = binary_models(coding, fitted), []
        merged, saved = whole.affordable(len(models)), self._saved_correction(fitted, setting)
        for k, each in enumerate(models):
            shift = 0.0 if saved is None else saved[:, k]
            if merged is not whole:
                shift = shift + replace(whole, fitted=each).correction(merged.population)
            predictors.append(replace(merged, fitted=each).predictors(shift))
        if merged.is_approximate():
            _note_merging(
                notes,
                len(merged.population),
                is_saved=self._design is None and whole.is_approximate(),
                is_corrected=saved is not None,
            )
        if scale == "probability":
            parts = category_probabilities(coding, predictors)
        elif coding.family.is_truncated:
            parts = [_mean_score(coding, fitted, predictors[0])]
        else:
            parts = [expected_values(coding, predictors)]
        return Predictions(coding, fitted, scale, parts, notes, whole.mean_basis)

    def _population(self, fitted: Fitted, setting: Setting, notes: Notes) -> tuple[Setting, Population]:
        """The setting, checked against the sample's covariates, and the sample as a population."""
        if self._design is not None:
            design = self._rows(None, each=bool(setting.partly_fixed))
            setting = setting.checked(describe_covariates(design, setting.values), notes)
            by_row = setting.by_row(design) if setting.partly_fixed else None
            return setting, Population.of(design, [fitted], setting.fixed_variables(), by_row)
        if "population" not in self.tree.children:
            raise InputError(
                "This result was saved without the distribution of its covariates and contexts, as in "
                "format 1, so its values cannot be standardised.",
                f"{_GIVE_DATA[:-1]}, or use at='members'.",
            )
        group = self._group("population")
        if "refusal" in group.attrs:
            raise InputError(*json.loads(group.attrs["refusal"]), code="cannot-standardise")
        if setting.partly_fixed:
            raise InputError(
                f"One variable of the model combines a fixed covariate with {listing(setting.partly_fixed)}, "
                "and a saved result holds no individual's values to compute it from.",
                f"{_GIVE_DATA[:-1]}, or fix both.",
            )
        return setting.checked(json.loads(group.attrs["covariates"]), notes), Population.from_dataset(group)

    def _saved_correction(self, fitted: Fitted, setting: Setting) -> Floats | None:
        if self._design is not None or setting.values:
            return None
        found = self._group("population").get(f"{fitted.kind}_correction")
        return None if found is None else found.to_numpy()

    def _complete_tree(self) -> xr.DataTree:
        if (design := self._design) is not None and "population" not in self.tree.children:
            fits = [linearised(self._fitted(kind)) for kind in self._details["models"]]
            self.tree["population"] = xr.DataTree(population_group(design, fits))
            for fitted in fits:
                if needs_members(design) and needs_member_group(self._coding, fitted, "probability"):
                    self._member_group(fitted)
        for kind, at in (
            product(self._details["models"], ("members", "sample")) if self._can_work_out_amounts else []
        ):
            with one_thread(), suppress(InputError):  # which whoever asks for these values will get
                self._amounts(linearised(self._fitted(kind)), Setting.of(self._coding, at), Notes())
        return super()._complete_tree()


def _is_alike(coding: Coding) -> bool:
    """Whether all members of a stratum have one fitted value, so that standardising changes nothing."""
    return not (coding.covariate_names or coding.formula.offsets or coding.slope or coding.contexts)


def _note_standardising(notes: Notes, setting: Setting) -> None:
    fixed = f", with {setting.in_words}" if setting.values else ""
    notes.remark(
        "standardised",
        f"The values are standardised: the whole sample is placed in each stratum in turn{fixed}.",
    )


def _mean_score(coding: Coding, fitted: Fitted, predictors: Values) -> Values:
    """A mean score or a truncated count's mean, from the predictors and from the thresholds or θ."""
    family, extra = coding.family, extra_of(fitted.samples)
    if predictors.point is None:
        return Values(None, family.mean(predictors.samples, extra))
    centre = extra_of(fitted.centre)
    slope, by_extra = family.mean_derivatives(predictors.point, centre)
    errors = predictors.samples * slope + extra @ by_extra[:, 0]
    return replace(predictors, point=family.mean(predictors.point, centre), samples=errors)


def _note_aliasing(coding: Coding, fitted: Fitted, notes: Notes) -> None:
    blocks = coding.fixed_names(fitted.kind)
    roles = np.array([role for role, names in blocks.items() for _ in names])[
        fitted.samples["position"].to_numpy()
    ]
    main = coding.strata.dummies(coding.strata.levels)[0]
    if "main" in blocks and (roles == "main").sum() < np.linalg.matrix_rank(main - main.mean(axis=0)):
        notes.warn(
            "standardised-aliased",
            "A covariate repeats a dimension and stands in for its main effect. Standardising over that "
            "covariate removes the dimension's effect too.",
            "Fit the model without that covariate.",
        )


def _note_merging(notes: Notes, points: int, *, is_saved: bool, is_corrected: bool) -> None:
    if is_saved:
        notes.remark(
            "population-saved",
            f"The saved result holds the sample's covariates only as the means of groups of at least "
            f"{FEWEST_PEOPLE} alike members, with the variation within groups, so "
            + (
                "these values are corrected at the estimates and approximate around them."
                if is_corrected
                else "these values are approximate."
            ),
            "To use every member, pass the fitted data as data=.",
        )
    else:
        notes.remark(
            "population-merged",
            f"To save time, alike members were merged into {points:,} groups. The change that this makes was "
            "measured on every member at the estimates, and taken off again.",
        )
