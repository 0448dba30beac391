"""How well strata tell cases from non-cases."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from stratalens.core.arrays import Floats, batches
from stratalens.core.design.build import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.estimands.predictor import fixed_part, stratum_part
from stratalens.core.families import Response
from stratalens.core.running import stream


def median_ratio(var_stratum: Floats) -> Floats:
    """Median odds or rate ratio between two strata picked at random (Larsen and Merlo 2005)."""
    with np.errstate(over="ignore"):
        return np.exp(np.sqrt(2 * var_stratum) * special.ndtri(0.75))


def area_under_curve(score: Floats, cases: Floats, controls: Floats) -> Floats:
    """The chance that a case outscores a control, ties counting half. Cells are on the last axis."""
    order = np.argsort(score, axis=-1)
    score, cases, controls = (
        np.take_along_axis(np.broadcast_to(each, order.shape), order, -1) for each in (score, cases, controls)
    )
    through = np.cumsum(controls, axis=-1)
    below = through - controls
    # Strata with the same data have the same score but for rounding.
    tied = np.diff(score, axis=-1) < 1e-9
    if tied.any():
        below[..., 1:][tied], through[..., :-1][tied] = 0, np.inf
        below = np.maximum.accumulate(below, axis=-1)
        through = np.minimum.accumulate(through[..., ::-1], axis=-1)[..., ::-1]
    with np.errstate(invalid="ignore"):
        return (cases * (below + through)).sum(axis=-1) / (2 * cases.sum(axis=-1) * controls.sum(axis=-1))


@dataclass(frozen=True)
class Resampled:
    """A binary response under the Bayesian bootstrap, with new weights for each posterior draw.

    Without it the AUC's interval would hold the observed cases fixed, and be several times too narrow.
    """

    response: Response
    seed: int

    def __getitem__(self, draws: slice) -> Response:
        rng, shape = (
            stream(self.seed, 0, draws.start),
            (draws.stop - draws.start, self.response.size.shape[1]),
        )
        controls = np.maximum(self.response.size - self.response.total, 0)
        cases = rng.standard_gamma(self.response.total, shape)
        return Response(cases, cases + rng.standard_gamma(controls, shape))


def model_auc(
    design: Design, kind: ModelKind, parameters: xr.Dataset, response: Response | Resampled
) -> Floats:
    """The AUC of the fixed part and the stratum effects, leaving out those of people and contexts."""
    cells, found = design.cells, []
    matrix = design.coding.fixed(kind, cells)
    for part in batches(parameters.sizes["sample"], len(matrix), budget=500_000):
        some, counts = parameters.isel(sample=part), response[part]
        score = fixed_part(some, matrix) + stratum_part(
            some, design.coding, design.stratum, cells.basis, cells.levels
        )
        found.append(area_under_curve(score + cells.offset, counts.total, counts.size - counts.total))
    return np.concatenate(found)
