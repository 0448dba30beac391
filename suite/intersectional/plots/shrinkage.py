"""Where strata's predictions come from: their own data, the additive effects, and the interaction."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stratalens.core.errors import InputError, plural, require_choice, require_count
from stratalens.core.estimands.predictor import dimension_part, fixed_part
from stratalens.core.output.account import FEWEST_SHOWN
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import (
    BLUE,
    GREY,
    HEIGHT,
    ORANGE,
    PALE,
    RED,
    SKY,
    WIDTH,
    new_figure,
    sentences,
)
from stratalens.intersectional.plots import scales
from stratalens.intersectional.plots.caterpillar import empty_panel, points
from stratalens.intersectional.plots.facets import stratum_names
from stratalens.intersectional.plots.selection import Highlight, Rope, require_shown
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import value_words


def _withheld(view: MaihdaView, strata: pd.Index, so: str) -> str:
    """A report lacks what was observed in the smallest strata."""
    if strata.empty:
        return ""
    few = view.sizes[strata].max() < FEWEST_SHOWN
    if view.coding.family.is_survival:
        why = "is withheld or, as follow-up ends too early, unknown"
        return f"The Kaplan-Meier estimate for {plural(len(strata), 'stratum', 'strata')} {why}, so {so}."
    which = f"with fewer than {FEWEST_SHOWN} members" if few else "with very few observations"
    return (
        f"What was observed in the {plural(len(strata), 'stratum', 'strata')} {which} is withheld, so {so}."
    )


def plot_shrinkage(
    view: MaihdaView,
    *,
    model: str | None = None,
    highlight: str | None = None,
    rope: Rope = None,
    adjust: str | None = None,
    only_flagged: bool = False,
) -> Figure:
    hidden, table, coding = require_shown(view), view.strata(model), view.coding
    marked = Highlight.of(view, highlight, rope, adjust, only_flagged)
    withheld = _withheld(view, table.index[table["observed"].isna()], "no such stratum has a point")
    mean, table = table["estimate"].mean(), table.dropna(subset="observed")
    if table.empty:
        raise InputError(
            "Every stratum is too small for what was observed in it to be shown.", code="all-hidden"
        )
    sizes, chosen = view.sizes[table.index], table.index.isin(marked.strata)
    title = f"Observed and predicted {value_words(coding)} in each stratum{scales.model_words(view, model)}"
    caption = sentences(
        f"A point's area grows with the stratum's members, from {sizes.min():,.0f} to {sizes.max():,.0f}.",
        "On the diagonal the model agrees with the stratum's own data; small strata are shrunk the most.",
        scales.mean_words(view),
        "The distance from the diagonal also reflects the other terms of the model."
        * bool(coding.covariate_names or coding.contexts or coding.slope),
        marked.caption,
        "Only those are shown." * only_flagged,
        hidden,
        withheld,
    )
    if only_flagged and not chosen.any():
        return empty_panel(title, caption)
    with new_figure(5.5, 5, title, caption) as figure:
        axes = figure.subplots()
        plain = table[~chosen & (not only_flagged)]
        for rows, colour, marker, label in (
            (plain, GREY if marked.label else BLUE, "o", None),
            (table[chosen], RED, "D", marked.label),
        ):
            if len(rows):
                area = 8 + 110 * sizes[rows.index] / sizes.max()
                axes.scatter(
                    rows["observed"],
                    rows["estimate"],
                    area,
                    colour,
                    marker=marker,
                    alpha=0.6,
                    linewidths=0,
                    label=label,
                )
        edges = marks.span(table[["observed", "estimate"]].to_numpy())
        axes.plot(edges, edges, color="black", linewidth=0.8, zorder=1)
        marks.reference_line(axes, mean, upright=False)
        axes.set(xlim=edges, ylim=edges)
        scales.name_axis(axes.xaxis, coding, "response", "Observed")
        scales.name_axis(axes.yaxis, coding, "response", "Predicted")
        marks.legend_above(axes)
    return figure


def decomposition(view: MaihdaView) -> pd.DataFrame:
    """Each stratum's distance from the mean of the strata, in parts that add up on the link scale."""
    coding, fitted = view.coding, view.fitted(None, default=-1)
    centre, fixed = fitted.centre, view.dataset(f"{fitted.kind}_profile")["fixed"].to_numpy().copy()
    if not coding.options.as_written:
        covariates = slice(1, 1 + coding.n_null)
        fixed[:, covariates] = fixed[:, covariates].mean(axis=0)
    additive = (fixed_part(centre, fixed) + dimension_part(centre, coding, coding.strata.levels))[0]
    parts = {
        "additive": additive - additive.mean(),
        "interaction": centre["effect_stratum"][0, :, 0].to_numpy(),
    }
    table = pd.DataFrame(parts, coding.strata.labels)
    return table.assign(total=table.sum(axis="columns")).sort_values("total", kind="stable")


