from contextlib import suppress

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stratalens import InputError
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.formula.parse import _expanded, parse_formula
from stratalens.core.mixed.model import build_model
from stratalens.mitigated.sample import read_sample
from stratalens.prevented.tabulation import from_table
from stratalens.vaccine.arms import Source

STRATA = "(1 | sex:race:edu)"


def columns_by_row(terms, data):
    design = build_design(f"y ~ {terms} + {STRATA}", data, DesignOptions())
    return pd.DataFrame(design.cells.covariates[design.cell], columns=design.coding.covariate_names)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(age^2)", lambda d: d.age**2),
        ("I(-age^2 / 10)", lambda d: -(d.age**2) / 10),
        ("I(age %/% 10)", lambda d: d.age // 10),
        ("log(age)", lambda d: np.log(d.age)),
        ("log(age, base = 2)", lambda d: np.log2(d.age)),
        ("sqrt(`age (years)` + 1)", lambda d: np.sqrt(d.age + 1)),
        ("age.years", lambda d: d.age),
        ("scale(age)", lambda d: (d.age - d.age.mean()) / d.age.std()),
        ("I(age > 40 & age <= 60)", lambda d: (d.age > 40) & (d.age <= 60)),
        ("I(!age > 40 | smoker == 'yes')", lambda d: (d.age <= 40) | (d.smoker == "yes")),
        ("I(age %in% c(20, 30))", lambda d: d.age.isin([20, 30])),
        ("smoker", lambda d: d.smoker == "yes"),
        ("relevel(factor(smoker), ref = 'yes')", lambda d: d.smoker == "no"),
        ("factor(smoker, levels = c('yes', 'no'))", lambda d: d.smoker == "no"),
    ],
)
def test_a_term_means_what_it_does_in_r(survey, term, expected):
    data = survey().assign(**{"age (years)": lambda d: d.age, "age.years": lambda d: d.age})
    np.testing.assert_allclose(columns_by_row(term, data).iloc[:, 0], expected(data).astype(float))


def test_products_expand_and_columns_are_named_for_their_levels(survey):
    data = survey().assign(children=lambda d: d.age % 3)
    found = columns_by_row("age * factor(children) - age", data)
    assert list(found)[:2] == ["factor(children)[1]", "factor(children)[2]"]
    np.testing.assert_allclose(found["age:factor(children)[0]"], data.age * (data.children == 0))


def test_poly_is_orthonormal_and_spans_the_powers(survey):
    data = survey()
    found = columns_by_row("poly(age, 2)", data).to_numpy()
    np.testing.assert_allclose(found.T @ found, np.eye(2), atol=1e-12)
    square = data.age**2 - (data.age**2).mean()
    np.testing.assert_allclose(found @ (found.T @ square), square, atol=1e-8)


@pytest.mark.parametrize(
    "terms", ["age + edu", "age + factor(edu)", "age + C(edu)", "age * sex", "age + I(edu^2)", "age + `race`"]
)
def test_no_way_of_writing_a_dimension_leaves_it_in_the_null_model(survey, terms):
    design = build_design(f"y ~ {terms} + {STRATA}", survey(), DesignOptions())
    assert build_model(design, "null").names == ("Intercept", "age")
    main = ("sex[male]", "race[b]", "race[c]", "edu[2]", "edu[3]", "edu[4]")
    crossed = ("age:sex[male]",) if "*" in terms else ()
    assert build_model(design, "adjusted").names == ("Intercept", "age", *main, *crossed)
    assert any("out of the null model" in note for note in design.notes)


@pytest.mark.parametrize(
    "terms", ["sex * race", "sex:factor(edu)", "(sex + race)^2", "I(edu * (sex == 'male'))"]
)
def test_fixed_interactions_among_dimensions_are_refused(survey, terms):
    with pytest.raises(InputError, match="fixed interaction among dimensions"):
        build_design(f"y ~ {terms} + {STRATA}", survey(), DesignOptions())


