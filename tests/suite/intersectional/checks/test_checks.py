import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import stratalens as sl
from stratalens.bayes.priors import LOG_DENSITIES, Prior

STRATA = "(1 | sex:race:edu)"


def flagged(table):
    return set(table.index[table["tail_probability"] < 0.01])


@pytest.mark.parametrize("method", ["bayes", "reml"])
def test_check_passes_a_normal_outcome_and_flags_a_skewed_one(survey, method):
    data = survey(1000)
    right, wrong = (
        sl.fit_maihda(f"y ~ age + {STRATA}", each, method=method, seed=1).predictive_check()
        for each in (data, data.assign(y=np.exp(data.y / 15)))
    )
    assert not flagged(right)
    np.testing.assert_allclose(
        right.loc[["mean", "sd", "skew"], "observed"], [data.y.mean(), data.y.std(ddof=0), stats.skew(data.y)]
    )
    assert {"skew", "minimum", "within_sd_spread"} <= flagged(wrong)
    assert any("transformation" in note for note in wrong.attrs["notes"])


@pytest.mark.parametrize(
    ("outcome", "options", "expected"),
    [
        ("visits", {"family": "poisson"}, True),
        ("visits", {"family": "negbinomial"}, False),
        ("rating", {}, False),
        ("event", {"decomposition": "crossed-dimensions", "context": "smoker"}, False),
    ],
)
def test_check_flags_only_the_wrong_family(survey, outcome, options, expected):
    a = sl.maihda(f"{outcome} ~ age + {STRATA}", survey(1000), method="reml", seed=1, **options)
    assert bool(flagged(a.predictive_check())) == expected


def test_check_is_fixed_by_the_seed_whatever_the_order_or_form_of_the_rows(survey):
    data = survey(400)[["sex", "race", "edu", "visits"]]
    forms = [(data, None), (data[::-1], None), (data.value_counts().reset_index(), "count")]
    fits = [
        sl.fit_maihda(f"visits ~ {STRATA}", each, weights=w, family="poisson", method="ml", seed=1)
        for each, w in forms
    ]
    for each in fits[1:]:
        pd.testing.assert_frame_equal(each.predictive_check(), fits[0].predictive_check())
    assert not fits[0].predictive_check(seed=2).equals(fits[0].predictive_check())


@pytest.mark.parametrize(
    "prior",
    [
        Prior("HalfNormal", {"sigma": 2.0}),
        Prior("HalfStudentT", {"nu": 3.0, "sigma": 2.0}),
        Prior("HalfCauchy", {"beta": 2.0}),
        Prior("Exponential", {"lam": 2.0}),
        Prior("Gamma", {"alpha": 3.0, "beta": 2.0}),
        Prior("InverseGamma", {"alpha": 3.0, "beta": 2.0}),
        Prior("LogNormal", {"mu": 1.0, "sigma": 2.0}),
        Prior("Uniform", {"lower": 0.1, "upper": 1.0}),
    ],
    ids=str,
)
def test_a_stretched_prior_is_the_law_of_a_multiple(prior):
    x = np.array([0.2, 0.5, 0.9])
    expected = pm.logp(getattr(pm, prior.name).dist(**prior.parameters), x).eval(mode="FAST_COMPILE")
    assert np.ptp(LOG_DENSITIES[prior.name](2 * x, **prior.stretched(2).parameters) - expected) < 1e-6
    np.testing.assert_allclose(prior.log_density(x), expected, rtol=1e-6)


def test_the_beta_priors_density_is_scipys():
    x = np.array([1e-9, 0.2, 0.999])
    np.testing.assert_allclose(Prior("Beta", {"alpha": 0.5, "beta": 3}).density(x), stats.beta.pdf(x, 0.5, 3))


def test_sensitivity_rows_are_the_fits_under_those_priors(survey):
    data, options = survey(150), {"draws": 500, "seed": 1}
    a = sl.maihda(f"y ~ {STRATA}", data, priors={"sd": "HalfStudentT(3, 8)"}, **options)
    table = a.prior_sensitivity(priors={"tight": {"sd": "HalfStudentT(30, 0.5)"}})
    halved = sl.maihda(f"y ~ {STRATA}", data, priors={"sd": "HalfStudentT(3, 4)"}, **options).summary()
    np.testing.assert_allclose(
        table.xs("SD scale halved", level="prior").iloc[:, :3], halved.loc[["vpc", "pcv"]].iloc[:, :3]
    )
    assert table.loc[("vpc", "tight"), "shift"] < -1
    from_half = (table.loc["pcv", "estimate"] - 0.5).abs()
    assert from_half["additive share Beta(2, 2)"] < from_half["as fitted"]
    assert "The VPC depends on the prior" in table.attrs["notes"][0]
    with pytest.raises(sl.InputError, match="Name each set"):
        a.prior_sensitivity(priors={"sd": "HalfNormal(1)"})
    with pytest.raises(sl.InputError, match="no priors"):
        sl.maihda(f"y ~ {STRATA}", data, method="reml").prior_sensitivity()


@pytest.mark.parametrize(
    ("file", "formula", "quantity"),
    [
        ("sparse.csv", "event ~ (1 | gender:ethnicity:education:age_group)", "pcv"),
        ("tutorial.dta", "HbA1c ~ (1 | sex:race:education:income:age)", None),
    ],
)
def test_a_fit_says_unasked_when_the_prior_matters(shared, file, formula, quantity):
    notes = [
        note
        for note in sl.maihda(formula, shared / "data/maihda" / file, seed=1).notes
        if "prior matters" in note
    ]
    assert [quantity.upper() in note for note in notes] == [True] * bool(quantity)
