"""Rates, pairs, odds ratios and differences, against published tables and other programs."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import stratalens as sl
from stratalens.frequentist.prevented.difference import risk_difference

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

UNIROOT = 2.0**-13  # the tolerance of R's root finder
RATES = {"vaccinated": [(3, 210), (9, 380), (2, 95)], "control": [(11, 190), (14, 150), (9, 160)]}
ODDS = {"vaccinated": [(4, 21), (2, 30), (11, 14)], "unvaccinated": [(15, 17), (9, 28), (12, 9)]}
# Polack et al. 2020, NEJM 383:2603, Table 3: cases and 1000 person-years of each arm, then the efficacy in %.
POLACK = [
    (5, 1.234, 114, 1.239, 95.6, 89.4, 98.6),
    (3, 0.980, 48, 0.983, 93.7, 80.6, 98.8),
    (1, 0.508, 19, 0.511, 94.7, 66.7, 99.9),
    (0, 0.102, 5, 0.106, 100.0, -13.1, 100.0),
    (3, 1.124, 81, 1.108, 96.4, 88.9, 99.3),
    (5, 1.090, 81, 1.114, 93.7, 84.7, 98.0),
    (7, 1.889, 146, 1.903, 95.2, 89.8, 98.1),
    (0, 0.165, 7, 0.164, 100.0, 31.2, 100.0),
    (1, 0.160, 9, 0.155, 89.3, 22.6, 99.8),
    (3, 0.605, 53, 0.600, 94.4, 82.7, 98.9),
    (5, 1.596, 109, 1.608, 95.4, 88.9, 98.5),
    (1, 0.351, 35, 0.346, 97.2, 83.3, 99.9),
    (1, 0.119, 8, 0.117, 87.7, 8.1, 99.7),
    (6, 1.732, 119, 1.747, 94.9, 88.6, 98.2),
]


def row(result, name):
    return result.summary().loc[name].tolist()[:3]


def p_value(result, threshold):
    return result.test(threshold)["p_value"].iloc[0]


def test_the_subgroups_of_the_biontech_trial_are_those_of_its_paper():
    table = np.array(POLACK)
    found = sl.incidence_pf(vaccinated=table[:, :2], control=table[:, 2:4], method="exact").table()
    # The paper rounds each efficacy to 0.1, and each time to 0.001, which moves a ratio in proportion.
    slack = 0.05 + (100 - table[:, 4:]) * (0.0005 / table[:, [1, 3]]).sum(axis=1, keepdims=True)
    assert (abs(100 * found[["pf", "pf_lower", "pf_upper"]].to_numpy() - table[:, 4:]) <= slack).all()


def test_a_beta_prior_on_the_share_gives_the_credible_interval_of_the_biontech_trial():
    arms = {"vaccinated": (8, 2.214), "control": (162, 2.222), "method": "bayes", "seed": 1}
    result = sl.incidence_pf(**arms, priors={"share": "Beta(0.700102, 1)"})
    assert row(result, "pf")[1:] == pytest.approx([0.903, 0.976], abs=0.001)  # Polack et al. 2020, Table 2
    assert result.test(0.93)["probability_above"].item() == pytest.approx(
        stats.beta(8.700102, 163).cdf(1 / (1 + 2.222 / (0.07 * 2.214))), abs=0.001
    )


@pytest.mark.parametrize("method", ["exact", "mid-p"])
def test_conditional_rates_match_poisson_test_and_exactci(method, by_r):
    result = sl.incidence_pf(vaccinated=(3, 410), control=(14, 380), method=method)
    assert [*row(result, "rr")[1:], p_value(result, 0.3)] == pytest.approx(by_r[f"rates {method}"], rel=1e-7)


def test_a_tiny_conditional_p_value_keeps_its_digits():
    result = sl.incidence_pf(vaccinated=(8, 1.0), control=(850, 1.0), method="exact")
    assert p_value(result, 0) == pytest.approx(stats.binom.cdf(8, 858, 0.5), rel=1e-9, abs=0)


def test_rates_in_strata_match_metafor_and_glm(by_r):
    result = sl.incidence_pf(**RATES, method="mh")
    assert row(result, "rr") == pytest.approx(by_r["rates mh"])
    assert result.risk_difference().loc["arr", "estimate"] == pytest.approx(*by_r["rates mh difference"])
    result = sl.incidence_pf(**RATES, method=["score", "support"])
    found = [row(result, "rr")[0], row(result, "homogeneity_chi2")[0], *result.test(0.3)["statistic"] ** 2]
    assert found == pytest.approx(by_r["rates glm"], rel=1e-6)


def test_exact_rates_in_strata_match_a_plain_convolution():
    _, lower, upper = row(sl.incidence_pf(**RATES, method="exact"), "rr")

    def law(ratio):
        total = [1.0]
        for (y_v, time_v), (y_c, time_c) in zip(*RATES.values(), strict=True):
            share = ratio * time_v / (ratio * time_v + time_c)
            total = np.convolve(total, stats.binom.pmf(range(y_v + y_c + 1), y_v + y_c, share))
        return total

    assert [law(lower)[14:].sum(), law(upper)[:15].sum()] == pytest.approx([0.025, 0.025])


def test_the_posterior_of_rates_in_like_strata_is_that_of_their_sum():
    arms = {"vaccinated": [(1, 100), (4, 200)], "control": [(8, 150), (9, 300)]}
    result = sl.incidence_pf(**arms, method="bayes", priors={"share": "Beta(2, 3)"}, seed=1)
    share = stats.beta(7, 20).ppf([0.5, 0.025, 0.975])
    assert row(result, "rr") == pytest.approx(1.5 * share / (1 - share), rel=0.005)
    assert row(result, "rate_control")[0] == pytest.approx(stats.gamma(20).median() / 450, rel=0.02)


def test_rows_of_rates_in_strata_are_added_up():
    rows = [
        (site, tx, y - y // 2 if half else y // 2, time / 2)
        for tx, arm in RATES.items()
        for site, (y, time) in enumerate(arm)
        for half in (0, 1)
    ]
    data = pd.DataFrame(rows, columns=["site", "tx", "y", "years"])
    found = sl.incidence_pf("y ~ tx + site + time(years)", data, vaccinated="vaccinated", control="control")
    pd.testing.assert_frame_equal(found.summary(), sl.incidence_pf(**RATES).summary())


@pytest.mark.parametrize(("cases", "warned"), [((0, 5), True), ((9, 15), True), ((8, 162), False)])
def test_the_score_interval_of_few_cases_gets_a_caution(cases, warned):
    arms = {"vaccinated": (cases[0], 1.0), "control": (cases[1], 1.0)}
    assert any("may be too narrow" in note for note in sl.incidence_pf(**arms).notes) == warned
    assert not any("too narrow" in note for note in sl.incidence_pf(**arms, method="exact").notes)


@pytest.mark.parametrize(
    ("cells", "level", "limits", "slack"),
    [((1, 1, 7, 12), 0.95, [0.0653, 0.9069], 5e-5), ((43, 0, 1, 0), 0.9, [0.904, 1.039], 5e-4)],
)
def test_the_score_interval_of_pairs_matches_the_examples_of_ratesci(cells, level, limits, slack):
    pairs = dict(zip(["both", "vaccinated_only", "control_only", "neither"], cells, strict=True))
    result = sl.paired_pf(**pairs, method="score", level=level)
    assert row(result, "rr")[1:] == pytest.approx(limits, abs=slack)
    mcnemar = (cells[2] - cells[1]) / np.sqrt(cells[2] + cells[1])
    assert result.test()["statistic"].item() == pytest.approx(mcnemar)


@pytest.mark.parametrize("method", ["exact", "mid-p"])
def test_a_conditional_odds_ratio_matches_exact2x2_and_scipy(method, by_r):
    result = sl.case_control_pf(vaccinated=(4, 21), unvaccinated=(15, 17), method=method)
    *limits, p = by_r[f"odds {method}"]
    assert row(result, "or")[1:] == pytest.approx(limits, abs=UNIROOT)
    assert p_value(result, 0.3) == pytest.approx(p)
    expected = stats.contingency.odds_ratio([[4, 21], [15, 17]])
    assert row(result, "or")[0] == pytest.approx(expected.statistic)
    if method == "exact":
        assert row(result, "or")[1:] == pytest.approx(list(expected.confidence_interval()))


def test_a_large_table_matches_scipy():
    table = [[1300, 21_000], [4100, 17_500]]
    result = sl.case_control_pf(vaccinated=table[0], unvaccinated=table[1], method="exact")
    at = [stats.nchypergeom_fisher(43_900, 22_300, 5400, each) for each in row(result, "or")[1:]]
    assert [at[0].pmf(np.arange(1300, 1800)).sum(), at[1].pmf(np.arange(800, 1301)).sum()] == pytest.approx(
        [0.025] * 2
    )


def test_a_crude_odds_ratio_has_woolfs_interval():
    result = sl.case_control_pf(vaccinated=(4, 21), unvaccinated=(15, 17))
    expected = stats.contingency.odds_ratio([[4, 21], [15, 17]], kind="sample")
    assert row(result, "or") == pytest.approx([expected.statistic, *expected.confidence_interval()])
    assert row(result, "pf")[1] == pytest.approx(1 - expected.confidence_interval().high)


def test_odds_in_strata_match_metafor_and_mantelhaen_test(by_r):
    result = sl.case_control_pf(**ODDS)
    found = [*row(result, "or"), row(result, "homogeneity_chi2")[0], row(result, "homogeneity_p")[0]]
    assert found == pytest.approx(by_r["odds mh"])
    exact, (*figures, p) = sl.case_control_pf(**ODDS, method="exact"), by_r["odds strata exact"]
    assert row(exact, "or") == pytest.approx(figures, abs=UNIROOT)
    assert p_value(exact, 0) == pytest.approx(p)


def test_matched_pairs_of_a_case_and_a_control_give_the_ratio_of_the_discordant():
    sets = [("v", "u")] * 5 + [("u", "v")] * 16 + [("v", "v")] * 4
    rows = [(k, tx, case) for k, own in enumerate(sets) for tx, case in zip(own, (1, 0), strict=True)]
    data = pd.DataFrame(rows, columns=["set", "tx", "case"])
    result = sl.case_control_pf(
        "case ~ tx + set", data, vaccinated="v", unvaccinated="u", method=["exact", "mh"]
    )
    share = np.array([5 / 21, *stats.binomtest(5, 21).proportion_ci()])
    assert row(result, "or") == pytest.approx(share / (1 - share))
    assert row(result, "pf[mh]")[0] == pytest.approx(1 - 5 / 16)
    assert any("too small for the homogeneity test" in note for note in result.notes)


def test_the_posterior_of_an_odds_ratio_is_that_of_quadrature():
    priors = {"vaccine": "Normal(-0.5, 1)"}
    result = sl.case_control_pf(
        vaccinated=(0, 21), unvaccinated=(6, 17), method="bayes", priors=priors, seed=1
    )
    grid = np.linspace(-7, 4, 221)
    density = stats.nchypergeom_fisher.pmf(0, 44, 21, 6, np.exp(grid)) * stats.norm(-0.5).pdf(grid)
    below = integrate.cumulative_trapezoid(density, initial=0)
    assert np.log(row(result, "or")) == pytest.approx(
        np.interp([0.5, 0.025, 0.975], below / below[-1], grid), abs=0.01
    )


def test_differences_match_propcis(by_r):
    """Its diffscoreci and scoreci.mp search to about 1e-7."""
    for name, limits in by_r.items():
        kind, *counts = name.split()
        if kind == "difference":
            x_v, n_v, x_c, n_c = map(int, counts)
            result, estimate = (
                sl.prevented_fraction(vaccinated=(x_v, n_v), control=(x_c, n_c)),
                x_c / n_c - x_v / n_v,
            )
        elif kind == "tango":
            b, c, n = map(int, counts)
            result = sl.paired_pf(both=1, vaccinated_only=b, control_only=c, neither=n - b - c - 1)
            estimate = (c - b) / n
        else:
            continue
        table = result.risk_difference()
        assert table.loc["arr"].tolist() == pytest.approx([estimate, *limits], abs=1e-6), name
        needed = [1 / each if each > 0 else np.inf for each in (estimate, *limits[::-1])]
        assert table.loc["nnv"].tolist() == pytest.approx(needed, rel=1e-4), name


def test_the_difference_of_clusters_is_that_of_propcis_on_the_effective_counts(by_r):
    arms = {"vaccinated": [(1, 10), (8, 20), (9, 15)], "control": [(8, 16), (8, 10), (27, 30)]}
    found = sl.clustered_pf(**arms, method="rao-scott").risk_difference().loc["arr"]
    assert found.tolist() == pytest.approx([43 / 56 - 18 / 45, *by_r["clustered difference"]], abs=1e-6)


def test_the_difference_over_strata_matches_the_example_of_metalite_ae():
    """Of its rate_compare, which weights the strata by their sizes."""
    first, second = np.array([[5, 26], [5, 24], [5, 26], [5, 24]], float), np.array([[15.0, 25]] * 4)
    weights = (first + second)[:, 1] / 200
    found = risk_difference(first, second, weights, stats.norm.ppf(0.975))
    assert found == pytest.approx([0.3998397, 0.2684383, 0.5172779], abs=2e-6)


def test_the_difference_over_strata_is_mantel_haenszels_and_agrees_with_their_test():
    from statsmodels.stats.contingency_tables import StratifiedTable

    arms = {"vaccinated": [(2, 30), (0, 12), (9, 14)], "control": [(7, 25), (0, 20), (11, 13)]}
    tables = [[[x, n - x], [y, m - y]] for (x, n), (y, m) in zip(*arms.values(), strict=True)]
    level = 1 - StratifiedTable(tables).test_null_odds().pvalue
    found = sl.stratified_pf(**arms).risk_difference(level).loc["arr"]
    weights = [30 * 25 / 55, 12 * 20 / 32, 14 * 13 / 27]
    assert found["estimate"] == pytest.approx(
        np.average([7 / 25 - 2 / 30, 0, 11 / 13 - 9 / 14], weights=weights)
    )
    assert found["lower"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("cases", [(3, 14), (0, 5), (12, 4)])
def test_a_difference_of_rates_matches_statsmodels_and_that_of_rare_risks(cases):
    from statsmodels.stats.rates import test_poisson_2indep as score_test

    arms = {"vaccinated": (cases[0], 4.1e9), "control": (cases[1], 3.8e9)}
    found = sl.incidence_pf(**arms).risk_difference().loc["arr"]
    for limit, z in zip(found[["lower", "upper"]], stats.norm.ppf([0.975, 0.025]), strict=True):
        with np.errstate(divide="ignore"):  # it also works out the ratio
            test = score_test(cases[1], 3.8, cases[0], 4.1, value=limit * 1e9, compare="diff", method="score")
        assert test.statistic == pytest.approx(z, rel=1e-6)
    rare = sl.prevented_fraction(**arms).risk_difference().loc["arr"]
    assert rare.tolist() == pytest.approx(found.tolist(), rel=1e-6, abs=0)


def test_a_posterior_difference_is_that_of_two_betas():
    result = sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28), method="bayes", seed=1)
    grid = stats.beta(4.5, 20.5).ppf((np.arange(2000) + 0.5) / 2000)
    below = [stats.beta(12.5, 16.5).cdf(grid + each).mean() for each in result.risk_difference().loc["arr"]]
    assert below == pytest.approx([0.5, 0.025, 0.975], abs=0.004)


def test_the_exact_p_value_is_that_of_exact2x2_at_its_greatest_beyond_the_threshold(by_r):
    """Its uncondExact2x2 tests one ratio. Above 1, a further table enters the tail and raises the p-value."""
    result = sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28), method="exact", gamma=0)
    at_three_tenths, *from_one = by_r["unconditional p"]
    assert p_value(result, 0.3) == pytest.approx(at_three_tenths, rel=1e-5)
    assert from_one[0] < p_value(result, 0) == pytest.approx(max(from_one), rel=1e-4)


@pytest.mark.parametrize(
    ("function", "arms"),
    [
        (sl.prevented_fraction, {"vaccinated": (4, 24), "control": (12, 28)}),
        (sl.incidence_pf, {"vaccinated": (8, 2.214), "control": (162, 2.222)}),
        (
            sl.incidence_pf,
            {"vaccinated": (8, 2.2), "control": (9, 2.2), "priors": {"share": "Beta(0.700102, 1)"}},
        ),
        (sl.incidence_pf, RATES),
        (sl.case_control_pf, ODDS),
        (sl.paired_pf, {"both": 1, "vaccinated_only": 1, "control_only": 7, "neither": 12}),
    ],
)
def test_the_priors_that_are_printed_can_be_typed_in(function, arms):
    options = {"method": "bayes", "seed": 1, "draws": 25}
    first = function(**arms, **options)
    (line,) = (each for each in repr(first).splitlines() if each.startswith("Priors: "))
    priors = dict(each.split(" ", 1) for each in line.removeprefix("Priors: ").split("; "))
    pd.testing.assert_frame_equal(function(**arms | {"priors": priors}, **options).summary(), first.summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sl.incidence_pf(vaccinated=(0, 0), control=(3, 2)), "time at risk in the vaccinated arm"),
        (
            lambda: sl.incidence_pf(vaccinated=[(1, 2), (0, 2)], control=[(0, 0), (0, 0)]),
            "control arm has no time",
        ),
        (lambda: sl.incidence_pf(**RATES, method="bayes", priors={"control": "Gamma(1, 1)"}), "keys 'share'"),
        (lambda: sl.incidence_pf(**RATES, threshold=1), "threshold must be .* below 1"),
        (lambda: sl.incidence_pf(**RATES).test(30), "threshold must be .* got 30"),
        (lambda: sl.case_control_pf(**ODDS).risk_difference(), "shows no risk"),
        (
            lambda: sl.case_control_pf(vaccinated=(0, 0), unvaccinated=(3, 2)),
            "vaccinated arm has no subjects",
        ),
        (
            lambda: sl.incidence_pf("y ~ tx + time(t) + cluster(pen)", pd.DataFrame(), **RATES),
            "no interval that allows",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sl.InputError, match=message):
        call()
