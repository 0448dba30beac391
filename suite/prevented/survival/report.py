"""The tables and the report of a prevented fraction from times to an event."""

from dataclasses import replace
from math import isinf, isnan

import pandas as pd

from stratalens.core.design.survival import breaks_words
from stratalens.core.errors import in_words, plural
from stratalens.core.output import fits
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.references import cite
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.typesetting import legible, typeset
from stratalens.core.output.view import View
from stratalens.prevented.survival.classical import METHODS
from stratalens.prevented.survival.view import SurvivalView
from stratalens.vaccine.efficacy import against_zero, study_tables

PERIODS = (
    "Each period compares those who were still at risk. If the most susceptible controls fall ill first, the "
    "PF falls with time even where protection lasts."
)


def _interval_words(view: View, method: str) -> str:
    df, words = view.details["df"], METHODS[method]
    words += " with the sandwich variance" * bool(view.details["n_clusters"])
    return words + (f" (t on {df:g} df)" if method == "wald" and df is not None and not isinf(df) else "")


def _groups(view: View) -> list[str]:
    strata, clusters = view.details["n_strata"], view.details["n_clusters"]
    return [plural(strata, "stratum", "strata")] * bool(strata) + [plural(clusters, "cluster")] * bool(
        clusters
    )


def facts(view: View) -> list[str]:
    """The sample, how it was read, and the method."""
    details, unit = view.details, "spell" if view.details["late_entry"] else "subject"
    vaccinated, control = (
        f"{plural(int(cases), 'case')} in {plural(size, unit)} and time {time:,.6g}"
        for (cases, time), size in zip(details["totals"], details["sizes"], strict=True)
    )
    said = [
        "; ".join([f"Vaccinated: {vaccinated}", f"control: {control}", *_groups(view)]),
        *details["facts"],
    ]
    if not view.source:
        first, *others = (_interval_words(view, each) for each in details["methods"])
        said.append(f"Cox model with Efron's ties: {first}" + ", where no other is named" * bool(others))
    return said


def survival_tables(view: SurvivalView) -> dict[str, pd.DataFrame]:
    tables = {"counts": captioned(view.arms(), "Cases and time at risk in each arm")}
    if view.details["thresholds"]:
        tables["test"] = view.test()
    if view.details["period_totals"]:
        tables["periods"] = view.periods()
    if not isnan((trend := view.details["trend"])[0]):
        tables["trend"] = captioned(
            pd.DataFrame([trend], columns=["statistic", "p_value"]),
            "The two-sided test of a trend in the hazard ratio over time",
            "The statistic is a z that is positive if the efficacy wanes.",
        )
    return tables


def survival_answer(view: View) -> Answer:
    headline, summary = view.headline(), view.summary_table()[["estimate", "lower", "upper"]]
    table = typeset(summary.drop(f"pf[{view.details['methods'][0]}]", errors="ignore"))
    said = (
        headline.facts[:-2] if view.source else headline.facts
    )  # a posterior's last two are on its draws and priors
    return Answer(
        headline.title, [headline.meaning], replace(table, notes=[legible(f"{each}.") for each in said])
    )


def _posterior_methods(view: View) -> tuple[list[str], list[pd.DataFrame]]:
    record, breaks = dict(view.details["fit"]), view.details["breaks"]
    record["priors"] = {
        "log hazard ratio" if key == "vaccine" else key: text for key, text in record["priors"].items()
    }
    baseline = "a baseline" + " for each stratum" * bool(view.details["n_strata"])
    model = f"Hazards were proportional, with {baseline} that was constant {breaks_words(breaks)}"
    records = {"hazards": record}
    if "r_hat" in record:
        said = f"{model} and had a wide normal prior on its log. "
        said += "Each cluster had a normal effect on the log hazard."
        return [said, *fits.sampling(view, records)], fits.sampler_tables(records)
    drawn = f"We took {len(view.draws()):,} independent draws from the posterior."
    sentences = [
        f"{model} and had a flat prior on its log.",
        fits.prior_sentence(records),
        drawn,
        fits.posterior_summaries(view),
    ]
    return sentences, [fits.prior_table(records), *fits.replicate_tables(view)]


def survival_account(view: SurvivalView) -> Account:
    details, diagnostics = view.details, list[pd.DataFrame]()
    vaccinated, control = details["sizes"]
    within = f", in {in_words(groups)}" if (groups := _groups(view)) else ""
    methods = [
        "The prevented fraction (PF) is one minus the ratio of the hazard of the vaccinated to that of the "
        "controls.",
        f"The data were {vaccinated:,} vaccinated and {control:,} control "
        f"{'spells at risk' if details['late_entry'] else 'subjects'}{within}.",
    ]
    if view.source:
        sentences, diagnostics = _posterior_methods(view)
        methods += sentences
    else:
        first, *others = (_interval_words(view, each) for each in details["methods"])
        methods += [
            "We fitted Cox's "
            f"model{', with a baseline hazard for each stratum,' * bool(details['n_strata'])} by partial "
            f"likelihood with Efron's rule for ties {cite('Efron 1977')}.",
            f"For {fits.level_of(view)} limits we used the "
            f"{first}{f' {cite("Lin and Wei 1989")}' * bool(details['n_clusters'])}.",
            *(f"For comparison we also used the {each}." for each in others),
            "P-values of the efficacy are one-sided, and come from the test that gives the interval."
            * bool(details["thresholds"]),
        ]
    methods += [
        "The efficacy in a period is that of the same model with a hazard ratio for each period."
        * bool(details["period_totals"]),
        "A linear trend in the log hazard ratio was tested by Cox's score "
        f"{cite('Grambsch and Therneau 1994')}." * (not isnan(details["trend"][0])),
        "The curves are Kaplan-Meier estimates.",
    ]
    findings = against_zero(view, "pf", "less disease", "more disease")
    return Account(study_tables(view), methods, findings, diagnostics)
