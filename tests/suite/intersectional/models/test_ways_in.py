"""The new kinds of model by command, by simulation and as PyMC."""

import json

import numpy as np
import pytest
from scipy import stats

import stratalens as sl
from stratalens.cli import main

VISITS = "visits ~ (1 | gender:afam:insurance:region)"


@pytest.fixture
def run(tmp_path, capsys):
    def printed(data, *arguments):
        data.to_csv(tmp_path / "data.csv", index=False)
        main(["maihda", str(tmp_path / "data.csv"), *arguments, "--method", "ml"])
        return capsys.readouterr().out

    return printed


def test_the_command_fits_survival(run, nhefs, variance):
    formula = "Surv(months, death) ~ (1 | sex:race:education)"
    found = json.loads(run(nhefs, formula, "--breaks", "30", "60", "90", "--times", "60", "120", "--json"))
    assert found["summary"]["var_stratum"]["estimate"] == variance(0.339474)
    assert "survival" in found["tables"]


def test_the_command_fits_unequal_variances(run, nmes, variance):
    formula = VISITS.replace("visits", "income")
    found = json.loads(run(nmes, formula, "--dispersion", "dimensions", "--json"))
    assert found["summary"]["var_stratum_adjusted"]["estimate"] == variance(0.0132878)


def test_the_command_gives_a_hurdles_means_and_paper(run, nmes, tmp_path):
    paper = tmp_path / "paper.html"
    text = run(nmes, VISITS, "--family", "hurdle-poisson", "--show", "strata", "--report", str(paper))
    largest = nmes.query("gender == 'female' and afam == 'no' and insurance == 'yes' and region == 'other'")
    assert [f"{len(largest)}", f"{largest['visits'].mean():.2f}"] in [
        line.split("  ", 1)[-1].split()[:2] for line in text.splitlines()
    ]
    assert "Mullahy" in paper.read_text(encoding="utf-8")


def test_the_command_pools_imputations(run):
    data = sl.simulate.maihda_data(300, missing=0.2, imputations=3, seed=1)
    found = json.loads(run(data, data.attrs["formula"], "--imputation", ".imp", "--json"))
    apart = [sl.maihda(data.attrs["formula"], rows, method="ml") for k, rows in data.groupby(".imp") if k]
    mean = np.mean([each.summary().loc["vpc", "estimate"] for each in apart])
    assert found["summary"]["vpc"]["estimate"] == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize("family", ["survival", "hurdle-poisson", "hurdle-negbinomial", "hurdle-lognormal"])
def test_simulated_data_show_their_vpc(family):
    dimensions = {"a": 8, "b": 8, "c": 8}
    data = sl.simulate.maihda_data(30_000, vpc=0.2, dimensions=dimensions, skew=0.3, family=family, seed=1)
    options = {} if family == "survival" else {"family": family}
    found = sl.fit_maihda(data.attrs["formula"], data, method="ml", **options).summary()
    # With 512 strata the standard error is near 0.012.
    assert np.atleast_1d(found.loc["vpc", "estimate"]) == pytest.approx(0.2, abs=0.04)


@pytest.mark.usefixtures("without_numba")
def test_arviz_gets_the_likelihood_of_unequal_variances(survey):
    data = survey(120)
    a = sl.fit_maihda("y ~ (1 | sex:race)", data, dispersion="strata", draws=100, chains=1, seed=1)
    tree = a.to_arviz(draws=10)
    draw, stratum = tree["posterior"].to_dataset().isel(chain=0, draw=0), a.to_pymc()["stratum_of_row"].eval()
    mean = draw["coefficient"].item() + draw["effect_stratum"].to_numpy()[stratum]
    expected = stats.norm(mean, draw["sd_within"].to_numpy()[stratum]).logpdf(data["y"])
    assert tree["log_likelihood"]["y"][0, 0].to_numpy() == pytest.approx(expected)
