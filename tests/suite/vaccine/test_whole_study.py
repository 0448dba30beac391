"""Several arms and outcomes, labelled columns, the command's designs, and what a result says and reports."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stratalens as sl
from stratalens.cli import main
from stratalens.core.results.result import view_of

ARMS = {0: "Placebo", 1: "Low", 2: "High", 3: "Old"}
GRADES = {0: "None", 1: "Mild", 2: "Moderate", 3: "Severe"}
TWO = {"vaccinated": ["Low", "High"], "control": "Placebo", "other_arms": "drop"}


@pytest.fixture(scope="module")
def codes():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"litter": np.arange(96) // 8, "arm": np.tile([0, 0, 1, 1, 2, 2, 0, 3], 12)})
    severity = rng.normal(size=96) - 0.6 * table["arm"]
    table["grade"] = np.digitize(severity, [-1.2, -0.4, 0.5])
    return table.assign(ill=(severity > -0.6) * 1, cough=rng.integers(0, 2, 96), day=rng.integers(1, 20, 96))


@pytest.fixture(scope="module")
def file(codes, tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "pigs.dta"
    labels = {"arm": ARMS, "grade": GRADES, "ill": {0: "Well", 1: "Sick"}}
    codes.to_stata(path, write_index=False, value_labels=labels, variable_labels={"grade": "Lung score"})
    return path


@pytest.fixture(scope="module")
def pigs(file):
    return sl.read_table(file)


def counts(codes, arm, outcome="ill"):
    return tuple(codes.loc[codes["arm"] == arm, outcome].agg(["sum", "size"]))


def said(result):
    return " ".join(view_of(result).answer().sentences)


def test_each_arm_and_outcome_is_its_own_comparison_at_bonferronis_level(pigs, codes, tmp_path):
    result = sl.prevented_fraction(
        "c(ill, cough) ~ arm", pigs, **TWO, simultaneous=True, risk_difference=True
    )
    result.save(tmp_path / "all.nc")
    loaded = sl.load(tmp_path / "all.nc")
    summary, tests, differences = loaded.summary(), loaded.test(0.1), loaded.risk_difference()
    for outcome, arm in [("ill", 1), ("ill", 2), ("cough", 1), ("cough", 2)]:
        name, arms = f"{outcome}, {ARMS[arm]}", (counts(codes, arm, outcome), counts(codes, 0, outcome))
        alone = sl.prevented_fraction(vaccinated=arms[0], control=arms[1], level=1 - 0.05 / 4)
        assert summary.loc[f"pf[{name}]"].tolist() == pytest.approx(alone.summary().loc["pf"].tolist())
        assert differences.loc[f"arr[{name}]"].tolist() == pytest.approx(
            alone.risk_difference().loc["arr"].tolist()
        )
        assert tests.loc[name, "p_adjusted"].item() == min(4 * alone.test(0.1)["p_value"].item(), 1)
        assert tuple(loaded.table().loc[(outcome, ARMS[arm]), ["cases", "subjects"]]) == arms[0]
    assert repr(loaded) == repr(result)
    assert "Dropped 12 rows of other arms in 'arm': 'Old'." in loaded.notes
    assert "vaccinated=['Low', 'High']" in loaded.tree.attrs["call"]


def test_typed_arms_are_named_and_say_that_their_intervals_are_separate():
    result = sl.prevented_fraction(vaccinated={"low": (9, 24), "high": (4, 24)}, control=(12, 28))
    assert list(result.summary().index) == ["pf[low]", "pf[high]", "rr[low]", "rr[high]"]
    assert result.summary().loc["pf[high]"].round(3).tolist() == [0.611, 0.025, 0.857]  # R's PF::RRsc
    assert any("holds by itself" in note for note in result.notes)


def test_a_third_arm_must_be_named_or_dropped(pigs):
    with pytest.raises(sl.InputError, match=r"further arm in 12 of 96 rows, first 'Old'.*other_arms='drop'"):
        sl.prevented_fraction("ill ~ arm", pigs, **TWO | {"other_arms": "error"})
    with pytest.raises(sl.InputError, match="lists the arm 'Low' twice"):
        sl.prevented_fraction("ill ~ arm", pigs, **TWO | {"vaccinated": [1, "low"]})
    with pytest.raises(sl.InputError, match="'0 = Placebo', '1 = Low'"):
        sl.prevented_fraction("ill ~ arm", pigs, vaccinated=7, control=0)


@pytest.mark.parametrize(("arms", "event"), [((2, 0), 1), (("2", "placebo"), "Sick"), (("High", 0.0), None)])
def test_arms_and_events_are_known_by_code_or_by_label(pigs, codes, arms, event):
    result = sl.prevented_fraction(
        "ill ~ arm", pigs, vaccinated=arms[0], control=arms[1], event=event, other_arms="drop"
    )
    assert list(result.table()[["cases", "subjects"]].itertuples(index=False)) == [
        counts(codes, 2),
        counts(codes, 0),
    ]
    assert any("code 1 ('Sick') is taken as a case" in note for note in result.notes) == (event is None)


def test_a_label_that_is_another_labels_code_is_pointed_out():
    data = pd.DataFrame({"dose": [1, 1, 2, 2], "ill": [1, 1, 0, 1]})
    data.attrs["value_labels"] = {"dose": {"0": 1, "1": 2}}
    result = sl.prevented_fraction("ill ~ dose", data, vaccinated=1, control=0)
    assert result.table()["cases"].tolist() == [1, 2]
    assert any("both a label and the code of '0'" in note for note in result.notes)


def test_a_labelled_score_is_ordered_by_its_codes_in_every_arm(pigs, codes):
    result = sl.mitigated_fraction("grade ~ arm", pigs, **TWO, bootstrap=200, seed=1)
    control = codes.loc[codes["arm"] == 0, "grade"]
    for arm in (1, 2):
        own = codes.loc[codes["arm"] == arm, "grade"]
        u = stats.mannwhitneyu(control, own).statistic
        assert result.summary().loc[f"mf[{ARMS[arm]}]", "estimate"] == pytest.approx(2 * u / (36 * 24) - 1)
        assert result.table().loc[ARMS[arm]].tolist() == [24, *own.quantile([0.25, 0.5, 0.75])]
    axes = result.plot("scores").axes[0]
    assert [len(each.get_offsets()) for each in axes.collections[::2]] == [36, 24, 24]
    assert [each.get_text() for each in axes.get_yticklabels()] == list(GRADES.values())
    assert axes.get_ylabel() == "Lung score"


def test_a_grade_has_one_number_in_all_comparisons():
    grades = pd.Categorical.from_codes([0, 1, 1, 2, 1, 2], ["none", "mild", "severe"], ordered=True)
    data = pd.DataFrame({"tx": list("aabbcc"), "grade": grades})
    result = sl.mitigated_fraction("grade ~ tx", data, vaccinated=["a", "b"], control="c", bootstrap=0)
    assert result.table()["median"].to_dict() == {"a": 1.5, "b": 2.5, "c": 2.5}


@pytest.mark.parametrize(
    ("label", "code", "doubted"), [("Not scored", 9, True), ("Refused", 4, True), ("Dead", 4, False)]
)
def test_a_code_off_the_scale_is_pointed_out(label, code, doubted):
    grades = GRADES | {code: label}
    data = pd.DataFrame({"tx": ["v", "c"] * 5, "grade": pd.Categorical(list(grades.values()) * 2)})
    data.attrs["value_labels"] = {"grade": {text: each for each, text in grades.items()}}
    result = sl.mitigated_fraction("grade ~ tx", data, vaccinated="v", control="c", bootstrap=0)
    assert any(note.code == "missing-code" for note in view_of(result).notes) == doubted


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("ill ~ arm + litter", sl.stratified_pf),
        ("ill ~ arm + cluster(arm:litter)", sl.clustered_pf),
        ("c(ill, cough) ~ arm + time(day)", sl.incidence_pf),
        ("Surv(day, ill) ~ arm + cluster(litter)", sl.survival_pf),
        ("ill ~ arm + strata(litter)", sl.case_control_pf),
    ],
)
def test_the_command_takes_the_design_from_the_formula(formula, function, file, pigs, capsys, monkeypatch):
    monkeypatch.setattr("stratalens.cli.options.Reading.read", lambda *_: pigs)
    other = "unvaccinated" if function is sl.case_control_pf else "control"
    main(
        [
            "pf",
            str(file),
            formula,
            *shlex.split(f"--vaccinated 1 --vaccinated High --{other} 0 --other-arms drop --json"),
        ]
    )
    printed = json.loads(capsys.readouterr().out)
    expected = function(formula, pigs, vaccinated=[1, 2], other_arms="drop", **{other: 0})
    assert [each["lower"] for name, each in printed["summary"].items() if name.startswith("pf")] == list(
        expected.summary().filter(regex="^pf", axis=0)["lower"]
    )
    assert [each["p_value"] for each in printed["tables"]["test"]] == list(expected.test()["p_value"])


def test_the_command_takes_pairs_from_the_formula_and_typed_arms_by_name(tmp_path, capsys):
    pd.DataFrame({"cage": [1, 1, 2, 2], "tx": ["v", "c"] * 2, "ill": [0, 1, 1, 1]}).to_csv(
        tmp_path / "p.csv", index=False
    )
    main(["pf", str(tmp_path / "p.csv"), "ill ~ tx + pair(cage)", "--vaccinated", "v", "--control", "c"])
    assert "in matched pairs" in capsys.readouterr().out
    main(shlex.split("mf --vaccinated a=0,1,4 --vaccinated b=3,9 --control 3,5,8 --bootstrap 0 --json"))
    assert [
        each["estimate"] for each in json.loads(capsys.readouterr().out)["summary"].values()
    ] == pytest.approx([7 / 9, -1 / 6])


def test_the_first_sentence_names_the_quantity_and_gives_its_own_interval():
    harmful = sl.prevented_fraction(vaccinated=(12, 28), control=(4, 24))  # R's PF::RRsc: 1/0.14323, 1/0.9749
    assert said(harmful).startswith("The prevented fraction (PF) is −157.1% (95% CI −598.2% to −2.6%).")
    assert "2.57 times that of the controls (95% CI of the risk ratio 1.03 to 6.98)" in said(harmful)
    paired = sl.paired_mf(control_worse=6, tied=4, vaccinated_worse=5, method="normal")  # 1/15 ± 1.96·0.2204
    assert said(paired).startswith("The mitigated fraction (MF) is 0.067 (95% CI −0.365 to 0.499).")
    assert "The mitigated fraction (MF) is 0.067 (95% CI" in repr(paired)


def test_a_report_holds_no_interval_that_was_not_asked_for():
    arms = {"vaccinated": (4, 24), "control": (12, 28)}
    plain = view_of(sl.prevented_fraction(**arms)).account()
    assert (list(plain.tables), plain.figures) == (["counts", "summary"], ["forest"])
    asked = view_of(sl.prevented_fraction(**arms, method="support", risk_difference=True)).account()
    assert ("risk_difference" in asked.tables, asked.figures) == (True, ["forest", "support"])


def test_the_report_of_scores_is_a_study_report(pigs, tmp_path):
    options = TWO | {"vaccinated": "High", "bootstrap": 200, "seed": 1, "threshold": 0.1}
    sl.mitigated_fraction("grade ~ arm + litter", pigs, **options).save(tmp_path / "mf.nc")
    (loaded := sl.load(tmp_path / "mf.nc")).report(tmp_path / "mf.html")
    text = re.sub(r"<[^>]*>", " ", (tmp_path / "mf.html").read_text(encoding="utf-8"))
    parts = ["(MF) is", "one-sided p-value", "scores in each arm", "Each cluster that has", "Median, control"]
    assert all(part in text for part in [*parts, "Scores by arm and cluster", "percentile intervals"])
    whole, by_cluster = loaded.plot("scores").axes
    dots = np.vstack([each.get_offsets() for each in by_cluster.collections])
    compared = pigs[pigs["arm"].isin(["Placebo", "High"])]
    assert sorted(zip(dots[:, 0].round(), dots[:, 1], strict=True)) == sorted(
        zip(compared["litter"], compared["grade"].cat.codes, strict=True)
    )
    assert [each.get_segments()[0][0, 1] for each in whole.collections[1::2]] == list(
        loaded.tables()["arms"]["median"][::-1]
    )
