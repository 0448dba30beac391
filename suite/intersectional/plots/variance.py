"""How the variance divides: in one analysis, between strata and contexts, and in each group."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stratalens.core.data.labels import sentence_case
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import (
    BLACK,
    BLUE,
    GREEN,
    HEIGHT,
    ORANGE,
    PALE,
    PINK,
    SKY,
    WIDTH,
    new_figure,
    sentences,
    wrapped,
)
from stratalens.core.output.plots.forest import forest
from stratalens.core.results.display import number, percent, percents
from stratalens.intersectional.plots import scales
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_words, variance_scale

_COLOURS = {
    "Between strata": BLUE,
    "Additive": SKY,
    "Interaction": ORANGE,
    "Between contexts": GREEN,
    "Between people": PINK,
    "Within strata": PALE,
    "Within people": PALE,
}
GROUP_QUANTITIES = {
    "group_vpc": ("vpc", "VPC"),
    "group_pcv": ("pcv", "PCV"),
    "group_additive_share": ("additive_share", "Additive share"),
    "group_between_variance": ("var_stratum", "Variance between strata"),
}


def _shares(summary: pd.DataFrame) -> dict[str, float]:
    """The parts of all variation. Posterior medians need not add up, so the last part takes what is left."""
    found = summary["estimate"]
    shares = {"Between strata": found["vpc"]}
    if "vpc_context" in found:
        shares["Between contexts"] = found["vpc_context"]
    rest = 1 - sum(shares.values())
    if "var_person" not in found:
        return shares | {"Within strata": rest}
    people = rest * found["var_person"] / (found["var_person"] + found["var_residual"])
    return shares | {"Between people": people, "Within people": rest - people}


def _stack(axes: Axes, row: int, shares: Mapping[str, float], labels: Mapping[str, str]) -> None:
    starts = np.cumsum([0, *shares.values()])
    for (name, share), start in zip(shares.items(), starts, strict=False):
        axes.barh(row, share, 0.7, start, color=_COLOURS[name], label=labels.get(name))
    axes.set_xlim(0, 1)
    marks.in_percent(axes.xaxis)


def _scale_words(view: MaihdaView) -> str:
    coding = view.coding
    scale = f"Variances are on the {variance_scale(coding)} scale."
    return sentences(
        scale * (not coding.family.is_gaussian),
        "The variation is what remains after adjusting for the covariates." * bool(coding.n_null),
        scales.origin_words(view),
    )


def _with_interval(view: MaihdaView, quantity: str) -> str:
    estimate, lower, upper = percents(row := view.summary().loc[quantity])
    limits = f" ({marks.interval_name(view)} {lower} to {upper})" * bool(row.notna()["lower"])
    return (estimate + limits).replace("-", "−")


def plot_partition(view: MaihdaView) -> Figure:
    summary = view.summary()
    additive = next((name for name in ("pcv", "additive_share") if name in summary.index), None)
    bars = [("All variation", "vpc", _shares(summary))]
    said = [_scale_words(view), scales.singular_words(view)]
    if additive:
        share, name = summary["estimate"][additive], {"pcv": "PCV"}.get(additive, "additive share")
        if 0 <= share <= 1:
            bars.append(("The part between strata", additive, {"Additive": share, "Interaction": 1 - share}))
        else:
            found = "undefined" if np.isnan(share) else percent(share).replace("-", "−")
            said.append(f"The {name} is {found}, so the part between strata cannot be divided.")
    if summary["lower"].notna()["vpc"]:
        said.append(f"Black lines are {marks.interval_words(view)} of each bar's first part.")
    caption = sentences(*said, marks.abbreviations("VPC", "PCV" * (additive == "pcv")))
    title = f"Partition of the variation in {outcome_words(view.coding)}"
    with new_figure(WIDTH, sum(1.05 + 0.2 * (len(each[2]) > 2) for each in bars), title, caption) as figure:
        for axes, (name, quantity, shares) in zip(marks.panels(figure, len(bars), 1), bars, strict=True):
            labels = {part: f"{part}: {percent(value)}" for part, value in shares.items()}
            first = next(iter(shares))
            called = {"vpc": " (VPC)", "pcv": " (PCV)"}.get(quantity, "")
            labels[first] = f"{first}{called}: {_with_interval(view, quantity)}"
            _stack(axes, 0, shares, labels)
            limits = summary.loc[[quantity], ["lower", "upper"]].to_numpy()[0]
            axes.plot(np.maximum(limits, 0), [0, 0], color=BLACK, marker="|", markersize=9, clip_on=False)
            if limits[0] < 0:
                axes.plot(0, 0, "<", color=BLACK, clip_on=False)
            marks.label_rows(axes, [wrapped(name, 14)])
            marks.legend_above(axes, 2)
    return figure


def plot_contexts(view: MaihdaView) -> Figure:
    summary, contexts = view.summary(), list(view.coding.contexts)
    rows = {"Intersectional strata": "vpc"} | {
        view.labels.heading(name): f"context_share[{name}]" if len(contexts) > 1 else "vpc_context"
        for name in contexts
    }
    variances = summary["estimate"][["var_stratum", *(f"var_context[{name}]" for name in contexts)]]
    table = summary.loc[list(rows.values())]
    table.index = pd.Index(
        [f"{name} (variance {number(each, 3)})" for name, each in zip(rows, variances, strict=True)]
    )
    title = f"Shares of the variation in {outcome_words(view.coding)} between strata and between contexts"
    return forest(view, table, title, "Share of all variation", _scale_words(view), also=[0])


def plot_groups(view: MaihdaView, kind: str) -> Figure:
    (quantity, name), groups, summary = GROUP_QUANTITIES[kind], view.groups(), view.summary()
    table = groups[[quantity, f"{quantity}_lower", f"{quantity}_upper"]].set_axis(
        marks.LIMITS, axis="columns"
    )
    table.index = pd.Index(_group_labels(groups))
    bound = quantity in {"pcv", "additive_share"} and (table["estimate"] == 1).any()
    caution = "At 100%, the interaction variance came out as 0, as it often does by chance." * bool(bound)
    return forest(
        view,
        table,
        f"{name}{scales.in_model(view)}, by {view.labels.in_sentence(str(groups.index.name))}",
        name,
        sentences(_scale_words(view), "The dashed line is the estimate from all groups together.", caution),
        reference=summary["estimate"][quantity],
        also=[0],
        shares=quantity != "var_stratum",
    )


def _group_labels(groups: pd.DataFrame) -> list[str]:
    return [
        f"{sentence_case(str(name))} (n = {row['n']:,.0f}{', not fitted' * (row['status'] != 'ok')})"
        for name, row in groups.iterrows()
    ]


def plot_group_components(view: MaihdaView) -> Figure:
    groups = view.groups()
    rows, by = marks.Rows.of(_group_labels(groups), HEIGHT - 1, 48), str(groups.index.name)
    title = f"Partition of the variation in {outcome_words(view.coding)}, by {view.labels.in_sentence(by)}"
    height = 1 + max(rows.height, min(rows.height + 0.1 * len(groups), HEIGHT - 1))
    with new_figure(
        WIDTH, height, title, sentences(_scale_words(view), marks.abbreviations("VPC"))
    ) as figure:
        axes, named = figure.subplots(), False
        for place, name in enumerate(groups.index):
            if groups["status"][name] == "ok":
                shares = _shares(summary := view.group(name).summary())
                if "additive_share" in summary.index:
                    between, additive = (
                        shares.pop("Between strata"),
                        np.nan_to_num(summary["estimate"]["additive_share"]),
                    )
                    shares = {
                        "Additive": between * additive,
                        "Interaction": between * (1 - additive),
                    } | shares
                _stack(axes, place, shares, {} if named else {part: part for part in shares})
                named = True
        rows.label(axes)
        shares_between = ["" if np.isnan(each) else percent(each) for each in groups["vpc"]]
        marks.beside_rows(axes, shares_between, rows.size, "VPC")
        axes.set_xlabel("Share of all variation")
        marks.legend_above(axes, 4)
    return figure
