"""A trial that is read from the columns of a table."""

from typing import Any

from shiny import Inputs, ui

from stratalens.app import controls
from stratalens.app.calls import term
from stratalens.app.controls import chosen, explained, one, several, shown_if, when
from stratalens.app.remedies import CHOICES, CONTROLS
from stratalens.app.tabs import data
from stratalens.app.vaccine.designs import ARMS, COUNTED, DESIGNS, MAY_LIST, MF, RANKED
from stratalens.app.vaccine.typed import numbers_in
from stratalens.app.visitor import Waiting
from stratalens.core.errors import InputError

_PERIODS = {
    "": "The whole follow-up only",
    "count": "A number of periods",
    "times": "The periods between some times",
}


def column_inputs() -> list[Any]:
    counts = {"cases": "Cases", "others": "Subjects that are not cases"}
    return [
        data.inputs(),
        one("outcome", "Outcome"),
        when("design", MF, ui.p("Larger outcomes are taken as worse.", class_="hint")),
        when(
            "design",
            RANKED,
            several(
                "order",
                explained("Categories, mildest first", "Needed only if the outcome is text with no codes."),
            ),
        ),
        when(
            "design",
            COUNTED,
            one("subjects", explained("Subjects in each row", "Leave empty if each row is one subject.")),
            shown_if("input.subjects", ui.input_select("counted", "The outcome counts", counts)),
        ),
        shown_if(
            f"{list(COUNTED)}.includes(input.design) ? !input.subjects : !{list(MF)}.includes(input.design)",
            one("event", CONTROLS["event"]),
        ),
        one("arm", "Column of the arms"),
        one("vaccinated", CONTROLS["vaccinated"]),
        one("control", explained(CONTROLS["control"], "In a case-control study, that of the unvaccinated.")),
        one("weights", explained("Frequency of each row", "Leave empty if each row counts once.")),
        when("design", ["incidence_pf", "survival_pf"], one("time", "Time at risk")),
        when(
            "design",
            [name for name, each in DESIGNS.items() if each.grouping],
            several(
                "groups",
                explained("Strata, clusters or pairs", "If they are nested, choose the largest first."),
            ),
        ),
        when("design", ["mitigated_fraction"], several("by", "Also give the MF for each level of")),
        when(
            "design",
            ["survival_pf"],
            several(
                "clusters", explained("Clusters", "Groups whose members are alike. Those above are strata.")
            ),
            one("entered", explained("Time of entry", "Leave empty if all are at risk from time 0.")),
            ui.input_select("period_kind", "Give the efficacy in", _PERIODS),
            when(
                "period_kind",
                ["count", "times"],
                ui.input_text(
                    "periods", explained(CONTROLS["periods"], "Their number, or the times between them.")
                ),
            ),
        ),
        ui.accordion(
            ui.accordion_panel(
                "Several arms or outcomes",
                several("arms", "Further vaccine arms"),
                ui.input_select("other_arms", CONTROLS["other_arms"], CHOICES["other_arms"]),
                several("outcomes", "Further outcomes"),
                ui.input_checkbox("simultaneous", CONTROLS["simultaneous"]),
            ),
            open=False,
        ),
    ]


def _quoted(label: str) -> str:
    if '"' in label and "'" in label:
        raise InputError(f"A formula cannot hold the label {label!r}. Take one kind of quote out of it.")
    return f"'{label}'" if '"' in label else f'"{label}"'


def offer_columns(input: Inputs, table: data.Data) -> None:
    """Keep the choices of columns and labels up to date."""
    for id in ("outcome", "subjects", "arm", "weights", "time", "entered", "groups", "clusters", "outcomes"):
        controls.offer(input, id, table.columns, multiple=id in {"groups", "clusters", "outcomes"})
    for id in (*ARMS, "arms"):
        controls.offer(input, id, lambda: table.levels(input.arm()), multiple=id == "arms")
    for id in ("event", "order"):
        controls.offer(input, id, lambda: table.levels(input.outcome()), multiple=id == "order")
    controls.offer(
        input, "by", lambda: {name: table.columns()[name] for name in input.groups() or ()}, multiple=True
    )


