import numpy as np
import pandas as pd
import pytest

import stratalens as sl
from stratalens.simulate.strata import maihda_data

FORMULA = "y ~ (1 | sex:race:edu)"


@pytest.fixture
def weighted(survey):
    rng = np.random.default_rng(1)
    return survey(1200).assign(
        w=rng.uniform(0.5, 3, 1200), area=np.arange(1200) % 10, psu=rng.integers(3, size=1200)
    )


def fit(data, formula=FORMULA, **options):
    return sl.maihda(formula, data, **{"method": "reml", "sampling_weights": "w", "seed": 1} | options)


@pytest.mark.parametrize("options", [{"method": "reml"}, {"method": "bayes", "draws": 300}])
def test_weights_undo_informative_sampling(options):
    population = maihda_data(400_000, vpc=0.25, pcv=0.6, skew=0.2, seed=1)
    formula = population.attrs["formula"]
    truth = sl.fit_maihda(formula, population, method="reml").summary().estimate["vpc"]
    residual = population.y - population.groupby(["gender", "ethnicity", "education", "age"]).y.transform(
        "mean"
    )
    chance = np.where(residual.abs() > 1, 0.15, 0.03)
    sample = population.assign(w=1 / chance)[np.random.default_rng(0).random(len(chance)) < chance]
    with_weights, without = (
        sl.fit_maihda(formula, sample, sampling_weights=w, seed=1, **options) for w in ("w", None)
    )
    assert with_weights.summary().estimate["vpc"] == pytest.approx(truth, abs=0.015)
    assert without.summary().estimate["vpc"] < truth - 0.08
    assert any("ignore the survey design" in note for note in with_weights.notes)


@pytest.mark.parametrize(
    "options", [{}, {"bootstrap": 30}, {"bootstrap": 30, "psu": "psu", "design_strata": "area"}]
)
@pytest.mark.parametrize("outcome", ["y", "event"])
def test_the_weights_unit_and_the_row_order_change_nothing(weighted, outcome, options):
    formula = f"{outcome} ~ (1 | sex:race:edu)"
    moved = weighted.assign(w=weighted.w * 12_345).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(
        fit(weighted, formula, **options).summary(), fit(moved, formula, **options).summary(), atol=1e-5
    )


def test_a_replicate_weight_in_another_case_is_noted(weighted):
    data = weighted.assign(**{f"rep{k}": weighted.w * (weighted.area != k) for k in range(3)})
    result = fit(data, replicate_weights=["rep0", "REP1", "rep2"], replicate_type="jk1")
    assert "'REP1' was taken to mean the column 'rep1'." in result.notes


def test_unscaled_weights_act_as_frequencies(weighted):
    data = weighted.assign(w=weighted.w.round() + 1)
    repeated = sl.maihda(FORMULA, data.loc[data.index.repeat(data.w)], method="reml")
    pd.testing.assert_frame_equal(fit(data, weight_scaling="none").summary(), repeated.summary(), atol=1e-7)


