"""What a MAIHDA returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from inspect import signature
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr

from stratalens.core.data.columns import label
from stratalens.core.data.names import candidates
from stratalens.core.errors import InputError, require_choice, require_count
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.files.frames import as_frame
from stratalens.core.output.account import FEWEST_SHOWN, Account
from stratalens.core.output.presentation import Presentation
from stratalens.core.output.view import Plots, Table
from stratalens.core.results.display import Headline
from stratalens.intersectional import wording
from stratalens.intersectional.fitting.engines import Analysis
from stratalens.intersectional.margins.amounts import AmountModel
from stratalens.intersectional.margins.methods import Margins
from stratalens.intersectional.margins.setting import At
from stratalens.intersectional.published import Published
from stratalens.intersectional.tables import curves, survival
from stratalens.intersectional.tables import groups as group_tables
from stratalens.intersectional.tables import strata as tables
from stratalens.intersectional.tables.adjustments import ADJUSTMENTS
from stratalens.intersectional.tables.dispersion import dispersion_table
from stratalens.intersectional.tables.interactions import interactions_table, region
from stratalens.intersectional.tables.prediction import predict_table, strata_in
from stratalens.intersectional.view import MaihdaView


class MaihdaResult(Published, Margins):
    """A fitted MAIHDA, with its tables."""

    _ranks_strata = True
    _remembered: dict[str, pd.DataFrame] | None = None
    _group_results: Mapping[str, "MaihdaResult"] = {}

    def strata(
        self,
        model: str | None = None,
        *,
        at: At = "members",
        scale: str = "response",
        level: float | None = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """Each stratum's size, observed and shrunken value, and rank.

        Parameters
        ----------
        model : {"null", "adjusted"}, optional
            By default the null model, or the only one.
        at : {"members", "sample"} or dict
            Whose fitted values are averaged: the stratum's own members, or the whole sample placed in each
            stratum in turn (standardised values). A dict, such as ``{"age": 50}``, fixes covariates too.
        scale : {"response", "link", "probability", "original"}
            The scale of ``estimate``, ``lower`` and ``upper``. For an ordinal outcome, "probability" gives a
            row for each stratum and category, with no ranks. For one written ``log(y)``, "original" gives
            means in the units of y.
        level : float, optional
        data : DataFrame or path, optional
            The fitted data, as in `margins`.

        Returns
        -------
        DataFrame
            In order of rank, 1 being the highest. ``estimate`` is the shrunken value: the mean of the
            members' fitted values, on `scale`. ``effect`` is the stratum's random effect, net of the fixed
            part, on the link scale. Counts with an offset also have the stratum's whole ``exposure``, a time
            to an event has its ``events``, and a model with `dispersion` has its residual ``sd``.
        """
        model = model or self._presentation.model
        return self._by_stratum(self._strata_table(model, at, scale, self._level(level), data), scale, level)

    @property
    def _hidden(self) -> pd.Index:
        """The strata that ``suppress_below`` hides."""
        sizes = self._members_by_stratum
        return sizes.index[sizes < (self._presentation.suppress_below or 0)]

    def _by_stratum(self, table: pd.DataFrame, scale: str, level: float | None) -> pd.DataFrame:
        """A table of the strata that are shown, which prints any risks as percentages."""
        table.attrs["level"] = self._level(level)
        if self._coding.family.gives_risks and scale != "original":
            table.attrs["percent"] = ["observed", *["estimate"] * (scale == "response")]
        return self._for_print(self._visible(table))

    def _visible(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table by stratum, without the hidden ones."""
        if self._hidden.empty:
            return table
        if len(self._hidden) == self.n_strata:
            raise InputError(
                f"All {self.n_strata:,} strata have fewer than {self._presentation.suppress_below:,} "
                "members, so all would be hidden.",
                "Lower suppress_below=.",
                code="all-hidden",
            )
        shown = table[~table.index.get_level_values("stratum").isin(self._hidden)]
        note = wording.hidden_note(len(self._hidden), self.n_strata, self._presentation.suppress_below or 0)
        shown.attrs["notes"] = [*table.attrs.get("notes", []), note]
        return shown

    def fixed_effects(
        self, model: str | None = None, *, exponentiate: bool = False, level: float | None = None
    ) -> pd.DataFrame:
        """The coefficients, on the link scale and in the units of the user's columns.

        Parameters
        ----------
        model : {"null", "adjusted"}, optional
            By default the adjusted model, or the only one.
        exponentiate : bool, default False
            Give odds ratios for the logit link, rate ratios for counts, hazard ratios for survival and
            cloglog, and ratios of geometric means for ``log(y)``. The
            intercept becomes the odds, rate or hazard at the reference levels, and ``se`` stays on the link
            scale. An ordinal model's thresholds are left out.
        level : float, optional

        Returns
        -------
        DataFrame
            ``estimate``, ``lower``, ``upper`` and ``se``. A likelihood fit also has the degrees of freedom,
            ``df``, and the two-sided ``p_value`` of Student's t. With imputed data, ``fmi`` is the
            fraction of missing information.
        """
        table = tables.fixed_table(self._coding, self._fitted(model, default=-1), self._level(level))
        table.attrs["level"] = self._level(level)
        return self._for_print(tables.exponentiated(table, self._coding) if exponentiate else table)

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
            summary.loc[self._values_of(self._group("estimate")[pooled], 0)[0]],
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
        terms = self._coding.stratum_components
        require_choice("term", term, [*terms, *["slope"] * (len(terms) > 1)])
        component = terms.index(term) if term in terms else 1
        if scale == "response" and self._coding.slope and not self._coding.family.is_gaussian:
            raise InputError(
                "With slopes, an interaction has no one size on the response scale: it changes along them.",
                "See trajectories().",
            )
        kind = self._additive_model(component)
        table = interactions_table(
            self._values(kind, over_members=scale == "response"),
            self._group("strata")["n"].to_numpy(),
            component=component,
            adjust=adjust or self._presentation.adjust,
            rope=region(rope),
            scale=scale,
            level=self._level(level),
        )
        return self._by_stratum(table, scale, level)

    def trajectories(
        self, model: str | None = None, *, scale: str = "response", level: float | None = None
    ) -> pd.DataFrame:
        """Each stratum's value, had all its members each time, or value of the exposure, in turn.

        The arguments are those of `strata`.
        """
        require_choice("scale", scale, ("response", "link"))
        curves.require_slope(self._coding)
        values = self._values(model or self._presentation.model)
        return self._by_stratum(curves.trajectories_table(values, scale, self._level(level)), scale, level)

    def slopes(self, model: str | None = None, *, level: float | None = None) -> pd.DataFrame:
        """Each stratum's whole slope, fixed and random, on the link scale.

        It is the change per unit from the first time or exposure to the last, or from the reference level.
        """
        curves.require_slope(self._coding)
        values = self._values(model or self._presentation.model, over_members=False)
        return self._by_stratum(curves.slopes_table(values, self._level(level)), "link", level)

    def survival(
        self, times: Any = None, model: str | None = None, *, level: float | None = None
    ) -> pd.DataFrame:
        """Each stratum's survival curve: the mean of its members' chances of being free of the event.

        Parameters
        ----------
        times : float or list of float, optional
            Within the follow-up. By default five, up to the horizon. With late entry, survival is from the
            start of the horizon.
        model, level
            As in `strata`.

        Examples
        --------
        >>> import stratalens as sl
        >>> nhefs = sl.datasets.load("nhefs")
        >>> a = sl.maihda("Surv(months, death) ~ (1 | sex:race:education)", nhefs, method="reml")
        >>> a.survival([60, 120]).loc["male × white × high school", "estimate"].round(2).to_dict()
        {60.0: 0.91, 120.0: 0.81}
        """
        times = survival.read_times(survival.require_survival(self._coding), times)
        values = self._values(model or self._presentation.model)
        table = survival.survival_table(values, self._member_curves(values.fitted), times, self._level(level))
        return self._for_print(self._visible(table))

    def _member_curves(self, fitted: Fitted) -> xr.Dataset:
        if (name := f"{fitted.kind}_survival") not in self.tree.children:
            self.tree[name] = xr.DataTree(survival.member_curves(self._rows(None), fitted))
        return self._group(name)

    def _complete_tree(self) -> xr.DataTree:
        for kind in self._details["models"] if self._coding.family.is_survival else []:
            self._member_curves(self._fitted(kind))
        return super()._complete_tree()

    def dispersion(self, model: str | None = None, *, level: float | None = None) -> pd.DataFrame:
        """How the residual SD differs by each dimension, in a model with `dispersion`.

        The first row is the SD at the reference levels, and the others are ratios of SDs. Each stratum's own
        SD is in `strata`. The arguments are those of `fixed_effects`.

        Examples
        --------
        >>> import stratalens as sl
        >>> nmes = sl.datasets.load("nmes")
        >>> a = sl.maihda("income ~ (1 | gender:afam:region)", nmes, dispersion="dimensions", method="reml")
        >>> float(a.dispersion().loc["afam[yes]", "estimate"].round(1))
        0.6
        """
        return self._for_print(
            dispersion_table(self._coding, self._fitted(model, default=-1), self._level(level))
        )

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
        scale : {"response", "link", "probability"}
            For an ordinal outcome, "probability" gives a row for each row of `new` and each category.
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
        self._require_scale(scale, "response", "link")
        if scale == "original" and kind == "individual":
            raise InputError("scale='original' is for strata, margins and contrasts.", "Pass kind='strata'.")
        coding, fitted = self._coding, self._fitted(model, default=-1)
        if kind == "strata":
            table = self.strata(fitted.kind, scale=scale, level=level)
            labels = table.index.get_level_values("stratum")
            return table if new is None else table[labels.isin(strata_in(coding, as_frame(new)))]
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
            raise InputError("This analysis has no groups.", "Fit it with group=.")
        return dict(self._details["groups"])

    def group(self, name: Any) -> "MaihdaResult":
        """One group's whole result."""
        status, name = self._groups()["status"], label(name)
        require_choice("group", name, status)
        if status[name] != "ok":
            raise InputError(f"Group {name!r} was skipped. {status[name]}")
        if name in self._group_results:
            return self._group_results[name]._presented(self._presentation)
        own = self.tree.children[f"group_{list(status).index(name)}"].copy()
        return MaihdaResult(own)._presented(self._presentation)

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

    def _view(self) -> MaihdaView:
        def left_out(model: str, data: Any) -> Any:
            return self._left_out(model, data if self._design is None or self._parts is not None else None)

        return MaihdaView(
            **vars(replace(super()._view(), table=self._remembering(self.table))),
            coding=self._coding,
            n_rows=self.n_rows,
            sizes=self._members_by_stratum,
            hidden=self._hidden,
            strata=self._remembering(self.strata),
            fixed_effects=self.fixed_effects,
            interactions=self._remembering(self.interactions),
            trajectories=self.trajectories,
            slopes=self.slopes,
            survival=self.survival,
            dispersion=self.dispersion,
            proportionality=self.proportionality,
            has_amounts=self._can_work_out_amounts
            or any(name.endswith("_amounts") for name in self.tree.children),
            groups=self.groups,
            group_differences=self.group_differences,
            group=lambda name: self.group(name)._view(),
            presented=lambda **choices: self._presented(Presentation(**choices))._view(),
            fitted=self._fitted,
            left_out=left_out,
            has_interactions=self._has_interactions,
            row_summaries=self._row_summaries,
            pooled_notes=self._pooled_notes(),
            lacks_members=self._lacks_members,
        )

    def _remembering(self, method: Table) -> Table:
        """A report asks for the same few tables many times, so its copy of the result makes each once."""
        if (known := self._remembered) is None:
            return method

        def table(*args: Any, **options: Any) -> pd.DataFrame:
            (call := signature(method).bind(*args, **options)).apply_defaults()
            chosen = asdict(self._presentation)
            key = repr(
                [
                    method.__name__,
                    chosen["suppress_below"],
                    {name: each or chosen.get(name) for name, each in call.arguments.items()},
                ]
            )
            if key not in known:
                known[key] = method(*args, **options)
            return known[key].copy()

        return table

    def _has_interactions(self) -> bool:
        try:
            self._additive_model(0)
        except InputError:
            return False
        return True

    def _presented(self, asked: Presentation) -> Self:
        """A report is made from the tree alone, so a result and its saved copy give the same one."""
        if asked.model is not None:
            require_choice("model", asked.model, self._details["models"])
        if asked.adjust is not None:
            require_choice("adjust", asked.adjust, ADJUSTMENTS)
        shown = super()._presented(asked)
        if not asked.in_report or self._asked.in_report:
            return shown
        tree = self._complete_tree().copy()
        if shown._presentation.suppress_below is None:
            # Neither a table nor a figure can then find what was observed in a tiny stratum.
            large = self._members_by_stratum.to_numpy() >= FEWEST_SHOWN
            for name in {"observed", "observed_amount", "events"} & set(tree["strata"]):
                tree["strata"][name] = tree["strata"][name].where(large)
            if "misfit" in tree.children:
                tree["misfit"] = self._group("misfit").map(lambda each: each.where(large))
        guarded = type(self)(tree)
        guarded._asked, guarded._remembered = shown._asked, {}
        return guarded

    def _tables(self) -> dict[str, pd.DataFrame]:
        from stratalens.intersectional.report.tables import maihda_tables

        return maihda_tables(self._view())

    def _account(self) -> Account:
        from stratalens.intersectional.report.paper import paper_account

        return paper_account(self._view())

    def _plots(self) -> Plots:
        from stratalens.intersectional.plots.kinds import maihda_plots

        return maihda_plots(self._view())

    def _headline(self) -> Headline:
        summary = self.summary()
        facts = wording.facts(self._coding, self._details)
        meaning = wording.meaning(self._coding, summary, self.level)
        return Headline(
            f"MAIHDA: {self._coding.formula.text}", facts, summary, self.level, meaning, self.notes
        )


