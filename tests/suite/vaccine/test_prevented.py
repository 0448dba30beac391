import json
import subprocess
import sys
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stratalens as sl
from stratalens.cli import main

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ASYMPTOTIC = ["mn", "koopman", "skew", "katz", "katz-half", "support"]
COUNTS = {"vaccinated": (4, 24), "control": (12, 28)}
LABELS = {"vaccinated": "vac", "control": "con"}
GROUPS = {"vaccinated": [(1, 10), (8, 20), (9, 15)], "control": [(8, 16), (8, 10), (27, 30)]}


def arms(most):
    return st.integers(1, most).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))


def subjects():
    """GROUPS with a row for each subject, shuffled."""
    rows = [
        {"tx": LABELS[arm], "site": site, "pen": f"{arm}{site}", "ill": int(i < y), "years": 0.5}
        for arm, groups in GROUPS.items()
        for site, (y, n) in enumerate(groups)
        for i in range(n)
    ]
    return pd.DataFrame(rows).sample(frac=1, random_state=0)


def ratios(result, level=None):
    """The risk ratio and its limits, in a row for each method."""
    return 1 - result.summary(level).filter(like="pf", axis=0).to_numpy()[:, [0, 2, 1]]


def check_swapping_and_nesting(result, swapped, tolerance=1e-6):
    found = ratios(result)
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(ratios(swapped), 1 / found[:, [0, 2, 1]], rtol=tolerance)
    narrow = ratios(result, 0.8)
    assert not (narrow[:, 1] < found[:, 1]).any()
    assert not (narrow[:, 2] > found[:, 2]).any()
    bounded = (found[:, 1] > 0) & np.isfinite(found[:, 2])
    assert (np.diff(narrow[bounded, 1:]) < np.diff(found[bounded, 1:])).all()


def check(function, first, second, methods, **tolerance):
    check_swapping_and_nesting(
        function(vaccinated=first, control=second, method=methods),
        function(vaccinated=second, control=first, method=methods),
        **tolerance,
    )


@settings(max_examples=25)
@given(arms(60), arms(60))
def test_one_table_inverts_when_swapped_and_nests(first, second):
    check(sl.prevented_fraction, first, second, ASYMPTOTIC)


@settings(max_examples=8)
@given(arms(7), arms(7))
def test_exact_intervals_invert_when_swapped_and_nest(first, second):
    check(sl.prevented_fraction, first, second, ["exact", "exact-two-sided"], tolerance=1e-5)


@settings(max_examples=20)
@given(st.lists(st.tuples(arms(12), arms(12)), min_size=1, max_size=4))
def test_strata_and_clusters_invert_when_swapped_and_nest(groups):
    first, second = zip(*groups, strict=True)
    # With a wholly affected stratum the skewness is unbounded, and the result says not to rely on it.
    skew = [] if any(x_v + x_c == n_v + n_c for (x_v, n_v), (x_c, n_c) in groups) else ["skew"]
    check(sl.stratified_pf, first, second, [*skew, "score", "mh"])
    check(sl.clustered_pf, first, second, ["tau", "phi", "rao-scott", "logistic"])


@settings(max_examples=15)
@given(st.tuples(*[st.integers(0, 9)] * 3, st.integers(1, 9)), st.floats(0.1, 1e3))
def test_rates_and_pairs_invert_when_swapped_and_nest(cells, time):
    a, b, c, d = cells
    check(sl.incidence_pf, (a, time), (b, 10), ["score", "support"])
    check_swapping_and_nesting(
        sl.paired_pf(both=a, control_only=b, vaccinated_only=c, neither=d),
        sl.paired_pf(both=a, control_only=c, vaccinated_only=b, neither=d),
    )


@pytest.mark.parametrize(("x_v", "x_c"), list(product([0, 5], repeat=2)))
def test_empty_and_full_cells_get_a_note(x_v, x_c):
    result = sl.prevented_fraction(vaccinated=(x_v, 5), control=(x_c, 5), method=ASYMPTOTIC)
    assert "katz" in next(note for note in result.notes if "undefined for these counts" in note)
    assert ("no case" in repr(result)) == (0 in (x_v, x_c))
    assert "nan" not in repr(result)


