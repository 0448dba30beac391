"""Models side by side: their VPCs, and how well they fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.errors import InputError, in_words
from stratalens.core.estimands.variance import negligible_variance, share
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.view import Plots
from stratalens.core.results.call import recorded
from stratalens.core.results.display import Headline
from stratalens.core.results.notes import Note, Notes, owned
from stratalens.core.results.result import Result, assemble
from stratalens.intersectional.checks.leave_one_out import difference_error, require_likelihood
from stratalens.intersectional.checks.sample_identity import same_observations, same_person_time
from stratalens.intersectional.result import MaihdaResult, maihda_view
from stratalens.intersectional.view import MaihdaView

# By the usual rules of thumb, below these a lead in elpd or AIC is no reason to prefer a model.
SMALL_ELPD = 4
SMALL_AIC = 2


class Entry(NamedTuple):
    """One model of a result."""

    result: MaihdaView
    kind: str

    def named(self, quantity: str) -> str:
        return f"{quantity}_adjusted" if self.kind == "adjusted" else quantity

    def estimate(self, quantity: str) -> float:
        return float(self.result.dataset("estimate")[self.named(quantity)])

    @property
    def individuals(self) -> int:
        return int(self.result.dataset("strata")["n"].sum())


def _entries(results: dict[str, MaihdaView]) -> dict[str, Entry]:
    found = {}
    for name, result in results.items():
        for kind in (kinds := result.details["models"]):
            if (label := f"{name} {kind}" if len(kinds) > 1 else name) in found:
                raise InputError(f"Two models would be called {label!r}.", "Rename one.")
            found[label] = Entry(result, kind)
    return found


def _views(results: dict[str, MaihdaResult]) -> dict[str, MaihdaView]:
    return {name: maihda_view(each) for name, each in results.items()}


class ModelComparison(Result):
    """Several models. Its tree holds each result's tree, as ``result_0``, ``result_1`` and so on."""

    _kind = "model comparison"

    def _members(self) -> dict[str, MaihdaResult]:
        names = self._details["names"]
        return {name: MaihdaResult(self.tree.children[f"result_{k}"].copy()) for k, name in enumerate(names)}

    def _vpcs(self, level: float | None, interval: str) -> pd.DataFrame:
        rows = {
            name: each.result.summary(self._level(level), interval).loc[each.named("vpc")]
            for name, each in _entries(_views(self._members())).items()
        }
        return pd.DataFrame(rows).T[["estimate", "lower", "upper"]]

    def summary(self, level: float | None = None, interval: str = "eti") -> pd.DataFrame:
        """The figures of `table`, one to a row, as ``vpc[model]``, ``aic[model]`` and so on."""
        table = super().summary(level, interval)
        vpcs = self._vpcs(level, interval).rename(index="vpc[{}]".format)
        table.loc[vpcs.index] = vpcs
        return table

    def table(self, *, level: float | None = None) -> pd.DataFrame:
        """A row for each model, in the order given. `stratalens.compare_models` names the columns."""
        table = self._group("estimate").to_dataframe()[self._details["columns"]]
        limits = self._vpcs(level, "eti")
        table.insert(2, "vpc_lower", limits["lower"].to_numpy())
        table.insert(3, "vpc_upper", limits["upper"].to_numpy())
        return table.astype({name: int for name in ("rows", "parameters", "k_high") if name in table})

    def _tables(self) -> dict[str, pd.DataFrame]:
        from stratalens.intersectional.report.models import comparison_tables

        return comparison_tables(self._view())

    def _answer(self) -> Answer:
        from stratalens.intersectional.report.model_answers import comparison_answer

        return comparison_answer(self._view())

    def _account(self) -> Account:
        from stratalens.intersectional.report.models import comparison_account

        return comparison_account(self._view())

    def _plots(self) -> Plots:
        from stratalens.intersectional.plots.models import model_plots

        return model_plots(self._view())

    def _headline(self) -> Headline:
        table = self.table().rename(columns={"vpc_lower": "lower", "vpc_upper": "upper"})
        shown = table.drop(columns=["rows", "parameters", "loglik", "k_high"], errors="ignore")
        details = self._details
        return Headline(
            "Models compared", details["facts"], shown, self.level, details["verdict"], self.notes
        )


