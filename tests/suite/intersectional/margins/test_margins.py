"""Standardised values, margins and contrasts are means of what `predict` gives for a table built by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import stratalens as sl
from stratalens.core.estimands import standardisation

KEYS, STRATA, LIMITS = ["sex", "race", "edu"], "(1 | sex:race:edu)", ["estimate", "lower", "upper"]
FAMILIES = {
    "gaussian": "y",
    "binomial": "event",
    "poisson": "visits",
    "negbinomial": "visits",
    "ordinal": "rating",
}
FIRST, SECOND = {"sex": "female", "race": "b"}, {"sex": "male", "race": "a"}
SAVED = Path(__file__).resolve().parents[3] / "saved"
APPROXIMATE = 1e-3
"""The most that a saved result's merged population may change a value, relative to it."""


def labels(data):
    return data.sex + " × " + data.race + " × " + data.edu.astype(str)


def codes(table):
    return {note.code for note in table.attrs["notes"]}


def reloaded(result, folder=None):
    """The result as it is saved. Files are slow, so with no folder it is made from their tree."""
    if folder is None:
        return type(result)(result._complete_tree().copy())
    result.save(folder / "a.nc")
    return sl.load(folder / "a.nc")


def placed(data, at):
    """The rows whose predictions are averaged, each with its stratum's label."""
    if at != "members":
        strata = data[KEYS].drop_duplicates()
        data = strata.merge(data.drop(columns=KEYS), how="cross").assign(**({} if at == "sample" else at))
    return data.assign(label=labels(data))


def by_hand(data, at, predict):
    """Each stratum's value, from `predict`, which gives (draws, rows). The column ``w`` holds the weights."""
    rows = placed(data, at)
    shares = pd.get_dummies(rows["label"], dtype=float).mul(rows["w"], axis="index")
    return predict(rows) @ (shares / shares.sum())


def over(data, values, side):
    """The mean of the strata on one side, by their sizes."""
    inside = np.all([data[name].isin(np.atleast_1d(each)) for name, each in side.items()], axis=0)
    own = values.to_numpy()[:, values.columns.get_indexer(labels(data))]
    return np.average(own, axis=1, weights=inside * data["w"])


def summary(draws):
    """The estimate, or a posterior's median and limits."""
    return np.quantile(draws, [0.5, 0.025, 0.975][: 1 if len(draws) == 1 else 3], axis=0).T


def check(result, data, at, values, rtol=1e-7, /, **options):
    columns = LIMITS[: 1 if len(values) == 1 else 3]
    model = "adjusted" if "pcv" in result.summary().index else None
    table = result.strata(model, at=at, **options)
    np.testing.assert_allclose(table.loc[values.columns, columns], summary(values), rtol=rtol)
    table = result.margins(["sex", "race"], at=at, **options)
    shares = pd.get_dummies(data.sex + data.race, dtype=float).to_numpy() * data[["w"]].to_numpy()
    margins = values.to_numpy()[:, values.columns.get_indexer(labels(data))] @ shares / shares.sum(axis=0)
    np.testing.assert_allclose(table[columns], summary(margins), rtol=rtol)
    first, second = (margins[:, table.index.get_loc(tuple(each.values()))] for each in (FIRST, SECOND))
    table = result.contrast(FIRST, SECOND, at=at, **options)[columns]
    np.testing.assert_allclose(table.loc["difference"], summary(first - second), atol=rtol * first.mean())
    np.testing.assert_allclose(table.loc["ratio"], summary(first / second), rtol=rtol)


def from_predict(result, **options):
    return lambda rows: pd.DataFrame(
        result.predict(rows, **options)["estimate"].to_numpy()[None], columns=rows.index
    )


@pytest.fixture(scope="module")
def data(survey):
    found, rng = survey(300), np.random.default_rng(1)
    return found.assign(
        age=found.age + 12 * (found.race == "b") + rng.uniform(size=300),
        income=rng.lognormal(10, 0.6, 300),
        years=rng.uniform(0.5, 3, 300),
        weight=rng.integers(1, 4, 300),
        town=rng.integers(6, size=300),
        street=rng.integers(40, size=300),
        w=1.0,
    )


