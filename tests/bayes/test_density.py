"""The collapsed densities against plain PyMC models with one term for each row."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

from stratalens.bayes.collapsed import density
from stratalens.bayes.collapsed.compiled import log_density
from stratalens.bayes.collapsed.conditional import eliminate_effects, eliminate_terms
from stratalens.bayes.collapsed.problem import prepare, scales_of
from stratalens.bayes.collapsed.sampling import expand, split_position
from stratalens.bayes.priors import Priors
from stratalens.core.arrays import NUMPY
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.mixed import merging
from stratalens.core.mixed.model import build_model
from stratalens.core.mixed.modes import pack, unpack

DIMENSIONS = ["sex", "race", "edu"]
GIVEN = {"intercept": "Normal(1, 30)", "coefficients": "Normal(0.1, 2)"}


def problem_of(formula, data, kind, **options):
    model = build_model(build_design(formula, data, DesignOptions(**options)), kind)
    return prepare(model, Priors.parse(GIVEN, [model]))


def plain_parts(data, kind):
    """The fixed columns, centred so that the intercept is the one at their means, and the strata."""
    main = pd.get_dummies(data[DIMENSIONS].astype(str), drop_first=True).to_numpy(float)
    x = np.column_stack([data.age, main]) if kind == "adjusted" else data[["age"]].to_numpy(float)
    return x - x.mean(axis=0), x.mean(axis=0), data.groupby(DIMENSIONS).ngroup().to_numpy()


def evaluator(model):
    return model.compile_logp(mode="AS_WRITTEN")


@pytest.mark.parametrize("alike", [False, True], ids=["any sizes", "one size"])
@pytest.mark.parametrize("kind", ["null", "adjusted", "crossed", "joint"])
def test_gaussian_density_is_that_of_the_rows_with_effects_integrated_out(survey, kind, alike):
    data = survey(600).groupby(DIMENSIONS).head(4) if alike else survey(150)
    problem = problem_of("y ~ age + (1 | sex:race:edu)", data, kind)
    assert not alike or problem.data["strata_copies"].max() > 1
    x, _, stratum = plain_parts(data, kind)
    same = [np.equal.outer(stratum, stratum)]
    same += [np.equal.outer(*[data[name].to_numpy()] * 2) for name in DIMENSIONS] if kind == "crossed" else []
    with pm.Model() as plain:
        sd = pm.HalfStudentT("sd", nu=3, sigma=data.y.std(), shape=len(same))
        sigma = pm.HalfStudentT("sigma", nu=3, sigma=data.y.std(), shape=1)
        if kind == "joint":
            phi = pm.Beta("phi", 0.5, 0.5, shape=1)
            main = pd.get_dummies(
                data[DIMENSIONS].drop_duplicates().sort_values(DIMENSIONS).astype(str)
            ).to_numpy(float)
            main -= main.mean(axis=0)
            additive = (main @ np.linalg.pinv(main) * (len(main) - 1) / 6)[np.ix_(stratum, stratum)]
            same = [phi[0] * additive + (1 - phi[0]) * same[0]]
        between = sum(sd[k] ** 2 * each for k, each in enumerate(same))
        covariance = 30**2 + 2**2 * x @ x.T + between + sigma[0] ** 2 * np.eye(len(data))
        pm.MvNormal("y", 1 + 0.1 * x.sum(axis=1), covariance, observed=data.y)
    expected, rng, gaps = evaluator(plain), np.random.default_rng(0), []
    for _ in range(3):
        point = {name: rng.normal(1, 1, value.shape) for name, value in plain.initial_point().items()}
        position = np.concatenate([point["sd_log__"], point.get("phi_logodds__", []), point["sigma_log__"]])
        if kind == "joint":
            position[:2] = position[0] + special.log_expit([-position[1], position[1]]) / 2
        gaps.append(log_density(problem)(position)[0] - expected(point))
    # The sampler leaves out the constants of the coefficients' prior and of its own coordinates.
    np.testing.assert_allclose(gaps, -np.linalg.slogdet(problem.data["precision"])[1] / 2, atol=1e-6)


def ordinal(distribution):
    def likelihood(eta, y):
        gaps = pm.HalfStudentT("gap", nu=3, sigma=2.5, shape=2)
        distribution(
            "y", eta, pm.math.concatenate([[0], gaps.cumsum()]), observed=y.cat.codes, compute_p=False
        )

    return likelihood


LIKELIHOODS = {
    ("event", "binomial", "logit"): lambda eta, y: pm.Bernoulli("y", logit_p=eta, observed=y),
    ("event", "binomial", "probit"): lambda eta, y: pm.Bernoulli("y", p=pm.math.invprobit(eta), observed=y),
    ("event", "binomial", "cloglog"): lambda eta, y: pm.Bernoulli(
        "y", p=1 - np.exp(-np.exp(eta)), observed=y
    ),
    ("visits", "poisson", "log"): lambda eta, y: pm.Poisson("y", np.exp(eta), observed=y),
    ("visits", "negbinomial", "log"): lambda eta, y: pm.NegativeBinomial(
        "y", mu=np.exp(eta), alpha=pm.InverseGamma("theta", 0.4, 0.3, shape=1)[0], observed=y
    ),
    ("rating", "ordinal", "logit"): ordinal(pm.OrderedLogistic),
    ("rating", "ordinal", "probit"): ordinal(pm.OrderedProbit),
}


@pytest.mark.parametrize("case", LIKELIHOODS, ids="-".join)
def test_density_is_that_of_the_rows_in_other_coordinates(survey, case):
    outcome, family, link = case
    data = survey(150).assign(age=lambda d: d.age // 20)
    problem = problem_of(f"{outcome} ~ age + (1 | sex:race:edu)", data, "adjusted", family=family, link=link)
    x, means, stratum = plain_parts(data, "adjusted")
    with pm.Model() as plain:
        sd = pm.HalfStudentT("sd", nu=3, sigma=1)
        eta = pm.Normal("a", 1, 30) + x @ pm.Normal("b", 0.1, 2, shape=x.shape[1])
        LIKELIHOODS[case](eta + pm.Normal("u", 0, sd, shape=int(stratum.max()) + 1)[stratum], data[outcome])
    expected, rng, gaps, leading = evaluator(plain), np.random.default_rng(0), [], problem.data["ends"][-1]
    built = density.build(problem)
    ours, names = evaluator(built), [each.name for each in built.value_vars]
    for _ in range(3):
        position = rng.normal(0, 0.7, leading + problem.n_noise)
        moved = (
            position
            + np.eye(len(position) + 1, len(position), -1)[[0, *range(leading + 1, len(position) + 1)]]
        )
        drawn = expand(problem, moved, rng)
        b, u = drawn["coefficient"].to_numpy(), drawn["effect_stratum"].to_numpy()[..., 0]
        effects = np.column_stack([b, u])
        jacobian = np.linalg.slogdet(effects[1:] - effects[0])[1]
        point = {"sd_log__": position[0], "a": b[0, 0] + means @ b[0, 1:], "b": b[0, 1:], "u": u[0]}
        point |= {each.name: position[1:leading] for each in plain.value_vars if each.name not in point}
        found = ours(dict(zip(names, np.split(position, problem.data["ends"]), strict=True)))
        gaps.append(found - expected(point) - jacobian)
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


@pytest.mark.parametrize("lone", [False, True], ids=["all merged", "some lone"])
@pytest.mark.parametrize("kind", ["null", "adjusted", "crossed", "joint"])
def test_a_batch_of_intercepts_is_eliminated_as_by_blocks(survey, monkeypatch, kind, lone):
    if lone:
        monkeypatch.setattr(merging, "_CACHED", 0)
    problem, rng = problem_of("y ~ age + (1 | sex:race:edu)", survey(150), kind), np.random.default_rng(0)
    assert kind == "null" or bool(problem.data["strata_rest"].size) == lone
    values, _ = split_position(problem, rng.normal(0, 2, (7, len(problem.start))))
    given = scales_of(problem.shape, problem.data, values, NUMPY)
    noise = unpack(problem.model, rng.standard_normal((7, 1, problem.n_noise)))
    ours, plain = (
        way(problem.shape, problem.data, given, noise, NUMPY) for way in (eliminate_effects, eliminate_terms)
    )
    np.testing.assert_allclose(ours[:2], plain[:2], rtol=1e-9)
    for found, expected in zip(ours[2:], plain[2:], strict=True):
        np.testing.assert_allclose(pack(found), pack(expected), atol=1e-9)


def test_gaussian_effects_are_drawn_from_their_exact_conditional(survey):
    data = survey(150)
    problem = problem_of("y ~ age + (1 | sex:race:edu)", data, "null")
    drawn = expand(problem, np.tile(np.log([4.0, 9.0]), (40_000, 1)), np.random.default_rng(0))
    x, means, stratum = plain_parts(data, "null")
    matrix = np.column_stack([np.ones(len(x)), x, np.eye(stratum.max() + 1)[stratum]])
    prior = 1 / np.array([30, 2, *[4] * (stratum.max() + 1)]) ** 2
    covariance = np.linalg.inv(matrix.T @ matrix / 81 + np.diag(prior))
    mean = covariance @ (matrix.T @ data.y / 81 + prior * np.pad([1, 0.1], (0, stratum.max() + 1)))
    b = drawn["coefficient"].to_numpy()
    values = np.column_stack([b[:, 0] + means[0] * b[:, 1], b[:, 1], drawn["effect_stratum"][..., 0]])
    distances = ((values - mean) @ np.linalg.inv(covariance) * (values - mean)).sum(axis=1)
    assert stats.kstest(distances, stats.chi2(len(mean)).cdf).pvalue > 1e-3
    assert np.abs((values.mean(axis=0) - mean) / np.sqrt(np.diag(covariance) / len(values))).max() < 4.5
