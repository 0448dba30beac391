"""Strata in order of rank, each with its interval: predictions, interactions and slopes."""

import pandas as pd
from matplotlib.figure import Figure

from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import sentences
from stratalens.intersectional.plots import scales
from stratalens.intersectional.plots.caterpillar import Caterpillar
from stratalens.intersectional.plots.facets import Facet
from stratalens.intersectional.plots.selection import Highlight, Rope, Select, choose
from stratalens.intersectional.tables.curves import require_slope
from stratalens.intersectional.tables.interactions import region
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_words, value_words


def chosen_rows(
    view: MaihdaView,
    table: pd.DataFrame,
    reference: float,
    marked: Highlight,
    cap: int | None,
    select: Select,
    only: bool,
) -> tuple[pd.DataFrame, str]:
    """The rows of a table of strata that are to be shown, and the caption's words on them."""
    shown, words = choose(view, table["estimate"] - reference, marked, cap, select, only)
    return table.loc[shown], sentences(marked.caption, words)


def plot_predicted(
    view: MaihdaView,
    *,
    model: str | None = None,
    scale: str = "response",
    facet: Facet = None,
    n_strata: int | None = None,
    select: Select = "deviation",
    highlight: str | None = None,
    rope: Rope = None,
    adjust: str | None = None,
    only_flagged: bool = False,
) -> Figure:
    table = view.strata(model, scale=scale)
    marked, mean = Highlight.of(view, highlight, rope, adjust, only_flagged), table["estimate"].mean()
    table, words = chosen_rows(view, table, mean, marked, n_strata, select, only_flagged)
    return Caterpillar(view, table, marked, mean, "Predicted", scale).draw(
        f"Predicted {value_words(view.coding, scale)} in each stratum{scales.model_words(view, model)}",
        sentences(scales.stratum_interval_words(view), scales.mean_words(view), words),
        facet,
    )


def plot_amounts(
    view: MaihdaView,
    *,
    model: str | None = None,
    facet: Facet = None,
    n_strata: int | None = None,
    select: Select = "deviation",
) -> Figure:
    return plot_predicted(view, model=model, scale="original", facet=facet, n_strata=n_strata, select=select)


def plot_dispersion(
    view: MaihdaView,
    *,
    model: str | None = None,
    facet: Facet = None,
    n_strata: int | None = None,
    select: Select = "deviation",
) -> Figure:
    table = view.strata(model)[["sd", "sd_lower", "sd_upper"]].set_axis(marks.LIMITS, axis="columns")
    marked, mean = Highlight(pd.Index([])), table["estimate"].mean()
    table, words = chosen_rows(view, table, mean, marked, n_strata, select, False)
    return Caterpillar(view, table, marked, mean, "Residual", "sd").draw(
        f"Spread of {outcome_words(view.coding)} within each stratum{scales.model_words(view, model)}",
        sentences(
            f"Lines are {view.level * 100:.4g}% "
            f"{'credible' if view.source == 'posterior' else 'confidence'} intervals.",
            scales.mean_words(view),
            "The SDs are what the dimensions' main effects predict."
            * (view.coding.options.dispersion == "dimensions"),
            words,
        ),
        facet,
    )


def plot_interactions(
    view: MaihdaView,
    *,
    scale: str = "link",
    facet: Facet = None,
    n_strata: int | None = None,
    select: Select = "deviation",
    highlight: str | bool | None = True,
    rope: Rope = None,
    adjust: str | None = None,
    only_flagged: bool = False,
) -> Figure:
    table, coding = view.interactions(scale=scale), view.coding
    marked = Highlight.of(view, highlight, rope, adjust, only_flagged, scale)
    singular = scales.singular_words(view)
    table, words = chosen_rows(view, table, 0, marked, n_strata, select, only_flagged)
    plain = table[~table.index.isin(marked.strata)]
    unflagged = marked.adjective == "flagged" and bool((plain["lower"] * plain["upper"] > 0).any())
    caption = sentences(
        f"An interaction is how far a stratum lies from what the main effects of "
        f"{view.labels.listed(coding.strata.names)} predict (dashed line).",
        scales.origin_words(view),
        singular and f"{singular} This fit therefore says nothing of single strata.",
        "" if singular else scales.stratum_interval_words(view, effects=True),
        words,
        "The intervals are not adjusted, so that of a stratum without a flag can exclude 0." * unflagged,
    )
    return Caterpillar(view, table, marked, 0, "Interaction effect on", scale, True, region(rope)).draw(
        f"Interaction effects on the {value_words(coding)} in each stratum", caption, facet
    )


def plot_slopes(
    view: MaihdaView,
    *,
    model: str | None = None,
    facet: Facet = None,
    n_strata: int | None = None,
    select: Select = "deviation",
) -> Figure:
    table, slope, marked = view.slopes(model), require_slope(view.coding), Highlight(pd.Index([]))
    mean, along = table["estimate"].mean(), view.labels.in_sentence(slope.name)
    table, words = chosen_rows(view, table, mean, marked, n_strata, select, False)
    step = (
        f"from {along} “{slope.levels[0]}” to “{slope.levels[1]}”" if slope.levels else f"per unit of {along}"
    )
    return Caterpillar(view, table, marked, mean, "Change in", "link", True).draw(
        f"Change in the {value_words(view.coding)} {step}, by stratum{scales.model_words(view, model)}",
        sentences(scales.stratum_interval_words(view, effects=True), scales.mean_words(view), words),
        facet,
    )
