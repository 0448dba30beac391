import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stratalens.core.estimands.discrimination import TIED, area_under_curve, median_ratio
from stratalens.core.estimands.ranking import areas
from stratalens.core.results.intervals import equal_tailed, highest_density


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=12))
def test_auc_is_the_share_of_ordered_pairs(cells):
    score, cases, controls = np.array([*cells, (2, 1, 1)], dtype=float).T
    differences = np.subtract.outer(
        np.repeat(score, cases.astype(int)), np.repeat(score, controls.astype(int))
    )
    expected = np.mean((differences > 0) + (differences == 0) / 2)
    assert area_under_curve(score[None], cases, controls)[0] == pytest.approx(expected)


def test_mor_is_the_median_ratio_between_random_strata():
    first, second = np.random.default_rng(0).normal(0, 0.7, (2, 400_000))
    assert median_ratio(np.array(0.49)) == pytest.approx(np.median(np.exp(np.abs(first - second))), rel=5e-3)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30), st.floats(0.05, 0.99))
def test_equal_tails_are_numpys_quantiles_of_what_is_defined(values, level):
    found = equal_tailed(np.array([*values, np.nan])[:, None], level)[:, 0]
    np.testing.assert_allclose(found, np.quantile(values, [(1 - level) / 2, (1 + level) / 2]), atol=1e-8)


def test_limits_can_be_infinite():
    assert equal_tailed(np.array([[-np.inf], [0], [1], [np.inf]]), 0.9)[:, 0].tolist() == [-np.inf, np.inf]


def test_the_hdi_of_an_exponential_starts_at_zero():
    values = -np.log1p(-(np.arange(10_000) + 0.5) / 10_000)
    np.testing.assert_allclose(highest_density(values[:, None], 0.9)[:, 0], [0, np.log(10)], atol=2e-3)


@given(st.integers(0, 10**6), st.integers(2, 300), st.sampled_from(["spread", "tied", "rounding", "equal"]))
def test_auc_by_buckets_is_the_share_of_ordered_pairs(seed, cells, kind):
    rng = np.random.default_rng(seed)
    score = rng.normal(size=(2, cells)) * (kind != "equal")
    score = score.round(1) if kind == "tied" else score
    score = score.round() if kind == "rounding" else score
    cases, controls = rng.exponential(size=(2, cells)), rng.exponential(size=(1, cells))
    cases[:, 1:] *= rng.random(cells - 1) < 0.5
    wins = (np.sign(score[:, :, None] - score[:, None, :]) + 1) / 2
    expected = np.einsum("si,sij,j->s", cases, wins, controls[0]) / cases.sum(axis=1) / controls.sum()
    score = score + rng.normal(0, 1e-14, score.shape) * (kind == "rounding")
    np.testing.assert_allclose(areas(score, cases, controls, TIED), expected)


@pytest.mark.parametrize("outlier", [1e12, np.inf, np.nan])
def test_scores_that_buckets_cannot_part_are_left_for_sorting(outlier):
    score = np.append(np.random.default_rng(0).normal(size=999), outlier)[None]
    assert np.isnan(areas(score, np.ones((1, 1000)), np.ones((1, 1000)), TIED)).all()
