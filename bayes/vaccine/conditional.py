"""The posterior of one ratio, from its conditional likelihood. It is integrated on a grid."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import integrate, optimize, special

from stratalens.bayes.priors import Prior
from stratalens.bayes.vaccine.conjugate import ArmDraws, chosen_priors, share_prior, uniforms, written
from stratalens.core.arrays import Floats, batches
from stratalens.core.estimands.efficacy import stratum_weights

type LogDensity = Callable[[Floats], Floats]
"""Of log ratios, up to a constant."""


def ratio_prior(given: Mapping[str, str] | None) -> dict[str, Prior]:
    """On the log of an odds ratio or a hazard ratio."""
    return chosen_priors(given, {"vaccine": Prior("Normal", {"mu": 0.0, "sigma": 2.5})})


def _log_ratios(density: LogDensity, count: int, rng: np.random.Generator) -> Floats:
    """Draws from a concave log density, on a grid that is dense at its mode, with long tails."""
    mode = optimize.minimize_scalar(lambda at: -density(np.array([at]))[0], (-1.0, 1.0)).x
    steps = np.linspace(-16, 16, 4001)
    logs = density(mode + 1e-3 * np.sinh(steps))
    below = integrate.cumulative_trapezoid(np.exp(logs - logs.max()) * np.cosh(steps), initial=0)
    drawn = mode + 1e-3 * np.sinh(np.interp(uniforms(1, count, rng)[0], below / below[-1], steps))
    return np.asarray(np.clip(drawn, -300, 300))


def ratios(
    likelihood: LogDensity, priors: Mapping[str, str] | None, count: int, rng: np.random.Generator
) -> tuple[Floats, dict[str, str]]:
    """Draws, and the prior as text."""
    chosen = ratio_prior(priors)
    mu, sigma = chosen["vaccine"].parameters.values()
    return np.exp(_log_ratios(lambda at: likelihood(at) - ((at - mu) / sigma) ** 2 / 2, count, rng)), written(
        chosen
    )


def rates(
    likelihood: LogDensity,
    vaccinated: Floats,
    control: Floats,
    priors: Mapping[str, str] | None,
    count: int,
    rng: np.random.Generator,
) -> ArmDraws:
    """Each arm's rate, averaged over the strata with Mantel and Haenszel's weights.

    Beta(a, b) is the prior of the share of cases that the vaccinated would have at the arms' total times. The
    strata's expected cases are independent of it, and share a Gamma(a + b, 0) prior. So one stratum gives
    the posterior of `conjugate.rates`.
    """
    chosen = share_prior(priors)
    a, b = chosen["share"].parameters.values()
    (y_v, time_v), (y_c, time_c) = vaccinated.T, control.T
    offset = np.log(time_v.sum() / time_c.sum())

    def density(at: Floats) -> Floats:
        return np.asarray(
            likelihood(at) + a * special.log_expit(at + offset) + b * special.log_expit(-at - offset)
        )

    ratio, shapes = np.exp(_log_ratios(density, count, rng)), y_v + y_c + (a + b) / len(y_v)
    weights, rate = stratum_weights(time_v, time_c), np.empty(count)
    for part in batches(count, len(shapes)):
        times = ratio[part, None] * time_v + time_c
        rate[part] = (rng.standard_gamma(shapes, times.shape) / times) @ weights
    return ArmDraws(ratio * rate, rate, written(chosen))
