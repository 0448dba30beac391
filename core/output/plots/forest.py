"""A forest plot: named rows, each with an estimate, its interval, and the same in figures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import BLACK, BLUE, new_figure, wrapped
from stratalens.core.output.view import View
from stratalens.core.results.display import number, percent

LOWEST_SHARE = -1.0


def _in_figures(values: Sequence[float], shares: bool) -> str:
    def said(value: float) -> str:
        if not np.isfinite(value):
            return "undefined" if np.isnan(value) else "-∞" if value < 0 else "∞"
        return percent(value) if shares else f"{value:,.0f}" if abs(value) >= 1000 else number(value, 3)

    estimate, lower, upper = (said(each).replace("-", "−") for each in values)
    return estimate if np.isnan(values[1:]).all() else f"{estimate} ({lower} to {upper})"


def forest(
    view: View,
    table: pd.DataFrame,
    title: str,
    axis: str,
    caption: str = "",
    *,
    reference: float | None = None,
    also: Sequence[float] = (),
    shares: bool = True,
    pooled: int = 0,
    lines: str = "",
) -> Figure:
    """The axis also reaches the values `also`. The last `pooled` rows sum up the others.

    Shares are written as percentages. One such as the PF has no lower bound, so the axis stops near −100%.
    """
    values = table[marks.LIMITS].to_numpy(dtype=float)
    # The last row is the one that is reported, so its estimate is always on the axis.
    lowest = min(LOWEST_SHARE, 2 * values[-1, 0]) if np.isfinite(values[-1, 0]) else LOWEST_SHARE
    shown = np.maximum(values, lowest) if shares else values
    edges = marks.span(
        shown, *also, *([reference] if reference is not None and np.isfinite(reference) else [])
    )
    if not np.isnan(values[:, 1:]).all():
        caption += f"Lines are {lines or marks.interval_words(view)}."
        caption += " An arrow marks a value beyond the axis." * bool((values < edges[0]).any())
        if (values[:, 1] == values[:, 2]).any():
            caption += " An interval of no width means that the replicates did not vary, not certainty."
    labels, row = marks.row_labels(table.index, 40)
    plain = len(table) - pooled
    with new_figure(7.5, 0.75 + (row + 0.07) * len(table), title, caption.strip()) as figure:
        axes = figure.subplots()
        marks.intervals(axes, values, edges, [BLUE] * plain + [BLACK] * pooled, "o" * plain + "D" * pooled)
        if reference is not None:
            marks.reference_line(axes, reference, upright=True)
        marks.label_rows(axes, labels)
        marks.beside_rows(axes, [_in_figures(each, shares) for each in values])
        axes.set_xlabel(wrapped(axis, 55))
        if shares:
            marks.in_percent(axes.xaxis)
    return figure
