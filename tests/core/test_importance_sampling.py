"""Pareto-smoothed importance sampling gives ArviZ's figures."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import stats

from stratalens.core.results.importance_sampling import psis_loo


@pytest.mark.parametrize("draws", [100, 225, 226, 4000])
def test_light_heavy_and_tied_tails_are_smoothed_as_by_arviz(draws):
    rng = np.random.default_rng(0)
    spread = np.geomspace(1e-4, 4, 12)[:, None]
    smooth = stats.norm.logpdf(rng.normal(0, 2, (12, 1)), spread * rng.normal(size=(12, draws)))
    tied = np.where(np.arange(draws) < 3, -rng.uniform(2, 3, draws), -1.0)
    matrix = np.vstack([smooth, smooth - 5000, smooth[-3:].repeat(2, axis=1)[:, :draws], tied])
    found = psis_loo(matrix)
    assert np.nanmax(found.k) > 1
    assert np.isnan(found.k[-1])
    np.testing.assert_allclose(found, array_stats.loo(matrix[:, None]), rtol=1e-7, atol=1e-9)


def test_an_observation_whose_likelihood_never_varies_keeps_it():
    np.testing.assert_allclose(psis_loo(np.full((1, 200), -0.7)), [[-0.7], [np.nan], [0]], atol=1e-12)
