"""Expected values are closed forms, or sums over every outcome of a small design."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import stratalens as sl

table = sl.simulate.table
P = np.array([[0.1, 0.2, 0.1], [0.3, 0.1, 0.2]])
CENTRES = np.dstack([[[0.1, 0.05], [0.05, 0.05]], [[0.15, 0.3], [0.2, 0.1]]])
ALL = ("cluster_size", "records", "g_t", "g_tilde")


def assert_mean(sample, expected):
    """Within five Monte Carlo errors."""
    error = sample.std(axis=0) / np.sqrt(len(sample))
    assert np.all(abs(sample.mean(axis=0) - expected) <= 5 * error + 1e-9)


def assert_law(sample, outcomes, chances):
    seen = np.array([(sample == each).all(axis=1).sum() for each in outcomes])
    assert seen.sum() == len(sample)
    assert stats.chisquare(seen, np.array(chances) * len(sample)).pvalue > 1e-5


def ways(total, parts):
    return [each for each in product(range(total + 1), repeat=parts) if sum(each) == total]


def altham(counts, p, icc):
    size = sum(counts)
    return (1 - icc) * stats.multinomial.pmf(counts, size, p) + icc * np.dot(p, np.equal(counts, size))


@pytest.mark.parametrize(("icc", "all_in_one"), [(0.3, 0.4683), (0, 0.2404)])
def test_one_cluster_has_the_exact_law_shares_and_icc(icc, all_in_one):
    p = np.array([0.7, 0.1, 0.1, 0.1])
    counts = table(p.reshape(2, 2), cluster_sizes=[4], icc=icc, draws=100_000, seed=1)[
        "counts"
    ].values.reshape(-1, 4)
    assert_law(counts, ways(4, 4), [altham(each, p, icc) for each in ways(4, 4)])
    assert_mean(counts / 4, p)
    assert_mean(counts.max(axis=1) == 4, all_in_one)
    assert_mean(((counts * (counts - 1)).sum(axis=1) / 12 - 0.52) / 0.48, icc)


def test_the_records_of_clusters_are_independent_with_the_icc_of_their_size():
    p, draws = [0.6, 0.4], 30_000
    found = table(p, cluster_sizes=[2, 3, 4], icc={2: 0.6, 4: 0.1}, draws=draws, keep="records", seed=1)
    second = np.add.reduceat(found["records"].sel(field="row").values.reshape(draws, 9), [0, 2, 5], axis=1)
    outcomes = list(product(range(3), range(4), range(5)))
    chances = [
        np.prod(
            [altham((t - k, k), p, icc) for k, t, icc in zip(each, (2, 3, 4), (0.6, 0.6, 0.1), strict=True)]
        )
        for each in outcomes
    ]
    assert_law(second, outcomes, chances)


@pytest.mark.parametrize("empty", [False, True])
def test_cluster_sizes_have_their_law(empty):
    sizes = table(P, 6, clusters=3, empty=empty, draws=20_000, keep="cluster_size", seed=1)["cluster_size"]
    spare = 6 if empty else 3
    assert_law(
        sizes.values - (not empty), ways(spare, 3), stats.multinomial.pmf(ways(spare, 3), spare, [1 / 3] * 3)
    )


def test_a_discrete_law_gives_independent_draws():
    values = table([0.2, 0, 0.8], 20_000, keep="records", seed=1)["records"].sel(field="row").values
    assert_law(values.reshape(-1, 2), [(0, 0), (0, 2), (2, 0), (2, 2)], [0.04, 0.16, 0.16, 0.64])


def block(p, mean, variance=0.0, pairs=0.0):
    """Moments, given those of the total and the mean number of ordered pairs within clusters."""
    p = np.ravel(p) / np.sum(p)
    return mean * p, (mean + 0.3 * pairs) * (np.diag(p) - np.outer(p, p)) + variance * np.outer(p, p)


def pairs(n, m):
    """E Σ t(t − 1), where t = 1 + Binomial(n − m, 1/m)."""
    return (n - m) * (n - m - 1) / m + 2 * (n - m)


def truncated(p, clusters, rate):
    t = np.arange(1, 80)
    chance = stats.poisson.pmf(t, rate) / stats.poisson.sf(0, rate)
    mean, square = chance @ t, chance @ t**2
    return block(p, clusters * mean, clusters * (square - mean**2), clusters * (square - mean))


A, B = CENTRES[..., 0], CENTRES[..., 1]
PLANS = [
    (P, {"n": 30}, [block(P, 30)]),
    (P, {"n": 30, "clusters": 6}, [block(P, 30, 0, pairs(30, 6))]),
    (P, {"n": 30, "clusters": 6, "empty": True}, [block(P, 30, 0, 30 * 29 / 6)]),
    (P, {"cluster_sizes": [1, 0, 4, 7]}, [block(P, 12, 0, 54)]),
    (P, {"n": [12, 18], "plan": "rows"}, [block(P[0], 12), block(P[1], 18)]),
    (
        P,
        {"n": [12, 18], "plan": "rows", "clusters": [2, 5]},
        [block(P[0], 12, 0, pairs(12, 2)), block(P[1], 18, 0, pairs(18, 5))],
    ),
    (P, {"n": [8, 6, 6], "plan": "columns"}, [block(p, n) for p, n in zip(P.T, (8, 6, 6), strict=True)]),
    (
        P / P.sum(axis=0),
        {"cluster_sizes": [[2, 3], [4], [5, 1]], "plan": "columns"},
        [block(P[:, 0], 5, 0, 8), block(P[:, 1], 4, 0, 12), block(P[:, 2], 6, 0, 20)],
    ),
    (P, {"n": 30.5, "plan": "poisson"}, [(30.5 * P.ravel(), np.diag(30.5 * P.ravel()))]),
    (P, {"n": 30, "plan": "poisson", "clusters": 6, "empty": True}, [block(P, 30, 30, 150)]),
    (P, {"n": 40, "plan": "poisson", "clusters": 5}, [block(P, 40, 40, pairs(40, 5) + 40 / 5)]),
    (CENTRES, {"n": 40}, [block([A, B], 40)]),
    (CENTRES, {"n": 40, "plan": "poisson"}, [block([A, B], 40, 40)]),
    (CENTRES, {"n": [10, 30], "plan": "centres"}, [block(A, 10), block(B, 30)]),
    (
        CENTRES,
        {"n": [10, 30], "plan": "centres", "clusters": [3, 4]},
        [block(A, 10, 0, pairs(10, 3)), block(B, 30, 0, pairs(30, 4))],
    ),
    (
        CENTRES,
        {"n": 40, "plan": "poisson", "clusters": [5, 6], "empty": True},
        [block(A, 10, 10, 20), block(B, 30, 30, 150)],
    ),
    (CENTRES, {"n": 20, "plan": "poisson", "clusters": [5, 6]}, [truncated(A, 5, 1), truncated(B, 6, 2.5)]),
]


def assert_moments(found, mean, covariance, axis):
    counts = found["counts"].transpose("draw", axis, ...).values.reshape(found.sizes["draw"], -1)
    np.testing.assert_allclose(found["expected"].transpose(axis, ...).values.ravel(), mean)
    assert_mean(counts, mean)
    assert_mean((counts - mean)[:, :, None] * (counts - mean)[:, None], covariance)


@pytest.mark.parametrize(("p", "options", "blocks"), PLANS)
def test_means_and_covariances_under_every_plan(p, options, blocks):
    icc = 0.3 if {"clusters", "cluster_sizes"} & set(options) else 0
    found = table(p, **options, icc=icc, draws=20_000, seed=1)
    axis = "centre" if p.ndim == 3 else "column" if options.get("plan") == "columns" else "row"
    means, covariances = zip(*blocks, strict=True)
    assert_moments(found, np.concatenate(means), linalg.block_diag(*covariances), axis)


def test_a_centre_of_a_multinomial_plan_gets_the_share_of_its_clusters_and_says_so():
    with pytest.warns(UserWarning, match=r"follow their clusters \(0.5, 0.5\), not p \(0.25, 0.75\)"):
        found = table(CENTRES, 40, clusters=[4, 4], icc=0.3, draws=20_000, seed=1)
    means, covariances = zip(*(block(p, 20, 0, pairs(40, 8) / 2) for p in (A, B)), strict=True)
    # The first centre's total is 4 + Binomial(32, 1/2), and the second has the rest.
    moved = np.r_[means[0], -means[1]] / 20
    assert_moments(
        found, np.concatenate(means), linalg.block_diag(*covariances) + 8 * np.outer(moved, moved), "centre"
    )


def test_a_poisson_total_below_the_clusters_is_kept_and_counted():
    found = table(P, 5, clusters=5, plan="poisson", draws=5000, seed=1)
    totals = found["counts"].values.sum(axis=(1, 2))
    assert_mean(totals < 5, stats.poisson.cdf(4, 5))
    assert f"In {(totals < 5).sum():,} draws" in found.attrs["notes"]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.sampled_from([each for each in PLANS if {"clusters", "cluster_sizes"} & set(each[1])]),
    st.floats(0, 1),
    st.integers(1, 4),
    st.integers(0, 2**32),
)
def test_every_output_tabulates_to_the_same_table(design, icc, draws, seed):
    p, options, _ = design
    found = table(p, **options, icc=icc, draws=draws, keep=ALL, seed=seed)
    assert found["counts"].equals(table(p, **options, icc=icc, draws=draws, seed=seed)["counts"])
    tally = {name: np.zeros(found[name].shape, int) for name in ("counts", "cluster_size", "g_t", "g_tilde")}
    clusters = {}
    for draw, cluster, *cell in found["records"].values.tolist():
        tally["counts"][draw, *cell] += 1
        tally["cluster_size"][draw, cluster] += 1
        clusters.setdefault((draw, cluster), []).append(tuple(cell))
    for (draw, _), cells in clusters.items():
        if len(cells) > 1:
            name, where = ("g_t", cells[0]) if len(set(cells)) == 1 else ("g_tilde", cells[0][2:])
            tally[name][draw, *where, found["size"].values.tolist().index(len(cells))] += 1
    for name, expected in tally.items():
        np.testing.assert_array_equal(found[name], expected)


def test_records_keep_their_draw_across_batches():
    found = table([0.3, 0.7], 70_000, clusters=60_000, icc=0.5, draws=5, keep="records", seed=1)
    records = found["records"].to_pandas()
    np.testing.assert_array_equal(np.bincount(2 * records.draw + records.row), found["counts"].values.ravel())


def test_a_frame_lends_its_labels():
    p = pd.DataFrame([[0, 1], [0, 0]], index=["vac", "con"], columns=["ill", "well"])
    assert table(p, 7)["counts"].sel(row="vac", column="well").item() == 7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": P * 0.9}, "sum to 0.9, not 1"),
        ({"p": [1.2, -0.2]}, "-0.2, which is not a probability"),
        ({"p": [np.nan, 1]}, "nan"),
        ({"p": [[0.5], [0.2, 0.3]]}, "equal length"),
        ({"p": np.full((3, 2, 2), 1 / 12)}, "centres last"),
        ({"icc": 1.1}, "from 0 to 1"),
        ({"icc": {3: 0.2}}, "start at size 2"),
        ({"icc": 0.2, "clusters": None}, "need clusters"),
        ({"n": 4}, "fewer members"),
        ({"n": None}, "whole number"),
        ({"plan": "rows"}, "each of the 2 rows"),
        ({"plan": "centres"}, "does not fit"),
        ({"cluster_sizes": [3]}, "leave out n"),
        ({"draws": 10**7}, "60,000,000 counts"),
        ({"n": 10**9, "keep": "records"}, "limit is 10,000,000"),
        ({"keep": "record"}, "Did you mean 'records'"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(sl.InputError, match=message):
        table(**{"p": P, "n": 20, "clusters": 5} | options)
