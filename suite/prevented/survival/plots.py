"""Figures of times to an event: each arm's curve, and the efficacy in each period."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure, SubFigure

from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import COLOURS, GREY, HEIGHT, new_figure, sentences, wrapped
from stratalens.core.output.plots.forest import forest
from stratalens.core.output.plots.quantities import plot_density
from stratalens.core.output.view import Plots, View
from stratalens.prevented.survival.report import PERIODS
from stratalens.prevented.survival.view import SurvivalView
from stratalens.prevented.trial import ARMS

_DASHES = ("--", "-", "-.", ":")


def survival_plots(view: SurvivalView) -> Plots:
    plots: dict[str, Any] = {"curves": plot_curves, "forest": plot_forest}
    return plots | ({"density": plot_density} if view.source else {})


def _draw(area: SubFigure, views: Sequence[View], outcome: str) -> None:
    """The control and each view's vaccine arm, over a table of the numbers at risk."""
    arms = {
        name: (view, role)
        for view in views
        for name, role in zip(view.details["arms"][::-1], ARMS[::-1], strict=True)
    }
    axes, table = area.subplots(2, 1, sharex=True, height_ratios=[10, len(arms) + 0.5])
    start, stop = (
        min(each.details["edges"][0] for each in views),
        max(each.details["edges"][-1] for each in views),
    )
    ticks = max((each.dataset("at_risk")["time"].to_numpy() for each in views), key=np.max)
    for place, (name, (view, role)) in enumerate(arms.items()):
        curve, colour = view.dataset(f"curve_{role}"), COLOURS[(place - 1) % len(COLOURS)] if place else GREY
        risk = 1 - np.append(1, curve["survival"])
        times = np.concatenate([[start], curve["time"], [curve["end"]]])
        axes.step(
            times,
            np.append(risk, risk[-1]),
            where="post",
            color=colour,
            linestyle=_DASHES[place % 4],
            label=wrapped(name, 30),
        )
        for time, count in view.dataset("at_risk")[role].to_series().items():
            table.text(time, place, f"{count:,}", ha="center", va="center", size=7.5, color=colour)
    margin = 0.04 * (stop - start)
    axes.set(
        ylabel=wrapped(f"Cumulative incidence{f': {outcome}' * bool(outcome)}", 30),
        xlim=(start - margin, stop + margin),
        xticks=ticks,
    )
    axes.set(ylim=(-0.02 * axes.get_ylim()[1], None), xlabel=views[0].details["time"])
    axes.tick_params(labelbottom=True)
    axes.grid(axis="y")
    marks.in_percent(axes.yaxis)
    marks.legend_above(axes, 4)
    marks.label_rows(table, [wrapped(name, 18) for name in arms], 7.5)
    table.set_title("At risk", loc="left", size=8, pad=2)
    table.tick_params(bottom=False, labelbottom=False)
    table.spines["bottom"].set_visible(False)


def curves_figure(view: View, outcomes: Mapping[str, Sequence[View]]) -> Figure:
    """A panel for each outcome, from the views of its comparisons."""
    pooled = any(each.details["n_strata"] for views in outcomes.values() for each in views)
    caption = sentences(
        "Each curve is one less the Kaplan-Meier estimate.", "The strata are pooled." * pooled
    )
    with new_figure(
        6.5, min(4.0 * len(outcomes), HEIGHT), "Cumulative incidence in each arm", caption
    ) as figure:
        areas = figure.subfigures(len(outcomes), 1, squeeze=False)[:, 0]
        for area, (outcome, views) in zip(areas, outcomes.items(), strict=True):
            _draw(area, views, view.labels.variables.get(outcome, outcome))
    return figure


def plot_curves(view: View) -> Figure:
    return curves_figure(view, {"": [view]})


def plot_forest(view: SurvivalView) -> Figure:
    rows = {}
    for name, row in view.periods().iterrows() if view.details["period_totals"] else ():
        cases = f"{row['vaccinated_cases']:,.0f} vs {row['control_cases']:,.0f}"
        rows[f"Time {name} ({cases})"] = row[["pf", "pf_lower", "pf_upper"]].tolist()
    caption = f"A period is followed by its cases, vaccinated vs control. {PERIODS}" * bool(rows)
    title = "Prevented fraction" + " in each period and overall" * bool(rows)
    rows["The whole follow-up"] = view.summary().loc[["pf"], marks.LIMITS].to_numpy()[0].tolist()
    table = pd.DataFrame(list(rows.values()), list(rows), marks.LIMITS)
    return forest(
        view,
        table,
        title,
        "Prevented fraction",
        sentences(caption, "The dashed line is no effect."),
        reference=0,
        also=[1],
        pooled=1,
    )
