"""Every column of every table, for each family, with a covariate.

Estimates are those of lme4 and ordinal, from scripts/tables_reference.R. Intervals are from `Dense`, which
writes the model out with one column for each parameter. Those of a posterior or a bootstrap are worked out
from its draws, row by row.
"""

import json
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, special, stats

import stratalens as sl
from stratalens.bayes.collapsed import compiled, nuts, sampling

R = json.loads(Path(__file__).with_name("tables_reference.json").read_text())
DIMENSIONS = ["gender", "odd", "region"]
CASES = {
    "gaussian": ("school", "age", {"family": "gaussian"}),
    "logit": ("adl", "age", {}),
    "probit": ("adl", "age", {"link": "probit"}),
    "cloglog": ("adl", "age", {"link": "cloglog"}),
    "poisson": ("visits", "chronic", {"family": "poisson"}),
    "negbinomial": ("thousands", "school", {"family": "negbinomial"}),
    "ordinal": ("health", "chronic", {}),
}
INVERSE_LINKS = {
    "gaussian": lambda eta: eta,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "poisson": np.exp,
    "negbinomial": np.exp,
}
Z = stats.norm.ppf(0.975)
LIMITS = ["estimate", "lower", "upper"]
each_case = pytest.mark.parametrize("case", CASES)
each_model = pytest.mark.parametrize("model", ["null", "adjusted"])


@cache
def nmes():
    data = sl.datasets.load("nmes").assign(thousands=lambda d: np.floor(10 * d.income).clip(0))
    return data.assign(odd=np.where((data.medicaid == "yes") != (data.gender == "male"), "yes", "no"))


@cache
def fit(case, **more):
    outcome, covariate, options = CASES[case]
    offset = " + offset(log(age))" * (case == "poisson")
    return sl.maihda(
        f"{outcome} ~ {covariate}{offset} + (1 | gender:odd:region)", nmes(), method="ml", **options, **more
    )


def names_of(table):
    return np.array([" ".join(map(str, row)) for row in table[DIMENSIONS].to_numpy(object)], dtype=object)


def in_order(table):
    return table.set_axis(names_of(table)).sort_index()


def from_r(case, model, key):
    return pd.Series(R[case][model][key]).sort_index()


