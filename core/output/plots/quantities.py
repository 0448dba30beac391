"""Figures of the quantities in any summary: their intervals, and the draws behind those."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stratalens.core.errors import require_choice
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import COLOURS, MARKERS, new_figure, wrapped
from stratalens.core.output.view import Plots, View

MAIN = (
    "vpc",
    "pcv",
    "pcv_slope",
    "additive_share",
    "vpc_context",
    "var_stratum",
    "auc",
    "mor",
    "pf",
    "hl",
    "mf",
)
_DASHES = ("-", "--", ":", "-.")


def _members(view: View) -> Mapping[str, View]:
    return view.members() or {"": view}


def quantity_plots(view: View) -> Plots:
    plots = {"intervals": plot_intervals}
    return plots | {"density": plot_density} if _draws(view) else plots


def _chosen(asked: Sequence[str] | None, there: Sequence[str]) -> list[str]:
    chosen = [asked] if isinstance(asked, str) else list(asked or [])
    for name in chosen:
        require_choice("quantities", name, there)
    return chosen or [name for name in MAIN if name in there] or list(there[:12])


def _columns(count: int) -> int:
    return min(count, 3 if count != 4 else 2)


def plot_intervals(view: View, *, quantities: Sequence[str] | None = None) -> Figure:
    """A panel for each quantity, and in it a row for each result."""
    table, names = view.summary(), list(_members(view))
    if table.index.nlevels == 1:
        table = pd.concat({"": table}).swaplevel()
    chosen = _chosen(quantities, list(table.index.unique(0)))
    columns, (labels, row) = _columns(len(chosen)), marks.row_labels(names, 22)
    height = -(-len(chosen) // columns) * (0.7 + (row + 0.12) * len(names))
    with new_figure(
        2.2 + 2.2 * columns, height, f"Estimates and {view.level * 100:.4g}% intervals"
    ) as figure:
        for axes, quantity in zip(
            marks.panels(figure, len(chosen), columns, sharey=True), chosen, strict=True
        ):
            values = table.loc[quantity].reindex(names)[marks.LIMITS].to_numpy()
            styles = ([each[k % len(each)] for k in range(len(names))] for each in (COLOURS, MARKERS))
            marks.intervals(axes, values, marks.span(values), *styles)
            marks.label_rows(axes, labels)
            axes.set_title(wrapped(quantity, 30))
            axes.locator_params(axis="x", nbins=4)
    return figure


def _draws(view: View) -> dict[str, pd.DataFrame]:
    """Each member's draws, of the quantities that have finite ones."""
    found = {
        name: each.draws().replace([np.inf, -np.inf], np.nan).dropna(axis="columns", how="all")
        for name, each in _members(view).items()
    }
    return {name: each for name, each in found.items() if each.size}


def plot_density(view: View, *, quantities: Sequence[str] | None = None) -> Figure:
    """The distribution of each quantity's draws or replicates; in a comparison, one over the other."""
    draws, members = _draws(view), _members(view)
    chosen = _chosen(
        quantities, list(dict.fromkeys(name for each in draws.values() for name in each.columns))
    )
    sources = dict.fromkeys(str(members[name].source) for name in draws)
    estimates = {name: members[name].summary()["estimate"] for name in draws}
    caption = "The middle 99% of each distribution. The triangle marks the estimate."
    if any(each[name].isna().any() for each in draws.values() for name in chosen if name in each):
        caption += " Undefined and infinite values are left out."
    columns = _columns(len(chosen))
    size = 2.2 + 2.2 * columns, 2.0 * -(-len(chosen) // columns) + 0.3 * (len(members) > 1)
    title = f"{' and '.join(sources).capitalize()} distributions"
    with new_figure(*size, title, caption) as figure:
        grid = marks.panels(figure, len(chosen), columns)
        for axes, quantity in zip(grid, chosen, strict=True):
            own = {
                name: each[quantity].dropna().to_numpy() for name, each in draws.items() if quantity in each
            }
            bins = marks.bins_for(list(own.values()))
            for name, values in own.items():
                k = list(members).index(name)
                colour = COLOURS[k % len(COLOURS)]
                marks.histogram(axes, values, bins, colour, name, _DASHES[k % len(_DASHES)])
                axes.plot(estimates[name][quantity], 0, "^", color=colour, clip_on=False, zorder=3)
            axes.set_xlabel(wrapped(quantity, 30))
        marks.legend_above(grid[0], 2)
    return figure
