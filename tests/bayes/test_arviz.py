"""ArviZ on a result's own tree, and on `to_arviz`."""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import stratalens as sl
from stratalens.intersectional.checks import pymc_export

STRATA, QUICK = "(1 | sex:race:edu)", {"draws": 200, "chains": 2, "seed": 1}
SAVED = sorted((Path(__file__).resolve().parents[1] / "saved").glob("*/*.nc"))


@pytest.fixture(scope="module")
def fitted(survey):
    data = survey(300)
    return data, sl.maihda(f"y ~ age + {STRATA}", data, context="smoker", **QUICK)


def fresh_results(data):
    formula, reml = "y ~ (1 | sex:race)", {"method": "reml", "bootstrap": 20, "seed": 1}
    few, arms = QUICK | {"draws": 50}, {"vaccinated": (4, 24), "control": (12, 28)}
    scores = {"vaccinated": [1, 2, 4, 6], "control": [3, 5, 7, 8], "seed": 1}
    trial = pd.DataFrame({"arm": ["v", "c"] * 4, "site": np.repeat(list("abcd"), 2), "n": 20})
    trial["ill"] = [2, 9, 4, 11, 3, 7, 5, 12]
    grouped = sl.maihda(formula, data, group="smoker", **few)
    bayes = sl.prevented_fraction(**arms, method="bayes", **few)
    return [
        grouped,
        sl.maihda(formula, data, group="smoker", **reml),
        sl.stepwise_pcv(formula, data, **few),
        sl.shapley_pcv(formula, data, **few),
        sl.compare_models(a=sl.fit_maihda(formula, data, **few), b=sl.fit_maihda(formula, data, **few)),
        sl.compare(bayes=bayes, score=sl.prevented_fraction(**arms)),
        sl.stratified_pf(
            "cbind(ill, n - ill) ~ arm + cluster(site)",
            trial,
            vaccinated="v",
            control="c",
            method="bayes",
            **few,
        ),
        sl.mitigated_fraction(**scores, method="bayes", draws=40),
        sl.hodges_lehmann(**scores, bootstrap=40),
        sl.multistage_bootstrap(data, lambda d: d.age.mean(), levels=["race"], replace=[True], replicates=20),
    ]


@pytest.mark.filterwarnings("ignore")
def test_arviz_summarises_every_group_of_draws_of_every_result(survey, tmp_path):
    fresh = fresh_results(survey(300))
    fresh[0].save(tmp_path / "groups.nc")
    trees = [each.tree for each in (*fresh, *map(sl.load, [tmp_path / "groups.nc", *SAVED]))]
    walked, layouts = set(), set()
    for place, tree in enumerate(trees):
        kind = "all" if place < len(fresh) else "stats"  # the diagnostics take ArviZ long, and read no more
        for path, node in tree.subtree_with_keys:
            drawn = [each for each in node.data_vars.values() if "draw" in each.dims]
            layout = path, *((each.name, each.dims, each.dtype, *each.coords) for each in drawn)
            if drawn and (kind == "all" or layout not in layouts):
                layouts.add(layout)
                means = az.summary(tree, group=path, kind=kind, round_to="none")["mean"]
                expected = [each.to_numpy().mean(axis=(0, 1)).ravel() for each in drawn]
                np.testing.assert_allclose(means.to_numpy(float), np.concatenate(expected), atol=1e-12)
                walked |= {f"{path}:{name}" for name in means.index}
    assert walked >= {
        "sample_stats:diverging",
        "group_1/null_sample_stats:diverging",
        "group_0/adjusted_posterior:coefficient[race[b]]",
        "group_0/null_bootstrap:effect_stratum[male × b, Intercept]",
        "result_0/posterior:pf",
        "result_0/null_bootstrap:effect_stratum[male × yes, Intercept]",
    }


def test_arvizs_plots_mark_just_the_divergent_draws(fitted):
    tree = fitted[1].tree.copy(deep=True)
    tree["sample_stats"]["diverging"].values[:] = np.isin(np.arange(200), [7, 30])
    assert az.summary(tree, group="sample_stats", round_to="none")["mean"].item() == pytest.approx(0.01)
    marks = az.plot_trace(tree, var_names=["vpc"], backend="matplotlib").viz["divergence"]["vpc"]
    assert [each.get_offsets()[:, 0].tolist() for each in marks.to_numpy()] == [[7, 30]] * 2
    plt.close("all")


