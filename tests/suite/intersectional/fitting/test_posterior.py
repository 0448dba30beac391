from concurrent.futures import ThreadPoolExecutor

import arviz as az
import matplotlib
import numpy as np
import pandas as pd
import pytest

import stratalens as sl
from stratalens.bayes.collapsed import compiled

STRATA = "(1 | sex:race:edu)"
QUICK = {"draws": 300, "chains": 2, "seed": 1}


@pytest.fixture(scope="module")
def fitted(survey):
    return sl.maihda(f"y ~ age + {STRATA}", survey(), seed=1)


def assert_same_posterior(first, second, quantities):
    """Medians within 4 Monte Carlo errors of their difference."""
    a, b = first.summary().loc[quantities], second.summary().loc[quantities]
    error = 1.25 * (a.upper - a.lower) / 3.92 * np.sqrt(1 / a.ess_bulk + 1 / b.ess_bulk)
    assert ((a.estimate - b.estimate).abs() < 4 * error).all()


def test_rows_and_counts_give_the_same_fit_and_auc(survey):
    data = survey()
    counts = data.groupby(["sex", "race", "edu", "smoker"]).event.agg(k="sum", n="size").reset_index()
    rows = sl.maihda(f"event ~ smoker + {STRATA}", data, **QUICK)
    grouped = sl.maihda(f"cbind(k, n - k) ~ smoker + {STRATA}", counts, seed=1)
    assert_same_posterior(rows, grouped, ["vpc", "pcv", "auc", "auc_adjusted", "mor"])
    assert rows.strata().n.sort_index().equals(grouped.strata().n.sort_index())


@pytest.mark.parametrize(
    "change", [lambda d: d.assign(y=d.y * 1e-6), lambda d: d.assign(y=d.y + 1e9, age=d.age * 365 + 7e5)]
)
def test_units_and_origins_change_no_share(survey, fitted, change):
    moved = sl.maihda(f"y ~ age + {STRATA}", change(survey()), seed=1)
    assert_same_posterior(fitted, moved, ["vpc", "pcv", "vpc_adjusted"])


def test_a_squared_calendar_year_is_not_shrunk_by_the_default_prior(survey):
    data = survey().assign(year=lambda d: 2000 + d.age % 9)
    data["y"] += 2 * (data.year - 2004) ** 2
    row = sl.maihda(f"y ~ year + I(year^2) + {STRATA}", data, **QUICK).fixed_effects().loc["I(year^2)"]
    assert abs(row["estimate"] - 2) < 4 * row["se"] < 0.4


@pytest.mark.parametrize("outcome", ["y", "event"])
def test_the_seed_fixes_every_draw_whatever_the_row_order_or_workers(survey, outcome):
    data, formula = survey(), f"{outcome} ~ scale(age) + {STRATA}"
    first = sl.maihda(formula, data, **QUICK)
    with ThreadPoolExecutor(2) as pool:
        second = sl.maihda(formula, data.sample(frac=1, random_state=0), executor=pool, **QUICK)
    assert first.tree.identical(second.tree)
    assert not first.summary().equals(sl.maihda(formula, data, **QUICK | {"seed": 2}).summary())


def test_the_recorded_seed_repeats_an_unseeded_fit(survey):
    first = sl.maihda(f"y ~ {STRATA}", survey(), draws=100)
    assert first.summary().equals(sl.maihda(f"y ~ {STRATA}", survey(), draws=100, seed=first.seed).summary())


def test_other_data_and_models_of_a_family_compile_nothing(survey, fitted, monkeypatch):
    monkeypatch.delattr(compiled, "_compile")
    other = sl.maihda(
        "y ~ smoker + (1 | sex:edu)", survey(300, 5), decomposition="crossed-dimensions", **QUICK
    )
    assert other.n_strata == 8


