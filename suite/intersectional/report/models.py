"""The tables and the reports of several models: stepwise, Shapley, and side by side."""

import pandas as pd

from stratalens.core.design.coding import Coding
from stratalens.core.errors import in_words
from stratalens.core.output.account import Account
from stratalens.core.output.fits import Records
from stratalens.core.output.references import cite
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.headings import numbered_model
from stratalens.core.output.view import View, interval_name
from stratalens.intersectional.report import methods_text
from stratalens.intersectional.report.tables import SHARES
from stratalens.intersectional.stepwise.words import step_words

_JOINT = (
    "As separate fits have no joint posterior, the dimensions' PCVs come from a model that holds both the "
    "main effects and the interactions as random"
)


_CROSSED = (
    "The main effects' share in each draw was divided in the proportions of an independent draw from a "
    "crossed model, in which each dimension's effects have a variance of their own."
)


def _crossed_records(view: View) -> Records:
    return {name: record for name, record in view.details["fits"].items() if name.startswith("crossed")}


def path_tables(view: View) -> dict[str, pd.DataFrame]:
    name, caption = {
        "stepwise": ("steps", "The null model, and the model after each step"),
        "shapley": ("dimensions", "Each dimension's part of the PCV"),
    }[view.kind]
    if not view.details.get("cumulative", True):
        caption = "The null model, and the null model with each variable alone"
    table = captioned(view.table(), caption, SHARES, level=view.level)
    table.attrs["interval"] = interval_name(view.source)
    return {name: table}


def comparison_tables(view: View) -> dict[str, pd.DataFrame]:
    table = captioned(view.table(), "The models side by side", level=view.level)
    table.attrs["interval"] = view.summary_table().attrs["interval"]
    return {"models": table}


def _path_method(view: View) -> list[str]:
    bayesian = view.source == "posterior"
    if view.kind == "shapley":
        return [
            "The proportional change in variance (PCV) between strata was divided among the dimensions by "
            f"their Shapley values {cite('Shapley 1953')}: the rise in the PCV when a dimension's main "
            "effects enter, averaged over all orders of entry.",
            f"{_JOINT}." if bayesian else "A model was fitted for every subset of the dimensions.",
        ]
    steps = in_words(step_words(view.labels, str(each)) for each in view.tree["estimate"]["step"].to_numpy())
    added, since = (
        (
            f"Starting from the null model, we added {steps} as fixed effects, in that order.",
            "since the step before, or in total since the null model",
        )
        if view.details.get("cumulative", True)
        else (
            f"We added {steps} to the null model as fixed effects, each in a model of its own.",
            "from the null model to that model",
        )
    )
    separate = "a covariate's step" + " or a fixed interaction" * bool(view.details.get("interactions"))
    return [
        f"{added} The proportional change in variance (PCV) is the share of the variance between strata that "
        f"is gone {since}.",
        f"{_JOINT}; those that involve {separate} compare the medians of separate fits, and have no "
        "interval." * bayesian,
    ]


def path_account(view: View) -> Account:
    coding = Coding.from_json(view.details["coding"])
    fitted = [record for name, record in view.details["fits"].items() if name.isdigit()]
    stepwise = view.kind == "stepwise"
    # The steps' own models come first. What follows is a posterior's joint models, or Shapley's subsets.
    names = [str(each) for each in view.tree["estimate"]["model"].to_numpy()] if stepwise else []
    rest = "joint model" if view.source == "posterior" else "subset"
    names += [f"{rest} {number + 1}" for number in range(len(fitted) - len(names))]
    records = dict(zip(names, fitted, strict=True)) | dict(crossed := _crossed_records(view))
    methods = [
        *methods_text.sample(coding, f"{view.details['n_rows']:,} observations"),
        *methods_text.model(coding),
        *_path_method(view),
        _CROSSED * bool(crossed),
        methods_text.vpc(coding) * stepwise,
        *methods_text.estimation(view, coding, records),
    ]
    diagnostics = methods_text.fit_tables(view, records)
    return Account(
        {"summary": view.answer().table}, methods, diagnostics=[*path_tables(view).values(), *diagnostics]
    )


def comparison_account(view: View) -> Account:
    columns = view.details["columns"]
    methods = [f"We compared the VPCs of {in_words(map(numbered_model, view.table().index))}."]
    if "aic" in columns:
        methods.append(
            "The models were ranked by AIC and BIC, from maximum likelihood fits to the same rows."
        )
    if "elpd" in columns:
        methods.append(
            "The models were ranked by their expected log predictive density (ELPD), from leave-one-out "
            f"cross-validation by Pareto-smoothed importance sampling {cite('Vehtari et al. 2017')}."
        )
    every = comparison_tables(view)["models"].rename(index=numbered_model)
    return Account({"summary": view.answer().table}, methods, diagnostics=[every])
