"""Figures that question a MAIHDA: what the data add to the prior, what the model predicts, and the ROC."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from stratalens.bayes.priors import Prior
from stratalens.core.arrays import Floats
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import BLACK, BLUE, GREY, RED, new_figure, wrapped
from stratalens.core.output.plots.updates import Update, plot_updates
from stratalens.intersectional.checks.predictive import FEWEST_REPLICATES
from stratalens.intersectional.checks.row_summaries import BAND
from stratalens.intersectional.plots import scales
from stratalens.intersectional.view import MaihdaView


def pcv_prior(share: Prior, contrasts: int) -> Callable[[Floats], Floats]:
    """The density of the PCV, whose odds are the additive share's times χ²/k for the k main contrasts."""
    factors = special.chdtri(contrasts, (np.arange(2000)[:, None] + 0.5) / 2000) / contrasts

    def density(pcv: Floats) -> Floats:
        whole = pcv + factors * (1 - pcv)
        return (share.density(pcv / whole) * factors / whole**2).mean(axis=0)

    return density


def _updates(view: MaihdaView) -> list[Update]:
    fits, coding, found = view.details["fits"], view.coding, []
    for kind in view.details["models"]:
        samples, priors = view.fitted(kind).samples, fits[kind]["priors"]
        sd, which = Prior.recorded(priors["sd"]).density, scales.model_words(view, kind)
        name = "SD of interactions" if kind == "crossed" else "SD between strata"
        found.append(Update(name + which, np.sqrt(samples["cov_stratum"].to_numpy()[:, 0, 0]), sd))
        if kind == "adjusted":
            continue
        for role in ("dimension", "context"):
            for level in samples[role].to_numpy() if f"var_{role}" in samples else []:
                draws = np.sqrt(samples[f"var_{role}"].sel({role: level}).to_numpy())
                found.append(Update(f"SD of {level}{which}", draws, sd))
        if "cov_person" in samples:
            found.append(
                Update(f"SD between people{which}", np.sqrt(samples["cov_person"].to_numpy()[:, 0, 0]), sd)
            )
        for key, name in (("sigma", "Residual SD"), ("theta", "Dispersion θ")):
            if key in priors and "extra" in samples:
                density = Prior.recorded(priors[key]).density
                found.append(Update(name + which, samples["extra"].to_numpy()[:, 0], density))
    if "joint" in fits:
        main = coding.strata.dummies(coding.strata.levels)[0]
        share = Prior.recorded(fits["joint"]["priors"]["additive_share"])
        implied = pcv_prior(share, int(np.linalg.matrix_rank(main - main.mean(axis=0))))
        found.append(Update("PCV", view.tree["posterior"]["pcv"].to_numpy().ravel(), implied, 1.0))
    return found


def plot_priors(view: MaihdaView) -> Figure:
    return plot_updates(_updates(view))


def plot_predictive(view: MaihdaView) -> Figure:
    check, coding = view.complete_tree()["predictive"].to_dataset(), view.coding
    caption = f"Bands hold the middle {BAND:.0%} of {FEWEST_REPLICATES} data sets simulated from the model"
    caption += "." if view.source == "posterior" else ", with new random effects."
    if check.attrs["units"] < check.attrs["of"]:
        caption += f" A random {check.attrs['units']:,} of the {check.attrs['of']:,} observations are used."
    title = f"Predictive check{scales.model_words(view, check.attrs['model'])}"
    with new_figure(
        4.5 * len(check) + 1.5 * (len(check) == 1),
        3.5,
        title,
        caption
        + " The outer bins take all values beyond them."
        * ("by_bin" in check and not coding.family.is_ordinal),
    ) as figure:
        grid = marks.panels(figure, len(check), len(check))
        if "by_bin" in check:
            (observed, replicated, lower, upper), edges = check["by_bin"].to_numpy(), check["edge"].to_numpy()
            axes, middles = grid[0], (edges[1:] + edges[:-1]) / 2
            axes.stairs(upper, edges, baseline=lower, fill=True, color=BLUE, alpha=0.3, linewidth=0)
            axes.stairs(replicated, edges, baseline=None, color=BLUE, label="Simulated")
            axes.plot(middles, observed, "o", color=BLACK, markersize=3.5, label="Observed", clip_on=False)
            axes.set(xlabel=wrapped(coding.formula.outcome_name), ylabel="Share of observations")
            if coding.family.is_ordinal:
                axes.set_xticks(
                    middles,
                    [wrapped(each, max(6, 44 // len(middles))) for each in coding.family.levels],
                    size=8,
                )
            axes.set_ylim(bottom=0)
            marks.in_percent(axes.yaxis)
        observed, replicated, lower, upper = check["by_rank"].to_numpy()
        axes, ranks = grid[-1], np.arange(1, len(observed) + 1)
        axes.fill_between(ranks, lower, upper, color=BLUE, alpha=0.3, linewidth=0)
        axes.plot(ranks, replicated, color=BLUE, linewidth=1, label="Simulated")
        axes.plot(
            ranks, observed, "o", color=BLACK, markersize=3.5 if len(ranks) < 60 else 1.5, label="Observed"
        )
        axes.set(xlabel="Strata, from the lowest mean to the highest", ylabel="Stratum's mean", xticks=[])
        if coding.family.is_binary:
            scales.name_axis(axes.yaxis, coding, "response", "Stratum's")
        marks.legend_above(grid[0])
    return figure


def plot_roc(view: MaihdaView) -> Figure:
    curves, found = view.complete_tree()["roc"].to_dataset(), view.summary()["estimate"]
    covariates = " and covariates" * bool(view.coding.covariate_names)
    caption = (
        f"How well strata{covariates} tell cases from non-cases, in the data that were fitted. The "
        "diagonal is chance."
    )
    with new_figure(5, 4.6, f"ROC curve for {view.coding.formula.outcome_name}", caption) as figure:
        axes, rates = figure.subplots(), np.append(0, curves["false_positive"])
        for kind, style, colour in zip(view.details["models"], ("-", "--"), (BLUE, RED), strict=False):
            auc = found["auc_adjusted" if kind == "adjusted" else "auc"]
            label = f"AUC {auc:.3f}{scales.model_words(view, kind)}"
            axes.plot(rates, np.append(0, curves[kind]), style, color=colour, label=label, clip_on=False)
        axes.plot([0, 1], [0, 1], ":", color=GREY)
        axes.set(xlabel="1 − specificity", ylabel="Sensitivity", xlim=(0, 1), ylim=(0, 1))
        axes.legend(loc="lower right")
    return figure