@recorded()
def compare_models(*, criteria: bool = True, data: Any = None, **results: MaihdaResult) -> ModelComparison:
    """Put models side by side: their VPCs, and AIC and BIC, or for posteriors PSIS-LOO.

    Parameters
    ----------
    criteria : bool
        Whether to rank the models. That is refused unless they share their rows, outcome and kind of
        likelihood. With False, any models' VPCs are shown.
    data : DataFrame or path, optional
        The fitted data. Needed only for the LOO of posteriors that were loaded from files.
    **results
        Results of `maihda` or `fit_maihda`, by name. The former bring their null and adjusted models.

    Returns
    -------
    Result
        Its ``table()`` has ``rows``, ``vpc`` with its limits, ``var_stratum``, and ``variance_change``, the
        share of the first model's variance between strata that is gone. Then come ``parameters``,
        ``loglik``, ``aic`` and ``bic``, all by ML, with ``aic_diff`` and ``bic_diff`` from the best; or the
        columns of ``loo()``, with ``elpd_diff`` from the best and ``elpd_diff_se``.

    Examples
    --------
    >>> import stratalens as sl
    >>> nmes, formula = sl.datasets.load("nmes"), "visits ~ (1 | gender:afam:region)"
    >>> fits = {f: sl.fit_maihda(formula, nmes, family=f, method="ml") for f in ("poisson", "negbinomial")}
    >>> sl.compare_models(**fits).table()["aic"].idxmin()
    'negbinomial'
    """
    usage = (
        "compare_models takes two or more models, as results of maihda or fit_maihda by name: "
        "compare_models(plain=a, with_age=b). 'criteria' and 'data' cannot be names."
    )
    if not isinstance(criteria, bool) or isinstance(data, Result):
        raise InputError(usage)
    if not all(isinstance(each, MaihdaResult) for each in results.values()):
        raise InputError(usage)
    if len(entries := _entries(views := _views(results))) < 2:
        raise InputError(usage)
    table, notes = _variances(entries)
    verdict = ""
    if criteria:
        _require_comparable(views)
        bayesian = next(iter(views.values())).details["method"] == "bayes"
        ranking, verdict, more = _by_loo(entries, data) if bayesian else _by_likelihood(entries)
        table, notes = table.join(ranking), notes + more
    notes += owned({name: [*each.notes, *each.pooled_notes] for name, each in views.items()})
    facts = [
        f"{name}: {each.coding.formula.text}; {each.n_rows:,} rows, {each.coding.family.name}, "
        f"{each.details['method']} (seed {each.details['seed']})"
        for name, each in views.items()
    ]
    estimate = xr.Dataset(
        {name: ("model", column.to_numpy(float)) for name, column in table.items()}, {"model": list(entries)}
    )
    return assemble(
        ModelComparison,
        {
            "estimate": estimate,
            **{f"result_{k}": each.complete_tree().copy() for k, each in enumerate(views.values())},
        },
        level=next(iter(views.values())).level,
        notes=notes,
        details={"names": list(views), "columns": list(table), "facts": facts, "verdict": verdict},
    )


def _variances(entries: dict[str, Entry]) -> tuple[pd.DataFrame, list[str]]:
    (name, first), *_ = entries.items()
    table = pd.DataFrame(
        [
            [each.result.n_rows, each.estimate("vpc"), each.estimate("var_stratum")]
            for each in entries.values()
        ],
        list(entries),
        ["rows", "vpc", "var_stratum"],
    )
    ours, unlike = first.result.coding, {}
    for label, (result, _) in entries.items():
        theirs = result.coding
        differences = {
            "rows, outcome or weights": not (
                same_observations(first.result, result) or same_person_time(first.result, result)
            ),
            "family or link": (ours.family.name, ours.family.link)
            != (theirs.family.name, theirs.family.link),
            "strata": _strata(first.result) != _strata(result),
            "random slopes": _origin(first.result) != _origin(result),
            "method": first.result.details["method"] != result.details["method"],
        }
        if found := [what for what, differs in differences.items() if differs]:
            unlike[label] = found
    variances = table["var_stratum"].to_numpy()
    negligible = negligible_variance(first.result.fitted(first.kind).centre)[0, 0]
    table["variance_change"] = 1 - share(variances, variances[:1], negligible)
    table.loc[[name, *unlike], "variance_change"] = np.nan
    notes = Notes(
        Note(
            "different-models",
            f"{label} differs from {name} in its {'; '.join(found)}. Their VPCs differ for that reason too, "
            "and no change in variance is given.",
        )
        for label, found in unlike.items()
    )
    if variances[0] <= negligible:
        notes.warn(
            "undefined-change", f"{name} has no variance between strata, so a change from it is undefined."
        )
    if table["variance_change"].notna().any():
        notes.remark(
            "variance-change",
            f"The change in variance is the share of the variance between strata in {name} that a model "
            "removes. It compares separate fits, so it has no interval; the PCV of a MAIHDA has one."
            + " It uses the REML variances, where R's MAIHDA up to version 0.2.1 refitted by ML."
            * (first.result.details["method"] == "reml")
            + " On a latent scale, adding a predictor also rescales that variance."
            * (not ours.family.is_gaussian and not ours.family.is_count),
        )
    return table, notes


def _strata(result: MaihdaView) -> tuple[object, ...]:
    return sorted(result.coding.strata.names), len(result.coding.strata)


def _origin(result: MaihdaView) -> tuple[object, ...]:
    slope = result.coding.slope
    return (slope.name, slope.origin, slope.levels[:1]) if slope else ()


