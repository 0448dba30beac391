"""The Gaussian likelihood with one random intercept, in which strata of one size share all the work."""

import numpy as np
from scipy import sparse

from stratalens.core.arrays import Floats, Ints, group_sum
from stratalens.core.families import Response
from stratalens.core.mixed.elimination import Effects
from stratalens.core.mixed.model import MixedModel
from stratalens.core.mixed.modes import subset
from stratalens.frequentist.mixed.likelihood import Estimates, Likelihood, profiled_value, root_entries

MOST_PRODUCTS = 4_000_000
"""The most numbers to hold in cross-products, of which each size of stratum has a matrix."""


def _distinct_sizes(model: MixedModel) -> tuple[Floats, Ints]:
    """The sizes that the rows have, but for rounding, and which of them each row has."""
    sizes = model.nested[0].basis[0] ** 2
    _, first, which = np.unique(np.log(sizes + 1e-300).round(12), return_index=True, return_inverse=True)
    return sizes[first], which


class OneWay(Likelihood):
    """What `Profiled` computes, for a model compressed to one row for each stratum.

    Its rows are independent, each with the variance σ²(1 + θ²·size), θ being the strata's SD over σ. So
    this is weighted least squares, on cross-products that are summed beforehand over rows of one size.
    """

    @staticmethod
    def suits(model: MixedModel, response: Response) -> bool:
        term = model.nested[0]
        return bool(
            model.family.is_gaussian
            and len(root_entries(model)) == 1
            and not model.n_random_border
            and len(response.size) == len(response.count) == 1
            and (response.size == 1).all()
            and term.sums(np.abs(np.sign(term.basis[0]))).max() == 1
            and len(_distinct_sizes(model)[0]) * len(model.columns) ** 2 <= MOST_PRODUCTS
        )

    def __init__(self, model: MixedModel, response: Response, restricted: bool) -> None:
        super().__init__(model, response, restricted)
        self.sizes, which = _distinct_sizes(model)
        (fixed, rows), distinct = model.columns.shape, len(self.sizes)
        places = which[:, None] * fixed + np.arange(fixed)
        by_size = sparse.csr_array(
            (model.columns.T.ravel(), places.ravel(), fixed * np.arange(rows + 1)), (rows, distinct * fixed)
        )
        self.rows = np.bincount(which).astype(float)
        self.xx = (by_size.T @ model.columns.T).reshape(distinct, fixed * fixed)
        self.xy = np.ascontiguousarray(response.total @ by_size).reshape(-1, distinct, fixed)
        self.yy = group_sum(response.total**2, which, distinct)

    def _products(self, sets: Ints, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """X′WX, X′Wy and y′Wy, for a weight on each size."""
        xx = (weight @ self.xx).reshape(len(sets), self.xy.shape[-1], -1)
        return xx, np.vecmat(weight, subset(self.xy, sets)), np.vecdot(weight, subset(self.yy, sets))

    def _solve(self, sets: Ints, weight: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """X′WX, the coefficients, σ², and the value."""
        xx, xy, yy = self._products(sets, weight)
        coefficients = np.linalg.solve(xx, xy[..., None])[..., 0]
        squares = subset(self.response.scatter, sets) + yy - np.vecdot(coefficients, xy)
        log_det = (np.linalg.slogdet(xx)[1] if self.restricted else 0) - np.log(weight) @ self.rows
        df = self.freedom(self.response)
        return xx, coefficients, squares / df, profiled_value(log_det, squares, df)

    def __call__(self, sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        weight = 1 / (1 + x**2 * self.sizes)
        information, coefficients, variance, value = self._solve(sets, weight)
        xx, xy, yy = self._products(sets, self.sizes * weight**2)  # how fast each falls as θ² grows
        fall = yy + np.vecdot(coefficients, np.matvec(xx, coefficients) - 2 * xy)
        slope = weight @ (self.rows * self.sizes) - fall / variance
        if self.restricted:
            slope -= np.linalg.trace(np.linalg.solve(information, xx))
        return value, x * slope[:, None]

    def estimates(self, x: Floats) -> Estimates:
        _, coefficients, variance, value = self._solve(np.arange(len(x)), 1 / (1 + x**2 * self.sizes))
        term, sigma = self.model.nested[0], np.sqrt(variance)
        residual = self.response.total - coefficients @ self.model.columns
        shrunk = x**2 * term.sums(term.basis[0] * residual) / (1 + x**2 * term.sums(term.basis[0] ** 2))
        effects = Effects([[shrunk[:, None]]], coefficients[:, None])
        return Estimates(effects, sigma, sigma[:, None], self.response.constant - value)
