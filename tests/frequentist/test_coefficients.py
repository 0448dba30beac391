"""The coefficients of likelihood fits: their estimates under REML, and their degrees of freedom."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import stratalens as sl


def test_a_balanced_design_has_the_exact_t_tests_of_least_squares_on_the_stratum_means():
    rng = np.random.default_rng(1)
    data = pd.MultiIndex.from_product([[0, 1], [0, 1], [0, 1, 2], range(30)], names=list("abci")).to_frame(
        index=False
    )
    data["y"] = rng.normal(0, 0.6, 12)[6 * data.a + 3 * data.b + data.c] + rng.normal(size=len(data))
    means = data.groupby(list("abc")).y.mean().reset_index()
    x = np.column_stack([np.ones(12), means.a, means.b, means.c == 1, means.c == 2])
    estimate, (squares,), *_ = np.linalg.lstsq(x, means.y)
    se = np.sqrt(np.diag(np.linalg.inv(x.T @ x)) * squares / 7)
    half = stats.t.ppf(0.95, 7) * se
    expected = [
        estimate,
        estimate - half,
        estimate + half,
        se,
        [7] * 5,
        2 * stats.t.sf(np.abs(estimate) / se, 7),
    ]
    table = sl.maihda("y ~ (1 | a:b:c)", data, method="reml").fixed_effects(level=0.9)
    np.testing.assert_allclose(table.T, expected, rtol=1e-4)
    replicated = sl.maihda("y ~ (1 | a:b:c)", data, method="reml", bootstrap=4000, seed=1).fixed_effects(
        level=0.9
    )
    np.testing.assert_allclose(replicated["upper"] - replicated["lower"], 2 * half, rtol=0.05)


def test_each_coefficient_has_the_degrees_of_freedom_of_its_own_level():
    data = sl.datasets.load("psid").assign(year=lambda d: d.year + 0.0)
    data["start"] = 1e9 + data.groupby("id").experience.transform("min")
    data["college"] = data.education > 12
    data["size"] = data.groupby(["gender", "ethnicity", "college"]).id.transform("size")
    formula = "log(wage) ~ year + weeks + start + size + (1 | gender:ethnicity:college)"
    df = sl.maihda(formula, data, id="id", time="year", method="reml").fixed_effects()["df"]
    main = ["gender[female]", "ethnicity[afam]", "college[True]"]
    assert df[["Intercept", "size", *main]].tolist() == [8 - 5] * 5
    assert df[df.index.str.contains("year")].tolist() == [8 - 4] * 4
    assert df["start"] == 595 - 6
    assert df["weeks"] == 4165 - 2 * 595 - 1


def test_a_context_gives_its_degrees_of_freedom_to_its_own_covariates_and_shares_the_intercept():
    rng = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([range(4), range(5), range(6), range(3)], names=list("absi")).to_frame(
        index=False
    )
    data["y"] = rng.normal(size=20)[5 * data.a + data.b] + rng.normal(size=6)[data.s] + rng.normal(size=360)
    # In this balanced design the mean's variance is a sum of mean squares, and Satterthwaite's df follows.
    squares = [data.groupby(by).y.mean().var() / count for by, count in ((["a", "b"], 20), ("s", 6))]
    expected = sum(squares) ** 2 / (squares[0] ** 2 / 19 + squares[1] ** 2 / 5)
    found = sl.fit_maihda("y ~ (1 | a:b)", data, context="s", method="reml").fixed_effects()
    assert found["df"].item() == pytest.approx(expected, rel=0.05)
    found = sl.fit_maihda("y ~ wealth + (1 | a:b)", data.assign(wealth=data.s**2), context="s", method="reml")
    assert found.fixed_effects().loc["wealth", "df"] == 6 - 2


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_reml_coefficients_maximise_the_marginal_likelihood_in_the_fit_and_its_bootstrap(family):
    rng = np.random.default_rng(3)
    data = pd.MultiIndex.from_product([range(20)] * 2, names=list("ab")).to_frame(index=False)
    data["n"], eta = rng.integers(3, 25, 400), rng.normal(-2.2, 0.7, 400)
    if family == "binomial":
        data["k"], formula = rng.binomial(data.n, special.expit(eta)), "cbind(k, n - k) ~ (1 | a:b)"
    else:
        data["k"], formula = rng.poisson(data.n * np.exp(eta)), "k ~ offset(log(n)) + (1 | a:b)"
    result = sl.fit_maihda(formula, data, family=family, method="reml", bootstrap=200, seed=1)
    sd, (nodes, mass) = np.sqrt(result.summary().estimate["var_stratum"]), special.roots_hermitenorm(40)

    def deviance(intercept):
        k, n, linear = data.k.to_numpy()[:, None], data.n.to_numpy()[:, None], intercept + sd * nodes
        if family == "binomial":
            return -np.log(stats.binom.pmf(k, n, special.expit(linear)) @ mass).sum()
        return -np.log(stats.poisson.pmf(k, n * np.exp(linear)) @ mass).sum()

    row = result.fixed_effects().iloc[0]
    assert row["estimate"] == pytest.approx(
        optimize.minimize_scalar(deviance, (-3, -2)).x, abs=0.1 * row["se"]
    )
    assert (row["lower"] + row["upper"]) / 2 == pytest.approx(row["estimate"], abs=0.5 * row["se"])


def test_a_singular_fit_does_not_claim_that_all_strata_are_known_to_be_alike(survey):
    data = survey(240).assign(y=lambda d: d.y - d.groupby(["sex", "race", "edu"]).y.transform("mean"))
    result = sl.fit_maihda("y ~ (1 | sex:race:edu)", data, method="reml")
    assert result.summary().estimate["var_stratum"] == 0
    table, of_the_mean = result.strata(), 2 * 1.96 * data.y.sem()
    assert (table["upper"] - table["lower"] > 1.1 * of_the_mean).all()
