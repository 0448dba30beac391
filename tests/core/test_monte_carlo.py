"""R-hat, effective sample sizes and the limits' errors, against ArviZ and the spread between seeds."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import stratalens as sl
from stratalens.bayes.diagnostics import r_hat_and_ess
from stratalens.core.results.display import percents
from stratalens.core.results.monte_carlo import limit_errors, meaningful_decimals, noisy_limit_notes


def chains(rng, shape, correlation):
    return signal.lfilter([1], [1, -correlation], rng.normal(size=shape))


@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(20, 300), st.floats(-0.9, 0.99), st.booleans())
def test_every_figure_is_arvizs(seed, count, length, correlation, tied):
    rng = np.random.default_rng(seed)
    draws = chains(rng, (3, count, length), correlation) + rng.normal(0, 0.2, (3, count, 1))
    draws = draws.round(1) if tied else draws
    tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    expected = [array_stats.rhat(draws), array_stats.ess(draws), tail]
    np.testing.assert_allclose(r_hat_and_ess(np.moveaxis(draws, 0, -1)), expected, rtol=1e-8)
    errors = [array_stats.mcse(draws, method="quantile", prob=each) for each in (0.025, 0.975)]
    np.testing.assert_allclose(limit_errors(draws, 0.95), errors, rtol=1e-8)


@pytest.mark.parametrize("correlation", [-0.4, 0, 0.7])
def test_the_error_is_the_spread_of_the_limit_between_runs(correlation):
    draws = np.exp(chains(np.random.default_rng(0), (400, 4, 1000), correlation) / 2)
    spread = np.quantile(draws, [0.025, 0.975], axis=(1, 2)).std(axis=1)
    # The spread of 400 runs is itself known to 3.5%.
    np.testing.assert_allclose(limit_errors(draws, 0.95).mean(axis=1), spread, rtol=0.12)


def test_a_constant_has_no_error_and_an_undefined_quantity_an_undefined_one():
    draws = np.ones((2, 2, 50))
    draws[1, 0, 3] = np.nan
    np.testing.assert_equal(limit_errors(draws, 0.9), [[0, np.nan]] * 2)


@pytest.mark.parametrize(
    ("error", "printed"),
    [
        (0.0029, ["58.3%", "31.2%", "99.7%"]),
        (0.0031, ["58%", "31%", "99.7%"]),
        (0.2, ["58%", "31%", "99.7%"]),
    ],
)
def test_a_digit_that_is_noise_is_not_printed(error, printed):
    row = pd.Series({"estimate": 0.583, "lower": 0.312, "upper": 0.997, "mcse_lower": error, "mcse_upper": 0})
    assert percents(row) == printed
    assert meaningful_decimals(row[:3], 3) == [3, 3, 3]


@pytest.mark.parametrize(("error", "lower"), [(0.001, "3.4%"), (0.004, "3%")])
def test_a_small_figure_keeps_two_digits_if_its_own_error_allows(error, lower):
    row = {"estimate": 0.064, "lower": 0.034, "upper": 0.118, "mcse_lower": error, "mcse_upper": 0.005}
    assert percents(row) == ["6.4%", lower, "12%"]


def test_the_draws_that_the_note_asks_for_are_enough():
    rng = np.random.default_rng(0)
    [note] = noisy_limit_notes({"the PCV": rng.normal(0.5, 0.2, (4, 100))}, 0.95)
    asked = int(note.remedy.rpartition("=")[2].rstrip("."))
    # A normal's 2.5% point has an error of √(0.025 × 0.975 / n) / 0.0584 standard deviations.
    assert 0.002 < 0.2 * np.sqrt(0.025 * 0.975 / (4 * asked)) / 0.0584 < 0.007
    assert not noisy_limit_notes({"the PCV": rng.normal(0.5, 0.2, (4, asked))}, 0.95)


def test_a_fits_limits_move_between_seeds_as_its_summary_says(survey):
    fits = [sl.maihda("y ~ (1 | sex:race:edu)", survey(300), draws=250, seed=seed) for seed in range(12)]
    rows = pd.DataFrame([each.summary().loc["pcv"] for each in fits])
    # The spread of 12 runs is known to a fifth.
    assert 0.5 < rows["lower"].std() / rows["mcse_lower"].mean() < 1.6
    assert (rows["mcse_lower"] > 0.01).tolist() == ["Monte Carlo error" in str(each.notes) for each in fits]
    lower = fits[0].summary().loc["pcv", "lower"]
    assert f"interval {lower:.0%} to" in " ".join(str(fits[0]).split())
    assert "mcse_lower" not in fits[0].summary(interval="hdi")