@cache
class Dense:
    """A model at R's estimates. Its parameters are the coefficients, thresholds first, and the effects."""

    def __init__(self, case, model):
        data, (outcome, covariate, _), known = nmes(), CASES[case], R[case][model]
        self.case, self.variance = case, known["variance"]
        z = pd.get_dummies(names_of(data)).to_numpy(float)
        main = pd.get_dummies(data[DIMENSIONS], drop_first=True).to_numpy(float)[:, : 5 * (model != "null")]
        lead = np.zeros((len(data), 2)) if case == "ordinal" else np.ones((len(data), 1))
        self.x = np.column_stack([lead, data[covariate], main, z])
        self.p, self.best = (
            len(known["coefficients"]),
            np.r_[known["coefficients"], from_r(case, model, "effect")],
        )
        self.exposure = data.age.to_numpy() if case == "poisson" else np.ones(len(data))
        self.average = (z * self.exposure[:, None] / (self.exposure @ z)).T
        self.y = data[outcome].to_numpy(float) if case in ("gaussian", "poisson", "negbinomial") else None
        self.y = data[outcome].cat.codes.to_numpy() if self.y is None else self.y
        suffix, summary = "_adjusted" * (model != "null"), fit(case).summary().estimate
        self.residual, self.theta = summary[f"var_residual{suffix}"], summary.get(f"theta{suffix}", np.inf)
        self.at = self._ordinal if case == "ordinal" else self._glm
        _, self.score, self.information = self.at(self.best)

    def _glm(self, parameters):
        """The log-likelihood, the score and the information."""
        eta, h = self.x @ parameters, INVERSE_LINKS[self.case]
        mean, slope = self.exposure * h(eta), self.exposure * (h(eta + 1e-5) - h(eta - 1e-5)) / 2e-5
        by_family = {"gaussian": self.residual, "poisson": mean, "negbinomial": mean + mean**2 / self.theta}
        variance = by_family.get(self.case, mean * (1 - mean))
        law = {
            "gaussian": lambda: stats.norm.logpdf(self.y, mean, np.sqrt(variance)),
            "poisson": lambda: stats.poisson.logpmf(self.y, mean),
            "negbinomial": lambda: stats.nbinom.logpmf(self.y, self.theta, mean / variance),
        }.get(self.case, lambda: stats.bernoulli.logpmf(self.y, mean))
        score = self.x.T @ ((self.y - mean) * slope / variance)
        return law().sum(), score, self.x.T * (slope**2 / variance) @ self.x

    def _ordinal(self, parameters):
        rows, chance, first, second = [], 0, [], []
        for cut, sign in ((self.y, 1), (self.y - 1, -1)):
            rows.append(np.column_stack([cut == 0, cut == 1, -self.x[:, 2:]]))
            below = np.select([cut < 0, cut > 1], [0, 1], special.expit(rows[-1] @ parameters))
            chance = chance + sign * below
            first.append(sign * below * (1 - below))
            second.append(first[-1] * (1 - 2 * below))
        gradient = sum(row * (each / chance)[:, None] for row, each in zip(rows, first, strict=True))
        bend = sum(row.T * (each / chance) @ row for row, each in zip(rows, second, strict=True))
        return np.log(chance).sum(), gradient.sum(axis=0), gradient.T @ gradient - bend

    def penalty(self, sd):
        return np.diag(np.r_[np.zeros(self.p), np.full(len(self.best) - self.p, sd**-2)])

    def given(self, sd):
        """The mean and covariance of the parameters at that SD, in the model linearised at the estimates."""
        covariance = np.linalg.inv(self.information + self.penalty(sd))
        return covariance @ (self.score + self.information @ self.best), covariance

    def restricted_log_likelihood(self, sd):
        """By Laplace's method."""
        mode, penalty = self.given(sd)[0], self.penalty(sd)
        for _ in range(3):
            value, score, information = self.at(mode)
            value -= mode @ penalty @ mode / 2 + np.linalg.slogdet(information + penalty)[1] / 2
            mode = mode + np.linalg.solve(information + penalty, score - penalty @ mode)
        return value - (len(mode) - self.p) * np.log(sd)

    @property
    def conditional(self):
        return self.given(np.sqrt(self.variance))[1]

    @cached_property
    def unconditional(self):
        knots, sds = (np.sqrt(self.variance) * np.geomspace(0.02, 20, count) for count in (25, 2000))
        known = [self.restricted_log_likelihood(sd) for sd in knots]
        log_likelihood = interpolate.CubicSpline(np.log(knots), known)(np.log(sds)) + np.log(sds)
        prior = stats.t.pdf(sds / (self.y.std(ddof=1) if self.case == "gaussian" else 1), 3)
        mass = np.exp(log_likelihood - log_likelihood.max()) * prior
        nodes, weights = special.roots_hermitenorm(3)
        likely = np.interp(stats.norm.cdf(nodes), (np.cumsum(mass) - mass / 2) / mass.sum(), sds)
        shifts = np.array([self.given(sd)[0] for sd in likely]) - self.given(np.sqrt(self.variance))[0]
        weights /= weights.sum()
        return self.given(np.sqrt(weights @ likely**2))[1] + shifts.T * weights @ shifts

    def mean(self, eta, parameters):
        if self.case == "ordinal":
            return 1 + special.expit(eta[..., None] - parameters[:2]).sum(axis=-1)
        return INVERSE_LINKS[self.case](eta)

    def fitted(self, parameters):
        return self.mean(self.x @ parameters, parameters)

    def limits(self, function):
        """By the delta method, symmetric on the scale of the link."""
        steps = 1e-5 * np.eye(len(self.best))
        gradient = np.array([function(self.best + s) - function(self.best - s) for s in steps]).T / 2e-5
        se, value = np.sqrt(np.diag(gradient @ self.unconditional @ gradient.T)), function(self.best)
        grid = np.linspace(-9, 20 if self.case in ("gaussian", "negbinomial") else 3, 200_001)
        curve = self.mean(grid, self.best)
        eta = np.interp(value, curve, grid)
        half = Z * se / np.interp(eta, grid, np.gradient(curve, grid))
        return [self.mean(eta + side * half, self.best) for side in (-1, 1)]


