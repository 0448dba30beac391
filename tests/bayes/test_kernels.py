"""The compiled shortcuts against plain calculations, and the disk's cache of them."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from stratalens.bayes.collapsed import compiled, density, kernels
from stratalens.bayes.collapsed.problem import prepare
from stratalens.bayes.priors import Priors
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.mixed.model import build_model


def problem_of(outcome, data, kind):
    model = build_model(build_design(f"{outcome} ~ age + (1 | sex:race:edu)", data, DesignOptions()), kind)
    problem = prepare(model, Priors.parse(None, [model]))
    return problem, len(problem.start)


def assert_gradient(problem, size):
    density, position = compiled.log_density(problem), np.random.default_rng(1).normal(0, 0.8, size)
    steps = 1e-5 * np.eye(size)
    slopes = [(density(position + step)[0] - density(position - step)[0]) / 2e-5 for step in steps]
    np.testing.assert_allclose(density(position)[1], slopes, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("kind", ["null", "adjusted", "crossed", "joint"])
@pytest.mark.parametrize("outcome", ["y", "event"])
def test_gradient_is_the_slope_of_the_density(survey, outcome, kind):
    assert_gradient(*problem_of(outcome, survey(203), kind))


def even_strata(survey):
    """Forty-eight strata of four members, enough of them alike to be merged."""
    data = survey(3000)
    data["edu"] += 4 * (data["smoker"] == "yes")
    return data.groupby(["sex", "race", "edu"]).head(4)


@pytest.mark.parametrize("outcome", ["y", "event"])
def test_gradient_holds_where_strata_of_one_size_are_merged(survey, outcome):
    problem, size = problem_of(outcome, even_strata(survey), "joint")
    assert problem.data["strata_copies"].max() > 1
    assert_gradient(problem, size)


@pytest.mark.parametrize(("kind", "merged"), [("crossed", False), ("joint", False), ("joint", True)])
def test_binary_density_is_that_of_the_model_without_kernels(survey, kind, merged):
    problem, size = problem_of("event", even_strata(survey) if merged else survey(203), kind)
    assert not merged or problem.data["strata_copies"].max() > 1
    plain, gaps = density.build(problem, effects=True), []
    expected = plain.compile_logp(mode="FAST_COMPILE")
    ends = np.cumsum([each.size for each in plain.initial_point().values()])[:-1]
    for position in np.random.default_rng(2).normal(0, 0.8, (3, size)):
        free = position.copy()
        if kind == "joint":
            rest, additive = np.exp(2 * position[:2])
            free[:2] = np.log(rest + additive) / 2, np.log(additive / rest)
        point = dict(zip(plain.initial_point(), np.split(free, ends), strict=True))
        gaps.append(compiled.log_density(problem)(position)[0] - expected(point))
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-7)


@given(st.floats(-2000, 2000) | st.floats(-5, 5), st.integers(0, 9), st.integers(0, 9))
def test_logistic_series_are_exact_to_rounding(eta, events, others):
    total, score = kernels._logistic_terms(*np.array([[eta], [events], [events + others]], dtype=float))
    expected = events * special.log_expit(eta) + others * special.log_expit(-eta)
    assert total == pytest.approx(expected, rel=1e-13, abs=1e-14 * (1 + abs(eta)) * (events + others))
    assert score[0] == pytest.approx(events - (events + others) * special.expit(eta), abs=1e-13)


@pytest.mark.parametrize("cells", [1, 511, 512, 513, 3000])
@pytest.mark.parametrize("spread", [0, 3, 1000])
@pytest.mark.parametrize("odd_trials", [[], [2], [0.5, 1.5], [0]])
def test_logistic_terms_of_single_trials_with_a_few_others(cells, spread, odd_trials):
    rng = np.random.default_rng(cells)
    eta, trials = rng.normal(0, spread, cells), np.append(np.ones(cells), odd_trials)[-cells:]
    events = trials * rng.integers(2, size=cells)
    total, score = kernels._logistic_terms(eta, events, trials)
    expected = events @ special.log_expit(eta) + (trials - events) @ special.log_expit(-eta)
    assert total == pytest.approx(expected, rel=1e-13, abs=1e-14)
    np.testing.assert_allclose(score, events - trials * special.expit(eta), rtol=0, atol=1e-14)


def test_a_second_fit_compiles_nothing_here_or_in_a_new_process(survey, tmp_path, monkeypatch):
    compiled.log_density(problem_of("y", survey(100), "null")[0])
    monkeypatch.setattr(compiled, "_wrap", lambda *_: pytest.fail("compiled or loaded again"))
    compiled.log_density(problem_of("y", survey(300, seed=1).query("edu < 4"), "adjusted")[0])
    survey(100).to_csv(tmp_path / "survey.csv", index=False)
    script = (
        "import sys, stratalens as sl\n"
        "sl.fit_maihda('y ~ (1 | sex:race)', sl.read_table('survey.csv'), draws=50, seed=1)\n"
        "print('pymc' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.strip() == "False", done.stderr


@pytest.mark.parametrize("listing", ["{", "[]", '[["ends", "int64", 1]]'])
def test_a_damaged_cache_is_not_loaded(tmp_path, monkeypatch, listing):
    monkeypatch.setattr(compiled, "NUMBA_CACHE_PATH", tmp_path)
    (tmp_path / "stratalens-key.json").write_text(listing)
    assert compiled._load("key") is None
