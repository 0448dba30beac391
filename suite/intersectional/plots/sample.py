"""The sizes of the strata, before any model is fitted."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import BLUE, new_figure
from stratalens.core.output.plots.marks import MOST_NAMED
from stratalens.core.output.view import Plots, View


def sample_plots(view: View) -> Plots:
    return {"sizes": plot_sizes} if len(view.table("strata")) else {}


def plot_sizes(view: View) -> Figure:
    sizes, empty = view.table("strata")["n"], view.summary()["estimate"]["n_empty"]
    crowd = len(sizes) > MOST_NAMED
    labels, row = marks.row_labels([] if crowd else sizes.index, 60)
    caption = f"Combinations of levels with no member ({empty:,.0f}) are not shown." * bool(empty)
    with new_figure(7, 3.4 if crowd else 0.7 + row * len(sizes), "Size of each stratum", caption) as figure:
        axes = figure.subplots()
        if crowd:
            axes.stairs(sizes, np.arange(len(sizes) + 1), baseline=0.7, fill=True, color=BLUE)
            axes.set(
                xlabel="Strata, from the smallest to the largest", ylabel="Members (log scale)", yscale="log"
            )
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
            axes.yaxis.set_minor_locator(NullLocator())
            axes.grid(axis="y")
        else:
            axes.bar_label(axes.barh(range(len(sizes)), sizes, color=BLUE), fmt="{:,.0f}", padding=3, size=8)
            marks.label_rows(axes, labels)
            axes.set_xlabel("Members")
            axes.margins(x=0.08)
    return figure
