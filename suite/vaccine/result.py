"""What the results of all vaccine trials share: the test against a threshold."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from stratalens.core.output.tables.captions import captioned
from stratalens.core.results.result import Result
from stratalens.vaccine.efficacy import threshold_sentences
from stratalens.vaccine.thresholds import Threshold, checked_thresholds
from stratalens.vaccine.view import TrialView


class TrialResult(Result):
    """A prevented or a mitigated fraction."""

    _quantity: ClassVar[str] = "pf"

    def _tests(self, threshold: float) -> dict[str, tuple[float, float]]:
        """Each classical method's statistic and p-value."""
        raise NotImplementedError

    def _test_notes(self) -> Sequence[str]:
        return []

    def _arms(self) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def _thresholds(self) -> list[float]:
        """Those that the analysis was asked for. Format 1 has them only in a posterior's summary."""
        estimate = self._group("estimate")
        known = (
            [float(each) for each in estimate["threshold"].to_numpy()]
            if "threshold" in estimate.coords
            else []
        )
        return list(self._details.get("thresholds", known))

    def test(self, threshold: Threshold | None = None) -> pd.DataFrame:
        """Test the hypothesis that the efficacy is no more than a threshold.

        The test is the one behind the result's own interval: the one-sided p-value is below
        (1 − level)/2 exactly if the lower limit is above the threshold.

        Parameters
        ----------
        threshold : float or list of float, optional
            Below 1. By default that of the analysis, or 0.

        Returns
        -------
        DataFrame
            A row for each threshold, and for each method if there are several. ``statistic`` is a z or t that
            is positive above the threshold; for an exact conditional test it is the vaccinated's cases, and a
            bootstrap has none. A posterior gives ``probability_above`` in place of it and ``p_value``.

        Examples
        --------
        >>> import stratalens as sl
        >>> result = sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28))
        >>> result.test(threshold=0).round(3).to_dict("records")
        [{'statistic': 2.02, 'p_value': 0.022}]
        """
        thresholds = checked_thresholds(
            (self._thresholds or 0) if threshold is None else threshold, self._quantity
        )
        name = {"pf": "prevented fraction", "mf": "mitigated fraction"}[self._quantity]
        if self._source == "posterior":
            above = (self._draws()[self._quantity].to_numpy()[:, None] > thresholds).mean(axis=0)
            table = pd.DataFrame({"probability_above": above}, pd.Index(thresholds, name="threshold"))
            return captioned(table, f"The posterior probability that the {name} exceeds each threshold")
        for each in thresholds:
            if each not in self._known_tests:
                self._known_tests[each] = self._tests(each)
        rows = {
            (each, method): found for each in thresholds for method, found in self._known_tests[each].items()
        }
        index = pd.MultiIndex.from_arrays(
            [[key[level] for key in rows] for level in (0, 1)], names=["threshold", "method"]
        )
        table = pd.DataFrame(np.reshape(list(rows.values()), (-1, 2)), index, ["statistic", "p_value"])
        return captioned(
            table.droplevel("method") if len(rows) == len(thresholds) else table,
            f"One-sided tests of the hypothesis that the {name} is no more than each threshold",
            *self._test_notes(),
        )

    @cached_property
    def _known_tests(self) -> dict[float, dict[str, tuple[float, float]]]:
        return {}

    def _test_sentences(self) -> list[str]:
        return threshold_sentences(self.test(), self._quantity) if self._thresholds else []

    def _view(self) -> TrialView:
        return TrialView(**vars(super()._view()), quantity=self._quantity, arms=self._arms, test=self.test)
