"""A stratum's value is the mean of its members' fitted values, whatever the model and the engine."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import stratalens as sl
from stratalens.core.estimands import members

KEYS, STRATA, LIMITS = ["sex", "race", "edu"], "(1 | sex:race:edu)", ["estimate", "lower", "upper"]
FAMILIES = {
    "gaussian": "y",
    "binomial": "event",
    "poisson": "visits",
    "negbinomial": "visits",
    "ordinal": "rating",
}
SAVED = Path(__file__).resolve().parents[3] / "saved"


def labels(data):
    return pd.Series([" × ".join(map(str, row)) for row in data[KEYS].to_numpy(object)], data.index)


def mean_over_members(data, values, weight=1):
    """Along the last axis of `values`, with the strata in alphabetical order."""
    z = pd.get_dummies(labels(data)).to_numpy(float) * np.reshape(weight, (-1, 1))
    return values @ z / z.sum(axis=0)


def inverse_link(family, eta, gaps):
    if family == "ordinal":
        cuts = np.pad(gaps.cumsum(axis=1), ((0, 0), (1, 0)))
        return 1 + special.expit(eta[:, :, None] - cuts[:, None]).sum(axis=-1)
    return {"gaussian": np.asarray, "binomial": special.expit}.get(family, np.exp)(eta)


def predictors(result, data, model):
    """From the saved draws: each row's fixed part and stratum effect, and the gaps between thresholds."""
    draws = (
        result.tree[f"{model}_posterior"]
        .to_dataset()
        .stack(sample=["chain", "draw"])
        .transpose("sample", ...)
    )
    main = pd.get_dummies(data[KEYS].astype(str), drop_first=True).to_numpy(float)
    x = np.column_stack([np.ones(len(data)), data.age, main])[:, : draws.sizes["term"]]
    place = result.tree["strata"].indexes["stratum"].get_indexer(labels(data))
    gaps = draws["extra"].to_numpy() if "extra" in draws else None
    return draws["coefficient"].to_numpy() @ x.T, draws["effect_stratum"].to_numpy()[:, place, 0], gaps


def quantiles(draws):
    return np.quantile(draws, [0.5, 0.025, 0.975], axis=0).T


@pytest.mark.parametrize("family", FAMILIES)
def test_every_column_of_a_posteriors_tables_follows_from_its_draws(survey, family, tmp_path):
    data = survey(500)
    formula = f"{FAMILIES[family]} ~ age + {STRATA}"
    sl.maihda(formula, data, family=family, draws=300, chains=1, seed=1).save(tmp_path / "a.nc")
    result = sl.load(tmp_path / "a.nc")
    fixed, effect, gaps = predictors(result, data, "adjusted")
    fitted, effects = inverse_link(family, fixed + effect, gaps), mean_over_members(data, effect)

    table, values = result.strata("adjusted").sort_index(), mean_over_members(data, fitted)
    np.testing.assert_allclose(table[LIMITS], quantiles(values), rtol=1e-7)
    np.testing.assert_allclose(
        table[["effect", "effect_lower", "effect_upper"]], quantiles(effects), atol=1e-9
    )
    assert table["rank"].tolist() == stats.rankdata(-np.median(values, axis=0)).tolist()
    ranks = quantiles(stats.rankdata(-values, axis=1))
    assert table["rank_lower"].tolist() == np.floor(ranks[:, 1]).tolist()
    assert table["rank_upper"].tolist() == np.ceil(ranks[:, 2]).tolist()
    link = result.strata("adjusted", scale="link").sort_index()
    np.testing.assert_allclose(link[LIMITS], quantiles(mean_over_members(data, fixed + effect)), atol=1e-8)

    added = values - mean_over_members(data, inverse_link(family, fixed, gaps))
    table = result.interactions(scale="response", rope=0.02).sort_index()
    np.testing.assert_allclose(table[LIMITS], quantiles(added), atol=1e-7)
    np.testing.assert_allclose(table["probability_positive"], (added > 0).mean(axis=0))
    np.testing.assert_allclose(table["probability_direction"], np.abs((added > 0).mean(axis=0) - 0.5) + 0.5)
    np.testing.assert_allclose(table["probability_in_rope"], (np.abs(added) <= 0.02).mean(axis=0))
    assert table["flagged"].tolist() == (np.prod(quantiles(effects)[:, 1:], axis=1) > 0).tolist()

    np.testing.assert_allclose(result.predict(data)[LIMITS], quantiles(fitted), rtol=1e-7)
    slope = (fixed[:, 0] - predictors(result, data.assign(age=data.age - 1), "adjusted")[0][:, 0])[:, None]
    np.testing.assert_allclose(result.fixed_effects().loc["age"], [*quantiles(slope)[0], slope.std(ddof=1)])


