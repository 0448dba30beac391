"""Whether unequal spread within strata biases the variance between them.

The model gives every stratum one residual variance σ². Near its optimum, the likelihood's estimate of the
variance between strata is τ² = Σ w²(r² − σ²/n) / Σ w², with r a stratum's mean residual, n its size and
w = 1/(τ² + σ²/n). If each stratum has its own σ_j², the bias is therefore Σ w²(σ_j² − σ²)/n / Σ w². It is
large only where the spread goes with the size of the strata. With ``dispersion="dimensions"``, σ² is each
stratum's fitted variance.

Where the SDs differ severalfold, a few noisy strata can decide τ² whatever their size, so that gets a note
too.
"""

import numpy as np

from stratalens.core.arrays import Floats, batches, blocks, group_sum
from stratalens.core.design.cells import Design
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.people import cell_predictor
from stratalens.core.results.notes import Note

LEAST_BIAS = 0.5
"""In standard errors of τ². A bias of this size takes the coverage of a 95% interval down to 92%."""

LEAST_Z = 3.3

WIDE_SPREAD = 0.4
"""The SD of the strata's log SDs, beyond chance, from which they count as differing severalfold."""

FEWEST_MEMBERS = 10
_REMEDY = "Pass dispersion='strata' with method='bayes', which gives each stratum its own SD."


def spread_cautions(design: Design, fitted: Fitted) -> list[str]:
    """For a Gaussian outcome. In a growth model, people's own effects take up such differences."""
    dispersion = design.coding.options.dispersion
    if not design.coding.family.is_gaussian or design.person is not None or dispersion == "strata":
        return []
    members, size = design.by_stratum(design.members), design.by_stratum(design.response.size[0]) + 1e-100
    freedom, squares = np.maximum(members - 1, 0), _squares_within(design, fitted)
    if design.coding.options.sampling_weights:
        squares = squares * members / size
    if (several := freedom > 0).sum() < 4 or not squares.any():
        return []
    pooled, between = squares.sum() / freedom.sum(), float(fitted.centre["cov_stratum"].values[0, 0, 0])
    modelled = fitted.centre["sd_within"].to_numpy()[0] ** 2 if dispersion else np.full(len(size), pooled)
    weight = 1 / (between + modelled / size) ** 2
    pull = (weight * modelled / size / weight.sum())[several]
    bias = pull @ ((squares / modelled)[several] / freedom[several] - 1)
    relative = pull**2 @ (1 / freedom[several]) - pull.sum() ** 2 / freedom.sum()
    chance = np.sqrt(2 * np.maximum(relative, 0))
    assumed = "lets it differ only by the dimensions' main effects" if dispersion else "gives all strata one"
    if abs(bias) < max(LEAST_BIAS * np.sqrt(2 / weight.sum()), LEAST_Z * chance):
        return _wide_spread(squares, freedom, modelled, assumed)
    median = np.median(size[several])
    small = several & (size <= median if median < size.max() else size < median)
    if not 0 < small.sum() < several.sum():
        return []
    sds = [np.sqrt(squares[each].sum() / freedom[each].sum()) for each in (small, several & ~small)]
    return [
        Note(
            "unequal-spread",
            f"The spread within strata is unequal: the residual SD is {sds[0]:.3g} in the smaller half of "
            f"the strata and {sds[1]:.3g} in the larger. The model {assumed}, so the variance between strata "
            f"and the VPC are likely too {'high' if bias > 0 else 'low'}, and their intervals may miss.",
            _REMEDY,
        )
    ]


def _wide_spread(squares: Floats, freedom: Floats, modelled: Floats, assumed: str) -> list[str]:
    """By chance, the logarithm of an SD with f degrees of freedom has a variance near 1/(2f)."""
    if (kept := (freedom >= FEWEST_MEMBERS - 1) & (squares > 0)).sum() < 4:
        return []
    sds = np.sqrt(squares[kept] / freedom[kept])
    observed = float(np.cov(np.log(sds / np.sqrt(modelled[kept])), aweights=freedom[kept], ddof=0))
    chance = (kept.sum() - 1) / (2 * freedom[kept].sum())
    if observed < max(chance + WIDE_SPREAD**2, 2 * LEAST_Z * chance):
        return []
    lowest, highest = (
        np.format_float_positional(each, 3, fractional=False, trim="-") for each in np.sort(sds)[[0, -1]]
    )
    return [
        Note(
            "unequal-spread",
            f"The spread within strata is very unequal: in those with {FEWEST_MEMBERS} or more members, the "
            f"residual SD runs from {lowest} to {highest}. The model {assumed}, so it trusts the means of "
            "the most varied strata too much, and the VPC and the interactions may be far off.",
            _REMEDY,
        )
    ]


def _squares_within(design: Design, fitted: Fitted) -> Floats:
    """Each stratum's weighted sum of squared residuals about their own mean."""
    centre, rows, strata = fitted.centre, design.rows, len(design.coding.strata)
    size, total = design.response.size[0], design.response.total[0]
    eta, shift = np.empty(len(size)), np.zeros(strata)
    for part in batches(len(size), 10 * centre.sizes["term"]):
        eta[part] = cell_predictor(design, fitted.kind, centre, part)[0]
        shift += group_sum(total[part] - size[part] * eta[part], design.stratum[part], strata)
    shift, squares = shift / (design.by_stratum(size) + 1e-100), np.zeros(strata)
    for part in blocks(design.n_rows, strata):
        cell = design.cell[part]
        residual = rows.y[part] - eta[cell] - shift[stratum := design.stratum[cell]]
        squares += group_sum(rows.weight[part] * residual**2, stratum, strata)
    return squares
