"""The tables and the reports of a mitigated fraction, a paired one, and a Hodges-Lehmann shift."""

import pandas as pd

from stratalens.core.errors import plural
from stratalens.core.output import fits
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.references import cite
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.typesetting import typeset
from stratalens.core.output.view import View
from stratalens.mitigated.view import MFView
from stratalens.vaccine.efficacy import against_zero, study_tables
from stratalens.vaccine.view import TrialView

_RANKS = (
    "Pairs are those of a vaccinate and a control in one cluster. W is the sum of the controls' midranks. U "
    "counts the pairs in which the control is worse, and half of the tied ones."
)
_RESAMPLED = {
    "subjects": "subjects within each arm",
    "clusters": "the lowest-level clusters",
    "units": "subjects within each arm of each cluster",
    "clusters and units": "the lowest-level clusters and then subjects within each of their arms",
}


def _masked(table: pd.DataFrame, fewest: int) -> pd.DataFrame:
    """The median of a tiny arm is nearly one subject's response."""
    if (table[["n_control", "n_vaccinated"]] >= fewest).all(axis=None):
        return table
    note = f"The median of fewer than {fewest} subjects is left out, as it could show one's response."
    masked = captioned(table, table.attrs["caption"], note)
    for arm in ("control", "vaccinated"):
        masked[f"median_{arm}"] = table[f"median_{arm}"].where(table[f"n_{arm}"] >= fewest)
    return masked


def severity_tables(view: TrialView) -> dict[str, pd.DataFrame]:
    """The arms, the pairs and the tests, where the result has them."""
    tables, details = {}, view.details
    if "scores" in view.tree.children:
        arms, fewest = view.arms(), view.presentation.suppress_below or 0
        small = arms["subjects"] < fewest
        arms.loc[small, arms.columns[1:]] = float("nan")
        codes = "; ".join(f"{value:g} = {text}" for value, text in details["categories"])
        tables["arms"] = captioned(
            arms,
            "Subjects and scores in each arm",
            f"The scores are {codes}." * bool(codes),
            f"The scores of fewer than {fewest} subjects are left out." * bool(small.any()),
        )
    if "outcomes" in details:
        index = pd.Index(["The control", "Neither", "The vaccinate"], name="worse")
        tables["pairs"] = captioned(
            pd.DataFrame({"pairs": details["outcomes"]}, index), "Pairs, by which member was worse"
        )
    if details.get("thresholds"):
        tables["test"] = view.test()
    return tables


def mf_tables(view: MFView) -> dict[str, pd.DataFrame]:
    tables = {"groups": captioned(view.table(), "The sample's sizes, ranks and medians", _RANKS)}
    if view.details["nesting"]:
        tables["ranks"] = captioned(view.rank_table(), "Each cluster that has both arms", _RANKS)
    if fewest := view.presentation.suppress_below:
        tables = {name: _masked(table, fewest) for name, table in tables.items()}
    if len(excluded := view.excluded()):
        tables["excluded"] = captioned(excluded, "Clusters that were left out for lacking an arm")
    return tables


def _inference(view: View) -> list[str]:
    """The last of a result's facts says how its interval was made."""
    last, level = view.details["facts"][-1], fits.level_of(view)
    if not view.source:
        if "df" not in view.details:
            return ["No interval was computed."]
        df = view.details["df"]
        quantile = (
            "the normal quantile" if df is None else f"Student's t on {max(df, 0):g} degrees of freedom"
        )
        return [f"The {level} confidence interval is from its standard error and {quantile}, within −1 to 1."]
    drawn = last.partition(" of ")[2].partition(":")[0]
    what = _RESAMPLED.get(drawn, drawn)
    count = len(view.draws())
    if view.source == "bootstrap":
        return [
            f"The {level} confidence intervals are percentile intervals from {count:,} bootstrap replicates "
            f"{cite('Efron and Tibshirani 1993')}, resampling {what}."
        ]
    concentration = last.partition("prior concentration ")[2].partition(",")[0]
    return [
        f"We took {count:,} draws from the Bayesian bootstrap {cite('Rubin 1981')}, with Dirichlet weights "
        f"on {what} and a prior concentration of {concentration}.",
        fits.posterior_summaries(view),
    ]


def severity_answer(view: View) -> Answer:
    headline, summary = view.headline(), view.summary_table()[["estimate", "lower", "upper"]]
    # The last fact is the interval's method, and the one before it the sample.
    sizes = [f"{fact}." for fact in headline.facts[-2:-1]]
    return Answer(headline.title, [headline.meaning], typeset(captioned(summary, headline.title, *sizes)))


def severity_account(view: View) -> Account:
    details = view.details
    tables = study_tables(view)
    methods = [
        f"The mitigated fraction (MF) {cite('Siev 2005')} is the probability that a vaccinate's response is "
        "smaller than a control's, less the probability that it is larger; larger responses are worse.",
        f"It was estimated from {plural(details['n_rows'], 'subject')}.",
    ]
    if nesting := details.get("nesting"):
        methods.append(
            f"Subjects were compared only within a cluster ({'/'.join(nesting)}), clusters counted by their "
            "vaccinate-control pairs, and any that lacked an arm were left out."
        )
    if view.kind == "paired mitigated fraction":
        methods.append("Each vaccinate was compared with its matched control alone.")
    if view.kind == "hodges-lehmann":
        methods.append(
            f"The shift {cite('Hodges and Lehmann 1963')} is the median of all differences between a "
            "vaccinate's response and a control's."
        )
    findings = against_zero(view, "mf", "milder disease", "more severe disease")
    methods += _inference(view)
    if details.get("thresholds") and view.source != "posterior":
        methods.append(
            "P-values are one-sided, and are the tail at which the lower limit meets the threshold."
        )
    figures = sorted(view.plot_kinds(), key=lambda kind: kind != "scores")
    return Account(tables, methods, findings, fits.replicate_tables(view), figures)
