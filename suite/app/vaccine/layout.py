"""The page's layout, and the call that its inputs make."""

from typing import Any

from htmltools import TagChild
from shiny import Inputs, Outputs, Session, module, reactive, ui

from stratalens.app import controls
from stratalens.app.calls import Call
from stratalens.app.controls import explained, filled, optional_number, shown_if, when
from stratalens.app.remedies import CONTROLS
from stratalens.app.tabs import data, results
from stratalens.app.vaccine.columns import column_inputs, offer_columns, table_options
from stratalens.app.vaccine.designs import DESIGNS, MF, PLANS, RESAMPLED, RESAMPLING, WITH_DF, WITH_DIFFERENCE
from stratalens.app.vaccine.planning import plan_inputs, plan_options
from stratalens.app.vaccine.typed import numbers_in, typed_inputs, typed_options
from stratalens.app.visitor import Visitor
from stratalens.core.errors import InputError

_FIT = "Estimate"
_GUIDE = (
    "Upload a file with a row for each subject, or choose an example.",
    "Choose the outcome, the column of the arms, and each arm's label.",
    "Press “Estimate”.",
)
_TYPABLE = [name for name, each in DESIGNS.items() if each.fields]
_TYPED = f"input.entry === 'typed' && {_TYPABLE}.includes(input.design)"
_FROM_TABLE = f"{list(DESIGNS)}.includes(input.design) && !({_TYPED})"
_PRIORS = "One on each line, as “How the fit went” shows them, such as: share Beta(0.700102, 1)"


def _is_bayesian_pf() -> str:
    return " || ".join(
        f"(input.design === '{name}' && input.method_{name} === 'bayes')"
        for name in DESIGNS
        if name not in MF
    )


@module.ui
def page() -> TagChild:
    sidebar = ui.sidebar(
        ui.input_select("design", "Study", {name: each.title for name, each in DESIGNS.items()} | PLANS),
        when(
            "design",
            _TYPABLE,
            ui.input_radio_buttons(
                "entry", "Numbers", {"typed": "Type them", "table": "From a table"}, inline=True
            ),
        ),
        shown_if(_TYPED, *typed_inputs()),
        shown_if(_FROM_TABLE, *column_inputs()),
        when("design", PLANS, *plan_inputs()),
        when(
            "design", ["case_control_pf"], ui.input_checkbox("test_negative", "The controls tested negative")
        ),
        *(
            when("design", [name], ui.input_select(f"method_{name}", "Method", each.methods))
            for name, each in DESIGNS.items()
        ),
        shown_if(
            _is_bayesian_pf(), ui.input_text_area("priors", explained("Priors", _PRIORS), update_on="blur")
        ),
        ui.input_text(
            "threshold",
            explained(CONTROLS["threshold"], "A fraction, such as 0.3. Empty is 0, or for an MF no test."),
        ),
        when(
            "design",
            WITH_DIFFERENCE,
            ui.input_checkbox("risk_difference", "Risk difference and number needed to vaccinate"),
        ),
        when("design", RESAMPLED, ui.input_numeric("replicates", "Replicates or draws", 10_000, min=0)),
        ui.accordion(
            ui.accordion_panel(
                "Further options",
                *controls.precision(),
                when(
                    "design",
                    WITH_DF,
                    optional_number(
                        "df",
                        explained(CONTROLS["df"], "Of Student's t. Leave empty for the method's own."),
                        1,
                    ),
                ),
            ),
            open=False,
        ),
        width=330,
        open="always",
    )
    return ui.layout_sidebar(
        sidebar,
        results.buttons("trial", _FIT),
        ui.navset_underline(
            ui.nav_panel("Data", ui.output_ui("data")),
            ui.nav_panel("Results", results.answer("trial")),
            ui.nav_panel("Plots", results.plots("trial")),
            ui.nav_panel("Tables", results.tables("trial")),
            ui.nav_panel("Download", results.downloads("trial")),
            id="tab",
            selected="Results",
        ),
        fillable=False,
    )


def _priors(text: str) -> dict[str, str]:
    """From lines such as ``share Beta(0.7, 1)``, which semicolons may separate too."""
    parts = [each.strip().partition(" ") for each in text.replace(";", "\n").splitlines() if each.strip()]
    if not all(name.isidentifier() and prior for name, _, prior in parts):
        raise InputError(
            "Each prior is a name, a space and a distribution.", "Write it as: share Beta(0.700102, 1)"
        )
    return {name: prior.strip() for name, _, prior in parts}


def _method_options(input: Inputs, function: str) -> dict[str, Any]:
    options: dict[str, Any] = {"method": (method := input[f"method_{function}"]())}
    if function in RESAMPLED:
        options["draws" if method == "bayes" else "bootstrap"] = filled(input, "replicates", "the replicates")
    if method in RESAMPLING:
        options["seed"] = filled(input, "seed", "the seed")
    if method == "bayes" and function not in MF and (priors := _priors(input.priors())):
        options["priors"] = priors
    if method in WITH_DF.get(function, ()) and input.df() is not None:
        options["df"] = input.df()
    if function in WITH_DIFFERENCE and input.risk_difference():
        options["risk_difference"] = True
    if function == "case_control_pf" and input.test_negative():
        options["test_negative"] = True
    return options


@module.server
def serve(input: Inputs, output: Outputs, session: Session, visitor: Visitor) -> None:
    table = data.serve(input, visitor, _GUIDE)
    offer_columns(input, table)
    uses_table = reactive.value(False)

    @reactive.effect
    def follow_the_design() -> None:
        design = DESIGNS.get(input.design())
        uses_table.set(design is not None and (input.entry() == "table" or not design.fields))

    @reactive.effect
    def show_the_table_only_if_it_is_used() -> None:
        ui.update_nav_panel("tab", "Data", "show" if uses_table() else "hide")
        ui.update_navset("tab", "Data" if uses_table() else "Results")

    @reactive.calc
    def analysis() -> Call:
        function, options = input.design(), dict[str, Any](level=controls.level(input))
        if thresholds := numbers_in(input.threshold(), CONTROLS["threshold"], many=function not in PLANS):
            options["threshold"] = thresholds if len(thresholds) > 1 else thresholds[0]
        if function in PLANS:
            return Call(function, plan_options(input, function) | options)
        options = _method_options(input, function) | options
        if input.entry() == "typed" and DESIGNS[function].fields:
            return Call(function, typed_options(input, function) | options)
        formula, labels = table_options(input, function, table)
        return Call(function, labels | options, formula, table.source())

    def show_results() -> None:
        if input.tab() == "Data":
            ui.update_navset("tab", "Results", session=session)

    results.serve("trial", visitor, analysis, _FIT, show_results)