def maihda_view(result: MaihdaResult) -> MaihdaView:
    return result._view()


def maihda_result(
    analysis: Analysis,
    groups: Mapping[str, xr.Dataset | xr.DataTree] | None = None,
    details: Mapping[str, Any] | None = None,
    notes: Sequence[str] = (),
    group_results: Mapping[str, MaihdaResult] | None = None,
) -> MaihdaResult:
    """The result of an analysis, with any further `groups` of its tree, `details` and `notes`."""
    result = MaihdaResult._of(analysis, groups, details, notes)
    result._group_results = group_results or {}
    return result


def join_parts(first: MaihdaResult, second: MaihdaResult) -> None:
    """Tell the first part of a hurdle, and its groups, where the second is."""
    first._amount_model = AmountModel(second._coding, second._fitted, int(second._group("strata")["n"].sum()))
    for name in first._group_results.keys() & second._group_results.keys():
        join_parts(first._group_results[name], second._group_results[name])


def remember_parts(result: MaihdaResult, data: Any) -> None:
    """Tell a result that was reduced in parts, and its groups, where to read the rows again."""
    result._parts = Path(data).expanduser().absolute() if isinstance(data, str | os.PathLike) else data
    for name, group in result._group_results.items():
        group._parts, group._group_name = result, name