@pytest.mark.parametrize(
    "term",
    [
        "open('{file}', 'w')",
        "I(open('{file}', 'w'))",
        "{{open('{file}', 'w')}}",
        "__import__('pathlib').Path('{file}').touch()",
        "I(age.to_csv('{file}'))",
        "log(age).to_csv('{file}')",
        "I([open('{file}', 'w') for _ in age])",
        "I((lambda: open('{file}', 'w'))())",
        "`open('{file}', 'w')`",
        "factor(age, levels = open('{file}', 'w'))",
    ],
)
def test_a_formula_cannot_run_code(survey, tmp_path, term):
    file = tmp_path / "made"
    with pytest.raises(InputError):
        build_design(f"y ~ {term.format(file=file)} + {STRATA}", survey(), DesignOptions())
    assert not file.exists()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ age", "names no strata"),
        (f"~ {STRATA}", "one '~'"),
        (f"y ~ age^2 + {STRATA}", r"I\(x\^2\)"),
        (f"y ~ 0 + {STRATA}", "intercept"),
        (f"y ~ {STRATA} - 1", "intercept"),
        ("y ~ (1 | sex:race", "never closed"),
        ("y ~ (1 | sex/race)", "joined by ':'"),
        (f"y ~ agee + {STRATA}", "Did you mean 'age'"),
        (f"y ~ log(age - 18) + {STRATA}", r"not a finite number in \d+ of 600 rows"),
        (f"y ~ I(smoker == 'often') + {STRATA}", "no row has 'often'"),
        (f"y ~ {'(' * 50}age{')' * 50} + {STRATA}", "nests"),
        (f"y ~ {' * '.join(f'x{i}' for i in range(30))} + {STRATA}", "too many terms"),
        (f"y ~ (age + smoker)^999999999 + {STRATA}", "too many terms"),
        (f"y ~ I(age^9^9^9) + {STRATA}", "not a finite number"),
    ],
)
def test_a_bad_formula_is_told_what_is_wrong(survey, formula, message):
    with pytest.raises(InputError, match=message):
        build_design(formula, survey(), DesignOptions())


PIECES = (
    "age smoker sex 1 2 0 .5 'a' TRUE + - * : / ^ ( ) ( ) , | & ! = == < %in% I( log( factor( poly( "
    "c( offset( ~ NA T %% rating ns( bs( cut( ifelse( scale( mean( quantile( seq( relevel( as.numeric( "
    "interaction( is.na( round( pmin( as.character( ordered("
)


@settings(max_examples=600)
@given(pieces=st.lists(st.sampled_from(PIECES.split()), max_size=8), inside=st.booleans())
def test_any_formula_gives_a_design_or_an_input_error(survey, pieces, inside):
    terms = " ".join(pieces)
    terms += ")" * max(terms.count("(") - terms.count(")"), 0)
    try:
        design = build_design(
            f"y ~ {f'I({terms})' if inside else terms} + {STRATA}", survey(100), DesignOptions()
        )
    except InputError:
        return
    assert np.isfinite(design.cells.covariates).all()


TRIAL = pd.DataFrame({"y": [0, 1, 0, 0, 1, 1, 0, 1], "n": 2, "tx": list("vvvvcccc"), "pen": [1, 2] * 4})
WORDS = "y n tx pen Y 1 0 'v' ` + - / : ~ ( ) , | == ^ cbind( cluster( time( offset( log( factor( poly( I("


@settings(max_examples=300)
@given(
    formula=st.sampled_from(["y ~ tx", "cbind( y , n - y ) ~ tx + cluster( pen )", "y ~ tx + time( n )"]),
    edits=st.lists(st.tuples(st.integers(0, 12), st.booleans(), st.sampled_from(WORDS.split())), max_size=3),
    design=st.sampled_from(["single", "stratified", "clustered", "incidence", "paired", "mitigated"]),
)
def test_any_formula_of_a_trial_gives_a_sample_or_an_input_error(formula, edits, design):
    words = formula.split()
    for at, replaces, word in edits:
        words[at : at + replaces] = [word]
    text = " ".join(words)
    text += ")" * (text.count("(") - text.count(")"))
    with suppress(InputError):
        if design == "mitigated":
            assert np.isfinite(read_sample(Source(text, TRIAL, "v", "c")).response).all()
        else:
            assert from_table(design, Source(text, TRIAL, "v", "c")).design == design


@given(st.text(st.characters(exclude_characters="`"), min_size=1, max_size=8))
def test_any_name_in_backticks_is_that_column(name):
    assert parse_formula(f"y ~ `{name}` + {STRATA}").predictor_columns == [name]


@given(st.lists(st.sampled_from(["1", "v0", "v1", "v2", "v10"]), min_size=1))
def test_a_plain_sum_has_the_terms_that_formulaic_finds(pieces):
    algebra = " + ".join(pieces)
    expected = tuple(tuple(map(str, term.factors)) for term in formulaic.Formula(algebra))
    assert _expanded(algebra) == expected