def test_a_wholly_affected_stratum_is_flagged():
    result = sl.stratified_pf(vaccinated=[(2, 2), (5, 100)], control=[(2, 2), (60, 100)], method="score")
    assert result.summary().loc["pf", "lower"] <= 0
    assert "never rejects RR = 1" in " ".join(result.notes)


def test_skew_is_flagged_where_its_intervals_do_not_nest():
    result = sl.stratified_pf(vaccinated=[(0, 1), (1, 1)], control=[(7, 8), (2, 2)])
    assert "Do not rely on the corrected interval" in " ".join(result.notes)


def test_a_flat_likelihood_gives_its_middle_and_a_note():
    # For RR from 1/2 to 2 the two profile likelihoods are 1/(4 RR) and RR/4.
    result = sl.stratified_pf(vaccinated=[(0, 1), (1, 1)], control=[(1, 1), (0, 1)])
    assert result.summary().loc["rr", "estimate"] == pytest.approx(1)
    assert "Every RR from 0.5 to 2 fits" in " ".join(result.notes)


def test_identical_clusters_give_no_interval_of_zero_width():
    result = sl.clustered_pf(vaccinated=[(1, 10), (2, 20)], control=[(3, 10), (6, 20)], method="phi")
    assert result.summary().loc["rr"].tolist() == pytest.approx([1 / 3, np.nan, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("function", "formula", "counts"),
    [
        (sl.prevented_fraction, "ill ~ tx", {"vaccinated": (18, 45), "control": (43, 56)}),
        (sl.stratified_pf, "ill ~ tx + site", GROUPS),
        (sl.clustered_pf, "ill ~ tx + cluster(pen)", GROUPS),
        (sl.clustered_pf, "ill ~ tx + cluster(tx:site)", GROUPS),
        (sl.incidence_pf, "ill ~ tx + time(years)", {"vaccinated": (18, 22.5), "control": (43, 28)}),
        (sl.incidence_pf, "ill ~ tx + offset(log(years))", {"vaccinated": (18, 22.5), "control": (43, 28)}),
    ],
)
def test_rows_and_counts_agree_and_survive_saving(function, formula, counts, tmp_path):
    rows, counted = function(formula, subjects(), **LABELS), function(**counts)
    pd.testing.assert_frame_equal(rows.summary(), counted.summary())
    assert not any("different rows" in note for note in sl.compare(rows=rows, counts=counted).notes)
    rows.save(tmp_path / "pf.nc")
    loaded = sl.load(tmp_path / "pf.nc")
    assert repr(loaded) == repr(rows)
    pd.testing.assert_frame_equal(loaded.table(), rows.table())
    pd.testing.assert_frame_equal(loaded.summary(0.9), function(**counts, level=0.9).summary())


def test_compare_notices_other_counts():
    other = sl.prevented_fraction(vaccinated=(5, 24), control=(12, 28))
    assert "different rows" in sl.compare(a=sl.prevented_fraction(**COUNTS), b=other).notes[0]


def test_the_event_can_be_chosen():
    assert sl.prevented_fraction("ill ~ tx", subjects(), event=0, **LABELS).table()["cases"].tolist() == [
        27,
        13,
    ]


def test_incomplete_pairs_are_dropped_with_a_note():
    data = pd.DataFrame({"cage": [1, 1, 2, 2, 3], "tx": ["vac", "con"] * 2 + ["vac"], "ill": [0, 1, 1, 1, 1]})
    result = sl.paired_pf("ill ~ tx + pair(cage)", data, **LABELS)
    assert result.table()["pairs"].to_dict() == {
        "both": 1,
        "vaccinated_only": 0,
        "control_only": 1,
        "neither": 0,
    }
    assert "Dropped 1 incomplete pair: '3'." in result.notes


def test_a_posterior_sits_beside_the_interval(tmp_path):
    sl.prevented_fraction(**COUNTS, method="bayes", threshold=0.3, seed=1).save(tmp_path / "pf.nc")
    bayes = sl.load(tmp_path / "pf.nc")
    assert "probability_above[0.3]" in repr(bayes)
    assert sl.compare(mn=sl.prevented_fraction(**COUNTS), bayes=bayes).summary().loc["pf"].shape == (2, 3)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (sl.prevented_fraction, {"vaccinated": (24, 4)}, "more cases than subjects: 24 of 4"),
        (sl.prevented_fraction, {"control": (-1, 4)}, "control arm must be a whole number.*-1"),
        (sl.prevented_fraction, {"control": (1.5, 4)}, "whole number.*1.5"),
        (sl.prevented_fraction, {"control": (0, 0)}, "control arm has no subjects"),
        (sl.prevented_fraction, {"method": "koopmann"}, "Did you mean 'koopman'"),
        (sl.prevented_fraction, {"method": "support", "k": 8, "level": 0.9}, "Give one"),
        (sl.prevented_fraction, {"priors": {"control": "Beta(1, 1)"}}, "only to method='bayes'"),
        (sl.incidence_pf, {"control": (1, 0)}, "time at risk"),
        (
            sl.stratified_pf,
            {"vaccinated": [(1, 4), (0, 0)], "control": [(0, 0), (1, 4)]},
            "No stratum has both",
        ),
    ],
)
def test_bad_counts_are_named(function, options, message):
    with pytest.raises(sl.InputError, match=message):
        function(**COUNTS | options)


