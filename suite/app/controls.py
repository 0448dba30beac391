"""Inputs that both pages use, and the reading of them."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from htmltools import Tag, TagChild, tags
from shiny import Inputs, Outputs, reactive, render, ui

from stratalens.app.display import if_ready
from stratalens.app.remedies import CONTROLS
from stratalens.app.visitor import Waiting
from stratalens.core.errors import InputError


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
    return ui.panel_conditional(f"{list(values)!r}.includes(input.{id})", *children)


def precision() -> list[Tag]:
    return [
        ui.input_numeric("level", CONTROLS["level"], 95, min=50, max=99.9, step="any"),  # type: ignore[arg-type]
        ui.input_numeric(
            "seed", explained(CONTROLS["seed"], "The same seed gives the same figures."), 1, min=0
        ),
    ]


def offer(input: Inputs, id: str, choices: Callable[[], Sequence[str]], *, multiple: bool = False) -> None:
    """Keep an input's choices up to date, and with them as much of the visitor's choice as still exists."""
    offered: list[str] | None = None

    @reactive.effect
    def update() -> None:
        nonlocal offered
        names = if_ready(lambda: list(choices()))
        if names is None or names == offered:
            return
        offered = names
        with reactive.isolate():
            before = input[id]()
        if multiple:
            kept = [name for name in before or () if name in names]
            ui.update_selectize(id, choices=list(dict.fromkeys([*kept, *names])), selected=kept)
        else:
            ui.update_select(id, choices=["", *names], selected=before if before in names else "")


def chosen(input: Inputs, id: str, among: Collection[str], needed: str = "") -> list[str]:
    """What is chosen in an input that `offer` fills. `needed` names it, if it cannot be left empty."""
    value = input[id]() or ()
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