@pytest.fixture(scope="module")
def binary(data):
    return sl.maihda(f"event ~ age + smoker + {STRATA}", data, method="reml")


@pytest.fixture(scope="module")
def ordinal(data):
    return sl.maihda(f"rating ~ age + smoker + {STRATA}", data, method="reml")


@pytest.mark.parametrize("family", FAMILIES)
def test_a_reml_fit_matches_predict_fresh_and_loaded(data, family, tmp_path):
    formula = f"{FAMILIES[family]} ~ poly(age, 2) + log(income) + age:smoker + smoker:sex + {STRATA}"
    result = sl.maihda(formula, data, family=family, method="reml")
    loaded = reloaded(result, tmp_path if family == "binomial" else None)
    for at in ("members", "sample", {"age": 50}):
        values = by_hand(data, at, from_predict(result))
        check(result, data, at, values)
        is_exact = family == "gaussian" or at != {"age": 50}
        check(loaded, data, at, values, 1e-7 if is_exact else 5 * APPROXIMATE)
        assert is_exact or "population-saved" in codes(loaded.margins("sex", at=at))
        if family == "binomial" and not is_exact:
            check(loaded, data, at, values, data=data)


def posterior_means(result, family, category=None):
    """Predictions in each saved draw of the adjusted model of ``~ age + smoker``."""
    draws = result.tree["adjusted_posterior"].to_dataset().isel(chain=0)

    def predict(rows):
        main = pd.get_dummies(rows[KEYS].astype(str), drop_first=True)
        x = np.column_stack([np.ones(len(rows)), rows.age, rows.smoker == "yes", main]).astype(float)
        place = draws.indexes["stratum"].get_indexer(rows["label"])
        eta = draws["coefficient"].to_numpy() @ x.T + draws["effect_stratum"].to_numpy()[:, place, 0]
        if family != "ordinal":
            return pd.DataFrame({"gaussian": np.asarray, "binomial": special.expit}.get(family, np.exp)(eta))
        cuts = np.pad(draws["extra"].to_numpy().cumsum(axis=1), ((0, 0), (1, 0)))
        chances = np.diff(special.expit(cuts[:, None] - eta[..., None]), prepend=0, append=1)
        return pd.DataFrame(chances @ [1, 2, 3, 4] if category is None else chances[..., category])

    return predict


@pytest.mark.parametrize("family", FAMILIES)
def test_a_posterior_matches_its_draws_fresh_and_loaded(data, family, tmp_path):
    formula = f"{FAMILIES[family]} ~ age + smoker + {STRATA}"
    result = sl.maihda(formula, data, family=family, draws=100, chains=1, seed=1)
    loaded, predict = (
        reloaded(result, tmp_path if family == "ordinal" else None),
        posterior_means(result, family),
    )
    rows = placed(data, "members")
    np.testing.assert_allclose(result.predict(rows)[LIMITS], summary(predict(rows)), rtol=1e-7)
    for at in ("members", "sample", {"smoker": "no"}):
        values = by_hand(data, at, predict)
        check(result, data, at, values)
        check(loaded, data, at, values, 1e-7 if at == "members" else APPROXIMATE)
    for k, category in enumerate(data.rating.cat.categories if family == "ordinal" else []):
        predict = posterior_means(result, family, k)
        table = result.predict(rows, scale="probability").xs(category, level="category")
        np.testing.assert_allclose(table, summary(predict(rows)), rtol=1e-7)
        for at, rtol in (("members", 1e-7), ("sample", APPROXIMATE)):
            values = by_hand(data, at, predict)
            table = loaded.strata("adjusted", at=at, scale="probability").xs(category, level="category")
            np.testing.assert_allclose(table.loc[values.columns, LIMITS], summary(values), rtol=rtol)
            table = loaded.contrast(FIRST, SECOND, at=at, scale="probability")
            ratio = over(data, values, FIRST) / over(data, values, SECOND)
            np.testing.assert_allclose(table.loc["ratio", category], summary(ratio), rtol=rtol)


