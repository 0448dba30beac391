"""The tables of a MAIHDA, with captions and notes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError, in_words
from stratalens.core.export.captions import captioned

if TYPE_CHECKING:
    from stratalens.intersectional.result import MaihdaResult

SHARES = "VPC: variance partition coefficient. PCV: proportional change in variance. Both are proportions."


def link_scale(coding: Coding) -> str:
    return "in the outcome's units" if coding.family.is_gaussian else f"on the {coding.family.link} scale"


def outcome_measure(coding: Coding) -> str:
    """What a stratum's value is."""
    family, outcome = coding.family, coding.formula.outcome_name
    if family.is_binary:
        return f"probability of {outcome}" + (f" = {family.levels[-1]}" if family.levels else "")
    if family.is_count and coding.formula.offsets:
        return f"rate of {outcome} per unit of exposure"
    return f"mean score of {outcome}" if family.name == "ordinal" else f"mean of {outcome}"


def _model(result: "MaihdaResult", position: int) -> str:
    models = list(result._details["models"])
    return f"the {models[position]} model" if len(models) > 1 else "the model"


def over_members(result: "MaihdaResult") -> str:
    """How a stratum's value takes the covariates, as a clause."""
    if not result._coding.n_null:
        return ""
    return (
        ", at each stratum's mean covariates"
        if result._lacks_members
        else ", averaged over each stratum's members"
    )


def _references(result: "MaihdaResult") -> str:
    if "adjusted" not in result._details["models"]:
        return ""
    levels = [f"{each.name}[{each.levels[0]}]" for each in result._coding.strata.dimensions]
    return f" The dimensions' reference levels are {in_words(levels)}."


def _tables(result: "MaihdaResult") -> Iterator[tuple[str, pd.DataFrame, str, str]]:
    """Each table's name, content, caption and note."""
    coding = result._coding
    scale, measure, first = link_scale(coding), outcome_measure(coding), _model(result, 0)
    yield (
        "models",
        result.table(),
        "Fixed effects and variation",
        f"Fixed effects are {scale}.{_references(result)} {SHARES}",
    )
    yield (
        "strata",
        result.strata(),
        f"The {measure} in each stratum, highest first",
        f"Strata are {' × '.join(coding.strata.names)}. Estimates are shrunken, from {first}"
        + over_members(result)
        + f". A stratum's effect is net of the fixed part, {scale}.",
    )
    for place, term in enumerate(coding.components):
        try:
            found = result.interactions(term=term)
        except InputError:  # a model as written, whose stratum effects are not interactions
            continue
        yield (
            "interactions" + (f"_slope_{place}" if place > 1 else "_slope" * place),
            found,
            f"Interactions{f' in the slope of {term}' if place else ''}, flagged strata first",
            f"How far each stratum lies from what the main effects predict, {scale}."
            + " A stratum is flagged if its interval excludes 0." * (result._source == "posterior"),
        )
    yield (
        "fixed_effects",
        result.fixed_effects(),
        f"Fixed effects of {_model(result, -1)}, {scale}",
        _references(result).strip(),
    )
    if slope := coding.slope:
        change = "from the reference level" if slope.levels else "per unit, from the first value to the last"
        yield (
            "slopes",
            result.slopes(),
            f"Each stratum's slope in {slope.name}",
            f"The change {change}, {scale}.",
        )
        yield (
            "trajectories",
            result.trajectories(),
            f"The {measure} by stratum and {slope.name}",
            f"From {first}.",
        )
    if groups := result._details.get("groups"):
        yield "groups", result.groups(), f"The analysis within each level of {groups['column']}", SHARES
        drawn = result._source or "replicates" in result.tree.children
        if drawn and list(groups["status"].values()).count("ok") > 1:
            note = "The intervals are not adjusted for the number of pairs."
            yield "group_differences", result.group_differences(), "Differences in VPC between groups", note


def maihda_tables(result: "MaihdaResult") -> dict[str, pd.DataFrame]:
    return {
        name: captioned(table, caption, note, level=result.level)
        for name, table, caption, note in _tables(result)
    }
