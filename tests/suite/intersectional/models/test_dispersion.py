"""Unequal variances."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stratalens as sl

STRATA = "(1 | gender:afam:insurance:region)"


@pytest.fixture(scope="module")
def by_ml(nmes):
    return sl.maihda(f"income ~ school + {STRATA}", nmes, dispersion="dimensions", method="ml")


@pytest.fixture(scope="module")
def noisy():
    """An SD of 2 in the smaller half of the strata and 0.8 in the rest, with a variance of 0.1 between."""
    data = sl.simulate.maihda_data(500, vpc=0.999, seed=3)
    size = data.groupby(list(data)[:4], observed=True)["y"].transform("size")
    sd = np.where(size <= np.median(data.value_counts(list(data)[:4])), 2, 0.8)
    return data.assign(y=np.random.default_rng(3).normal(np.sqrt(0.1) * data["y"], sd), sd=sd)


@pytest.fixture(scope="module")
def posterior(noisy):
    return sl.maihda(noisy.attrs["formula"], noisy, dispersion="strata", seed=1)


def test_the_reference_case_matches_glmmtmb(nmes, variance):
    found = sl.maihda(f"income ~ {STRATA}", nmes, dispersion="dimensions", method="ml").summary()["estimate"]
    assert found["var_stratum"] == variance(0.478934)
    assert found["var_stratum_adjusted"] == variance(0.0132878)
    assert found[["loglik", "loglik_adjusted"]].tolist() == pytest.approx(
        [-10553.4645, -10524.6106], abs=1e-3
    )


def test_a_covariate_and_every_sd_match_glmmtmb(by_ml, from_r, variance):
    expected, found = from_r["dispersion"], by_ml.summary()["estimate"]
    for model, suffix in (("null", ""), ("adjusted", "_adjusted")):
        assert found[f"var_stratum{suffix}"] == variance(expected[model]["var"])
        assert found[f"loglik{suffix}"] == pytest.approx(expected[model]["loglik"], abs=1e-3)
        school = by_ml.fixed_effects(model).loc["school", ["estimate", "se"]]
        assert school.tolist() == pytest.approx(expected[model]["coefficient"], abs=2e-4)
    assert by_ml.strata()["sd"].to_dict() == pytest.approx(expected["sd"], rel=1e-3)
    assert found["var_residual"] == pytest.approx(expected["mean_variance"], rel=1e-3)
    assert found["vpc"] == pytest.approx(
        found["var_stratum"] / (found["var_stratum"] + found["var_residual"])
    )
    estimate, error = expected["afam"]
    limits = np.exp(estimate + 1.959964 * error * np.array([0, -1, 1]))
    assert by_ml.dispersion("null").loc["afam[yes]"].tolist() == pytest.approx(limits, rel=2e-3)


def test_reml_matches_glmmtmb(nmes, from_r, variance):
    a = sl.fit_maihda(f"income ~ school + {STRATA}", nmes, dispersion="dimensions", method="reml")
    assert a.summary().loc["var_stratum", "estimate"] == variance(from_r["dispersion"]["reml"]["var"])


@pytest.mark.parametrize("kind", ["frequency", "precision"])
def test_weights_and_a_context_give_the_plain_normal_likelihood(survey, kind):
    data = survey(150).assign(w=np.arange(150) % 3 + 1.0)
    options = {"weights": "w", "weight_type": kind, "context": "edu", "dispersion": "dimensions"}
    a = sl.fit_maihda("y ~ age + (1 | sex:race)", data, method="ml", **options)
    rows = data.loc[data.index.repeat(data["w"])].assign(w=1.0) if kind == "frequency" else data
    found, stratum = a.summary()["estimate"], (rows["sex"] + " × " + rows["race"]).to_numpy()
    own = a.strata()["sd"][stratum].to_numpy() ** 2 / (rows["w"] * (1 / rows["w"]).mean())
    covariance = np.diag(own) + found["var_stratum"] * (stratum[:, None] == stratum)
    covariance += found["var_context[edu]"] * np.equal.outer(*[rows["edu"].to_numpy()] * 2)
    mean = np.polynomial.polynomial.polyval(rows["age"], a.fixed_effects()["estimate"])
    assert found["loglik"] == pytest.approx(
        stats.multivariate_normal(mean, covariance).logpdf(rows["y"]), abs=1e-4
    )
    assert found["var_residual"] == pytest.approx(own.mean())


def test_the_posterior_finds_the_noisy_strata_and_discounts_their_means(noisy, posterior, codes):
    equal = sl.maihda(noisy.attrs["formula"], noisy, method="reml")
    assert "dispersion='strata'" in next(each for each in equal.notes if "spread within" in each)
    between = posterior.summary().loc["var_stratum"]
    assert between["lower"] < 0.1 < between["upper"]
    assert between["estimate"] < equal.summary().loc["var_stratum", "estimate"]
    table = posterior.strata().merge(
        noisy.drop_duplicates(list(noisy)[:4]), on=list(noisy)[:4], suffixes=("", "_true")
    )
    assert table["sd_true"].between(table["sd_lower"], table["sd_upper"]).mean() > 0.85
    assert posterior.summary().loc["var_residual", "estimate"] == pytest.approx(
        (noisy["sd"] ** 2).mean(), rel=0.1
    )
    assert codes(posterior).isdisjoint({"unequal-spread", "doubtful-fit"})
    assert posterior.predictive_check().loc["within_sd_spread", "tail_probability"] > 0.05


def test_the_additive_share_of_the_spread_is_that_of_the_simulation():
    for share in (0.1, 0.9):
        dimensions = {"a": 4, "b": 5, "c": 5}
        data = sl.simulate.maihda_data(8000, pcv=share, dispersion=0.4, dimensions=dimensions, seed=2)
        found = sl.fit_maihda(data.attrs["formula"], data, dispersion="strata", seed=1, chains=1).summary()
        assert found.loc["dispersion_share", "estimate"] == pytest.approx(share, abs=0.07)
        assert found.loc["var_dispersion", "estimate"] == pytest.approx(0.16, rel=0.3)


def test_leaving_one_out_prefers_unequal_variances(noisy, posterior):
    equal = sl.maihda(noisy.attrs["formula"], noisy, seed=1, draws=500, chains=2)
    # The gain is the entropy that one pooled variance adds, less the price of 36 SDs.
    gain = (np.log((noisy["sd"] ** 2).mean()) - np.log(noisy["sd"] ** 2)).sum() / 2
    assert posterior.loo("null")["elpd"].item() - equal.loo("null")["elpd"].item() == pytest.approx(
        gain - 18, abs=45
    )


def test_a_bootstrap_agrees_with_the_errors_of_the_sds(survey):
    fits = [
        sl.fit_maihda(
            "y ~ (1 | sex:race)",
            survey(3000),
            dispersion="dimensions",
            method="reml",
            bootstrap=count,
            seed=1,
        )
        for count in (0, 400)
    ]
    np.testing.assert_allclose(fits[1].dispersion(), fits[0].dispersion(), rtol=0.012)


def test_it_is_saved_drawn_and_described(posterior, reloaded, paper_text):
    loaded = reloaded(posterior)
    assert len(loaded.plot("dispersion").axes[0].get_yticks()) == 36
    text = paper_text(loaded)
    assert "The SD within strata ranged from" in text
    assert "a normally distributed effect of the stratum" in text


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y", {"dispersion": "stratum"}, "Did you mean 'strata'"),
        ("y", {"dispersion": "strata", "method": "reml"}, "only a posterior"),
        ("event", {"dispersion": "dimensions"}, "binomial family has none"),
        ("y", {"dispersion": "strata", "id": "age", "time": "edu"}, "growth model cannot"),
        ("flat", {"dispersion": "strata"}, "members of the stratum 'female × c' have the same outcome"),
        ("flat", {"dispersion": "dimensions"}, "no stratum that has race = 'c'"),
    ],
)
def test_bad_input_is_named(survey, formula, options, message):
    data = survey().assign(flat=lambda rows: rows["y"].where(rows["race"] != "c", 0))
    with pytest.raises(sl.InputError, match=message):
        sl.maihda(f"{formula} ~ (1 | sex:race)", data, **options)


def test_the_order_of_rows_changes_nothing(nmes, by_ml):
    shuffled = sl.maihda(
        f"income ~ school + {STRATA}",
        nmes.sample(frac=1, random_state=1),
        dispersion="dimensions",
        method="ml",
    )
    pd.testing.assert_frame_equal(shuffled.strata(), by_ml.strata(), check_exact=True)
