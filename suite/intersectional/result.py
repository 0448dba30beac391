"""What a MAIHDA returns."""

from collections.abc import Mapping

import pandas as pd

from stratalens.core.errors import require_choice
from stratalens.core.results.display import Headline
from stratalens.intersectional import tables, wording
from stratalens.intersectional.criticism import Criticism


class MaihdaResult(Criticism):
    """A fitted MAIHDA, with its tables."""

    _group_results: Mapping[str, "MaihdaResult"] = {}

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

    def _headline(self) -> Headline:
        summary = self.summary()
        facts = wording.facts(self._coding, self._details)
        meaning = wording.meaning(self._coding, summary, self.level)
        return Headline(
            f"MAIHDA: {self._coding.formula.text}", facts, summary, self.level, meaning, self.notes
        )
