"""Replicates of the strata's variance, calibrated by inverting the restricted likelihood-ratio test.

A percentile interval takes the spread that a variance's estimates have at its fitted value. That spread is
smaller at a smaller variance, so an estimate that is too low gets an interval that is too short, and the
lower limit of the PCV is too high. Here each replicate keeps its rank, and takes the value that has that
rank in the variance's confidence distribution. With many strata the two agree.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from stratalens.core.arrays import Floats, Ints, batches
from stratalens.frequentist.mixed.degrees_of_freedom import strata_df
from stratalens.frequentist.mixed.fit import Fit, Refits, cost_of, likelihood_of
from stratalens.frequentist.mixed.likelihood import root_entries
from stratalens.frequentist.mixed.optimiser import minimise

NODES = np.sinh(np.arange(1, 37) / 8)
"""How far from the estimate the likelihood is profiled, in rough standard errors: from 0.125 to 45."""

NODES_AT_ONCE = 6


class ProfileError(ArithmeticError):
    """The likelihood could not be profiled as far as the replicates reach."""


def can_calibrate(fit: Fit) -> bool:
    """Whether it is a REML fit in which the strata have a single variance."""
    return fit.restricted and len(fit.model.strata) == 1


def strata_variances(fit: Fit, refits: Refits) -> Floats:
    """Each refit's variance between the strata's intercepts."""
    return refits.variances(fit.model)["cov_stratum"][1][:, 0, 0]


def calibrated(fits: Sequence[Fit], variances: Floats) -> Floats:
    """Calibrate (replicates, fits) of `strata_variances`, from data drawn from the last and largest model.

    The variation that the last model leaves is part of each smaller model's variance too, in the ratio of
    their degrees of freedom. So those move with it.
    """
    last = variances[:, -1:]
    ranks = np.argsort(np.argsort(last[:, 0], kind="stable"))
    moved = confidence_quantiles(fits[-1], (ranks + 0.5) / len(ranks))[:, None]
    weights = strata_df(fits[-1].model) / np.array([strata_df(fit.model) for fit in fits])
    return np.maximum(variances - weights * last + weights * moved, 0)


def confidence_quantiles(fit: Fit, probabilities: Floats) -> Floats:
    """The strata's variances τ² at which Φ(r) has these values, r being the signed root of the deviance.

    Those at 0.025 and 0.975 are the limits of the 95% profile likelihood interval. None is below 0. A
    Gaussian likelihood is profiled over τ²/σ².
    """
    model, wanted = fit.model, special.ndtri(probabilities)
    # With c the sampling variance of a stratum's effect, log(τ² + c) is nearly linear in r.
    information = model.strata.sums(fit.information * model.strata.basis[0] ** 2)[0]
    noise = 1 / np.median(information[information > 0])
    total = fit.found.optimum.x[0, _place(fit)] ** 2 + noise
    steps = NODES * np.sqrt(2 / strata_df(model))
    rising, falling = (total * np.exp(sign * steps[steps < 40]) - noise for sign in (1, -1))
    below = _outwards(fit, np.append(falling[falling > 0], 0), -wanted.min())
    above = _outwards(fit, rising, wanted.max())
    if above[-1, 0] < wanted.max():
        raise ProfileError
    estimate = [[0, strata_variances(fit, fit.found)[0]]]
    roots, variances = np.concatenate([below[::-1] * [-1, 1], estimate, above]).T
    c = noise * (fit.found.estimates.sigma[0] * model.scale / model.strata.units[0]) ** 2
    return c * np.expm1(np.interp(wanted, roots, np.log1p(variances / c)))


def _place(fit: Fit) -> int:
    """Where the strata's SD stands among the optimiser's parameters."""
    return [fit.model.terms[k].role for k, _, _ in root_entries(fit.model)].index("stratum")


def _outwards(fit: Fit, nodes: Floats, reach: float) -> Floats:
    """Rows of |r| and τ² at nodes ever further from the estimate, until |r| has come to `reach`."""
    rows = []
    for refits in _profile(fit, nodes):
        deviances = 2 * (refits.optimum.value - fit.found.optimum.value[0])
        for deviance, variance, failed in zip(
            deviances, strata_variances(fit, refits), refits.failed, strict=True
        ):
            if failed:
                raise ProfileError
            rows.append((np.sqrt(max(deviance, 0)), variance))
            if rows[-1][0] >= reach:
                break
        if rows[-1][0] >= reach:
            break
    roots, variances = np.transpose(rows)
    # If the likelihood has a second mode, an interval reaches over it.
    return np.column_stack([np.minimum.accumulate(roots[::-1])[::-1], variances])


def _profile(fit: Fit, nodes: Floats) -> Iterator[Refits]:
    """Fits with the square of the strata's parameter held at each node, a few at a time."""
    (start, inverse), place, cost = fit.restart, _place(fit), cost_of(fit.model)
    parts = batches(len(nodes), cost, budget=min(NODES_AT_ONCE * cost, 1_000_000))
    likelihood = likelihood_of(fit.model, fit.model.response, fit.restricted).repeated(parts[0].stop)
    free = np.arange(len(start)) != place

    def with_sd_held(sets: Ints, x: Floats) -> tuple[Floats, Floats]:
        value, gradient = likelihood(sets, x)
        return value, gradient * free

    for part in parts:
        x = np.where(free, start, np.sqrt(nodes[part, None]))
        optimum = minimise(with_sd_held, np.arange(len(x)), x, inverse * np.outer(free, free))
        with np.errstate(all="ignore"):
            estimates = likelihood.estimates(optimum.x)
        yield Refits(optimum, estimates)