MODELS = {
    "frequency weights": ("event ~ age", {"weights": "weight"}, "weight"),
    "survey": (
        "event ~ age",
        {"sampling_weights": "weight", "psu": "town", "bootstrap": 20, "seed": 1},
        "weight",
    ),
    "bootstrap": ("y ~ age", {"bootstrap": 20, "seed": 1}, "w"),
    "offset": ("event ~ age + offset(log(years))", {"link": "cloglog"}, "w"),
    "few contexts": ("event ~ age", {"context": "town"}, "w"),
    "many contexts": ("visits ~ age", {"context": "street", "family": "poisson"}, "w"),
    "crossed dimensions": ("event ~ age", {"decomposition": "crossed-dimensions"}, "w"),
    "one variable of two columns": ("event ~ I(age * years)", {}, "w"),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_kind_of_model_matches_predict(data, name, tmp_path):
    (formula, options, weight), at = MODELS[name], {"age": 40}
    result, data = (
        sl.maihda(f"{formula} + {STRATA}", data, method="reml", **options),
        data.assign(w=data[weight]),
    )
    loaded = reloaded(result, tmp_path if name == "many contexts" else None)
    for each in ("members", "sample", at):
        values = by_hand(data, each, from_predict(result))
        check(result, data, each, values)
        if "two columns" in name and each == at:
            with pytest.raises(sl.InputError, match="combines a fixed covariate with 'years'"):
                loaded.margins("sex", at=at)
            continue
        check(loaded, data, each, values, APPROXIMATE)
        fresh = result.contrast(FIRST, SECOND, at=each)
        np.testing.assert_allclose(
            loaded.contrast(FIRST, SECOND, at=each), fresh, rtol=APPROXIMATE, atol=1e-3
        )


def test_rates_are_weighted_by_exposure(data):
    result = sl.maihda(f"visits ~ age + offset(log(years)) + {STRATA}", data, family="poisson", method="reml")
    data = data.assign(w=data.years, years=1.0)
    loaded = reloaded(result)
    for at in ("members", "sample"):
        check(loaded, data, at, by_hand(data, at, from_predict(result)))
    with pytest.raises(sl.InputError, match="is the exposure"):
        result.margins("sex", at={"years": 2})


@pytest.mark.parametrize(
    ("fit", "formula"),
    [
        (sl.maihda, "event ~ smoker + (1 + age | sex:race:edu)"),
        (sl.maihda, "event ~ age + (1 + smoker | sex:race:edu)"),
        (sl.fit_maihda, f"event ~ sex * age + edu + smoker + {STRATA}"),
    ],
)
def test_slopes_and_dimensions_among_the_terms_match_predict(data, fit, formula):
    result = fit(formula, data, method="reml")
    loaded = reloaded(result)
    for at in ("sample", {"age": 40}, {"smoker": "yes"}):
        values = by_hand(data, at, from_predict(result))
        check(result, data, at, values)
        check(loaded, data, at, values, APPROXIMATE)


def test_a_growth_model_averages_over_peoples_effects(data):
    rng, people = np.random.default_rng(2), data[:150].assign(person=range(150))
    long = people.assign(own=rng.normal(0, 1.5, 150)).merge(pd.DataFrame({"wave": range(4)}), how="cross")
    long["event"] = rng.binomial(1, special.expit((long.y - 50) / 20 + long.own + 0.3 * long.wave - 0.5))
    result = sl.maihda(f"event ~ smoker + {STRATA}", long, id="person", time="wave", method="reml")
    covariance = result.tree["adjusted_estimate"]["cov_person"].to_numpy()[0]
    nodes, mass = special.roots_hermitenorm(60)

    def predict(rows):
        eta = from_predict(result, scale="link", allow_new_levels=True)(
            rows.drop(columns="person")
        ).to_numpy()
        basis = np.column_stack([np.ones(len(rows)), rows.wave])
        spread = np.sqrt((basis @ covariance * basis).sum(axis=1))
        return pd.DataFrame([mass @ special.expit(eta + nodes[:, None] * spread) / mass.sum()])

    loaded = reloaded(result)
    for at in ("members", "sample", {"wave": 3}):
        check(loaded, long, at, by_hand(long, at, predict), 2e-4)


@pytest.mark.parametrize("context", [None, "town", "street"])
def test_gaussian_errors_are_those_of_the_mixed_model_equations(data, context):
    """Given the variances, the coefficients' and effects' errors have covariance (XᵀX/σ² + G⁻¹)⁻¹."""
    rng = np.random.default_rng(3)
    data = data.assign(y=data.y + rng.normal(0, 8, 40)[data.street] + rng.normal(0, 8, 6)[data.town])
    result = sl.fit_maihda(f"y ~ age + {STRATA}", data, context=context, method="reml")
    del result.tree["null_unconditional"]
    variances = result.summary()["estimate"]
    blocks = [
        pd.get_dummies(each, dtype=float) for each in [labels(data), *([data[context]] if context else [])]
    ]
    x = np.column_stack([np.ones(len(data)), data.age, *blocks])
    own = [variances["var_stratum"], *variances.filter(like="var_context")[:1]]
    prior = np.concatenate(
        [[0, 0], *(np.full(each.shape[1], 1 / v) for each, v in zip(blocks, own, strict=True))]
    )
    covariance = np.linalg.inv(x.T @ x / variances["var_residual"] + np.diag(prior))
    sides = [(data.sex == each["sex"]) & (data.race == each["race"]) for each in (FIRST, SECOND)]
    members = np.array([x[each].mean(axis=0) for each in sides])
    sample, strata = np.tile(x.mean(axis=0), (2, 1)), slice(2, 2 + blocks[0].shape[1])
    sample[:, strata] = members[:, strata]
    for at, means in (("members", members), ("sample", sample)):
        rows = [
            result.margins(["sex", "race"], at=at).loc["female", "b"],
            result.contrast(FIRST, SECOND, at=at).iloc[0],
        ]
        expected = [np.sqrt(each @ covariance @ each) for each in (means[0], means[0] - means[1])]
        found = [(row["upper"] - row["estimate"]) / stats.norm.ppf(0.975) for row in rows]
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_delta_method_matches_numerical_derivatives(data, ordinal):
    """Each column of the errors moves the parameters, and so the value that is worked out by hand."""
    point, errors = (
        ordinal.tree["adjusted_estimate"],
        ordinal.tree["adjusted_unconditional"].to_dataset().isel(chain=0),
    )
    shared = {name: errors[name].to_numpy() for name in ("coefficient", "effect_stratum", "extra")}
    moves = {
        name: np.concatenate([each[:-1], np.zeros((24, *each.shape[1:]))]) for name, each in shared.items()
    }
    moves["effect_stratum"][-24:, :, 0] = np.diag(shared["effect_stratum"][-1, :, 0])
    moved = {
        name: (
            ("chain", *errors[name].dims),
            point[name].to_numpy()[None] + 1e-6 * np.concatenate([each, -each]),
        )
        for name, each in moves.items()
    }
    group = errors.drop_dims("draw").drop_vars("chain").assign(moved)
    stand_in = type("Draws", (), {"tree": {"adjusted_posterior": xr.DataTree(group)}})
    for at, category in (("members", None), ("sample", None), ("members", 1), ({"age": 30}, 2)):
        values = by_hand(data, at, posterior_means(stand_in, "ordinal", category))
        first, second = over(data, values, FIRST), over(data, values, SECOND)
        error = [
            np.linalg.norm(np.subtract(*np.split(each, 2))) / 2e-6
            for each in (first - second, np.log(first / second))
        ]
        table = ordinal.contrast(
            FIRST, SECOND, at=at, scale="response" if category is None else "probability"
        )
        table = (
            table if category is None else table.xs(data.rating.cat.categories[category], level="category")
        )
        widths = [np.ptp(table.loc["difference"]), np.ptp(np.log(table.loc["ratio"]))]
        np.testing.assert_allclose(widths, 2 * stats.norm.ppf(0.975) * np.array(error), rtol=1e-4)


@pytest.mark.parametrize("name", ["binary", "ordinal"])
def test_with_every_covariate_fixed_the_limits_are_those_of_predict(data, name, request):
    result, at = request.getfixturevalue(name), {"age": 45, "smoker": "no"}
    for scale in ("response", "link"):
        table = result.strata("adjusted", at=at, scale=scale)
        np.testing.assert_allclose(
            table[LIMITS], result.predict(table[KEYS].assign(**at), scale=scale), rtol=1e-6
        )
        assert table["rank"].tolist() == list(range(1, 25))
    own, margins = result.strata("adjusted").sort_index(), result.margins(KEYS, at="members")
    np.testing.assert_allclose(margins[["n", *LIMITS]], own[["n", *LIMITS]], rtol=1e-6)


def test_category_probabilities_add_up_and_give_the_mean_score(data, ordinal):
    rows = data[:5].assign(age=[20, 30, np.nan, 50, 60], race=["a", "b", "c", "a", "new"])
    table = ordinal.predict(rows, model="null", scale="probability", allow_new_levels=True)
    wide, scores = table["estimate"].unstack(), ordinal.predict(rows, model="null", allow_new_levels=True)
    assert list(wide) == ["poor", "fair", "good", "best"]
    np.testing.assert_allclose(wide.sum(axis="columns"), [1, 1, 0, 1, 1])
    np.testing.assert_allclose(wide @ [1, 2, 3, 4], scores["estimate"])
    assert table.dropna().eval("0 < lower < estimate < upper < 1").all()
    link = ordinal.predict(rows, model="null", scale="link", allow_new_levels=True)
    np.testing.assert_allclose(table.loc[0, "poor"], special.expit(-link.loc[0].to_numpy()[[0, 2, 1]]))
    np.testing.assert_allclose(
        table.loc[4, "poor"], special.expit(-link.loc[4].to_numpy()[[0, 2, 1]]), atol=0.02
    )
    assert len(ordinal.predict(rows[:1], kind="strata", scale="probability")) == 4


def test_merging_to_save_time_is_noted_and_changes_little(binary, monkeypatch):
    exact = binary.strata(at="sample")
    monkeypatch.setattr(standardisation, "MOST_EVALUATIONS", 10_000)
    monkeypatch.setattr(binary, "_last_predictions", None)
    merged = binary.strata(at="sample")
    binary._last_predictions = None
    assert codes(merged) - codes(exact) == {"population-merged"}
    np.testing.assert_allclose(merged[LIMITS], exact[LIMITS], rtol=APPROXIMATE)


def test_a_saved_population_holds_no_individual(data):
    result = sl.maihda(f"event ~ age + income + {STRATA}", data, method="reml")
    assert "population" not in result.tree.children
    group = reloaded(result).tree["population"]
    assert group["people"].min() >= 5
    assert not np.isclose(
        group["values"].to_numpy()[..., None], data[["age", "income"]].to_numpy().ravel(), 1e-9
    ).any()


def test_groups_have_their_own_margins(data):
    result = sl.maihda(f"y ~ age + {STRATA}", data, group="smoker", method="reml")
    own = result.group("no")
    rows = data[data.smoker == "no"].reset_index(drop=True)
    check(reloaded(result).group("no"), rows, "sample", by_hand(rows, "sample", from_predict(own)))
    assert "all-groups" in codes(result.margins("sex"))


def test_small_margins_are_hidden_and_small_sides_refused(data):
    result = sl.maihda(f"y ~ age + {STRATA}", data, method="reml", suppress_below=10)
    sizes, table = data.groupby(["race", "edu"]).size(), result.margins(["race", "edu"])
    assert table["n"].tolist() == sizes[sizes >= 10].tolist()
    assert "margins-hidden" in codes(table)
    assert len(result.strata(at="sample")) == (data.groupby(KEYS).size() >= 10).sum()
    with pytest.raises(sl.InputError, match="fewer than 10 members"):
        result.contrast(dict(zip(["race", "edu"], sizes.idxmin(), strict=True)), SECOND)


def test_values_about_zero_have_no_ratio(data):
    result = sl.maihda(f"y ~ age + {STRATA}", data.assign(y=data.y - data.y.mean()), method="reml")
    table = result.contrast({"sex": "female"}, {"sex": "male"})
    assert table.loc["ratio"].isna().all()
    assert "no-ratio" in codes(table)


def test_tables_say_what_they_hold(binary):
    margins, contrast = binary.margins("sex", at={"age": -300}, level=0.9), binary.contrast(FIRST, {})
    assert [margins.attrs[key] for key in ("measure", "percent", "level")] == ["risk", ["estimate"], 0.9]
    assert "extrapolation" in codes(margins)
    assert (contrast.attrs["percent_rows"], contrast.attrs["second"]) == (["difference"], "everyone")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: a.margins(["sex", "rase"]), "no dimension 'rase'. Did you mean 'race'"),
        (lambda a: a.margins([]), "need the name of a dimension"),
        (lambda a: a.contrast({"sex": "femal"}, SECOND), "no level 'femal'. Did you mean 'female'"),
        (lambda a: a.contrast("female", "male"), "dimensions and their levels"),
        (lambda a: a.contrast(FIRST, FIRST), "same strata"),
        (lambda a: a.strata(at="sampel"), "Did you mean 'sample'"),
        (lambda a: a.strata(at={"aeg": 50}), "no covariate 'aeg'. Did you mean 'age'"),
        (lambda a: a.strata(at={"smoker": "yess"}), "Did you mean 'yes'"),
        (lambda a: a.strata(at={"age": "old"}), "holds numbers"),
        (lambda a: a.strata(at={"age": [40, 50]}), "one value"),
        (lambda a: a.strata(at={"sex": "male"}), "defines the strata"),
        (lambda a: a.strata(scale="probability"), "Only an ordinal outcome"),
    ],
)
def test_what_names_nothing_is_refused(binary, call, message):
    with pytest.raises(sl.InputError, match=message):
        call(binary)


