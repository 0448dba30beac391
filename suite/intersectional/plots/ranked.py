"""Strata in order of rank, each with its interval: predictions, interactions and slopes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import BLUE, GREY, PALE, RED, new_figure, wrapped
from stratalens.core.output.plots.marks import MOST_NAMED
from stratalens.intersectional.plots import scales
from stratalens.intersectional.plots.selection import Highlight, Rope, Select, choose
from stratalens.intersectional.tables.curves import require_slope
from stratalens.intersectional.tables.interactions import region
from stratalens.intersectional.view import MaihdaView

NAMED_AT_EACH_END = 4


def points(axes: Axes, table: pd.DataFrame, marked: Highlight, *, upright: bool) -> None:
    """Each row's estimate and interval at its position, counted from 1 if `upright` and else from 0."""
    places, crowd = np.arange(len(table)) + upright, len(table) > MOST_NAMED
    chosen = table.index.isin(marked.strata)
    plain = (GREY if marked.label else BLUE), "o", None
    for rows, (colour, marker, label) in ((~chosen, plain), (chosen, (RED, "D", marked.label))):
        if rows.any():
            estimate, lower, upper = table[marks.LIMITS].to_numpy()[rows].T
            width = min(1.3, max(0.2, 260 / len(table))) if label is None else 1.3 - 0.4 * crowd
            faint = 0.4 if crowd and label is None else 1
            lines = axes.vlines if upright else axes.hlines
            lines(places[rows], lower, upper, color=colour, linewidth=width, alpha=faint)
            place = (places[rows], estimate) if upright else (estimate, places[rows])
            size = 4 if not crowd else 3 if label else 1.6
            axes.plot(*place, marker, color=colour, markersize=size, label=label)


def empty_panel(title: str, caption: str) -> Figure:
    with new_figure(6.5, 1.2, title, caption) as figure:
        figure.text(0.5, 0.55, "No stratum is highlighted.", ha="center")
    return figure


def _name_ends(axes: Axes, ranked: pd.Index) -> None:
    numbered = [wrapped(f"{rank}. {name}", 40) for rank, name in enumerate(ranked, start=1)]
    highest, lowest = numbered[:NAMED_AT_EACH_END], numbered[-NAMED_AT_EACH_END:]
    for lines, y, side in ((["Highest", *highest], 1, "top"), (["Lowest", *lowest], 0, "bottom")):
        text = "\n".join(line.replace("\n", "\n     ") for line in lines)
        axes.text(1.02, y, text, transform=axes.transAxes, va=side, size=7.5, linespacing=1.35)


def _ranked(
    table: pd.DataFrame,
    marked: Highlight,
    reference: float,
    title: str,
    caption: str,
    name_axis: Callable[[Any], object],
    band: tuple[float, float] | None = None,
) -> Figure:
    """A named row for each stratum, or if they are too many, a caterpillar with its ends named."""
    if not len(table):
        return empty_panel(title, caption)
    crowd = len(table) > MOST_NAMED
    table = table.sort_values("estimate", ascending=False, kind="stable")
    ends = np.r_[:NAMED_AT_EACH_END, len(table) - NAMED_AT_EACH_END : len(table)]
    labels, row = marks.row_labels([] if crowd else table.index, 60)
    width, height = (
        (9, marks.callout_height(table.index[ends], 3.5) + 0.6) if crowd else (7.5, 0.9 + row * len(table))
    )
    with new_figure(width, height, title, caption) as figure:
        axes = figure.subplots()
        points(axes, table, marked, upright=crowd)
        marks.reference_line(axes, reference, upright=not crowd)
        if band:
            (axes.axhspan if crowd else axes.axvspan)(
                *band, color=PALE, alpha=0.4, lw=0, label="ROPE", zorder=0
            )
        if crowd:
            _name_ends(axes, table.index)
            # The highest are at the right, beside their names.
            axes.set(
                xlabel="Rank among the strata shown (1 is the highest)",
                xlim=(len(table) * 1.015 + 1, -len(table) * 0.015),
            )
            axes.set_xticks(
                [1, *(each for each in MaxNLocator(8).tick_values(1, len(table)) if 1 < each <= len(table))]
            )
        else:
            marks.label_rows(axes, labels)
        name_axis(axes.yaxis if crowd else axes.xaxis)
        axes.grid(axis="y" if crowd else "x")
        marks.legend_above(axes)
    return figure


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
    sizes = view.dataset("strata")["n"].to_series()
    shown, words = choose(table["estimate"] - reference, sizes, marked, cap, select, only)
    return table.loc[shown], marked.caption + words


def plot_predicted(
    view: MaihdaView,
    *,
    model: str | None = None,
    scale: str = "response",
    n_strata: int | None = None,
    select: Select = "deviation",
    highlight: str | None = None,
    rope: Rope = None,
    adjust: str | None = None,
    only_flagged: bool = False,
) -> Figure:
    table, marked = (
        view.strata(model, scale=scale),
        Highlight.of(view, highlight, rope, adjust, only_flagged),
    )
    mean = table["estimate"].mean()
    table, words = chosen_rows(view, table, mean, marked, n_strata, select, only_flagged)
    return _ranked(
        table,
        marked,
        mean,
        f"Predicted value of each stratum{scales.model_words(view, model)}",
        f"{scales.stratum_interval_words(view)} The dashed line is the mean of all strata.{words}",
        lambda axis: scales.name_axis(axis, view.coding, scale, "Predicted"),
    )


def plot_interactions(
    view: MaihdaView,
    *,
    n_strata: int | None = None,
    select: Select = "deviation",
    highlight: str | bool | None = True,
    rope: Rope = None,
    adjust: str | None = None,
    only_flagged: bool = False,
) -> Figure:
    table, marked = view.interactions(), Highlight.of(view, highlight, rope, adjust, only_flagged)
    singular = scales.singular_words(view)
    table, words = chosen_rows(view, table, 0, marked, n_strata, select, only_flagged)
    return _ranked(
        table,
        marked,
        0,
        "Each stratum's departure from its additive prediction",
        f"{singular}This fit says nothing of single strata."
        if singular
        else scales.stratum_interval_words(view) + words,
        lambda axis: scales.name_axis(axis, view.coding, "link", "Interaction in"),
        region(rope),
    )


def plot_slopes(
    view: MaihdaView,
    *,
    model: str | None = None,
    n_strata: int | None = None,
    select: Select = "deviation",
) -> Figure:
    table, slope, marked = view.slopes(model), require_slope(view.coding), Highlight(pd.Index([]))
    mean = table["estimate"].mean()
    table, words = chosen_rows(view, table, mean, marked, n_strata, select, False)
    step = f"From {slope.levels[0]} to {slope.levels[1]}," if slope.levels else f"Per unit of {slope.name},"
    return _ranked(
        table,
        marked,
        mean,
        f"Slope of {slope.name} in each stratum{scales.model_words(view, model)}",
        f"{scales.stratum_interval_words(view)} The dashed line is the mean of all strata.{words}",
        lambda axis: scales.name_axis(axis, view.coding, "link", f"{step} change in"),
    )
