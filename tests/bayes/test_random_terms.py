"""People, slopes, contexts and weights, against densities written row by row. Nothing here is compiled."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, special, stats

from stratalens.bayes.collapsed import density
from stratalens.bayes.collapsed.hyperparameters import (
    from_sampler,
    implied_scales,
    list_hyperparameters,
    scale_indices,
)
from stratalens.bayes.collapsed.problem import prepare
from stratalens.bayes.collapsed.sampling import expand
from stratalens.bayes.priors import Priors
from stratalens.core.arrays import NUMPY
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.people import person_part
from stratalens.core.mixed.model import build_model
from stratalens.core.mixed.parameters import covariance_matrix
from stratalens.intersectional.checks.leave_one_out import leave_one_out

GIVEN = {"intercept": "Normal(1, 30)", "coefficients": "Normal(0.1, 2)", "sd": "HalfNormal(3)"}
GROWTH = {"id": "id", "time": "wave"}


@pytest.fixture(scope="module")
def panel():
    """40 people in 4 strata, each seen at some of 4 waves."""
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(40), 4)
    data = pd.DataFrame(
        {"id": person, "wave": np.tile(np.arange(4.0), 40), "a": person % 2, "b": person // 20}
    )
    data["y"] = rng.normal(size=40)[person] + 0.3 * data.wave + data.a + rng.normal(size=160)
    data = data.assign(event=(data.y > 1).astype(int), w=rng.uniform(0.5, 3, 160), site=person % 3)
    data = data[(rng.random(160) < 0.75) | (data.wave == 0)].reset_index(drop=True)
    # With precision weights σ² is the mean residual variance, so on this scale a row's is σ²/w.
    return data.assign(w=data.w * (1 / data.w).mean())


def prepared(formula, data, **options):
    design = build_design(formula, data, DesignOptions(**options))
    model = build_model(design, "null")
    given = GIVEN | ({"sd_slope": "HalfNormal(0.7)"} if design.coding.slope else {})
    given |= {"sigma": "HalfNormal(2)"} if design.coding.family.is_gaussian else {}
    return design, prepare(model, Priors.parse(given, [model]))


def densities(problem, noise):
    """At three places: the position, our log density, the hyperparameters, and their plain log prior."""
    built, rng = density.build(problem), np.random.default_rng(1)
    ours = built.compile_logp(mode="AS_WRITTEN")
    for _ in range(3):
        position = rng.normal(0, 0.6, problem.data["ends"][-1] + noise)
        parts = np.split(position, problem.data["ends"])
        free = {each.name: x for each, x in zip(problem.hyperparameters, parts, strict=False)}
        values, prior = {}, 0.0
        for name, scale in (("sd", 3), ("sd_slope", 0.7), ("sigma", 2)):
            values[name] = np.exp(free.get(name, []))
            prior += (stats.halfnorm(0, scale).logpdf(values[name]) + np.log(values[name])).sum()
        values["rho"] = np.tanh(np.asarray(free.get("partial_correlation", [])) / 2)
        prior += 2 * np.log1p(-(values["rho"] ** 2)).sum()  # LKJ(2), and the Jacobian of tanh
        point = {each.name: x for each, x in zip(built.value_vars, parts, strict=False)}
        yield position, ours(point), values, prior


def covariance(values, term):
    sds, rho = np.array([values["sd"][term], values["sd_slope"][term]]), values["rho"][term]
    return np.outer(sds, sds) * [[1, rho], [rho, 1]]


def same(codes):
    return np.equal.outer(np.asarray(codes), np.asarray(codes))


@pytest.mark.parametrize("case", ["growth", "slope", "few sites", "many sites", "precision", "sampling"])
def test_gaussian_density_is_that_of_the_rows(panel, case):
    options = {
        "growth": GROWTH,
        "few sites": {"context": ("site",)},
        "many sites": {"context": ("id",)},
        "precision": {"weights": "w"},
        "sampling": {"sampling_weights": "w"},
    }.get(case, {})
    _, problem = prepared(f"y ~ wave + (1{' + wave' * (case == 'slope')} | a:b)", panel, **options)
    stratum, x, gaps = same(2 * panel.a + panel.b), (panel.wave).to_numpy(), []
    w = {"precision": panel.w, "sampling": panel.w / panel.w.mean()}.get(case, np.ones(len(panel)))
    centred = x - np.average(x, weights=w)
    z = np.column_stack([np.ones(len(x)), centred if case == "slope" else x])
    for _, found, values, prior in densities(problem, 0):
        sd, sigma = values["sd"], values["sigma"][0]
        if case == "growth":
            between = same(panel.id) * (z @ covariance(values, 0) @ z.T) + stratum * (
                z @ covariance(values, 1) @ z.T
            )
        elif case == "slope":
            between = stratum * (z @ covariance(values, 0) @ z.T)
        else:
            terms = {"few sites": [stratum, same(panel.site)], "many sites": [same(panel.id), stratum]}
            between = sum(s**2 * each for s, each in zip(sd, terms.get(case, [stratum]), strict=True))
        total = 30**2 + 2**2 * np.outer(centred, centred) + between + np.diag(sigma**2 / w)
        # A normal density to the power w is one of variance σ²/w, times a multiple of σ^(1 − w).
        power = ((1 - w) * np.log(sigma)).sum() if case == "sampling" else 0
        gaps.append(
            found - prior - power - stats.multivariate_normal(1 + 0.1 * centred, total).logpdf(panel.y)
        )
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


@pytest.mark.parametrize("case", ["growth", "context and sampling weights"])
def test_binary_density_is_that_of_the_rows_in_other_coordinates(panel, case):
    growth = case == "growth"
    options = GROWTH if growth else {"context": ("site",), "sampling_weights": "w"}
    _, problem = prepared("event ~ wave + (1 | a:b)", panel, **options)
    w = np.ones(len(panel)) if growth else (panel.w / panel.w.mean()).to_numpy()
    z, gaps = np.column_stack([np.ones(len(panel)), panel.wave]), []
    for position, found, values, prior in densities(problem, problem.n_noise):
        steps = np.eye(len(position))[problem.data["ends"][-1] :]
        drawn = expand(problem, position + np.vstack([0 * position, steps]), np.random.default_rng(0))
        names = ["coefficient", "effect_stratum", "effect_person" if growth else "effect_context"]
        flat = np.column_stack([drawn[name].to_numpy().reshape(len(steps) + 1, -1) for name in names])
        b, u, v = (drawn[name].to_numpy()[0] for name in names)
        prior += (
            stats.norm([1, 0.1], [30, 2])
            .logpdf([b[0] + b[1] * np.average(panel.wave, weights=w), b[1]])
            .sum()
        )
        stratum = 2 * panel.a + panel.b
        if growth:
            eta = z @ b + (z * (u[stratum] + v[panel.id])).sum(axis=1)
            prior += sum(
                stats.multivariate_normal(cov=covariance(values, k)).logpdf(e).sum()
                for k, e in enumerate([v, u])
            )
        else:
            eta = z @ b + u[stratum, 0] + v[panel.site]
            prior += sum(stats.norm(0, s).logpdf(e).sum() for s, e in zip(values["sd"], [u, v], strict=True))
        likelihood = w @ stats.bernoulli.logpmf(panel.event, special.expit(eta))
        gaps.append(found - prior - likelihood - np.linalg.slogdet(flat[1:] - flat[0])[1])
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


def test_every_correlation_has_the_lkj_marginal(panel):
    model = build_model(
        build_design("y ~ wave + (1 | a:b)", panel, DesignOptions(**GROWTH, time_degree=2)), "null"
    )
    priors, rng = Priors.parse({"correlation": "LKJ(1.5)"}, [model]), np.random.default_rng(0)
    values = {
        each.name: rng.beta(*each.parameters.values(), (20_000, len(each.labels)))
        if each.distribution == "Beta"
        else np.ones((20_000, len(each.labels)))
        for each in list_hyperparameters(model, priors, [np.ones(3)] * 2, np.ones(1))
    }
    for root in implied_scales((3, 3), 3, values, scale_indices(model), NUMPY)[0]:
        matrix = covariance_matrix(root)
        for i, j in [(1, 0), (2, 0), (2, 1)]:
            rho = matrix[:, i, j] / np.sqrt(matrix[:, i, i] * matrix[:, j, j])
            # Under LKJ(η) in d dimensions each is Beta(η − 1 + d/2, the same) on (−1, 1).
            assert stats.kstest(rho, stats.beta(2, 2, -1, 2).cdf).pvalue > 1e-3


def growth_draws(panel, count, jitter):
    design, problem = prepared("y ~ wave + (1 | a:b)", panel, **GROWTH, weights="w")
    rng = np.random.default_rng(0)
    return design, expand(
        problem, np.log([0.9, 0.5, 0.3, 0.2, 3, 1, 1.2]) + rng.normal(0, jitter, (count, 7)), rng
    )


def person_rows(panel, draw, person):
    """A person's basis, residuals from all but their own effects, and residual covariance."""
    rows = panel[panel.id == person]
    z = np.column_stack([np.ones(len(rows)), rows.wave])
    line = draw["coefficient"].to_numpy() + draw["effect_stratum"].to_numpy()[(2 * rows.a + rows.b).iloc[0]]
    return z, rows.y.to_numpy() - z @ line, np.diag(draw["extra"].item() ** 2 / rows.w)


