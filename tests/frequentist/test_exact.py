"""The exact intervals against their definition."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from stratalens import InputError
from stratalens.frequentist.prevented import exact, tails
from stratalens.frequentist.prevented.constrained import score_statistic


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
    arm = tails.Arm(cases, size, 1e-6)
    risks = np.linspace(*arm.risks, 200)
    skipped = stats.binom.cdf(arm.counts[0] - 1, size, risks) + stats.binom.sf(arm.counts[-1], size, risks)
    assert skipped.max() < tails.NEGLECTED / 2
    assert len(arm.counts) < size / 5


def test_skipping_tables_changes_no_limit(monkeypatch):
    options = {"alpha": 0.05, "gamma": 1e-6, "two_sided": False}
    found = exact_limits(3, 250, 19, 260, **options)
    monkeypatch.setattr(tails.Arm, "counts", property(lambda arm: np.arange(arm.size + 1.0)))
    assert found == pytest.approx(exact_limits(3, 250, 19, 260, **options), rel=1e-6)


@settings(max_examples=30)
@given(st.integers(1, 250), st.integers(1, 250), st.floats(-6, 6), st.booleans(), st.data())
def test_a_tail_holds_the_tables_whose_scores_are_as_extreme(n_v, n_c, log_ratio, two_sided, data):
    x_v, x_c = data.draw(st.integers(0, n_v)), data.draw(st.integers(0, n_c))
    v, c, rho = tails.Arm(x_v, n_v, 0), tails.Arm(x_c, n_c, 0), np.exp(log_ratio)
    scores = score_statistic(np.arange(n_v + 1)[:, None], n_v, np.arange(n_c + 1), n_c, rho)
    assert (np.diff(scores, axis=0) > 0).all()
    scores = np.abs(scores) if two_sided else scores
    hypothesis = tails.Hypothesis(v, c, log_ratio, two_sided)
    risks = np.linspace(0, min(1, 1 / rho), 2001)[:, None]
    vaccinated = stats.binom.pmf(np.arange(n_v + 1), n_v, np.minimum(rho * risks, 1))
    control = stats.binom.pmf(np.arange(n_c + 1), n_c, risks)
    expected = np.vecdot(vaccinated @ (scores >= scores[x_v, x_c] - 1e-11), control).max()
    assert expected * (1 - 1e-4) - 1e-14 <= hypothesis.largest(hypothesis.tail) <= expected * 1.005 + 1e-14


@pytest.mark.parametrize("two_sided", [False, True])
@pytest.mark.parametrize(
    "counts", [(740, 832, 4, 4), (1000, 1000, 990, 1000), (54, 112, 6, 6), (9, 30, 28, 29)]
)
def test_a_limit_is_where_a_scan_first_accepts_though_a_risk_is_near_one(counts, two_sided):
    found = exact.Unconditional(*counts, gamma=1e-6, two_sided=two_sided)
    limit, threshold = np.log(found.limits(0.95)[0]), 0.025 * (1 + two_sided) - 2e-6
    scan = [
        tails.Hypothesis(found.v, found.c, limit + step, two_sided)
        for step in (2e-7, *-np.geomspace(1e-7, 0.1, 100))
    ]
    inside, *outside = (each.largest(each.tail) for each in scan)
    assert max(outside) < threshold < inside


def test_a_job_too_large_is_refused_at_once():
    with pytest.raises(InputError, match="gamma above 0"):
        exact_limits(8, 18_198, 162, 18_325, alpha=0.05, gamma=0, two_sided=False)
