"""Which figures a MAIHDA has."""

from collections.abc import Callable
from typing import Any

from stratalens.core.output.view import Plots
from stratalens.intersectional.plots import checks, curves, ranked, shrinkage, upset, variance
from stratalens.intersectional.view import MaihdaView


def _by_group(kind: str) -> Callable[[MaihdaView], Any]:
    return lambda view: variance.plot_groups(view, kind)


def maihda_plots(view: MaihdaView) -> Plots:
    coding, quantities, additive = view.coding, view.tree["estimate"], view.has_interactions()
    slope, kept = coding.slope, view.row_summaries()
    offered: list[tuple[str, Callable[..., Any], object]] = [
        ("vpc_trajectory", curves.plot_vpc_curve, slope),
        ("pcv_trajectory", curves.plot_pcv_curve, "pcv_slope" in quantities),
        ("trajectories", curves.plot_trajectories, slope),
        ("slopes", ranked.plot_slopes, slope and len(slope.levels) < 3 and coding.options.stratum_slope),
        ("vpc", variance.plot_partition, True),
        ("context_vpc", variance.plot_contexts, coding.contexts),
        ("predicted", ranked.plot_predicted, True),
        ("original", ranked.plot_amounts, view.has_amounts),
        ("survival", curves.plot_survival, coding.family.is_survival),
        ("dispersion", ranked.plot_dispersion, coding.options.dispersion),
        ("upset", upset.plot_upset, True),
        ("obs_vs_shrunken", shrinkage.plot_shrinkage, True),
        ("interactions", ranked.plot_interactions, additive),
        ("effect_decomp", shrinkage.plot_decomposition, additive and not slope),
        ("prediction_deviation", shrinkage.plot_deviation, True),
        *(
            (kind, _by_group(kind), f"{quantity}_by_group" in quantities)
            for kind, (quantity, _) in variance.GROUP_QUANTITIES.items()
        ),
        ("group_components", variance.plot_group_components, "groups" in view.details),
        ("roc", checks.plot_roc, "roc" in kept),
        ("density", checks.plot_density, view.source),
        ("prior_posterior", checks.plot_priors, view.source == "posterior"),
        ("predictive_check", checks.plot_predictive, "predictive" in kept and checks.can_show_check(view)),
    ]
    return {kind: plot for kind, plot, applies in offered if applies}
