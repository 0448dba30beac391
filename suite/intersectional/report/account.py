"""The report of a MAIHDA."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from stratalens.core.errors import in_words, plural
from stratalens.core.output import fits
from stratalens.core.output.account import FEWEST_SHOWN, Account
from stratalens.core.output.references import cite
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.rounding import decimals_for, with_interval
from stratalens.intersectional.report import methods_text
from stratalens.intersectional.report.tables import outcome_measure, over_members
from stratalens.intersectional.view import MaihdaView


def fewest_observations(view: MaihdaView) -> int:
    """The size of stratum that is sure to hold enough individuals. A growth model's sizes count occasions."""
    if not view.coding.options.id:
        return FEWEST_SHOWN
    return FEWEST_SHOWN * len(view.dataset("null_profile")["along"])


def _said(row: Any) -> str:
    figures = [float(row[name]) for name in ("estimate", "lower", "upper")]
    return with_interval(figures[0], figures[1], figures[2], decimals_for(*figures))


def _findings(view: MaihdaView, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    strata, summary = tables["strata"], tables["summary"]
    if strata["estimate"].nunique() > 1 and strata["effect"].any():
        own = over_members(view) and f"{over_members(view)},"
        yield (
            f"The estimated {outcome_measure(view.coding)}{own} runs from {_said(strata.iloc[-1])} in "
            f"{strata.index[-1]} to {_said(strata.iloc[0])} in {strata.index[0]}. Brackets hold "
            f"{fits.level_of(view)} intervals. Ranks are uncertain: read them with their intervals."
        )
    if "interactions" in tables and (found := tables["interactions"])["estimate"].any():
        rule = (
            f"by a {fits.level_of(view)} credible interval that excludes 0"
            if view.source == "posterior"
            else f"at a false discovery rate of {(1 - view.level) * 100:.4g}%"
        )
        flagged = int(found["flagged"].sum())
        yield (
            f"{flagged or 'None'} of the {len(found):,} strata {'are' if flagged > 1 else 'is'} flagged, "
            f"{rule}, as lying above or below what the main effects predict. A stratum that is not flagged "
            "may still have an interaction that these data cannot show."
        )
    if "auc" in summary.index:
        basis = "Stratum and covariates together tell" if view.coding.n_null else "Stratum alone tells"
        yield (
            f"{basis} those with the event from those without it with an AUC of {_said(summary.loc['auc'])} "
            "in these data, where 0.5 is chance and 1 is perfect."
            + " Measured on the fitted rows, it runs high where strata are small."
            * (view.source != "posterior")
        )
    if "mor" in summary.index:
        yield (
            "Between two strata picked at random, the median ratio of the higher odds to the lower is "
            f"{_said(summary.loc['mor'])}."
        )


def _decomposition(view: MaihdaView) -> list[str]:
    coding, kind = view.coding, view.details["decomposition"]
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
        f"The null model had {'the covariates but ' * bool(coding.n_null)}no fixed effect of a dimension; "
        f"the adjusted model added the main effects of {in_words(coding.strata.names)}{slopes}.",
        "The proportional change in variance (PCV) is the additive share of the variance between strata. As "
        "two separate fits have no joint posterior, it was taken from a third model that holds both the main "
        "effects and the interactions as random, in which it lies between 0 and 1."
        if view.source == "posterior"
        else "The proportional change in variance (PCV) is one minus the ratio of the adjusted to the null "
        "model's variance between strata.",
    ]


def _methods(view: MaihdaView, records: fits.Records, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    coding, quantities = view.coding, tables["summary"].index
    said = [
        *methods_text.design(coding, view.n_rows),
        *_decomposition(view),
        methods_text.vpc(coding),
        f"We also give the median odds ratio {cite('Larsen and Merlo 2005')}." * ("mor" in quantities),
        "The area under the ROC curve (AUC) was measured on the fitted rows." * ("auc" in quantities),
        *methods_text.estimation(view, coding, records),
    ]
    if "null_unconditional" in view.tree.children or "crossed_unconditional" in view.tree.children:
        said.append(
            "Intervals and tests for coefficients used Student's t, on the strata less the number of "
            "coefficients for those that are constant within strata. Intervals for stratum values allow for "
            f"the variance between strata being estimated {cite('Kass and Steffey 1989')}."
        )
    elif not view.source and "standard_error" not in view.tree.children:
        said.append("Intervals for fixed effects and strata treat the variances as known.")
    if not view.lacks_members:
        said.append("A stratum's value is the mean of its members' fitted values.")
    if "interactions" in tables:
        said.append(
            "A stratum's interaction was flagged if its interval excluded 0, with no adjustment "
            "for multiplicity."
            if view.source == "posterior"
            else "Interactions were flagged by Wald tests of the shrunken stratum effects, "
            f"controlling the false discovery rate at {(1 - view.level) * 100:.4g}% "
            f"{cite('Benjamini and Hochberg 1995')}."
        )
    if groups := view.details.get("groups"):
        fitted = list(groups["status"].values()).count("ok")
        said.append(
            f"The analysis was repeated within {fitted:,} of the {plural(len(groups['status']), 'level')} of "
            f"{groups['column']}."
        )
    return said


def maihda_account(view: MaihdaView) -> Account:
    tables = view.tables()
    fewest, unit = fewest_observations(view), "occasions" if view.coding.options.id else "members"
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
    records = {name: record for name, record in view.details["fits"].items() if name != "bootstrap"}
    if view.details["decomposition"] == "single":
        records = {"as written": records["null"]}
    return Account(
        tables,
        methods=_methods(view, records, tables),
        findings=list(_findings(view, tables)),
        diagnostics=methods_text.fit_tables(view, records),
        doubts=fits.doubts(view),
        figure_note=note,
    )
