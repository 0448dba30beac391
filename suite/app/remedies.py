"""Notes and errors with their remedies as the app's controls."""

from collections.abc import Mapping
from typing import Any

from stratalens.core.output.tables.headings import spelled_out
from stratalens.core.results.notes import reworded
from stratalens.intersectional.option_record import OPTIONS

CONTROLS = {name: option.control for name, option in OPTIONS.items() if option.control} | {
    "member": "Name of the table",
    "sheet": "Name of the sheet",
    "header_row": "Row of the column names",
    "sep": "Between the cells",
    "decimal": "Decimal mark",
    "encoding": "Encoding",
    "na_values": "Values that mean missing",
    "event": "The outcome that is a case",
    "case": "The event",
    "follow_up": "Time of the event or of censoring",
    "entry": "Time of entry",
    "plausible": "These are plausible values of one score",
    "labels": "Change the labels of",
    "steps": "Steps",
    "cumulative": "Keep the earlier steps in each model",
    "model": "Rank the strata by",
    "adjust": "Flag interactions with",
    "at": "Covariates are those of",
    "facet": "Panels by",
    "highlight": "Highlight",
    "n_strata": "Most strata to show",
    "select": "Only these strata",
    "quantities": "Quantities",
    "label_by": "Name them by",
    "k": "Likelihood ratio at the limits",
    "vaccinated": "Label of the vaccinated",
    "control": "Label of the controls",
    "unvaccinated": "Label of the controls",
    "other_arms": "Rows of other arms",
    "simultaneous": "Simultaneous intervals",
    "threshold": "Efficacy to be exceeded",
    "periods": "Periods",
    "df": "Degrees of freedom",
    "pf": "True PF",
    "mf": "True MF",
    "risk": "Risk of the controls",
    "grades": "Share of the controls in each grade",
    "power": "Power",
    "n": "Number of controls",
    "ratio": "Vaccinated for each control",
    "cluster_size": "Subjects in each cluster",
    "icc": "ICC",
}
CHOICES = {
    "model": {"adjusted": "The adjusted model", "null": "The null model"},
    "adjust": {
        "BH": "Benjamini–Hochberg correction",
        "BY": "Benjamini–Yekutieli correction",
        "holm": "Holm's correction",
        "hochberg": "Hochberg's correction",
        "hommel": "Hommel's correction",
        "bonferroni": "Bonferroni's correction",
        "none": "No correction for many tests",
    },
    "at": {"sample": "The whole sample (standardised)", "members": "Each stratum's own members"},
    "other_arms": {"error": "Stop and say so", "drop": "Leave them out"},
    "method": {"bayes": "Bayesian", "reml": "REML", "ml": "Maximum likelihood"},
    "family": {
        "": "Work it out",
        "gaussian": "Continuous (Gaussian)",
        "binomial": "Binary (logistic)",
        "ordinal": "Ordered categories",
        "poisson": "Count (Poisson)",
        "negbinomial": "Count (negative binomial)",
        "hurdle-poisson": "Count with many zeros (Poisson hurdle)",
        "hurdle-negbinomial": "Count with many zeros (negative binomial hurdle)",
        "hurdle-lognormal": "Amount with many zeros (lognormal hurdle)",
        "survival": "Event after a time (survival)",
    },
    "dispersion": {
        "": "The same in all strata",
        "dimensions": "Differs by the dimensions",
        "strata": "Differs by stratum",
    },
    "weight_type": {
        "": "",
        "sampling": "Survey weights",
        "frequency": "Frequencies",
        "precision": "Precisions",
    },
}
_FUNCTIONS = {
    "fit_maihda": "a single model as written, which the command line and Python offer",
    "stepwise_pcv": "the stepwise analysis",
    "prevented_fraction": "the design with two arms only",
    "stratified_pf": "the design with strata",
    "clustered_pf": "the design with clusters",
    "survival_pf": "the design with times to an event",
    "mitigated_fraction": "the mitigated fraction with clusters",
    "multistage_bootstrap": "the multi-stage bootstrap, which is in the Python package",
    "prior_sensitivity()": "a check of how much the priors matter",
    "trajectories()": "the figure of trajectories",
    "proportionality()": "A table under “Tables”",
    "to_pymc": "the Python package",
    "cut()": "bands of your own in Python",
    "na_values": f"“{CONTROLS['na_values']}”",
    "strata()": "the table of strata",
}


def _spelled(name: str, value: Any) -> str | None:
    if name == "sampling_weights":
        return f"“{CONTROLS['weights']}” of the kind “{CHOICES['weight_type']['sampling']}”"
    if name == "outcome_levels" and isinstance(value, list) and len(value) == 2:
        return f"{value[1]} as “{CONTROLS['case']}”"
    if name not in CONTROLS:
        return None
    if value is ...:
        return f"“{CONTROLS[name]}”"
    if isinstance(value, bool):
        return f"“{CONTROLS[name]}” {'ticked' if value else 'unticked'}"
    values = (
        [each for own in value.values() for each in own]
        if name == "na_values" and isinstance(value, Mapping)
        else value
    )
    shown = (
        ", ".join(map(str, values))
        if isinstance(values, list)
        else CHOICES.get(name, {}).get(str(value), value)
    )
    return f"{shown} as “{CONTROLS[name]}”"


def for_the_app(message: str) -> str:
    return reworded(message, _spelled, _FUNCTIONS)


def _without_a_control(name: str, value: Any) -> str | None:
    if name not in {*OPTIONS, "date_order"}:
        return None
    option = f"the option “{name.replace('_', ' ')}”"
    return f"{option if value is ... else f'{value} as {option}'} (which the app lacks, but Python has)"


def in_plain_words(message: str) -> str:
    """A note or an error as the app shows it: with controls for options, and words for quantities."""
    return spelled_out(reworded(for_the_app(message), _without_a_control, {}))
