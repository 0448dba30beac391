"""Write a MAIHDA fit to its DataTree, and read it back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr

from stratalens.core.data.columns import ROW_COUNT
from stratalens.core.design.build import build_design
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import Coding, ModelKind
from stratalens.core.design.identity import joint_hashes, layout_constant, rate_hashes
from stratalens.core.design.imputations import stacked
from stratalens.core.design.reduction import collect
from stratalens.core.errors import InputError, require_choice
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.files.partitions import is_partitioned
from stratalens.core.results.notes import Note
from stratalens.core.results.result import Result, as_chains, as_samples, assemble
from stratalens.intersectional.fitting.engines import Analysis, analyse
from stratalens.intersectional.fitting.settings import FitOptions, design_limits
from stratalens.intersectional.parameter_groups import labelled, unlabelled
from stratalens.intersectional.tables.member_terms import member_terms, merging_notes, needs_members
from stratalens.intersectional.tables.profiles import describe_strata, profile_strata
from stratalens.intersectional.tables.values import AT_THE_MEANS, StratumValues, may_need_members


class StoredMaihda(Result):
    """The tree holds parameters and stratum summaries, and no individual's row.

    A result that was just fitted also has its design and its people's effects in memory. One that was
    loaded makes them again from the data, if they are asked for. One that was fitted to a table in parts
    reads its rows again from `_parts`: that table, or for a group the whole result.
    """

    _kind = "maihda"
    _design: Design | None = None
    _parts: Any = None
    _group_name: str | None = None
    _group_results: Mapping[str, Any] = {}

    def __init__(self, tree: xr.DataTree) -> None:
        """Draws from a file of format 1 get their labels here."""
        super().__init__(tree)
        self._with_people: dict[ModelKind, Fitted] = {}
        self._known_fits: dict[ModelKind, Fitted] = {}
        for name in [
            name
            for name, node in tree.children.items()
            if "position" in node.coords and "draw" in node.coords
        ]:
            kind: Any = name.partition("_")[0]
            tree[name] = xr.DataTree(labelled(self._group(name), self._coding, kind))

    @classmethod
    def _of(
        cls,
        analysis: Analysis,
        groups: Mapping[str, xr.Dataset | xr.DataTree] | None = None,
        details: Mapping[str, Any] | None = None,
        notes: Sequence[str] = (),
    ) -> Self:
        """The result of an analysis, with any further `groups`, `details` and `notes`."""
        design, settings, inference = analysis.design, analysis.settings, analysis.inference
        family = design.coding.family
        found = {**inference.groups, "strata": describe_strata(design), **(groups or {})}
        for kind, fitted in inference.models.items():
            chains = settings.chains * design.copies if fitted.source == "posterior" else 1
            for name, samples in ((fitted.source, fitted.samples), ("unconditional", fitted.unconditional)):
                if samples is not None:
                    found[f"{kind}_{name}"] = labelled(
                        as_chains(_without_people(samples), chains), design.coding, kind
                    )
            found[f"{kind}_profile"] = profile_strata(design, kind)
            if fitted.point is not None:
                found[f"{kind}_estimate"] = _without_people(fitted.point)
        record = settings.to_json() | {
            "decomposition": analysis.decomposition,
            "models": {kind: fitted.source for kind, fitted in inference.models.items()},
            "fits": inference.record,
            "coding": design.coding.to_json(),
            "labels": design.coding.options.labels,
            "n_rows": round(design.columns.source_rows() / design.copies),
            "imputations": design.copies if design.copies > 1 else None,
            "fingerprint": design.fingerprint(),
            "joint_hashes": joint_hashes(design),
            "rate_hashes": rate_hashes(design),
            "layout_constant": layout_constant(design),
            "events": round(design.response.total.sum() / design.copies)
            if family.is_count or family.is_survival
            else None,
            "needs_members": needs_members(design),
        }
        notes = [*analysis.notes, *merging_notes(design, inference.models.values()), *notes]
        result = assemble(cls, found, level=settings.level, notes=notes, details=record | dict(details or {}))
        result._design = design
        result._with_people = {
            kind: each
            for kind, each in inference.models.items()
            if each.with_people or "effect_person" in each.samples
        }
        return result

    @property
    def n_rows(self) -> int:
        """The number of rows analysed."""
        return int(self._details["n_rows"])

    @property
    def n_strata(self) -> int:
        """The number of strata that have members."""
        return len(self._coding.strata)

    @property
    def _members_by_stratum(self) -> pd.Series:
        """In a growth model these are people. A file that lacks them has at least so many."""
        strata = self._group("strata")
        if "people" in strata or not self._coding.options.id:
            return strata["people" if "people" in strata else "n"].to_series()
        return -(-strata["n"].to_series() // len(self._group("null_profile")["along"]))

    @cached_property
    def _coding(self) -> Coding:
        return Coding.from_json(self._details["coding"])

    @property
    def _settings(self) -> FitOptions:
        return FitOptions.from_json(self._details)

    def _closed_form(self, level: float) -> xr.Dataset | None:
        if "standard_error" not in self.tree.children:
            return None
        return design_limits(self._group("estimate"), self._group("standard_error"), level)

    def _fitted(self, model: str | None, *, default: int = 0) -> Fitted:
        """A model's parameters: by default the first model's, or with ``default=-1`` the last's."""
        sources = self._details["models"]
        kind: Any = list(sources)[default] if model is None else model
        require_choice("model", kind, sources)
        if kind not in self._known_fits:
            self._known_fits[kind] = self._read_fit(kind, sources[kind])
        return self._known_fits[kind]

    def _read_fit(self, kind: ModelKind, source: Any) -> Fitted:
        point, samples, unconditional = (
            unlabelled(self._group(name)) if name in self.tree.children else None
            for name in (f"{kind}_estimate", f"{kind}_{source}", f"{kind}_unconditional")
        )
        assert samples is not None
        return Fitted(kind, source, point, as_samples(samples), unconditional and as_samples(unconditional))

    def _member_terms(self, kind: ModelKind) -> xr.Dataset | None:
        """A model's `member_terms`, which are worked out when first needed. None if it has none."""
        name = f"{kind}_members"
        if name not in self.tree.children:
            if self._design is None or not needs_members(self._design):
                return None
            self.tree[name] = xr.DataTree(member_terms(self._design, self._fitted(kind)))
        return self._group(name)

    def _values(self, model: str | None, *, over_members: bool = True) -> StratumValues:
        """A model's stratum values. Differences on the link scale need not be taken `over_members`."""
        fitted = self._fitted(model)
        terms = self._member_terms(fitted.kind) if over_members else None
        is_whole = terms is not None or not self._lacks_members
        return StratumValues.of(self._coding, fitted, self._group(f"{fitted.kind}_profile"), terms, is_whole)

    @property
    def _lacks_members(self) -> bool:
        """Whether the strata's values can only be had at their mean covariates."""
        if self._design is not None or f"{next(iter(self._details['models']))}_members" in self.tree.children:
            return False
        return bool(self._details.get("needs_members", may_need_members(self._coding)))

    def _notes(self) -> list[Note]:
        return super()._notes() + [AT_THE_MEANS] * self._lacks_members

    def _observations(self, data: Any) -> Design:
        """`_rows`, for a caller to whom a row with a frequency weight is as good as that many rows."""
        return self._rows(data, each=self._coding.family.is_gaussian)

    def _fitted_to(self, design: Design, model: str | None, *, default: int = 0) -> Fitted:
        """`_fitted`, in a form for which `cell_predictor` can add a growth model's people."""
        fitted = self._fitted(model, default=default)
        if design.person is None or (fitted.source == "posterior" and design.coding.family.is_gaussian):
            return fitted
        if fitted.kind not in self._with_people:
            settings = FitOptions.from_json(self._details | {"bootstrap": 0})
            self._with_people |= analyse(design, self._details["decomposition"], settings).inference.models
        if with_people := self._with_people[fitted.kind].with_people:
            self._with_people[fitted.kind] = with_people()
        return self._with_people[fitted.kind]

    def _rows(self, data: Any, *, each: bool = True) -> Design:
        """The design, rebuilt from `data` if the result was loaded from a file, or from the parts.

        With `each` false, the caller needs only sufficient statistics and not the rows themselves.
        """
        if data is not None:
            return self._rebuilt(data, "data= is not the data that this result was fitted to.")
        if self._design is None:
            raise InputError(
                "A saved result holds no individual's row.", "Pass the data it was fitted to as data=."
            )
        if not each or self._parts is None:
            return self._design
        data = self._parts
        if isinstance(data, StoredMaihda):
            columns = data._rows(None).columns
            data = columns.frame[columns.categories(data._details["groups"]["column"]) == self._group_name]
        try:
            if isinstance(data, Path) and not data.is_dir():
                raise InputError(f"The folder {str(data)!r} is gone.")
            return self._rebuilt(data, "They have changed since the fit.")
        except (InputError, OSError) as error:
            raise InputError(
                f"This result was fitted part by part, and its rows cannot be read again. {error}",
                "If the fitted data are elsewhere, pass them as data=.",
            ) from None

    def _rebuilt(self, data: Any, otherwise: str) -> Design:
        """The design of `data`, if those are the fitted observations."""
        coding, options, hashes = self._coding, self._coding.options, self._details.get("joint_hashes")
        if reduced := options.weights == ROW_COUNT:
            options = replace(options, weights=None, weight_type=None)
            if is_partitioned(data):
                names = [*coding.formula.outcome_columns, *coding.formula.predictor_columns]
                names += [*coding.formula.grouping_columns, *options.complete_in]
                names += [column for name in coding.contexts for column in coding.sources(name)]
                why = "this needs every row. Fit a sample of them, or compare models with method='ml'."
                data = collect(data, list(dict.fromkeys(names)), why)
        design = build_design(
            coding.formula.text,
            stacked(coding.formula, data, vars(options))[0],
            options,
            slope=coding.slope,
            cuts=coding.strata.cuts,
            state=coding.state,
        )
        if "layout_constant" not in self._details and design.rows.trials.max() > 1:
            hashes = None  # Such a file's hashes are of its rows of counts, and not of their trials.
        if (
            (not (reduced and hashes) and design.fingerprint() != self._details["fingerprint"])
            or design.coding.strata.labels != coding.strata.labels
            or (hashes and joint_hashes(design) != hashes)
        ):
            raise InputError(otherwise)
        return design


def _without_people(parameters: xr.Dataset) -> xr.Dataset:
    return parameters.drop_vars("effect_person") if "effect_person" in parameters else parameters
