"""Figures along time, or along an exposure: the VPC, the PCV, trajectories and survival curves."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from stratalens.core.arrays import Floats
from stratalens.core.design.cells import MOST_GRID_POINTS
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import (
    BLACK,
    BLUE,
    COLOURS,
    GREY,
    HEIGHT,
    MARKERS,
    RED,
    WIDTH,
    new_figure,
    sentences,
    wrapped,
)
from stratalens.core.output.plots.forest import LOWEST_SHARE
from stratalens.intersectional.plots import scales
from stratalens.intersectional.plots.facets import Facet, Facets, stratum_names
from stratalens.intersectional.plots.selection import Highlight, Rope, Select, choose, require_shown
from stratalens.intersectional.tables.curves import require_slope
from stratalens.intersectional.tables.survival import require_survival
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_words, value_words

type Axis = Callable[[MaihdaView, Axes, int], Floats]
"""Sets up the horizontal axis with a label of some width, and gives the places on it."""

# Black is the mean's, and the lightest colours are too faint for text.
_NAMED = (*COLOURS[:4], "#8A5A00", "#5D3A9B")


def _along(view: MaihdaView, axes: Axes, width: int = 60) -> Floats:
    """Set up the horizontal axis, and give the places on it."""
    slope = require_slope(view.coding)
    along = view.dataset(f"{view.fitted(None).kind}_profile")["along"].to_numpy()
    axes.set_xlabel(wrapped(view.labels.heading(slope.name), width))
    if slope.levels:
        axes.set_xticks(along, [wrapped(each, max(8, width // len(along))) for each in slope.levels])
        axes.margins(x=0.3 / len(along))
    else:
        axes.locator_params(axis="x", nbins=width // 8 + 2, integer=not (along % 1).any())
    axes.grid(axis="y")
    return along


def _plot_shares(view: MaihdaView, name: str, lines: Sequence[tuple[str, str]]) -> Figure:
    summary, slope = view.summary(), require_slope(view.coding)
    grid = "time" if view.coding.options.time else "exposure"
    tables = {label: summary[summary.index.str.startswith(f"{each.format(grid)}[")] for each, label in lines}
    found = {label: rows[marks.LIMITS].to_numpy().T for label, rows in tables.items() if len(rows)}
    every = np.concatenate(list(found.values()), axis=1)
    caption = sentences(
        f"{'Lines' if slope.levels else 'Bands'} are pointwise {marks.interval_words(view)}."
        * (not np.isnan(every[1]).all()),
        "The axis stops at −100%." * bool((every < LOWEST_SHARE).any()),
        "Where there is no point, the share is undefined." * bool(np.isnan(every[0]).any()),
        marks.abbreviations(name),
    )
    title = f"{name} of {outcome_words(view.coding)} by {view.labels.in_sentence(slope.name)}"
    with new_figure(6, 3.3, title, caption) as figure:
        along = _along(view, axes := figure.subplots())
        for (label, (estimate, lower, upper)), colour, marker in zip(
            found.items(), (BLUE, RED), MARKERS, strict=False
        ):
            style = "" if slope.levels else "-"
            axes.plot(
                along,
                estimate,
                marker + style,
                color=colour,
                markersize=4,
                label=label if len(found) > 1 else None,
            )
            if slope.levels:
                axes.vlines(along, lower, upper, color=colour, alpha=0.6)
            else:
                axes.fill_between(along, lower, upper, color=colour, alpha=0.18, linewidth=0)
        axes.set(ylabel=name, ylim=marks.span(np.maximum(every, LOWEST_SHARE), 0, *[1] * (name == "PCV")))
        marks.in_percent(axes.yaxis)
        marks.legend_above(axes)
    return figure


def plot_vpc_curve(view: MaihdaView) -> Figure:
    return _plot_shares(view, "VPC", [("vpc_{}", "Null model"), ("vpc_{}_adjusted", "Adjusted model")])


def plot_pcv_curve(view: MaihdaView) -> Figure:
    return _plot_shares(view, "PCV", [("pcv_{}", "PCV")])


def _marker_step(along: Floats) -> int:
    """A curve that is known everywhere has only a few markers, to tell it by."""
    return 1 if len(along) <= MOST_GRID_POINTS else len(along) // 5


def _unnamed(axes: Axes, along: Floats, curves: pd.DataFrame, marked: Highlight) -> None:
    lines = [np.column_stack([along, each]) for each in curves.to_numpy()]
    faint, chosen = float(np.clip(25 / max(len(curves), 1), 0.08, 0.45)), curves.index.isin(marked.strata)
    colours = [to_rgba(BLACK) if each else to_rgba(GREY, faint) for each in chosen]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.7))


def _in_panels(
    view: MaihdaView,
    area: Any,
    curves: pd.DataFrame,
    facets: Facets,
    marked: Highlight,
    scale: str,
    axis: Axis,
) -> None:
    """Strata that differ only in their panel have one colour, if the colours are enough."""
    names, inches = list(facets.within.unique()), 6.3 / facets.columns
    grid = marks.panels(area, len(facets.panels), facets.columns, gap=0.04, sharex=True, sharey=True)
    for axes, strata, heading in zip(grid, facets.panels.values(), facets.headings(inches), strict=True):
        along = axis(view, axes, int(inches * 12))
        axes.set_title(heading, size=7.5)
        area.supxlabel(axes.get_xlabel().replace("\n", " "), size=8.5)
        axes.set_xlabel("")
        if len(names) > len(_NAMED):
            _unnamed(axes, along, curves.loc[strata], marked)
        for name, colour, marker in zip(names * (len(names) <= len(_NAMED)), _NAMED, MARKERS, strict=False):
            for each in strata[facets.within[strata] == name]:
                width = 2.6 if each in marked.strata else 1.1
                axes.plot(
                    along,
                    curves.loc[each],
                    f"{marker}-",
                    color=colour,
                    ms=3,
                    lw=width,
                    label=wrapped(name),
                    markevery=_marker_step(along),
                )
        axes.plot(along, curves.mean(), "--", color=BLACK, linewidth=1.1)
        scales.tick(axes.yaxis, view.coding, scale, most=5)
    label = wrapped(f"Predicted {scales.unit(view.coding, scale)}", 30 * min(facets.rows(facets.columns), 2))
    area.supylabel(label, size=8.5, ma="center")
    marks.legend_over(area, grid)


def plot_trajectories(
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
    require_shown(view)
    table, slope = view.trajectories(model, scale=scale), require_slope(view.coding)
    marked, by = (
        Highlight.of(view, highlight, rope, adjust, only_flagged),
        view.labels.in_sentence(slope.name),
    )
    title = f"Predicted {value_words(view.coding)} by {by} in each stratum{scales.model_words(view, model)}"
    return _plot_curves(view, table, _along, title, scale, marked, facet, (n_strata, select, only_flagged))


def plot_survival(
    view: MaihdaView,
    *,
    model: str | None = None,
    facet: Facet = None,
    n_strata: int | None = None,
    select: Select = "deviation",
    highlight: str | None = None,
    rope: Rope = None,
    adjust: str | None = None,
    only_flagged: bool = False,
) -> Figure:
    require_shown(view)
    timeline = require_survival(view.coding).timeline
    start, stop = timeline.horizon
    times = np.union1d(
        np.linspace(start, stop, 31), [each for each in timeline.breaks if start < each < stop]
    )

    def axis(view: MaihdaView, axes: Axes, width: int) -> Floats:
        axes.set_xlabel(wrapped(view.labels.heading(view.coding.formula.follow_up[-1].text), width))
        axes.locator_params(axis="x", nbins=width // 8 + 2)
        axes.grid(axis="y")
        return times

    marked = Highlight.of(view, highlight, rope, adjust, only_flagged)
    title = f"Predicted survival curve of each stratum{scales.model_words(view, model)}"
    table = view.survival(times, model)
    return _plot_curves(view, table, axis, title, "survival", marked, facet, (n_strata, select, only_flagged))


def _plot_curves(
    view: MaihdaView,
    table: pd.DataFrame,
    axis: Axis,
    title: str,
    scale: str,
    marked: Highlight,
    facet: Facet,
    selection: tuple[int | None, Select, bool],
) -> Figure:
    strata = table.index.unique("stratum")
    curves = pd.DataFrame(table["estimate"].to_numpy().reshape(len(strata), -1), strata)
    swing = (curves - curves.mean()).abs().max(axis="columns")
    shown, words = choose(view, swing, marked, *selection)
    facets = Facets.of(view, facet, shown)
    caption = sentences("Each line is the mean over a stratum's members.", scales.mean_words(view))
    words = sentences(marked.caption, words)
    if facets:
        many = facets.within.nunique() > len(_NAMED)
        caption = sentences(
            caption,
            facets.caption,
            "The strata within a panel are too many to name." * many,
            f"The lines of {marked.adjective} strata are {'black' if many else 'thick'}."
            * bool(len(marked.strata)),
            words,
        )
        with new_figure(WIDTH, min(1 + 1.8 * facets.rows(facets.columns), HEIGHT), title, caption) as figure:
            _in_panels(view, figure.subfigures(), curves, facets, marked, scale, axis)
        return figure
    among = shown[shown.isin(marked.strata)] if marked.label else shown
    named = swing[among].nlargest(len(_NAMED)).index
    if 0 < len(named) < len(shown):
        caption += f" The {f'{marked.adjective} ' * bool(marked.label)}strata furthest from it are named."
        caption += f" Other {marked.adjective} strata are black." * (
            len(named) < len(among) and bool(marked.label)
        )
    labels = stratum_names(view)[named].tolist()
    with new_figure(WIDTH, marks.callout_height(labels, 3.8), title, sentences(caption, words)) as figure:
        along = axis(view, axes := figure.subplots(), 60)
        _unnamed(axes, along, curves.loc[shown[~shown.isin(named)]], marked)
        for name, colour, marker in zip(named, _NAMED, MARKERS, strict=False):
            axes.plot(
                along,
                curves.loc[name],
                f"{marker}-",
                color=colour,
                markersize=3.5,
                linewidth=1.4,
                markevery=_marker_step(along),
            )
        axes.plot(along, curves.mean(), "--", color=BLACK, linewidth=1.6)
        ends = curves.loc[named].to_numpy()[:, -1]
        marks.callouts(axes, np.full(len(named), along[-1]), ends, labels, _NAMED)
        scales.name_axis(axes.yaxis, view.coding, scale, "Predicted")
    return figure