def assert_interval(table, estimate, lower, upper):
    """Each figure within 1% of the interval's width."""
    expected = np.column_stack([estimate, lower, upper])
    assert (np.abs(table.to_numpy() - expected).max(axis=1) < 0.01 * (expected[:, 2] - expected[:, 1])).all()


@each_case
@each_model
def test_strata(case, model):
    table, dense = in_order(fit(case).strata(model)), Dense(case, model)
    assert table["n"].tolist() == pd.Series(names_of(nmes())).value_counts().sort_index().tolist()
    np.testing.assert_allclose(
        table["observed"], dense.average @ (dense.y / dense.exposure) + (case == "ordinal")
    )
    value, effect = from_r(case, model, "value"), from_r(case, model, "effect")
    np.testing.assert_allclose(table["estimate"], value, rtol=1e-3)
    assert_interval(table[LIMITS], value, *dense.limits(lambda each: dense.average @ dense.fitted(each)))
    half = Z * np.sqrt(np.diag(dense.conditional)[dense.p :])
    assert_interval(table[["effect", "effect_lower", "effect_upper"]], effect, effect - half, effect + half)
    assert table["rank"].tolist() == value.rank(ascending=False).tolist()
    draws = np.random.default_rng(0).multivariate_normal(dense.best, dense.unconditional, 1000)
    ranks = stats.rankdata([-dense.average @ dense.fitted(each) for each in draws], axis=1)
    limits = np.quantile(ranks, [0.025, 0.975], axis=0).T
    assert np.abs(table[["rank_lower", "rank_upper"]].to_numpy() - limits).max() <= 1.5


@each_case
def test_strata_on_the_link_scale(case):
    table, dense = in_order(fit(case).strata(scale="link")), Dense(case, "null")
    means = dense.average @ dense.x
    if case == "ordinal":  # measured from the first threshold
        means[:, 0] = -1
    value, half = means @ dense.best, Z * np.sqrt(np.diag(means @ dense.unconditional @ means.T))
    assert_interval(table[LIMITS], value, value - half, value + half)


@each_case
@each_model
def test_fixed_effects(case, model):
    table, known, dense = fit(case).fixed_effects(model), R[case][model], Dense(case, model)
    estimate, se = np.array(known["coefficients"]), np.sqrt(np.diag(dense.conditional)[: dense.p])
    np.testing.assert_allclose(table["se"], known["se"], rtol=0.01)
    df = np.full(dense.p, 15.0 if model == "null" else 10.0)
    df[1 + (case == "ordinal")] = len(nmes()) - 16 - 1 if case == "gaussian" else np.inf
    assert table["df"].tolist() == df.tolist()
    half = stats.t.ppf(0.975, df) * se
    assert_interval(table[LIMITS], estimate, estimate - half, estimate + half)
    np.testing.assert_allclose(table["p_value"], 2 * stats.t.sf(np.abs(estimate) / se, df), atol=3e-3)


@each_case
def test_interactions(case):
    dense, effect = Dense(case, "adjusted"), from_r(case, "adjusted", "effect").to_numpy()
    table, se = in_order(fit(case).interactions()), np.sqrt(np.diag(dense.conditional)[dense.p :])
    assert_interval(table[LIMITS], effect, effect - Z * se, effect + Z * se)
    np.testing.assert_allclose(table["se"], se, rtol=0.01)
    p_value = 2 * stats.norm.sf(np.abs(effect) / se)
    np.testing.assert_allclose(table["p_value"], p_value, atol=5e-3)
    adjusted = stats.false_discovery_control(p_value)
    np.testing.assert_allclose(table["p_adjusted"], adjusted, atol=1e-2)
    assert table["flagged"].tolist() == (adjusted < 0.05).tolist()
    assert table["direction"].tolist() == np.where(effect > 0, "above", "below").tolist()

    def added(interactions):
        ends = (np.r_[dense.best[: dense.p], each] for each in (interactions, 0 * effect))
        return dense.average @ np.subtract(*map(dense.fitted, ends))

    table = in_order(fit(case).interactions(scale="response"))
    assert_interval(
        table[LIMITS], from_r(case, "adjusted", "added"), added(effect - Z * se), added(effect + Z * se)
    )


