"""The result of a prevented fraction from times to an event."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from stratalens.core.errors import InputError
from stratalens.core.estimands.efficacy import prevented_fraction
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.view import Plots
from stratalens.core.results.display import Headline
from stratalens.core.results.intervals import equal_tailed
from stratalens.core.results.notes import Notes
from stratalens.core.results.result import assemble
from stratalens.frequentist.prevented.cox import Subjects
from stratalens.prevented.classical import RatioFit, as_groups
from stratalens.prevented.survival import report
from stratalens.prevented.survival.classical import METHODS, cox_fits
from stratalens.prevented.survival.curves import survival_at
from stratalens.prevented.survival.view import SurvivalView
from stratalens.prevented.trial import ARMS
from stratalens.vaccine.efficacy import pf_sentences
from stratalens.vaccine.result import TrialResult


class SurvivalPF(TrialResult):
    """What `stratalens.survival_pf` returns. Its summary has the rows ``pf`` and ``hr``."""

    _kind = "survival prevented fraction"
    _subjects: Subjects | None = None

    def _fits(self, group: str = "cox") -> dict[str, RatioFit]:
        return cox_fits(self._group(group), self._details["methods"], self._details["df"])

    def _closed_form(self, level: float) -> xr.Dataset | None:
        if self._source:
            return None
        return (
            self._group("interval")
            if level == self.level
            else as_groups(self._fits(), level, "hr")["interval"]
        )

    def _tests(self, threshold: float) -> dict[str, tuple[float, float]]:
        return {method: fit.inference.test(1 - threshold) for method, fit in self._fits().items()}

    def _arms(self) -> pd.DataFrame:
        cases, time = np.transpose(self._details["totals"])
        unit = "spells" if self._details["late_entry"] else "subjects"
        columns = {
            unit: self._details["sizes"],
            "cases": cases.astype(int),
            "time": time,
            "rate": cases / time,
        }
        return pd.DataFrame(columns, pd.Index(ARMS, name="arm"))

    def table(self) -> pd.DataFrame:
        """Each arm's subjects (with late entry, its ``spells``), cases, time at risk and crude rate."""
        return self._arms()

    def periods(self, level: float | None = None) -> pd.DataFrame:
        """The efficacy in each period, among those still at risk, if the analysis was given ``periods=``.

        Returns
        -------
        DataFrame
            Each arm's cases and time at risk, then ``pf``, ``pf_lower`` and ``pf_upper`` by the first method.
            A period holds its end, and not its start.

        Examples
        --------
        >>> import stratalens as sl
        >>> first = sl.datasets.load("cgd").query("enum == 1")
        >>> arms = {"vaccinated": "rIFN-g", "control": "placebo"}
        >>> result = sl.survival_pf("Surv(tstop, status) ~ treat", first, **arms, periods=[150])
        >>> result.periods()["control_cases"].to_dict()
        {'0 to 150': 16, '150 to 388': 14}
        """
        if not (totals := self._details["period_totals"]):
            raise InputError(
                "This analysis has no periods.",
                "Run it again with periods=3, or with the times between periods.",
            )
        level = self._level(level)
        if self._source:
            draws = prevented_fraction(self._group("period_draws")["hr"].to_numpy())
            figures = np.column_stack([np.median(draws, axis=0), *equal_tailed(draws, level)])
        else:
            fits = [self._fits(f"cox_{place}")[self._details["methods"][0]] for place in range(len(totals))]
            figures = prevented_fraction(np.array([[each.ratio, *each.limits(level)[::-1]] for each in fits]))
        index = pd.Index(
            [f"{start:.6g} to {stop:.6g}" for start, stop in pairwise(self._details["edges"])], name="period"
        )
        counts = [f"{arm}_{name}" for arm in ARMS for name in ("cases", "time")]
        table = pd.DataFrame(
            np.hstack([np.reshape(totals, (-1, 4)), figures]), index, [*counts, "pf", "pf_lower", "pf_upper"]
        )
        table = table.astype(dict.fromkeys(counts[::2], int))
        return self._for_print(
            captioned(table, "The prevented fraction in each period", report.PERIODS, level=level)
        )

    def survival(self, times: ArrayLike | None = None, level: float | None = None) -> pd.DataFrame:
        """Each arm's Kaplan-Meier share that is still free of the event, whatever the method and the strata.

        Parameters
        ----------
        times : float or list of float, optional
            By default a few round times.
        level : float, optional
            Of the log(−log) confidence limits. They have Greenwood's variance, or for clusters a robust one.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, indexed by arm and time. The limits are NaN before an arm's
            first case, and all three after its follow-up.

        Examples
        --------
        >>> import stratalens as sl
        >>> first = sl.datasets.load("cgd").query("enum == 1")
        >>> arms = {"vaccinated": "rIFN-g", "control": "placebo"}
        >>> result = sl.survival_pf("Surv(tstop, status) ~ treat", first, **arms)
        >>> result.survival(200)["estimate"].round(2).tolist()
        [0.87, 0.72]
        """
        try:
            chosen = np.ravel(
                np.array(self._group("at_risk")["time"] if times is None else times, dtype=float)
            )
        except (TypeError, ValueError):
            chosen = np.array([np.nan])
        if not np.isfinite(chosen).all():
            raise InputError(
                f"times= takes numbers; got {times!r:.60}.", "Give them in the units of the data."
            )
        level = self._level(level)
        table = pd.concat(
            {arm: survival_at(self._group(f"curve_{arm}"), chosen, level) for arm in ARMS}, names=["arm"]
        )
        table.attrs = {"interval": "CI", "measure": "free of the event", "percent": ["estimate"]}
        return captioned(table, "Kaplan-Meier estimates", level=level)

    def to_pymc(self) -> Any:
        """The survival model as plain PyMC, with the cases as ``y`` and the overall ``pf`` and ``hr``.

        A result by Cox's model gives it under the default priors and breaks.

        Examples
        --------
        >>> import stratalens as sl
        >>> first = sl.datasets.load("cgd").query("enum == 1")
        >>> arms = {"vaccinated": "rIFN-g", "control": "placebo"}
        >>> model = sl.survival_pf("Surv(tstop, status) ~ treat", first, **arms).to_pymc()
        >>> [each.name for each in model.free_RVs]
        ['coefficient_standardised', 'b_vaccine', 'baseline_ratio']
        """
        if (subjects := self._subjects) is None:
            raise InputError(
                "to_pymc needs each subject's follow-up, which a saved result does not hold.",
                "Run survival_pf on the data again.",
            )
        from stratalens.prevented.survival.posterior import chosen_breaks, plain_model

        details = self._details
        breaks = chosen_breaks(subjects, details.get("breaks"), [], Notes())
        return plain_model(subjects, breaks, details.get("priors"), clustered=bool(details["n_clusters"]))

    def _view(self) -> SurvivalView:
        return SurvivalView(**vars(super()._view()), periods=self.periods)

    def _summary_table(self) -> pd.DataFrame:
        table = super()._summary_table()
        table.attrs["labels"] = METHODS
        return table

    def _tables(self) -> dict[str, pd.DataFrame]:
        return report.survival_tables(self._view())

    def _answer(self) -> Answer:
        return report.survival_answer(self._view())

    def _account(self) -> Account:
        return report.survival_account(self._view())

    def _plots(self) -> Plots:
        from stratalens.prevented.survival.plots import survival_plots

        return survival_plots(self._view())

    def _headline(self) -> Headline:
        table, view = self.summary(), self._view()
        sentences = [
            *pf_sentences(table.loc["pf"], table.loc["hr"], view.interval, "hazard"),
            *self._test_sentences(),
        ]
        return Headline(
            "Prevented fraction from times to an event",
            report.facts(view),
            table,
            self.level,
            " ".join(sentences),
            self.notes,
        )


def survival_result(subjects: Subjects, groups: Mapping[str, xr.Dataset], **record: Any) -> SurvivalPF:
    """A new result. It keeps the subjects' follow-up in memory, for `to_pymc`, and never saves it."""
    result = assemble(SurvivalPF, groups, **record)
    result._subjects = subjects
    return result
