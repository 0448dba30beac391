"""What a MAIHDA returns."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from stratalens.core.columns import label
from stratalens.core.errors import InputError, require_choice, require_count
from stratalens.core.names import candidates
from stratalens.core.reading import as_frame
from stratalens.core.report.account import Account
from stratalens.core.results.display import Headline
from stratalens.core.results.result import Plots
from stratalens.intersectional import curves, group_tables, tables, wording
from stratalens.intersectional.criticism import Criticism
from stratalens.intersectional.interactions import interactions_table, region
from stratalens.intersectional.prediction import predict_table, strata_in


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
            In order of rank, 1 being the highest. ``estimate`` is the shrunken value: the mean of the
            members' fitted values, on `scale`. ``effect`` is the stratum's random effect, net of the fixed
            part, on the link scale.
        """
        require_choice("scale", scale, ("response", "link"))
        return tables.strata_table(self._values(model), self._group("strata"), scale, self._level(level))

    def fixed_effects(self, model: str | None = None, *, level: float | None = None) -> pd.DataFrame:
        """The coefficients, on the link scale and in the units of the user's columns.

        Parameters
        ----------
        model : {"null", "adjusted"}, optional
            By default the adjusted model, or the only one.
        level : float, optional

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper`` and ``se``. A likelihood fit also has the degrees of freedom,
            ``df``, and the two-sided ``p_value`` of Student's t.
        """
        return tables.fixed_table(self._coding, self._fitted(model, default=-1), self._level(level))

    def table(
        self,
        kind: str = "models",
        *,
        n: int | None = None,
        model: str | None = None,
        scale: str = "response",
        level: float | None = None,
    ) -> pd.DataFrame:
        """The two tables of a MAIHDA paper.

        Parameters
        ----------
        kind : {"models", "strata"}
            The null and adjusted models side by side, or the strata in order of rank.
        n : int, optional
            For "strata": keep the `n` highest and the `n` lowest.
        model, scale, level
            As in `strata`.
        """
        require_choice("kind", kind, ("models", "strata"))
        if kind == "strata":
            ranked = self.strata(model, scale=scale, level=level)
            require_count("n", len(ranked) if n is None else n)
            return ranked if n is None or 2 * n >= len(ranked) else pd.concat([ranked[:n], ranked[-n:]])
        single = self._details["decomposition"] == "single"
        fixed = {
            "model" if single else each: self.fixed_effects(each, level=level)
            for each in self._details["models"]
        }
        summary = self.summary(level)
        pooled = [
            name for name in self._group("estimate") if not str(name).endswith(group_tables.by_group(""))
        ]
        return tables.models_table(
            summary.loc[self._flat(self._group("estimate")[pooled], 0).columns],
            fixed,
            self.n_rows,
            self.n_strata,
        )

    def interactions(
        self,
        *,
        adjust: str | None = None,
        rope: float | Sequence[float] | None = None,
        scale: str = "link",
        term: str = "Intercept",
        level: float | None = None,
    ) -> pd.DataFrame:
        """How far each stratum lies from what the main effects predict, flagged ones first.

        Parameters
        ----------
        adjust : {"BH", "BY", "bonferroni", "holm", "hochberg", "hommel", "none"}, optional
            For a likelihood fit, by default "BH". A posterior flags the intervals that exclude 0.
        rope : float or (float, float), optional
            A region of practical equivalence, on `scale`. It adds a ``decision`` for each stratum.
        scale : {"link", "response"}
            "response" gives what the interaction adds to the stratum's risk, rate or mean score.
        term : str
            "slope", or the name of a slope's term, for the interactions in slopes.
        level : float, optional
        """
        require_choice("scale", scale, ("link", "response"))
        terms = self._coding.components
        require_choice("term", term, [*terms, *["slope"] * (len(terms) > 1)])
        component = terms.index(term) if term in terms else 1
        if scale == "response" and len(terms) > 1 and not self._coding.family.is_gaussian:
            raise InputError(
                "With slopes, an interaction has no one size on the response scale: it changes "
                "along them. See trajectories()."
            )
        kind = self._additive_model(component)
        return interactions_table(
            self._values(kind, over_members=scale == "response"),
            self._group("strata")["n"].to_numpy(),
            component=component,
            adjust=adjust,
            rope=region(rope),
            scale=scale,
            level=self._level(level),
        )

    def trajectories(
        self, model: str | None = None, *, scale: str = "response", level: float | None = None
    ) -> pd.DataFrame:
        """Each stratum's value, had all its members each time, or value of the exposure, in turn.

        The arguments are those of `strata`.
        """
        require_choice("scale", scale, ("response", "link"))
        curves.require_slope(self._coding)
        return curves.trajectories_table(self._values(model), scale, self._level(level))

    def slopes(self, model: str | None = None, *, level: float | None = None) -> pd.DataFrame:
        """Each stratum's whole slope, fixed and random, on the link scale.

        It is the change per unit from the first time or exposure to the last, or from the reference level.
        """
        curves.require_slope(self._coding)
        return curves.slopes_table(self._values(model, over_members=False), self._level(level))

    def predict(
        self,
        new: Any = None,
        *,
        model: str | None = None,
        kind: str = "individual",
        scale: str = "response",
        allow_new_levels: bool = False,
        level: float | None = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """The expected outcome, with its interval.

        Parameters
        ----------
        new : DataFrame or path, optional
            By default the fitted rows. A row with a missing predictor gets NaN.
        model : {"null", "adjusted"}, optional
            By default the adjusted model, or the only one.
        kind : {"individual", "strata"}
            A row for each row of `new`, or the rows of `strata` for the strata in it.
        scale : {"response", "link"}
        allow_new_levels : bool
            Predict for a stratum, context or person that was not fitted, with no effect for it and a
            wider interval. Otherwise that is an error.
        level : float, optional
        data : DataFrame or path, optional
            The fitted data. A loaded result needs it to predict for the fitted rows or people.

        Returns
        -------
        DataFrame
            With the index of `new`, and with notes in ``attrs["notes"]``.
        """
        require_choice("kind", kind, ("individual", "strata"))
        require_choice("scale", scale, ("response", "link"))
        coding, fitted = self._coding, self._fitted(model, default=-1)
        if kind == "strata":
            table = self.strata(fitted.kind, scale=scale, level=level)
            return table if new is None else table[table.index.isin(strata_in(coding, as_frame(new)))]
        frame = None if new is None else as_frame(new)
        needs_rows = frame is None or (coding.options.id and candidates(coding.options.id, frame))
        design = self._rows(data) if needs_rows else None
        if design is not None:
            fitted = self._fitted_to(design, fitted.kind)
        return predict_table(
            coding, fitted.predicting, design, frame, scale, allow_new_levels, self._level(level)
        )

    def _groups(self) -> dict[str, Any]:
        if "groups" not in self._details:
            raise InputError("This analysis has no groups. Pass group= to maihda.")
        return dict(self._details["groups"])

    def group(self, name: Any) -> "MaihdaResult":
        """One group's whole result."""
        status, name = self._groups()["status"], label(name)
        require_choice("group", name, status)
        if status[name] != "ok":
            raise InputError(f"Group {name!r} was skipped. {status[name]}")
        if name in self._group_results:
            return self._group_results[name]
        return MaihdaResult(self.tree.children[f"group_{list(status).index(name)}"].copy())

    def groups(self, *, level: float | None = None) -> pd.DataFrame:
        """Each group's size, VPC, PCV and variances, with their limits, or why it was skipped."""
        groups = self._groups()
        sizes = {
            name: self.group(name).n_strata for name, status in groups["status"].items() if status == "ok"
        }
        return group_tables.groups_table(self.summary(level), groups, sizes)

    def group_differences(
        self, quantity: str = "vpc", *, reference: Any = None, level: float | None = None
    ) -> pd.DataFrame:
        """The difference in a quantity between each two groups, or between each and a `reference`.

        The intervals are not adjusted for the number of pairs.
        """
        self._groups()
        return group_tables.differences_table(
            self.tree, quantity, None if reference is None else label(reference), self._level(level)
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        from stratalens.reports.maihda_tables import maihda_tables

        return maihda_tables(self)

    def _account(self) -> Account:
        from stratalens.reports.maihda import maihda_account

        return maihda_account(self)

    def _plots(self) -> Plots:
        from stratalens.plots.intersectional import maihda_plots

        return maihda_plots(self)

    def _headline(self) -> Headline:
        summary = self.summary()
        facts = wording.facts(self._coding, self._details)
        meaning = wording.meaning(self._coding, summary, self.level)
        return Headline(
            f"MAIHDA: {self._coding.formula.text}", facts, summary, self.level, meaning, self.notes
        )
