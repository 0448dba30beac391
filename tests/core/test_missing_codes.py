import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stratalens as sl
from stratalens.core.data.missing_codes import abridged, likely_codes, means_missing, suspect_codes, tally

ROWS = 1000
MEASURES = {
    "binary": lambda rng: rng.integers(0, 2, ROWS),
    "rating": lambda rng: rng.integers(1, 6, ROWS),
    "0 to 10": lambda rng: rng.integers(0, 11, ROWS),
    "bipolar": lambda rng: rng.choice([-2, -1, 1, 2], ROWS),
    "contrast": lambda rng: rng.choice([-1, 0, 1], ROWS),
    "age": lambda rng: rng.integers(18, 91, ROWS),
    "percent": lambda rng: rng.integers(0, 101, ROWS),
    "change": lambda rng: np.rint(rng.normal(0, 3, ROWS)),
    "visits": lambda rng: rng.poisson(1.5, ROWS),
    "months": lambda rng: rng.choice([0, 1, 3, 6, 9], ROWS),
    "bmi": lambda rng: rng.normal(27, 5, ROWS).round(1),
    "z": lambda rng: rng.normal(size=ROWS),
    "income": lambda rng: np.rint(rng.lognormal(7, 1, ROWS)),
}


def coded(measure, codes, seed=0):
    values = MEASURES[measure](np.random.default_rng(seed)).astype(float)
    values[: 20 * len(codes)] = np.repeat(codes, 20)
    return values


@pytest.mark.parametrize(
    ("measure", "codes"),
    [
        ("binary", [-9]),
        ("binary", [9]),
        ("binary", [-1]),
        ("rating", [8, 9]),
        ("rating", [-1]),
        ("rating", [-9, -8, 99]),
        ("0 to 10", [77, 88, 99]),
        ("bipolar", [-9]),
        ("age", [99]),
        ("age", [-2, -1]),
        ("age", [998, 999]),
        ("percent", [-99]),
        ("visits", [-1]),
        ("bmi", [99.9]),
        ("z", [-9]),
        ("z", [-999]),
        ("income", [999]),
        ("income", [-1]),
        ("income", [9999999]),
    ],
)
def test_a_planted_code_is_found(measure, codes):
    assert suspect_codes(coded(measure, codes), {}, None) == codes


def test_one_far_code_is_enough():
    assert suspect_codes(np.append(coded("age", []), 999), {}, None) == [999]


@pytest.mark.parametrize("measure", MEASURES)
def test_clean_measurements_seldom_raise_an_alarm(measure):
    assert sum(bool(suspect_codes(coded(measure, [], seed), {}, None)) for seed in range(50)) <= 1


@pytest.mark.parametrize("name", ["acs", "exam", "nmes", "psid", "bcg", "rats"])
def test_the_shipped_data_raise_no_alarm(name):
    for _, column in sl.datasets.load(name).select_dtypes("number").items():
        assert suspect_codes(column.dropna().to_numpy(float), {}, None) == []


def test_labels_that_mean_missing_are_told_from_answers():
    assert all(
        map(means_missing, ["Don’t know", "REFUSED", "No answer", "-9. Missing", "N/A", "Not applicable"])
    )
    assert not any(map(means_missing, ["No", "None", "Missing teeth", "Not at all", "Never", "Native"]))


@given(st.sampled_from(list(MEASURES)), st.sets(st.sampled_from([-9, -1, 9, 88, 999])), st.integers(1, 999))
def test_rows_counts_and_parts_show_the_same_codes(measure, codes, cut):
    values = coded(measure, sorted(codes))
    distinct, counts = np.unique(values, return_counts=True)
    parts = abridged(tally(values[:cut])).add(abridged(tally(values[cut:])), fill_value=0)
    found = suspect_codes(values, {}, None)
    assert found == suspect_codes(distinct, {}, counts) == likely_codes(abridged(parts), ROWS)


def test_a_labelled_code_is_named_among_many_labels_and_the_remedy_removes_it(survey, tmp_path):
    data = survey().assign(trust=lambda d: d.age % 12)
    labels = {**{k: f"step {k}" for k in range(1, 11)}, 11: "Don't know"}
    pyreadstat.write_sav(
        data.drop(columns="rating"), tmp_path / "s.sav", variable_value_labels={"trust": labels}
    )

    def notes(table):
        found = sl.maihda("y ~ trust + (1 | sex:race)", table, method="reml").notes
        return [note for note in found if "missing answer" in note]

    (note,) = notes(tmp_path / "s.sav")
    assert '11 ("Don\'t know")' in note
    assert "na_values={'trust': [11]}" in note
    assert notes(sl.read_table(tmp_path / "s.sav", na_values={"trust": [11]})) == []


def test_a_trial_is_told_of_a_code_too():
    trial = pd.DataFrame({"tx": ["v", "c"] * 10, "score": [0, 1, 2, 3] * 4 + [1, 2, 3, 99]})
    result = sl.mitigated_fraction("score ~ tx", trial, vaccinated="v", control="c", bootstrap=0)
    assert any("In 'score', 99 is used as a number" in note for note in result.notes)
