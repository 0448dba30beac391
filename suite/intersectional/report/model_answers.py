"""The answers of several models: stepwise, Shapley, and side by side."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stratalens.core.data.labels import sentence_case
from stratalens.core.design.coding import Coding
from stratalens.core.errors import in_words
from stratalens.core.output.account import Answer
from stratalens.core.output.tables.headings import numbered_model
from stratalens.core.output.tables.typesetting import Typeset, typeset
from stratalens.core.output.view import View
from stratalens.intersectional.report import phrases
from stratalens.intersectional.report.models import comparison_tables, path_tables
from stratalens.intersectional.report.tables import SHARES
from stratalens.intersectional.stepwise.words import step_words
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_words, variance_scale

_UNDEFINED = "The null model has no variance between strata, so the PCV is undefined."
_OF_STEPS = r"^(vpc|pcv_(step|total|shapley)|pcv_slope_(total|shapley)(\[.*\])?|auc|mrr)(_lower|_upper)?$"
_OF_MODELS = r"^(vpc(_lower|_upper)?|variance_change|[ab]ic(_diff)?|elpd(_diff(_se)?)?)$"


def _share(view: View, quantity: str) -> str:
    return phrases.said(view.summary().loc[quantity], view.interval, percent=True)


def _sample(view: View, coding: Coding) -> str:
    options, formula = coding.options, coding.formula
    of_people = not (options.id or options.weights or formula.offsets or len(formula.outcome) > 1)
    return (
        f"We analysed {view.details['n_rows']:,} {'people' if of_people else 'records'} in "
        f"{len(coding.strata):,} strata defined by {coding.words.listed(coding.strata.names)}."
    )


def _steps(view: View, coding: Coding) -> Iterator[str]:
    steps, found = (
        [str(each) for each in view.tree["estimate"]["step"].to_numpy()],
        view.summary()["estimate"],
    )
    family, first = coding.family, str(view.tree["estimate"]["model"].to_numpy()[0])
    scale = "" if family.is_gaussian else f" on the {variance_scale(coding)} scale"
    scale += f", at {phrases.slope_origin(coding)}," if coding.slope else ""
    yield (
        f"In the null model, {_share(view, f'vpc[{first}]')} of the variance in {outcome_words(coding)}"
        f"{scale} lay between strata (the variance partition coefficient, VPC)."
    )
    if np.isnan(found[f"pcv_total[{steps[-1]}]"]):
        yield _UNDEFINED
    elif not view.details.get("cumulative", True):
        largest = max(steps, key=lambda step: found[f"pcv_total[{step}]"])
        yield (
            f"Added to the null model one at a time, {step_words(view.labels, largest)} gave the largest "
            f"proportional change in the variance between strata (PCV): "
            f"{_share(view, f'pcv_total[{largest}]')}."
        )
        yield "These PCVs need not add up to that of all the variables together."
    else:
        yield (
            f"With {in_words(step_words(view.labels, step) for step in steps)} added, the proportional "
            f"change in the variance between strata (PCV) was {_share(view, f'pcv_total[{steps[-1]}]')}."
        )
        yield (
            "A step's PCV is its share of the variance that the steps before it left, so it depends on "
            "their order."
        )


def _parts(view: View) -> Iterator[str]:
    if np.isnan(view.summary()["estimate"]["pcv"]):
        yield _UNDEFINED
        return
    largest = str(view.table()["pcv_shapley"].idxmax())
    yield (
        "With the additive effects of all the dimensions, the proportional change in the variance between "
        f"strata (PCV) was {_share(view, 'pcv')}."
    )
    yield (
        "Averaged over all orders of entry, the largest part was that of "
        f"{view.labels.in_sentence(largest)}: {_share(view, f'pcv_shapley[{largest}]')} of the variance "
        "between strata."
    )


def _path_table(view: View) -> Typeset:
    (whole,) = path_tables(view).values()
    table = typeset(whole.filter(regex=_OF_STEPS), view.labels)
    names = [sentence_case(step_words(view.labels, str(each))) for each in whole.index]
    names[0] = "Null model" if view.kind == "stepwise" else names[0]
    notes = table.notes if view.kind == "stepwise" else ["PCV: proportional change in variance."]
    return replace(table, columns=[replace(table.columns[0], cells=names), *table.columns[1:]], notes=notes)


def path_answer(view: View) -> Answer:
    coding = Coding.from_json(view.details["coding"])
    inequalities = f"inequalities in {outcome_words(coding)}"
    if view.kind == "shapley":
        title, sentences = f"Each dimension's part in the {inequalities}", _parts(view)
    else:
        title, sentences = f"Intersectional {inequalities}, step by step", _steps(view, coding)
    return Answer(title, [_sample(view, coding), *sentences], _path_table(view))


def _model_words(view: MaihdaView) -> str:
    coding = view.coding
    terms = [" × ".join(view.labels.in_sentence(each.text) for each in term) for term in coding.formula.terms]
    parts = [
        f"{phrases.model_kind(coding)}, of {outcome_words(coding)}",
        f"with {in_words(terms)}" if any(terms) else "with no covariate",
        f"in strata of {view.labels.listed(coding.strata.names)}",
        f"with their slopes in {view.labels.in_sentence(coding.slope.name)}" if coding.slope else "",
        f"and contexts of {view.labels.listed(coding.contexts)}" if coding.contexts else "",
    ]
    return ", ".join(filter(None, parts))


def comparison_answer(view: View) -> Answer:
    members = {name: each for name, each in view.members().items() if isinstance(each, MaihdaView)}
    whole = comparison_tables(view)["models"]
    rows = whole[["vpc", "vpc_lower", "vpc_upper"]].set_axis(phrases.LIMITS, axis="columns")
    interval = f"{view.level * 100:.4g}% {whole.attrs['interval']}"
    shares = [
        f"{phrases.said(row, interval, percent=True)} in {numbered_model(str(name))}"
        for name, row in rows.iterrows()
    ]
    verdict = re.sub(r"\bmodel_\d+\b", lambda found: numbered_model(found[0]), view.details["verdict"])
    sentences = [
        f"The share of the variance that lay between strata (the VPC) was {in_words(shares)}.",
        verdict,
    ]
    shown = whole.filter(regex=_OF_MODELS).dropna(axis="columns", how="all")
    shown = shown.rename(index=_model_heading, columns={"variance_change": "pcv"})
    notes = [f"{_model_heading(name)}: {_model_words(each)}." for name, each in members.items()]
    notes.append(
        SHARES.removesuffix(".") + ", from the first model." if "pcv" in shown else SHARES.split(" PCV")[0]
    )
    outcomes = in_words(phrases.distinct(outcome_words(each.coding) for each in members.values()))
    return Answer(
        f"Models of {outcomes} compared", [*filter(None, sentences)], replace(typeset(shown), notes=notes)
    )


def _model_heading(name: str) -> str:
    return name if numbered_model(name) == name else sentence_case(numbered_model(name))
