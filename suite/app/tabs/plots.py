"""The tab of plots, with the options that each kind takes."""

import base64
from collections.abc import Callable
from typing import Any

from htmltools import Tag, TagChild, TagList, tags
from shiny import Inputs, Outputs, Session, reactive, ui

from stratalens.app import controls, display
from stratalens.app.calls import Choices, Request
from stratalens.app.controls import row, shown_if
from stratalens.app.downloads import button, offer_download
from stratalens.app.remedies import CONTROLS
from stratalens.app.views import Fit, Outcome
from stratalens.app.visitor import Query, Visitor, Waiting
from stratalens.core.data.labels import sentence_case
from stratalens.core.errors import InputError

_FORMATS = {"png": "PNG", "pdf": "PDF", "svg": "SVG"}
_TITLES = {
    "vpc": "Where the variance lies (VPC)",
    "predicted": "Ranked strata",
    "original": "Ranked strata, in the outcome's own units",
    "survival": "Survival curves",
    "dispersion": "Spread within strata",
    "upset": "Ranked strata, with their sizes (UpSet)",
    "obs_vs_shrunken": "Observed against predicted",
    "effect_decomp": "Additive and interaction parts",
    "prediction_deviation": "Spread of the predictions",
    "context_vpc": "Strata against contexts",
    "vpc_trajectory": "VPC over time",
    "pcv_trajectory": "PCV over time",
    "group_vpc": "VPC in each group",
    "group_pcv": "PCV in each group",
    "group_between_variance": "Variance between strata in each group",
    "group_components": "Variance partition in each group",
    "roc": "ROC curves",
    "density": "Draws or replicates",
    "prior_posterior": "Prior against posterior",
    "pcv": "PCV",
    "pcv_step": "PCV of each step",
    "forest": "Forest plot",
    "support": "Likelihood support",
}
_SCALES = {"response": "The outcome's own", "link": "The model's, such as log-odds"}
_SELECTIONS = {"deviation": "The most extreme", "size": "The largest", "order": "The first"}
_HIGHLIGHTS = {"flag": "Flagged interactions", "rope": "Interactions beyond a size", "": "Nothing"}
_QUANTITIES = {"predicted": "Predictions", "interaction": "Interactions"}
_MEASURES = {
    "deviation": "Distance from the mean",
    "residual": "Deviance residual",
    "surprise": "How improbable their categories are",
}
_PIXELS_PER_INCH = 110


def _if_taken(option: str, *children: TagChild) -> Tag:
    return shown_if(f"(output.takes || '').split(' ').includes('{option}')", *children)


def inputs() -> TagList:
    highlighting = row(
        ui.input_select("highlight", CONTROLS["highlight"], _HIGHLIGHTS),
        controls.when("highlight", ["rope"], controls.optional_number("rope", "Size", least=0)),
        _if_taken(
            "only_flagged",
            controls.when(
                "highlight", ["flag", "rope"], ui.input_checkbox("only_flagged", "Show only those")
            ),
        ),
    )
    options = [
        _if_taken("facet", controls.several("facet", CONTROLS["facet"])),
        _if_taken("scale", ui.input_select("scale", "Scale", _SCALES)),
        _if_taken("quantity", ui.input_select("quantity", "Values", _QUANTITIES)),
        _if_taken("highlight", highlighting),
        _if_taken(
            "n_strata",
            row(
                controls.optional_number("n_strata", CONTROLS["n_strata"], least=1),
                shown_if(
                    "input.n_strata && !(input.named || []).length",
                    ui.input_select("select", "Which strata", _SELECTIONS),
                ),
            ),
        ),
        _if_taken("select", controls.several("named", CONTROLS["select"])),
        _if_taken("quantities", controls.several("quantities", CONTROLS["quantities"])),
        _if_taken("k", controls.optional_number("k", CONTROLS["k"], least=1)),
        _if_taken("n_labels", ui.input_numeric("n_labels", "Strata to name", 5, min=0)),
        _if_taken("label_by", ui.input_select("label_by", CONTROLS["label_by"], [])),
        ui.input_checkbox("titled", "Title and caption in the picture", True),
        shown_if("input.titled", ui.input_text("title", "Your own title", update_on="blur")),
    ]
    form = controls.with_result(
        controls.which_outcome("plot_outcome"),
        ui.input_select("kind", "Plot", []),
        *options,
        row(ui.input_select("figure_format", "Format", _FORMATS), button("figure", "Download the plot")),
        tags.div(ui.output_text("takes"), hidden=True),
    )
    return TagList(
        tags.div(tags.div(form, class_="plot-form"), ui.output_ui("plot"), class_="plot-tab"),
        ui.output_ui("plot_notes"),
    )


def _in_points(input: Inputs, outcome: Outcome) -> bool:
    """Whether the size of an interaction is typed in percentage points."""
    has_scale = "scale" in outcome.plots.get("interactions", ())
    return outcome.gives_risks and has_scale and (input.kind(), input.scale()) == ("interactions", "response")


