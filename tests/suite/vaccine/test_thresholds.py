"""Every p-value agrees with its own method's interval, and the skew-corrected limits are true roots."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stratalens as sl
from stratalens.cli import main
from stratalens.frequentist.prevented.score import SkewCorrected, Tables
from stratalens.prevented.classical import METHODS, ClassicalOptions, fit_methods
from stratalens.prevented.trial import from_counts, from_pairs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

levels = st.sampled_from([0.8, 0.9, 0.95, 0.99])


def arms(most):
    return st.integers(1, most).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))


def fits(trial, leaving=()):
    return fit_methods(
        trial, ClassicalOptions([each for each in METHODS[trial.design] if each not in leaving])
    )


def check(trial, level, leaving=()):
    for method, fit in fits(trial, leaving).items():
        lower, upper = fit.limits(level)
        if 0 < upper < np.inf:
            assert fit.inference.test(upper).p_value == pytest.approx((1 - level) / 2, rel=1e-6), method
        # A one-sided exact test counts the observed table on both sides, so its two tails overlap.
        if 0 < lower < np.inf and method != "exact":
            assert fit.inference.test(lower).p_value == pytest.approx((1 + level) / 2, rel=1e-6), method


@given(arms(60), arms(60), levels)
def test_one_table(first, second, level):
    check(from_counts("single", first, second), level, ["exact", "exact-two-sided"])


@settings(max_examples=20)
@given(st.lists(st.tuples(arms(12), arms(12)), min_size=1, max_size=4), levels)
def test_strata_clusters_rates_and_odds(groups, level):
    first, second = zip(*groups, strict=True)
    # A wholly affected stratum makes the score jump at a ratio of 1, and the result says so.
    jumps = any(x_v + x_c == n_v + n_c for (x_v, n_v), (x_c, n_c) in groups)
    check(from_counts("stratified", first, second), level, ["skew", "score"] * jumps)
    for design in ("clustered", "incidence", "case-control"):
        check(from_counts(design, first, second), level)


@given(st.tuples(*[st.integers(0, 9)] * 3, st.integers(1, 9)), levels)
def test_pairs(cells, level):
    check(from_pairs(*cells), level)


@settings(max_examples=10)
@given(arms(9), arms(9), levels)
def test_an_unconditional_p_value_passes_half_the_error_rate_at_the_limit(first, second, level):
    """It moves in jumps, so it need not take that very value."""
    trial = from_counts("single", first, second)
    for fit in fit_methods(trial, ClassicalOptions(["exact", "exact-two-sided"])).values():
        if np.isfinite(upper := fit.limits(level)[1]):
            inside, outside = (fit.inference.test(upper * each).p_value for each in (1 - 1e-5, 1 + 1e-5))
            assert outside <= (1 - level) / 2 < inside


@settings(max_examples=10)
@given(st.lists(st.floats(0, 9), min_size=8, max_size=12, unique=True), levels)
def test_a_bootstrap_rejects_just_what_its_interval_excludes(scores, level):
    result = sl.mitigated_fraction(
        vaccinated=scores[::2], control=scores[1::2], bootstrap=500, level=level, seed=1
    )
    _, lower, upper = result.summary().loc["mf"][:3]
    if -1 < lower < min(upper, 1):
        below, at = result.test([lower - 1e-9, lower])["p_value"]
        assert below < (1 - level) / 2 <= at + 1e-12


def test_the_test_of_matched_scores_is_students():
    result = sl.paired_mf(control_worse=12, tied=12, vaccinated_worse=2, df=25, threshold=0.1)
    z = stats.ttest_1samp([1] * 12 + [0] * 12 + [-1] * 2, 0.1).statistic * np.sqrt(26 / 25)
    assert result.test().iloc[0].tolist() == pytest.approx([z, stats.t.sf(z, 25)])
    assert result.test(result.summary().loc["mf", "lower"])["p_value"].item() == pytest.approx(0.025)


def test_a_bootstrap_p_value_of_small_arms_comes_with_a_caution():
    table = sl.mitigated_fraction(vaccinated=[1, 2, 4, 6], control=[3, 5, 7, 8], bootstrap=100).test()
    assert [note.code for note in table.attrs["notes"]] == ["small-arms"]


def test_separated_arms_give_no_bootstrap_p_value():
    result = sl.mitigated_fraction(vaccinated=[1, 2], control=[3, 4], threshold=0, bootstrap=100)
    assert result.test()["p_value"].isna().all()
    assert "p-value is" not in repr(result)


def test_a_result_tests_each_method_and_threshold_after_loading(tmp_path):
    result = sl.prevented_fraction(
        vaccinated=(4, 24), control=(12, 28), method=["koopman", "katz"], threshold=[0, 0.3]
    )
    result.save(tmp_path / "pf.nc")
    table = sl.load(tmp_path / "pf.nc").test()
    pearson = stats.chi2_contingency([[4, 20], [12, 16]], correction=False)
    assert table.loc[(0, "koopman")].tolist() == pytest.approx(
        [np.sqrt(pearson.statistic), pearson.pvalue / 2]
    )
    katz = np.log(0.7 * (12 / 28) / (4 / 24)) / np.sqrt(1 / 4 - 1 / 24 + 1 / 12 - 1 / 28)
    assert table.loc[(0.3, "katz"), "statistic"] == pytest.approx(katz)
    assert f"p-value is {pearson.pvalue / 2:.3f} against a PF of 0% or less" in " ".join(repr(result).split())


def plain_score_and_skewness(x_v, n_v, x_c, n_c, rho):
    """Gart and Nam's (1988) formulas as they stand."""
    b, cases = rho * (n_v + x_c) + x_v + n_c, x_v + x_c
    p_c = np.minimum(2 * cases / (b + np.sqrt(np.maximum(b**2 - 4 * rho * (n_v + n_c) * cases, 0))), 1)
    p_v = np.minimum(rho * p_c, 1)
    u = (1 - p_v) / (n_v * p_v) + (1 - p_c) / (n_c * p_c)
    g = (1 - p_v) * (1 - 2 * p_v) / (n_v * p_v) ** 2 - (1 - p_c) * (1 - 2 * p_c) / (n_c * p_c) ** 2
    return (x_v / n_v - rho * x_c / n_c) / (p_v * np.sqrt(u)), g / u**1.5


