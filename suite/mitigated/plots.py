"""Figures of a mitigated fraction: by group, and by cluster."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stratalens.core.data.columns import label
from stratalens.core.data.labels import sentence_case
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import BLUE, HEIGHT, PALE, new_figure, sentences
from stratalens.core.output.plots.forest import forest
from stratalens.core.output.plots.quantities import quantity_plots
from stratalens.core.output.view import Plots, View
from stratalens.mitigated.scores import plot_scores
from stratalens.mitigated.view import MFView

_AXIS = "Mitigated fraction"
_MEANING = "Above 0 (dashed line), the vaccinated have milder disease than the controls."


def severity_plots(view: View) -> Plots:
    plots: dict[str, Any] = dict(quantity_plots(view))
    scores: dict[str, Any] = {"scores": plot_scores} if "scores" in view.tree.children else {}
    if view.kind == "hodges-lehmann":
        return plots | scores
    del plots["intervals"]
    return (
        {"forest": plot_forest}
        | scores
        | ({"clusters": plot_clusters} if view.details.get("nesting") else {})
        | plots
    )


def _group_sizes(view: View) -> pd.Series:
    """The subjects in each group, by its name in the summary."""
    groups = view.dataset("summaries").to_dataframe()
    names = "mf[" + groups["level"].astype(str) + "=" + groups["group"].astype(str) + "]"
    return (groups["n_control"] + groups["n_vaccinated"]).set_axis(pd.Index(names))


def plot_forest(view: View) -> Figure:
    def in_words(name: str) -> str:
        column, _, level = name[3:-1].partition("=")
        return f"{view.labels.heading(column)}: {level}"

    summary, hidden = view.summary(), ""
    groups = summary[summary.index.str.startswith("mf[")]
    if len(groups) and (least := view.presentation.suppress_below):
        small = (_group_sizes(view)[groups.index] < least).to_numpy()
        hidden, groups = marks.hidden_words(int(small.sum()), len(small), least, "groups"), groups[~small]
    table = pd.concat([groups.rename(index=in_words), summary.loc[["mf"]].rename(index={"mf": "Overall"})])
    title, caption = _AXIS + " in each group and overall" * bool(len(groups)), sentences(_MEANING, hidden)
    return forest(view, table, title, _AXIS, caption, reference=0, also=[-1, 1], pooled=1, shares=False)


def plot_clusters(view: MFView) -> Figure:
    table, least = view.rank_table(), view.presentation.suppress_below or 0
    small = table["n_control"] + table["n_vaccinated"] < least
    hidden, table = marks.hidden_words(int(small.sum()), len(small), least, "clusters"), table[~small]
    estimate, lower, upper = view.summary().loc[["mf"], marks.LIMITS].to_numpy()[0]
    columns = [view.labels.in_sentence(str(name)) for name in table.index.names]
    names = [
        sentence_case(
            ", ".join(f"{column}: {label(each)}" for column, each in zip(columns, path, strict=True))
        )
        for path in table.index.to_frame().to_numpy()
    ]
    rows = marks.Rows.of(names, HEIGHT - 1, 56)
    crowd = not rows.fit
    table = table.sort_values("mf", ascending=False, kind="stable") if crowd else table
    interval = marks.interval_words(view).replace("intervals", "interval")
    fewest, most, excluded = table["n1n2"].min(), table["n1n2"].max(), len(view.excluded())
    pairs = f"from {fewest:,} to {most:,}" if fewest < most else f"{most:,} in each"
    caption = sentences(
        _MEANING,
        "A point's area grows with the cluster's weight, which is its number of pairs of a vaccinated "
        f"subject and a control ({pairs}).",
        f"The band is the overall estimate's {interval}." * (not np.isnan(lower)),
        f"Clusters that lack an arm ({excluded:,}) have no estimate." * bool(excluded),
        hidden,
    )
    with new_figure(6.5, 4.5 if crowd else 1 + rows.height, f"{_AXIS} in each cluster", caption) as figure:
        axes = figure.subplots()
        area = (8 + 70 * table["n1n2"] / table["n1n2"].max()) / (1 + 2 * crowd)
        axes.scatter(table["mf"], np.arange(len(table)), area, BLUE, linewidths=0, zorder=3)
        axes.axvline(estimate, color="black", linewidth=1, label="Overall")
        if not np.isnan(lower):
            axes.axvspan(
                lower,
                upper,
                color=PALE,
                alpha=0.5,
                linewidth=0,
                label=marks.interval_name(view),
            )
        marks.reference_line(axes, 0, upright=True)
        if crowd:
            axes.set(
                yticks=[],
                ylabel=f"The {len(table):,} clusters, from the highest down",
                ylim=(len(table) * 1.02, -0.02 * len(table)),
            )
        else:
            rows.label(axes)
            axes.grid(axis="y")
        axes.set(xlabel=_AXIS, xlim=(-1.07, 1.07))
        marks.legend_above(axes)
    return figure
