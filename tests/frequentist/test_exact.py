"""The exact intervals against their definition."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from stratalens import InputError
from stratalens.frequentist.prevented import exact


def exact_limits(*counts, alpha, **options):
    return exact.Unconditional(*counts, **options).limits(1 - alpha)


@pytest.mark.parametrize(
    ("two_sided", "gamma", "alpha"), [(False, 1e-6, 0.05), (True, 1e-6, 0.05), (True, 0, 0.2)]
)
def test_no_risks_are_covered_less_often_than_the_level(two_sided, gamma, alpha):
    n_v, n_c = 6, 5
    tables = list(product(range(n_v + 1), range(n_c + 1)))
    lower, upper = np.transpose(
        [exact_limits(a, n_v, b, n_c, alpha=alpha, gamma=gamma, two_sided=two_sided) for a, b in tables]
    )
    # Coverage is lowest just outside a limit, so those ratios are tried beside a grid.
    ratios = np.concatenate([lower * (1 - 1e-9), upper * (1 + 1e-9), np.geomspace(0.01, 100, 41)])
    a, b, worst = *np.transpose(tables), 1.0
    for ratio in ratios[np.isfinite(ratios) & (ratios > 0)]:
        risk = np.linspace(0, min(1, 1 / ratio), 201)[1:, None]
        chances = stats.binom.pmf(a, n_v, np.minimum(ratio * risk, 1)) * stats.binom.pmf(b, n_c, risk)
        worst = min(worst, (chances @ ((lower <= ratio) & (ratio <= upper))).min())
    assert 1 - alpha <= worst < 1 - alpha / 2.1


@pytest.mark.parametrize(("cases", "size"), [(8, 18_198), (162, 18_325), (5000, 10_000), (999, 1000)])
def test_the_skipped_tables_have_negligible_probability(cases, size):
    arm = exact._Arm(cases, size, 1e-6)
    risks = np.linspace(*arm.risks, 200)
    skipped = stats.binom.cdf(arm.counts[0] - 1, size, risks) + stats.binom.sf(arm.counts[-1], size, risks)
    assert skipped.max() < exact.NEGLECTED / 2
    assert len(arm.counts) < size / 5


def test_skipping_tables_changes_no_limit(monkeypatch):
    options = {"alpha": 0.05, "gamma": 1e-6, "two_sided": False}
    found = exact_limits(3, 250, 19, 260, **options)
    monkeypatch.setattr(exact._Arm, "counts", property(lambda arm: np.arange(arm.size + 1.0)))
    assert found == pytest.approx(exact_limits(3, 250, 19, 260, **options), rel=1e-6)


def test_a_job_too_large_is_refused_at_once():
    with pytest.raises(InputError, match="gamma above 0"):
        exact_limits(8, 18_198, 162, 18_325, alpha=0.05, gamma=0, two_sided=False)
