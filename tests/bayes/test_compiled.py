"""The compiled density of every kind of model, against PyTensor's own evaluation of the PyMC model."""

import numpy as np
import pytest

from stratalens.bayes.collapsed import density
from stratalens.bayes.collapsed.compiled import log_density
from stratalens.bayes.collapsed.hyperparameters import from_sampler
from stratalens.bayes.collapsed.problem import prepare
from stratalens.bayes.priors import Priors
from stratalens.core.arrays import NUMPY
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.mixed import merging
from stratalens.core.mixed.model import build_model

STRATA = "age + (1 | sex:race:edu)"
GROWTH = {"id": "id", "time": "t"}
CASES = {
    **{
        f"{outcome}, {kind}": (f"{outcome} ~ {STRATA}", kind, {}, None)
        for outcome in ("y", "event")
        for kind in ("null", "adjusted", "crossed", "joint")
    },
    "probit": (f"event ~ {STRATA}", "joint", {"link": "probit"}, {"sd": "HalfNormal(2)"}),
    "cloglog": (f"event ~ {STRATA}", "null", {"link": "cloglog"}, {"sd": "Uniform(0, 3)"}),
    "poisson": (
        f"visits ~ {STRATA}",
        "null",
        {"family": "poisson", "context": ("smoker",)},
        None,
    ),
    "negbinomial": (f"visits ~ {STRATA}", "joint", {"family": "negbinomial"}, None),
    "known theta": (
        f"visits ~ {STRATA}",
        "null",
        {"family": "negbinomial", "theta": 2.0},
        {"sd": "HalfCauchy(1)"},
    ),
    "ordinal": (f"rating ~ {STRATA}", "joint", {}, None),
    "ordinal probit": (
        f"rating ~ {STRATA}",
        "null",
        {"link": "probit"},
        {"sd": "Gamma(2, 3)", "threshold_gap": "LogNormal(0, 1)"},
    ),
    "slope": ("event ~ (1 + smoker | sex:race)", "joint", {"context": ("edu",)}, None),
    "growth": ("y ~ (1 | sex:race)", "joint", GROWTH, None),
    "binary growth": ("event ~ (1 | sex:race)", "adjusted", GROWTH, None),
    "quadratic growth": ("y ~ (1 | sex:race)", "null", GROWTH | {"time_degree": 2}, {"sd": "Exponential(2)"}),
}


def problem_of(formula, data, kind, options=None, priors=None):
    model = build_model(build_design(formula, data, DesignOptions(**options or {})), kind)
    return prepare(model, Priors.parse(priors, [model]))


def assert_is_the_models_density(problem, model, *, constant=0.0):
    ours, theirs = log_density(problem), model.compile_logp(mode="AS_WRITTEN")
    names, ends, rng = (
        [each.name for each in model.value_vars],
        problem.data["ends"],
        np.random.default_rng(1),
    )
    for position in problem.start + rng.normal(0, 0.5, (2, len(problem.start))):
        free = np.append(from_sampler(position[: ends[-1]], problem.data, NUMPY), position[ends[-1] :])
        parts = [each for each in np.split(free, ends) if len(each) or constant == 0]
        value, gradient = ours(position)
        assert value + constant == pytest.approx(theirs(dict(zip(names, parts, strict=False))), rel=1e-11)
        slopes = [
            (ours(position + h)[0] - ours(position - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(position))
        ]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_value_is_pymcs_and_the_gradient_is_its_slope(survey, case):
    formula, kind, options, priors = CASES[case]
    data, person = survey(204), np.arange(204) // 4
    if "id" in options:
        data = data.assign(**data.loc[4 * person, ["sex", "race"]].reset_index(drop=True), id=person)
    problem = problem_of(formula, data.assign(t=np.arange(204) % 4), kind, options, priors)
    assert_is_the_models_density(problem, density.build(problem))


@pytest.mark.parametrize("room", [0, 50_000])
@pytest.mark.parametrize("kind", ["crossed", "joint"])
def test_merging_strata_of_one_weight_changes_no_density(survey, kind, room, monkeypatch):
    monkeypatch.setattr(merging, "_CACHED", room)
    problem = problem_of(f"event ~ {STRATA}", survey(3000), kind)
    assert problem.data["strata_copies"].sum() + problem.data["strata_rest"].shape[1] == 24
    assert problem.data["strata_copies"].max() > 1
    assert bool(problem.data["strata_rest"].size) == (room == 0)
    constant = np.linalg.slogdet(problem.data["precision"])[1] / 2
    assert_is_the_models_density(problem, density.build(problem, effects=True), constant=constant)


def test_a_point_that_overflows_is_refused_and_leaves_no_trace(survey):
    ours = log_density(problem := problem_of(f"event ~ {STRATA}", survey(204), "joint"))
    before = ours(problem.start)
    assert np.isnan(ours(problem.start + 800)[0])
    np.testing.assert_equal(ours(problem.start), before)