@pytest.mark.parametrize("outcome", ["y", "rating"])
def test_replicate_weights_give_the_jackknife_of_plain_refits(weighted, outcome):
    formula = f"{outcome} ~ age + (1 | sex:race:edu)"
    replicates = {f"rep{k}": weighted.w * (weighted.area != k) for k in range(10)}
    data = weighted.assign(age=weighted.age // 20, **replicates)
    result = fit(data, formula, replicate_weights="rep*", replicate_type="jk1", weight_scaling="none")
    refits = [fit(data[data.area != k], formula, weight_scaling="none") for k in range(10)]
    vpc, slope = np.transpose(
        [(each.summary().estimate["vpc"], each.fixed_effects().estimate["age"]) for each in refits]
    )
    row = result.summary().loc["vpc"]
    assert row.upper - row.estimate == pytest.approx(2.262157 * np.sqrt(9 * vpc.var()), rel=1e-3)
    assert result.fixed_effects().se["age"] == pytest.approx(np.sqrt(9 * slope.var()), rel=1e-3)
    assert result.tree["interval"]["vpc"].values.tolist() == [row.lower, row.upper]


def test_rao_wu_errors_are_those_of_linearisation(weighted):
    data = weighted.assign(y=np.random.default_rng(0).normal(size=1200), w=lambda d: d.w * (1 + d.psu))
    data["y"] += np.random.default_rng(1).normal(size=(10, 3))[data.area, data.psu]
    data["y"] -= (data.y * data.w).groupby([data.sex, data.race]).transform("sum") / data.w.groupby(
        [data.sex, data.race]
    ).transform("sum")
    result = sl.fit_maihda(
        "y ~ (1 | sex:race)",
        data,
        method="ml",
        sampling_weights="w",
        psu="psu",
        design_strata="area",
        bootstrap=1500,
        seed=1,
    )
    totals = (data.w * data.y / data.w.sum()).groupby([data.area, data.psu]).sum()
    assert result.fixed_effects().se["Intercept"] == pytest.approx(
        np.sqrt(3 * totals.groupby("area").var().sum()), rel=0.1
    )
    assert any("20 degrees of freedom" in note for note in result.notes)


def test_groups_share_the_designs_replicates(weighted):
    twins = pd.concat([weighted.assign(wave="a"), weighted.assign(wave="b")])
    row = fit(twins, group="wave", psu="psu", design_strata="area", bootstrap=40).group_differences().iloc[0]
    assert row.tolist() == pytest.approx([0, 0, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psu": "psu", "method": "bayes"}, "pseudo-posterior cannot"),
        ({"psu": "psu", "sampling_weights": None}, "needs sampling_weights"),
        ({"psu": "area", "design_strata": "area"}, "single PSU"),
        ({"replicate_weights": ["psu", "area"]}, "Say how"),
        (
            {"replicate_weights": ["psu", "y"], "replicate_type": "brr", "psu": "psu"},
            "already hold the design",
        ),
        ({"weights": "edu"}, "not both"),
    ],
)
def test_an_unusable_design_is_explained(weighted, options, message):
    with pytest.raises(sl.InputError, match=message):
        fit(weighted, **options)


@pytest.fixture
def replicated(weighted):
    """Uneven weights, and multipliers as successive differences make them."""
    rng = np.random.default_rng(2)
    factors = pd.DataFrame(rng.choice([1, 1.707, 0.293], (1200, 24), p=[0.5, 0.25, 0.25])).add_prefix("rep")
    data = weighted.assign(w=rng.lognormal(4, 0.7, 1200))
    return data, factors, factors.mul(data.w, axis=0)


def with_replicates(data, columns, names="rep*", kind="sdr"):
    return fit(data.join(columns), replicate_weights=names, replicate_type=kind)


def on_replicates(result):
    return " ".join(note for note in result.notes if note.startswith("The replicate weights"))


@pytest.mark.parametrize("unit", [1, 1 / 70])
def test_multipliers_give_the_errors_of_the_full_replicate_weights(replicated, unit):
    data, factors, full = replicated
    expected, found = with_replicates(data, full), with_replicates(data.assign(w=data.w * unit), factors)
    pd.testing.assert_frame_equal(found.fixed_effects(), expected.fixed_effects(), rtol=1e-5)
    assert "multipliers" in on_replicates(found)
    assert not on_replicates(expected)


@pytest.mark.parametrize("stranger", [1, np.arange(1200) + 10_000])
def test_a_flag_or_id_that_the_pattern_catches_is_refused(replicated, stranger):
    data, _, full = replicated
    with pytest.raises(sl.InputError, match="'rep_other' cannot be a replicate weight"):
        with_replicates(data, full.assign(rep_other=stranger))
    assert not on_replicates(with_replicates(data, full.assign(rep_other=stranger), list(full)))


def test_replicates_that_do_not_vary_or_follow_another_weight_or_type_are_pointed_out(replicated):
    data, factors, full = replicated
    with pytest.raises(sl.InputError, match="all alike"):
        with_replicates(data, (0 * factors + 1).mul(data.w, axis=0))
    assert "another weight" in on_replicates(
        with_replicates(data, factors.mul(data.w[::-1].to_numpy(), axis=0))
    )
    # 1/R in place of 4/R halves the errors.
    assert "come out 0.49 times" in on_replicates(with_replicates(data, full, kind="brr"))


@pytest.mark.parametrize("kind", ["jk1", "jk2", "brr", "bootstrap"])
def test_the_usual_schemes_draw_no_remark(replicated, kind):
    data, rng = replicated[0], np.random.default_rng(3)
    pair, half = np.arange(1200) % 16, rng.integers(2, size=1200)
    own = pair[:, None] == np.arange(16)
    factors = {
        "jk1": ~own * 16 / 15,
        "jk2": np.where(own, 2 * half[:, None], 1),
        "brr": 2 * (rng.integers(2, size=(16, 16))[pair] == half[:, None]),
        "bootstrap": rng.multinomial(31, np.full(32, 1 / 32), 16).T[2 * pair + half] * 32 / 31,
    }[kind]
    columns = pd.DataFrame(factors).add_prefix("rep").mul(data.w, axis=0)
    assert not on_replicates(with_replicates(data, columns, kind=kind))
