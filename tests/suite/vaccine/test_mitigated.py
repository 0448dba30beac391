import json
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stratalens as sl
from stratalens.cli import main
from stratalens.core.estimands.shift import median_difference
from stratalens.core.results.fingerprint import same_rows

ARMS = {"vaccinated": "vac", "control": "con"}
NESTED = "y ~ tx + room/pen"
responses = st.lists(st.integers(-3, 3).map(lambda n: n / 10) | st.floats(-1e6, 1e6), min_size=1, max_size=12)


@pytest.fixture
def trial():
    """Pens 1 to 4 in each of three rooms. Pen 1 of room a has no vaccinate."""
    rows = pd.MultiIndex.from_product(
        [list("abc"), range(1, 5), ["con", "vac"], range(3)], names=["room", "pen", "tx", "pig"]
    )
    data = rows.to_frame(index=False)
    data["y"] = (np.random.default_rng(0).normal(size=len(data)) + (data["tx"] == "con")).round(1)
    return data.drop(index=[3, 4, 5, 6])


def plain_mf(vaccinated, control):
    return np.sign(np.subtract.outer(control, vaccinated)).mean()


@given(responses, responses)
def test_ranks_agree_with_counting_every_pair_and_swapping_arms_negates(vaccinated, control):
    found = sl.hodges_lehmann(vaccinated=vaccinated, control=control, bootstrap=0).summary()["estimate"]
    assert found["mf"] == pytest.approx(plain_mf(vaccinated, control))
    assert found["hl"] == np.median(np.subtract.outer(vaccinated, control))
    assert found["control_q25"] == pytest.approx(np.quantile(control, 0.25), abs=1e-8)
    swapped = sl.mitigated_fraction(vaccinated=control, control=vaccinated, bootstrap=0)
    assert swapped.summary().loc["mf", "estimate"] == -found["mf"]


def test_median_difference_of_resamples_matches_the_full_matrix():
    rng = np.random.default_rng(0)
    values = np.arange(12) / 10
    control, vaccinated = rng.multinomial(6, np.full(12, 1 / 12), (2, 200))
    expected = [
        np.median(np.subtract.outer(values.repeat(v), values.repeat(c)))
        for c, v in zip(control, vaccinated, strict=True)
    ]
    np.testing.assert_array_equal(median_difference(values, control, vaccinated), expected)


@settings(max_examples=10)
@given(responses, responses, st.sampled_from(["bootstrap", "bayes"]))
def test_intervals_nest_as_the_level_rises(vaccinated, control, method):
    m = sl.mitigated_fraction(vaccinated=vaccinated, control=control, method=method, seed=0)
    inner, outer = (m.summary(level).loc["mf"] for level in (0.8, 0.95))
    assert -1 <= outer["lower"] <= inner["lower"] <= inner["upper"] <= outer["upper"] <= 1


def test_large_arms_need_no_matrix_of_pairs():
    values, analyse = np.arange(20_000.0), sl.hodges_lehmann
    tracemalloc.start()
    found = analyse(vaccinated=values, control=values + 7.5, bootstrap=5).summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.loc["hl", "estimate"] == -7.5
    assert peak < 100e6


@pytest.mark.parametrize("method", ["bootstrap", "bayes"])
def test_a_seed_fixes_the_result_whatever_the_order_or_workers(trial, method):
    options = ARMS | {"by": "room", "method": method, "seed": 3}
    first = sl.mitigated_fraction(NESTED, trial, **options)
    with ThreadPoolExecutor(2) as pool:
        second = sl.mitigated_fraction(NESTED, trial.sample(frac=1, random_state=0), executor=pool, **options)
    assert first.summary().equals(second.summary())
    assert same_rows(first._details, second._details)
    assert (
        same_rows(first._details, sl.mitigated_fraction(NESTED, trial[:-1], bootstrap=0, **ARMS)._details)
        is False
    )


def test_repeated_labels_are_different_pens_and_one_arm_pens_are_listed(trial):
    m = sl.mitigated_fraction(NESTED, trial, by="pen", **ARMS)
    pen = trial.query("room == 'b' and pen == 1").groupby("tx")["y"].apply(list)
    assert m.summary().loc["mf[pen=b/1]", "estimate"] == pytest.approx(plain_mf(pen["vac"], pen["con"]))
    assert m.summary().loc["mf[pen=a/1]", ["estimate", "lower"]].isna().all()
    assert m.excluded().to_dict("index") == {("a", "1"): {"n_control": 3, "n_vaccinated": 0}}
    assert "'a/1'" in m.notes[0]
    assert len(m.rank_table()) == 11


def test_bca_of_clusters_matches_scipy(trial):
    m = sl.mitigated_fraction(NESTED, trial, resample="clusters", bootstrap=100_000, seed=0, **ARMS)
    table = m.rank_table()
    expected = stats.bootstrap(
        (table["u"], table["n1n2"]),
        lambda u, n, axis: 2 * u.sum(axis) / n.sum(axis) - 1,
        paired=True,
        n_resamples=100_000,
        rng=0,
    ).confidence_interval
    # SciPy counts half of the replicates that tie with the estimate, and MF moves in steps of 1/96.
    np.testing.assert_allclose(m.summary(interval="bca").loc["mf", ["lower", "upper"]], expected, atol=0.021)
    with pytest.raises(sl.InputError, match="no BCa"):
        sl.mitigated_fraction(NESTED, trial, **ARMS).summary(interval="bca")


