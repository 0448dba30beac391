"""Times to an event."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import stratalens as sl
from stratalens.core.data.kaplan_meier import kaplan_meier
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.estimands.concordance import Pairs
from stratalens.core.results.result import view_of

STRATA = "(1 | sex:race:education)"
FORMULA = f"Surv(months, death) ~ I(age / 10 - 4.4) + {STRATA}"


@pytest.fixture(scope="module")
def by_ml(nhefs):
    return sl.maihda(FORMULA, nhefs, breaks=[30, 60, 90], horizon=100, method="ml")


@pytest.fixture(scope="module")
def posterior(nhefs):
    return sl.maihda(FORMULA, nhefs, breaks=[30, 60, 90], seed=1, draws=500, chains=2)


@pytest.fixture(scope="module")
def by_age(nhefs):
    return nhefs.assign(start=nhefs["age"] + 11, stop=nhefs["age"] + 11 + nhefs["months"] / 12)


def test_the_reference_case_matches_lme4(nhefs, variance):
    a = sl.maihda(f"Surv(months, death) ~ {STRATA}", nhefs, breaks=[30, 60, 90], method="ml")
    found = a.summary()["estimate"]
    assert (a.n_rows, a.n_strata, a.strata()["n"].sum(), a.strata()["events"].sum()) == (1629, 20, 1629, 318)
    assert (found["var_stratum"], found["var_stratum_adjusted"]) == (variance(0.339474), variance(0))
    assert found["vpc"] == pytest.approx(0.339474 / (0.339474 + np.pi**2 / 6), rel=1e-3)
    assert found["mhr"] == pytest.approx(np.exp(np.sqrt(2 * 0.339474) * 0.67449), rel=1e-3)


def test_a_covariate_the_curves_and_c_match_lme4_and_survival(by_ml, from_r, variance):
    expected, strata = from_r["survival"], by_ml.strata()
    assert by_ml.summary().loc["var_stratum", "estimate"] == variance(expected["var"])
    ratio = by_ml.fixed_effects("null", exponentiate=True).iloc[1]
    assert [np.log(ratio["estimate"]), ratio["se"]] == pytest.approx(expected["coefficient"], abs=1e-3)
    for time in (45, 100):
        found = by_ml.survival(time)["estimate"].droplevel("time")
        assert found.to_dict() == pytest.approx(expected[f"at_{time}"], abs=3e-4)
    assert (1 - strata["estimate"]).to_dict() == pytest.approx(expected["at_100"], abs=3e-4)
    assert strata["observed"].to_dict() == pytest.approx(expected["kaplan_meier"], abs=1e-7)
    assert by_ml.summary().loc["c_index", "estimate"] == pytest.approx(expected["c_index"], abs=1e-4)


def test_late_entry_matches_lme4_and_survival(by_age, from_r, variance):
    expected, formula = from_r["late_entry"], f"Surv(start, stop, death) ~ I(smokeintensity / 10) + {STRATA}"
    a = sl.fit_maihda(formula, by_age, breaks=[55, 65, 75], method="ml")
    assert a.summary().loc["var_stratum", "estimate"] == variance(expected["var"])
    assert a.fixed_effects().iloc[1][["estimate", "se"]].tolist() == pytest.approx(
        expected["coefficient"], abs=5e-4
    )
    design = build_design(formula, by_age, DesignOptions())
    found = Pairs.of(design).concordance(design.cells.covariates[:, 0])
    assert found == pytest.approx(expected["c_of_smoking"], abs=1e-7)
    times, left = kaplan_meier(*design.rows.follow_up.T, design.rows.y, design.rows.weight)
    assert left[times <= 70][-1] == pytest.approx(expected["kaplan_meier_at_70"], abs=1e-7)


ROW = st.tuples(st.integers(0, 3), st.integers(1, 4), st.booleans(), st.integers(0, 6), st.integers(1, 3))


@given(st.lists(ROW, min_size=2, max_size=25))
def test_c_is_the_share_of_pairs_in_the_right_order(rows):
    entry, length, event, score, weight = np.array(rows).T
    end = entry + length
    at_risk = (entry < end[:, None]) & ((end > end[:, None]) | ((end == end[:, None]) & (event == 0)))
    pairs = at_risk * np.outer(weight * event, weight)
    ours = Pairs(
        np.arange(len(end)), 2 * entry, 2 * end + 1 - event, 1.0 * weight, np.flatnonzero(event), True
    )
    expected = (
        (1 + (pairs * np.sign(score[:, None] - score)).sum() / pairs.sum()) / 2 if pairs.any() else np.nan
    )
    assert ours.concordance(1.0 * score)[0] == pytest.approx(expected, nan_ok=True)


def test_the_posteriors_curves_and_c_are_those_of_every_member_in_every_draw(nhefs, posterior):
    draws, labels = view_of(posterior).fitted("null").samples, posterior.strata().sort_index().index
    stratum = nhefs[["sex", "race", "education"]].astype(str).agg(" × ".join, axis="columns")
    place = pd.Index(view_of(posterior).coding.strata.labels).get_indexer(stratum)
    eta = draws["coefficient"].to_numpy() @ [np.ones(1629), nhefs["age"] / 10 - 4.4]
    eta += draws["effect_stratum"].to_numpy()[:, place, 0]
    hazards = np.pad(draws["extra"], ((0, 0), (1, 0)), constant_values=1)
    gathered = hazards @ [30, 15, 0, 0] / (30 * hazards.sum(axis=1))
    exact = pd.DataFrame(np.exp(-np.exp(eta) * gathered[:, None]).T).groupby(stratum).mean()
    found = posterior.survival(45).droplevel("time").loc[labels, ["estimate", "lower", "upper"]]
    # Away from the horizon the limits are approximate, by as much as the manual says.
    np.testing.assert_allclose(found, exact.loc[labels].quantile([0.5, 0.025, 0.975], axis=1).T, atol=3e-3)

    design = build_design(FORMULA, nhefs, DesignOptions())
    pairs = replace(Pairs.of(design), cell=np.lexsort((design.rows.y, *design.rows.follow_up.T, design.cell)))
    each, errors = np.array([pairs.concordance(score) for score in eta[::10]]).T
    drawn = posterior.tree["posterior"]["c_index"]
    assert float(drawn.mean()) == pytest.approx(each.mean(), abs=0.002)
    assert float(drawn.std()) == pytest.approx(np.hypot(each.std(), errors.mean()), rel=0.1)


def test_the_limits_of_a_likelihoods_curve_meet_those_of_its_risk(by_ml):
    curve = by_ml.survival([0, 100])
    risks = by_ml.strata().loc[curve.index.unique("stratum"), ["estimate", "upper", "lower"]]
    np.testing.assert_allclose(
        curve.xs(100, level="time")[["estimate", "lower", "upper"]], 1 - risks, atol=1e-4
    )
    assert (curve.xs(0, level="time")["estimate"] == 1).all()


def test_the_horizon_and_the_unit_of_time_change_no_ratio_or_variance(nhefs, by_ml):
    days = sl.maihda(
        FORMULA,
        nhefs.assign(months=30 * nhefs["months"]),
        breaks=[900, 1800, 2700],
        horizon=1350,
        method="ml",
    )
    np.testing.assert_allclose(
        days.summary().loc["vpc", "estimate"], by_ml.summary().loc["vpc", "estimate"], rtol=1e-4
    )
    np.testing.assert_allclose(days.survival(1350)["estimate"], by_ml.survival(45)["estimate"], atol=1e-5)


def test_frequency_weights_are_repeated_rows(nhefs):
    counted = nhefs[:400].assign(k=np.arange(400) % 3 + 1)
    formula = "Surv(months, death) ~ (1 | sex:education)"
    first = sl.maihda(formula, counted, weights="k", method="reml")
    second = sl.maihda(formula, counted.loc[counted.index.repeat(counted["k"])], method="reml")
    np.testing.assert_allclose(first.summary()["estimate"], second.summary()["estimate"], atol=1e-6)
    pd.testing.assert_frame_equal(first.strata(), second.strata(), atol=1e-6)


def test_simulated_times_keep_the_events_and_the_censoring():
    data = sl.simulate.maihda_data(20_000, vpc=0, family="survival", mean=0.6, dropout=0.7, seed=1)
    design = build_design(data.attrs["formula"], data, DesignOptions())
    family, response = design.coding.family, design.response
    intercept, extra = family.pooled(response, np.zeros(36))
    drawn = family.simulate(np.full((8, 36), intercept), response, extra[None], np.random.default_rng(0))
    np.testing.assert_allclose(drawn.frequency.mean(axis=0), response.frequency[0], rtol=0.04)
    np.testing.assert_allclose(
        drawn.exposure.sum(axis=2).mean(axis=0), response.exposure[0].sum(axis=1), rtol=0.02
    )
    a = sl.fit_maihda(data.attrs["formula"], data, horizon=10, method="ml")
    assert a.margins("gender")["estimate"].tolist() == pytest.approx([0.6, 0.6], abs=0.02)


def test_proportional_hazards_have_raos_score_test(by_ml, from_r, codes):
    # The adjusted model's variance is 0, so it is R's Poisson regression.
    assert by_ml.summary().loc["var_stratum_adjusted", "estimate"] == 0
    table = by_ml.proportionality()
    assert table["df"].tolist() == [1, 1, 1, 4, 7]
    np.testing.assert_allclose(table["chi2"], from_r["survival"]["rao"], atol=1e-3)
    assert "not-proportional" not in codes(by_ml)


def test_hazards_that_cross_get_a_note_that_names_the_term():
    data = sl.simulate.maihda_data(2000, family="survival", seed=1)
    data["time"] = np.where(data["gender"] == "gender1", data["time"] ** 2 / 10, data["time"])
    a = sl.maihda(data.attrs["formula"], data, method="reml")
    assert sum(bool(re.search("not proportional: .* gender .*over time", each)) for each in a.notes) == 1


def test_a_cloglog_model_has_the_median_hazard_ratio(survey):
    found = sl.fit_maihda("event ~ (1 | sex:race:edu)", survey(), link="cloglog", method="ml").summary()[
        "estimate"
    ]
    assert found["mhr"] == pytest.approx(np.exp(np.sqrt(2 * found["var_stratum"]) * special.ndtri(0.75)))


def test_loo_is_near_the_likelihood_less_its_parameters(posterior, by_ml):
    found = posterior.loo("adjusted").iloc[0]
    assert found["elpd"] == pytest.approx(by_ml.summary().loc["loglik_adjusted", "estimate"] - 11, abs=4)


def test_it_is_saved_drawn_and_described(posterior, reloaded, paper_text):
    loaded = reloaded(posterior)
    assert loaded.plot("survival").axes[0].get_xlabel() == "Months of follow-up"
    text = paper_text(loaded)
    for words in (
        "with 318 events",
        "median hazard ratio",
        "constant between the times 30, 60 and 90",
        "π²/6",
    ):
        assert words in text
    check = posterior.predictive_check(replicates=200).loc["mean"]
    assert check["lower"] < check["observed"] == pytest.approx(318 / 1629)
    assert check["observed"] < check["upper"]


@pytest.mark.parametrize(
    "outcome", ["Surv(months, death == 1)", "Surv(event = died, time = months)", "Surv(months, death + 1)"]
)
def test_other_spellings_of_the_event_mean_the_same(nhefs, outcome):
    data = nhefs.assign(died=np.where(nhefs["death"], "yes", "no"))
    design = build_design(f"{outcome} ~ {STRATA}", data, DesignOptions())
    assert design.rows.y.tolist() == nhefs["death"].tolist()


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("Surv(months - 1, death)", {}, "The time 'months - 1' is not positive in 1 of 1,629 rows"),
        ("Surv(months, death * 0)", {}, "There are no events"),
        ("Surv(age, months, death)", {}, "'months' is not after the entry 'age'"),
        ("Surv(death, months)", {}, "Give the time first"),
        ("Surv(months)", {}, "takes a time and an event"),
        ("Surv(months, death, type = 'left')", {}, "only censoring on the right"),
        ("Surv(months, death)", {"breaks": [60, 200]}, "break at 200 does not lie within"),
        ("Surv(months, death)", {"breaks": [60.2, 60.4]}, "no event in the interval from 60.2 to 60.4"),
        ("Surv(months, death)", {"breaks": "30"}, "takes finite times"),
        ("Surv(months, death)", {"horizon": 121}, "does not lie within the follow-up"),
        ("Surv(months, death)", {"family": "poisson"}, "family is survival"),
        ("death", {"breaks": [30]}, r"Write the outcome as Surv\("),
    ],
)
def test_bad_input_is_named(nhefs, outcome, options, message):
    with pytest.raises(sl.InputError, match=message):
        sl.maihda(f"{outcome} ~ {STRATA}", nhefs, method="ml", **options)


def test_no_curve_is_given_beyond_the_follow_up(by_ml):
    with pytest.raises(sl.InputError, match="end of follow-up at 120"):
        by_ml.survival([60, 121])
