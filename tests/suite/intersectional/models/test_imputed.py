"""Imputed data and plausible values."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stratalens as sl
from stratalens.bayes.collapsed import compiled
from stratalens.intersectional.fitting import pooling

FORMULA = "hrs_work ~ age + (1 | gender:race:edu:married)"


@pytest.fixture(scope="module")
def stacked():
    """As mice wrote it. The outcome and one dimension were imputed, so the strata differ between copies."""
    return sl.read_table(Path(__file__).with_name("imputations.csv.gz"))


@pytest.fixture(scope="module")
def copies(stacked):
    return [each.drop(columns=".imp") for number, each in stacked.groupby(".imp") if number]


@pytest.fixture(scope="module")
def pooled(stacked):
    return sl.maihda(FORMULA, stacked, imputation=".imp", method="reml")


@pytest.fixture(scope="module")
def posterior(stacked):
    return sl.maihda(FORMULA, stacked, imputation=".imp", seed=1, draws=400, chains=2)


def test_the_pooled_figures_match_lme4_and_mice(pooled, from_r, variance):
    expected, found = from_r["imputed"], pooled.summary()["estimate"]
    assert found["var_stratum"] == variance(expected["var"])
    assert found["vpc"] == pytest.approx(expected["vpc"], rel=1e-3)
    for term in ("Intercept", "age"):
        row = pooled.fixed_effects("null").loc[term, list(expected[term])]
        assert row.to_dict() == pytest.approx(expected[term], rel=1e-3)


def test_sizes_are_those_of_one_imputation_and_strata_those_of_all(pooled, copies, from_r, codes):
    sizes = pd.concat(copies).value_counts(["gender", "race", "edu", "married"]) / 5
    assert (pooled.n_rows, pooled.n_strata) == (len(copies[0]), len(sizes))
    assert len(sizes) >= max(from_r["imputed"]["strata"]) > min(from_r["imputed"]["strata"])
    np.testing.assert_allclose(sorted(pooled.strata()["n"]), sorted(sizes), atol=0.99)
    assert (pooled.strata()["n"].sum(), pooled.strata()["n"].min()) == (843, 1)
    assert {"original-left-out", "imputations-pooled", "few-imputations"} <= codes(pooled)
    assert sl.maihda(FORMULA, copies, method="reml", min_n=3).n_strata == (sizes >= 3).sum()


def test_a_stratums_error_adds_the_spread_between_imputations(copies):
    formula = "hrs_work ~ (1 | gender:edu:married)"
    each = pd.concat([sl.maihda(formula, one, method="reml").strata() for one in copies])
    within = (((each["upper"] - each["estimate"]) / 1.959964) ** 2).groupby("stratum").mean()
    estimates = each["estimate"].groupby("stratum")
    found = sl.maihda(formula, copies, method="reml").strata().loc[within.index]
    np.testing.assert_allclose(found["estimate"], estimates.mean(), rtol=1e-6)
    np.testing.assert_allclose(
        found["upper"] - found["estimate"], 1.959964 * np.sqrt(within + 1.2 * estimates.var()), rtol=3e-3
    )


def test_the_posterior_is_the_mixture_of_the_imputations(posterior, copies, pooled):
    own = [
        sl.fit_maihda(FORMULA, each, seed=2, draws=400, chains=2).tree["posterior"]["vpc"] for each in copies
    ]
    row = posterior.summary().loc["vpc"]
    np.testing.assert_allclose(
        row[["estimate", "lower", "upper"]], np.quantile(own, [0.5, 0.025, 0.975]), rtol=0.08
    )
    assert posterior.tree["posterior"].sizes["chain"] == 10
    assert row["r_hat"] < 1.02
    age = posterior.fixed_effects("null").loc["age"]
    assert age["fmi"] == pytest.approx(pooled.fixed_effects("null").loc["age", "fmi"], abs=0.06)


@pytest.mark.parametrize(
    "options", [{"bootstrap": 150}, {"bootstrap": 150, "sampling_weights": "w", "psu": "psu"}]
)
def test_replicates_follow_rubins_rules(copies, options):
    tables = [each.assign(w=1 + each["age"] % 3, psu=np.arange(len(each)) % 60) for each in copies]
    formula, options = "hrs_work ~ age + (1 | gender:edu)", {"method": "reml", "seed": 1, **options}
    each = pd.DataFrame([sl.fit_maihda(formula, one, **options).fixed_effects().loc["age"] for one in tables])
    a = sl.fit_maihda(formula, tables, **options)
    expected = np.sqrt((each["se"] ** 2).mean() + 1.2 * each["estimate"].var())
    assert a.fixed_effects().loc["age", "se"] == pytest.approx(
        expected, rel=1e-6 if "psu" in options else 0.12
    )
    assert 0 < a.summary().loc["vpc", "fmi"] < 1


def test_every_layout_gives_the_same_result(stacked, copies, pooled, tmp_path):
    complete = stacked[stacked[".imp"] == 0].dropna(subset=["hrs_work", "race"])[".id"]
    mlong = stacked[(stacked[".imp"] == 0) | ~stacked[".id"].isin(complete)].rename(
        columns={".imp": "_mi_m", ".id": "_mi_id"}
    )
    mlong.to_stata(tmp_path / "mlong.dta", write_index=False)
    spss = stacked.assign(Imputation_=stacked[".imp"].astype(str).replace("0", "Original data")).drop(
        columns=".imp"
    )
    for data, column in ((copies, None), (tmp_path / "mlong.dta", "_mi_m"), (spss, "imputation_")):
        found = sl.maihda(FORMULA, data, imputation=column, method="reml")
        np.testing.assert_allclose(found.summary(), pooled.summary(), rtol=1e-6)


def test_plausible_values_are_imputations_of_the_outcome(survey, reloaded):
    data = survey(300)
    values = {f"pv{k}": data["y"] + np.random.default_rng(k).normal(0, 5, 300) for k in (1, 2, 3)}
    a = sl.maihda(
        "plausible(pv1, pv2, pv3) ~ age + (1 | sex:race)",
        data.assign(**values),
        method="reml",
        group="smoker",
    )
    b = sl.maihda(
        "y ~ age + (1 | sex:race)",
        [data.assign(y=each) for each in values.values()],
        method="reml",
        group="smoker",
    )
    pd.testing.assert_frame_equal(a.summary(), b.summary())
    assert a.groups()["n"].to_dict() == data["smoker"].value_counts().to_dict()
    pd.testing.assert_frame_equal(
        reloaded(a).predictive_check(data=data.assign(**values), seed=1), b.predictive_check(seed=1)
    )


def test_bins_are_fixed_over_all_imputations(copies):
    shifted = [each.assign(age=each["age"] + 2 * number) for number, each in enumerate(copies)]
    a = sl.maihda("hrs_work ~ (1 | gender:age)", shifted, method="reml")
    low, high = pd.concat(shifted)["age"].quantile([1 / 3, 2 / 3])
    assert list(a.strata()["age"].cat.categories) == [f"<={low:g}", f"({low:g}, {high:g}]", f">{high:g}"]


def test_an_executor_changes_no_figure_and_compiles_nothing_twice(stacked, posterior, monkeypatch):
    load, loads = compiled.load, []
    monkeypatch.setattr(compiled, "_LOADED", {})
    monkeypatch.setattr(compiled, "load", lambda description: loads.append(description) or load(description))
    with ThreadPoolExecutor(2) as executor:
        submit, before_each = executor.submit, []
        monkeypatch.setattr(executor, "submit", lambda *job: before_each.append(len(loads)) or submit(*job))
        found = sl.maihda(FORMULA, stacked, imputation=".imp", seed=1, draws=400, chains=2, executor=executor)
    pd.testing.assert_frame_equal(found.summary(), posterior.summary())
    assert (before_each, len(loads)) == ([1] * 5, 1)


def test_many_draws_are_thinned(copies, monkeypatch):
    monkeypatch.setattr(pooling, "MOST_POOLED", 300)
    a = sl.fit_maihda(FORMULA, copies, seed=1, draws=200, chains=2)
    assert dict(a.tree["posterior"].sizes) == {"chain": 10, "draw": 30}
    np.testing.assert_allclose(
        a.tree["posterior"]["var_stratum"], a.tree["null_posterior"]["cov_stratum"][..., 0, 0]
    )


@given(
    st.lists(st.tuples(st.floats(-5, 5), st.floats(0.01, 5)), min_size=2, max_size=20), st.integers(2, 500)
)
def test_rubins_rules_widen_and_never_add_degrees_of_freedom(pairs, df):
    estimates, variances = np.array(pairs).T
    rules = pooling.Rubin.of(estimates, variances, df)
    assert rules.variance >= variances.mean()
    assert 0 < rules.df <= df
    assert 0 < rules.fmi < 1


def test_it_is_saved_and_described(posterior, stacked, reloaded, paper_text):
    text = paper_text(reloaded(posterior))
    assert "We analysed 843 people" in text
    assert "fitted to each of 5 imputations" in text
    assert sl.describe(FORMULA, stacked, imputation=".imp").summary().loc["n_rows", "estimate"] == 843
    check = posterior.predictive_check().loc["mean"]
    assert check["observed"] == pytest.approx(stacked.query("`.imp` > 0")["hrs_work"].mean())
    assert check["tail_probability"] > 0.5


def test_stacked_imputations_that_are_not_declared_get_a_grave_note(stacked):
    assert any(
        "Pass imputation='.imp'" in each for each in sl.fit_maihda(FORMULA, stacked, method="reml").notes
    )


def test_bad_input_is_named(stacked, copies, posterior):
    for data, options, message in (
        (
            stacked[:-1],
            {"imputation": ".imp"},
            "different numbers of rows: imputation 1 has 843, and imputation 5 has 842",
        ),
        ([copies[0], copies[1][1:]], {}, "different numbers of rows"),
        ([copies[0], copies[1].drop(columns="age")], {}, "only one has 'age'"),
        (stacked[stacked[".imp"] < 2], {"imputation": ".imp"}, "numbers 1 imputation"),
        (copies[:1], {}, "holds 1 imputation"),
        (copies, {"imputation": ".id"}, "needs no imputation="),
        (stacked, {"imputation": "imp"}, "no column 'imp'"),
        (stacked, {"imputation": ".imp", "id": ".id", "time": "age"}, "growth model cannot be pooled"),
    ):
        with pytest.raises(sl.InputError, match=message):
            sl.maihda(FORMULA, data, method="reml", **options)
    for method in (posterior.loo, posterior.to_pymc, posterior.to_arviz, posterior.prior_sensitivity):
        with pytest.raises(sl.InputError, match="imput"):
            method()
    with pytest.raises(sl.InputError, match="not pooled over imputations"):
        sl.stepwise_pcv(FORMULA, copies)
    with pytest.raises(sl.InputError, match="two or more columns, each once"):
        sl.maihda("plausible(age, age) ~ (1 | gender:edu)", copies[0])
