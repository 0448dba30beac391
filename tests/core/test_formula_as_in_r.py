"""Terms and fits against R 4.2.2, its splines package and lme4 1.1.31; see scripts/formula_reference.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stratalens as sl
from stratalens.core.design.build import build_design
from stratalens.core.design.coding import Coding
from stratalens.core.design.options import DesignOptions

R = json.loads((Path(__file__).parent / "samples" / "formulas.json").read_text())


def table(name):
    frame = pd.DataFrame(R[name])
    return frame.assign(health=pd.Categorical(frame.health, ["poor", "fair", "good", "best"], ordered=True))


def design_of(term):
    return build_design(f"y ~ {term} + (1 | a:b)", table("rows"), DesignOptions())


def columns_for(coding, frame):
    """The covariates of new rows, by way of what is saved."""
    coding = Coding.from_json(json.loads(json.dumps(coding.to_json())))
    columns = coding.read(frame, [], coding.formula.predictors)
    return coding.covariates.matrix(coding.evaluate(columns, {}).covariates, len(columns))[0]


@pytest.mark.parametrize("term", R["terms"])
def test_a_term_has_the_rows_and_columns_that_r_gives_it(term):
    design, expected = design_of(term), R["terms"][term]
    assert design.columns.frame.index.tolist() == expected["rows"]
    np.testing.assert_allclose(design.cells.covariates[design.cell], expected["matrix"], atol=1e-8)


@pytest.mark.parametrize("term", R["terms"])
def test_a_few_rows_are_coded_after_saving_as_they_were_in_the_fit(term):
    expected = R["terms"][term]
    found = columns_for(
        design_of(term).coding, table("rows").iloc[expected["rows"][:2]].astype({"health": str})
    )
    np.testing.assert_allclose(found, expected["matrix"][:2], atol=1e-8)


@pytest.mark.parametrize("term", [term for term, each in R["terms"].items() if "fresh" in each])
def test_rows_beyond_the_fitted_range_are_coded_as_r_predicts(term):
    found = columns_for(design_of(term).coding, table("fresh"))
    np.testing.assert_allclose(found, R["terms"][term]["fresh"], atol=1e-8)


@pytest.mark.parametrize(
    "term", [term for term in R["terms"] if term.startswith("cut") and "FALSE)" not in term]
)
def test_intervals_have_the_labels_of_r(term):
    theirs = np.atleast_1d(R["terms"][term]["names"])
    for name, expected in zip(design_of(term).coding.covariate_names, theirs, strict=True):
        assert expected.replace(" Inf", "Inf").endswith(name.removeprefix(f"{term}[")[:-1])  # R pads Inf


@pytest.fixture(scope="module")
def exam():
    data = sl.datasets.load("exam")
    return data.assign(band=data.student % 3, cell=data.groupby(["sex", "intake", "vr"]).ngroup())


def test_main_effects_beside_ready_made_strata_match_two_lmer_fits(exam):
    (_, null), (formula, adjusted) = list(R["fits"].items())[:2]
    result = sl.maihda(formula, exam, method="reml")
    found = result.summary().estimate
    assert found["var_stratum"] == pytest.approx(null["variances"]["cell"], rel=1e-4)
    assert found["var_stratum_adjusted"] == pytest.approx(adjusted["variances"]["cell"], abs=1e-6)
    np.testing.assert_allclose(result.fixed_effects().estimate, adjusted["coefficients"], atol=1e-4)


def test_a_spline_with_nested_contexts_matches_lmer(exam):
    formula, expected = list(R["fits"].items())[2]
    result, variances = sl.fit_maihda(formula, exam, method="reml"), expected["variances"]
    found, total = result.summary().estimate, sum(variances.values())
    assert found["vpc"] == pytest.approx(variances["sex:intake"] / total, abs=1e-4)
    assert found["context_share[school]"] == pytest.approx(variances["school"] / total, abs=1e-4)
    assert found["context_share[school:band]"] == pytest.approx(variances["band:school"] / total, abs=1e-4)
    np.testing.assert_allclose(result.fixed_effects().estimate, expected["coefficients"], atol=1e-4)
