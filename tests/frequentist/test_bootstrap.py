from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stratalens as sl
from stratalens.core import running
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.mixed.model import build_model
from stratalens.core.mixed.modes import pack
from stratalens.frequentist.bootstrap.parametric import simulate
from stratalens.frequentist.mixed import fit as fitting
from stratalens.frequentist.mixed.likelihood import Profiled
from stratalens.frequentist.mixed.one_way import OneWay
from stratalens.intersectional.fitting import replicates

STRATA = "(1 | sex:race:edu)"


def boot(formula, data, replicates=200, **options):
    return sl.maihda(formula, data, **{"method": "reml", "bootstrap": replicates, "seed": 1} | options)


def fitted_on_a_grid(y, data, stratum, *, restricted):
    """The variances between and within strata for each row of `y`, from the rows' whole covariance matrix."""
    root, ratios = np.sqrt(data.w.to_numpy())[:, None], np.append(0, np.geomspace(1e-3, 10, 800))
    z, x = root * np.eye(24)[stratum], root * np.column_stack([np.ones(len(data)), data.age])
    values, vectors = np.linalg.eigh(z @ z.T)
    x, y, weights = vectors.T @ x, (root.T * y) @ vectors, 1 / (1 + np.outer(ratios, values))
    weighted, df = weights[..., None] * x, len(data) - 2 * restricted
    xx, xy = x.T @ weighted, y @ weighted
    squares = weights @ y.T**2 - (xy @ np.linalg.inv(xx) * xy).sum(axis=-1)
    log_det = restricted * np.linalg.slogdet(xx)[1] - np.log(weights).sum(axis=1)
    best = (df * np.log(squares) + log_det[:, None]).argmin(axis=0)
    variance = squares[best, np.arange(len(y))] / df
    return ratios[best] * variance, variance * (1 / data.w).mean()


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_simulated_statistics_act_like_simulated_rows_with_precision_weights(survey, method):
    data, rng, formula = (
        survey(200).assign(w=lambda d: d.edu**2),
        np.random.default_rng(0),
        f"y ~ age + {STRATA}",
    )
    fit = sl.fit_maihda(formula, data, method=method, weights="w", bootstrap=4000, seed=1)
    found, (intercept, slope) = fit.summary().estimate, fit.fixed_effects().estimate
    stratum, sigma = (
        data.groupby(["sex", "race", "edu"]).ngroup(),
        np.sqrt(found.var_residual / (1 / data.w).mean()),
    )
    y = rng.normal(0, np.sqrt(found.var_stratum), (1000, 24))[:, stratum]
    y += rng.normal(intercept + slope * data.age, sigma / np.sqrt(data.w), y.shape)
    plain = fitted_on_a_grid(y, data, stratum, restricted=method == "reml")
    ours = fit.tree["bootstrap"]
    for ours_, theirs in zip(
        (ours["var_stratum"].values[0], ours["var_residual"].values[0]), plain, strict=True
    ):
        assert stats.ks_2samp(ours_, theirs).pvalue > 1e-3


@pytest.mark.parametrize("restricted", [True, False])
def test_the_quick_objective_finds_what_the_general_one_does(survey, monkeypatch, restricted):
    model = build_model(build_design(f"y ~ age + {STRATA}", survey(200), DesignOptions()), "adjusted")
    fit = fitting.fit_model(model, restricted=restricted)
    response = simulate(fit, 200, np.random.default_rng(0)).response
    quick = fit.refit(response)
    assert OneWay.suits(model, response)
    monkeypatch.setattr(OneWay, "suits", lambda *_: False)
    general = fitting.fit_model(model, restricted=restricted).refit(response)
    np.testing.assert_allclose(quick.optimum.x**2, general.optimum.x**2, atol=1e-5)
    assert 0 < quick.singular(model).sum() < 200
    ours, theirs = quick.estimates, Profiled(model, response, restricted).estimates(quick.optimum.x)
    np.testing.assert_allclose(pack(ours.effects), pack(theirs.effects), atol=1e-10)
    np.testing.assert_allclose(ours.sigma, theirs.sigma, rtol=1e-10)
    np.testing.assert_allclose(ours.log_likelihood, theirs.log_likelihood, rtol=1e-10)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("context", ["", " + (1 | ward)"])
