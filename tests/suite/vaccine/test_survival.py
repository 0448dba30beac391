"""Times to an event, against R's package survival on its trial cgd."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stratalens as sl

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ARMS = {"vaccinated": "rIFN-g", "control": "placebo"}
SPELLS = sl.datasets.load("cgd").assign(month=lambda table: np.ceil(table["tstop"] / 30))
FIRST = SPELLS[SPELLS["enum"] == 1]


def fit(formula, data=FIRST, **options):
    return sl.survival_pf(formula, data, **ARMS | options)


@pytest.mark.parametrize(
    ("case", "formula", "data"),
    [
        ("plain", "Surv(tstop, status) ~ treat", FIRST),
        ("tied", "Surv(month, status) ~ treat + strata(hos.cat)", FIRST),
        ("tied clusters", "Surv(month, status) ~ treat + strata(sex) + cluster(center)", FIRST),
        ("spells", "Surv(tstart, tstop, status) ~ treat + cluster(id)", SPELLS),
    ],
)
def test_the_hazard_ratio_matches_coxph(case, formula, data, by_r):
    result, (ratio, lower, upper) = fit(formula, data), by_r[f"cox {case}"]
    assert result.summary().to_numpy().tolist() == [
        pytest.approx([1 - ratio, 1 - upper, 1 - lower]),
        pytest.approx([ratio, lower, upper]),
    ]
    assert result.test(1 - upper)["p_value"].item() == pytest.approx(0.025)
    assert any("sandwich variance is too small" in note for note in result.notes) == (case == "tied clusters")


def test_the_score_and_the_trend_match_coxph_and_cox_zph(by_r):
    result = fit("Surv(month, status) ~ treat + strata(hos.cat)", method="score")
    assert result.test(0.3)["statistic"].item() ** 2 == pytest.approx(*by_r["cox score"])
    assert result.test(result.summary(0.9).loc["pf", "lower"])["p_value"].item() == pytest.approx(0.05)
    z, p = result.tables()["trend"].iloc[0]
    assert [z**2, p] == pytest.approx(by_r["cox trend"])


def test_periods_in_clusters_match_a_split_coxph_and_survive_saving(by_r, tmp_path):
    result = fit("Surv(month, status) ~ treat + cluster(center)", periods=[3, 7])
    result.save(tmp_path / "cgd.nc")
    loaded = sl.load(tmp_path / "cgd.nc")
    table = loaded.periods()
    assert (1 - table[["pf", "pf_upper", "pf_lower"]]).to_numpy().T.ravel() == pytest.approx(
        by_r["cox periods"]
    )
    assert (
        table["control_time"].iloc[0] == FIRST.loc[FIRST["treat"] == "placebo", "month"].clip(upper=3).sum()
    )
    assert table[["vaccinated_cases", "control_cases"]].sum().tolist() == [14, 30]
    assert loaded.tables()["trend"]["statistic"].item() == pytest.approx(*by_r["cox trend clusters"])
    assert repr(loaded) == repr(result)
    for line, arm in zip(loaded.plot("curves").axes[0].lines, ("control", "vaccinated"), strict=True):
        times, risks = line.get_data()
        assert 1 - risks == pytest.approx(result.survival(times).loc[arm, "estimate"].to_numpy())


@pytest.mark.parametrize(
    ("case", "formula", "data"),
    [
        ("plain", "Surv(tstop, status) ~ treat + strata(sex)", FIRST),
        ("clusters", "Surv(tstop, status) ~ treat + cluster(center)", FIRST),
        ("spells", "Surv(tstart, tstop, status) ~ treat", SPELLS),
    ],
)
def test_the_curves_match_survfit(case, formula, data, by_r):
    result = fit(formula, data)
    assert result.survival([100, 250]).to_numpy().T.ravel() == pytest.approx(by_r[f"curve {case}"])
    assert result.survival(500).isna().all(axis=None)


def test_a_weight_counts_its_row_that_often():
    counted = FIRST.value_counts(["month", "status", "treat"]).reset_index()
    found = fit("Surv(month, status) ~ treat", counted, weights="count", df=20)
    pd.testing.assert_frame_equal(found.summary(), fit("Surv(month, status) ~ treat", df=20).summary())


def test_an_arm_without_cases_has_a_score_limit_and_no_wald_one():
    data = pd.DataFrame({"treat": ["rIFN-g"] * 10 + ["placebo"] * 10, "day": [9] * 10 + [1, 2, 3] + [9] * 7})
    result = fit("Surv(day, day < 9) ~ treat", data, method=["wald", "score"])
    assert result.summary().loc["pf"].tolist() == pytest.approx([1, np.nan, 1], nan_ok=True)
    ratio = 1 - result.summary().loc["pf[score]", "lower"]
    shares = 10 * ratio / (10 * ratio + np.array([10, 9, 8]))
    assert shares.sum() / np.sqrt(shares @ (1 - shares)) == pytest.approx(stats.norm.ppf(0.975))
    assert any("Try method='score'" in note for note in result.notes)


def test_waning_is_seen_by_period_and_pointed_out():
    """The vaccinated's hazard is a fifth of the controls' until time 1, and the same after it."""
    rng, treated = np.random.default_rng(1), np.arange(1200) % 2 == 0
    hazard = rng.exponential(size=1200) / 0.5
    time = np.where(treated, np.where(hazard < 0.2, 5 * hazard, hazard + 0.8), hazard).round(2) + 0.005
    data = pd.DataFrame(
        {"treat": np.where(treated, "rIFN-g", "placebo"), "day": time.clip(max=2), "ill": time < 2}
    )
    for options in ({}, {"method": "bayes", "seed": 1, "draws": 200}):
        result = fit("Surv(day, ill) ~ treat", data, periods=[1], level=0.999, **options)
        table = result.periods()
        assert ((table["pf_lower"] < [0.8, 0]) & (table["pf_upper"] > [0.8, 0])).all()
        assert table["pf_upper"].iloc[1] < table["pf_lower"].iloc[0]
        assert any("seems to wane" in note for note in result.notes)


def test_the_posterior_under_a_flat_prior_and_one_interval_is_that_of_two_gammas():
    result = fit(
        "Surv(tstop, status) ~ treat",
        method="bayes",
        breaks=[],
        priors={"vaccine": "Normal(0, 1000)"},
        seed=1,
    )
    time = FIRST.groupby("treat")["tstop"].sum()
    expected = stats.betaprime(14, 30).ppf([0.5, 0.025, 0.975]) * time["placebo"] / time["rIFN-g"]
    assert result.summary().loc["hr"].tolist() == pytest.approx(expected, rel=0.005)


def test_the_posterior_of_clusters_that_cannot_differ_is_that_without_them():
    options = {
        "method": "bayes",
        "breaks": [100, 200],
        "periods": [100],
        "seed": 1,
        "draws": 400,
        "progress": False,
    }
    alone = fit("Surv(tstop, status) ~ treat + strata(sex)", **options)
    priors = {"sd": "HalfNormal(0.01)", "intercept": "Normal(mu=-6.5, sigma=5)"}
    tied = fit("Surv(tstop, status) ~ treat + strata(sex) + cluster(center)", priors=priors, **options)
    found, expected = (np.log(each.summary().loc["hr"][:3].astype(float)) for each in (tied, alone))
    assert found.tolist() == pytest.approx(expected.tolist(), abs=0.1)  # four Monte Carlo errors of a limit
    found, expected = (np.log1p(-each.periods()["pf"]).tolist() for each in (tied, alone))
    assert found == pytest.approx(expected, abs=0.1)


def test_the_posterior_in_clusters_is_that_of_a_maihda_whose_strata_they_are():
    options = {"breaks": [100, 200], "seed": 1, "progress": False}
    trial = fit("Surv(tstop, status) ~ treat + cluster(center)", method="bayes", **options)
    maihda = sl.fit_maihda(
        "Surv(tstop, status) ~ vaccine + (1 | center)",
        FIRST.assign(vaccine=1.0 * (FIRST["treat"] == "rIFN-g")),
        priors={"vaccine": "Normal(0, 2.5)"},
        **options,
    )
    found, expected = trial.tree["posterior"], maihda.tree["null_posterior"]
    pairs = [
        (np.log(found["hr"]), expected["coefficient"].sel(term="vaccine")),
        (found["sd_frailty"], np.sqrt(expected["cov_stratum"])),
    ]
    for own, other in pairs:
        assert float(own.mean()) == pytest.approx(float(other.mean()), abs=0.04)
        assert float(own.std()) == pytest.approx(float(other.std()), rel=0.12)


def test_the_pymc_model_has_a_baseline_for_each_stratum_and_an_effect_for_each_cluster():
    import pymc as pm

    formula = "Surv(tstart, tstop, status) ~ treat + strata(sex) + cluster(center)"
    model = fit(formula, SPELLS, method="bayes", breaks=[150], seed=1, draws=100, progress=False).to_pymc()
    rng = np.random.default_rng(1)
    ratios, z = rng.lognormal(size=3), rng.normal(size=SPELLS["center"].nunique())
    fixed = {"baseline_ratio": ratios, "z_cluster": z, "sd_frailty": 0.7, "coefficient": np.array([-6, -0.9])}
    held = pm.do(model, fixed)
    found = float(pm.logp(held["y"], held.rvs_to_values[held["y"]]).sum().eval(mode="FAST_COMPILE"))

    early = SPELLS.assign(late=0, time=np.minimum(SPELLS["tstop"], 150) - SPELLS["tstart"])
    late = SPELLS.assign(late=1, time=SPELLS["tstop"] - np.maximum(SPELLS["tstart"], 150))
    rows = pd.concat([early.assign(status=early["status"] * (early["tstop"] <= 150)), late]).query("time > 0")
    rows = rows.astype({"sex": str, "center": str, "treat": str})
    cells = rows.groupby(["sex", "late", "center", "treat"], as_index=False)[["status", "time"]].sum()
    relative = np.append(1, ratios)[cells.groupby(["sex", "late"]).ngroup()]
    eta = -6 - 0.9 * (cells["treat"] == "rIFN-g") + 0.7 * z[cells.groupby("center").ngroup()]
    mean = cells["time"] * relative / np.average(relative, weights=cells["time"]) * np.exp(eta)
    assert found == pytest.approx(stats.poisson.logpmf(cells["status"], mean).sum())


@pytest.mark.usefixtures("without_numba")
def test_pymc_samples_the_posterior_that_is_drawn_exactly_without_clusters():
    import pymc as pm

    result = fit("Surv(tstop, status) ~ treat + strata(sex)", method="bayes", breaks=[100, 200], seed=1)
    drawn = pm.sample(2000, chains=1, random_seed=1, quiet=True, model=result.to_pymc())["posterior"]
    ours, theirs = (each["hr"].to_numpy().ravel() for each in (result.tree["posterior"], drawn))
    assert stats.ks_2samp(ours, theirs).statistic < 0.06


def test_a_saved_result_says_why_it_has_no_pymc_model(tmp_path):
    fit("Surv(tstop, status) ~ treat").save(tmp_path / "result.nc")
    with pytest.raises(sl.InputError, match="a saved result does not hold"):
        sl.load(tmp_path / "result.nc").to_pymc()


def test_surv_takes_the_names_of_rs_arguments():
    named = fit("c(Surv(event = status, time = tstop), Surv(month, ill)) ~ treat", FIRST.eval("ill = status"))
    assert list(named.results) == ["status", "ill"]
    assert named.results["status"].summary().equals(fit("Surv(tstop, status) ~ treat").summary())


@pytest.mark.parametrize(
    ("formula", "columns", "options", "message"),
    [
        (
            "Surv(t, status) ~ treat",
            {"t": (FIRST["treat"] == "placebo") * 5},
            {},
            "vaccinated arm, 'rIFN-g', has no time",
        ),
        ("Surv(tstop, status) ~ treat", {"status": 0}, {}, "Neither arm has a case"),
        ("Surv(tstop, status) ~ treat + age", {}, {}, r"write strata\(age\)"),
        ("status ~ treat", {}, {}, "does not fit the survival design"),
        ("Surv(tstop, status) ~ treat + strata(treat)", {}, {}, "No stratum has both arms"),
        (
            "Surv(tstop, status) ~ treat + cluster(center)",
            {},
            {"method": "score"},
            "does not allow for clusters",
        ),
        (
            "Surv(tstop, status) ~ treat",
            {},
            {"periods": [100, 900]},
            "within the follow-up, which runs from 0 to 388",
        ),
        ("Surv(tstop, status) ~ treat", {}, {"threshold": 1}, "threshold must be"),
    ],
)
def test_bad_input_is_named(formula, columns, options, message):
    with pytest.raises(sl.InputError, match=message):
        fit(formula, FIRST.assign(**columns), **options)
