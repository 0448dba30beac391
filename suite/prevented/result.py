"""The result of every analysis of a prevented fraction."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.errors import InputError, plural
from stratalens.core.estimands.efficacy import prevented_fraction, risk_ratio
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.tables.typesetting import legible, typeset
from stratalens.core.output.view import Plots, interval_name
from stratalens.core.results.display import Headline
from stratalens.frequentist.prevented.conditional import Conditional
from stratalens.frequentist.prevented.support import support_of_level
from stratalens.prevented.classical import (
    DISPERSION_NAMES,
    ClassicalOptions,
    RatioFit,
    as_groups,
    degrees_of_freedom,
    each_stratum,
    fit_methods,
    method_words,
    uses_t,
    weigh_clusters,
)
from stratalens.prevented.difference import (
    classical_difference,
    difference_sentence,
    difference_table,
    posterior_difference,
)
from stratalens.prevented.trial import ARMS, PAIR_CELLS, Trial
from stratalens.prevented.view import PFView
from stratalens.vaccine.efficacy import pf_sentences
from stratalens.vaccine.result import TrialResult


class PFResult(TrialResult):
    """A prevented fraction. Its summary has the rows ``pf`` and ``rr`` or ``or``. `table` has the counts."""

    _kind = "prevented fraction"

    @cached_property
    def _details(self) -> dict[str, Any]:
        # A result that an earlier release saved has its time at risk hashed to the last digit.
        details = super()._details
        return details | {"fingerprint": Trial.restore(details["trial"]).fingerprint()}

    @cached_property
    def _trial(self) -> Trial:
        return Trial.restore(self._details["trial"])

    @cached_property
    def _settings(self) -> ClassicalOptions:
        return ClassicalOptions(**self._details["settings"])

    @cached_property
    def _intervals(self) -> dict[float, xr.Dataset]:
        return {self.level: self._group("interval")}

    def _closed_form(self, level: float) -> xr.Dataset | None:
        if self._source:
            return None
        if level not in self._intervals:
            self._intervals[level] = as_groups(self._fits, level, self._trial.ratio)["interval"]
        return self._intervals[level]

    @cached_property
    def _fits(self) -> dict[str, RatioFit]:
        return fit_methods(self._trial, self._settings)

    @cached_property
    def _strata(self) -> np.ndarray:
        return each_stratum(self._trial, self._settings, self.level)

    def _tests(self, threshold: float) -> dict[str, tuple[float, float]]:
        return {method: fit.inference.test(1 - threshold) for method, fit in self._fits.items()}

    def risk_difference(self, level: float | None = None) -> pd.DataFrame:
        """The controls' risk less that of the vaccinated, and the number needed to vaccinate.

        The interval is Miettinen and Nurminen's, whatever the classical method: over strata with Mantel and
        Haenszel's weights, and for clusters on the first method's effective counts. Pairs have Tango's. A
        posterior gives that of its draws.

        Parameters
        ----------
        level : float, optional
            By default the level that the analysis was run with.

        Returns
        -------
        DataFrame
            The rows ``arr`` and ``nnv``, which is 1/``arr``, and is infinite where the risk is not reduced.
            For rates, they are the difference of the rates and the time at risk needed to prevent one case.

        Examples
        --------
        >>> import stratalens as sl
        >>> result = sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28))
        >>> result.risk_difference().loc["arr"].round(3).tolist()
        [0.262, 0.008, 0.483]
        """
        trial, level = self._trial, self._level(level)
        if trial.design == "case-control":
            raise InputError(
                "A case-control study fixes its numbers of cases and controls, so it shows no risk and no "
                "risk difference."
            )
        if self._source:
            found = posterior_difference(trial, self._draws(), level)
        else:
            found = classical_difference(trial, next(iter(self._fits.values())), level)
        return self._for_print(difference_table(trial, found, level))

    def _arms(self) -> pd.DataFrame:
        return self._counts(self._trial.totals, pd.Index(self._trial.roles, name="arm"))

    def table(self) -> pd.DataFrame:
        """The counts that were analysed: by arm, by stratum, by cluster or by kind of pair.

        Returns
        -------
        DataFrame
            A stratum has its own ``pf``, with ``pf_lower`` and ``pf_upper`` by the first classical method. A
            cluster has that method's ``weight``, and ``effective_n``, which is that times its subjects.

        Examples
        --------
        >>> import stratalens as sl
        >>> sl.prevented_fraction(vaccinated=(4, 20), control=(12, 24)).table()["risk"].to_dict()
        {'vaccinated': 0.2, 'control': 0.5}
        """
        trial = self._trial
        if trial.design == "paired":
            return pd.DataFrame(
                {"pairs": np.ravel(trial.arms).astype(int)}, pd.Index(PAIR_CELLS, name="affected")
            )
        if trial.design == "clustered":
            return self._cluster_table()
        if not trial.has_strata:
            return self._arms()
        index = pd.Index(trial.labels, name="stratum")
        arms = [self._counts(arm, index) for arm in trial.arms]
        table = pd.concat(
            [each.add_prefix(f"{role}_") for role, each in zip(trial.roles, arms, strict=True)],
            axis="columns",
        )
        if not self._source:
            return table.assign(**dict(zip(("pf", "pf_lower", "pf_upper"), self._strata.T, strict=True)))
        measures = [
            each[trial.measure] if trial.measure in each else each["cases"] / each["controls"]
            for each in arms
        ]
        return table.assign(pf=prevented_fraction(risk_ratio(*measures)))

    def to_pymc(self) -> Any:
        """The design's Bayesian model as plain PyMC, with the cases as ``y`` and the variable ``pf``.

        A result by a classical method gives the model under the default priors.

        Examples
        --------
        >>> import stratalens as sl
        >>> model = sl.prevented_fraction(vaccinated=(4, 20), control=(12, 24), method="bayes").to_pymc()
        >>> [each.name for each in model.free_RVs]
        ['risk_vaccinated', 'risk_control']
        """
        from stratalens.bayes.vaccine import models

        trial, given = self._trial, self._given_priors()
        if trial.design == "case-control":
            law = Conditional.of_odds(*trial.arms)
            return models.case_control(*law.total, law.observed, given)
        if not trial.labels:
            return getattr(models, trial.design)(np.concatenate(trial.arms), given)
        build: Any = (
            models.stratified_incidence if trial.design == "incidence" else getattr(models, trial.design)
        )
        labels = pd.Index(trial.labels)
        return build(*trial.arms, labels if labels.is_unique else range(len(labels)), given)

    def _given_priors(self) -> dict[str, str]:
        """Format 1 kept only the priors' descriptions, in which a default is in words or improper."""
        if "priors" in self._details:
            return dict(self._details["priors"])
        described = self._details.get("fit", {}).get("priors", {})
        return {key: text for key, text in described.items() if text.endswith(")") and "beta=0)" not in text}

    def _counts(self, counts: np.ndarray, index: pd.Index) -> pd.DataFrame:
        cases, size = counts.T
        if self._trial.design == "incidence":
            return pd.DataFrame({"cases": cases.astype(int), "time": size, "rate": cases / size}, index)
        if self._trial.design == "case-control":
            return pd.DataFrame({"cases": cases, "controls": size - cases}, index).astype(int)
        return pd.DataFrame(
            {"cases": cases.astype(int), "subjects": size.astype(int), "risk": cases / size}, index
        )

    def _cluster_table(self) -> pd.DataFrame:
        trial, settings = self._trial, self._settings
        table = self._counts(np.vstack(trial.arms), pd.Index(trial.labels, name="cluster"))
        table.insert(0, "arm", np.repeat(ARMS, [len(arm) for arm in trial.arms]))
        if not self._source:
            table["weight"] = np.concatenate(weigh_clusters(trial, settings.methods[0], settings.by_arm)[1])
            table["effective_n"] = table["weight"] * table["subjects"]
        return table.iloc[trial.order]

    def _sample(self) -> str:
        trial, arms = self._trial, []
        control = "test-negative control" if self._settings.test_negative else "control"
        for cases, size in trial.totals:
            among = {
                "incidence": f"in time {size:,.10g}",
                "case-control": f"and {plural(int(size - cases), control)}",
            }
            arms.append(f"{plural(int(cases), 'case')} {among.get(trial.design, f'of {size:,.0f}')}")
        units = {
            "clustered": f"; {len(trial.vaccinated):,} and {len(trial.control):,} clusters",
            "paired": "; in matched pairs",
        }.get(trial.design, f"; {plural(len(trial.labels), 'stratum', 'strata')}" * trial.has_strata)
        return f"Vaccinated: {arms[0]}; {trial.roles[1]}: {arms[1]}{units}"

    def _method(self, method: str) -> str:
        trial, settings = self._trial, self._settings
        text = f"{method}: {method_words(trial, method)}"
        if method == "support":
            return f"{text} (1/{support_of_level(self.level):.4g} at the {self.level * 100:.4g}% level)"
        if method.startswith("exact") and trial.design == "single":
            return f"{text} (gamma = {settings.gamma:g})"
        if method in DISPERSION_NAMES:
            text += " for each arm" if settings.by_arm else " common to both arms"
        if uses_t(trial.design, method):
            df = degrees_of_freedom(trial, settings)
            text += " (normal quantile)" if np.isinf(df) else f" (t on {df:g} df)"
        return text

    def _meaning(self, table: pd.DataFrame) -> str:
        trial, kind = (
            self._trial,
            "support interval" if self._settings.methods[0] == "support" else interval_name(self._source),
        )
        interval, others = (
            f"{self.level * 100:.4g}% {kind}",
            "controls" if trial.roles == ARMS else "unvaccinated",
        )
        sentences = pf_sentences(table.loc["pf"], table.loc[trial.ratio], interval, trial.measure, others)
        sentences += self._test_sentences()
        if self._details.get("risk_difference"):
            sentences.append(difference_sentence(trial, self.risk_difference()))
        return " ".join(sentences)

    def _view(self) -> PFView:
        return PFView(
            **vars(super()._view()),
            trial=self._trial,
            settings=self._settings,
            method=self._method,
            risk_difference=self.risk_difference,
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        from stratalens.prevented.report import pf_tables

        return pf_tables(self._view())

    def _summary_table(self) -> pd.DataFrame:
        table = super()._summary_table()
        if not self._source:
            table.attrs["labels"] = {name: method_words(self._trial, name) for name in self._settings.methods}
        return table

    def _answer(self) -> Answer:
        headline, summary = self._headline(), self._summary_table()[["estimate", "lower", "upper"]]
        notes = [self._sample(), *self._trial.facts]
        if not self._source:
            first, *others = self._settings.methods
            summary = summary.drop(f"pf[{first}]", errors="ignore")
            lead = "Method, where no other is named" if others else "Method"
            notes.append(f"{lead}: {self._method(first).partition(': ')[2]}")
        table = replace(typeset(summary), notes=[legible(f"{each.rstrip('.')}.") for each in notes])
        return Answer(headline.title, [headline.meaning], table)

    def _account(self) -> Account:
        from stratalens.prevented.report import pf_account

        return pf_account(self._view())

    def _plots(self) -> Plots:
        from stratalens.prevented.plots import pf_plots

        return pf_plots(self._view())

    def _headline(self) -> Headline:
        table, methods = self.summary(), self._settings.methods
        how = self._details["facts"] if self._source else [self._method(method) for method in methods]
        if len(methods) > 1:
            how.append(f"Rows that name no method are those of {methods[0]}")
        facts = [self._sample(), *self._trial.facts, *how]
        return Headline("Prevented fraction", facts, table, self.level, self._meaning(table), self.notes)