@pytest.mark.parametrize(
    ("function", "formula", "columns", "message"),
    [
        (sl.prevented_fraction, "ill ~ pen", {}, "vaccinated='vac' is not a label in 'pen'"),
        (sl.prevented_fraction, "ill ~ tx", {"tx": ["vac", "con", *["half"] * 99]}, "third arm.*'half'"),
        (sl.prevented_fraction, "ill ~ tx", {"ill": ["sick", *["well"] * 100]}, "pass event="),
        (sl.prevented_fraction, "cbind(ill, n) ~ tx", {"n": 1}, r"write cbind\(ill, n - ill\)"),
        (sl.prevented_fraction, "cbind(ill, n - ill) ~ tx", {"n": 0}, "more cases than subjects"),
        (sl.prevented_fraction, "ill ~ tx + site", {}, "does not fit the single design"),
        (sl.stratified_pf, "ill ~ tx + pen", {}, "No stratum has both arms"),
        (sl.clustered_pf, "ill ~ tx + cluster(site)", {}, r"write cluster\(tx:site\)"),
        (sl.paired_pf, "ill ~ tx + pair(site)", {}, "one subject of each arm"),
    ],
)
def test_bad_tables_are_named(function, formula, columns, message):
    with pytest.raises(sl.InputError, match=message):
        function(formula, subjects().assign(**columns), **LABELS)


@pytest.mark.parametrize(
    ("line", "printed"),
    [
        ("--vaccinated 4/24 --control 12/28 --method skew,mn", [0.611, 0.038, 0.876]),
        ("--design clustered --vaccinated 1/10,8/20,9/15 --control 8/16,8/10,27/30", [0.490, -0.605, 0.838]),
        (
            "rows.csv ill~tx+cluster(pen) --design clustered --vaccinated vac --control con",
            [0.490, -0.605, 0.838],
        ),
        ("--both 7 --control-only 13 --vaccinated-only 2 --neither 4", [0.55, 0.183, 0.752]),
    ],
)
def test_the_command_prints_the_figures_of_r(line, printed, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    subjects().to_csv("rows.csv", index=False)
    main(["pf", *line.split(), "--json", "--table"])
    assert [
        round(each, 3) for each in json.loads(capsys.readouterr().out)["summary"]["pf"].values()
    ] == printed


def test_the_command_loads_no_heavy_library():
    code = (
        "import sys; from stratalens.cli import main;"
        "main('pf --vaccinated 4/24 --control 12/28 --method mn,exact'.split());"
        "sys.exit(bool({'pymc', 'formulaic', 'scipy.stats'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=False).returncode == 0