def test_strata_are_shrunk_by_their_reliability(survey):
    data = survey()
    a = sl.maihda(f"y ~ {STRATA}", data, seed=1)
    table, estimate = a.strata().sort_index(), a.summary().estimate
    groups = data.groupby(["sex", "race", "edu"]).y
    assert table.n.tolist() == groups.size().tolist()
    np.testing.assert_allclose(table.observed, groups.mean())
    reliability = table.n / (table.n + estimate.var_residual / estimate.var_stratum)
    mean = np.average(table.observed, weights=reliability)
    expected = mean + reliability * (table.observed - mean)
    assert ((table.estimate - expected).abs() < 0.04 * (table.upper - table.lower)).all()
    assert a.strata()["rank"].tolist() == list(range(1, 25))
    assert a.strata().estimate.is_monotonic_decreasing
    assert (table.rank_upper - table.rank_lower).between(1, 23).all()


def test_a_wholly_additive_outcome_has_a_pcv_near_one(survey):
    summary = sl.maihda(f"y ~ age + {STRATA}", survey(50_000, interaction=0), seed=1).summary()
    assert summary.loc["pcv", "lower"] > 0.99
    assert summary.loc["pcv_two_model", ["lower", "upper"]].isna().all()


def test_arviz_reads_the_tree(fitted):
    matplotlib.use("Agg")
    theirs = az.summary(fitted.tree, kind="all_median", ci_prob=0.95, round_to="none")
    ours = fitted.summary().loc[theirs.index]
    np.testing.assert_allclose(theirs.iloc[:, [0, 2, 3]].astype(float), ours[["estimate", "lower", "upper"]])
    np.testing.assert_allclose(theirs["r_hat"].astype(float), ours["r_hat"])
    assert "forest" in " ".join(az.plot_forest(fitted.tree).viz["plot"].coords["column"].to_numpy())


def test_the_pymc_model_gives_the_same_posterior(fitted):
    model = fitted.pymc_model("adjusted")
    assert {"sd", "sigma", "coefficient", "effect_stratum"} <= set(model.named_vars)
    point = model.initial_point() | {
        "sigma_log__": np.log([fitted.summary().estimate.var_residual_adjusted]) / 2
    }
    point["sd_log__"] = np.log([fitted.summary().estimate.var_stratum_adjusted]) / 2
    (coefficient,) = model.replace_rvs_by_values([model["coefficient"]])
    found = model.compile_fn(coefficient, inputs=model.value_vars, mode="FAST_COMPILE")(point)
    expected = fitted.fixed_effects()
    assert (np.abs(found - expected.estimate) < 0.1 * expected.se).all()


def test_labels_stay_text_in_html(survey):
    data = survey().rename(columns={"y": "<b>y</b>"})
    html = sl.maihda(f"`<b>y</b>` ~ {STRATA}", data, **QUICK)._repr_html_()
    assert "<b>" not in html
    assert "&lt;b&gt;y" in html


def test_a_saved_result_gives_every_table_again(survey, fitted, tmp_path):
    fitted.save(tmp_path / "a.nc")
    loaded = sl.load(tmp_path / "a.nc")
    assert repr(loaded) == repr(fitted)
    for table in ("summary", "strata", "fixed_effects"):
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fitted, table)())
    assert "coefficient" in loaded.pymc_model(data=survey()).named_vars
    with pytest.raises(sl.InputError, match="not the data"):
        loaded.pymc_model(data=survey(seed=1))


def test_a_failed_save_leaves_the_old_file(fitted, tmp_path, monkeypatch):
    def half_written(tree, path):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.nc").write_bytes(b"old")
    monkeypatch.setattr("stratalens.core.results.netcdf.write_plain", half_written)
    with pytest.raises(sl.InputError, match="No space"):
        fitted.save(tmp_path / "a.nc")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a.nc": b"old"}


def test_damaged_foreign_and_newer_files_are_refused(fitted, tmp_path):
    fitted.save(path := tmp_path / "a.nc")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(sl.InputError, match="damaged"):
        sl.load(path)
    for attrs, message in [
        ({}, "not a result that"),
        (fitted.tree.attrs | {"format_version": 99}, "Upgrade"),
    ]:
        type(fitted.tree)().to_dataset().assign_attrs(attrs).to_netcdf(path, engine="h5netcdf")
        with pytest.raises(sl.InputError, match=message):
            sl.load(path)
