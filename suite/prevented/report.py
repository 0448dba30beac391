"""The tables and the report of a prevented fraction."""

import pandas as pd

from stratalens.core.errors import plural
from stratalens.core.output import fits
from stratalens.core.output.account import Account
from stratalens.core.output.references import cite
from stratalens.core.output.tables.captions import captioned
from stratalens.prevented.difference import difference_method, for_print
from stratalens.prevented.posterior import is_conditional
from stratalens.prevented.view import PFView
from stratalens.vaccine.efficacy import against_zero, study_tables

_CAPTIONS = {
    "single": "Cases in each arm",
    "stratified": "Cases in each stratum",
    "clustered": "Cases in each cluster",
    "incidence": "Cases and time at risk in each arm",
    "case-control": "Cases and controls, by vaccination",
    "paired": "Pairs, by which of their members were cases",
}
_SOURCES = {
    ("single", "mn"): "Miettinen and Nurminen 1985",
    ("single", "koopman"): "Koopman 1984",
    ("single", "skew"): "Gart and Nam 1988",
    ("single", "katz"): "Katz et al. 1978",
    ("single", "katz-half"): "Katz et al. 1978",
    ("single", "exact"): "Berger and Boos 1994",
    ("single", "exact-two-sided"): "Berger and Boos 1994",
    ("single", "support"): "Royall 1997",
    ("stratified", "skew"): "Gart and Nam 1988",
    ("stratified", "score"): "Gart and Nam 1988",
    ("stratified", "mh"): "Greenland and Robins 1985",
    ("clustered", "tau"): "Williams 1982",
    ("clustered", "phi"): "Wedderburn 1974",
    ("clustered", "rao-scott"): "Rao and Scott 1992",
    ("incidence", "support"): "Royall 1997",
    ("incidence", "exact"): "Clopper and Pearson 1934",
    ("incidence", "mid-p"): "Lancaster 1961",
    ("incidence", "mh"): "Greenland and Robins 1985",
    ("paired", "score"): "Tang et al. 2003",
    ("case-control", "mh"): "Robins et al. 1986",
    ("case-control", "mid-p"): "Lancaster 1961",
}
_POSTERIORS = {
    "single": "Each arm's cases were binomial, with a risk of its own.",
    "incidence": "Each arm's cases were Poisson, with a rate of its own.",
    "conditional": "The likelihood was conditional on the number of cases in each table, with one ratio for "
    "all.",
    "paired": "The four kinds of pair were multinomial.",
    "clustered": "The model was logistic, with a normal effect for each cluster; an arm's risk is "
    "its mean over clusters.",
    "stratified": "The model was logistic, with each stratum's log odds and log odds ratio normally "
    "distributed; the PF is that of the mean effect. The prior for the SD is that of the log odds ratios, "
    "and was stretched fourfold for the log odds.",
}


def pf_tables(view: PFView) -> dict[str, pd.DataFrame]:
    trial, fewest, tables = view.trial, view.presentation.suppress_below, {}
    caption = _CAPTIONS[trial.design]
    if trial.labels or trial.design == "paired":
        tables["arms"] = captioned(
            view.arms(), _CAPTIONS["single" if trial.measure == "risk" else trial.design]
        )
    if trial.has_strata:
        caption = {"incidence": "Cases and time at risk", "case-control": "Cases and controls"}.get(
            trial.design, "Cases"
        ) + " in each stratum"
    tables["counts"] = captioned(view.table(), caption, level=view.level)
    if fewest:
        tables = {name: _masked(table, fewest) for name, table in tables.items()}
    if view.details.get("thresholds"):
        counted = trial.design != "single" and {"exact", "mid-p"} & set(view.settings.methods)
        note = "The statistic of a conditional test is the number of vaccinated cases." * bool(counted)
        tables["test"] = captioned(test := view.test(), test.attrs["caption"], note)
    if view.details.get("risk_difference"):
        tables["risk_difference"] = for_print(trial, view.risk_difference())
    return tables


