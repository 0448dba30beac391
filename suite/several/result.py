"""The result of several comparisons in one trial."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.errors import InputError
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.view import Plots
from stratalens.core.results.display import Headline
from stratalens.core.results.result import Result, presented, view_of
from stratalens.loading import from_tree
from stratalens.several import report
from stratalens.several.view import SeveralView, gathered
from stratalens.vaccine.thresholds import Threshold


def _named(quantity: str, comparison: str) -> str:
    """``pf`` as ``pf[low]``, and ``pf[exact]`` as ``pf[exact, low]``."""
    return f"{quantity[:-1]}, {comparison}]" if quantity.endswith("]") else f"{quantity}[{comparison}]"


class SeveralComparisons(Result):
    """Each vaccine arm against the control, on each outcome.

    Its summary has rows such as ``pf[low]``, ``pf[fever]`` or ``pf[fever, low]``.
    """

    _kind = "several comparisons"

    @cached_property
    def results(self) -> dict[str, Any]:
        """Each comparison's own result by name. Its intervals and tests take no account of the others."""
        names = self._details["names"]
        return {name: from_tree(self.tree.children[f"result_{k}"].copy()) for k, name in enumerate(names)}

    @property
    def _source(self) -> str | None:
        return view_of(next(iter(self.results.values()))).source

    @property
    def _family(self) -> int:
        """How many comparisons share the error rate, by Bonferroni's rule."""
        return len(self.results) if self._details["simultaneous"] else 1

    def _each_level(self, level: float | None) -> float:
        level = self._level(level)
        return level if self._family == 1 else 1 - (1 - level) / self._family

    def _by_quantity(self, table_of: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        tables = {name: table_of(each) for name, each in self.results.items()}
        together = pd.concat(tables.values())
        order = np.argsort(pd.factorize(together.index)[0], kind="stable")
        names = [_named(str(quantity), name) for name, table in tables.items() for quantity in table.index]
        together = together.set_axis(pd.Index(names, name="quantity")).iloc[order]
        notes = (table.attrs.get("notes", []) for table in tables.values())
        said = gathered(notes, self._details["keys"], self._details["labels"])
        together.attrs = next(iter(tables.values())).attrs | {"notes": said}
        return together

    def summary(self, level: float | None = None, interval: str = "eti") -> pd.DataFrame:
        """Every quantity of every comparison. With ``simultaneous=True``, `level` is that of all together."""
        return self._by_quantity(lambda each: each.summary(self._each_level(level), interval))

    def test(self, threshold: Threshold | None = None) -> pd.DataFrame:
        """Each comparison's test against each threshold, as its own result gives it.

        With ``simultaneous=True``, ``p_adjusted`` is the p-value that agrees with the simultaneous intervals.

        Examples
        --------
        >>> import stratalens as sl
        >>> arms = {"low": (9, 24), "high": (4, 24)}
        >>> result = sl.prevented_fraction(vaccinated=arms, control=(12, 28), simultaneous=True)
        >>> result.test()["p_adjusted"].round(3).tolist()
        [0.697, 0.043]
        """
        tables = {name: each.test(threshold) for name, each in self.results.items()}
        together = pd.concat(tables, names=["comparison"])
        if self._details["simultaneous"] and "p_value" in together:
            together["p_adjusted"] = np.minimum(together["p_value"] * self._family, 1)
        together.attrs = next(iter(tables.values())).attrs
        return together

    def risk_difference(self, level: float | None = None) -> pd.DataFrame:
        """Each comparison's risk difference and number needed to vaccinate, in rows such as ``arr[low]``."""
        if not hasattr(next(iter(self.results.values())), "risk_difference"):
            raise InputError("A risk difference needs a prevented fraction from counts of cases.")
        table = self._by_quantity(lambda each: each.risk_difference(self._each_level(level)))
        table.attrs["level"] = self._level(level)
        return table

    def table(self) -> pd.DataFrame:
        """The totals of each arm, and for several outcomes those of each outcome.

        The control has a row for each vaccine arm only where the comparisons use different rows of it.
        """
        return report.arms_table(self._view())

    def _draws(self) -> pd.DataFrame:
        draws = {name: view_of(each).draws() for name, each in self.results.items()}
        return pd.DataFrame(
            {_named(str(key), name): own for name, each in draws.items() for key, own in each.items()}
        )

    def _view(self) -> SeveralView:
        parts: dict[str, Any] = {
            name: view_of(presented(each, self._presentation)) for name, each in self.results.items()
        }
        return SeveralView(
            **vars(super()._view()),
            parts=parts,
            each_level=self._each_level(None),
            test=self.test,
            risk_difference=self.risk_difference,
        )

    def _summary_table(self) -> pd.DataFrame:
        return captioned(super()._summary_table(), self._headline().title, *report.simultaneity(self._view()))

    def _tables(self) -> dict[str, pd.DataFrame]:
        return report.several_tables(self._view())

    def _answer(self) -> Answer:
        return report.several_answer(self._view())

    def _account(self) -> Account:
        return report.several_account(self._view())

    def _plots(self) -> Plots:
        from stratalens.several.plots import several_plots

        return several_plots(self._view())

    def _headline(self) -> Headline:
        view = self._view()
        meaning = " ".join(report.findings(view))
        return Headline(
            report.title(view), report.facts(view), self.summary(), self.level, meaning, self.notes
        )
