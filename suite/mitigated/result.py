"""The results of a mitigated fraction, a paired one, and a Hodges-Lehmann shift."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.data.ranks import Tally
from stratalens.core.errors import InputError, require_choice
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.view import Plots
from stratalens.core.results.display import Headline
from stratalens.frequentist.mitigated.bootstrap import paired_error, paired_limits, percentile_p_value
from stratalens.frequentist.mitigated.rank_tables import quartiles
from stratalens.frequentist.prevented.inversion import Test
from stratalens.mitigated.cautions import small_arm_notes
from stratalens.mitigated.view import MFView
from stratalens.vaccine.result import TrialResult


class _Severity(TrialResult):
    _title = "Mitigated fraction"
    _quantity = "mf"

    def _tests(self, threshold: float) -> dict[str, tuple[float, float]]:
        if not self._source:
            raise InputError("A test needs replicates.", "Run the analysis again with bootstrap= above 0.")
        return {"bootstrap": (np.nan, percentile_p_value(self._draws()["mf"].to_numpy(), threshold))}

    def _test_notes(self) -> Sequence[str]:
        if self._source != "bootstrap" or "clusters" not in self.tree.children:
            return []
        sizes = self._group("clusters")
        return small_arm_notes(sizes["n_control"].to_numpy(), sizes["n_vaccinated"].to_numpy())

    def _arms(self) -> pd.DataFrame:
        """The subjects that were compared, and their scores' quartiles."""
        cells, sizes = self._group("scores").to_dataframe(), self._group("clusters")
        cells = cells[(sizes["n_control"] * sizes["n_vaccinated"]).to_numpy()[cells["cluster"]] > 0]
        index = pd.Index(["vaccinated", "control"], name="arm")
        figures = [quartiles(cells["response"], cells[arm]) for arm in index]
        table = pd.DataFrame(figures, index, ["lower_quartile", "median", "upper_quartile"])
        table.insert(0, "subjects", cells[index].sum().to_numpy())
        return table

    def _tables(self) -> dict[str, pd.DataFrame]:
        from stratalens.mitigated.report import severity_tables

        return severity_tables(self._view())

    def to_pymc(self) -> Any:
        """The Bayesian bootstrap as a PyMC model, with the variable ``mf``.

        The model is the posterior itself and observes nothing, so `pymc.draw` samples it exactly.

        Examples
        --------
        >>> import stratalens as sl
        >>> result = sl.paired_mf(control_worse=12, tied=3, vaccinated_worse=4, method="bayes", seed=1)
        >>> list(result.to_pymc().named_vars)
        ['weight', 'mf']
        """
        if (saved := self._details.get("dirichlet")) is None:
            raise InputError(
                "to_pymc needs a result of method='bayes'.",
                "If this is one, it was saved in format 1, which did not keep the counts: run it again.",
            )
        from stratalens.bayes.vaccine import models

        if "outcomes" in saved:
            return models.paired_mitigated(np.array(saved["outcomes"]), saved["concentration"])
        sizes, control, vaccinated = (np.array(saved[name]) for name in ("sizes", "control", "vaccinated"))
        tally = Tally(sizes, np.arange(len(control), dtype=float), control, vaccinated)
        return models.mitigated(tally, saved["resample"], saved["concentration"])

    def _meaning(self, table: pd.DataFrame) -> list[str]:
        fraction = float(table["estimate"]["mf"])
        within = self._details.get("within", "")
        better, worse = ("milder", "more severe") if fraction >= 0 else ("more severe", "milder")
        return [
            f"The mitigated fraction (MF) is {self._view().stated('mf')}.",
            f"Taking larger responses as worse, the chance that a vaccinate's disease is {better} than a "
            f"control's{within} exceeds the chance that it is {worse} by "
            f"{abs(fraction) * 100:.1f} percentage points.",
        ]

    def _answer(self) -> Answer:
        from stratalens.mitigated.report import severity_answer

        return severity_answer(self._view())

    def _account(self) -> Account:
        from stratalens.mitigated.report import severity_account

        return severity_account(self._view())

    def _plots(self) -> Plots:
        from stratalens.mitigated.plots import severity_plots

        return severity_plots(self._view())

    def _headline(self) -> Headline:
        table = self.summary()
        meaning = " ".join([*self._meaning(table), *self._test_sentences()])
        return Headline(self._title, self._details["facts"], table, self.level, meaning, self.notes)


