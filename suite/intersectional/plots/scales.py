"""What the axis of a stratum's value is called, and how it is ticked."""

from typing import Any

from stratalens.core.design.coding import Coding
from stratalens.core.output.plots.figures import wrapped
from stratalens.core.output.plots.marks import in_percent
from stratalens.intersectional.view import MaihdaView

_LINKS = {"logit": "log odds", "log": "log rate", "probit": "probit", "cloglog": "complementary log-log"}


def unit(coding: Coding, scale: str) -> str:
    family, outcome = coding.family, coding.formula.outcome_name
    if family.is_gaussian:
        return outcome
    if scale == "link":
        return f"{outcome}, {_LINKS.get(family.link, family.link)} scale"
    scores = f" ({family.scores[0]:g} to {family.scores[-1]:g})" if family.is_ordinal else ""
    return family.measure(outcome) + scores


def name_axis(axis: Any, coding: Coding, scale: str, what: str) -> None:
    axis.set_label_text(wrapped(f"{what} {unit(coding, scale)}", 55 if axis.axis_name == "x" else 42))
    if coding.family.is_binary and scale == "response":
        in_percent(axis)


def model_words(view: MaihdaView, model: str | None, default: int = 0) -> str:
    """`` (null model)``, or nothing if the result has only one."""
    kinds = list(view.details["models"])
    return f" ({model or kinds[default]} model)" if len(kinds) > 1 else ""


def stratum_interval_words(view: MaihdaView) -> str:
    source = next(iter(view.details["models"].values()))
    level = f"{view.level * 100:.4g}%"
    if "standard_error" in view.tree.children:
        return f"Lines are {level} design-based intervals."
    if f"{next(iter(view.details['models']))}_unconditional" in view.tree.children:
        return f"Lines are {level} confidence intervals."
    return {
        "posterior": f"Lines are {level} credible intervals.",
        "bootstrap": f"Lines are {level} bootstrap intervals.",
    }.get(source, f"Lines are {level} intervals that take the variances as known.")


def singular_words(view: MaihdaView) -> str:
    """A warning, if the last model's stratum effects are all 0 only because their variance came out as 0."""
    point = view.fitted(None, default=-1).point
    if point is None or point["effect_stratum"][..., 0].any():
        return ""
    return "The variance of the stratum effects came out as 0, as it often does by chance in sparse data. "
