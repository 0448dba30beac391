"""Which figures a MAIHDA has."""

from collections.abc import Callable
from typing import Any

from stratalens.core.errors import InputError
from stratalens.core.results.result import Plots
from stratalens.intersectional.result import MaihdaResult
from stratalens.plots import checks, curves, ranked, shrinkage, upset, variance
from stratalens.plots.quantities import plot_density


def _has_interactions(result: MaihdaResult) -> bool:
    try:
        result._additive_model(0)
    except InputError:
        return False
    return True


def _by_group(kind: str) -> Callable[[MaihdaResult], Any]:
    return lambda result: variance.plot_groups(result, kind)


def maihda_plots(result: MaihdaResult) -> Plots:
    coding, quantities, additive = result._coding, result.tree["estimate"], _has_interactions(result)
    slope, kept = coding.slope, result._row_summaries()
    offered: list[tuple[str, Callable[..., Any], object]] = [
        ("vpc_trajectory", curves.plot_vpc_curve, slope),
        ("pcv_trajectory", curves.plot_pcv_curve, "pcv_slope" in quantities),
        ("trajectories", curves.plot_trajectories, slope),
        ("slopes", ranked.plot_slopes, slope and len(slope.levels) < 3),
        ("vpc", variance.plot_partition, True),
        ("context_vpc", variance.plot_contexts, coding.contexts),
        ("predicted", ranked.plot_predicted, True),
        ("upset", upset.plot_upset, True),
        ("obs_vs_shrunken", shrinkage.plot_shrinkage, True),
        ("interactions", ranked.plot_interactions, additive),
        ("effect_decomp", shrinkage.plot_decomposition, additive and not slope),
        ("prediction_deviation", shrinkage.plot_deviation, True),
        *(
            (kind, _by_group(kind), f"{quantity}_by_group" in quantities)
            for kind, (quantity, _) in variance.GROUP_QUANTITIES.items()
        ),
        ("group_components", variance.plot_group_components, "groups" in result._details),
        ("roc", checks.plot_roc, "roc" in kept),
        ("density", plot_density, result._source),
        ("prior_posterior", checks.plot_priors, result._source == "posterior"),
        ("predictive_check", checks.plot_predictive, "predictive" in kept),
    ]
    return {kind: plot for kind, plot, applies in offered if applies}
