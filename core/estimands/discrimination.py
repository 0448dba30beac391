"""Discriminatory accuracy: the AUC, the ROC curve, and the median odds, rate or hazard ratio."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import special

from stratalens.core.arrays import Floats, Ints, batches
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.estimands.predictor import fixed_part, stratum_part
from stratalens.core.families import Response
from stratalens.core.running import run_all, stream

# Strata with the same data have the same score but for rounding.
TIED = 1e-9

MANY_SCORES = 1_000_000
"""From here on, the quicker AUC repays the time that it takes to compile."""


def median_ratio(var_stratum: Floats) -> Floats:
    """Median odds, rate or hazard ratio between two strata picked at random (Larsen and Merlo 2005)."""
    with np.errstate(over="ignore"):
        return np.exp(np.sqrt(2 * var_stratum) * special.ndtri(0.75))


def crossed_median_ratio(design: Design, parameters: xr.Dataset) -> Floats:
    """The median odds or rate ratio over pairs of distinct strata, in a crossed-dimensions model.

    A pair's difference is normal, with twice the variance of the interaction and of each dimension that
    they differ in. The median of its size over that mixture is found by bisection.
    """
    if "pairs" not in design.shared:
        design.shared["pairs"] = _pairs_by_difference(design.coding.strata.levels)
    differs, shares = design.shared["pairs"]
    places = [design.coding.strata.names.index(name) for name in parameters["dimension"].to_numpy()]
    variance = parameters["var_dimension"].to_numpy() @ differs[:, places].T
    spread = np.sqrt(2 * (variance + parameters["cov_stratum"].to_numpy()[:, 0]) + 1e-300)
    low, high = np.zeros(len(spread)), spread.max(axis=1)
    for _ in range(40):
        middle = (low + high) / 2
        is_below = special.ndtr(middle[:, None] / spread) @ shares < 0.75
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    with np.errstate(over="ignore"):
        return np.exp(low)


def _pairs_by_difference(levels: Ints) -> tuple[Floats, Floats]:
    """The sets of dimensions that two strata can differ in, as rows of 0 and 1, and the share of each."""
    bits, counts = 1 << np.arange(levels.shape[1]), Counter[int]()
    for part in batches(len(levels), levels.size):
        found = np.unique_counts((levels[part, None] != levels) @ bits)
        counts.update(dict(zip(found.values.tolist(), found.counts.tolist(), strict=True)))
    patterns = np.array(sorted(counts.keys() - {0}))
    pairs = np.array([counts[each] for each in patterns])
    return (patterns[:, None] & bits > 0).astype(float), pairs / pairs.sum()


def area_under_curve(score: Floats, cases: Floats, controls: Floats) -> Floats:
    """The chance that a case outscores a control, ties counting half. Cells are on the last axis."""
    order = np.argsort(score, axis=-1)
    score, cases, controls = (
        np.take_along_axis(np.broadcast_to(each, order.shape), order, -1) for each in (score, cases, controls)
    )
    through = np.cumsum(controls, axis=-1)
    below = through - controls
    tied = np.diff(score, axis=-1) < TIED
    if tied.any():
        below[..., 1:][tied], through[..., :-1][tied] = 0, np.inf
        below = np.maximum.accumulate(below, axis=-1)
        through = np.minimum.accumulate(through[..., ::-1], axis=-1)[..., ::-1]
    with np.errstate(invalid="ignore"):
        return (cases * (below + through)).sum(axis=-1) / (2 * cases.sum(axis=-1) * controls.sum(axis=-1))


@dataclass(frozen=True)
class BayesianBootstrap:
    """A binary response under the Bayesian bootstrap, with new weights for each posterior draw.

    Without it the AUC's interval would hold the observed cases fixed, and be several times too narrow.
    """

    response: Response
    seed: int

    @cached_property
    def _is_of_individuals(self) -> bool:
        return bool((self.response.size == 1).all() and not (self.response.total % 1).any())

    def __getitem__(self, draws: slice) -> Response:
        rng = stream(self.seed, 0, draws.start)
        shape = draws.stop - draws.start, self.response.size.shape[1]
        if self._is_of_individuals:
            weights = rng.standard_exponential(shape)
            return Response(weights * self.response.total, weights)
        controls = np.maximum(self.response.size - self.response.total, 0)
        cases = rng.standard_gamma(self.response.total, shape)
        return Response(cases, cases + rng.standard_gamma(controls, shape))


def risk_scores(design: Design, kind: ModelKind) -> Callable[[xr.Dataset], dict[str, Floats]]:
    """The fixed part with the strata's effects, and alone. Neither has the effects of people or contexts."""
    cells = design.cells
    matrix = np.asfortranarray(design.coding.fixed(kind, cells))

    has_offset, is_sorted = bool(cells.offset.any()), bool((np.diff(design.stratum) >= 0).all())
    is_by_stratum = is_sorted and kind != "crossed" and design.coding.slope is None
    sizes = np.bincount(design.stratum, minlength=len(design.coding.strata))

    def scores(parameters: xr.Dataset) -> dict[str, Floats]:
        fixed = fixed_part(parameters, matrix)
        if has_offset:
            fixed += cells.offset
        if is_by_stratum:  # one pass over the cells, where `stratum_part` takes four
            whole = parameters["effect_stratum"].values[..., 0].repeat(sizes, axis=1)
        else:
            whole = stratum_part(parameters, design.coding, design.stratum, cells.basis, cells.levels)
        whole += fixed
        return {"auc": whole, "auc_fixed": fixed}

    return scores


