"""The linear algebra of Laplace's approximation: for any random terms, and quickly for one intercept.

Both concern the precision ΛᵀZᵀWZΛ + P of the standardised effects, for the rows' weights W.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stratalens.core.arrays import Floats
from stratalens.core.mixed.elimination import Effects
from stratalens.core.mixed.model import MixedModel
from stratalens.core.mixed.modes import StandardEffects, conditional_root, unpack
from stratalens.frequentist.mixed.likelihood import RIDGE, root_gradient


class Determinant(NamedTuple):
    """The logarithm of the precision's determinant.

    `derivatives` gives the gradient of half of it in the covariance roots, and the variance of each row's η,
    which is its derivative in that row's weight.
    """

    log: Floats
    derivatives: Callable[[], tuple[Floats, Floats]]


class AnyTerms(StandardEffects):
    """By block elimination."""

    def _root_gradient(self, by_row: Floats, standard: Effects) -> Floats:
        sums = [[term.sums(by_row * component) for component in term.basis] for term in self.model.terms]
        return root_gradient(self.model, sums, standard)

    def root_gradient(self, by_row: Floats, u: Floats) -> Floats:
        """The gradient of by_rowᵀ·ZΛu in the covariance roots."""
        return self._root_gradient(by_row[:, None], unpack(self.model, u[:, None]))

    def determinant(self, weight: Floats) -> Determinant:
        model = self.model
        factor = self.covariance.factor(model, weight, np.zeros(len(model.offset)))

        def derivatives() -> tuple[Floats, Floats]:
            gradient, variance = np.zeros((2, 1))
            for standard, actual in conditional_root(model, factor, model.n_border):
                change = self.matrix.predictor(actual)
                gradient = gradient + self._root_gradient(weight[:, None] * change, standard)
                variance = variance + np.einsum("srn,srn->sn", change, change)
            return gradient, variance

        return Determinant(factor.log_det, derivatives)


class OneIntercept(AnyTerms):
    """The same where the only random effects are the strata's intercepts, with the SD θ.

    A stratum of total weight a has the diagonal entry d = 1 + θ²a. With b the weighted sums of its fixed
    columns, eliminating the strata leaves those columns the Schur complement XᵀWX − Σ θ²bbᵀ/d.
    """

    @staticmethod
    def suits(model: MixedModel) -> bool:
        strata = model.nested[0]
        return model.n_effects == strata.size + len(model.columns) and np.abs(strata.basis - 1).max() < 1e-12

    @property
    def _sd(self) -> Floats:
        return np.asarray(self.covariance.roots[0][0][0][:, None])

    def _by_row(self, by_stratum: Floats) -> Floats:
        return self.model.nested[0].by_row(by_stratum)

    def predictor(self, u: Floats) -> Floats:
        columns = self.model.columns
        random = self._by_row(self._sd * u[:, len(columns) :])
        return random + u[:, : len(columns)] @ columns if len(columns) else random

    def penalty(self, u: Floats) -> Floats:
        fixed, random = u[:, : self.model.n_border], u[:, self.model.n_border :]
        return np.asarray(np.vecdot(random, random) + RIDGE * np.vecdot(fixed, fixed))

    def root_gradient(self, by_row: Floats, u: Floats) -> Floats:
        return np.asarray(np.vecdot(self.model.nested[0].sums(by_row), u[:, self.model.n_border :])[:, None])

    def _complement(self, weight: Floats, diagonal: Floats) -> tuple[Floats, Floats]:
        """b/d, as (sets, columns, strata), and the Schur complement."""
        columns = self.model.columns
        weighted = weight[:, None] * columns
        sums = self.model.nested[0].sums(weighted)
        ratios = sums / diagonal[:, None]
        between = self._sd[:, None] ** 2 * (ratios @ sums.mT)
        return ratios, weighted @ columns.T - between + self.covariance.precision

    def solve(self, weight: Floats, right: Floats) -> Floats:
        sd, strata, columns = self._sd, self.model.nested[0], self.model.columns
        diagonal, own = 1 + sd**2 * strata.sums(weight), sd * strata.sums(right)
        if not len(columns):
            return own / diagonal
        ratios, complement = self._complement(weight, diagonal)
        rest = right @ columns.T - sd * np.matvec(ratios, own)
        fixed = np.linalg.solve(complement, rest[..., None])[..., 0]
        return np.concatenate([fixed, own / diagonal - sd * np.vecmat(fixed, ratios)], axis=1)

    def determinant(self, weight: Floats) -> Determinant:
        sd, total, columns = self._sd, self.model.nested[0].sums(weight), self.model.columns
        diagonal = 1 + sd**2 * total

        def of_strata() -> tuple[Floats, Floats]:
            return sd * (total / diagonal).sum(axis=1, keepdims=True), self._by_row(sd**2 / diagonal)

        log = np.log(diagonal).sum(axis=1)
        if not len(columns):
            return Determinant(log, of_strata)
        ratios, complement = self._complement(weight, diagonal)
        lower = np.linalg.cholesky(complement)

        def derivatives() -> tuple[Floats, Floats]:
            (gradient, variance), inverse = of_strata(), np.linalg.inv(lower)
            by_stratum = inverse @ ratios
            by_row = inverse @ columns - self._by_row(sd[:, None] ** 2 * by_stratum)
            gradient -= sd * np.einsum("skg,skg->s", by_stratum, by_stratum)[:, None]
            return gradient, variance + np.einsum("skn,skn->sn", by_row, by_row)

        return Determinant(log + 2 * np.log(lower.diagonal(0, 1, 2)).sum(axis=1), derivatives)
