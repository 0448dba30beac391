"""Several results' intervals, side by side."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stratalens.core.figures import COLOURS, MARKERS, new_figure


def plot_intervals(table: pd.DataFrame, level: float) -> Figure:
    """A panel for each quantity of a table indexed by quantity and result."""
    quantities, names = (list(table.index.unique(each)) for each in (0, 1))
    columns = min(len(quantities), 3 if len(quantities) != 4 else 2)
    rows = -(-len(quantities) // columns)
    with new_figure(1.6 + 2.6 * columns, 0.5 + rows * (0.75 + 0.32 * len(names))) as figure:
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for axes, quantity in zip(panels, quantities, strict=False):
            values = table.loc[quantity].reindex(names)[["estimate", "lower", "upper"]].to_numpy()
            finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
            margin = 0.1 * (np.ptp(finite) or abs(finite[0]) or 1)
            edges = finite.min() - margin, finite.max() + margin
            for row, (estimate, lower, upper) in enumerate(values):
                style = {"color": COLOURS[row % len(COLOURS)], "clip_on": False}
                axes.plot(np.clip([lower, upper], *edges), [row, row], linewidth=2, **style)
                axes.plot(estimate, row, MARKERS[row % len(MARKERS)], **style)
                for limit, edge, arrow in zip((lower, upper), edges, "<>", strict=True):
                    if np.isinf(limit):
                        axes.plot(edge, row, arrow, **style)
            axes.set(title=textwrap.fill(quantity, 30), xlim=edges, ylim=(len(names) - 0.4, -0.6))
            axes.set_yticks(range(len(names)), [textwrap.fill(name, 22) for name in names])
            axes.locator_params(axis="x", nbins=4)
            axes.grid(axis="x")
        for axes in panels[len(quantities) :]:
            axes.remove()
        figure.suptitle(f"Estimates and {level * 100:g}% intervals")
    return figure