def plot_decomposition(
    view: MaihdaView, *, highlight: str | None = None, rope: Rope = None, adjust: str | None = None
) -> Figure:
    hidden, table, coding = require_shown(view), decomposition(view).drop(view.hidden), view.coding
    marked, names = Highlight.of(view, highlight, rope, adjust), stratum_names(view)
    named_rows = marks.Rows.of(names[table.index[::-1]], HEIGHT - 1.1, 72)
    crowd = not named_rows.fit
    table = table if crowd else table[::-1]
    named = np.argsort(-table["interaction"].abs().to_numpy(), kind="stable")[:6]
    named = named[table["interaction"].to_numpy()[named] != 0]
    labels = names[table.index[named]].tolist()
    covariates = (
        "The additive part includes each stratum's mean covariates."
        if coding.options.as_written
        else "Covariates are held at the same values in all strata."
    )
    caption = sentences(
        "Bars show how far each stratum lies from the mean of all strata (dashed line). The interaction "
        "starts where the additive part ends, and ends at the total.",
        scales.singular_words(view),
        covariates * bool(coding.covariate_names),
        "The strata with the largest interactions are named." * bool(crowd and len(named)),
        marked.caption,
        hidden,
    )
    title = f"Additive and interaction parts of the {value_words(coding)} in each stratum"
    height = marks.callout_height(labels, 3.8) if crowd else 1.1 + named_rows.height
    with new_figure(WIDTH, height, title, caption) as figure:
        area: Any = figure.subfigures()
        axes, places = area.subplots(), np.arange(len(table))
        axes.use_sticky_edges = False
        bars, thickness = (axes.bar, 1.0) if crowd else (axes.barh, 0.75)
        bars(places, table["additive"], thickness, 0, color=SKY, linewidth=0, label="Additive")
        bars(
            places,
            table["interaction"],
            thickness * (1 if crowd else 0.45),
            table["additive"],
            color=ORANGE,
            linewidth=0,
            label="Interaction",
        )
        chosen, total = table.index.isin(marked.strata), table["total"].to_numpy()
        for rows, colour, marker, label in (
            (~chosen, "black", "o", "Total"),
            (chosen, RED, "D", marked.label),
        ):
            if rows.any():
                at = (places[rows], total[rows]) if crowd else (total[rows], places[rows])
                axes.plot(
                    *at, marker, color=colour, markersize=1 if crowd and marker == "o" else 4, label=label
                )
        marks.reference_line(axes, 0, upright=not crowd)
        if crowd:
            axes.plot(places[named], total[named], "o", color="black", fillstyle="none", markersize=5)
            marks.callouts(axes, places[named], total[named], labels)
            axes.set(xticks=[], xlabel=f"The {len(table):,} strata, from the lowest to the highest")
        else:
            named_rows.label(axes)
        scales.name_axis(
            axes.yaxis if crowd else axes.xaxis, coding, "link", "Difference in", difference=True
        )
        marks.legend_over(area, [axes])
    return figure


_NAMED_FOR = {
    "deviation": "furthest from the mean",
    "residual": "that the model fits worst, by their deviance residuals,",
    "surprise": "whose categories the model finds least probable on average",
}


def naming_measures(view: MaihdaView) -> list[str]:
    """What `plot_deviation` can name strata by, with its default last."""
    if "misfit" not in view.row_summaries():
        return ["deviation"]
    return ["deviation", "residual" if view.coding.family.is_binary else "surprise"]


def plot_deviation(
    view: MaihdaView, *, model: str | None = None, n_labels: int = 5, label_by: str | None = None
) -> Figure:
    require_count("n_labels", n_labels, least=0, most=30)
    coding, kind = view.coding, view.fitted(model or view.presentation.model, default=-1).kind
    hidden = require_shown(view)
    table = view.strata(kind).sort_values("estimate", kind="stable")
    mean = table["estimate"].mean()
    label_by = label_by or naming_measures(view)[-1]
    require_choice("label_by", label_by, naming_measures(view))
    measure, why = table["estimate"] - mean, _NAMED_FOR[label_by]
    if label_by != "deviation":
        misfit = view.complete_tree()["misfit"][kind].to_numpy()
        measure = pd.Series(misfit, coding.strata.labels)[table.index]
    names = stratum_names(view)[table.index]
    named = np.argsort(-measure.abs().to_numpy(), kind="stable")[: min(n_labels, measure.count())]
    room = marks.most_callouts(names.iloc[named])
    left_out, named = len(named) - room, named[:room]
    labels = names.iloc[named].tolist()
    caption = sentences(
        "The histogram (left) counts the strata's predictions (right).",
        scales.stratum_interval_words(view),
        scales.mean_words(view),
        f"The strata {why} are named; they need not be outliers." * bool(len(named)),
        f"There is no room to name {left_out:,} more." * (left_out > 0),
        hidden,
        _withheld(view, table.index[measure.isna()], "no such stratum is among those named"),
    )
    title = f"Spread of the predicted {value_words(coding)} over strata{scales.model_words(view, kind)}"
    with new_figure(WIDTH, marks.callout_height(labels, 3.6), title, caption) as figure:
        left, right = figure.subplots(1, 2, sharey=True, width_ratios=[1, 4])
        values = table["estimate"].to_numpy()
        left.hist(
            values, int(np.clip(1.5 * np.sqrt(len(table)), 5, 30)), orientation="horizontal", color=PALE
        )
        left.locator_params(axis="x", nbins=2, integer=True)
        left.set_xlabel("Strata")
        scales.name_axis(left.yaxis, coding, "response", "Predicted")
        points(right, table, Highlight(table.index[named], "Named"), upright=True)
        marks.callouts(right, named + 1, values[named], labels)
        right.set(xticks=[], xlabel=f"The {len(table):,} strata, from the lowest to the highest")
        for axes in (left, right):
            marks.reference_line(axes, mean, upright=False)
    return figure
