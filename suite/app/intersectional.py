"""The page for MAIHDA."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

from htmltools import Tag, TagChild, TagList, tags
from shiny import Inputs, Outputs, Session, module, reactive, ui

from stratalens.app import controls, display, outcomes
from stratalens.app.calls import Call, Choices, Request, term
from stratalens.app.controls import chosen, explained, filled, one, row, several, shown_if, when
from stratalens.app.remedies import CHOICES, CONTROLS
from stratalens.app.tabs import data, margins, results
from stratalens.app.views import Sizes
from stratalens.app.visitor import Query, Visitor
from stratalens.core.errors import InputError

_FIT, _FIT_STEPS = "Fit", "Fit the steps"
_GUIDE = (
    "Upload a file with a row for each person, or choose an example.",
    "Choose the outcome, and the dimensions whose combinations are the strata, such as gender and education.",
    "Look at the stratum sizes, then press “Fit”.",
    "Browse the results, and download the report, the tables and the code.",
)
_ROLES: dict[str, TagChild] = {
    "id": explained(CONTROLS["id"], "For repeated measurements, choose this and the time."),
    "time": CONTROLS["time"],
    "group": explained(CONTROLS["group"], "The analysis is repeated in each of its levels."),
    "imputation": explained(CONTROLS["imputation"], "The column that numbers stacked imputations"),
    "psu": CONTROLS["psu"],
    "design_strata": CONTROLS["design_strata"],
}
_OF_THE_FIT = ("group", "dispersion", "breaks", "horizon", "stratum_slope")
_LISTS = ("dimensions", "covariates", "factors", "context", "labels")


def _sidebar() -> ui.Sidebar:
    further = ui.accordion_panel(
        "Further options",
        several("factors", explained("Coded covariates", "Covariates whose numbers stand for categories")),
        several(
            "reference",
            explained(CONTROLS["reference"], "Leave empty to compare with each variable's first level."),
        ),
        several("labels", explained(CONTROLS["labels"], "Tables, figures and sentences use the labels.")),
        ui.output_ui("labels_values"),
        ui.input_checkbox("autobin", CONTROLS["autobin"], True),
        ui.input_numeric("min_n", CONTROLS["min_n"], 1, min=1),
        several("context", explained(CONTROLS["context"], "Such as school or region")),
        one("weights", CONTROLS["weights"]),
        shown_if(
            "input.weights", ui.input_select("weight_type", CONTROLS["weight_type"], CHOICES["weight_type"])
        ),
        *(one(id, label) for id, label in _ROLES.items()),
        shown_if("input.id", ui.input_checkbox("stratum_slope", CONTROLS["stratum_slope"], True)),
        *controls.precision(),
    )
    return ui.sidebar(
        data.inputs(),
        outcomes.inputs(),
        several("dimensions", explained("Dimensions", "Their combinations are the strata.")),
        several("covariates", "Covariates"),
        ui.input_select("method", CONTROLS["method"], CHOICES["method"]),
        when(
            "method",
            ["bayes"],
            ui.input_numeric(
                "draws",
                explained(CONTROLS["draws"], "More draws give steadier limits."),
                1000,
                min=20,
            ),
        ),
        when(
            "method",
            ["reml", "ml"],
            ui.input_numeric(
                "bootstrap",
                explained(CONTROLS["bootstrap"], "With 0, the VPC and PCV get no intervals."),
                1000,
                min=0,
            ),
        ),
        ui.accordion(further, open=False),
        width=330,
        open="always",
    )


def _choices() -> Tag:
    """What holds for every table, figure and download, and needs no new fit."""
    return shown_if(
        "output.fitted",
        row(
            ui.input_select("ranking", CONTROLS["model"], CHOICES["model"]),
            when("method", ["reml", "ml"], ui.input_select("adjust", CONTROLS["adjust"], CHOICES["adjust"])),
            controls.optional_number("suppress_below", CONTROLS["suppress_below"], least=0),
            display.hint("These need no new fit."),
        ),
        class_="choices",
    )


@module.ui
def page() -> TagChild:
    steps = TagList(
        display.hint("See how much of the variance between strata each variable explains as it is added."),
        row(
            several(
                "steps", explained(CONTROLS["steps"], "Leave empty to add the dimensions one at a time.")
            ),
            controls.which_outcome("step_outcome"),
        ),
        ui.input_checkbox(
            "cumulative",
            explained(CONTROLS["cumulative"], "Untick to add each step to the null model alone."),
            True,
            width="100%",
        ),
        results.buttons("path", _FIT_STEPS),
        ui.navset_pill(
            ui.nav_panel("Results of the steps", results.answer("path")),
            ui.nav_panel("Plots of the steps", results.plots("path")),
            ui.nav_panel("Tables of the steps", results.tables("path")),
            ui.nav_panel("Download the steps", results.downloads("path")),
        ),
    )
    return ui.layout_sidebar(
        _sidebar(),
        results.buttons("model", _FIT),
        _choices(),
        tags.div(ui.output_text("fitted"), hidden=True),
        ui.navset_underline(
            ui.nav_panel("Data", ui.output_ui("data")),
            ui.nav_panel("Stratum sizes", controls.which_outcome("size_outcome"), ui.output_ui("sizes")),
            ui.nav_panel("Results", results.answer("model")),
            ui.nav_panel("Plots", results.plots("model")),
            ui.nav_panel("Tables", results.tables("model")),
            ui.nav_panel("Margins and contrasts", margins.tab("margins")),
            ui.nav_panel("Stepwise PCV", steps),
            ui.nav_panel("Download", results.downloads("model")),
            id="tab",
        ),
        fillable=False,
    )


def _formula(input: Inputs, columns: Mapping[str, str], left: str) -> str:
    dimensions = chosen(input, "dimensions", columns, "the dimensions")
    factors = chosen(input, "factors", columns)
    covariates = [term(name) for name in chosen(input, "covariates", columns) if name not in factors]
    covariates += [f"factor({term(name)})" for name in factors]
    return f"{left} ~ {' + '.join([*covariates, f'(1 | {":".join(map(term, dimensions))})'])}"


def _weights(input: Inputs, columns: Mapping[str, str]) -> dict[str, str]:
    if not (names := chosen(input, "weights", columns)):
        return {}
    if not input.weight_type():
        raise InputError("Say what the weights are, under “Further options”: each kind gives other figures.")
    if input.weight_type() == "sampling":
        return {"sampling_weights": names[0]}
    return {"weights": names[0], "weight_type": input.weight_type()}


def _sizes(found: Sizes) -> TagList:
    return TagList(
        display.cautions(found.notes),
        tags.p(found.findings, class_="finding"),
        display.notes_that_matter(found.notes),
        tags.div(
            tags.div(*map(display.table, found.strata)),
            tags.div(*map(display.table, found.sample)),
            class_="side-by-side",
        ),
        display.folded(f"All notes ({len(found.notes)})", display.items(found.notes))
        if found.notes
        else None,
    )


def step_terms(steps: Sequence[Sequence[str]], coded: Sequence[str], *, cumulative: bool) -> list[str]:
    """Each step of one column or two, as a formula has it. A pair brings the main effects that it lacks."""
    terms, added = [], set[str]()
    for names in steps:
        if len(names) == 1:
            terms.append(f"factor({term(names[0])})" if names[0] in coded else term(names[0]))
        else:
            lacking = [term(name) for name in names if name not in added]
            terms.append(" + ".join([*lacking, ":".join(map(term, names))]))
        added |= set(names) if cumulative else set()
    return terms


@module.server
def serve(input: Inputs, output: Outputs, session: Session, visitor: Visitor) -> None:
    table, describing = data.serve(input, visitor, _GUIDE), Query(visitor, "Counting the strata…")
    outcomes.serve(input, output, table)
    for id in ("weights", *_ROLES, *_LISTS):
        controls.offer(input, id, table.columns, multiple=id in _LISTS)
    controls.text_for_each(
        input, output, "labels", lambda: {name: f"Label of {name}" for name in table.columns()}
    )

    def chosen_outcomes() -> dict[str, str]:
        columns = table.columns()
        names = chosen(input, "outcome", columns, "the outcome")
        return {name: columns[name] for name in (names[:1] if outcomes.plausible_values(input) else names)}

    size_outcome = controls.offer_outcomes(input, output, "size_outcome", chosen_outcomes)
    step_outcome = controls.offer_outcomes(input, output, "step_outcome", chosen_outcomes)

    def references() -> dict[str, tuple[str, str]]:
        """Each level that can be a reference, under the text that offers it."""
        names = dict.fromkeys(
            name for id in ("dimensions", "covariates", "factors") for name in input[id]() or ()
        )
        return {f"{name}: {level}": (name, level) for name in names for level in table.levels(name)}

    controls.offer(input, "reference", lambda: list(references()), multiple=True)

    def reference() -> dict[str, str]:
        pairs = [references()[each] for each in chosen(input, "reference", references())]
        if len(dict(pairs)) < len(pairs):
            raise InputError("Choose at most one reference level for each column, under “Further options”.")
        return dict(pairs)

    def possible_steps() -> dict[str, tuple[str, ...]]:
        """The dimensions, the interactions of two of them, and then the other columns."""
        dimensions = chosen(input, "dimensions", table.columns())
        pairs = {" × ".join(pair): pair for pair in combinations(dimensions, 2)}
        others = {name: (name,) for name in table.columns() if name not in (input.outcome() or ())}
        return {**{name: (name,) for name in dimensions}, **pairs, **others}

    controls.offer(
        input,
        "steps",
        lambda: {key: table.columns().get(key, f"{key} (interaction)") for key in possible_steps()},
        multiple=True,
    )

    def model(names: Sequence[str]) -> Call:
        columns = table.columns()
        formula = _formula(input, columns, outcomes.left_side(input, table, names))
        labels = controls.typed_for_each(input, "labels", chosen(input, "labels", columns))
        design: dict[str, Any] = {
            **outcomes.options(input, table, names),
            "reference": reference(),
            "labels": {name: text for name, text in labels.items() if text},
            "context": chosen(input, "context", columns),
            **{id: name for id in _ROLES for name in chosen(input, id, columns)},
            **_weights(input, columns),
        }
        options = {name: value for name, value in design.items() if value}
        options |= {"min_n": filled(input, "min_n", "the smallest stratum"), "autobin": input.autobin()}
        options |= {"stratum_slope": False} if "id" in options and not input.stratum_slope() else {}
        return Call("describe", options, formula, table.source())

    def fitted_to(names: Sequence[str]) -> Call:
        effort, described = "draws" if input.method() == "bayes" else "bootstrap", model(names)
        options = {
            **described.options,
            "method": input.method(),
            effort: filled(input, effort, f"“{CONTROLS[effort]}”"),
            "level": controls.level(input),
            "seed": filled(input, "seed", "the seed"),
        }
        return replace(described, function="maihda", options=options)

    @reactive.calc
    def analysis() -> Call:
        return fitted_to(list(chosen_outcomes()))

    @reactive.calc
    def stepwise() -> Call:
        call, possible = fitted_to([step_outcome()]), possible_steps()
        if "group" in call.options:
            raise InputError("The steps are those of one sample. Empty “Group”, under “Further options”.")
        steps = [possible[key] for key in chosen(input, "steps", possible)]
        options = {**call.options, "cumulative": input.cumulative()}
        if steps:
            options["steps"] = step_terms(steps, input.factors() or (), cumulative=input.cumulative())
        return replace(call, function="stepwise_pcv", options=options)

    @reactive.calc
    def choices() -> Choices:
        fewest = controls.count(input, "suppress_below", CONTROLS["suppress_below"])
        adjust = None if input.method() == "bayes" else input.adjust()
        given = {"model": input.ranking(), "adjust": adjust, "suppress_below": fewest}
        return {name: value for name, value in given.items() if value is not None}

    @display.shown
    def sizes() -> TagChild:
        call = model([size_outcome()])
        pooled = {name: value for name, value in call.options.items() if name not in _OF_THE_FIT}
        return _sizes(describing("sizes", replace(call, options=pooled), choices().get("suppress_below")))

    def show_results() -> None:
        if input.tab() in {"Data", "Stratum sizes", "Stepwise PCV"}:
            ui.update_navset("tab", "Results", session=session)

    further: list[Callable[[], Request]] = []
    fit = results.serve("model", visitor, analysis, _FIT, show_results, choices, further)
    further.append(margins.serve("margins", visitor, analysis, fit, choices))
    results.serve("path", visitor, stepwise, _FIT_STEPS)
    has_fitted = reactive.Value(False)

    @reactive.effect
    def keep_the_choices_in_view() -> None:
        if display.if_ready(fit):
            has_fitted.set(True)

    controls.switch(output, "fitted", lambda: "yes" * has_fitted())
