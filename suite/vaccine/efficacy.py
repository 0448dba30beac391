"""What the report of any trial says of its estimate, its interval and its test."""

from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.errors import in_words
from stratalens.core.output.fits import level_of
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.rounding import probability
from stratalens.core.output.view import View
from stratalens.core.results.display import number, percent
from stratalens.core.results.monte_carlo import meaningful_decimals

_FIGURES = ("estimate", "lower", "upper")


def _unless_unbounded(value: float, text: str) -> str:
    if np.isfinite(value):
        return text.replace("-", "−") if "e" not in text or " " in text else text
    return "undefined" if np.isnan(value) else "minus infinity" if value < 0 else "infinity"


def in_percent(row: Any, interval: str, unit: str = "%") -> str:
    """A share with its own interval: ``61.1% (95% CI 2.5% to 85.7%)``."""
    estimate, lower, upper = (
        _unless_unbounded(row[name], percent(row[name], places).replace("%", unit))
        for name, places in zip(_FIGURES, meaningful_decimals(row, 1, 100), strict=True)
    )
    return f"{estimate} ({interval} {lower} to {upper})"


def pf_sentences(pf: Any, ratio: Any, interval: str, measure: str, others: str = "controls") -> list[str]:
    """The PF with its interval, and what it means. `measure` is risk, rate, hazard or odds."""
    if np.isnan(pf["estimate"]):
        return ["The prevented fraction (PF) is undefined, as there is no case to compare."]
    first = f"The prevented fraction (PF) is {in_percent(pf, interval)}."
    are, that = ("are", "those") if measure == "odds" else ("is", "that")
    lead = (
        f"The {'odds of disease' if measure == 'odds' else measure} of the vaccinated {are} estimated to be"
    )
    if pf["estimate"] >= 0:
        lower = percent(pf["estimate"], meaningful_decimals(pf, 1, 100)[0])
        return [first, f"{lead} {lower} lower than {that} of the {others}."]
    if np.isinf(pf["estimate"]):
        return [first, f"The {measure} ratio is infinite, so nothing was seen to be prevented."]
    times, lower, upper = (_unless_unbounded(ratio[name], number(ratio[name], 3)) for name in _FIGURES)
    return [
        first,
        f"{lead} {times} times {that} of the {others} ({interval} of the {measure} ratio {lower} to "
        f"{upper}).",
    ]


def threshold_in_words(quantity: str, threshold: float) -> str:
    return (f"{threshold * 100 + 0:.6g}%" if quantity == "pf" else f"{threshold + 0:.6g}").replace("-", "−")


def threshold_sentences(tests: pd.DataFrame, quantity: str) -> list[str]:
    """Each threshold's p-value or posterior probability, by the first method."""
    tests = tests[~tests.index.get_level_values("threshold").duplicated()]
    column, name = "p_value" if "p_value" in tests else "probability_above", quantity.upper()
    parts = []
    for threshold, value in zip(tests.index.get_level_values("threshold"), tests[column], strict=True):
        if not np.isnan(value):
            said, bar = (
                probability(value).replace("<", "below ").replace(">", "above "),
                threshold_in_words(quantity, threshold),
            )
            article = "a" if quantity == "pf" else "an"
            parts.append(
                f"{said} against {article} {name} of {bar} or less"
                if column == "p_value"
                else f"{said} that the {name} exceeds {bar}"
            )
    lead = "The one-sided p-value is" if column == "p_value" else "The posterior probability is"
    return [f"{lead} {in_words(parts)}."] if parts else []


def study_tables(view: View) -> dict[str, Any]:
    """A report's tables: the arms' counts, the estimate, and the rest. One test is in the findings."""
    tables = {name: each for name, each in view.tables().items() if name != "test" or len(each) > 1}
    first = [name for name in ("arms", "counts", "pairs") if name in tables][:1]
    if (arms := view.details.get("arms", ["vaccinated"]))[0] != "vaccinated":
        named = f"The vaccinated are {arms[0]!r}, and they are compared with {arms[1]!r}."
        tables[first[0]] = captioned(tables[first[0]], tables[first[0]].attrs["caption"], named)
    return {name: tables[name] for name in first} | tables | {"summary": view.answer().table}


def against_zero(view: View, quantity: str, better: str, worse: str) -> list[str]:
    """A sentence on which side of 0 the interval lies, or none if it has no width or lacks a limit."""
    lower, upper = view.summary().loc[[quantity], ["lower", "upper"]].to_numpy()[0]
    if not lower < upper:
        return []
    interval = f"The {level_of(view)} interval of {quantity.upper()}"
    if lower <= 0 <= upper:
        return [
            f"{interval} includes 0, so these data are also compatible with no difference between the arms."
        ]
    side, meaning = ("above", better) if lower > 0 else ("below", worse)
    return [f"{interval} lies wholly {side} 0, which points to {meaning} among the vaccinated."]
