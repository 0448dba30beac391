"""Notes on a fit appear when they are true, and figures that cannot be had are not given."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import stratalens as sl

STRATA = "(1 | sex:race:edu)"


def note_on(result, start):
    return " ".join(note for note in result.notes if note.startswith(start))


def uneven(seed, sds, noise=np.random.Generator.standard_normal):
    """Half of 36 strata have 6 members and half 60. `sds` is the residual SD of each, in that order."""
    rng, sizes = np.random.default_rng(seed), np.tile([6, 60], 18)
    stratum = np.repeat(rng.permutation(36), sizes)
    y = rng.normal(0, 0.3, 36)[stratum] + noise(rng, len(stratum)) * np.repeat(np.resize(sds, 36), sizes)
    return sl.fit_maihda(
        "y ~ (1 | a:b)", pd.DataFrame({"a": stratum % 4, "b": stratum // 4, "y": y}), method="reml"
    )


def test_the_note_on_unequal_spread_comes_with_a_bias_and_gives_its_direction():
    noisy = [uneven(seed, [2.5, 1]) for seed in range(12)]
    assert np.mean([each.summary().estimate["var_stratum"] for each in noisy]) > 2 * 0.3**2
    assert all("too high" in note_on(each, "The spread within") for each in noisy[:5])
    small, large = map(float, note_on(noisy[0], "The spread").split("SD is ")[1].split()[:10:9])
    assert (small, large) == pytest.approx((2.5, 1), rel=0.2)


def test_sds_that_differ_severalfold_get_a_note_with_their_range():
    earners = sl.datasets.load("acs").query("income > 0")
    a = sl.fit_maihda("income ~ (1 | gender:race:edu:married)", earners, method="reml")
    strata = earners.groupby(["gender", "race", "edu", "married"])["income"]
    sds = strata.std()[strata.size() >= 10]
    assert f"runs from {round(sds.min(), -2):.0f} to {round(sds.max(), -3):.0f}." in note_on(a, "The spread")


@pytest.mark.parametrize(
    ("sds", "noise"),
    [
        ([1], np.random.Generator.standard_normal),
        ([1], np.random.Generator.standard_exponential),
        ([0.8, 0.8, 1.4, 1.4], np.random.Generator.standard_normal),
    ],
)
def test_spread_that_is_equal_or_unrelated_to_size_gets_no_note(sds, noise):
    assert sum(bool(note_on(uneven(seed, sds, noise), "The spread within")) for seed in range(20)) <= 1


@pytest.mark.parametrize(("column", "level"), [("race", "a"), ("race", "b"), ("edu", 1), ("smoker", "no")])
@pytest.mark.parametrize(("outcome", "family"), [("event", None), ("visits", "poisson"), ("rating", None)])
def test_separation_names_the_level_that_does_not_vary(survey, column, level, outcome, family):
    data = survey()
    data.loc[data[column] == level, outcome] = "poor" if outcome == "rating" else 0
    result = sl.maihda(f"{outcome} ~ smoker + {STRATA}", data, family=family, method="reml")
    assert f"level of '{column}[{level}]', so" in note_on(result, "Separation")
    assert "failed" not in " ".join(result.notes)


def test_rare_counts_that_are_poisson_are_seldom_called_overdispersed(survey):
    data, rng = survey(1500), np.random.default_rng(0)
    data["years"] = rng.lognormal(-3, 1.5, 1500)
    formula = f"cases ~ offset(log(years)) + {STRATA}"
    results = [
        sl.fit_maihda(formula, data.assign(cases=rng.poisson(data.years / 2)), family="poisson", method="ml")
        for _ in range(30)
    ]
    assert sum(bool(note_on(each, "Overdispersion")) for each in results) <= 1


def test_a_slope_variance_that_is_nearly_zero_leaves_its_pcv_undefined():
    rng, undefined = np.random.default_rng(1), 0
    data = pd.DataFrame({"id": np.repeat(np.arange(240), 4), "t": np.tile(np.arange(4), 240)})
    data = data.assign(a=data.id % 3, b=data.id // 3 % 4)
    for _ in range(8):
        y = (
            0.5 * rng.normal(size=12)[4 * data.a + data.b]
            + rng.normal(size=240)[data.id]
            + rng.normal(size=960)
        )
        result = sl.maihda("y ~ t + (1 | a:b)", data.assign(y=y), id="id", time="t", method="reml")
        found = result.summary().estimate
        # A stratum's 20 people give its slope a variance of σ²/100, so √(2/12) of that is the error at 0.
        is_none = found["var_slope"] < 0.05 * np.sqrt(2 / 12) * found["var_residual"] / 100
        assert (
            np.isnan(found["pcv_slope"])
            == is_none
            == ("slopes, so their PCV is undefined" in " ".join(result.notes))
        )
        undefined += is_none and found["var_slope"] > 0
    assert undefined


@pytest.mark.parametrize(
    ("outcome", "family", "name"), [("event", None, "mor"), ("visits", "poisson", "mrr")]
)
def test_the_crossed_median_ratio_is_over_pairs_of_distinct_strata(survey, outcome, family, name):
    data, dimensions = survey(1500).query("not (race == 'c' and edu > 2)"), ["sex", "race", "edu"]
    result = sl.maihda(
        f"{outcome} ~ {STRATA}", data, family=family, method="ml", decomposition="crossed-dimensions"
    )
    found = result.summary().estimate
    variances = [
        found["var_interaction"] + sum(found[f"var_dimension[{k}]"] for k in dimensions if one[k] != other[k])
        for one, other in combinations(result.strata().to_dict("records"), 2)
    ]
    spread = np.sqrt(2 * np.array(variances))
    median = optimize.brentq(lambda x: stats.halfnorm.cdf(x, scale=spread).mean() - 0.5, 0, 9)
    assert found[name] == pytest.approx(np.exp(median))


def test_binary_rows_are_overdispersed_by_a_missing_term_and_not_by_a_few_repeated_records(survey):
    data, rng = survey(3000), np.random.default_rng(0)
    repeated = pd.concat([data[:900], data[:300]])
    assert not note_on(sl.fit_maihda(f"event ~ age + {STRATA}", repeated, method="ml"), "Overdispersion")
    data["event"] = rng.binomial(1, np.where((data.smoker == "yes") == (data.sex == "male"), 0.7, 0.3))
    assert note_on(sl.fit_maihda(f"event ~ smoker + {STRATA}", data, method="ml"), "Overdispersion")
