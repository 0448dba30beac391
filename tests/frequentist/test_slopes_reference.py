"""Slopes, growth curves and two contexts against lme4 1.1-31 on R 4.2.2; see scripts/slopes_reference.R."""

import pandas as pd
import pytest

import stratalens as sl

LME4 = {
    # From its default start lme4 ends both adjusted models at an intercept variance of 0, with
    # log-likelihoods of -4745.778 (REML) and -2201.168. These are from a second start: -4745.216, -2201.112.
    "slope-gaussian": {
        "var_stratum": 0.118960649,
        "var_slope": 0.00731581732,
        "var_residual": 0.598273502,
        "vpc": 0.165860269,
        "var_stratum_adjusted": 0.000608958179,
        "var_slope_adjusted": 0.00151424666,
        "var_residual_adjusted": 0.598278111,
        "vpc_adjusted": 0.00101681638,
        "pcv": 0.994881012,
        "pcv_slope": 0.793017432,
    },
    "slope-binary": {
        "var_stratum": 0.447288476,
        "var_slope": 0.0137598301,
        "vpc": 0.119686843,
        "loglik": -2230.49583,
        "var_stratum_adjusted": 0.000429880784,
        "var_slope_adjusted": 0.00373743519,
        "vpc_adjusted": 0.000130651018,
        "loglik_adjusted": -2201.11242,
        "pcv": 0.999038918,
        "pcv_slope": 0.728380718,
    },
    "two-contexts": {
        "var_stratum": 0.0962803298,
        "var_context[id]": 0.0983155729,
        "var_context[year]": 0.0410328886,
        "var_residual": 0.0233382413,
        "vpc": 0.371786049,
        "loglik": 857.12222,
        "var_stratum_adjusted": 0,
        "var_context_adjusted[id]": 0.0977381972,
        "var_context_adjusted[year]": 0.0379285251,
        "var_residual_adjusted": 0.0233382451,
        "vpc_adjusted": 0,
        "loglik_adjusted": 878.112974,
        "pcv": 1,
    },
    "growth-quadratic": {
        "var_stratum": 0.0705506306,
        "var_slope": 0.00127863557,
        "var_person": 0.0926999114,
        "var_person_slope": 0.00417380255,
        "var_residual": 0.0168246094,
        "vpc": 0.391784375,
        "var_stratum_adjusted": 0.00487436662,
        "var_slope_adjusted": 0.000650102808,
        "var_person_adjusted": 0.0923071637,
        "var_person_slope_adjusted": 0.00415798063,
        "var_residual_adjusted": 0.0168328447,
        "vpc_adjusted": 0.042752211,
        "pcv": 0.930909666,
        "pcv_slope": 0.491565209,
    },
    "growth-binary": {
        "var_stratum": 3.1773,
        "var_slope": 0.204038414,
        "var_person": 1.55501612,
        "var_person_slope": 0.0136100593,
        "vpc": 0.396064202,
        "loglik": -1379.95518,
        "var_stratum_adjusted": 0.000865367592,
        "var_slope_adjusted": 0.0194831779,
        "var_person_adjusted": 1.82716532,
        "var_person_slope_adjusted": 0.00943505693,
        "vpc_adjusted": 0.000169086499,
        "loglik_adjusted": -1349.82789,
        "pcv": 0.999727641,
        "pcv_slope": 0.904512207,
    },
    "growth-poisson": {
        "var_stratum": 0.02886341,
        "var_slope": 3.43901996e-05,
        "var_person": 0.457678679,
        "var_person_slope": 0.0198436824,
        "loglik": -5528.7589,
        "var_stratum_adjusted": 1.41434131e-13,
        "var_slope_adjusted": 7.73174126e-15,
        "var_person_adjusted": 0.448455443,
        "var_person_slope_adjusted": 0.019664256,
        "loglik_adjusted": -5520.84369,
        "pcv": 1,
        "pcv_slope": 1,
    },
}
PANEL = "(1 | gender:ethnicity:schooling)"
GROWTH = {"id": "id", "time": "year"}


@pytest.fixture(scope="module")
def psid():
    data = sl.datasets.load("psid")
    return data.assign(schooling=pd.cut(data["education"], [0, 11, 12, 15, 17]).astype(str))


def mismatches(result, case):
    found = result.summary()["estimate"]
    return {
        name: (found[name], expected)
        for name, expected in LME4[case].items()
        if not abs(found[name] - expected)
        <= (0.01 if name.startswith("loglik") else 2e-4 + 2e-3 * abs(expected))
    }


@pytest.mark.parametrize(
    ("case", "outcome", "method"),
    [("slope-gaussian", "normexam", "reml"), ("slope-binary", "I(normexam > 0)", "ml")],
)
def test_a_random_slope_matches_lme4(case, outcome, method):
    formula = f"{outcome} ~ standLRT + (1 + standLRT | sex:intake:vr)"
    assert mismatches(sl.maihda(formula, sl.datasets.load("exam"), method=method), case) == {}


def test_two_contexts_match_lme4(psid):
    result = sl.maihda(f"log(wage) ~ {PANEL}", psid, context=["id", "year"], method="ml")
    assert mismatches(result, "two-contexts") == {}


def test_quadratic_growth_with_dropout_matches_lme4(psid):
    stayed = psid[psid["year"] - 1976 <= 2 + psid["id"] % 7]
    result = sl.maihda(f"log(wage) ~ {PANEL}", stayed, method="reml", time_degree=2, **GROWTH)
    assert mismatches(result, "growth-quadratic") == {}


def test_poisson_growth_matches_lme4(psid):
    result = sl.maihda(
        f"I(52 - weeks) ~ {PANEL}", psid[psid["id"] <= 300], family="poisson", method="ml", **GROWTH
    )
    assert mismatches(result, "growth-poisson") == {}


def test_binary_growth_matches_lme4(shared):
    formula, data = "low_wellbeing ~ wave + (1 | gender:ethnicity:education)", shared / "data/maihda/long.csv"
    assert mismatches(sl.maihda(formula, data, id="id", time="wave", method="ml"), "growth-binary") == {}
