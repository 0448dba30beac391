"""Posteriors against those of brms 2.18, at the tolerances that come with them."""

import json

import pytest

import stratalens as sl

SPARSE = "(1 | gender:ethnicity:education:age_group)"


@pytest.mark.parametrize(
    "name", ["sparse", "sparse-crossed", "health", "sparse-binary", "sparse-crossed-binary"]
)
def test_posterior_matches_brms(shared, name):
    cases = json.loads((shared / "reference" / "maihda-bayes.json").read_text())
    (case,) = (each for each in cases if each["id"] == name)
    summary = sl.maihda(
        case["formula"], shared / "data" / case["data"], draws=2000, seed=1, **case["options"]
    ).summary()
    for quantity, expected in case["expected"].items():
        for column, tolerance in {"estimate": 0.15, "lower": 0.4, "upper": 0.4}.items():
            assert summary.loc[quantity, column] == pytest.approx(
                expected[column], abs=tolerance * expected["sd"]
            )


@pytest.mark.parametrize("decomposition", ["two-model", "crossed-dimensions"])
@pytest.mark.parametrize("outcome", ["y", "event"])
def test_sparse_strata_fit_without_divergence(shared, outcome, decomposition):
    a = sl.maihda(
        f"{outcome} ~ {SPARSE}", shared / "data/maihda/sparse.csv", decomposition=decomposition, seed=1
    )
    assert not a.tree["sample_stats"]["diverging"].any()
    assert not any("doubtful" in note for note in a.notes)
