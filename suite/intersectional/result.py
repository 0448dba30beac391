"""What a MAIHDA returns."""

from dataclasses import fields
from functools import cached_property
from typing import Any, Self

import pandas as pd
import xarray as xr

from stratalens.core.design.build import Design, build_design
from stratalens.core.design.coding import Coding, ModelKind
from stratalens.core.errors import InputError, require_choice
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.mixed.model import build_model
from stratalens.core.results.display import Headline
from stratalens.core.results.result import Result, as_chains, as_samples
from stratalens.intersectional import tables, wording
from stratalens.intersectional.settings import Inference, Settings


class MaihdaResult(Result):
    """A fitted MAIHDA. Its tree holds parameters and stratum summaries, and no individual's row."""

    _kind = "maihda"
    _design: Design | None = None

    @classmethod
    def _of(
        cls, design: Design, decomposition: str, settings: Settings, inference: Inference, notes: list[str]
    ) -> Self:
        groups = inference.groups | {"strata": tables.describe_strata(design)}
        for kind, fitted in inference.models.items():
            chains = settings.chains if fitted.source == "posterior" else 1
            groups[f"{kind}_{fitted.source}"] = as_chains(_without_people(fitted.samples), chains)
            groups[f"{kind}_profile"] = tables.profile_strata(design, kind)
            if fitted.point is not None:
                groups[f"{kind}_estimate"] = _without_people(fitted.point)
        details = {
            each.name: getattr(settings, each.name) for each in fields(settings) if each.name != "executor"
        } | {
            "priors": dict(settings.priors or {}),
            "decomposition": decomposition,
            "models": {kind: fitted.source for kind, fitted in inference.models.items()},
            "fits": inference.record,
            "coding": design.coding.to_json(),
            "n_rows": design.n_rows,
            "fingerprint": design.fingerprint(),
        }
        result = cls._assemble(groups, level=settings.level, notes=notes, details=details)
        result._design = design
        return result

    @property
    def n_rows(self) -> int:
        """The number of rows analysed."""
        return int(self._details["n_rows"])

    @property
    def n_strata(self) -> int:
        """The number of strata that have members."""
        return len(self._coding.strata)

    @cached_property
    def _coding(self) -> Coding:
        return Coding.from_json(self._details["coding"])

    def _fitted(self, model: str | None, *, default: int = 0) -> Fitted:
        sources = self._details["models"]
        kind = list(sources)[default] if model is None else model
        require_choice("model", kind, sources)
        point = self._group(f"{kind}_estimate") if sources[kind] != "posterior" else None
        return Fitted(kind, sources[kind], point, as_samples(self._group(f"{kind}_{sources[kind]}")))

    def _rows(self, data: Any) -> Design:
        """The design, rebuilt from `data` if the result was loaded from a file."""
        if self._design is None and data is None:
            raise InputError(
                "A saved result holds no individual's row. Pass the data it was fitted to as data=."
            )
        if data is not None:
            design = build_design(self._coding.formula.text, data, self._coding.options)
            if design.fingerprint() != self._details["fingerprint"]:
                raise InputError("data= is not the data that this result was fitted to.")
            return design
        assert self._design is not None
        return self._design

    def strata(
        self, model: str | None = None, *, scale: str = "response", level: float | None = None
    ) -> pd.DataFrame:
        """Each stratum's size, observed and shrunken value, and rank.

        Parameters
        ----------
        model : {"null", "adjusted"}, optional
            By default the null model, or the only one.
        scale : {"response", "link"}
            The scale of ``estimate``, ``lower`` and ``upper``.
        level : float, optional

        Returns
        -------
        DataFrame
            In order of rank, 1 being the highest. ``estimate`` is the shrunken value at the stratum's own
            mean covariates. ``effect`` is its random effect, net of the fixed part, on the link scale.
        """
        require_choice("scale", scale, ("response", "link"))
        fitted = self._fitted(model)
        profile = self._group(f"{fitted.kind}_profile")
        return tables.strata_table(
            self._coding, fitted, self._group("strata"), profile, scale, self._level(level)
        )

    def fixed_effects(self, model: str | None = None, *, level: float | None = None) -> pd.DataFrame:
        """The coefficients, on the link scale and in the units of the user's columns.

        Parameters
        ----------
        model : {"null", "adjusted"}, optional
            By default the adjusted model, or the only one.
        level : float, optional
        """
        return tables.fixed_table(self._coding, self._fitted(model, default=-1), self._level(level))

    def pymc_model(self, model: str | None = None, *, data: Any = None) -> Any:
        """The PyMC model behind the fit, to inspect, extend or sample in your own way.

        Parameters
        ----------
        model : {"null", "adjusted", "joint"}, optional
            By default the null model, or the only one.
        data : DataFrame or path, optional
            The fitted data. Needed only if the result was loaded from a file.

        Returns
        -------
        pymc.Model
            With ``sd``, ``coefficient`` and ``effect_stratum`` in the outcome's or the link's units.
        """
        from stratalens.bayes import models, priors, problem

        kinds: list[ModelKind] = [
            *self._details["models"],
            *(["joint"] if "adjusted" in self._details["models"] else []),
        ]
        require_choice("model", model or kinds[0], kinds)
        design = self._rows(data)
        built = {str(kind): build_model(design, kind) for kind in kinds}
        chosen = priors.Priors.parse(self._details["priors"], list(built.values()))
        return models.build(problem.prepare(built[model or kinds[0]], chosen), effects=True)

    def _headline(self) -> Headline:
        summary = self.summary()
        facts = wording.facts(self._coding, self._details)
        meaning = wording.meaning(self._coding, summary, self.level)
        return Headline(
            f"MAIHDA: {self._coding.formula.text}", facts, summary, self.level, meaning, self.notes
        )


def _without_people(parameters: xr.Dataset) -> xr.Dataset:
    return parameters.drop_vars("effect_person", errors="ignore")