def test_merging_people_keeps_the_likelihood_and_its_gradient(restricted, context):
    data, rng = sl.simulate.maihda_data(1500, vpc=0.2, waves=4, seed=1), np.random.default_rng(0)
    formula = data.attrs["formula"] + context
    data = data.assign(ward=rng.integers(0, 3, len(data)))[rng.random(len(data)) < 0.9]
    model = build_model(build_design(formula, data, DesignOptions(id="id", time="time")), "null")
    response = simulate(fitting.fit_model(model, restricted=restricted), 3, rng).response
    merged, plain = (Profiled(model, response, restricted) for _ in range(2))
    plain.shortest = plain.system
    assert len(merged.shortest.levels[0].parent) < 1000
    sets, x = np.array([0, 2]), merged.start() + rng.uniform(0, 0.2, (2, len(merged.start())))
    for ours, theirs in zip(merged(sets, x), plain(sets, x), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_replicates_do_not_depend_on_threads_or_on_pooling_batches(survey, monkeypatch):
    def drawn(cores):
        monkeypatch.setattr(running, "spare_cores", lambda: cores)
        return boot(f"y ~ age + {STRATA}", survey(), 1200).tree["bootstrap"].to_dataset()

    alone = drawn(1)
    assert alone.identical(drawn(3))
    monkeypatch.setattr(replicates, "_pooled", lambda _, parts: [parts])
    np.testing.assert_allclose(drawn(1)["vpc"], alone["vpc"], atol=1e-7)


def test_replicates_keep_the_offset_and_refit_theta(survey):
    data, rng = survey(), np.random.default_rng(0)
    data["years"] = 10.0 ** (data.edu - 1)
    data["visits"] = rng.poisson(data.years * rng.gamma(2, 1 / 2, len(data)) * (1 + (data.sex == "male")))
    result = boot(f"visits ~ offset(log(years)) + {STRATA}", data, family="negbinomial")
    theta = result.summary().loc["theta"]
    assert 1.4 < theta.lower < 2 < theta.upper < 3
    fixed = result.fixed_effects()
    assert (fixed.lower < fixed.estimate).all()
    assert (fixed.estimate < fixed.upper).all()
    assert fixed.estimate["edu[4]"] == pytest.approx(0, abs=0.4)


@pytest.mark.parametrize(("every", "withheld"), [(50, False), (4, True)])
def test_failed_refits_are_counted_and_many_withhold_the_interval(survey, monkeypatch, every, withheld):
    refit = fitting.Fit.refit

    def sometimes_failing(self, response):
        found = refit(self, response)
        found.optimum.ending[::every] = 1
        return found

    monkeypatch.setattr(fitting.Fit, "refit", sometimes_failing)
    result = boot(f"y ~ {STRATA}", survey())
    assert any(f"Of 200 replicates, {200 // every} failed" in note for note in result.notes)
    assert any("withheld" in note for note in result.notes) == withheld
    assert np.isnan(result.summary().lower["vpc"]) == withheld


@pytest.mark.parametrize(
    ("outcome", "options"),
    [("y", {}), ("event", {}), ("rating", {}), ("y", {"decomposition": "crossed-dimensions"})],
)
def test_bootstrap_and_conditional_intervals_agree_when_data_are_many(survey, outcome, options):
    data, formula = survey(30_000), f"{outcome} ~ smoker + {STRATA}"
    replicated, conditional = (
        boot(formula, data, 600, **options),
        sl.maihda(formula, data, method="reml", **options),
    )
    np.testing.assert_allclose(replicated.fixed_effects().se, conditional.fixed_effects().se, rtol=0.15)
    ours, theirs = replicated.strata(), conditional.strata()
    np.testing.assert_allclose(ours.upper - ours.lower, theirs.upper - theirs.lower, rtol=0.2)
    assert replicated.summary().drop(["pcv_ml"], errors="ignore").lower.notna().all()


def test_replicates_do_not_depend_on_row_order_or_workers(survey):
    first = boot(f"y ~ age + {STRATA}", survey(), 1200)
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        second = boot(f"y ~ age + {STRATA}", survey()[::-1], 1200, executor=pool)
    assert first.tree.identical(second.tree)


def test_a_bootstrap_is_summarised_like_a_posterior_but_without_r_hat(survey, tmp_path):
    result = boot(f"event ~ {STRATA}", survey(), method="ml")
    assert "r_hat" not in result.summary()
    assert "R-hat" not in repr(result)
    assert any("covers the truth far less often" in note for note in result.notes)
    theirs = az.hdi(result.tree, prob=0.95, group="bootstrap")["vpc"].values
    np.testing.assert_allclose(result.summary(interval="hdi").loc["vpc", ["lower", "upper"]], theirs)
    result.save(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(sl.load(tmp_path / "a.nc").strata(), result.strata())
