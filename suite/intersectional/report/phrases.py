"""The words and figures that a paper's tables and sentences share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.data.labels import sentence_case, told_apart
from stratalens.core.design.coding import Coding
from stratalens.core.output.tables.rounding import (
    decimals_for,
    in_sentence,
    percent_decimals,
    shared_decimals,
)
from stratalens.core.results.monte_carlo import meaningful_decimals
from stratalens.intersectional.tables.curves import require_slope
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_heading

type Fits = Mapping[str, MaihdaView]
"""The fits of one model to one outcome, by method. The first ranks and flags the strata."""

LIMITS = ["estimate", "lower", "upper"]


def leading(fits: Fits) -> MaihdaView:
    return next(iter(fits.values()))


def outcome_headings(views: Sequence[MaihdaView]) -> list[str]:
    """A heading for each outcome. That of a lone one is empty."""
    names = [
        " ".join(filter(None, [each.coding.formula.outcome_name, each.coding.options.part])) for each in views
    ]
    headings = told_apart(
        {name: outcome_heading(view.coding) for name, view in zip(names, views, strict=True)}
    )
    return list(headings.values()) if len(views) > 1 else [""]


def named_fits(outcomes: Sequence[Fits]) -> dict[str, MaihdaView]:
    """Every fit, under the words that tell it from the others: its outcome, its method, both or none."""
    return {
        sentence_case(", ".join(filter(None, [heading, method]))): view
        for heading, fits in zip(outcome_headings(list(map(leading, outcomes))), outcomes, strict=True)
        for method, view in fits.items()
    }


def ranking_model(view: MaihdaView) -> str:
    return view.presentation.model or str(list(view.details["models"])[-1])


def model_name(view: MaihdaView, kind: str) -> str:
    """``the adjusted model``, or ``the model`` if there is only one."""
    return f"the {kind} model" if len(view.details["models"]) > 1 else "the model"


def model_kind(coding: Coding) -> str:
    """``logistic``, ``linear`` and so on."""
    family = coding.family
    if family.is_gaussian:
        return "linear"
    link = "logistic" if family.link == "logit" else family.scale.name
    return (
        family.title
        if family.is_count or family.is_survival
        else f"ordinal {link}"
        if family.is_ordinal
        else link
    )


def members(coding: Coding) -> str:
    """Rows with an exposure need not be people."""
    return (
        "observations"
        if coding.family.is_count and coding.formula.offsets and not coding.options.id
        else "people"
    )


def slope_origin(coding: Coding) -> str:
    """``wave = 0``, where a model with slopes gives its variances."""
    slope = require_slope(coding)
    return (
        f"{coding.words.in_sentence(slope.name)} = "
        f"{slope.levels[0] if slope.levels else format(slope.origin, '.4g')}"
    )


def figures(row: Any, factor: float = 1) -> tuple[float, float, float]:
    estimate, lower, upper = (float(row[name]) * factor for name in LIMITS)
    # A constant, such as π²/3, is the same in every draw.
    constant = upper - lower <= 1e-12 * abs(estimate) and estimate != 0
    return (estimate, np.nan, np.nan) if constant else (estimate, lower, upper)


def column_decimals(table: pd.DataFrame, *, percent: bool = False) -> int | None:
    """One number of decimals for a column: enough for two digits of a usual interval's width."""
    if percent:
        return percent_decimals(100 * table["estimate"])
    widths = (table["upper"] - table["lower"]).loc[lambda each: np.isfinite(each) & (each > 0)]
    if len(widths):
        return max(1 - int(np.floor(np.log10(widths.median()))), 0)
    return shared_decimals(list(map(decimals_for, table["estimate"])))


def share_decimals(percentages: Sequence[float]) -> int:
    """One decimal for a VPC or the like, unless that would leave no digit."""
    return 1 if np.nanmax(np.abs([0, *percentages])) >= 0.095 else percent_decimals(percentages)


def said(row: Any, interval: str, decimals: int | None = None, *, percent: bool = False) -> str:
    """``9.4% (95% CrI 8.0% to 11.1%)``, for a sentence."""
    values = figures(row, 100 if percent else 1)
    if decimals is None:
        decimals = share_decimals(values) if percent else decimals_for(*values)
    return in_sentence(
        values, meaningful_decimals(row, decimals or 0, 100 if percent else 1), interval, "%" * percent
    )


def distinct(sentences: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, sentences)))


def letters(outcomes: Sequence[Fits]) -> list[str]:
    """What follows the number of each outcome's own table or figure: nothing, or a, b and so on."""
    return (
        [chr(97 + place % 26) * (1 + place // 26) for place in range(len(outcomes))]
        if len(outcomes) > 1
        else [""]
    )
