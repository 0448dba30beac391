"""What figures need of the rows, in a form that can be saved: curves, histograms and stratum sums."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats, group_sum
from stratalens.core.data.columns import ROW_COUNT
from stratalens.core.design.cells import Design
from stratalens.core.estimands.discrimination import roc_curve
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.people import cell_predictor
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.results.intervals import equal_tailed
from stratalens.core.running import one_thread, stream
from stratalens.intersectional.checks.predictive import (
    FEWEST_REPLICATES,
    Units,
    by_imputation,
    can_simulate,
    simulations,
    units_of,
)

MOST_SIMULATED = 50_000
MOST_BINS = 30
BAND = 0.95
ROC_DRAWS, ROC_NUMBERS = 100, 5_000_000


def available(design: Design) -> list[str]:
    """The summaries that suit a design. A Gaussian outcome reduced in parts has no rows to simulate."""
    family = design.coding.family
    at_hand = design.coding.options.weights != ROW_COUNT or not family.is_gaussian
    suits = {
        "roc": family.is_binary,
        "misfit": family.is_binary or family.is_ordinal,
        "predictive": at_hand and can_simulate(design),
    }
    return [name for name, holds in suits.items() if holds]


def summarise_rows(design: Design, fits: Sequence[Fitted]) -> dict[str, xr.Dataset]:
    """The `available` summaries, as groups of a tree."""
    makers = {
        "roc": lambda: _roc(design, fits),
        "misfit": lambda: xr.Dataset({each.kind: ("stratum", _misfit(design, each)) for each in fits}),
        "predictive": lambda: _predictive(*by_imputation(design, fits[-1])[0]),
    }
    with one_thread():
        return {name: makers[name]() for name in available(design)}


def _roc(design: Design, fits: Sequence[Fitted]) -> xr.Dataset:
    """A posterior's curve is the mean of its draws' curves, so that its area agrees with their AUCs."""
    rates, draws = np.linspace(0, 1, 401), int(np.clip(ROC_NUMBERS // len(design.stratum), 1, ROC_DRAWS))
    curves = {}
    for each in fits:
        spread = np.linspace(0, each.samples.sizes["sample"] - 1, draws).astype(int)
        parameters = each.samples.isel(sample=spread) if each.point is None else each.point
        curves[each.kind] = ("false_positive", roc_curve(design, each.kind, parameters, rates))
    return xr.Dataset(curves, {"false_positive": rates})


def _misfit(design: Design, fitted: Fitted) -> Floats:
    """By stratum: the deviance residual of its cases, or its mean surprise, −log P(observed category)."""
    from stratalens.frequentist.prevented.support import (
        signed_root_deviance,  # which loads SciPy's optimisers
    )

    family, response, parameters = design.coding.family, design.response, fitted.centre
    eta, extra = cell_predictor(design, fitted.kind, parameters), extra_of(parameters)
    size = design.by_stratum(response.size[0])
    if not family.is_binary:
        return -design.by_stratum(family.cell_log_likelihood(eta, response, extra)[0]) / size
    cases = design.by_stratum(response.total[0])
    expected = design.by_stratum(response.size[0] * family.mean(eta, extra)[0])
    others = np.maximum(size - cases, 0), size - expected
    return signed_root_deviance(cases - expected, (cases, expected), others)


def _edges(design: Design, values: Floats) -> Floats:
    """Limits of bins. The outermost also take all that lies beyond, so no one's extreme value is kept."""
    family = design.coding.family
    if family.is_ordinal:
        return np.arange(-0.5, len(family.levels))
    low, high = np.quantile(values, [0.005, 0.995])
    # Whole numbers go in bins that each hold as many of them, or the histogram would be a comb.
    if not (values % 1).any():
        step = np.ceil((high - low + 3) / MOST_BINS)
        first = np.floor(low) - (family.is_gaussian or low >= 1 + family.is_truncated) * step - 0.5
        return np.arange(first, high + 2 * step, step)
    margin = 0.15 * (high - low or 1)
    return np.linspace(low - margin, high + margin, MOST_BINS + 1)


def _predictive(design: Design, fitted: Fitted) -> xr.Dataset:
    """The histogram of the outcome, and the strata's means in order, beside those of simulated data."""
    units = units_of(design)
    rng, count, family = stream(0, 7), len(units.cell), design.coding.family
    if count > MOST_SIMULATED:
        kept = np.sort(rng.choice(count, MOST_SIMULATED, replace=False))
        units = Units._make(each[kept] for each in units)
    present, stratum = np.unique(design.stratum[units.cell], return_inverse=True)
    sizes, edges = group_sum(units.weight, stratum, len(present)), _edges(design, units.value)

    def describe(values: Floats) -> dict[str, Floats]:
        means = group_sum(family.scored(values) * units.weight, stratum, len(present)) / sizes
        found = {"rank": np.sort(means, axis=1)}
        # The histogram of zeros and ones says only what their mean does.
        if not family.gives_risks:
            bins = np.searchsorted(edges[1:-1], values)
            counts = [np.bincount(each, units.weight, len(edges) - 1) for each in bins]
            found["bin"] = np.array(counts) / units.weight.sum()
        return found

    simulated = [describe(each) for each in simulations(design, fitted, units, FEWEST_REPLICATES, rng)]
    found = xr.Dataset(attrs={"model": fitted.kind, "units": len(units.cell), "of": count})
    for dimension, observed in describe(units.value[None]).items():
        replicated = np.concatenate([each[dimension] for each in simulated])
        lines = [observed[0], np.median(replicated, axis=0), *equal_tailed(replicated, BAND)]
        found[f"by_{dimension}"] = (("line", dimension), np.array(lines))
    return found.assign_coords(line=["observed", "replicated", "lower", "upper"], edge=edges)