@pytest.mark.parametrize(("concentration", "shapes"), [(0, (2, 6)), (4, (4, 8))])
def test_paired_posterior_without_ties_is_a_beta(concentration, shapes):
    counts = {"control_worse": 6, "tied": 0, "vaccinated_worse": 2}
    # The three outcomes share the prior, so 1.5 times this gives each of them half of it.
    m = sl.paired_mf(
        **counts, method="bayes", priors={"concentration": 1.5 * concentration}, draws=100_000, seed=0
    )
    assert m.summary().loc["probability_above[0]", "estimate"] == pytest.approx(
        stats.beta(*shapes).cdf(0.5), abs=0.005
    )


def test_bayesian_bootstrap_against_one_control_is_a_beta():
    m = sl.mitigated_fraction(
        vaccinated=[1, 2, 3, 4, 5, 8, 9],
        control=[6],
        method="bayes",
        threshold=[0, 0.3],
        draws=200_000,
        seed=0,
    )
    table, milder = m.summary(), stats.beta(5, 2)
    np.testing.assert_allclose(table.loc["mf"], 2 * milder.ppf([0.5, 0.025, 0.975]) - 1, atol=0.01)
    assert table.loc["probability_above[0.3]", "estimate"] == pytest.approx(milder.sf(0.65), abs=0.005)


def test_the_prior_pulls_separated_arms_towards_no_effect():
    m = sl.mitigated_fraction(
        vaccinated=[0] * 8, control=[1] * 8, method="bayes", priors={"concentration": 2}, seed=0
    )
    # Each arm's share of ones is Beta(1, 9) or Beta(9, 1), and MF is their difference.
    assert float(m.tree["posterior"]["mf"].mean()) == pytest.approx(0.8, abs=0.006)


def test_separation_is_warned_of_with_its_sign():
    m = sl.mitigated_fraction(vaccinated=[7, 8], control=[1, 2])
    assert "Complete separation: every vaccinate lies above" in m.notes[0]
    with pytest.raises(sl.InputError, match="BCa is undefined"):
        m.summary(interval="bca")


def test_ordered_categories_use_their_order_and_not_the_alphabet():
    data = pd.DataFrame({"y": ["none", "mild", "mild", "severe"], "tx": ["vac", "vac", "con", "con"]})
    typed = data.assign(y=pd.Categorical(data["y"], ["none", "mild", "severe"], ordered=True))
    for formula, table in [
        ('ordered(y, levels = c("none", "mild", "severe")) ~ tx', data),
        ("y ~ tx", typed),
    ]:
        assert sl.mitigated_fraction(formula, table, **ARMS).summary().loc["mf", "estimate"] == 0.75
    with pytest.raises(sl.InputError, match="no order: 'mild', 'none', 'severe'"):
        sl.mitigated_fraction("y ~ tx", data, **ARMS)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ tx", {"control": "placebo"}, "control='placebo' is not a label"),
        ("y ~ tx", {"control": "VAC"}, "two different arms"),
        ("y ~ room", {"vaccinated": "a", "control": "b"}, "third arm.*'c'"),
        ("y ~ tx + id", {}, "No cluster of 'id' has both arms"),
        ("y ~ tx + room + pen", {}, "Write the formula"),
        ("y ~ tx", {"resample": "clusters"}, "name them in the formula"),
        (NESTED, {"by": "pens"}, "Did you mean 'pen'"),
        (NESTED, {"draws": 500}, 'needs method="bayes"'),
        (NESTED, {"threshold": 30, "method": "bayes"}, "from -1 to below 1"),
    ],
)
def test_bad_input_is_named(trial, formula, options, message):
    with pytest.raises(sl.InputError, match=message):
        sl.mitigated_fraction(formula, trial.assign(id=trial.index), **(ARMS | options))


def test_larger_clusters_are_not_taken_for_pairs(trial):
    with pytest.raises(sl.InputError, match="more in 'a/2'"):
        sl.paired_mf(NESTED, trial, **ARMS)


def test_results_load_as_they_were_saved_and_compare(trial, tmp_path):
    results = {
        "nested": sl.mitigated_fraction(NESTED, trial, by="room", **ARMS),
        "bayes": sl.mitigated_fraction("y ~ tx", trial, method="bayes", **ARMS),
        "pairs": sl.paired_mf(NESTED + "/pig", trial, **ARMS),
        "shift": sl.hodges_lehmann("y ~ tx", trial, bootstrap=50, **ARMS),
    }
    for name, result in results.items():
        result.save(tmp_path / "m.nc")
        loaded = sl.load(tmp_path / "m.nc")
        assert repr(loaded) == repr(result)
        for table in ("table", "rank_table", "excluded", "subjects") if name in {"nested", "bayes"} else ():
            pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(result, table)())
    assert list(sl.compare(**results).summary().loc["mf"].index) == list(results)


def test_command_takes_a_file_or_responses(trial, tmp_path, capsys):
    trial.to_csv(tmp_path / "trial.csv", index=False)
    main(
        [
            "mf",
            str(tmp_path / "trial.csv"),
            NESTED,
            "--vaccinated",
            "vac",
            "--control",
            "con",
            "--show",
            "excluded",
            "--json",
        ]
    )
    assert json.loads(capsys.readouterr().out)["tables"]["excluded"] == [
        {"room": "a", "pen": "1", "n_control": 3, "n_vaccinated": 0}
    ]
    main(["mf", "--vaccinated", "-1,4", "--control", "3,5", "--json"])
    assert json.loads(capsys.readouterr().out)["summary"]["mf"]["estimate"] == 0.5
    with pytest.raises(SystemExit, match="2"):
        main(["mf", "--vaccinated", "vac", "--control", "con"])


def test_heavy_libraries_stay_unloaded():
    code = (
        "import sys, stratalens as sl; repr(sl.mitigated_fraction(vaccinated=[1, 3], control=[2, "
        "4], method='bayes'));"
        "print([name for name in ('pymc', 'formulaic', 'scipy.stats') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
