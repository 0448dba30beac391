"""The words for the outcome and for a stratum's value, on axes and in captions."""

from typing import Any

from stratalens.core.data.labels import sentence_case
from stratalens.core.design.coding import Coding
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import wrapped
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_words, value_words


def unit(coding: Coding, scale: str, *, difference: bool = False) -> str:
    """What a stratum's value is, with the scale that it or a `difference` in it is on."""
    family = coding.family
    if scale == "original":
        return value_words(coding, scale)
    if scale == "sd":
        return f"SD of {outcome_words(coding)}"
    if scale == "survival":
        return f"share free of {outcome_words(coding)}"
    if scale == "link" and not family.is_gaussian:
        return f"{value_words(coding)} ({family.scale.name} scale)"
    if difference:
        return value_words(coding) + " (percentage points)" * family.gives_risks
    scores = f" ({family.scores[0]:g} to {family.scores[-1]:g})" if family.is_ordinal else ""
    return value_words(coding) + scores


def tick(axis: Any, coding: Coding, scale: str, *, difference: bool = False, most: int = 6) -> None:
    if coding.family.gives_risks and scale in ("response", "survival"):
        marks.in_percent(axis, most, sign="" if difference else "%")
    else:
        marks.in_numbers(axis, most)


def name_axis(
    axis: Any, coding: Coding, scale: str, what: str, *, difference: bool = False, width: int = 42
) -> None:
    label = f"{what} {unit(coding, scale, difference=difference)}"
    axis.set_label_text(wrapped(label, width))
    tick(axis, coding, scale, difference=difference)


def model_words(view: MaihdaView, model: str | None) -> str:
    """`` (null model)``, or nothing if the result has only one."""
    kinds = list(view.details["models"])
    return f" ({model or view.presentation.model or kinds[0]} model)" if len(kinds) > 1 else ""


def in_model(view: MaihdaView) -> str:
    """The end of a title that would not otherwise name the outcome."""
    return f" in the analysis of {outcome_words(view.coding)}"


def mean_words(view: MaihdaView) -> str:
    return f"The dashed line is the mean of all strata{' that are not hidden' * bool(len(view.hidden))}."


def origin_words(view: MaihdaView) -> str:
    """Where along a slope the variances and the interactions are taken."""
    if not (slope := view.coding.slope):
        return ""
    origin = f"“{slope.levels[0]}”" if slope.levels else f"{slope.origin:g}"
    return f"Values are those where {view.labels.in_sentence(slope.name)} is {origin}."


def stratum_interval_words(view: MaihdaView, *, effects: bool = False) -> str:
    """What the lines through the strata's values are, or those through their random `effects`."""
    kind, source = next(iter(view.details["models"].items()))
    level = f"{view.level * 100:.4g}%"
    if "standard_error" in view.tree.children:
        return f"Lines are {level} design-based confidence intervals (CI)."
    if f"{kind}_unconditional" in view.tree.children and not (effects and source == "conditional"):
        return f"Lines are {level} confidence intervals (CI)."
    if source in {"posterior", "bootstrap"}:
        return f"Lines are {marks.interval_words(view)}."
    return f"Lines are {level} confidence intervals (CI) that take the variances as known."


def singular_words(view: MaihdaView) -> str:
    """A warning, if the last model's stratum effects are all 0 only because their variance came out as 0."""
    point = view.fitted(None, default=-1).point
    if point is None or point["effect_stratum"][..., 0].any():
        return ""
    what = "the variance of the interactions" if view.has_interactions() else "the variance between strata"
    return f"{sentence_case(what)} was estimated as 0, as it often is by chance in sparse data."