def model_aucs(
    design: Design,
    models: Sequence[tuple[ModelKind, xr.Dataset]],
    response: Response | BayesianBootstrap,
    names: Sequence[str] = ("auc", "auc_fixed"),
) -> list[dict[str, Floats]]:
    """For each model's parameters, each sample's AUC and that of its fixed part alone.

    The models have as many samples each, and all the AUCs of one share its bootstrap weights.
    """
    scorers = {kind: risk_scores(design, kind) for kind in dict(models)}
    samples, cells = models[0][1].sizes["sample"], len(design.stratum)

    def area(score: Floats, cases: Floats, controls: Floats) -> Floats:
        if score[0, -1] == score[0, 0] and (score == score[:, :1]).all():
            return np.full(len(score), 0.5)
        if samples * cells >= MANY_SCORES:
            from stratalens.core.estimands.ranking import areas

            if not np.isnan(found := areas(score, cases, controls, TIED)).any():
                return found
        return area_under_curve(score, cases, controls)

    def of_batch(part: slice) -> list[list[Floats]]:
        counts = response[part]
        controls = counts.size - counts.total
        by_model = (scorers[kind](parameters.isel(sample=part)) for kind, parameters in models)
        return [[area(scores[name], counts.total, controls) for name in names] for scores in by_model]

    jobs = [(part,) for part in batches(samples, cells, budget=150_000)]
    found = np.concatenate(run_all(of_batch, jobs, None, threads=True), axis=-1)
    return [dict(zip(names, each, strict=True)) for each in found]


def model_auc(design: Design, kind: ModelKind, parameters: xr.Dataset, response: Response) -> Floats:
    """The AUC of each sample."""
    return model_aucs(design, [(kind, parameters)], response, ["auc"])[0]["auc"]


def roc_curve(design: Design, kind: ModelKind, parameters: xr.Dataset, false_positive: Floats) -> Floats:
    """The sensitivity at each false positive rate, averaged over the samples."""
    scorer, cases, curves = risk_scores(design, kind), design.response.total[0], []
    for sample in range(parameters.sizes["sample"]):
        score = scorer(parameters.isel(sample=[sample]))["auc"][0]
        order = np.argsort(-score)
        last_of_tie = np.append(-np.diff(score[order]) >= TIED, True)
        x, y = (
            np.append(0, each[order].cumsum()[last_of_tie]) / each.sum()
            for each in (design.response.size[0] - cases, cases)
        )
        curves.append(np.interp(false_positive, x, y))
    return np.mean(curves, axis=0)
