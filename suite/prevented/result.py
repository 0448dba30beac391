"""The result of every analysis of a prevented fraction."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.errors import plural
from stratalens.core.estimands.efficacy import prevented_fraction, risk_ratio
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.tables.typesetting import legible, typeset
from stratalens.core.output.view import Plots
from stratalens.core.results.display import Headline, number, percent
from stratalens.core.results.monte_carlo import meaningful_decimals
from stratalens.core.results.result import Result
from stratalens.frequentist.prevented.support import support_of_level
from stratalens.prevented.classical import (
    DISPERSION_NAMES,
    METHODS,
    ClassicalOptions,
    as_groups,
    degrees_of_freedom,
    fit_methods,
    weigh_clusters,
)
from stratalens.prevented.trial import ARMS, PAIR_CELLS, Trial
from stratalens.prevented.view import PFView


class PFResult(Result):
    """A prevented fraction. Its summary has the rows ``pf`` and ``rr``, and `table` shows the counts."""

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
            self._intervals[level] = as_groups(fit_methods(self._trial, self._settings, level))["interval"]
        return self._intervals[level]

    def table(self) -> pd.DataFrame:
        """The counts that were analysed: by arm, by stratum, by cluster or by kind of pair.

        Returns
        -------
        DataFrame
            A stratum has its own ``pf``. A cluster has the first method's ``weight``, and ``effective_n``,
            which is that times its subjects.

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
        if trial.design != "stratified":
            return self._counts(trial.totals, pd.Index(ARMS, name="arm"))
        first, second = (self._counts(arm, pd.Index(trial.labels, name="stratum")) for arm in trial.arms)
        table = first.add_prefix("vaccinated_").join(second.add_prefix("control_").set_axis(first.index))
        return table.assign(pf=prevented_fraction(risk_ratio(first["risk"], second["risk"])))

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
        build = getattr(models, trial.design)
        if trial.design in {"stratified", "clustered"}:
            labels = pd.Index(trial.labels)
            return build(*trial.arms, labels if labels.is_unique else range(len(labels)), given)
        return build(np.concatenate(trial.arms), given)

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
        trial = self._trial
        arms = [
            f"{plural(int(cases), 'case')} in time {size:,.10g}"
            if trial.design == "incidence"
            else f"{plural(int(cases), 'case')} of {size:,.0f}"
            for cases, size in trial.totals
        ]
        units = {
            "stratified": f"; {plural(len(trial.labels), 'stratum', 'strata')}",
            "clustered": f"; {len(trial.vaccinated):,} and {len(trial.control):,} clusters",
            "paired": "; in matched pairs",
        }
        return f"Vaccinated: {arms[0]}; control: {arms[1]}{units.get(trial.design, '')}"

    def _method(self, method: str) -> str:
        trial, settings = self._trial, self._settings
        text = f"{method}: {METHODS[trial.design][method]}"
        if method == "support":
            return f"{text} (1/{support_of_level(self.level):.4g} at the {self.level * 100:.4g}% level)"
        if method.startswith("exact"):
            return f"{text} (gamma = {settings.gamma:g})"
        if method in DISPERSION_NAMES:
            text += " for each arm" if settings.by_arm else " common to both arms"
        if trial.design in {"clustered", "paired"}:
            df = degrees_of_freedom(trial, settings)
            text += " (normal quantile)" if np.isinf(df) else f" (t on {df:g} df)"
        return text

    def _meaning(self, row: Any) -> str:
        pf, (decimals, *of_limits) = row["estimate"], meaningful_decimals(row, 1, 100)
        measure = "rate" if self._trial.design == "incidence" else "risk"
        if np.isnan(pf):
            return "With no case in either arm, the trial does not show what the vaccine prevents."
        limits = [
            "undefined" if np.isnan(each) else "minus infinity" if np.isinf(each) else percent(each, places)
            for each, places in zip((row["lower"], row["upper"]), of_limits, strict=True)
        ]
        kind = "credible interval" if self._source else "interval"
        interval = f"({self.level * 100:.4g}% {kind} of PF: {limits[0]} to {limits[1]})"
        if np.isinf(pf):
            return f"Only the vaccinated had cases, so nothing was seen to be prevented {interval}."
        change = f"{percent(pf, decimals)} lower than" if pf >= 0 else f"{number(1 - pf, 3)} times"
        return f"The {measure} of the vaccinated is estimated to be {change} that of the controls {interval}."

    def _view(self) -> PFView:
        return PFView(
            **vars(super()._view()), trial=self._trial, settings=self._settings, method=self._method
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        from stratalens.prevented.report import pf_tables

        return pf_tables(self._view())

    def _summary_table(self) -> pd.DataFrame:
        table, methods = super()._summary_table(), METHODS[self._trial.design]
        if not self._source:
            table.attrs["labels"] = {name: methods[name] for name in self._settings.methods}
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
        meaning = self._meaning(table.loc["pf"])
        return Headline("Prevented fraction", facts, table, self.level, meaning, self.notes)
