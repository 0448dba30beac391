"""The inputs of a sample size or a power."""

from typing import Any

from htmltools import Tag
from shiny import Inputs, ui

from stratalens.app.controls import count, explained, filled, optional_number, shown_if, when
from stratalens.app.remedies import CONTROLS
from stratalens.app.vaccine.typed import numbers_in
from stratalens.app.visitor import Waiting


def _fraction(id: str, explanation: str, value: float | None = None) -> Tag:
    return ui.input_numeric(id, explained(CONTROLS[id], explanation), value, step="any")  # type: ignore[arg-type]


def plan_inputs() -> list[Tag]:
    goals = {"size": "The sample size", "power": "The power"}
    return [
        when(
            "design",
            ["sample_size_pf"],
            _fraction("pf", "A fraction, such as 0.7."),
            _fraction("risk", "A fraction, such as 0.6."),
        ),
        when(
            "design",
            ["sample_size_mf"],
            _fraction("mf", "A fraction, such as 0.5."),
            ui.input_text(
                "grades",
                explained(
                    CONTROLS["grades"],
                    "From best to worst, such as 0.1 0.3 0.6. Leave empty for a continuous score.",
                ),
            ),
        ),
        ui.input_radio_buttons("goal", "Find", goals, inline=True),
        when("goal", ["size"], _fraction("power", "A fraction.", 0.8)),
        when("goal", ["power"], optional_number("n", CONTROLS["n"], 1)),
        _fraction("ratio", "1 gives equal arms.", 1),
        optional_number(
            "cluster_size",
            explained(
                CONTROLS["cluster_size"],
                "For a PF each cluster gets one arm, and for an MF it holds both. Leave empty for no "
                "clusters.",
            ),
            2,
        ),
        shown_if(
            "input.design === 'sample_size_pf' && input.cluster_size",
            _fraction("icc", "The correlation of two outcomes in one cluster."),
        ),
    ]


def plan_options(input: Inputs, function: str) -> dict[str, Any]:
    size = count(input, "cluster_size", CONTROLS["cluster_size"], 2)
    needed = ["pf", "risk", *["icc"] * bool(size)] if function == "sample_size_pf" else ["mf"]
    needed += ["power" if input.goal() == "size" else "n", "ratio"]
    if empty := [id for id in needed if input[id]() is None]:
        raise Waiting(f"Fill in “{CONTROLS[empty[0]]}”.")
    options = {id: input[id]() for id in needed} | ({"cluster_size": size} if size else {})
    if function == "sample_size_mf" and (grades := numbers_in(input.grades(), CONTROLS["grades"])):
        options["grades"] = grades
    return options | {"seed": filled(input, "seed", "the seed")}
