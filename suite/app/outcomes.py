"""The outcomes of a MAIHDA, each with its own family and order of categories."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from htmltools import Tag, TagChild, TagList, tags
from shiny import Inputs, Outputs, reactive, render, ui

from stratalens.app import controls, display
from stratalens.app.calls import term
from stratalens.app.controls import explained, id_for, shown_if, value_of
from stratalens.app.remedies import CHOICES, CONTROLS
from stratalens.app.tabs.data import Data
from stratalens.core.errors import InputError
from stratalens.core.families import HURDLES

_WITH_SPREAD = ["", "gaussian", "hurdle-lognormal"]


def inputs() -> TagList:
    return TagList(
        controls.several("outcome", explained("Outcome", "One or several")),
        shown_if(
            "input.outcome && input.outcome.length > 1", ui.input_checkbox("plausible", CONTROLS["plausible"])
        ),
        ui.output_ui("kinds"),
    )


def plausible_values(input: Inputs) -> list[str]:
    """The chosen outcomes, if they are plausible values. The first then stands for them all."""
    names = list(input.outcome() or ())
    return names if len(names) > 1 and input.plausible() else []


def _survival_inputs(name: str, columns: Mapping[str, str], before: Callable[[str], Any]) -> Iterator[Tag]:
    for id, label in (
        ("follow_up", CONTROLS["follow_up"]),
        ("entry", explained(CONTROLS["entry"], "Leave empty if everyone enters at time 0.")),
    ):
        kept = before(own := id_for(id, name))
        yield ui.input_select(own, label, {"": "", **columns}, selected=kept if kept in columns else "")
    for id in ("horizon", "breaks"):
        label = explained(CONTROLS[id], "Leave empty to choose it from the data.")
        yield ui.input_text(id_for(id, name), label, before(id_for(id, name)) or "", update_on="blur")


def kind_inputs(
    name: str, levels: Sequence[str], before: Callable[[str], Any], columns: Mapping[str, str]
) -> TagList:
    """One outcome's inputs. `before` gives the value that an input had, if it was on the page."""
    family, event, order, spread = (id_for(each, name) for each in ("family", "event", "order", "dispersion"))
    spreads = ui.input_select(
        spread, CONTROLS["dispersion"], CHOICES["dispersion"], selected=before(spread) or ""
    )
    kept = [each for each in before(order) or () if each in levels]
    events = ui.input_select(
        event,
        CONTROLS["case"],
        {"": "Work it out"} | {each: each for each in levels},
        selected=before(event) if before(event) in levels else "",
    )
    categories = ui.input_selectize(
        order,
        explained(CONTROLS["outcome_levels"], "Leave empty to keep the order of the data."),
        list(dict.fromkeys([*kept, *levels])),
        selected=kept,
        multiple=True,
    )
    return TagList(
        ui.input_select(family, CONTROLS["family"], CHOICES["family"], selected=before(family) or ""),
        controls.when(family, ["", "binomial", "survival"], events) if len(levels) == 2 else None,
        controls.when(family, _WITH_SPREAD, spreads) if len(levels) != 2 else None,
        controls.when(family, ["survival"], *_survival_inputs(name, columns, before))
        if 0 < len(levels) <= 2
        else None,
        controls.when(family, ["ordinal"], categories),
    )


def serve(input: Inputs, output: Outputs, table: Data) -> None:
    controls.offer(input, "outcome", table.columns, multiple=True)

    def group(name: str, *, titled: bool) -> Tag:
        levels, columns = table.levels(name), table.columns()
        with reactive.isolate():
            own = kind_inputs(name, levels, lambda id: value_of(input, id), columns)
        return tags.fieldset(tags.legend(table.columns()[name]), own) if titled else tags.div(own)

    @output(suspend_when_hidden=False)
    @render.ui
    def kinds() -> TagChild:
        names = [name for name in input.outcome() or () if name in (display.if_ready(table.columns) or ())]
        names = names[:1] if plausible_values(input) else names
        return [group(name, titled=len(names) > 1) for name in names]


def _own_options(input: Inputs, name: str, levels: Sequence[str]) -> dict[str, Any]:
    family, order = value_of(input, id_for("family", name)) or "", []
    if family in {"", "binomial", "survival"} and len(levels) == 2:
        if event := controls.chosen(input, id_for("event", name), levels):
            order = sorted(levels, key=event.__contains__)
    elif family == "ordinal":
        order = controls.chosen(input, id_for("order", name), levels)
    spread = (
        value_of(input, id_for("dispersion", name)) if family in _WITH_SPREAD and len(levels) != 2 else ""
    )
    return {"family": family, "outcome_levels": order, "dispersion": spread}


def _is_survival(input: Inputs, name: str) -> bool:
    return bool(value_of(input, id_for("family", name)) == "survival")


def left_side(input: Inputs, table: Data, names: Sequence[str]) -> str:
    """The outcomes as a formula has them."""
    if values := plausible_values(input):
        return f"plausible({', '.join(map(term, values))})"
    if len(names) > 1:
        if any(str(value_of(input, id_for("family", name))) in ("survival", *HURDLES) for name in names):
            raise InputError(
                "A hurdle or a time to an event is analysed by itself here. Choose it as the only outcome."
            )
        return f"c({', '.join(map(term, names))})"
    if not _is_survival(input, name := names[0]):
        return term(name)
    if not 0 < len(table.levels(name)) <= 2:
        raise InputError("For survival, the outcome is the column that says whether the event happened.")
    entry = controls.chosen(input, id_for("entry", name), table.columns())
    end = controls.chosen(input, id_for("follow_up", name), table.columns(), "the time")
    return f"Surv({', '.join(map(term, [*entry, *end, name]))})"


def _times(input: Inputs, id: str, name: str) -> list[float]:
    text = value_of(input, id_for(id, name)) or ""
    try:
        return [float(each) for each in re.split(r"[;\s]+|,\s", text.strip()) if each]
    except ValueError:
        raise InputError(
            f"“{CONTROLS[id]}” takes numbers with spaces between them, such as 2.5 5; got {text!r}."
        ) from None


def options(input: Inputs, table: Data, names: Sequence[str]) -> dict[str, Any]:
    """The families and the orders of categories: by outcome, if there are several."""
    own = {name: _own_options(input, name, table.levels(name)) for name in names}
    if len(names) == 1:
        times = ("horizon", "breaks") if _is_survival(input, names[0]) else ()
        return own[names[0]] | {id: _times(input, id, names[0]) for id in times}
    return {key: {name: each[key] for name, each in own.items() if each[key]} for key in own[names[0]]}
