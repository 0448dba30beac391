"""The same people, laid out in different ways, give the same tables, notes and comparisons."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import special, stats

import stratalens as sl

KEYS, STRATA = ["sex", "race", "edu", "old", "site"], "(1 | sex:race:edu)"
OUTCOMES = {
    "gaussian": "y",
    "binomial": "event",
    "poisson": "visits",
    "negbinomial": "visits",
    "ordinal": "grade",
}
OF_THE_LAYOUT = ("holds frequency weights", "Chose the", "The event is", "BIC counts")
seeds = st.integers(0, 10_000)


def people(seed, size=700):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {name: rng.integers(count, size=size) for name, count in zip(KEYS, (2, 3, 3, 2, 2), strict=True)}
    )
    effects = rng.normal(0, 0.7, (2, 3, 3))[data.sex, data.race, data.edu]
    eta = effects + 1.2 * data.old + rng.choice([0, 1.5]) * data.old * effects - 0.8
    return data.assign(
        y=np.round(3 * eta + rng.normal(0, 2 + 2 * data.sex)),
        event=rng.binomial(1, special.expit(eta)),
        visits=rng.poisson(np.exp(eta / 2) * rng.gamma(2, 1, size)),
        grade=np.digitize(eta + rng.logistic(size=size), [-1, 0.5]),
    )


def tables_of(result):
    found = result.tables() | {
        "response": result.interactions(scale="response"),
        "link": result.strata(scale="link"),
    }
    found["models"] = found["models"].drop(("sample", "n_rows"))
    return {name: table.sort_index() for name, table in found.items()}


def notes_of(result):
    return [note for note in result.notes if not any(words in note for words in OF_THE_LAYOUT)]


def assert_same(results, ignored=()):
    """All tables and notes, and the models' places in one comparison of all the results."""
    expected, *others = map(tables_of, results)
    for tables, result in zip(others, results[1:], strict=True):
        assert list(tables) == list(expected)
        for name in tables:
            one, other = (
                each[name].drop(columns=list(ignored), errors="ignore") for each in (tables, expected)
            )
            pd.testing.assert_frame_equal(one, other, rtol=2e-4, atol=2e-5, obj=name)
        assert notes_of(result) == notes_of(results[0])
    table = compared(**{f"layout_{k}": each for k, each in enumerate(results)})
    table.loc["layout_0 null", "variance_change"] = 0
    np.testing.assert_allclose(table, np.tile(table[:2], (len(results), 1)), rtol=1e-6, atol=1e-4)


def compared(**results):
    return sl.compare_models(**results).table().drop(columns="rows")


def in_parts(data, folder):
    for number, part in enumerate(np.array_split(np.arange(len(data)), 3)):
        data.iloc[part].to_parquet(Path(folder, f"{number}.parquet"))
    return folder


@pytest.mark.parametrize("family", OUTCOMES)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=seeds)
def test_rows_frequency_weights_and_parts_agree(family, seed):
    data, outcome = people(seed), OUTCOMES[family]
    formula, options = f"{outcome} ~ old + {STRATA}", {"family": family, "method": "reml"}
    options |= {"group": "site"} if family in ("gaussian", "binomial") else {}
    expected = sl.maihda(formula, data, **options)
    counted = (
        data.groupby([*KEYS, outcome]).size().reset_index(name="count").sample(frac=1, random_state=seed)
    )
    with tempfile.TemporaryDirectory() as folder:
        parts = sl.maihda(formula, in_parts(data, folder), **options)
    weighted = sl.maihda(formula, counted, weights="count", weight_type="frequency", **options)
    assert_same([expected, weighted, parts])


@settings(max_examples=4, phases=[Phase.generate])
@given(seed=seeds, link=st.sampled_from(["logit", "probit", "cloglog"]))
def test_rows_and_counts_agree(seed, link):
    data, options = people(seed, 2500), {"method": "reml", "link": link}
    counts = data.groupby(KEYS[:4]).event.agg(cases="sum", size="size").reset_index()
    expected = sl.maihda(f"event ~ old + {STRATA}", data, **options)
    found = sl.maihda(f"cbind(cases, size - cases) ~ old + {STRATA}", counts, **options)
    assert_same([expected, found])


def test_counts_are_compared_by_the_likelihood_of_their_trials_and_keep_lme4s_in_the_summary():
    data = people(0)
    counts = data.groupby(KEYS[:4]).event.agg(cases="sum", size="size").reset_index()
    found = sl.maihda(f"cbind(cases, size - cases) ~ old + {STRATA}", counts, method="ml")
    coefficients = np.log(special.comb(counts["size"], counts.cases)).sum()
    gap = found.summary().estimate["loglik"] - compared(a=found).loc["a null", "loglik"]
    assert gap == pytest.approx(coefficients)
    moved = counts.assign(cases=counts.cases + np.where(counts.index == counts.cases.idxmax(), -1, 0))
    with pytest.raises(sl.InputError, match="different rows"):
        compared(
            rows=sl.fit_maihda(f"event ~ old + {STRATA}", data, method="ml"),
            counts=sl.fit_maihda(f"cbind(cases, size - cases) ~ old + {STRATA}", moved, method="ml"),
        )