def _highlighting(input: Inputs, outcome: Outcome, choices: Choices) -> dict[str, Any]:
    if not (by := input.highlight()):
        return {"highlight": None}
    options = {"highlight": by, "only_flagged": input.only_flagged()}
    if by == "flag":
        return options | ({"adjust": choices["adjust"]} if "adjust" in choices else {})
    if input.rope() is None:
        raise Waiting("Give the size that an interaction's whole interval must lie beyond.")
    if input.rope() <= 0:
        raise InputError(f"The size of an interaction must be above 0, not {input.rope()}.")
    return options | {"rope": input.rope() / (100 if _in_points(input, outcome) else 1)}


def _options(input: Inputs, outcome: Outcome, choices: Choices) -> dict[str, Any]:
    """The options that are on show for the chosen plot."""
    takes = outcome.plots[input.kind()]
    options = {"model": choices.get("model"), "scale": input.scale(), "quantity": input.quantity()}
    if "facet" in takes and (facets := controls.chosen(input, "facet", outcome.dimensions)):
        options["facet"] = facets
    if "n_strata" in takes and (most := controls.count(input, "n_strata", CONTROLS["n_strata"], least=1)):
        options |= {"n_strata": most, "select": input.select()}
    if "select" in takes and (named := controls.chosen(input, "named", outcome.strata)):
        options["select"] = named
    if "quantities" in takes and (
        quantities := controls.chosen(input, "quantities", outcome.quantities[input.kind()])
    ):
        options["quantities"] = quantities
    if "k" in takes and input.k() is not None:
        options["k"] = input.k()
    if "label_by" in takes and (measure := controls.chosen(input, "label_by", outcome.naming_measures)):
        options["label_by"] = measure[0]
    if "n_labels" in takes:
        options["n_labels"] = controls.count(input, "n_labels", "Strata to name") or 0
    if "highlight" in takes:
        options |= _highlighting(input, outcome, choices)
    title = input.titled() and (input.title().strip() or True)
    given = {name: value for name, value in options.items() if name in takes and value is not False}
    return given | ({} if title is True else {"title": title})


def serve(
    input: Inputs,
    output: Outputs,
    session: Session,
    visitor: Visitor,
    fit: Callable[[], Fit],
    choices: Callable[[], Choices],
) -> Callable[[], Request]:
    """Gives the request for the plot that is on show."""
    drawing = Query(visitor, "Drawing…")
    name = controls.offer_outcomes(input, output, "plot_outcome", lambda: controls.outcomes_of(fit()))

    def outcome() -> Outcome:
        return fit().outcomes[name()]

    def titles() -> dict[str, str]:
        return {kind: _TITLES.get(kind, sentence_case(kind.replace("_", " "))) for kind in outcome().plots}

    controls.offer_one_of(input, "kind", titles, first="predicted")
    controls.offer(
        input, "facet", lambda: {each: outcome().labels[each] for each in outcome().dimensions}, multiple=True
    )
    controls.offer(input, "named", lambda: outcome().strata, multiple=True)
    controls.offer(input, "quantities", lambda: outcome().quantities.get(input.kind(), {}), multiple=True)
    controls.offer_one_of(
        input, "label_by", lambda: {each: _MEASURES[each] for each in reversed(outcome().naming_measures)}
    )
    controls.switch(output, "takes", lambda: " ".join(outcome().plots[input.kind()]))

    @reactive.effect
    def name_the_unit() -> None:
        if found := display.if_ready(outcome):
            scaled = [kind for kind, takes in found.plots.items() if "scale" in takes]
            own = input.kind() == "interactions" and "interactions" in scaled and input.scale() == "response"
            unit = "outcome's units" if own or not scaled else "model's scale"
            unit = "percentage points" if _in_points(input, found) else unit
            ui.update_numeric("rope", label=f"Size, ± ({unit})")

    @reactive.calc
    def request() -> Request:
        if input.kind() not in outcome().plots:
            raise Waiting("Drawing…" if outcome().plots else "This result has nothing to plot.")
        return Request("plot", (input.kind(),), _options(input, outcome(), choices()), name())

    def draw(found: Fit) -> TagChild:
        picture = drawing("picture", found.path, request(), choices())
        image = tags.img(
            src=f"data:image/png;base64,{base64.b64encode(picture.png).decode()}",
            alt=picture.description,
            width=round(picture.width * _PIXELS_PER_INCH),
            height=round(picture.height * _PIXELS_PER_INCH),
            class_="figure",
        )
        return TagList(image, None if input.titled() else display.hint(picture.description))

    @display.shown
    def plot() -> TagChild:
        return display.of_fit(fit, draw)

    offer_download(
        input,
        session,
        visitor,
        "figure",
        lambda: ("figure_file", fit().path, request(), choices(), input.figure_format()),
    )
    return request