def test_merging_alike_members_is_noted_and_moves_no_printed_digit(survey, monkeypatch):
    data = survey(3000)
    data["age"] += np.random.default_rng(0).uniform(size=3000)
    data["event"] = np.random.default_rng(1).binomial(
        1, special.expit(0.09 * (data.age - 50) + 2 * data.event - 3)
    )
    monkeypatch.setattr(members, "MOST_EVALUATIONS", 10_000)
    result = sl.fit_maihda(f"event ~ age + {STRATA}", data, draws=300, chains=1, seed=1)
    fixed, effect, _ = predictors(result, data, "null")
    error = result.strata().sort_index()[LIMITS] - quantiles(
        mean_over_members(data, special.expit(fixed + effect))
    )
    assert 1e-9 < error.abs().max().max() < 1e-4
    assert any("merge members" in note for note in result.notes)


@pytest.mark.parametrize(
    ("formula", "options", "weight"),
    [
        ("event ~ age", {"weights": "w"}, "w"),
        ("event ~ age", {"sampling_weights": "w"}, "w"),
        ("event ~ age", {"sampling_weights": "w", "bootstrap": 20}, "w"),
        ("event ~ age", {"bootstrap": 20}, "one"),
        ("event ~ age", {"context": "clinic"}, "one"),
        ("event ~ age", {"decomposition": "crossed-dimensions"}, "one"),
        ("event ~ offset(log(w))", {"link": "cloglog"}, "one"),
        ("cbind(event, w - event) ~ age", {}, "w"),
        ("rating ~ age", {"context": "town"}, "one"),
        ("y ~ age", {"context": "town", "weights": "w"}, "w"),
        ("visits ~ age + offset(log(w))", {"family": "poisson"}, "w"),
    ],
)
def test_a_value_is_the_weighted_mean_of_the_predictions(survey, formula, options, weight, tmp_path):
    data, rng = survey(900), np.random.default_rng(2)
    data = data.assign(one=1, w=rng.integers(1, 5, 900), town=(data.y + rng.normal(0, 20, 900)) // 25)
    data["clinic"] = 20 * (data.y > 50) + rng.integers(20, size=900)
    result = sl.maihda(f"{formula} + {STRATA}", data, method="reml", seed=1, **options)
    result.save(tmp_path / "a.nc")
    for model in result._details["models"]:
        each = result.predict(model=model)["estimate"] / (data.w if "family" in options else 1)
        expected = mean_over_members(data, each.to_numpy(), data[weight])
        for source in (result, sl.load(tmp_path / "a.nc")):
            np.testing.assert_allclose(source.strata(model).sort_index()["estimate"], expected, rtol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_trajectory_is_the_mean_prediction_had_all_members_that_exposure(survey, family):
    data = survey(900)
    result = sl.maihda(
        f"{FAMILIES[family]} ~ age + (1 + smoker | sex:race:edu)", data, family=family, method="reml"
    )
    for exposure in ("no", "yes"):
        rows = result.predict(data.assign(smoker=exposure), model="null")
        expected = mean_over_members(data, rows[LIMITS].to_numpy().T).T
        table = result.trajectories().xs(exposure, level="smoker").sort_index()
        np.testing.assert_allclose(table["estimate"], expected[:, 0], rtol=1e-7)
        # The members share most of their error, so the mean's interval is only a little narrower than theirs.
        ratio = (table["upper"] - table["lower"]) / (expected[:, 2] - expected[:, 1])
        assert ratio.between(0.75, 1.03).all()
        alike = result.predict(
            data.assign(smoker=exposure, age=data.groupby(KEYS).age.transform("mean")),
            model="null",
            scale="link",
        )
        link = result.trajectories(scale="link").xs(exposure, level="smoker").sort_index()
        np.testing.assert_allclose(link[LIMITS], mean_over_members(data, alike.to_numpy().T).T, atol=1e-7)


def test_a_binary_growth_curve_averages_over_people_and_follows_the_prevalence():
    rng, people = np.random.default_rng(0), 900
    data = pd.DataFrame({"id": np.repeat(np.arange(people), 5), "t": np.tile(np.arange(5), people)})
    data = data.assign(sex=data.id % 2, race=data.id // 2 % 3, edu=data.id // 6 % 2)
    eta = -2 + 0.3 * data.t + 0.8 * data.sex - 0.4 * data.race + rng.normal(0, 1.3, people)[data.id]
    data["event"] = rng.binomial(1, special.expit(eta))
    result = sl.fit_maihda(f"event ~ t + {STRATA}", data, id="id", time="t", method="ml")
    covariance = result.tree["null_estimate"]["cov_person"].to_numpy()[0]
    nodes, mass = special.roots_hermitenorm(60)
    for t in (0, 4):
        table, link = (result.trajectories(scale=s).xs(t, level="t") for s in ("response", "link"))
        spread = np.sqrt([1, t] @ covariance @ [1, t])
        expected = special.expit(link["estimate"].to_numpy()[:, None] + spread * nodes) @ mass / mass.sum()
        np.testing.assert_allclose(table["estimate"], expected, atol=1e-4)
    error = data.groupby("id").event.mean().sem()
    for table in (result.trajectories(), result.strata()):
        assert table["estimate"].mean() == pytest.approx(special.expit(eta).mean(), abs=2 * error)


def test_risks_average_the_prevalence_and_the_plot_and_report_show_them(survey, tmp_path):
    data = survey(4000)
    data["event"] = np.random.default_rng(0).binomial(
        1, special.expit(0.09 * (data.age - 50) + data.edu / 2 - 4.5)
    )
    result = sl.maihda(f"event ~ age + {STRATA}", data, method="reml")
    result.report(tmp_path / "a.html", model="null")
    table = result.strata()
    assert np.average(table["estimate"], weights=table["n"]) == pytest.approx(data.event.mean(), rel=0.02)
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "averaged over its members" in page
    assert f"to {table['estimate'].max():.1%}" in page
    shown = result.plot("obs_vs_shrunken").axes[0].collections[0].get_offsets()[:, 1]
    np.testing.assert_allclose(np.sort(shown), np.sort(table["estimate"]))


def test_a_binary_result_of_format_1_keeps_its_values_and_says_what_they_are(tmp_path):
    sl.load(SAVED / "format_1_release" / "maihda_binary.nc").save(tmp_path / "again.nc")
    expected = pd.read_csv(SAVED / "format_1_release" / "maihda_binary.strata.csv", index_col=0)
    for path in (SAVED / "format_1_release" / "maihda_binary.nc", tmp_path / "again.nc"):
        result = sl.load(path)
        pd.testing.assert_frame_equal(result.strata(), expected, check_dtype=False, check_categorical=False)
        for notes in (result.notes, result.strata().attrs["notes"], result.tables()["strata"].attrs["notes"]):
            assert any("at the mean covariates" in note for note in notes)
        assert len(result.predict(data=sl.datasets.load("nmes"))) == result.n_rows
    for right in ("format_1/maihda_bootstrap.nc", "format_2/maihda_binary.nc"):
        assert not any("mean covariates" in note for note in sl.load(SAVED / right).notes)


def test_a_tree_that_was_written_without_save_says_what_its_values_lack(survey, tmp_path):
    result = sl.fit_maihda("y ~ (1 + smoker | sex:race)", survey(), context="edu", method="reml")
    result.tree.to_netcdf(tmp_path / "bare.nc", engine="h5netcdf")
    bare = sl.load(tmp_path / "bare.nc")
    assert "no context's" in bare.strata().attrs["notes"][0]
    pd.testing.assert_frame_equal(bare.slopes(), result.slopes())