class MitigatedFraction(_Severity):
    """What `stratalens.mitigated_fraction` returns. Its tables describe the sample, whatever the method."""

    _kind = "mitigated fraction"

    def _view(self) -> MFView:
        return MFView(**vars(super()._view()), rank_table=self.rank_table, excluded=self.excluded)

    def _tables(self) -> dict[str, pd.DataFrame]:
        from stratalens.mitigated.report import mf_tables

        return super()._tables() | mf_tables(self._view())

    def _frame(self, group: str) -> pd.DataFrame:
        return self._group(group).to_dataframe().reset_index(drop=True)

    def _clusters(self) -> pd.DataFrame:
        """The size of each arm in every cluster, indexed by path."""
        clusters, names = self._group("clusters"), self._details["nesting"] or ["cluster"]
        paths = pd.DataFrame(clusters["path"].to_numpy(), columns=names).set_index(names).index
        return clusters.drop_vars("path").to_dataframe().set_axis(paths)

    def table(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The whole sample and each group of some levels, pooled over their clusters.

        Parameters
        ----------
        by : str or list of str, optional
            Any levels of the nesting. By default those that the analysis was run with.

        Returns
        -------
        DataFrame
            Indexed by level and group, with the columns of `rank_table`. The medians use every subject of
            the group, those of excluded clusters too; the other columns do not.
        """
        chosen = self._details["by"] if by is None else [by] if isinstance(by, str) else list(by)
        for name in chosen:
            require_choice("by", name, ["All", *self._details["nesting"]])
        table = self._frame("summaries")
        return table[table["level"].isin(["All", *chosen])].set_index(["level", "group"])

    def rank_table(self) -> pd.DataFrame:
        """Each cluster that has both arms: its MF, sizes, pairs (``n1n2``), ``w``, ``u`` and medians.

        ``w`` is the sum of the controls' midranks. ``u`` counts the pairs in which the control is worse, and
        half of the tied ones.
        """
        paths = self._clusters().index
        table = self._frame("summaries").tail(len(paths)).drop(columns=["level", "group"]).set_axis(paths)
        return table[table["n1n2"] > 0]

    def excluded(self) -> pd.DataFrame:
        """The clusters that were left out for lacking an arm, with the size of each arm."""
        clusters = self._clusters()
        return clusters[(clusters == 0).any(axis="columns")]

    def subjects(self) -> pd.DataFrame:
        """Each vaccinate by ascending response, with its midrank and its own MF, both within its cluster."""
        table = self._frame("subjects")
        paths = self._clusters().index[table.pop("cluster").to_numpy()]
        return table.set_axis(paths) if self._details["nesting"] else table


class PairedFraction(_Severity):
    """What `stratalens.paired_mf` returns."""

    _kind = "paired mitigated fraction"
    _title = "Mitigated fraction of matched pairs"

    def _closed_form(self, level: float) -> xr.Dataset | None:
        if self._source:
            return None
        return paired_interval(np.array(self._details["outcomes"]), level, self._details["df"])

    def _tests(self, threshold: float) -> dict[str, tuple[float, float]]:
        error, df = paired_error(np.array(self._details["outcomes"])), self._details["df"]
        statistic = (float(self._group("estimate")["mf"]) - threshold) / error if error else np.nan
        return {"t": Test.of(statistic, np.inf if df is None else df)}


def paired_interval(outcomes: np.ndarray, level: float, df: float | None) -> xr.Dataset:
    limits = np.clip(paired_limits(outcomes, level, df), -1, 1)
    return xr.Dataset({"mf": ("bound", limits)}, {"bound": ["lower", "upper"]})


class Shift(_Severity):
    """What `stratalens.hodges_lehmann` returns."""

    _kind = "hodges-lehmann"
    _title = "Hodges-Lehmann shift"

    def _meaning(self, table: pd.DataFrame) -> list[str]:
        return [
            f"The Hodges-Lehmann shift is {self._view().stated('hl')}.",
            "It is the median of all differences between a vaccinate's response and a control's; below 0, "
            "the vaccinate's is the smaller.",
            super()._meaning(table)[0],
        ]
