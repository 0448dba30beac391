"""The result of planning a trial."""

import pandas as pd

from stratalens.core.output.account import Account, Answer
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.view import Plots
from stratalens.core.results.display import Headline
from stratalens.core.results.result import Result
from stratalens.planning import report


class Plan(Result):
    """What `stratalens.sample_size_pf` and `stratalens.sample_size_mf` return. Its figures have no limits."""

    _kind = "sample size"

    def table(self) -> pd.DataFrame:
        """The power at sizes around the planned one.

        Examples
        --------
        >>> import stratalens as sl
        >>> list(sl.sample_size_pf(pf=0.7, risk=0.6).table().columns)
        ['n_vaccinated', 'n_control', 'power']
        """
        return self._group("curve").to_dataframe().reset_index(drop=True)

    def _summary_table(self) -> pd.DataFrame:
        return super()._summary_table()[["estimate"]]

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"power": captioned(self.table(), "The power at other sizes")}

    def _answer(self) -> Answer:
        return report.plan_answer(self._view())

    def _account(self) -> Account:
        return report.plan_account(self._view())

    def _plots(self) -> Plots:
        from stratalens.planning.plots import plot_power

        return {"power": plot_power}

    def _headline(self) -> Headline:
        view = self._view()
        facts = [each.rstrip(".") for each in report.assumptions(view)]
        return Headline(
            report.title(view), facts, self.summary(), self.level, " ".join(report.findings(view)), self.notes
        )