@each_case
@each_model
def test_predict(case, model):
    dense, table = Dense(case, model), fit(case).predict(nmes()[:20], model=model)
    exposure = dense.exposure[:20]
    limits = dense.limits(lambda each: dense.fitted(each)[:20])
    assert_interval(table[LIMITS], *(exposure * each for each in (R[case][model]["first_rows"], *limits)))


@each_case
def test_groups(case):
    result = fit(case, group="married")
    table, known = result.groups(), pd.DataFrame(R[case]["groups"]).T
    assert table[["n", "n_strata"]].to_numpy().tolist() == known[["n", "n_strata"]].to_numpy().tolist()
    np.testing.assert_allclose(table["var_stratum"], known["null"], atol=2e-4, rtol=1e-2)
    np.testing.assert_allclose(table["pcv"], 1 - known["adjusted"] / known["null"], atol=1e-2)
    for name, rows in nmes().groupby("married", observed=True):
        own = result.group(name)
        fitted, theta = own.predict(model="null")["estimate"], own.summary().estimate.get("theta", np.inf)
        weight = rows.age if case == "poisson" else 1 + 0 * rows.age
        means = pd.Series(fitted.to_numpy()[rows.index]).groupby(names_of(rows)).sum()
        sizes = weight.groupby(names_of(rows)).sum()
        np.testing.assert_allclose(in_order(own.strata())["estimate"], means / sizes, rtol=1e-7)
        residual = {"probit": 1, "cloglog": np.pi**2 / 6}.get(case, np.pi**2 / 3)
        if case == "gaussian":
            # At the ML estimates, the penalised sum of squares is n·σ², which is this inner product.
            residual = rows.school @ (rows.school - fitted[rows.index]) / len(rows)
        elif case in ("poisson", "negbinomial"):
            intercept, slope = own.fixed_effects("null")["estimate"]
            rate = np.exp(intercept + slope * rows[CASES[case][1]] + known["null"][name] / 2)
            count = np.average(rate, weights=weight)
            residual = np.log1p(1 / count + 1 / theta)
        assert table.loc[name, "var_residual"] == pytest.approx(residual, rel=1e-3)
        vpc = known["null"][name] / (known["null"][name] + residual)
        assert table.loc[name, "vpc"] == pytest.approx(vpc, rel=1e-2, abs=1e-4)
    assert (table["status"] == "ok").all()
    assert table["vpc_lower"].isna().all()


@pytest.fixture
def drawn(monkeypatch):
    """Each sampled model's parameters, in turn. NUTS is replaced by noise, so that nothing is compiled."""
    found, expand = [], sampling.expand

    def scatter(_, start, *, draws, seeds, settings, advance):
        positions = np.random.default_rng(seeds).normal(start, 0.5, (len(seeds), draws, len(start)))
        return nuts.Chains(positions, {"diverging": np.zeros((len(seeds), draws * settings.thin), bool)})

    monkeypatch.setattr(compiled, "log_density", lambda *_: np.sum)
    monkeypatch.setattr(sampling, "run_nuts", scatter)
    monkeypatch.setattr(sampling, "expand", lambda *given: found.append(expand(*given)) or found[-1])
    return found


def small_fit(case, data, slope="", **more):
    outcome, covariate, options = CASES[case]
    offset = " + offset(log(age))" * (case == "poisson")
    formula = f"{outcome} ~ {covariate}{offset} + (1{slope} | gender:odd:region)"
    return sl.maihda(formula, data, **{"draws": 100, "chains": 1, "seed": 1} | options | more)


def quantiles(draws):
    return np.quantile(draws, [0.5, 0.025, 0.975], axis=0).T


