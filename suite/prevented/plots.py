"""Figures of a prevented fraction: the forest, the support curve, and the clusters."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stratalens.bayes.priors import Prior
from stratalens.core.arrays import Floats
from stratalens.core.data.labels import sentence_case
from stratalens.core.errors import require_range
from stratalens.core.estimands.efficacy import prevented_fraction
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import BLACK, BLUE, GREY, RED, new_figure, sentences
from stratalens.core.output.plots.forest import LOWEST_SHARE, forest
from stratalens.core.output.plots.quantities import plot_density
from stratalens.core.output.plots.updates import Update, plot_updates
from stratalens.core.output.view import Plots
from stratalens.core.results.display import percent
from stratalens.frequentist.prevented.incidence import Rates
from stratalens.frequentist.prevented.support import level_of_support, risk_deviance_root, support_of_level
from stratalens.prevented.classical import ClassicalOptions, fit_methods, method_words
from stratalens.prevented.trial import ARMS, Trial
from stratalens.prevented.view import PFView


def pf_plots(view: PFView) -> Plots:
    design, bayes = view.trial.design, view.source == "posterior"
    offered: list[tuple[str, Any, object]] = [
        ("forest", plot_forest, True),
        ("support", plot_support, design in {"single", "incidence"} and view.trial.totals[:, 0].any()),
        ("clusters", plot_clusters, design == "clustered"),
        ("density", plot_density, bayes),
        ("prior_posterior", plot_priors, bayes and design in {"single", "stratified", "clustered"}),
    ]
    return {kind: plot for kind, plot, applies in offered if applies}


def _support_limits(trial: Trial, k: float) -> Floats:
    fit = fit_methods(trial, ClassicalOptions(["support"]))["support"]
    return prevented_fraction(np.array([fit.ratio, *fit.limits(level_of_support(k))[::-1]]))


def _strata(view: PFView) -> tuple[dict[str, list[float]], str]:
    """The estimate and limits of each stratum that is shown, and the caption's words on them."""
    trial, summary, table, rows = view.trial, view.summary()[marks.LIMITS], view.table(), {}
    least = (view.presentation.suppress_below or 0) * (trial.design != "incidence")
    small = (trial.vaccinated + trial.control)[:, 1] < least
    hidden = marks.hidden_words(int(small.sum()), len(small), least)
    shrunk = summary[summary.index.str.startswith("pf_stratum[")]
    figures = (shrunk if len(shrunk) else table.reindex(columns=["pf", "pf_lower", "pf_upper"])).to_numpy()
    size = {"incidence": "time", "case-control": "controls"}.get(trial.design, "subjects")
    counts = table[[f"{role}_{name}" for role in trial.roles for name in ("cases", size)]].to_numpy()
    for k in np.flatnonzero(~small):
        name = f"Stratum {trial.labels[k]}" if trial.labels[k].isdigit() else trial.labels[k]
        rows["{} ({:,.8g}/{:,.8g} vs {:,.8g}/{:,.8g})".format(name, *counts[k])] = figures[k].tolist()
    own = "have intervals of the same kind as the overall one"
    if view.source:
        own = "are shrunk by the hierarchical model" if len(shrunk) else "are those observed"
    named = f"A stratum's name is followed by its cases/{size}, vaccinated vs {trial.roles[1]}."
    return rows, sentences(named, f"The strata's estimates {own}.", hidden)


def plot_forest(view: PFView) -> Figure:
    summary, methods = view.summary()[marks.LIMITS], view.settings.methods
    rows, caption = _strata(view) if view.trial.has_strata else ({}, "")
    strata = len(rows)
    for method in methods:
        words = "posterior median" if view.source else method_words(view.trial, method)
        name = sentence_case(words)
        if strata:
            name = f"All strata: {words}" if len(methods) > 1 else "All strata"
            caption += f" All strata together have the {words}." * (len(methods) == 1 and not view.source)
        rows[name] = summary.T[f"pf[{method}]" if len(methods) > 1 else "pf"].tolist()
    if "pf_new" in summary.index:
        rows["A new stratum"] = summary.T["pf_new"].tolist()
    table = pd.DataFrame(list(rows.values()), list(rows), marks.LIMITS)
    return forest(
        view,
        table,
        "Prevented fraction" + " in each stratum and overall" * bool(strata),
        "Prevented fraction",
        sentences(caption, "The dashed line is no effect."),
        reference=0,
        also=[1],
        pooled=(len(rows) - strata) * bool(strata),
    )


