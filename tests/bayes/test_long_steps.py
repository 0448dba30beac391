"""The quicker settings for a posterior that is close to normal, against numerical integration."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import stratalens as sl
from stratalens.bayes.posterior import LONG_STEPS


def test_the_limits_of_the_variance_are_those_of_quadrature():
    rng = np.random.default_rng(0)
    size = rng.integers(15, 60, 120)
    events = rng.binomial(size, special.expit(rng.normal(-0.5, 0.6, 120)))
    a, b = np.divmod(np.arange(120), 10)
    data = pd.DataFrame({"a": a, "b": b, "yes": events, "no": size - events}).astype(
        {"a": "category", "b": "category"}
    )
    priors = {"sd": "HalfNormal(sigma=1)", "intercept": "Normal(0, 2)"}
    fit = sl.fit_maihda("cbind(yes, no) ~ (1 | a:b)", data, priors=priors, seed=0)
    record = fit._details["fits"]["null"]
    assert (record["tune"], record["target_accept"]) == (LONG_STEPS.tune, LONG_STEPS.target_accept)

    eta, intercepts, sds = np.linspace(-5, 4, 400), np.linspace(-1, 0, 41), np.linspace(0.3, 1.1, 201)
    by_stratum = stats.binom.pmf(events, size, special.expit(eta)[:, None])
    marginal = stats.norm.pdf(eta, intercepts[:, None], sds[:, None, None]) @ by_stratum
    log_posterior = np.log(marginal).sum(axis=-1) - (intercepts / 2) ** 2 / 2 - sds[:, None] ** 2 / 2
    mass = integrate.cumulative_trapezoid(np.exp(log_posterior - log_posterior.max()).sum(axis=1), initial=0)
    lower, upper = np.interp([0.025, 0.975], mass / mass[-1], sds) ** 2

    found = fit.summary().loc["var_stratum"]
    assert max(found.mcse_lower, found.mcse_upper) < (upper - lower) / 30
    assert found.lower == pytest.approx(lower, abs=4 * found.mcse_lower)
    assert found.upper == pytest.approx(upper, abs=4 * found.mcse_upper)