def with_limits(table, name, quantity):
    return table.loc[name, [quantity, f"{quantity}_lower", f"{quantity}_upper"]].to_numpy(float)


def level_one_variance(case, rows, draws):
    extra = draws["extra"].to_numpy()[:, 0] if "extra" in draws else np.inf
    if case in ("poisson", "negbinomial"):
        eta = draws["coefficient"].to_numpy() @ [np.ones(len(rows)), rows[CASES[case][1]]]
        rates = np.exp(eta + draws["cov_stratum"].to_numpy()[:, 0] / 2)
        return np.log1p(1 / np.average(rates, 1, rows.age if case == "poisson" else None) + 1 / extra)
    fixed = {"gaussian": extra**2, "probit": 1, "cloglog": np.pi**2 / 6}.get(case, np.pi**2 / 3)
    return fixed * np.ones(draws.sizes["sample"])


@each_case
def test_a_posteriors_groups(case, drawn):
    data = nmes()[::4]
    table = small_fit(case, data, group="married").groups()
    # The whole sample's null, adjusted and joint models come first, and then each group's.
    for (name, rows), null, joint in zip(data.groupby("married"), drawn[3::3], drawn[5::3], strict=True):
        between, within = null["cov_stratum"].to_numpy().ravel(), level_one_variance(case, rows, null)
        additive, rest = (joint[each].to_numpy().ravel() for each in ("cov_additive", "cov_stratum"))
        expected = {"var_stratum": between, "var_residual": within}
        expected |= {"vpc": between / (between + within), "pcv": additive / (additive + rest)}
        for quantity, draws in expected.items():
            np.testing.assert_allclose(with_limits(table, name, quantity), quantiles(draws))


@pytest.mark.parametrize("case", ["gaussian", "logit", "poisson", "negbinomial", "ordinal"])
def test_a_bootstraps_groups(case):
    data, options = nmes()[::4], {"method": "ml", "bootstrap": 20, "draws": 1000, "chains": 4}
    result = small_fit(case, data, group="married", **options)
    table, own = result.groups(), result.group("yes")
    between = own.tree["null_bootstrap"]["cov_stratum"].to_numpy().ravel()
    np.testing.assert_allclose(with_limits(table, "yes", "var_stratum")[1:], quantiles(between)[1:])
    alone = small_fit(case, data[data.married == "yes"], seed=own.seed, **options).summary()
    for quantity in ("vpc", "pcv", "var_stratum", "var_residual"):
        np.testing.assert_allclose(with_limits(table, "yes", quantity), alone.loc[quantity, LIMITS])


@each_case
def test_a_posteriors_trajectories(case, drawn):
    data = nmes()[::4]
    result = small_fit(case, data, " + married")
    members = pd.get_dummies(names_of(data)).to_numpy(float)
    weight = members * (data.age.to_numpy()[:, None] if case == "poisson" else 1)
    main = pd.get_dummies(data[DIMENSIONS], drop_first=True).to_numpy(float)
    labels = result.tree["strata"].indexes["stratum"].str.replace(" × ", " ")
    for model, draws in zip(("null", "adjusted"), drawn, strict=False):
        for married, level in enumerate(("no", "yes")):
            ones = np.ones(len(data))
            x = np.column_stack([ones, data[CASES[case][1]], married * ones, main, married * main])
            effects = draws["effect_stratum"].to_numpy()[:, labels.get_indexer(names_of(data))] @ [1, married]
            eta = draws["coefficient"].to_numpy() @ x[:, draws["position"]].T + effects
            if case == "ordinal":
                fitted = 1 + special.expit(eta) + special.expit(eta - draws["extra"].to_numpy())
            else:
                fitted = INVERSE_LINKS[case](eta)
            for scale, values in (("response", fitted), ("link", eta)):
                table = in_order(result.trajectories(model, scale=scale).xs(level, level="married"))
                expected = quantiles(values @ weight / weight.sum(axis=0))
                np.testing.assert_allclose(table[LIMITS], expected, rtol=1e-6, atol=1e-9)