def _arms(input: Inputs, function: str, levels: list[str]) -> dict[str, Any]:
    (vaccinated,), (control,) = (chosen(input, id, levels, f"the label of the {id} arm") for id in ARMS)
    further = [each for each in chosen(input, "arms", levels) if each != vaccinated]
    return {
        "vaccinated": [vaccinated, *further] if further else vaccinated,
        "unvaccinated" if function == "case_control_pf" else "control": control,
    } | ({"other_arms": "drop"} if input.other_arms() == "drop" else {})


def _outcome(input: Inputs, function: str, table: data.Data, outcome: str, subjects: list[str]) -> str:
    """One outcome, as the formula has it."""
    columns, left = table.columns(), term(outcome)
    if subjects:
        parts = [left, f"{term(subjects[0])} - {left}"]
        return f"cbind({', '.join(parts if input.counted() == 'cases' else parts[::-1])})"
    if function == "survival_pf":
        times = [*chosen(input, "entered", columns), *chosen(input, "time", columns, "the time at risk")]
        return f"Surv({', '.join(map(term, times))}, {left})"
    order = chosen(input, "order", table.levels(input.outcome())) if function in RANKED else []
    if order and (outcome == input.outcome() or set(table.levels(outcome) or [""]) <= set(order)):
        return f"ordered({left}, levels = c({', '.join(map(_quoted, order))}))"
    return left


def _periods(input: Inputs) -> dict[str, Any]:
    if not (kind := input.period_kind()):
        return {}
    if not (
        found := numbers_in(input.periods(), CONTROLS["periods"], whole=kind == "count", many=kind == "times")
    ):
        raise Waiting(f"Fill in “{CONTROLS['periods']}”.")
    return {"periods": found[0] if kind == "count" else found}


def table_options(input: Inputs, function: str, table: data.Data) -> tuple[str, dict[str, Any]]:
    """The formula, and the options that go with it."""
    columns, design = table.columns(), DESIGNS[function]
    outcomes = list(
        dict.fromkeys(
            [*chosen(input, "outcome", columns, "the outcome"), *chosen(input, "outcomes", columns)]
        )
    )
    (arm,) = chosen(input, "arm", columns, "the column of the arms")
    options, terms = _arms(input, function, table.levels(arm)), [term(arm)]
    if weights := chosen(input, "weights", columns):
        options["weights"] = weights[0]
    if input.simultaneous():
        options["simultaneous"] = True
    subjects = chosen(input, "subjects", columns) if function in COUNTED else []
    if function not in MF and not subjects and (event := chosen(input, "event", table.levels(outcomes[0]))):
        # An outcome that lacks the value is left to its own default.
        having = [name for name in outcomes if event[0] in table.levels(name)]
        options["event"] = event[0] if having == outcomes else dict.fromkeys(having, event[0])
    if function == "incidence_pf":
        terms.append(f"time({term(chosen(input, 'time', columns, 'the time at risk')[0])})")
    optional = function in ("mitigated_fraction", "survival_pf", *MAY_LIST) or (
        function == "clustered_pf" and subjects
    )
    needed = "" if optional else "the strata, clusters or pairs"
    if design.grouping and (groups := chosen(input, "groups", columns, needed)):
        terms.append(design.grouping.format(("/" if function in MF else ":").join(map(term, groups))))
        if function == "mitigated_fraction" and (by := chosen(input, "by", groups)):
            options["by"] = by
    if function == "survival_pf":
        options |= _periods(input)
        if clusters := chosen(input, "clusters", columns):
            terms.append(f"cluster({':'.join(map(term, clusters))})")
    left = ", ".join(_outcome(input, function, table, each, subjects) for each in outcomes)
    return f"{f'c({left})' if len(outcomes) > 1 else left} ~ {' + '.join(terms)}", options