def person_time(seed):
    """The same follow-up with a row for each person, and cut at random into three spells."""
    rng, data = np.random.default_rng(seed), people(seed)
    spells = data.loc[data.index.repeat(3)]
    effects = rng.normal(0, 0.5, (2, 3, 3))[spells.sex, spells.race, spells.edu]
    spells["years"] = rng.uniform(0.1, 1, len(spells)) + spells.old
    spells["cases"] = rng.poisson(spells.years * np.exp(effects + spells.old - 1.5))
    return data.join(spells.groupby(level=0)[["years", "cases"]].sum()), spells


def rates(data, covariates="old", **options):
    formula = f"cases ~ {covariates} + offset(log(years)) + {STRATA}"
    return sl.maihda(formula, data, **{"family": "poisson", "method": "reml"} | options)


@settings(max_examples=3, phases=[Phase.generate])
@given(seed=seeds, exposure=st.sampled_from([None, 2.5, 1000]))
def test_person_years_in_one_row_or_in_many_agree(seed, exposure):
    whole, spells = person_time(seed)
    registry = whole.groupby(KEYS[:4])[["years", "cases"]].sum().reset_index()
    expected = rates(whole, exposure=exposure)
    assert_same([expected, *(rates(each, exposure=exposure) for each in (spells, registry))], ignored=["n"])
    assert any("but n and the checks" in note for note in expected.notes)
    totals = whole.groupby(KEYS[:3]).years.sum()
    np.testing.assert_allclose(expected.strata().sort_index()["exposure"], totals)


@pytest.mark.parametrize("family", ["poisson", "negbinomial"])
def test_the_vpc_of_a_rate_is_that_of_a_count_in_the_stated_exposure(family):
    data = person_time(0)[0]
    for exposure, years in ((None, 1), (10, 10), ("row", data.years.mean())):
        result = rates(data, family=family, exposure=exposure)
        found, (intercept, slope) = result.summary().estimate, result.fixed_effects("null").estimate
        variance, spread = found["var_stratum"], 1 / found.get("theta", np.inf)
        count = years * np.average(np.exp(intercept + slope * data.old + variance / 2), weights=data.years)
        exact = np.expm1(variance) / (np.expm1(variance) + 1 / count + np.exp(variance) * spread)
        expected = [count, variance / (variance + np.log1p(1 / count + spread)), exact]
        np.testing.assert_allclose(found[["mean_count", "vpc", "vpc_response"]], expected)
    days = rates(data.assign(years=data.years * 365), family=family, exposure=365 * years).summary()
    assert days.estimate["vpc"] == pytest.approx(found["vpc"], rel=1e-4)


def test_a_slopes_origin_is_the_mean_over_person_time():
    whole, spells = person_time(1)
    split = pd.concat([whole[whole.y > 0], spells[spells.y <= 0]])
    formula, origin = (
        "cases ~ offset(log(years)) + (1 + y | sex:race:edu)",
        np.average(whole.y, None, whole.years),
    )
    notes = sl.fit_maihda(formula, split, family="poisson", method="ml").notes
    assert any(f"at y = {origin:g}" in note for note in notes)


def test_other_person_time_is_not_ranked_nor_are_other_rows_where_the_model_depends_on_them():
    whole, spells = person_time(0)
    posterior = {"method": "bayes", "draws": 100, "chains": 1, "seed": 1}
    for other, options in (
        (swapped(spells, "years", "cases"), {}),
        (swapped(spells, "cases", "sex"), {}),
        (spells.drop(spells.index[spells.cases == 0][0]), {}),
        (spells, {"family": "negbinomial"}),
        (spells, posterior),
    ):
        with pytest.raises(sl.InputError, match="different rows"):
            compared(whole=rates(whole, **options), other=rates(other, **options))


@pytest.mark.parametrize(
    ("formula", "exposure", "message"),
    [
        ("cases ~ old", 2, "only to a count with an offset"),
        ("cases ~ old", "years", r"offset\(log\(years\)\)"),
        ("cases ~ offset(log(years))", 0, "must be a number"),
    ],
)
def test_an_exposure_that_cannot_be_one_is_refused(formula, exposure, message):
    with pytest.raises(sl.InputError, match=message):
        sl.maihda(f"{formula} + {STRATA}", person_time(0)[0], family="poisson", exposure=exposure)


