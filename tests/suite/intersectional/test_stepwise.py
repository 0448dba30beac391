"""Stepwise and Shapley PCVs. Variances and AUCs are from lme4 1.1-31 with bobyqa."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import stratalens as sl
from stratalens.cli import main
from stratalens.core.estimands.contributions import shapley_values
from stratalens.core.results.result import view_of

FORMULA = "y ~ (1 | sex:race:edu)"
FOUR = "(1 | gender:married:region:afam)"
INCOME = {
    (): 0.735902534,
    ("gender",): 0.779545475,
    ("married",): 0.155503363,
    ("region",): 0.809199622,
    ("gender", "married"): 0.164001568,
    ("gender", "region"): 0.872370109,
    ("married", "region"): 0.0572844958,
    ("gender", "married", "region"): 0.0585094207,
}


def close(expected):
    return pytest.approx(expected, rel=2e-3, abs=2e-4)


def test_every_step_uses_the_rows_complete_in_the_last_and_matches_lme4():
    formula, steps = "hrs_work ~ age + (1 | gender:race:edu:married)", ["edu", "time_to_work", "gender"]
    result = sl.stepwise_pcv(formula, sl.datasets.load("acs"), steps=steps, method="reml")
    variances, table = np.array([14.052628229, 11.229106553, 11.085759297, 0.676296869]), result.table()
    assert result.n_rows == 783
    assert table["var_stratum"].to_numpy() == close(variances)
    assert table["pcv_step"][steps].to_numpy() == close(1 - variances[1:] / variances[:-1])
    assert table["pcv_total"][steps].to_numpy() == close(1 - variances[1:] / variances[0])


def test_the_auc_and_mor_path_matches_lme4():
    nmes = sl.datasets.load("nmes")
    table = sl.stepwise_pcv(
        "adl ~ (1 | gender:married:region)", nmes, steps=["gender", "age"], method="ml"
    ).table()
    variances, aucs = (
        np.array([0.198119474, 0.160467386, 0.0502428739]),
        np.array([0.634047, 0.6337222, 0.7216409]),
    )
    assert table["mor"].to_numpy() == close(np.exp(0.95387 * np.sqrt(variances)))
    assert table["auc"].to_numpy() == pytest.approx(aucs, abs=1e-3)
    assert table.loc["age", "auc_change_step"] == pytest.approx(aucs[2] - aucs[1], abs=1e-4)
    assert table.loc["age", "auc_change_total"] == pytest.approx(aucs[2] - aucs[0], abs=1e-4)


def test_each_variable_alone_matches_lme4():
    steps = ["age", "gender", "married", "region", "gender * married"]
    result = sl.stepwise_pcv(
        f"income ~ {FOUR}", sl.datasets.load("nmes"), steps=steps, cumulative=False, method="reml"
    )
    variances = np.array([0.726951375, 0.71491683, 0.73084904, 0.24383805, 0.711868332, 0.259796751])
    within = np.array([7.84040177, 7.84121394, 7.8410629, 7.839278, 7.84079318, 7.83906545])
    table = result.table()
    assert list(table) == ["var_stratum", "vpc", "pcv_total"]
    assert table["var_stratum"].to_numpy() == close(variances)
    assert table["vpc"].to_numpy() == close(variances / (variances + within))
    assert table["pcv_total"][steps].to_numpy() == close(1 - variances[1:] / variances[0])
    assert "one at a time, being married gives the largest PCV" in " ".join(str(result).split())


def test_interactions_as_steps_match_lme4():
    nmes, steps = sl.datasets.load("nmes"), ["gender + married", "gender:married", "region", "region:married"]
    table = sl.stepwise_pcv(f"income ~ {FOUR}", nmes, steps=steps, method="reml").table()
    variances = np.array([0.726951375, 0.251357902, 0.259796751, 0.137911227, 0.0968490488])
    assert table["var_stratum"].to_numpy() == close(variances)
    assert table["pcv_step"][steps].to_numpy() == close(1 - variances[1:] / variances[:-1])
    binary = sl.stepwise_pcv(f"adl ~ {FOUR}", nmes, steps=["gender * married"], method="ml").table()
    assert binary["var_stratum"].to_numpy() == close([0.231629772, 0.00223065375])
    assert binary["auc_fixed"].to_numpy() == close([0.5, 0.619259019])


def test_an_interaction_enters_with_its_slope(survey):
    strata = "(1 + smoker | sex:race:edu)"
    path = sl.stepwise_pcv(f"y ~ {strata}", survey(), steps=["sex * race"], method="reml").table()
    written = sl.fit_maihda(f"y ~ sex * race * smoker + {strata}", survey(), method="reml").summary()
    names = ["var_stratum", "var_slope"]
    assert path.iloc[1][names].tolist() == close(written["estimate"][names].tolist())


def test_an_interaction_that_leaves_the_strata_nothing_is_refused(survey):
    with pytest.raises(sl.InputError, match=r"'sex:race', the fixed effects reproduce each"):
        sl.stepwise_pcv("y ~ (1 | sex:race)", survey(), steps=["sex", "race", "sex:race"], method="reml")


def test_a_variable_alone_has_the_replicates_of_a_path_that_starts_with_it(survey):
    options = {"method": "reml", "sampling_weights": "age", "bootstrap": 20, "seed": 1}
    alone = sl.stepwise_pcv(FORMULA, survey(), cumulative=False, **options).table().loc["edu"]
    first = sl.stepwise_pcv(FORMULA, survey(), steps=["edu"], **options).table().loc["edu"]
    assert alone.tolist() == close(first[alone.index].tolist())


def test_the_bootstrap_of_variables_alone_is_paired(survey):
    options = {"cumulative": False, "method": "reml", "bootstrap": 200, "seed": 1}
    table = sl.stepwise_pcv(FORMULA, survey(), steps=["edu", "smoker"], **options).table()
    # smoker is noise, so only refits to the same responses can agree this closely.
    assert -0.1 < table.loc["smoker", "pcv_total_lower"] < 0 < table.loc["smoker", "pcv_total_upper"] < 0.1
    assert (
        table.loc["edu", "pcv_total_lower"]
        < table.loc["edu", "pcv_total"]
        < table.loc["edu", "pcv_total_upper"]
    )


def test_a_posterior_gives_an_interval_to_a_dimension_alone_and_none_with_an_interaction(survey):
    options = {"seed": 1, "draws": 200, "chains": 2}
    steps = ["age", "sex", "sex * race", "edu"]
    alone = sl.stepwise_pcv(FORMULA, survey(), steps=steps, cumulative=False, **options).table()
    assert alone["pcv_total_lower"].notna().tolist() == [False, False, True, False, True]
    path = sl.stepwise_pcv(FORMULA, survey(), steps=["sex + race", "sex:race", "edu"], **options).table()
    assert path["pcv_step_lower"].notna().tolist() == [False, True, False, False]
    assert path["pcv_total_lower"].notna().tolist() == [False, True, False, False]
    for table, step in ((alone, "sex * race"), (path, "edu")):
        variance = table["var_stratum"]
        assert table.loc[step, "pcv_total"] == pytest.approx(1 - variance[step] / variance["null"])


def test_shapley_values_are_the_mean_over_orders_of_lme4s_falls():
    falls = dict.fromkeys(("gender", "married", "region"), 0.0)
    for order in permutations(falls):
        for k, name in enumerate(order):
            falls[name] += INCOME[tuple(sorted(order[:k]))] - INCOME[tuple(sorted(order[: k + 1]))]
    result = sl.shapley_pcv("income ~ (1 | region:gender:married)", sl.datasets.load("nmes"), method="reml")
    assert result.table()["pcv_shapley"].to_dict() == close({k: v / 6 / INCOME[()] for k, v in falls.items()})
    assert any("negative" in note for note in result.notes)


@given(st.lists(st.floats(-1, 1), min_size=8, max_size=8))
def test_shapley_values_add_up_and_give_nothing_to_an_idle_player(numbers):
    subsets = [frozenset(each) for size in range(4) for each in combinations("abc", size)]
    worth = {
        subset | idle: xr.Dataset({"v": number})
        for subset, number in zip(subsets, numbers, strict=True)
        for idle in (frozenset(), frozenset("d"))
    }
    values = [float(each["v"]) for each in shapley_values(worth, "abcd")]
    assert (sum(values), values[3]) == pytest.approx((numbers[-1] - numbers[0], 0))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("rating ~ age + (1 | sex:race:edu)", {}),
        ("visits ~ (1 | sex:race:edu)", {"family": "negbinomial"}),
        ("y ~ (1 | sex:race:edu)", {"context": "age"}),
        ("y ~ (1 + smoker | sex:race:edu)", {}),
        ("y ~ (1 | sex:race:edu)", {"sampling_weights": "age", "bootstrap": 30, "seed": 1}),
    ],
)
def test_both_end_at_the_pcv_of_maihda(survey, formula, options):
    options = options | {"method": "reml"}
    columns = ["estimate", "lower", "upper"]
    expected = pytest.approx(
        sl.maihda(formula, survey(), **options).summary().loc["pcv", columns].tolist(), abs=1e-4, nan_ok=True
    )
    assert (
        sl.stepwise_pcv(formula, survey(), **options).summary().loc["pcv_total[edu]", columns].tolist()
        == expected
    )
    assert sl.shapley_pcv(formula, survey(), **options).summary().loc["pcv", columns].tolist() == expected


def test_a_growth_step_adds_the_dimension_and_its_slope():
    psid, growth = sl.datasets.load("psid"), {"id": "id", "time": "year", "method": "reml"}
    strata = "(1 | gender:ethnicity:education)"
    path = sl.stepwise_pcv(f"log(wage) ~ {strata}", psid, steps=["ethnicity"], **growth).table()
    written = sl.fit_maihda(f"log(wage) ~ ethnicity * year + {strata}", psid, **growth).summary()["estimate"]
    names = ["var_stratum", "var_slope"]
    assert path.loc["ethnicity", names].tolist() == pytest.approx(written[names].tolist(), rel=1e-3)


def test_the_bootstrap_is_paired_and_free_of_the_workers_and_row_order(survey):
    options = {"steps": ["sex", "smoker"], "method": "reml", "bootstrap": 600, "seed": 3}
    result = sl.stepwise_pcv(FORMULA, survey(), **options)
    table = result.table()
    # smoker is noise, so only refits to the same responses can agree this closely.
    assert -0.1 < table.loc["smoker", "pcv_step_lower"] < 0 < table.loc["smoker", "pcv_step_upper"] < 0.1
    with ThreadPoolExecutor(2) as pool:
        again = sl.stepwise_pcv(FORMULA, survey()[::-1], executor=pool, **options)
    pd.testing.assert_frame_equal(again.table(), table)


def test_the_posterior_finds_known_parts():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(list(product(range(2), range(5), range(6))) * 40, columns=["a", "b", "c"])
    data["y"] = 2 * data["a"] + 0.5 * data["b"] + rng.normal(size=len(data))
    result = sl.shapley_pcv("y ~ (1 | a:b:c)", data, seed=1)
    # Over the strata, 2a has variance 1 and b/2 has variance 1/2.
    assert result.table()["pcv_shapley"].tolist() == pytest.approx([2 / 3, 1 / 3, 0], abs=0.03)
    draws = result.tree["posterior"]
    np.testing.assert_allclose(draws["pcv_shapley"].sum("dimension"), draws["pcv"])


def test_the_posterior_divides_the_pcv_of_maihda_as_the_crossed_model_does():
    rng, data = (
        np.random.default_rng(0),
        pd.DataFrame(list(product(range(2), range(8))) * 20, columns=["a", "b"]),
    )
    data["y"] = data["a"] + rng.normal(0, 0.2, (2, 8))[data.a, data.b] + rng.normal(size=len(data))
    formula, options = "y ~ (1 | a:b)", {"seed": 1, "chains": 2, "draws": 500}
    result = sl.shapley_pcv(formula, data, **options)
    pcv = sl.maihda(formula, data, **options).tree["posterior"]["pcv"].to_numpy()
    crossed = sl.maihda(formula, data, decomposition="crossed-dimensions", **options).tree
    effects = crossed["crossed_posterior"]["effect_dimension"].to_numpy()
    # With every combination present, the dimensions' variances over the strata add up.
    variances = np.stack([each.var(axis=-1) for each in np.split(effects, [2], axis=-1)], axis=-1)
    expected = pcv[..., None] * variances / variances.sum(axis=-1, keepdims=True)
    np.testing.assert_allclose(result.tree["posterior"]["pcv_shapley"], expected, atol=1e-10)
    assert "a variance of their own" in " ".join(view_of(result).account().methods)
    assert "shapley-coverage" not in [note.code for note in result._notes()]


@pytest.mark.parametrize("formula", ["y ~ (1 + smoker | sex:race)", "y ~ man + (1 | sex:race:edu)"])
def test_parts_that_share_one_prior_variance_carry_a_warning(survey, formula):
    data = survey().assign(man=lambda d: d.sex == "male")
    result = sl.shapley_pcv(formula, data, seed=1, chains=1, draws=100)
    assert "shapley-coverage" in [note.code for note in result._notes()]
    assert "a variance of their own" not in " ".join(view_of(result).account().methods)


def test_a_posterior_gives_no_interval_across_separate_fits(survey):
    result = sl.stepwise_pcv(FORMULA, survey(), steps=["sex", "age", "edu"], seed=1, draws=500)
    table = result.table()
    assert table["pcv_step_lower"].notna().tolist() == [False, True, False, True]
    assert table["pcv_total_lower"].notna().tolist() == [False, True, False, False]
    assert table["var_stratum_lower"].notna().all()
    variance = table["var_stratum"]
    assert table.loc["age", "pcv_step"] == pytest.approx(1 - variance["age"] / variance["sex"])
    assert table.loc["edu", "pcv_total"] == pytest.approx(1 - variance["edu"] / variance["null"])
    assert any("'age'" in note and "no interval" in note for note in result.notes)


@pytest.mark.parametrize("analysis", [sl.stepwise_pcv, sl.shapley_pcv])
def test_a_saved_result_gives_its_table_again(survey, tmp_path, analysis):
    result = analysis(FORMULA, survey(), method="reml", sampling_weights="age", bootstrap=20)
    result.save(tmp_path / "path.nc")
    pd.testing.assert_frame_equal(sl.load(tmp_path / "path.nc").table(level=0.8), result.table(level=0.8))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": []}, "is empty"),
        ({"steps": ["sex", "factor(sex)"]}, "repeats"),
        ({"steps": ["age", "age"]}, "repeats"),
        ({"steps": ["agee"]}, "Did you mean 'age'"),
        ({"steps": ["sex", "sex:race"]}, "main effect of race. Add the main effects first"),
        ({"steps": ["sex", "race", "sex:race"], "cumulative": False}, r"as 'sex \* race'"),
        ({"steps": ["sex * race", "race:sex"]}, "repeats"),
        ({"steps": ["sex", "race", "sex"], "cumulative": False}, "repeats"),
        ({"steps": ["sex * race * edu"]}, "only two"),
        ({"cumulative": "no"}, "True or False"),
        ({"steps": ["age:sex"]}, "crosses a covariate"),
        ({"steps": ["age:smoker", "age"]}, "Add those first"),
        ({"steps": ["(1 | smoker)"]}, "as a step"),
        ({"group": "smoker"}, "each group's rows"),
        ({"boostrap": 10}, "Did you mean 'bootstrap'"),
    ],
)
def test_bad_input_is_named(survey, options, message):
    with pytest.raises(sl.InputError, match=message):
        sl.stepwise_pcv(FORMULA, survey(), method="reml", **options)


def test_too_many_dimensions_are_refused():
    data = pd.DataFrame(np.random.default_rng(0).integers(2, size=(2000, 9)), columns=list("abcdefghi"))
    with pytest.raises(sl.InputError, match="limit is 8"):
        sl.shapley_pcv("y ~ (1 | a:b:c:d:e:f:g:h:i)", data.assign(y=range(2000)))


@pytest.mark.parametrize(
    ("command", "quantity", "expected"),
    [
        (["stepwise", "--steps", "married", "region"], "pcv_total[region]", INCOME["married", "region"]),
        (["stepwise", "--no-cumulative"], "pcv_total[region]", INCOME["region",]),
        (["shapley"], "pcv", INCOME["gender", "married", "region"]),
    ],
)
def test_the_commands_print_json(tmp_path, capsys, command, quantity, expected):
    sl.datasets.load("nmes").to_csv(file := tmp_path / "nmes.csv", index=False)
    main(
        [
            command[0],
            str(file),
            "income ~ (1 | gender:married:region)",
            *command[1:],
            "--method",
            "reml",
            "--json",
        ]
    )
    assert json.loads(capsys.readouterr().out)["summary"][quantity]["estimate"] == close(
        1 - expected / INCOME[()]
    )
