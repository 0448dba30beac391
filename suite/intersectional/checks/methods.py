"""The methods of a MAIHDA that look into its model and question it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from stratalens.core.design.coding import ModelKind
from stratalens.core.errors import InputError, require_count
from stratalens.core.results.notes import remark
from stratalens.core.running import ProgressOption, choose_seed, reporting, stream
from stratalens.intersectional.assumptions.proportionality import can_test
from stratalens.intersectional.checks.leave_one_out import LeftOut, leave_one_out, require_likelihood
from stratalens.intersectional.checks.predictive import FEWEST_REPLICATES, check_table
from stratalens.intersectional.checks.pymc_export import model_with_priors, posterior_tree
from stratalens.intersectional.checks.row_summaries import available, summarise_rows
from stratalens.intersectional.tables.interactions import require_additive_model
from stratalens.intersectional.tables.sample import describe_design
from stratalens.intersectional.tree_layout import StoredMaihda


class Criticism(StoredMaihda):
    def to_pymc(self, model: str | None = None, *, data: Any = None) -> Any:
        """The model as plain, generative PyMC: priors, non-centred effects and an observed variable ``y``.

        A likelihood fit gives its model under the default priors.

        Parameters
        ----------
        model : {"null", "adjusted", "joint", "crossed"}, optional
            By default the null model, or the only one.
        data : DataFrame or path, optional
            The fitted data. Needed only if the result was loaded from a file.

        Returns
        -------
        pymc.Model
            With ``coefficient``, ``sd_stratum`` and ``effect_stratum`` in the outcome's or the link's units.

        Examples
        --------
        >>> import stratalens as sl
        >>> a = sl.maihda("hrs_work ~ (1 | gender:race:edu)", sl.datasets.load("acs"), method="reml")
        >>> [each.name for each in a.to_pymc().free_RVs]
        ['coefficient_standardised', 'sd_stratum', 'z_stratum', 'sigma']
        """
        from stratalens.bayes.maihda import maihda_model
        from stratalens.bayes.plain.model_data import ModelData

        self._require_one_sample("PyMC model")
        design = self._observations(data)
        built, priors = model_with_priors(design, list(self._details["models"]), model, self._settings)
        return maihda_model(ModelData.of(design, built), priors)

    def to_arviz(
        self, model: str | None = None, *, data: Any = None, draws: int | None = None, pointwise: bool = True
    ) -> xr.DataTree:
        """A posterior as ArviZ expects it, with the variables of `to_pymc`.

        Parameters
        ----------
        model : {"null", "adjusted", "crossed"}, optional
            By default the null model, or the only one.
        data : DataFrame or path, optional
            The fitted data. Needed only if the result was loaded from a file.
        draws : int, optional
            Keep only so many draws of each chain, evenly spaced.
        pointwise : bool
            Whether to build ``log_likelihood`` and ``posterior_predictive``, which have a number for each
            draw and row. They are refused past 200 million numbers each.

        Returns
        -------
        xarray.DataTree
            With ``posterior``, ``sample_stats``, ``prior``, ``log_prior`` and ``observed_data`` too. A row
            with a frequency weight is repeated.

        Examples
        --------
        >>> import arviz as az, stratalens as sl
        >>> a = sl.maihda("hrs_work ~ (1 | gender:race:edu)", sl.datasets.load("acs"), seed=1)
        >>> int(az.loo(a.to_arviz("adjusted", draws=200)).n_data_points)
        959
        """
        self._require_posterior("to_arviz needs", "For the model alone, see to_pymc.")
        self._require_one_sample("ArviZ tree")
        design = self._observations(data)
        fitted = self._fitted_to(design, model)
        name = f"{fitted.kind}_sample_stats"
        statistics = self._group(name if name in self.tree.children else "sample_stats")
        kinds = list(self._details["models"])
        return posterior_tree(design, kinds, fitted, statistics, self._settings, draws, pointwise)

    def pymc_model(self, model: str | None = None, *, data: Any = None) -> Any:
        """The collapsed model that the default sampler draws from. To read or extend one, use `to_pymc`.

        Parameters
        ----------
        model : {"null", "adjusted", "joint"}, optional
            By default the null model, or the only one.
        data : DataFrame or path, optional
            The fitted data. Needed only if the result was loaded from a file.

        Returns
        -------
        pymc.Model
            With ``sd``, ``coefficient`` and ``effect_stratum`` in the outcome's or the link's units.
        """
        from stratalens.bayes.collapsed import density, problem

        self._require_one_sample("PyMC model")
        settings, kinds = replace(self._settings, sampler="collapsed"), list(self._details["models"])
        built = model_with_priors(self._rows(data, each=False), kinds, model, settings, compressed=True)
        return density.build(problem.prepare(*built), effects=True)

    def loo(self, model: str | None = None, *, data: Any = None) -> pd.DataFrame:
        """How well a posterior predicts each observation from the others, by PSIS-LOO.

        Parameters
        ----------
        model : {"null", "adjusted"}, optional
            By default each model.
        data : DataFrame or path, optional
            The fitted data. Needed only if the result was loaded from a file.

        Returns
        -------
        DataFrame
            A row for each model: ``elpd`` (higher is better), ``elpd_se``, ``p_loo``, the highest Pareto
            ``k_max``, and ``k_high``, the number of observations whose k is too high to trust. Notes are
            in ``attrs["notes"]``. `stratalens.compare_models` gives differences with their errors.

        Examples
        --------
        >>> import stratalens as sl
        >>> a = sl.maihda("hrs_work ~ (1 | gender:race:edu)", sl.datasets.load("acs"), seed=1)
        >>> list(a.loo().index)
        ['null', 'adjusted']
        """
        self._require_posterior("PSIS-LOO needs", "For AIC and BIC, see compare_models.")
        require_likelihood(self._coding)
        found = {kind: self._left_out(kind, data) for kind in ([model] if model else self._details["models"])}
        table = pd.DataFrame([each.totals() for each in found.values()], pd.Index(list(found), name="model"))
        notes = [note for kind, each in found.items() for note in each.notes(f"the {kind} model")]
        table.attrs["notes"] = [*dict.fromkeys(notes), *self._pooled_notes()]
        return table

    def predictive_check(
        self,
        model: str | None = None,
        *,
        data: Any = None,
        replicates: int = 500,
        level: float | None = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """Whether data simulated from the model look like the real data.

        A posterior simulates new outcomes in the same strata. A likelihood fit draws new random effects too.

        Parameters
        ----------
        model : {"null", "adjusted"}, optional
            By default the adjusted model, or the only one.
        data : DataFrame or path, optional
            The fitted data. Needed only if the result was loaded from a file.
        replicates : int
            The number of simulated data sets.
        level : float, optional
        seed : int, optional
            By default the seed of the fit.

        Returns
        -------
        DataFrame
            For each statistic: ``observed``, the median ``replicated`` with ``lower`` and ``upper``, and the
            two-sided ``tail_probability``. Findings are in ``attrs["notes"]``.

        Examples
        --------
        >>> import stratalens as sl
        >>> nmes = sl.datasets.load("nmes")
        >>> a = sl.fit_maihda("visits ~ (1 | gender:afam:region)", nmes, family="poisson", method="ml")
        >>> bool(a.predictive_check().loc["share_zero", "tail_probability"] < 0.01)
        True
        """
        require_count("replicates", replicates, least=FEWEST_REPLICATES, most=100_000)
        fitted, design = self._fitted(model, default=-1), self._observations(data)
        if fitted.point is None:
            fitted = self._fitted_to(design, fitted.kind)
        rng = stream(choose_seed(self.seed if seed is None else seed), 7)
        table = check_table(design, fitted, replicates, self._level(level), rng)
        table.attrs["notes"] += self._pooled_notes()
        return table

    def prior_sensitivity(
        self,
        *,
        data: Any = None,
        priors: Mapping[str, Mapping[str, str]] | None = None,
        level: float | None = None,
        progress: ProgressOption = True,
    ) -> pd.DataFrame:
        """The VPC, PCV and shares, refitted under other priors.

        The scale of the priors on the random effects' SDs is halved and doubled, and the additive share is
        given other beta priors.

        Parameters
        ----------
        data : DataFrame or path, optional
            The fitted data. Needed only if the result was loaded from a file.
        priors : dict of dict, optional
            More to try, by name: ``{"narrow": {"sd": "HalfNormal(sigma=0.5)"}}``. Each changes only the
            priors that it names.
        level : float, optional
        progress : bool or callable

        Returns
        -------
        DataFrame
            By quantity and prior: ``estimate``, ``lower``, ``upper``, and ``shift``, the change of the
            estimate in SDs of the fitted posterior. Findings are in ``attrs["notes"]``.

        Examples
        --------
        >>> import stratalens as sl
        >>> a = sl.fit_maihda("hrs_work ~ (1 | gender:race:edu)", sl.datasets.load("acs"), seed=1)
        >>> list(a.prior_sensitivity().loc["vpc"].index)
        ['as fitted', 'SD scale halved', 'SD scale doubled']
        """
        self._require_posterior("Prior sensitivity needs", "A likelihood fit has no priors.")
        self._require_one_sample("refit under other priors")
        from stratalens.intersectional.checks.sensitivity import sensitivity_table

        design, kinds, level = self._rows(data, each=False), list(self._details["models"]), self._level(level)
        with reporting(progress) as report:
            table = sensitivity_table(design, kinds, self._settings, self._draws(), priors, level, report)
        table.attrs["notes"] += self._pooled_notes()
        return table

    def proportionality(self) -> pd.DataFrame:
        """Score tests of proportional hazards, or for an ordinal outcome of proportional odds.

        They are made in the adjusted model, or the only one, given the strata's effects.

        Returns
        -------
        DataFrame
            ``chi2``, ``df`` and ``p_value`` for each covariate and dimension, and for all together. A small
            p-value says that the effect changes over time, or between the thresholds.

        Examples
        --------
        >>> import stratalens as sl
        >>> a = sl.maihda("health ~ (1 | gender:afam:insurance)", sl.datasets.load("nmes"), method="reml")
        >>> list(a.proportionality().index)
        ['gender', 'afam', 'insurance', 'all terms']
        """
        if "proportionality" not in self.tree.children:
            raise InputError(
                "This result was saved without that test, so fit it again."
                if can_test(self._coding)
                else "Only a time to an event with two or more intervals, or an ordinal outcome without "
                "growth curves, has a test of proportionality."
            )
        table = self._group("proportionality")[["chi2", "df", "p_value"]].to_dataframe()
        table.attrs["notes"] = self._pooled_notes()
        return self._for_print(table.astype({"df": int}))

    def _require_one_sample(self, what: str) -> None:
        if self._coding.options.imputation:
            raise InputError(
                f"Each imputation was fitted by itself, so the pooled result has no one {what}.",
                "Fit the rows of one imputation, and use that result.",
            )

    def _row_summaries(self) -> list[str]:
        """The groups that `_complete_tree` has added or would add, and so the figures that can be drawn."""
        return available(self._design) if self._design is not None else list(self.tree.children)

    def _additive_model(self, component: int) -> ModelKind:
        """The model whose stratum effects are pure interactions."""
        fitted = self._fitted(None, default=-1)
        require_additive_model(self._coding, fitted, self._group(f"{fitted.kind}_profile"), component)
        return fitted.kind

    def _complete_tree(self) -> xr.DataTree:
        """Add what tables and figures need of the rows. It waits until asked for, so that a fit need not."""
        for kind in self._details["models"]:
            self._member_terms(kind)
        if (design := self._design) is not None and "sample" not in self.tree.children:
            fits = [self._fitted_to(design, kind) for kind in self._details["models"]]
            for name, group in summarise_rows(design, fits).items():
                self.tree[name] = xr.DataTree(group)
            self.tree["sample"] = xr.DataTree(describe_design(design))
        for name, result in self._group_results.items():
            place = list(self._details["groups"]["status"]).index(name)
            self.tree[f"group_{place}"] = result._complete_tree().copy()
        return self.tree

    def _left_out(self, model: str, data: Any) -> LeftOut:
        design = self._observations(data)
        return leave_one_out(design, self._fitted_to(design, model))

    def _require_posterior(self, subject: str, otherwise: str) -> None:
        if self._details["method"] != "bayes":
            raise InputError(f"{subject} a posterior: fit with method='bayes'. {otherwise}")

    def _pooled_notes(self) -> list[str]:
        pooled = remark(
            "all-groups",
            "This concerns the fit to all groups together.",
            "In Python, start from one group's own result to check that.",
        )
        return [pooled] if "groups" in self._details else []
