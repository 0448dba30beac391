import numpy as np
import pytest

import stratalens as sl

trial = sl.simulate.trial
ARMS = {"vaccinated": "vaccinated", "control": "control"}
NESTED = {"clusters": {"room": 5000, "pen": 2, "litter": 2}, "icc": {"room": 0.1, "pen": 0.25, "litter": 0.4}}


def shared_correlation(arm, level, below):
    """Over pairs that share `level` but not `below`."""
    z = (arm.y - arm.y.mean()) / arm.y.std()
    outer, inner = (
        z.groupby(by).agg(["sum", "size"]).pow(2).sum()
        for by in (arm[level], arm[below] if below else arm.index)
    )
    return (outer - inner)["sum"] / (outer - inner)["size"]


@pytest.mark.parametrize(
    ("analysis", "options", "formula"),
    [
        ("prevented_fraction", {"pf": 0.6}, "y ~ arm"),
        ("stratified_pf", {"pf": -0.5, "risk": [0.2, 0.6]}, "y ~ arm + stratum"),
        ("stratified_pf", {"pf": 0.6, "clusters": 40, "icc": 0.1}, "y ~ arm + cluster"),
        ("clustered_pf", {"pf": 0.6, "assign": "pen", **NESTED}, "y ~ arm + cluster(pen)"),
    ],
)
def test_a_very_large_trial_shows_its_pf(analysis, options, formula):
    data = trial(100_000, **options, seed=1)
    assert data.attrs["formula"] == formula
    found = getattr(sl, analysis)(formula, data, **ARMS).summary().estimate
    assert found["rr"] == pytest.approx(1 - options["pf"], rel=0.05)
    assert found[["pf", "rr"]].to_dict() == pytest.approx(data.attrs["truth"], abs=0.04)


@pytest.mark.parametrize(
    ("options", "formula"),
    [
        ({}, "y ~ arm"),
        ({"strata": 3}, "y ~ arm + stratum"),
        ({"clusters": {"room": 20, "pen": 5}, "icc": {"room": 0.3, "pen": 0.6}}, "y ~ arm + room/pen"),
        (
            {"clusters": {"room": 5, "pen": 4000}, "icc": {"room": 0.5, "pen": 0.6}, "assign": "between"},
            "y ~ arm + room",
        ),
    ],
)
def test_a_very_large_trial_shows_its_mf(options, formula):
    data = trial(40_000, mf=0.4, **options, seed=1)
    assert data.attrs == {"truth": {"mf": 0.4}, "formula": formula}
    assert sl.mitigated_fraction(formula, data, **ARMS, bootstrap=0).summary().estimate[
        "mf"
    ] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(
    ("options", "arm"),
    [({"pf": 0.4}, "control"), ({"pf": 0.4, "assign": "between"}, "vaccinated"), ({"mf": 0.4}, "vaccinated")],
)
def test_each_level_has_its_icc(options, arm):
    design = {"clusters": {"room": 4000, "pen": 2, "litter": 4}, "icc": NESTED["icc"]}
    data = trial(64_000, **options, **design, seed=1).query("arm == @arm")
    found = [
        shared_correlation(data, *each) for each in (("room", "pen"), ("pen", "litter"), ("litter", None))
    ]
    assert found == pytest.approx([0.1, 0.25, 0.4], abs=0.025)


@pytest.mark.parametrize("icc", [1e-4, 0.999999, 1])
def test_extreme_correlations_keep_the_risks(icc):
    data = trial(
        20_000,
        pf=0.5,
        risk=0.6,
        clusters={"a": 20_000, "b": 2},
        icc={"a": icc * 0.99, "b": icc},
        assign="b",
        seed=1,
    )
    assert data.groupby("arm").y.mean().tolist() == pytest.approx([0.6, 0.3], abs=0.016)


def test_arms_have_their_sizes_and_whole_pens():
    data = trial(
        {"vaccinated": 50, "control": 31},
        pf=1,
        clusters={"room": 3, "pen": 4, "litter": 2},
        assign="pen",
        seed=1,
    )
    assert data.arm.value_counts().to_dict() == {"vaccinated": 50, "control": 31}
    assert data.groupby("pen").arm.nunique().tolist() == [1] * 12
    assert data.groupby(["room", "arm"]).pen.nunique().tolist() == [2] * 6
    assert set(data.groupby("litter").size()) == {2, 3, 4, 5}
    assert not data.query("arm == 'vaccinated'").y.any()


def test_it_serves_a_study_as_it_is():
    def analyse(data):
        return {"pf": [1 - np.divide(*data.y.groupby(data.arm).mean()[::-1]), -9, 1]}

    found = sl.simulate.study(trial, analyse, scenarios={"pf": [0.2, 0.7], "n": [5000]}, replicates=5, seed=1)
    assert abs(found["bias"]).max() < 0.04


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pf": None}, "either pf="),
        ({"pf": 1.2}, "pf must be"),
        ({"pf": -2}, "risk of 1.5"),
        ({"pf": None, "mf": 1}, "strictly between"),
        ({"icc": 0.2}, "need clusters"),
        ({"clusters": 4, "icc": -0.1}, "from 0 to 1"),
        ({"clusters": {"a": 2, "b": 2}, "icc": {"a": 0.3, "b": 0.1}}, "below that"),
        ({"clusters": 5, "assign": "between"}, "even number"),
        ({"clusters": 101}, "fewer subjects"),
        ({"clusters": {"arm": 2}}, "cannot be called"),
        ({"strata": 3, "risk": [0.1, 0.2]}, "2 values for 3 strata"),
        ({"n": (10, 20)}, "whole number"),
        ({"n": 10**9}, "10,000,000"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(sl.InputError, match=message):
        trial(**{"pf": 0.5} | options)
