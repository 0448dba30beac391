"""The quick likelihoods of small and one-way models, against block elimination, which takes any model."""

import numpy as np
import pytest

from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.mixed.model import Term, build_model
from stratalens.core.mixed.modes import pack
from stratalens.frequentist.mixed.degrees_of_freedom import _component_of
from stratalens.frequentist.mixed.dense import Dense
from stratalens.frequentist.mixed.laplace import Laplace
from stratalens.frequentist.mixed.laplace_algebra import AnyTerms, OneIntercept
from stratalens.frequentist.mixed.likelihood import Profiled


def assert_agree(quick, general):
    """At four points, one of which has a variance of 0."""
    start = general.start()
    x = start + np.random.default_rng(0).uniform(-0.2, 0.2, (4, len(start)))
    x[1, 0] = 0
    quick, general = quick.repeated(4), general.repeated(4)
    for ours, theirs in zip(quick(np.arange(4), x), general(np.arange(4), x), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-6, equal_nan=False)
    ours, theirs = quick.estimates(x), general.estimates(x)
    np.testing.assert_allclose(pack(ours.effects), pack(theirs.effects), atol=1e-9)
    np.testing.assert_allclose(ours.sigma, theirs.sigma)
    np.testing.assert_allclose(ours.log_likelihood, theirs.log_likelihood, rtol=1e-11)


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize(
    ("terms", "kind", "options"),
    [
        ("(1 | sex:race)", "adjusted", {"context": ("edu",), "weights": "edu"}),
        ("(1 | sex:race)", "null", {"context": ("person",)}),
        ("(1 | sex:race:edu)", "crossed", {}),
        ("(1 + smoker | sex:race)", "adjusted", {"context": ("edu",)}),
        ("(1 | sex:race)", "null", {"id": "person", "time": "wave"}),
        ("(1 | sex:race)", "null", {"id": "person", "time": "wave", "stratum_slope": False}),
    ],
)
def test_one_dense_matrix_gives_the_likelihood_of_blocks(
    survey, terms, kind, options, compressed, restricted
):
    data = survey(200).assign(wave=np.arange(200) % 5)
    data["person"] = data.groupby(["sex", "race", "smoker"]).ngroup()
    design = build_design(f"y ~ age + {terms}", data, DesignOptions(**options))
    model = build_model(design, kind, compressed=compressed)
    assert Dense.suits(model, model.response)
    assert_agree(*(each(model, model.response, restricted) for each in (Dense, Profiled)))


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize("covariate", ["", "age + "])
@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("event", {}),
        ("event", {"link": "probit"}),
        ("visits", {"family": "negbinomial"}),
        ("rating", {}),
        ("y", {"dispersion": "dimensions"}),
        ("Surv(y, event)", {"breaks": (50.0,)}),
    ],
)
def test_one_intercepts_algebra_is_that_of_any_terms(survey, outcome, options, covariate, restricted):
    design = build_design(f"{outcome} ~ {covariate}(1 | sex:race:edu)", survey(300), DesignOptions(**options))
    model = build_model(design, "adjusted")
    quick, general = (Laplace(model, model.response, restricted) for _ in range(2))
    assert quick.algebra is OneIntercept
    general.algebra = AnyTerms
    assert_agree(quick, general)


@pytest.mark.parametrize("rows", [300_000, 700_000, 1_000_000])
def test_a_column_that_is_constant_within_very_large_groups_counts_as_such(rows):
    codes = np.arange(rows) * 2 // rows
    term = Term("stratum", "stratum", codes, 2, np.ones((1, rows)), np.ones(1))
    constant = np.random.default_rng(0).normal(size=(8, 2))[:, codes]
    assert _component_of(term, np.vstack([constant, np.arange(rows) % 2])).tolist() == [0] * 8 + [1]
