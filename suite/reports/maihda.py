"""The report of a MAIHDA."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from stratalens.core.errors import in_words, plural
from stratalens.core.export.captions import captioned
from stratalens.core.export.rounding import decimals_for, with_interval
from stratalens.core.report.account import FEWEST_SHOWN, Account
from stratalens.core.report.references import cite
from stratalens.reports import fits, maihda_methods
from stratalens.reports.maihda_tables import outcome_measure, over_members

if TYPE_CHECKING:
    from stratalens.intersectional.result import MaihdaResult


def _fewest_observations(result: "MaihdaResult") -> int:
    """The size of stratum that is sure to hold enough individuals. A growth model's sizes count occasions."""
    if not result._coding.options.id:
        return FEWEST_SHOWN
    return FEWEST_SHOWN * len(result._group("null_profile")["along"])


def _without_tiny_strata(result: "MaihdaResult") -> "MaihdaResult":
    """A copy in which neither a table nor a figure can find what was observed in a tiny stratum."""
    tree = result._complete_tree().copy()
    large = tree["strata"]["n"].to_numpy() >= _fewest_observations(result)
    tree["strata"]["observed"] = tree["strata"]["observed"].where(large)
    if "misfit" in tree.children:
        tree["misfit"] = result._group("misfit").map(lambda each: each.where(large))
    return type(result)(tree)


def _said(row: Any) -> str:
    figures = [float(row[name]) for name in ("estimate", "lower", "upper")]
    return with_interval(figures[0], figures[1], figures[2], decimals_for(*figures))


def _findings(result: "MaihdaResult", tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    strata, summary = tables["strata"], tables["summary"]
    if strata["estimate"].nunique() > 1 and strata["effect"].any():
        own = over_members(result) and f"{over_members(result)},"
        yield (
            f"The estimated {outcome_measure(result._coding)}{own} runs from {_said(strata.iloc[-1])} in "
            f"{strata.index[-1]} to {_said(strata.iloc[0])} in {strata.index[0]}. Brackets hold "
            f"{fits.level_of(result)} intervals. Ranks are uncertain: read them with their intervals."
        )
    if "interactions" in tables and (found := tables["interactions"])["estimate"].any():
        rule = (
            f"by a {fits.level_of(result)} credible interval that excludes 0"
            if result._source == "posterior"
            else f"at a false discovery rate of {(1 - result.level) * 100:.4g}%"
        )
        flagged = int(found["flagged"].sum())
        yield (
            f"{flagged or 'None'} of the {len(found):,} strata {'are' if flagged > 1 else 'is'} "
            f"flagged, {rule}, "
            "as lying above or below what the main effects predict. A stratum that is not flagged may still "
            "have an interaction that these data cannot show."
        )
    if "auc" in summary.index:
        basis = "Stratum and covariates together tell" if result._coding.n_null else "Stratum alone tells"
        yield (
            f"{basis} those with the event from those without it with an AUC of {_said(summary.loc['auc'])} "
            "in these data, where 0.5 is chance and 1 is perfect."
            + " Measured on the fitted rows, it runs high where strata are small."
            * (result._source != "posterior")
        )
    if "mor" in summary.index:
        yield (
            "Between two strata picked at random, the median ratio of the higher odds to the lower is "
            f"{_said(summary.loc['mor'])}."
        )


def _decomposition(result: "MaihdaResult") -> list[str]:
    coding, kind = result._coding, result._details["decomposition"]
    if kind == "single":
        return ["One model was fitted, as the formula gives it."]
    if kind == "crossed-dimensions":
        return [
            "Each dimension had a random intercept too. The variance between strata is the sum of the "
            "dimensions' variances and the interaction's, and the additive share is the "
            "dimensions' part of it."
        ]
    slopes = f" and their interactions with {coding.slope.name}" if coding.slope else ""
    return [
        f"The null model had {'the covariates but ' * bool(coding.n_null)}no fixed effect of a "
        "dimension; the "
        f"adjusted model added the main effects of {in_words(coding.strata.names)}{slopes}.",
        "The proportional change in variance (PCV) is the additive share of the variance between "
        "strata. As two "
        "separate fits have no joint posterior, it was taken from a third model that holds both the main "
        "effects and the interactions as random, in which it lies between 0 and 1."
        if result._source == "posterior"
        else "The proportional change in variance (PCV) is one minus the ratio of the adjusted to the null "
        "model's variance between strata.",
    ]


def _methods(result: "MaihdaResult", records: fits.Records, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    coding, quantities = result._coding, tables["summary"].index
    said = [
        *maihda_methods.design(coding, result.n_rows),
        *_decomposition(result),
        maihda_methods.vpc(coding),
        f"We also give the median odds ratio {cite('Larsen and Merlo 2005')}." * ("mor" in quantities),
        "The area under the ROC curve (AUC) was measured on the fitted rows." * ("auc" in quantities),
        *maihda_methods.estimation(result, coding, records),
    ]
    if "null_unconditional" in result.tree.children or "crossed_unconditional" in result.tree.children:
        said.append(
            "Intervals and tests for coefficients used Student's t, on the strata less the number of "
            "coefficients for those that are constant within strata. Intervals for stratum values allow for "
            f"the variance between strata being estimated {cite('Kass and Steffey 1989')}."
        )
    elif not result._source and "standard_error" not in result.tree.children:
        said.append("Intervals for fixed effects and strata treat the variances as known.")
    if not result._lacks_members:
        said.append("A stratum's value is the mean of its members' fitted values.")
    if "interactions" in tables:
        said.append(
            "A stratum's interaction was flagged if its interval excluded 0, with no adjustment "
            "for multiplicity."
            if result._source == "posterior"
            else "Interactions were flagged by Wald tests of the shrunken stratum effects, "
            "controlling the false "
            f"discovery rate at {(1 - result.level) * 100:.4g}% {cite('Benjamini and Hochberg 1995')}."
        )
    if groups := result._details.get("groups"):
        fitted = list(groups["status"].values()).count("ok")
        said.append(
            f"The analysis was repeated within {fitted:,} of the {plural(len(groups['status']), 'level')} of "
            f"{groups['column']}."
        )
    return said


def maihda_account(result: "MaihdaResult") -> Account:
    shown = _without_tiny_strata(result)
    tables = shown.tables()
    fewest, unit = _fewest_observations(result), "occasions" if result._coding.options.id else "members"
    note = ""
    if tiny := int((tables["strata"]["n"] < fewest).sum()):
        note = (
            f"The observed value of {plural(tiny, 'stratum', 'strata')} with fewer than {fewest} {unit} is "
            "left out of this report, as it could show an individual's outcome."
        )
        rest = "Sizes and estimates remain, and still say something of those members; min_n leaves them out."
        tables["strata"] = captioned(tables["strata"], tables["strata"].attrs["caption"], f"{note} {rest}")
        note += (
            " So figures of observed values or residuals lack them, but for the unlabelled predictive check."
        )
    records = {name: record for name, record in result._details["fits"].items() if name != "bootstrap"}
    if result._details["decomposition"] == "single":
        records = {"as written": records["null"]}
    return Account(
        shown,
        tables,
        methods=_methods(result, records, tables),
        findings=list(_findings(result, tables)),
        diagnostics=maihda_methods.fit_tables(result, records),
        doubts=fits.doubts(result),
        figure_note=note,
    )
