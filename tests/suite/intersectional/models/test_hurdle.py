"""Hurdle models, and outcomes written log(y)."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import stratalens as sl
from stratalens.core.estimands import amounts
from stratalens.core.families import Observations, Response, make_family
from stratalens.core.results.result import view_of

STRATA = "(1 | gender:afam:insurance:region)"


@pytest.fixture(scope="module")
def fits(nmes):
    families = ("poisson", "negbinomial", "lognormal")
    return {
        each: sl.maihda(f"visits ~ chronic + {STRATA}", nmes, family=f"hurdle-{each}", method="ml")
        for each in families
    }


@pytest.fixture(scope="module")
def spending(survey):
    """One stratum has only zeros."""
    data = survey(500)
    is_empty = (data["sex"] == "male") & (data["race"] == "c") & (data["edu"] == 4)
    return data.assign(spent=np.exp(data["y"] / 20) * data["event"] * ~is_empty)


@pytest.fixture(scope="module")
def posterior(spending):
    return sl.maihda(
        "spent ~ age + (1 | sex:race:edu)", spending, family="hurdle-lognormal", seed=1, draws=400, chains=2
    )


def test_the_reference_case_matches_glmmtmb(nmes, variance):
    found = sl.maihda(f"visits ~ {STRATA}", nmes, family="hurdle-negbinomial", method="ml").summary()[
        "estimate"
    ]
    assert found["var_stratum", "any"] == variance(0.248276)
    assert found["var_stratum_adjusted", "any"] == variance(0.00701317)
    assert found["var_stratum", "amount"] == variance(0.00376142, loosely=True)
    assert found["var_stratum_adjusted", "amount"] == variance(0, loosely=True)
    assert found["theta", "amount"] == pytest.approx(1.09569, rel=1e-3)


@pytest.mark.parametrize(("family", "name"), [("poisson", "poisson"), ("negbinomial", "nbinom2")])
def test_counts_with_a_covariate_match_glmmtmb(fits, from_r, variance, family, name):
    a, expected = fits[family], from_r[f"hurdle_{name}"]
    found, fixed = a.summary()["estimate"], a.fixed_effects("null")[["estimate", "se"]]
    assert found["var_stratum"].to_dict() == {
        "any": variance(expected["var_any"]),
        "amount": variance(expected["var"], True),
    }
    assert found["loglik"].sum() == pytest.approx(expected["loglik"], abs=0.1)
    assert fixed.loc["amount", "chronic"].tolist() == pytest.approx(expected["coefficient"], abs=5e-4)
    assert (fixed.loc["any", "chronic"] * [-1, 1]).tolist() == pytest.approx(expected["any"], abs=5e-4)
    assert a.strata()["estimate"].to_dict() == pytest.approx(expected["mean"], rel=3e-3)


def test_a_lognormal_amount_and_a_logged_outcome_match_lme4(fits, nmes, from_r, variance):
    a, expected = fits["lognormal"], from_r["hurdle_lognormal"]
    assert a.summary()["estimate"]["var_stratum", "amount"] == variance(expected["var"])
    assert a.strata()["estimate"].to_dict() == pytest.approx(expected["mean"], rel=1e-3)
    logged = sl.maihda(f"log(visits) ~ chronic + {STRATA}", some := nmes.query("visits > 0"), method="ml")
    table = logged.strata(scale="original")
    assert table["estimate"].to_dict() == pytest.approx(expected["among_those_with_any"], rel=1e-3)
    assert np.average(table["observed"], weights=table["n"]) == pytest.approx(some["visits"].mean())
    assert np.average(a.strata()["observed"], weights=a.strata()["n"]) == pytest.approx(nmes["visits"].mean())
    ratio = logged.fixed_effects("null", exponentiate=True).loc["chronic", "estimate"]
    assert ratio == pytest.approx(np.exp(expected["coefficient"][0]), rel=1e-4)


def test_a_logged_outcomes_limits_add_the_errors_of_the_mean_and_of_sigma(survey):
    a = sl.fit_maihda("log(z) ~ (1 | sex:race)", survey(120).eval("z = exp(y / 6)"), method="reml")
    logs, found, within = a.strata(), a.strata(scale="original"), a.summary().loc["var_residual", "estimate"]
    np.testing.assert_allclose(found["estimate"], np.exp(logs["estimate"] + within / 2))
    half = np.hypot(logs["upper"] - logs["estimate"], 1.96 * within / np.sqrt(2 * 120))
    np.testing.assert_allclose(np.log(found["upper"] / found["estimate"]), half, rtol=0.05)


def paired(posterior, rows, strata):
    """Each draw's chance × amount for some rows, were they in those strata. NaN where there is no amount."""
    factors = []
    for part in posterior.results.values():
        draws, labels = view_of(part).fitted("null").samples, pd.Index(view_of(part).coding.strata.labels)
        effects = np.pad(draws["effect_stratum"][..., 0], ((0, 0), (0, 1)), constant_values=np.nan)
        factors.append(
            draws["coefficient"].to_numpy() @ [np.ones(len(rows)), rows["age"]]
            + effects[:, labels.get_indexer(strata)]
        )
    return special.expit(factors[0]) * np.exp(factors[1] + draws["extra"].to_numpy() ** 2 / 2)


