import pytest

import stratalens as sl


def test_default_growth_fit_converges_and_agrees_with_reml(shared):
    formula, data = "wellbeing ~ wave + (1 | gender:ethnicity:education)", shared / "data/maihda/long.csv"
    a = sl.maihda(formula, data, id="id", time="wave", seed=1)
    ours = a.summary().drop("pcv_two_model")
    reml = sl.maihda(formula, data, id="id", time="wave", method="reml").summary()["estimate"]
    assert not any("doubtful" in note for note in a.notes)
    assert ours["r_hat"].max() < 1.01
    assert ours["ess_bulk"].min() > 400
    for name in (
        "vpc",
        "vpc_time[4]",
        "var_stratum",
        "var_slope",
        "var_person",
        "var_person_slope",
        "var_residual",
    ):
        # An eighth of the interval is about half a posterior SD.
        width = ours.loc[name, "upper"] - ours.loc[name, "lower"]
        assert ours.loc[name, "estimate"] == pytest.approx(reml[name], abs=width / 8)
    for name in ("pcv_intercept", "pcv_slope"):
        assert ours.loc[name, "lower"] < reml[name] < ours.loc[name, "upper"]
    assert a.predictive_check(replicates=200)["tail_probability"]["within_sd"] > 0.01
