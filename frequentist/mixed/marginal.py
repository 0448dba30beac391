"""The coefficients of a non-Gaussian REML fit.

The restricted likelihood integrates the coefficients out, about their joint mode with the random effects.
That mode is biased towards 0 where strata are small, as penalised quasi-likelihood is (Breslow and Lin
1995). So the coefficients maximise the marginal likelihood, with the variances held at their REML values.
Ordinal thresholds are coefficients in this sense, and the negative binomial's θ is a variance.
"""

import numpy as np

from stratalens.core.arrays import Floats, Ints
from stratalens.frequentist.mixed.laplace import Laplace
from stratalens.frequentist.mixed.likelihood import Estimates, Likelihood, root_entries
from stratalens.frequentist.mixed.optimiser import CONVERGED, Objective, hessian, minimise, positive_inverse


class MarginalCoefficients:
    """Minus the marginal log-likelihood of each data set, in its coefficients alone.

    `x` is the optimum of the `restricted` likelihood, and `joint` has the estimates there.
    """

    def __init__(self, restricted: Likelihood, x: Floats, joint: Estimates) -> None:
        assert isinstance(restricted, Laplace)
        model, self.joint = restricted.model, joint
        self.likelihood = Laplace(model, restricted.response, restricted=False)
        fixed = model.n_random_border + np.arange(len(model.columns))
        self.likelihood.modes[:] = np.delete(restricted.modes[: len(restricted.response)], fixed, axis=1)
        whole = np.column_stack([x, np.nan_to_num(joint.effects.border[:, 0, fixed])])
        variances = len(root_entries(model)) + model.family.is_count * model.family.n_extra
        self.variances, self.start = whole[:, :variances], whole[:, variances:]

    def _objective(self, likelihood: Laplace) -> Objective:
        def objective(sets: Ints, x: Floats) -> tuple[Floats, Floats]:
            # The copies of a single data set share its variances.
            variances = self.variances[sets % len(self.variances)]
            value, gradient = likelihood(sets, np.column_stack([variances, x]))
            return value, gradient[:, variances.shape[1] :]

        return objective

    def inverse_hessian(self, batch: int) -> Floats:
        """That of a single data set at the joint mode, taken at `batch` points at once."""
        objective = self._objective(self.likelihood.repeated(batch))
        return positive_inverse(hessian(objective, self.start[0], batch=batch))

    def maximise(self, inverse: Floats) -> Estimates:
        """The estimates, which keep the restricted log-likelihood. It is NaN where this step failed."""
        optimum = minimise(self._objective(self.likelihood), np.arange(len(self.start)), self.start, inverse)
        converged = optimum.ending == CONVERGED
        x = np.where(converged[:, None], optimum.x, self.start)
        found = self.likelihood.estimates(np.column_stack([self.variances, x]))
        return found._replace(log_likelihood=np.where(converged, self.joint.log_likelihood, np.nan))
