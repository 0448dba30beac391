import importlib
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "case_studies"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)

    def small(name, **size):
        found = importlib.import_module(name).run(tmp_path, **size)
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.md").read_bytes() != (FOLDER / f"{name}.md").read_bytes()
        return found

    return small


def test_ml_gives_a_higher_pcv_than_the_posterior(run):
    bias = run("sparse_strata", replicates=2)["bias"]
    assert bias[0.7, "ML"] > bias[0.7, "posterior"]


def test_ml_has_the_narrower_pcv_interval_on_the_survey(run):
    real, _ = run("bootstrap_or_posterior", replicates=2, bootstrap=50, draws=100)
    width = real["upper"] - real["lower"]
    assert width["ML bootstrap", "pcv"] < width["posterior", "pcv"] / 2


def test_graduate_men_have_the_fastest_wage_growth(run):
    _, slopes = run("wage_trajectories", bootstrap=20)
    assert slopes["estimate"].idxmax() == "male × other × 16 or more"


def test_the_intake_score_accounts_for_most_of_the_strata_variance(run):
    variance = run("pupils_in_schools", bootstrap=20)["estimate"].xs("var_stratum", level="quantity")
    assert variance.iloc[2] < variance.iloc[1] / 2


def test_a_new_bcg_trial_may_show_harm_though_the_pooled_trials_do_not(run):
    lower = run("bcg_trials", draws=100)["lower"]
    assert lower["hierarchical: a new trial"] < 0 < lower["pooled counts"]


def test_resampling_animals_alone_gives_the_narrowest_mf_interval(run):
    assert run("nested_challenge", replicates=3, bootstrap=50)["width"][1.0].idxmin() == "animals"


def test_ignoring_pens_inflates_the_test_and_narrows_the_interval(run):
    alarms, found = run("ignoring_the_icc", replicates=2, draws=2000)
    assert alarms[0.0] < 0.08 < 0.2 < alarms[0.3]
    assert found["width"][0.3, 32, "ignoring pens"] < found["width"][0.3, 32, "allowing for pens"]


def test_unequal_variances_halve_the_vpc_of_income(run):
    vpc = run("unequal_variances", draws=100).loc["estimate"]
    assert vpc["an SD for each stratum"] < vpc["one SD"] / 2
