"""The growth model's own VPCs and its strata without slopes, proportional odds, and normal effects."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import stratalens as sl
from stratalens.intersectional.assumptions.normality import shapiro_francia

GROWTH = {"id": "id", "time": "year", "method": "reml"}
WAGES = "log(wage) ~ (1 | gender:ethnicity:college)"


@pytest.fixture(scope="module")
def psid():
    return sl.datasets.load("psid").assign(college=lambda rows: rows["education"] > 12)


def test_the_vpcs_of_intercepts_and_slopes_leave_out_the_residual(psid, from_r):
    expected, found = from_r["growth_sloped"], sl.fit_maihda(WAGES, psid, **GROWTH).summary()["estimate"]
    shares = np.divide(expected["stratum"], np.add(expected["stratum"], expected["person"]))
    assert found[["vpc_intercept", "vpc_slope"]].tolist() == pytest.approx(shares, rel=5e-3)


def test_strata_without_slopes_match_lme4(psid, from_r, variance, reloaded, paper_text, codes):
    expected, a = from_r["growth_level"], sl.maihda(WAGES, psid, stratum_slope=False, **GROWTH)
    found = a.summary()["estimate"]
    assert found["var_stratum"] == variance(expected["stratum"][0])
    assert found[["var_person", "var_person_slope"]].tolist() == pytest.approx(expected["person"], rel=2e-3)
    assert a.fixed_effects("null").iloc[1][["estimate", "se"]].tolist() == pytest.approx(
        expected["t"], rel=1e-3
    )
    assert a.fixed_effects("null")["df"].tolist() == [7, 594]
    assert {"var_slope", "pcv_slope", "vpc_slope"}.isdisjoint(found.index)
    assert len(a.fixed_effects()) == 5
    assert np.ptp(a.slopes()["estimate"]) < 1e-10
    assert "strata differed only in level" in paper_text(reloaded(a))
    with pytest.raises(sl.InputError, match="only to a growth model"):
        sl.maihda(WAGES, psid, stratum_slope=False)


def test_proportional_odds_have_the_score_test_of_a_plain_calculation(survey):
    data = survey(400, interaction=1)
    a = sl.maihda("rating ~ age + (1 | sex:race:edu)", data, method="ml")
    fixed, strata = a.fixed_effects()["estimate"].to_numpy(), a.strata("adjusted")
    x = np.column_stack(
        [data["age"], pd.get_dummies(data[["sex", "race", "edu"]].astype(str), drop_first=True)]
    ).astype(float)
    place = strata.index.get_indexer(data[["sex", "race", "edu"]].astype(str).agg(" × ".join, axis="columns"))
    ends = np.cumsum([3, 7, len(strata)])

    def chances(parameters):
        cuts, slopes, effects, further = np.split(parameters, ends)
        margins = (
            cuts
            - (x @ slopes + effects[place])[:, None]
            - x @ np.pad(further.reshape(7, 2), ((0, 0), (1, 0)))
        )
        return np.diff(special.expit(margins), prepend=0, append=1).ravel()

    start = np.concatenate([fixed, strata["effect"], np.zeros(14)])
    slopes = (
        np.array([chances(start + step) - chances(start - step) for step in 1e-6 * np.eye(len(start))]) / 2e-6
    )
    penalty = np.diff([ends[1] <= np.arange(len(start)), ends[2] <= np.arange(len(start))], axis=0)[0]
    penalty = penalty / a.summary().loc["var_stratum_adjusted", "estimate"]
    score = slopes @ (np.eye(4)[data["rating"].cat.codes].ravel() / chances(start)) - penalty * start
    information = slopes / chances(start) @ slopes.T + np.diag(penalty)

    def decrement(count):
        return score[:count] @ np.linalg.solve(information[:count, :count], score[:count])

    table = a.proportionality()
    assert table["df"].tolist() == [2, 2, 4, 6, 14]
    expected = [decrement(ends[2] + count) - decrement(ends[2]) for count in (2, 14)]
    assert table["chi2"].iloc[[0, -1]].tolist() == pytest.approx(expected, rel=1e-5)


def test_odds_that_are_not_proportional_get_a_note_and_a_large_vpc_alone_does_not(codes):
    data = sl.simulate.maihda_data(60_000, vpc=0.3, pcv=0.2, family="ordinal", seed=1)
    assert "not-proportional" not in codes(sl.maihda(data.attrs["formula"], data, method="reml"))
    data = data[::20].copy()
    data.loc[(data["gender"] == "gender1") & (data["y"] == "2") & (np.arange(len(data)) % 2 == 0), "y"] = "1"
    notes = sl.maihda(data.attrs["formula"], data, method="reml").notes
    assert any("the effect of gender differs between the thresholds" in each for each in notes)


def test_shapiro_francia_has_uniform_p_values_for_normal_samples():
    p_values = [shapiro_francia(each)[1] for each in np.random.default_rng(0).normal(size=(2000, 40))]
    assert stats.kstest(p_values, "uniform").statistic < 0.04


@pytest.mark.parametrize("options", [{"method": "reml"}, {"seed": 1, "chains": 1}])
def test_outlying_strata_get_a_note_and_strata_of_unlike_sizes_do_not(codes, options):
    data = sl.simulate.maihda_data(4000, dimensions={"a": 4, "b": 5, "c": 5}, pcv=0.5, skew=1.5, seed=1)
    assert "effects-not-normal" not in codes(sl.maihda(data.attrs["formula"], data, **options))
    largest = pd.MultiIndex.from_frame(data[["a", "b", "c"]]).isin(
        data.value_counts(["a", "b", "c"]).index[:3]
    )
    assert "effects-not-normal" in codes(
        sl.maihda(data.attrs["formula"], data.assign(y=data["y"] + 3 * largest), **options)
    )
