"""The tab of standardised values, margins and contrasts."""

from collections.abc import Callable
from typing import Any

from htmltools import TagChild, TagList, tags
from shiny import Inputs, Outputs, Session, module, reactive, ui

from stratalens.app import controls, display
from stratalens.app.calls import Call, Choices, Request
from stratalens.app.controls import chosen, explained, row, several, shown_if, when
from stratalens.app.downloads import TABLE_FORMATS, button, offer_download
from stratalens.app.remedies import CHOICES, CONTROLS
from stratalens.app.views import Fit, Outcome
from stratalens.app.visitor import Query, Visitor, Waiting

_KINDS = {
    "margins": "The average by one or more dimensions (margins)",
    "contrast": "One group against another (contrast)",
    "strata": "The value in each stratum",
}
_SCALES = {"probability": "The probability of each category", "response": "The mean score"}


@module.ui
def tab() -> TagList:
    form = controls.with_result(
        row(
            controls.which_outcome("outcome"),
            ui.input_select("kind", "Show", _KINDS),
            shown_if("output.ordinal", ui.input_select("scale", "Values", _SCALES)),
            shown_if("output.amounts", ui.input_select("units", "Values", [])),
        ),
        when("kind", ["margins"], row(several("by", "By"))),
        when(
            "kind",
            ["contrast"],
            row(
                several("first", explained("First group", "Choose one or more levels.")),
                several("second", explained("Second group", "Choose one or more levels.")),
            ),
        ),
        shown_if(
            "output.standardises",
            row(
                ui.input_select("at", CONTROLS["at"], CHOICES["at"]),
                when(
                    "at", ["sample"], row(several("held", "Hold at one value"), ui.output_ui("held_values"))
                ),
            ),
        ),
    )
    saving = shown_if(
        "output.asked",
        row(ui.input_select("format", "Format", TABLE_FORMATS), button("save", "Download this table")),
    )
    switches = tags.div(
        *map(ui.output_text, ("ready", "ordinal", "amounts", "standardises", "asked")), hidden=True
    )
    return TagList(form, ui.output_ui("table"), saving, ui.output_ui("notes"), switches)


def _levels(outcome: Outcome) -> dict[str, tuple[str, str]]:
    return {f"{name}: {level}": (name, level) for name, own in outcome.dimensions.items() for level in own}


def _group(input: Inputs, id: str, outcome: Outcome) -> dict[str, list[str]]:
    levels, group = _levels(outcome), dict[str, list[str]]()
    for key in chosen(input, id, levels, f"the levels of the {id} group"):
        group.setdefault(levels[key][0], []).append(levels[key][1])
    return group


def _held(input: Inputs, outcome: Outcome) -> dict[str, Any]:
    values = controls.typed_for_each(input, "held", chosen(input, "held", outcome.covariates))
    for name, text in values.items():
        if not text:
            raise Waiting(f"Give the value at which to hold “{outcome.labels[name]}”.")
    return {name: _number_or_level(text) for name, text in values.items()}


def _number_or_level(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


@module.server
def serve(
    input: Inputs,
    output: Outputs,
    session: Session,
    visitor: Visitor,
    call: Callable[[], Call],
    fit: Callable[[], Fit],
    choices: Callable[[], Choices],
) -> Callable[[], Request]:
    """Gives the request for the table that is on show."""
    averaging = Query(visitor, "Working out the values…")
    name = controls.offer_outcomes(input, output, "outcome", lambda: controls.outcomes_of(fit()))

    def outcome() -> Outcome:
        return fit().outcomes[name()]

    def levels() -> dict[str, str]:
        return {key: f"{outcome().labels[own]}: {level}" for key, (own, level) in _levels(outcome()).items()}

    def covariates() -> dict[str, str]:
        return {each: outcome().labels[each] for each in outcome().covariates}

    controls.offer(
        input, "by", lambda: {each: outcome().labels[each] for each in outcome().dimensions}, multiple=True
    )
    for id in ("first", "second"):
        controls.offer(input, id, levels, multiple=True)
    controls.offer_one_of(input, "units", lambda: {"original": outcome().amounts, "response": "As modelled"})
    controls.offer(input, "held", covariates, multiple=True)
    controls.text_for_each(input, output, "held", covariates)

    @reactive.calc
    def request() -> Request:
        found, kind, arguments = outcome(), input.kind(), list[Any]()
        if kind == "margins":
            arguments = [chosen(input, "by", found.dimensions, "a dimension to average by")]
        elif kind == "contrast":
            arguments = [_group(input, id, found) for id in ("first", "second")]
        options: dict[str, Any] = {"model": choices()["model"], "at": "members"}
        if found.can_standardise and input.at() == "sample":
            options["at"] = _held(input, found) or "sample"
        if found.is_ordinal:
            options["scale"] = input.scale()
        if found.amounts:
            options["scale"] = input.units() or "original"
        return Request(kind, tuple(arguments), options, name())

    def job() -> tuple[Any, ...]:
        return fit().path, request(), choices(), call().source

    controls.switch(output, "ready", lambda: "yes" if fit() else "")
    controls.switch(output, "asked", lambda: "yes" if request() else "")
    controls.switch(output, "ordinal", lambda: "yes" * outcome().is_ordinal)
    controls.switch(output, "amounts", lambda: "yes" * bool(outcome().amounts))
    controls.switch(output, "standardises", lambda: "yes" * outcome().can_standardise)

    @display.shown
    def table() -> TagChild:
        return display.of_fit(fit, lambda _: display.table(averaging("averages", *job())))

    @display.shown
    def notes() -> TagChild:
        return display.if_ready(lambda: display.warnings(fit().notes))

    offer_download(input, session, visitor, "save", lambda: ("averages_file", *job(), input.format()))
    return request
