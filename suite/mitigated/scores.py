"""The dot plot of the scores, by arm and cluster."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from stratalens.core.arrays import Floats
from stratalens.core.data.columns import alphabetical
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import (
    BLACK,
    COLOURS,
    GREY,
    HEIGHT,
    MARKERS,
    WIDTH,
    new_figure,
    sentences,
    wrapped,
)
from stratalens.core.output.view import View
from stratalens.frequentist.mitigated.rank_tables import quartiles

_MOST_NAMED, _MOST_DOTS = 40, 200


def _by_arm(views: Sequence[View]) -> dict[str, pd.DataFrame]:
    """The frequency of each score in each cluster, for the control and then for each view's vaccine arm."""
    arms = {}
    for view in views:
        cells, paths = view.dataset("scores").to_dataframe(), view.dataset("clusters")["path"].to_numpy()
        cells["cluster"] = np.array(["/".join(map(str, path)) for path in paths])[cells["cluster"]]
        for name, role in zip(view.details["arms"][::-1], ("control", "vaccinated"), strict=True):
            arms[name] = cells.assign(n=cells[role]).loc[cells[role] > 0, ["cluster", "response", "n"]]
    return arms


def _longest_row(cells: pd.DataFrame, by: list[str], step: float) -> int:
    """The most subjects of one arm that stand side by side, but at least 3, so that two stay close."""
    rows = cells.assign(row=np.floor(cells["response"] / step)).groupby(["arm", *by, "row"])["n"].sum()
    return max(int(rows.max()), 3)


def _swarm(
    axes: Axes, cells: pd.DataFrame, centre: float, gap: float, step: float, arm: int, size: float
) -> None:
    """Dots side by side where their scores are within `step`, with that `gap` for each subject."""
    cells = cells.sort_values("response")
    y = np.repeat(cells["response"].to_numpy(), np.minimum(cells["n"], _MOST_DOTS))
    _, first, counts = np.unique(np.floor(y / step), return_index=True, return_counts=True)
    places = np.arange(len(y)) - np.repeat(first + (counts - 1) / 2, counts)
    people = cells.groupby(np.floor(cells["response"] / step))["n"].sum().to_numpy()
    x: Floats = centre + places * np.repeat(people / counts, counts) * gap
    colour = GREY if arm == 0 else COLOURS[(arm - 1) % len(COLOURS)]
    axes.scatter(x, y, size, colour, marker=MARKERS[arm % len(MARKERS)], alpha=0.75, linewidths=0)


def _draw(area: SubFigure, views: Sequence[View], least: int) -> None:
    """One outcome: each arm as a whole, and beside that each cluster."""
    arms, details = _by_arm(views), views[0].details
    everyone = pd.concat(arms, names=["arm"]).reset_index("arm")
    sizes = everyone.groupby("cluster", sort=False)["n"].sum()
    clustered = len(sizes) > 1
    marks.hidden_words(int((sizes < least).sum()), len(sizes), least, "clusters")  # refuses if all are hidden
    shown = sorted(
        sizes.index[sizes >= least], key=lambda path: [alphabetical(each) for each in path.split("/")]
    )
    step = (np.ptp(everyone["response"]) or 1) / 45
    widths = [len(arms), 6] if clustered else [1]
    whole, *rest = area.subplots(1, len(widths), sharey=True, width_ratios=widths, squeeze=False)[0]
    gap = 0.8 / _longest_row(everyone, [], step)
    for place, cells in enumerate(arms.values()):
        if cells["n"].sum() >= least:
            _swarm(whole, cells, place, gap, step, place, 16 if everyone["n"].sum() < 300 else 5)
            whole.hlines(
                quartiles(cells["response"], cells["n"])[1], place - 0.4, place + 0.4, BLACK, linewidth=1.4
            )
    names = [
        f"{wrapped(name, 11 if clustered else 20)}\nn = {cells['n'].sum():,}" for name, cells in arms.items()
    ]
    whole.set_xticks(range(len(arms)), names)
    whole.set(xlim=(-0.6, len(arms) - 0.4), ylabel=wrapped(details["response"], 36))
    if categories := details["categories"]:
        whole.set_yticks([value for value, _ in categories], [wrapped(text, 18) for _, text in categories])
    for axes in rest:
        places, lane = dict(zip(shown, range(len(shown)), strict=True)), 0.8 / len(arms)
        gap = lane / _longest_row(everyone, ["cluster"], step)
        for arm, cells in enumerate(arms.values()):
            for cluster, own in cells[cells["cluster"].isin(shown)].groupby("cluster"):
                centre = places[cluster] + (arm + 0.5) * lane - 0.4
                _swarm(axes, own, centre, gap, step, arm, 14 if len(shown) <= 16 else 7)
        if named := len(shown) <= _MOST_NAMED:
            for place in range(0, len(shown), 2):
                axes.axvspan(place - 0.5, place + 0.5, color="black", alpha=0.04, lw=0, zorder=0)
        upright = sum(map(len, shown)) + 2 * len(shown) > 70
        axes.set_xticks(range(len(shown) * named), shown * named, rotation=90 * upright, fontsize=7)
        axes.set(
            xlim=(-0.5, len(shown) - 0.5),
            xlabel=details["clusters"] + f" ({len(shown):,} in all)" * (not named),
        )


def scores_figure(view: View, outcomes: Mapping[str, Sequence[View]]) -> Figure:
    """A row for each outcome, from the views of its comparisons."""
    first, least = next(iter(outcomes.values()))[0], view.presentation.suppress_below or 0
    clustered = first.dataset("clusters").sizes["cluster"] > 1
    cells = [each.dataset("scores") for views in outcomes.values() for each in views]
    thinned = any((each[arm] > _MOST_DOTS).any() for each in cells for arm in ("control", "vaccinated"))
    caption = sentences(
        "Each dot is a subject, larger scores are worse, and the black lines are the arms' medians.",
        f"A row of over {_MOST_DOTS} tied scores has its full length, but fewer dots." * thinned,
        "On the right the same subjects stand in their clusters, within which they are compared." * clustered,
        f"Clusters with fewer than {least:,} members are not drawn by themselves."
        * bool(least and clustered),
    )
    title = "Scores by arm" + " and cluster" * clustered
    with new_figure(WIDTH if clustered else 5, min(3.2 * len(outcomes), HEIGHT), title, caption) as figure:
        areas = figure.subfigures(len(outcomes), 1, squeeze=False)[:, 0]
        for area, views in zip(areas, outcomes.values(), strict=True):
            _draw(area, views, least)
    return figure


def plot_scores(view: View) -> Figure:
    return scores_figure(view, {"": [view]})