def test_a_covariate_that_the_strata_are_cut_from_cannot_be_standardised(data):
    result = sl.maihda("y ~ age + (1 | sex:race:cut(age, 3))", data, method="reml")
    for each in (result, reloaded(result)):
        assert len(each.margins("sex", at="members")) == 2
        with pytest.raises(sl.InputError, match="cannot be standardised"):
            each.margins("sex")


def test_a_file_of_format_1_needs_its_data():
    result, nmes = sl.load(SAVED / "format_1_release" / "maihda_binary.nc"), sl.datasets.load("nmes")
    with pytest.raises(sl.InputError, match=r"as in format 1.*data="):
        result.margins("gender")
    assert "values-at-the-means" in codes(result.margins("gender", at="members"))
    own = result.predict(nmes)["estimate"].groupby(nmes.gender).mean()
    np.testing.assert_allclose(result.margins("gender", at="members", data=nmes)["estimate"], own)
    table = result.strata("adjusted", at="sample", data=nmes)
    rows = [nmes.assign(gender=gender, afam=afam) for gender, afam in table[["gender", "afam"]].to_numpy()]
    np.testing.assert_allclose(table["estimate"], [result.predict(each)["estimate"].mean() for each in rows])


def test_dates_are_fixed_by_dates_and_terms_need_a_value(data):
    data = data.assign(seen=pd.Timestamp("2020-01-01") + pd.to_timedelta(data.street, "D"))
    result, at = sl.maihda(f"y ~ seen + log(income) + {STRATA}", data, method="reml"), {"seen": "2020-01-09"}
    check(result, data, at, by_hand(data, {"seen": pd.Timestamp("2020-01-09")}, from_predict(result)))
    for at, message in (({"seen": "soon"}, "holds dates"), ({"income": -1}, "has no value")):
        with pytest.raises(sl.InputError, match=message):
            result.margins("sex", at=at)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    age=st.none() | st.floats(20, 80),
    smoker=st.none() | st.sampled_from(["no", "yes"]),
    race=st.lists(st.sampled_from("abc"), min_size=1, max_size=2),
    edu=st.integers(1, 4),
)
def test_any_contrast_matches_predict_and_is_the_reverse_of_its_reverse(data, binary, age, smoker, race, edu):
    at = {name: each for name, each in {"age": age, "smoker": smoker}.items() if each is not None}
    values, sides = by_hand(data, at, from_predict(binary)), [{"race": race}, {"edu": edu}]
    first, second = (over(data, values, each)[0] for each in sides)
    table, reverse = (
        binary.contrast(*sides, at=at).to_numpy(),
        binary.contrast(*sides[::-1], at=at).to_numpy(),
    )
    np.testing.assert_allclose(table[:, 0], [first - second, first / second], rtol=1e-7)
    np.testing.assert_allclose(table[:, [0, 2, 1]], [-reverse[0], 1 / reverse[1]], rtol=1e-7)