def _design(view: PFView) -> str:
    trial = view.trial
    sizes = f"{trial.totals[0, 1]:,.0f} vaccinated and {trial.totals[1, 1]:,.0f} control subjects"
    strata = f", in {plural(len(trial.labels), 'stratum', 'strata')}" * trial.has_strata
    cases, subjects = trial.totals.sum(axis=0).astype(int)
    return {
        "case-control": f"The data were {plural(cases, 'case')} and "
        f"{plural(subjects - cases, 'control')}{strata}. "
        + (
            "In this test-negative design all were tested, and the controls were those who tested negative. "
            "The odds "
            "ratio stands for the ratio of rates if the vaccine has no effect on the controls' illnesses."
            if view.settings.test_negative
            else "The odds ratio stands for the ratio of risks if the disease is rare, and for that of rates "
            "if the controls were drawn from those at risk when each case arose."
        ),
        "single": f"The data were {sizes}, in two independent arms.",
        "stratified": f"The data were {sizes}{strata}.",
        "clustered": f"The data were {sizes}, in {len(trial.vaccinated):,} and "
        f"{len(trial.control):,} clusters.",
        "incidence": f"The data were each arm's cases and time at risk{strata}.",
        "paired": f"The data were {plural(int(trial.totals[0, 1]), 'matched pair')}.",
    }[trial.design]


def _classical(view: PFView) -> list[str]:
    design, (first, *others) = view.trial.design, view.settings.methods

    homogeneity = "Breslow and Day's χ² with Tarone's correction" if design == "case-control" else "χ²"

    def named(method: str) -> str:
        source = f" {cite(_SOURCES[design, method])}" if (design, method) in _SOURCES else ""
        return f"the {view.method(method).partition(': ')[2]}{source}"

    return [
        f"The ratio was taken to be common to the strata, and their homogeneity was tested by {homogeneity}."
        * view.trial.has_strata,
        f"For {fits.level_of(view)} limits we used {named(first)}.",
        f"For comparison we also used {'; '.join(map(named, others))}." * bool(others),
        "P-values are one-sided, and come from the test that gives the interval."
        * bool(view.details.get("thresholds")),
    ]


def _masked(counts: pd.DataFrame, fewest: int) -> pd.DataFrame:
    """Without the outcomes of a cluster, or of an arm of a stratum, that is tiny."""
    note = (
        f"Cases among fewer than {fewest} subjects are left out, as they could show an individual's outcome."
    )
    table = captioned(counts, counts.attrs["caption"], note)
    for arm in ("", "vaccinated_", "control_", "unvaccinated_"):
        sampled = [f"{arm}cases", f"{arm}controls"] * (f"{arm}controls" in counts)
        if sampled or f"{arm}subjects" in counts:
            small = counts[sampled or [f"{arm}subjects"]].sum(axis="columns") < fewest
            for name in table.columns.intersection(
                [*sampled, f"{arm}cases", f"{arm}risk", "pf", "pf_lower", "pf_upper"]
            ):
                table[name] = table[name].mask(small)
    return table


def pf_account(view: PFView) -> Account:
    trial, tables = view.trial, study_tables(view)
    design, measure = (
        trial.design,
        {"rate": "incidence rate", "odds": "odds of disease"}.get(trial.measure, "risk"),
    )
    methods = [
        f"The prevented fraction (PF) is one minus the ratio of the {measure} of the vaccinated to "
        + ("those of the unvaccinated." if design == "case-control" else "that of the controls."),
        _design(view),
    ]
    diagnostics = []
    if not view.source:
        methods += _classical(view)
    elif "r_hat" in (record := view.details["fit"]):
        methods += [_POSTERIORS[design], *fits.sampling(view, {design: record})]
        diagnostics = fits.sampler_tables({design: record})
    else:
        names = {"share": "the vaccinated's share of the cases"}
        record = {"priors": {names.get(key, key): text for key, text in record["priors"].items()}}
        methods += [
            _POSTERIORS["conditional" if is_conditional(trial) else design],
            fits.prior_sentence({design: record}),
            f"We took {len(view.draws()):,} independent draws from the "
            f"{'conjugate ' * (not is_conditional(trial))}posterior.",
            fits.posterior_summaries(view),
        ]
        diagnostics = [fits.prior_table({design: record}), *fits.replicate_tables(view)]
    if view.details.get("risk_difference") and not view.source:
        methods.append(difference_method(trial))
    findings = against_zero(view, "pf", "less disease", "more disease")
    # The curve of support shows an interval of its own.
    figures = [kind for kind in view.plot_kinds() if kind != "support" or kind in view.settings.methods]
    return Account(tables, methods, findings, diagnostics, figures)