@settings(max_examples=2, phases=[Phase.generate])
@given(seed=seeds)
def test_a_gaussian_fit_to_parts_has_the_checks_of_its_rows(seed):
    data = people(seed).assign(x=np.random.default_rng(seed).lognormal(size=700))
    formula, options = f"y ~ log(x) + old + {STRATA}", {"draws": 150, "chains": 1, "seed": 1, "min_n": 35}
    plain = sl.fit_maihda(f"y ~ {STRATA}", data, **options)
    with tempfile.TemporaryDirectory() as folder:
        found = sl.fit_maihda(formula, in_parts(data, folder), **options)
        # The two fits' draws may part by rounding, so the frame's rows are judged under the same draws.
        found.save(Path(folder, "_fit.nc"))
        loaded = sl.load(Path(folder, "_fit.nc"))
        for check in ("loo", "predictive_check", "predict"):
            expected = getattr(loaded, check)(data=data)
            pd.testing.assert_frame_equal(getattr(found, check)(), expected)
            pd.testing.assert_frame_equal(getattr(loaded, check)(data=folder), expected)
        table, expected = (
            compared(plain=plain, x=each) for each in (found, sl.fit_maihda(formula, data, **options))
        )
    draws = found.tree["null_posterior"].to_dataset().isel(chain=0)
    kept = data[data.groupby(KEYS[:3]).y.transform("size") >= 35]
    eta = draws["coefficient"].to_numpy() @ [np.ones(len(kept)), np.log(kept.x), kept.old]
    eta += draws["effect_stratum"].to_numpy()[:, kept.groupby(KEYS[:3]).ngroup(), 0]
    by_row = array_stats.loo(stats.norm.logpdf(kept.y, eta, draws["extra"].to_numpy()).T[:, None])[0]
    assert table.loc["x", "elpd"] == pytest.approx(by_row.sum())
    np.testing.assert_allclose(table["elpd_diff_se"], expected["elpd_diff_se"], rtol=0.05)


def test_parts_that_are_gone_or_changed_are_named_and_a_copy_serves(tmp_path):
    data = people(0).assign(x=np.random.default_rng(0).normal(size=700))
    (folder := tmp_path / "parts").mkdir()
    formula, options = f"y ~ x + {STRATA}", {"method": "reml", "group": "site", "seed": 1}
    found, expected = (sl.maihda(formula, each, **options) for each in (in_parts(data, folder), data))
    pd.testing.assert_frame_equal(
        found.group(1).predictive_check(), expected.group(1).predictive_check(), rtol=1e-4
    )
    assert len(compared(parts=found.group(1), rows=expected.group(1))) == 4
    in_parts(swapped(data, "x", "y"), folder)
    with pytest.raises(sl.InputError, match="changed since the fit"):
        found.predictive_check()
    with pytest.raises(sl.InputError, match="different rows"):
        compared(before=found, after=sl.maihda(formula, folder, **options))
    folder.rename(tmp_path / "moved")
    with pytest.raises(sl.InputError, match=r"is gone.*as data="):
        found.predictive_check()
    pd.testing.assert_frame_equal(found.predictive_check(data=data), expected.predictive_check(), rtol=1e-4)


def test_loo_pairs_rows_with_frequency_weights_counts_and_parts(tmp_path):
    data, options = people(1), {"draws": 300, "chains": 1, "seed": 1}
    data.to_parquet(tmp_path / "0.parquet")
    counted = data.groupby([*KEYS[:4], "event"]).size().reset_index(name="count")
    counts = data.groupby(KEYS[:4]).event.agg(cases="sum", size="size").reset_index()
    plain = sl.fit_maihda(f"event ~ {STRATA}", data, **options)
    tables = [
        compared(plain=plain, old=sl.fit_maihda(f"{outcome} ~ old + {STRATA}", each, **options, **more))
        for outcome, each, more in (
            ("event", data, {}),
            ("event", counted, {"weights": "count"}),
            ("event", tmp_path, {}),
            ("cbind(cases, size - cases)", counts, {}),
        )
    ]
    assert tables[0].loc["plain", "elpd_diff_se"] > 1
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0])


def swapped(table, column, among):
    """Values exchanged between rows that agree in `among`, which keeps that margin as it was."""
    return table.assign(**{column: table.groupby(among)[column].transform(lambda each: np.roll(each, 1))})


@pytest.mark.parametrize("change", ["weights", "trials", "joint"])
def test_different_data_with_the_same_margins_are_not_ranked_or_taken_for_the_fitted_data(change, tmp_path):
    data, formula, options = people(0), f"event ~ {STRATA}", {"method": "ml"}
    if change == "weights":
        data, options["weights"] = (
            data.groupby([*KEYS[:3], "event"]).size().reset_index(name="count"),
            "count",
        )
        other = swapped(data, "count", "event")
    elif change == "trials":
        data, formula = data.assign(size=data.visits + 1), f"cbind(event, size - event) ~ {STRATA}"
        other = swapped(data, "size", "event")
    else:
        other = swapped(data, "race", "event")
    one, two = (sl.fit_maihda(formula, each, **options) for each in (data, other))
    with pytest.raises(sl.InputError, match="different rows"):
        sl.compare_models(one=one, two=two)
    assert sl.compare_models(one=one, two=two, criteria=False).table()["variance_change"].isna().all()
    assert any("different rows" in note for note in sl.compare(one=one, two=two).notes)
    one.save(tmp_path / "one.nc")
    with pytest.raises(sl.InputError, match="not the data"):
        sl.load(tmp_path / "one.nc").predict(data=other)
    assert len(sl.load(tmp_path / "one.nc").predict(data=data[::-1])) == len(data)
