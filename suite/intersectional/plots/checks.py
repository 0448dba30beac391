"""Figures that question a MAIHDA: what the data add to the prior, what the model predicts, and the ROC."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from stratalens.bayes.priors import Prior
from stratalens.core.arrays import Floats
from stratalens.core.design.coding import DISPERSION_PARTS
from stratalens.core.errors import InputError
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import BLACK, BLUE, GREY, RED, WIDTH, new_figure, sentences, wrapped
from stratalens.core.output.plots.quantities import densities
from stratalens.core.output.plots.updates import Update, plot_updates
from stratalens.intersectional.checks.predictive import FEWEST_REPLICATES
from stratalens.intersectional.checks.row_summaries import BAND
from stratalens.intersectional.plots import scales
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_heading, outcome_words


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
                found.append(
                    Update(f"SD between levels of {view.labels.in_sentence(str(level))}{which}", draws, sd)
                )
        if "cov_person" in samples:
            found.append(
                Update(f"SD between people{which}", np.sqrt(samples["cov_person"].to_numpy()[:, 0, 0]), sd)
            )
        for key, name in (("sigma", "Residual SD"), ("theta", "Dispersion θ")):
            if key in priors and "extra" in samples:
                density = Prior.recorded(priors[key]).density
                found.append(Update(name + which, samples["extra"].to_numpy()[:, 0], density))
        for place, part in enumerate(DISPERSION_PARTS.get(str(coding.options.dispersion), [])):
            density = Prior.recorded(priors["sd_dispersion"]).density
            found.append(
                Update(
                    f"SD of the log SDs' {part}{which}",
                    samples["sd_dispersion"].to_numpy()[:, place],
                    density,
                )
            )
    if "joint" in fits:
        main = coding.strata.dummies(coding.strata.levels)[0]
        share = Prior.recorded(fits["joint"]["priors"]["additive_share"])
        implied = pcv_prior(share, int(np.linalg.matrix_rank(main - main.mean(axis=0))))
        found.append(Update("PCV", view.tree["posterior"]["pcv"].to_numpy().ravel(), implied, 1.0))
    return found


def plot_priors(view: MaihdaView) -> Figure:
    return plot_updates(_updates(view), scales.in_model(view))


def plot_density(view: MaihdaView, *, quantities: Sequence[str] | None = None) -> Figure:
    return densities(view, quantities, scales.in_model(view))


def can_show_check(view: MaihdaView) -> bool:
    """The strata's means are kept sorted and unnamed, so hidden ones cannot be taken out of them."""
    return view.hidden.empty or not view.coding.family.gives_risks


def _ranked_means(axes: Axes, lines: Floats, view: MaihdaView) -> None:
    (observed, replicated, lower, upper), coding = lines, view.coding
    ranks = np.arange(1, len(observed) + 1)
    axes.fill_between(ranks, lower, upper, color=BLUE, alpha=0.3, linewidth=0)
    axes.plot(ranks, replicated, color=BLUE, linewidth=1, label="Simulated")
    axes.plot(ranks, observed, "o", color=BLACK, markersize=3.5 if len(ranks) < 60 else 1.5, label="Observed")
    axes.set(xlabel="Strata, from the lowest to the highest", xticks=[])
    if coding.family.is_count:  # the mean count, even if the model is of rates
        axes.set_ylabel(wrapped(f"Stratum's mean {outcome_words(coding)}", 36))
    elif coding.family.is_survival:
        axes.set_ylabel(wrapped(f"Stratum's share with {outcome_words(coding)} during follow-up", 36))
        marks.in_percent(axes.yaxis)
    else:
        scales.name_axis(axes.yaxis, coding, "response", "Stratum's")


def plot_predictive(view: MaihdaView) -> Figure:
    if not can_show_check(view):
        raise InputError(
            "The predictive check of a binary outcome shows every stratum's observed risk, and some strata "
            "are hidden.",
            "Draw it with suppress_below=0.",
            code="option",
        )
    check, coding = view.complete_tree()["predictive"].to_dataset(), view.coding
    check = check.drop_vars("by_rank") if len(view.hidden) else check
    used, total = check.attrs["units"], check.attrs["of"]
    caption = sentences(
        f"Lines are the median, and bands the middle {BAND:.0%}, of {FEWEST_REPLICATES} data sets simulated "
        f"from the model{', with new random effects' * (view.source != 'posterior')}.",
        f"A random {used:,} of the {total:,} observations are used." * bool(used < total),
        "The first imputation is shown." * bool(view.details.get("imputations")),
        "The outer bins take all values beyond them." * ("by_bin" in check and not coding.family.is_ordinal),
        f"The strata's own means are left out, as {len(view.hidden):,} of them would be of hidden strata."
        * bool(len(view.hidden)),
    )
    title = (
        f"Observed values of {outcome_words(coding)} against simulated ones"
        f"{scales.model_words(view, check.attrs['model'])}"
    )
    with new_figure(WIDTH if len(check) > 1 else 5.5, 3.2, title, caption) as figure:
        grid = marks.panels(figure, len(check), len(check))
        if "by_bin" in check:
            (observed, replicated, lower, upper), edges = check["by_bin"].to_numpy(), check["edge"].to_numpy()
            axes, middles = grid[0], (edges[1:] + edges[:-1]) / 2
            axes.stairs(upper, edges, baseline=lower, fill=True, color=BLUE, alpha=0.3, linewidth=0)
            axes.stairs(replicated, edges, baseline=None, color=BLUE, label="Simulated")
            axes.plot(middles, observed, "o", color=BLACK, markersize=3.5, label="Observed", clip_on=False)
            axes.set(
                xlabel=wrapped(outcome_heading(coding)),
                ylabel="Share of observations",
            )
            if coding.family.is_ordinal:
                axes.set_xticks(
                    middles,
                    [wrapped(each, max(6, 44 // len(middles))) for each in coding.family.levels],
                    size=8,
                )
            axes.set_ylim(bottom=0)
            marks.in_percent(axes.yaxis)
        if "by_rank" in check:
            _ranked_means(grid[-1], check["by_rank"].to_numpy(), view)
        marks.legend_above(grid[0])
    return figure


def plot_roc(view: MaihdaView) -> Figure:
    curves, found = view.complete_tree()["roc"].to_dataset(), view.summary()["estimate"]
    covariates = " and covariates" * bool(view.coding.covariate_names)
    caption = sentences(
        f"The curves show how well the strata{covariates} discriminate between people with and without the "
        "outcome, in the data that were fitted. The dotted diagonal is chance.",
        marks.abbreviations("AUC"),
    )
    title = f"Receiver operating characteristic curves for {outcome_words(view.coding)}"
    if len(view.details["models"]) == 1:
        title, caption = title.replace("curves", "curve", 1), caption.replace("curves show", "curve shows")
    with new_figure(4.8, 4.4, title, caption) as figure:
        axes, rates = figure.subplots(), np.append(0, curves["false_positive"])
        for kind, style, colour in zip(view.details["models"], ("-", "--"), (BLUE, RED), strict=False):
            auc = found["auc_adjusted" if kind == "adjusted" else "auc"]
            label = f"AUC {auc:.3f}{scales.model_words(view, kind)}"
            axes.plot(rates, np.append(0, curves[kind]), style, color=colour, label=label, clip_on=False)
        axes.plot([0, 1], [0, 1], ":", color=GREY)
        axes.set(xlabel="1 − specificity", ylabel="Sensitivity", xlim=(0, 1), ylim=(0, 1))
        marks.in_percent(axes.xaxis)
        marks.in_percent(axes.yaxis)
        axes.legend(loc="lower right")
    return figure
