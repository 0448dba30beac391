"""A Gaussian likelihood with one variance, diagonalised once so that each evaluation is a sum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stratalens.core.arrays import Floats, Ints
from stratalens.core.families import Response
from stratalens.core.mixed.model import MixedModel
from stratalens.frequentist.likelihood import profiled_value, root_entries

MOST_ROWS = 1200
"""Past this, diagonalising costs more than a bootstrap saves by it."""


@dataclass(frozen=True)
class Spectrum:
    """The residual space of a compressed model, in axes along which the errors are independent.

    Along axis k the variance is σ²(1 + θ²·loads[k]), θ being the strata's SD over σ.
    """

    axes: Floats
    loads: Floats
    determinant_loads: Floats
    lost: int

    @classmethod
    def of(cls, model: MixedModel, restricted: bool) -> "Spectrum | None":
        """The spectrum, if the model is one that has it."""
        rows, fixed = len(model.offset), len(model.columns)
        if not model.family.is_gaussian or len(root_entries(model)) > 1 or rows > MOST_ROWS:
            return None
        sizes = model.nested[0].basis[0] ** 2
        if np.count_nonzero(sizes) > model.nested[0].size or (model.response.size != 1).any():
            return None
        residual = np.linalg.qr(model.columns.T, mode="complete")[0][:, fixed:]
        loads, axes = np.linalg.eigh((residual.T * sizes) @ residual)
        loads = np.maximum(loads, 0)
        return cls(residual @ axes, loads, loads if restricted else sizes, fixed * restricted)

    def objective(self, response: Response) -> Callable[[Ints, Floats], tuple[Floats, Floats]]:
        """What `Profiled` computes, up to a constant."""
        projected, freedom = (response.total @ self.axes) ** 2, response.count - self.lost

        def evaluate(sets: Ints, x: Floats) -> tuple[Floats, Floats]:
            shrink, inflation = 1 / (1 + x**2 * self.loads), 1 + x**2 * self.determinant_loads
            parts = projected[sets] * shrink
            squares = response.scatter[sets] + parts.sum(axis=1)
            slope = (1 / inflation) @ self.determinant_loads - freedom * (
                (parts * shrink) @ self.loads
            ) / squares
            return profiled_value(np.log(inflation).sum(axis=1), squares, freedom), x * slope[:, None]

        return evaluate
