"""Inputs that both pages use, and the reading of them."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from htmltools import Tag, TagChild, tags
from shiny import Inputs, Outputs, reactive, render, ui
from shiny.module import resolve_id

from stratalens.app.display import if_ready
from stratalens.app.remedies import CONTROLS
from stratalens.app.views import Fit
from stratalens.app.visitor import Waiting
from stratalens.core.errors import InputError

type Offered = Mapping[str, str] | Sequence[str]
"""Values, or the text that offers each value."""


def row(*children: TagChild) -> Tag:
    return tags.div(*children, class_="control-row")


def shown_if(condition: str, *children: TagChild, **attributes: str) -> Tag:
    """A panel that is shown while a condition in JavaScript on ``input.name`` or ``output.name`` holds.

    The names are written out with their module's prefix. Left to do that, Shiny's script copies every input
    for each panel after each message, which stalls the page for seconds.
    """
    whole = re.sub(r"\b(input|output)\.(\w+)", lambda name: f"{name[1]}['{resolve_id(name[2])}']", condition)
    panel = ui.panel_conditional(whole, *children, **attributes)
    panel.attrs["data-ns-prefix"] = ""
    return panel


def with_result(*children: TagChild) -> Tag:
    return shown_if("output.ready === 'yes'", *children)


def optional_number(id: str, label: TagChild, least: int) -> Tag:
    return ui.input_numeric(id, label, None, min=least)  # type: ignore[arg-type]


def one(id: str, label: TagChild) -> Tag:
    """A choice of one column or label, which `offer` fills."""
    return ui.input_select(id, label, [""])


def several(id: str, label: TagChild) -> Tag:
    """A choice of columns or labels in an order, which `offer` fills."""
    return ui.input_selectize(id, label, [], multiple=True, options={"closeAfterSelect": True})


def explained(label: str, explanation: str) -> Tag:
    return tags.span(label, tags.small(explanation))


def when(id: str, values: Collection[str], *children: TagChild) -> Tag:
    """Inputs that are shown only while another has one of some values."""
    return shown_if(f"{list(values)!r}.includes(input.{id})", *children)


def precision() -> list[Tag]:
    return [
        ui.input_numeric("level", CONTROLS["level"], 95, min=50, max=99.9, step="any"),  # type: ignore[arg-type]
        ui.input_numeric(
            "seed", explained(CONTROLS["seed"], "The same seed gives the same results."), 1, min=0
        ),
    ]


def _texts(offered: Offered) -> dict[str, str]:
    return dict(offered) if isinstance(offered, Mapping) else {each: each for each in offered}


def _on_change(
    input: Inputs, id: str, choices: Callable[[], Offered], update: Callable[[dict[str, str], Any], None]
) -> None:
    """Call `update` with the new choices and the input's value, whenever the choices change."""
    offered: list[tuple[str, str]] | None = None

    @reactive.effect
    def watch() -> None:
        nonlocal offered
        texts = if_ready(lambda: _texts(choices()))
        if texts is None or list(texts.items()) == offered:
            return
        offered = list(texts.items())
        with reactive.isolate():
            before = input[id]()
        update(texts, before)


def offer(input: Inputs, id: str, choices: Callable[[], Offered], *, multiple: bool = False) -> None:
    """Keep an input's choices up to date, and with them as much of the visitor's choice as still exists."""

    def update(texts: dict[str, str], before: Any) -> None:
        if multiple:
            kept = {name: texts[name] for name in before or () if name in texts}
            ui.update_selectize(id, choices=kept | texts, selected=list(kept))
        else:
            ui.update_select(id, choices={"": ""} | texts, selected=before if before in texts else "")

    _on_change(input, id, choices, update)


def offer_one_of(input: Inputs, id: str, choices: Callable[[], Offered], first: str = "") -> None:
    """The same for an input that is never empty. It starts at `first`, if that is among the choices."""

    def update(texts: dict[str, str], before: Any) -> None:
        selected = next((each for each in (before, first, *texts) if each in texts), None)
        ui.update_select(id, choices=texts, selected=selected)

    _on_change(input, id, choices, update)


def which_outcome(id: str) -> Tag:
    """A choice that is shown only if there are several outcomes. `offer_outcomes` fills it."""
    return tags.div(
        shown_if(f"output.{id}_needed", ui.input_select(id, "For the outcome", [])),
        tags.div(ui.output_text(f"{id}_needed"), hidden=True),
        class_="which-outcome",
    )


def outcomes_of(fit: Fit) -> dict[str, str]:
    return {name: each.label for name, each in fit.outcomes.items()}


def offer_outcomes(
    input: Inputs, output: Outputs, id: str, outcomes: Callable[[], Mapping[str, str]]
) -> Callable[[], str]:
    """Gives the name of the outcome that is chosen."""
    offer_one_of(input, id, outcomes)
    switch(output, f"{id}_needed", lambda: "yes" * (len(outcomes()) > 1))
    return lambda: input[id]() if input[id]() in outcomes() else next(iter(outcomes()))


def id_for(id: str, column: str) -> str:
    """The id of an input that belongs to one column, whatever characters its name has."""
    return f"{id}_{column.encode(errors='replace').hex()}"


def value_of(input: Inputs, id: str) -> Any:
    """An input's value, or None until it is on the page."""
    return input[id]() if input[id].is_set() else None


def text_for_each(input: Inputs, output: Outputs, id: str, labels: Callable[[], Mapping[str, str]]) -> None:
    """Fill the output ``{id}_values`` with a box of text for each column that is chosen in the input `id`."""

    @output(id=f"{id}_values", suspend_when_hidden=False)
    @render.ui
    def boxes() -> TagChild:
        known = if_ready(labels) or {}
        ids = {id_for(id, name): known[name] for name in input[id]() or () if name in known}
        with reactive.isolate():
            return [
                ui.input_text(own, label, value_of(input, own) or "", update_on="blur")
                for own, label in ids.items()
            ]


def typed_for_each(input: Inputs, id: str, columns: Iterable[str]) -> dict[str, str]:
    return {name: (value_of(input, id_for(id, name)) or "").strip() for name in columns}


def chosen(input: Inputs, id: str, among: Collection[str], needed: str = "") -> list[str]:
    """What is chosen in an input that `offer` fills. `needed` names it, if it cannot be left empty."""
    value = value_of(input, id) or ()
    names = [value] if isinstance(value, str) else list(value)
    if any(name not in among for name in names):
        raise Waiting("The choices are being brought up to date…")
    if needed and not names:
        raise Waiting(f"Choose {needed}.")
    return names


def filled(input: Inputs, id: str, name: str) -> Any:
    """A number that cannot be left empty."""
    if (value := input[id]()) is None:
        raise InputError(f"Give a number for {name}.")
    return value


def count(input: Inputs, id: str, label: str, least: int = 0) -> int | None:
    """A whole number that may be left empty."""
    if (value := input[id]()) is not None and (value < least or value != int(value)):
        raise InputError(f"“{label}” takes a whole number of {least} or more, not {value}.")
    return None if value is None else int(value)


def level(input: Inputs) -> float:
    percent = filled(input, "level", "the level of the intervals")
    if not 50 <= percent < 100:
        raise InputError(f"The level is a percentage from 50 to under 100, such as 95; got {percent}.")
    return round(percent / 100, 12)


def switch(output: Outputs, id: str, value: Callable[[], str]) -> None:
    """Send a word to a hidden text output, for conditional panels to read."""

    @output(id=id, suspend_when_hidden=False)
    @render.text
    def word() -> str:
        return if_ready(value) or ""