def test_the_posterior_pairs_the_parts_draw_by_draw(posterior, spending):
    stratum = spending[["sex", "race", "edu"]].astype(str).agg(" × ".join, axis="columns")
    means = pd.DataFrame(paired(posterior, spending, stratum).T).groupby(stratum).mean().dropna()
    found = posterior.strata()[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(found.loc[means.index], means.quantile([0.5, 0.025, 0.975], axis=1).T)
    assert found.drop(means.index).gt(0).all(axis=None)
    assert "male × c × 4" in found.drop(means.index).index

    sides = [{"sex": "female", "race": "a", "edu": 1}, {"sex": "male", "race": "b", "edu": 2}]
    for at, rows in (("sample", spending), ({"age": 30}, spending.assign(age=30))):
        first, second = (
            paired(posterior, rows, [" × ".join(map(str, each.values()))] * 500).mean(axis=1)
            for each in sides
        )
        expected = np.quantile([first - second, first / second], [0.5, 0.025, 0.975], axis=1).T
        np.testing.assert_allclose(posterior.contrast(*sides, at=at, model="null"), expected)


def test_merging_members_changes_little(spending, monkeypatch):
    def tables():
        a = sl.maihda("spent ~ age + (1 | sex:race:edu)", spending, family="hurdle-lognormal", method="reml")
        return [a.strata(at=at).sort_index() for at in ("members", "sample")]

    exact = tables()
    monkeypatch.setattr(amounts, "MOST_EVALUATIONS", 1000)
    for ours, theirs in zip(tables(), exact, strict=True):
        np.testing.assert_allclose(
            ours[["estimate", "lower", "upper"]], theirs[["estimate", "lower", "upper"]], rtol=5e-3
        )
        assert [note.code for note in ours.attrs["notes"]].count("members-merged") == 1


def test_the_amounts_own_standardised_means_use_theta(fits, nmes):
    part = fits["negbinomial"].results["amount"]
    rows, top = nmes.query("visits > 0"), part.strata(at="sample").iloc[0]
    fixed, theta = part.fixed_effects("null")["estimate"], part.summary().loc["theta", "estimate"]
    mean = np.exp(fixed["Intercept"] + fixed["chronic"] * rows["chronic"] + top["effect"])
    assert top["estimate"] == pytest.approx((mean / stats.nbinom.sf(0, theta, theta / (theta + mean))).mean())


@given(st.sampled_from(["truncated-poisson", "truncated-negbinomial"]), st.floats(-6, 3), st.floats(0.2, 20))
def test_a_truncated_count_has_the_moments_and_derivatives_of_its_probabilities(name, eta, theta):
    family, y = make_family(name), np.arange(1.0, 4000)
    extra, mean = np.full((1, family.n_extra), theta), np.exp(eta)
    whole = stats.nbinom(theta, theta / (theta + mean)) if family.has_theta else stats.poisson(mean)
    chances, at = whole.pmf(y) / whole.sf(0), np.full((1, len(y)), eta)
    logs = [
        family.row_log_likelihood(at + step, Observations(y, y**0, y**0), extra)[0]
        for step in (0, 1e-4, -1e-4)
    ]
    np.testing.assert_allclose(np.exp(logs[0]), chances, atol=1e-9)
    assert family.mean(at, extra)[0, 0] == pytest.approx(chances @ y)
    assert family.variance(at, extra)[0, 0] == pytest.approx(chances @ y**2 - (chances @ y) ** 2, rel=1e-5)
    assert family.predictor_of(family.mean(at, extra)[:, :1], extra, at[:, :1]).item() == pytest.approx(
        eta, abs=1e-6
    )
    score, curvature = family.derivatives(at, Response(y, y**0), extra)
    np.testing.assert_allclose(score[0, :9], (logs[1] - logs[2])[:9] / 2e-4, atol=1e-5)
    np.testing.assert_allclose(
        curvature[0, :9], np.maximum(2 * logs[0] - logs[1] - logs[2], 0)[:9] / 1e-8, atol=1e-4
    )
    assert family.level_one_variance(extra, np.array([mean])).item() == pytest.approx(
        np.log1p(1 / (chances @ score[0] ** 2))
    )
    ones = np.ones((1, 4000))
    drawn = family.simulate(eta * ones, Response(ones, ones), extra, np.random.default_rng(0)).total
    assert drawn.min() >= 1
    assert abs(drawn.mean() - chances @ y) < 5 * np.sqrt(family.variance(at, extra)[0, 0] / 4000) + 1e-3


def test_it_is_saved_drawn_and_described(posterior, spending, reloaded, paper_text):
    loaded = reloaded(posterior)
    pd.testing.assert_frame_equal(loaded.margins("sex"), posterior.margins("sex"))
    pd.testing.assert_frame_equal(
        loaded.strata(at={"age": 30}, data=spending), posterior.strata(at={"age": 30})
    )
    with pytest.raises(sl.InputError, match="Pass the data"):
        loaded.strata(at={"age": 30})
    assert loaded.plot().axes[0].get_xlabel() == "Predicted mean spent"
    text = paper_text(loaded)
    assert (
        f"We analysed 500 people in 24 strata defined by sex, race and edu; {(spending['spent'] > 0).sum()} "
        "had any" in text
    )
    assert "With both parts together" in text


def test_groups_and_several_outcomes_hold_whole_hurdles(nmes):
    formula, options = "~ (1 | gender:afam:insurance)", {"method": "reml", "seed": 1}
    alone = sl.maihda(f"visits {formula}", nmes.query("married == 'yes'"), family="hurdle-poisson", **options)
    both = sl.maihda(
        f"c(visits, income) {formula}", nmes, family={"visits": "hurdle-poisson"}, group="married", **options
    )
    pd.testing.assert_frame_equal(both.results["visits"].group("yes").strata(), alone.strata())
    assert list(both.summary().loc["vpc"].index) == ["visits, any", "visits, amount", "income"]


def test_the_note_on_excess_zeros_points_to_the_hurdle(nmes):
    notes = sl.fit_maihda(f"visits ~ {STRATA}", nmes, family="poisson", method="ml").notes
    assert "family='hurdle-negbinomial'" in next(each for each in notes if "Excess zeros" in each)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(visits + 1) ~", {}, "has no zeros"),
        ("I(visits * 0) ~", {}, "has only zeros"),
        ("I(visits - 1) ~", {}, "is negative"),
        ("I(visits / 3) ~", {}, "is not a whole number"),
        ("event ~", {}, "never above 1"),
        ("visits ~ offset(log(age)) +", {}, "takes no offset"),
        ("visits ~", {"weights": "age", "weight_type": "precision"}, "count rows"),
        ("visits ~", {"id": "age", "time": "edu"}, "no growth curves"),
        ("I(visits * (edu > 1)) ~ factor(edu) +", {}, r"No one with 'factor\(edu\)\[1\]' has any"),
        ("I(visits * (race != 'c')) ~", {}, r"No one with 'race\[c\]' has any"),
    ],
)
def test_bad_input_is_named(survey, formula, options, message):
    with pytest.raises(sl.InputError, match=message):
        sl.maihda(f"{formula} (1 | sex:race)", survey(), family="hurdle-poisson", method="ml", **options)
