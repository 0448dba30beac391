"""The Gaussian likelihood of a model with so few effects that one dense matrix is quicker than blocks."""

import numpy as np

from stratalens.core.arrays import Floats, Ints
from stratalens.core.families import Response
from stratalens.core.families.gaussian import Gaussian
from stratalens.core.mixed.model import MixedModel
from stratalens.core.mixed.modes import pack, unpack
from stratalens.core.mixed.products import ModelMatrix
from stratalens.frequentist.mixed.likelihood import (
    Estimates,
    Likelihood,
    covariance_factors,
    profiled_value,
    root_entries,
)

MOST_EFFECTS, MOST_ROWS = 48, 2_000


class Dense(Likelihood):
    """What `Profiled` computes, for one data set.

    M holds the cross-products of the random effects' columns, the fixed ones and the response, in that order.
    The Cholesky factor L of ΛᵀMΛ + P then has the determinant on its diagonal, and the root of the penalised
    sum of squares last (Bates et al. 2015, section 3). The value is a weighted sum of the logarithms of that
    diagonal, so with D those weights its gradient in Λ is MΛL⁻ᵀDL⁻¹.
    """

    @staticmethod
    def suits(model: MixedModel, response: Response) -> bool:
        is_small = model.n_effects <= MOST_EFFECTS and len(model.offset) <= MOST_ROWS
        return model.family.is_gaussian and len(response) == 1 and is_small

    def __init__(self, model: MixedModel, response: Response, restricted: bool) -> None:
        super().__init__(model, response, restricted)
        count, fixed, entries = model.n_effects, len(model.columns), len(root_entries(model))
        self.order = np.r_[
            : model.n_random_border, model.n_border : count, model.n_random_border : model.n_border
        ]
        units = unpack(model, np.eye(count)[None, self.order])
        rows = np.concatenate([ModelMatrix.of(model).predictor(units)[0], Gaussian.cell_means(response)])
        self.products = (rows * response.size) @ rows.T
        self.products[-1, -1] += response.scatter[0]
        # Λ is linear in the roots' entries, so it follows from its values at 0 and at each unit vector.
        factors = np.zeros((entries + 1, count + 1, count + 1))
        scaled = covariance_factors(model, np.eye(entries + 1, entries, -1)).unstandardise(units)
        factors[:, :-1, :-1], factors[:, -1, -1] = pack(scaled)[..., self.order].mT, 1
        self.at_zero, self.by_entry = factors[0], (factors[1:] - factors[0]).reshape(entries, -1)
        self.precision = np.diag([1.0] * (count - fixed) + [0.0] * (fixed + 1))

    @property
    def _weights(self) -> Floats:
        """D: 1 for each effect that is integrated out, and the degrees of freedom for the response."""
        fixed = len(self.model.columns)
        ones = [1.0] * (self.model.n_effects - fixed)
        return np.array([*ones, *[self.restricted] * fixed, self.freedom(self.response)[0]])

    def _solve(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Λ, L⁻¹, the penalised sum of squares, and the value."""
        factor = self.at_zero + (x @ self.by_entry).reshape(-1, *self.at_zero.shape)
        lower = np.linalg.cholesky(factor.mT @ self.products @ factor + self.precision)
        diagonal, weights = lower.diagonal(0, 1, 2), self._weights
        log_det, squares = 2 * np.log(diagonal[:, :-1]) @ weights[:-1], diagonal[:, -1] ** 2
        return factor, np.linalg.inv(lower), squares, profiled_value(log_det, squares, weights[-1])

    def __call__(self, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        factor, inverse, _, value = self._solve(x)
        by_factor = self.products @ factor @ (inverse.mT * self._weights) @ inverse
        return value, by_factor.reshape(len(x), -1) @ self.by_entry.T

    def estimates(self, x: Floats) -> Estimates:
        factor, inverse, squares, value = self._solve(x)
        # The last row of L⁻¹ is a multiple of (−u, 1).
        actual = np.matvec(factor, -inverse[:, -1] / inverse[:, -1, -1:])[:, np.argsort(self.order)]
        sigma = np.sqrt(squares / self.freedom(self.response))
        effects = unpack(self.model, actual[:, None])
        return Estimates(effects, sigma, sigma[:, None], self.response.constant - value)
