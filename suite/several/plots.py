"""Figures of several comparisons: their forest, and all the arms' scores or curves together."""

from typing import Any

from matplotlib.figure import Figure

from stratalens.core.output.plots import marks
from stratalens.core.output.plots.forest import forest
from stratalens.core.output.view import Plots
from stratalens.mitigated.scores import scores_figure
from stratalens.prevented.survival.plots import curves_figure
from stratalens.several.report import simultaneity, title
from stratalens.several.view import SeveralView


def several_plots(view: SeveralView) -> Plots:
    offered: dict[str, Any] = {"scores": plot_scores, "curves": plot_curves}
    return {kind: plot for kind, plot in offered.items() if kind in view.first.plot_kinds()} | {
        "forest": plot_forest
    }


def plot_forest(view: SeveralView) -> Figure:
    quantity = view.first.quantity
    table = view.summary().loc[[f"{quantity}[{name}]" for name in view.parts], marks.LIMITS]
    return forest(
        view,
        table.set_axis(list(map(view.words, view.parts))),
        title(view),
        "Prevented fraction" if quantity == "pf" else "Mitigated fraction",
        " ".join(["The dashed line is no effect.", *simultaneity(view)]),
        reference=0,
        also=[1] if quantity == "pf" else [-1, 1],
        shares=quantity == "pf",
    )


def plot_scores(view: SeveralView) -> Figure:
    return scores_figure(view, view.by_outcome)


def plot_curves(view: SeveralView) -> Figure:
    return curves_figure(view, view.by_outcome)