def test_people_are_drawn_from_their_exact_conditional(panel):
    design, drawn = growth_draws(panel, 1, 0)
    repeated, draw = drawn.isel(sample=np.zeros(20_000, int)), drawn.isel(sample=0)
    found = person_part(design, "null", repeated, np.array([3, 3, 27, 27, -1]), np.eye(2)[[0, 1, 0, 1, 0]])
    means, covariances, prior = [], [], draw["cov_person"].to_numpy()
    for person in (3, 27):
        z, residual, noise = person_rows(panel, draw, person)
        gain = prior @ z.T @ np.linalg.inv(z @ prior @ z.T + noise)
        means.append(gain @ residual)
        covariances.append(prior - gain @ z @ prior)
    white = np.linalg.solve(
        np.linalg.cholesky(linalg.block_diag(*covariances)), (found[:, :4] - np.ravel(means)).T
    )
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=4.5 / np.sqrt(20_000))
    np.testing.assert_allclose(np.cov(white), np.eye(4), atol=4.5 * np.sqrt(2 / 20_000))
    assert not found[:, 4].any()


def test_loo_of_a_growth_model_conditions_on_the_other_occasions(panel):
    import arviz as az

    design, drawn = growth_draws(panel, 200, 0.05)
    mine, matrix = np.flatnonzero(panel.id == 3), []
    for sample in range(200):
        z, residual, noise = person_rows(panel, draw := drawn.isel(sample=sample), 3)
        precision = np.linalg.inv(z @ draw["cov_person"].to_numpy() @ z.T + noise)
        matrix.append(
            stats.norm.logpdf(precision @ residual / np.diag(precision), 0, np.diag(precision) ** -0.5)
        )
    tree = xr.DataTree.from_dict({"log_likelihood": xr.Dataset({"y": (("chain", "draw", "row"), [matrix])})})
    found = leave_one_out(design, Fitted("null", "posterior", None, drawn))
    np.testing.assert_allclose(found.elpd[0, mine], az.loo(tree, reff=1.0, pointwise=True).elpd_i, rtol=1e-8)


def test_sampler_holds_the_two_parts_of_each_variance_of_a_growth_model(panel):
    design = build_design("y ~ wave + (1 | a:b)", panel, DesignOptions(**GROWTH))
    model = build_model(design, "joint")
    problem = prepare(model, Priors.parse(None, [model]))
    position = np.random.default_rng(0).normal(size=len(problem.start))
    names = [each.name for each in problem.hyperparameters]
    before, after = (
        dict(zip(names, np.split(each, problem.data["ends"][:-1]), strict=True))
        for each in (position, from_sampler(position, problem.data, NUMPY))
    )
    for component, name in enumerate(["sd", "sd_slope"]):
        total, phi = np.exp(2 * after[name][1]), special.expit(after["phi"][component])
        assert total * (1 - phi) == pytest.approx(np.exp(2 * before[name][1]))
        assert total * phi == pytest.approx(np.exp(2 * before["phi"][component]))
        assert after[name][0] == before[name][0]
    for name in ("partial_correlation", "sigma"):
        np.testing.assert_array_equal(after[name], before[name])
