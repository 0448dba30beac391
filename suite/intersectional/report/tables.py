"""The tables of a MAIHDA, with captions and notes."""

from collections.abc import Iterator

import pandas as pd

from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError, in_words
from stratalens.core.output.tables.captions import captioned
from stratalens.intersectional.view import MaihdaView

SHARES = "VPC: variance partition coefficient. PCV: proportional change in variance. Both are proportions."


def link_scale(coding: Coding) -> str:
    return "in the outcome's units" if coding.family.is_gaussian else f"on the {coding.family.link} scale"


def outcome_measure(coding: Coding) -> str:
    """What a stratum's value is."""
    family, outcome = coding.family, coding.formula.outcome_name
    if family.is_count and not coding.formula.offsets:
        return f"mean of {outcome}"
    return family.measure(outcome) + " per unit of exposure" * family.is_count


def _model(view: MaihdaView, position: int) -> str:
    models = list(view.details["models"])
    return f"the {models[position]} model" if len(models) > 1 else "the model"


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
    levels = [f"{each.name}[{each.levels[0]}]" for each in view.coding.strata.dimensions]
    return f" The dimensions' reference levels are {in_words(levels)}."


def _tables(view: MaihdaView) -> Iterator[tuple[str, pd.DataFrame, str, str]]:
    """Each table's name, content, caption and note."""
    coding = view.coding
    scale, measure, first = link_scale(coding), outcome_measure(coding), _model(view, 0)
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
        f"Strata are {' × '.join(coding.strata.names)}. Estimates are shrunken, from {first}"
        + over_members(view)
        + f". A stratum's effect is net of the fixed part, {scale}.",
    )
    for place, term in enumerate(coding.components):
        try:
            found = view.interactions(term=term)
        except InputError:  # a model as written, whose stratum effects are not interactions
            continue
        yield (
            "interactions" + (f"_slope_{place}" if place > 1 else "_slope" * place),
            found,
            f"Interactions{f' in the slope of {term}' if place else ''}, flagged strata first",
            f"How far each stratum lies from what the main effects predict, {scale}."
            + " A stratum is flagged if its interval excludes 0." * (view.source == "posterior"),
        )
    yield (
        "fixed_effects",
        view.fixed_effects(),
        f"Fixed effects of {_model(view, -1)}, {scale}",
        _references(view).strip(),
    )
    if slope := coding.slope:
        change = "from the reference level" if slope.levels else "per unit, from the first value to the last"
        yield (
            "slopes",
            view.slopes(),
            f"Each stratum's slope in {slope.name}",
            f"The change {change}, {scale}.",
        )
        yield (
            "trajectories",
            view.trajectories(),
            f"The {measure} by stratum and {slope.name}",
            f"From {first}.",
        )
    if groups := view.details.get("groups"):
        yield "groups", view.groups(), f"The analysis within each level of {groups['column']}", SHARES
        drawn = view.source or "replicates" in view.tree.children
        if drawn and list(groups["status"].values()).count("ok") > 1:
            note = "The intervals are not adjusted for the number of pairs."
            yield "group_differences", view.group_differences(), "Differences in VPC between groups", note


def maihda_tables(view: MaihdaView) -> dict[str, pd.DataFrame]:
    return {
        name: captioned(table, caption, note, level=view.level)
        for name, table, caption, note in _tables(view)
    }