def test_thinning_hides_no_divergence(fitted):
    data, result = fitted
    result = type(result)(result.tree.copy(deep=True))
    result.tree["adjusted_sample_stats"]["diverging"].values[:] = np.arange(200) == 7
    thinned = result.to_arviz("adjusted", data=data, draws=50, pointwise=False)["sample_stats"]["diverging"]
    assert np.argwhere(thinned.to_numpy()).tolist() == [[0, 1], [1, 1]]


def test_strata_and_terms_are_there_by_name(fitted):
    _, result = fitted
    means = az.summary(result.tree, group="adjusted_posterior", kind="stats_median", round_to="none")[
        "median"
    ]
    assert means["coefficient[race[b]]"] == pytest.approx(result.fixed_effects().loc["race[b]", "estimate"])
    effect = result.strata("adjusted").loc["male × b × 2", "effect"]
    assert means["effect_stratum[male × b × 2, Intercept]"] == pytest.approx(effect)
    assert {"effect_context[smoker[yes]]", "extra[sigma]"} <= set(means.index)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_tree_has_the_fits_draws_and_arvizs_checks_run_on_it(fitted, tmp_path):
    data, result = fitted
    result.save(tmp_path / "a.nc")
    tree = sl.load(tmp_path / "a.nc").to_arviz("adjusted", data=data)
    assert set(tree.children) >= {
        "posterior",
        "sample_stats",
        "prior",
        "log_likelihood",
        "posterior_predictive",
    }
    assert tree["observed_data"]["y"].to_numpy().tolist() == data.y.tolist()
    np.testing.assert_allclose(
        tree["posterior"]["sd_stratum"] ** 2, result.tree["posterior"]["var_stratum_adjusted"]
    )
    assert az.loo(tree, reff=1).elpd == pytest.approx(result.loo("adjusted")["elpd"].item(), abs=1e-6)
    means = tree["posterior_predictive"]["y"].mean(["chain", "draw"])
    assert np.std(means - result.predict()["estimate"].to_numpy()) < 2 * 10 / np.sqrt(400)
    assert (
        stats.kstest(
            tree["prior"]["sigma"].to_numpy().ravel() / data.y.std(), lambda x: 2 * stats.t.cdf(x, 3) - 1
        ).pvalue
        > 1e-3
    )
    assert "diverging" in az.summary(tree, group="sample_stats", kind="stats").index
    assert az.bfmi(tree)["energy"].min() > 0.3
    assert az.psense(tree, var_names=["sigma"], group="likelihood")["sigma"] > 0.05
    assert az.psense(tree, var_names=["sigma"], group="prior")["sigma"] < 0.05
    for plot in (az.plot_energy, az.plot_ppc_dist):
        assert plot(tree, backend="matplotlib").viz["figure"].item().axes[0].lines
    plt.close("all")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize(
    ("outcome", "family"), [("event", None), ("visits", "negbinomial"), ("rating", None)]
)
def test_frequency_weights_become_individuals_whose_loo_is_the_results(survey, outcome, family):
    data = survey(300).assign(age=lambda d: d.age // 30)
    counted = data.groupby(["sex", "race", "edu", "age", outcome], observed=True).size().reset_index(name="n")
    result = sl.fit_maihda(f"{outcome} ~ age + {STRATA}", counted, weights="n", family=family, **QUICK)
    found = az.loo(result.to_arviz(), reff=1)
    assert (found.n_data_points, found.elpd) == pytest.approx((300, result.loo()["elpd"].item()))


def test_a_gaussian_growth_model_gets_its_peoples_effects_back():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(60), 5)
    data = pd.DataFrame({"id": person, "t": np.tile(np.arange(5), 60), "a": person % 2, "b": person // 2 % 3})
    own = rng.normal(0, [3, 1], (60, 2))
    data["y"] = own[person, 0] + own[person, 1] * data.t + rng.normal(0, 0.3, 300)
    tree = sl.fit_maihda("y ~ t + (1 | a:b)", data, id="id", time="t", **QUICK).to_arviz(draws=50)
    residuals = tree["posterior_predictive"]["y"] - data.y.to_numpy()
    assert float(residuals.std()) == pytest.approx(0.3 * np.sqrt(2), rel=0.15)


def test_too_large_a_log_likelihood_is_refused_and_both_remedies_work(fitted, monkeypatch):
    monkeypatch.setattr(pymc_export, "MOST_POINTWISE", 30_000)
    with pytest.raises(sl.InputError, match=r"limit is 30,000 numbers\. Pass draws=50 or pointwise=False"):
        fitted[1].to_arviz()
    assert fitted[1].to_arviz(draws=50)["log_likelihood"]["y"].shape == (2, 50, 300)
    assert "log_likelihood" not in fitted[1].to_arviz(pointwise=False).children
