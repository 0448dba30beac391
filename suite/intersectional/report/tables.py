"""The tables of a MAIHDA, with captions and notes."""

from collections.abc import Iterator

import pandas as pd

from stratalens.core.data.labels import lowered
from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError, in_words
from stratalens.core.output.tables.captions import captioned
from stratalens.intersectional.report import flags, phrases
from stratalens.intersectional.report.more_models import shows_amounts
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_words, value_noun, value_words

SHARES = "VPC: variance partition coefficient. PCV: proportional change in variance."


def link_scale(coding: Coding) -> str:
    return (
        "in the outcome's units" if coding.family.is_gaussian else f"on the {coding.family.scale.name} scale"
    )


def over_members(view: MaihdaView) -> str:
    """How a stratum's value takes the covariates, as a clause."""
    if not view.coding.n_null:
        return ""
    return (
        ", at each stratum's mean covariates"
        if view.lacks_members
        else ", averaged over each stratum's members"
    )


def _references(view: MaihdaView) -> str:
    if "adjusted" not in view.details["models"]:
        return ""
    levels = [
        f"“{each.levels[0]}” for {view.labels.in_sentence(each.name)}"
        for each in view.coding.strata.dimensions
    ]
    return f" The dimensions' reference levels are {in_words(levels)}."


def _tables(view: MaihdaView) -> Iterator[tuple[str, pd.DataFrame, str, str]]:
    """Each table's name, content, caption and note."""
    coding = view.coding
    models, words = list(view.details["models"]), view.labels.in_sentence
    scale, first = link_scale(coding), phrases.model_name(view, view.presentation.model or models[0])
    measure = value_words(coding) + " per unit of exposure" * (value_noun(coding) == "rate")
    yield (
        "models",
        view.table(),
        "Fixed effects and variation",
        f"Fixed effects are {scale}.{_references(view)} {SHARES}",
    )
    yield (
        "strata",
        view.strata(),
        f"The {measure} in each stratum, highest first",
        f"Strata are the combinations of {view.labels.listed(coding.strata.names)}. Estimates are shrunken, "
        f"from {first}" + over_members(view) + f". A stratum's effect is net of the fixed part, {scale}.",
    )
    for place, term in enumerate(coding.stratum_components):
        try:
            found = view.interactions(term=term)
        except InputError:  # a model as written, whose stratum effects are not interactions
            continue
        yield (
            "interactions" + (f"_slope_{place}" if place > 1 else "_slope" * place),
            found,
            f"Interactions{f' in the slope of {lowered(view.labels.coefficient(term))}' if place else ''}, "
            "flagged strata first",
            f"How far each stratum lies from what the main effects predict, {scale}. A stratum is flagged if "
            f"{flags.rule(view)}.",
        )
    yield (
        "fixed_effects",
        view.fixed_effects(),
        f"Fixed effects of {phrases.model_name(view, models[-1])}, {scale}",
        _references(view).strip(),
    )
    if shows_amounts(view):
        caption = f"The {value_words(coding, 'original')} in each stratum, highest first"
        yield "strata_original", view.strata(scale="original"), caption, f"From {first}{over_members(view)}."
    if coding.options.dispersion:
        note = "The first row is the SD at the reference levels, and the others are ratios of SDs."
        yield (
            "dispersion",
            view.dispersion(),
            f"The spread within strata in {phrases.model_name(view, models[-1])}",
            note,
        )
    if coding.family.is_survival:
        yield (
            "survival",
            view.survival(),
            f"The share still free of {outcome_words(coding)} in each stratum",
            f"From {first}.",
        )
    if "proportionality" in view.tree.children:
        along = "over time" if coding.family.is_survival else "between the thresholds"
        note = f"Score tests in {phrases.model_name(view, models[-1])}, given the strata's effects."
        yield "proportionality", view.proportionality(), f"Tests of whether each effect changes {along}", note
    if slope := coding.slope:
        change = "from the reference level" if slope.levels else "per unit, from the first value to the last"
        yield (
            "slopes",
            view.slopes(),
            f"Each stratum's slope in {words(slope.name)}",
            f"The change {change}, {scale}.",
        )
        yield (
            "trajectories",
            view.trajectories(),
            f"The {measure} by stratum and {words(slope.name)}",
            f"From {first}.",
        )
    if groups := view.details.get("groups"):
        yield "groups", view.groups(), f"The analysis within each level of {words(groups['column'])}", SHARES
        drawn = view.source or "replicates" in view.tree.children
        if drawn and list(groups["status"].values()).count("ok") > 1:
            note = "The intervals are not adjusted for the number of pairs."
            (differences := view.group_differences()).attrs["percent"] = ["estimate"]
            yield "group_differences", differences, "Differences in VPC between groups", note


def maihda_tables(view: MaihdaView) -> dict[str, pd.DataFrame]:
    return {
        name: captioned(table, caption, note, level=view.level)
        for name, table, caption, note in _tables(view)
    }