def relative_likelihood(trial: Trial, pf: Floats) -> Floats:
    x_v, size_v, x_c, size_c = trial.totals.ravel().tolist()
    ratio = prevented_fraction(pf)  # 1 − x is its own inverse
    if trial.design == "incidence":
        return np.exp(-(Rates.with_cases(*trial.arms).deviance_root(ratio) ** 2) / 2)
    return np.exp(-(risk_deviance_root(x_v, size_v, x_c, size_c, ratio) ** 2) / 2)


def plot_support(view: PFView, *, k: float | None = None) -> Figure:
    trial, asked = view.trial, view.settings.methods[0] == "support"
    k = (support_of_level(view.level) if asked else 8) if k is None else k
    require_range("k", k, 1.001, 1e6)
    estimate, lower, upper = _support_limits(trial, k)
    _, low, high = _support_limits(trial, max(200, 4 * k))
    floor = min(3 * LOWEST_SHARE, 1 - 3 * (1 - (estimate if np.isfinite(estimate) else upper)))
    pf = np.linspace(max(low, floor), min(high, 1 - 1e-9), 400)
    limits = " to ".join(
        "−∞" if np.isinf(each) else percent(each).replace("-", "−") for each in (lower, upper)
    )
    caption = (
        f"Values for which the curve is above the dashed line have at least 1/{k:.4g} of the greatest "
        f"likelihood: {limits}."
    )
    with new_figure(6, 3.4, "Likelihood support for each value of the prevented fraction", caption) as figure:
        axes = figure.subplots()
        axes.plot(pf, relative_likelihood(trial, pf), color=BLUE)
        inside = np.linspace(max(lower, pf[0]), min(upper, pf[-1]), 200)
        axes.fill_between(inside, relative_likelihood(trial, inside), color=BLUE, alpha=0.2, linewidth=0)
        marks.reference_line(axes, 1 / k, upright=False)
        axes.set(xlabel="Prevented fraction", ylabel="Relative profile likelihood", ylim=(0, 1.04))
        marks.in_percent(axes.xaxis)
    return figure


def plot_clusters(view: PFView) -> Figure:
    summary, sizes = view.summary(), np.vstack(view.trial.arms)[:, 1]
    least = view.presentation.suppress_below or 0
    hidden = marks.hidden_words(int((sizes < least).sum()), len(sizes), least, "clusters")
    sizes = sizes[sizes >= max(least, 1)]
    span = (
        f"from {sizes.min():,.0f} to {sizes.max():,.0f}" if np.ptp(sizes) else f"{sizes.max():,.0f} in each"
    )
    caption = sentences(
        f"Each circle is a cluster, and its area grows with the number of subjects ({span}).",
        f"Diamonds are the arms' risks, and lines their {marks.interval_words(view)}.",
        hidden,
    )
    with new_figure(6, 3.3, "Risk in each cluster, by arm", caption) as figure:
        axes = figure.subplots()
        for place, (arm, counts, colour) in enumerate(zip(ARMS, view.trial.arms, (BLUE, RED), strict=True)):
            counts = counts[counts[:, 1] >= max(least, 1)]
            counts = counts[np.argsort(counts[:, 0] / counts[:, 1], kind="stable")]
            spread, area = place + np.linspace(-0.35, 0.2, len(counts)), 10 + 70 * counts[:, 1] / sizes.max()
            axes.scatter(spread, counts[:, 0] / counts[:, 1], area, colour, alpha=0.6, linewidths=0)
            estimate, *limits = summary.loc[[f"risk_{arm}"], marks.LIMITS].to_numpy()[0]
            axes.plot([place + 0.33] * 2, limits, color=BLACK)
            axes.plot(place + 0.33, estimate, "D", color=BLACK)
        axes.axvline(0.5, color=GREY, linewidth=0.5)
        axes.set_xticks([0, 1], [arm.capitalize() for arm in ARMS])
        axes.set(ylabel="Subjects affected", ylim=(-0.03 * axes.get_ylim()[1], None))
        marks.in_percent(axes.yaxis)
    return figure


def plot_priors(view: PFView) -> Figure:
    draws, priors = view.draws(), view.details["fit"]["priors"]
    if view.trial.design == "single":
        prior_of = {arm: Prior.recorded(priors[arm]) for arm in ARMS}
        return plot_updates(
            [
                Update(f"Risk, {arm}", draws[f"risk_{arm}"].to_numpy(), prior_of[arm].density, 1)
                for arm in ARMS
            ]
        )
    names = {"sd_effect": "SD of the log odds ratios", "sd_cluster": "SD of the clusters' log odds"}
    density = Prior.recorded(priors["sd"]).density
    return plot_updates(
        [Update(words, draws[name].to_numpy(), density) for name, words in names.items() if name in draws]
    )