def _require_comparable(results: dict[str, MaihdaView]) -> None:
    def measure(result: MaihdaView) -> str:
        family = result.coding.family
        if family.is_gaussian:
            return "a density"
        if family.is_survival:
            return "the density of a time"
        return (
            "the probability of "
            f"{'events among trials' if family.is_binary else 'a count' if family.is_count else 'a category'}"
        )

    named, way_out = list(results.items()), "Pass criteria=False for the VPCs alone."
    for position, (name, one) in enumerate(named):
        require_likelihood(one.coding)
        for label, other in named[:position]:
            if not same_observations(one, other) and (
                one.details["method"] == "bayes" or not same_person_time(one, other)
            ):
                raise InputError(
                    f"{label} ({other.n_rows:,} rows) and {name} ({one.n_rows:,} rows) were fitted on "
                    "different rows, outcomes or frequency weights, so they cannot be ranked.",
                    f"Fit both to the rows that are complete for both. {way_out}",
                )
            if measure(one) != measure(other):
                raise InputError(
                    f"The likelihood of {label} is {measure(other)} and that of {name} {measure(one)}, so "
                    f"they cannot be ranked. {way_out}"
                )
            if (one.details["method"] == "bayes") != (other.details["method"] == "bayes"):
                raise InputError(
                    f"Of {label} and {name}, one has LOO and the other AIC, which are on different scales.",
                    f"Fit both by one method. {way_out}",
                )


def _verdict(best: str, criterion: str, close: list[str]) -> str:
    tie = f", but the data do not clearly prefer it to {in_words(close)}" if close else ""
    return f"By {criterion}, {best} is best{tie}."


def _by_likelihood(entries: dict[str, Entry]) -> tuple[pd.DataFrame, str, list[str]]:
    records = [each.result.details["fits"][each.kind] for each in entries.values()]
    table = pd.DataFrame(records, list(entries))[["parameters", "loglik_ml"]].rename(
        columns={"loglik_ml": "loglik"}
    )
    first, notes = next(iter(entries.values())), Notes()
    results = [each.result for each in entries.values()]
    constants = [each.details.get("layout_constant", 0.0) for each in results]
    # Only rates that share their person-time share a constant, and a file of format 1 does not record one.
    if any(constants) and all(
        same_person_time(first.result, each)
        or (each.coding.family.is_binary and each.details.get("joint_hashes"))
        for each in results
    ):
        table["loglik"] -= constants
        notes.remark(
            "layout-constant",
            "The log-likelihood, AIC and BIC are those of the single trials or events, so that they do not "
            "depend on how those are put into rows. They differ from lme4's by a constant.",
        )
    # How person-time is cut into rows is arbitrary, and changes no Poisson fit.
    are_rates = all(each.coding.family.adds_over_exposure for each in results) and any(
        each.coding.is_of_rates for each in results
    )
    events = (
        first.result.details.get("events") if are_rates or first.result.coding.family.is_survival else None
    )
    for name, penalty in (("aic", 2), ("bic", np.log(events or first.individuals))):
        table[name] = penalty * table["parameters"] - 2 * table["loglik"]
        table[f"{name}_diff"] = table[name] - table[name].min()
    if any(each.result.details["method"] == "reml" for each in entries.values()):
        notes.remark(
            "criteria-by-ml",
            "AIC and BIC come from ML refits: REML likelihoods cannot compare different fixed effects.",
        )
    if events:
        notes.remark(
            "bic-size",
            f"BIC counts the {events:,} events and not the rows, as these are models of rates or hazards "
            "(Volinsky and Raftery 2000).",
        )
    elif first.individuals != first.result.n_rows:
        notes.remark("bic-size", f"BIC counts the {first.individuals:,} individuals that the rows stand for.")
    best = str(table["aic"].idxmin())
    verdict = _verdict(best, "AIC", list(table.index[table["aic_diff"] < SMALL_AIC].drop(best)))
    if (by_bic := table["bic"].idxmin()) != best:
        verdict += f" BIC, which charges more for parameters, prefers {by_bic}."
    return table, verdict, notes


def _by_loo(entries: dict[str, Entry], data: Any) -> tuple[pd.DataFrame, str, list[str]]:
    found = {name: result.left_out(kind, data) for name, (result, kind) in entries.items()}
    table = pd.DataFrame([each.totals() for each in found.values()], list(found))
    best = str(table["elpd"].idxmax())
    table.insert(2, "elpd_diff", table["elpd"] - table["elpd"].max())
    table.insert(3, "elpd_diff_se", [difference_error(found[best], each) for each in found.values()])
    notes = Notes(note for name, each in found.items() for note in each.notes(name))
    if unpaired := list(table.index[table["elpd_diff_se"].isna()]):
        notes.warn(
            "unpaired-rows",
            f"The rows of {in_words(unpaired)} cannot be matched one by one with those of {best}, so the "
            "difference has no standard error.",
            "Fit both to one table, or keep its index when you reorder it.",
        )
    clear = -table["elpd_diff"] > np.maximum(2 * table["elpd_diff_se"], SMALL_ELPD)
    verdict = _verdict(best, "LOO", list(table.index[~clear].drop(best)))
    if table["k_high"].any():
        verdict += " Some Pareto k are too high, so this ranking may be wrong."
    return table, verdict, notes