@pytest.mark.parametrize(("n_v", "n_c"), [(1, 1), (1, 6), (2, 3), (5, 5), (9, 4), (3, 14)])
def test_no_skew_corrected_limit_is_a_false_root(n_v, n_c):
    """The correction is a quadratic in z. A root is false if it lies where that falls as z rises."""
    step, false_roots = 0.002, 0
    rho = np.exp(np.arange(-14, 14, step) + step / 2)
    for x_v, x_c in list(product(range(n_v + 1), range(n_c + 1)))[1:]:
        score, skewness = plain_score_and_skewness(x_v, n_v, x_c, n_c, rho)
        method = SkewCorrected(
            Tables.with_cases(np.array([[x_v, n_v]], float), np.array([[x_c, n_c]], float))
        )
        for level in (0.9, 0.95, 0.99):
            z = stats.norm.ppf((1 + level) / 2)
            for limit, side, cases in zip(method.limits(level), (z, -z), (x_v, x_c), strict=True):
                roots = np.flatnonzero(np.diff(score - skewness * (z**2 - 1) / 6 > side))
                true = roots[1 + skewness[roots] * side / 3 > 0]
                false_roots += len(roots) - len(true)
                if cases:
                    assert np.log(limit) == pytest.approx(
                        np.log(rho[true[0 if side > 0 else -1]]), abs=1.01 * step
                    )
                else:
                    assert limit == (0 if side > 0 else np.inf)
    assert false_roots  # so the search had some to avoid


def test_an_open_skew_corrected_interval_gets_a_note():
    result = sl.prevented_fraction(vaccinated=(1, 30), control=(9, 30), method="skew", level=0.999)
    assert result.summary().loc["pf", "upper"] == 1
    assert any("one side of the interval open" in note for note in result.notes)


def test_a_share_of_draws_is_never_printed_as_certainty(capsys):
    main(
        [
            "pf",
            "--vaccinated",
            "8/18198",
            "--control",
            "162/18325",
            "--threshold",
            "0.3",
            "--method",
            "bayes",
            "--seed",
            "1",
        ]
    )
    (row,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("Probability"))
    assert row.endswith(">0.999")
