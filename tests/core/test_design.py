import math
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stratalens as sl
from stratalens.core.arrays import order_free_sum
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.mixed.model import build_model
from stratalens.core.mixed.separation import separation_notes

STRATA = "(1 | sex:race:edu)"


def design_of(formula, data, **options):
    return build_design(formula, data, DesignOptions(**options))


def test_strata_are_the_populated_combinations(survey):
    data = survey(60)
    made = sl.make_strata(data, ["sex", "race", "edu"])
    expected = data.sex + " × " + data.race + " × " + data.edu.astype(str)
    assert made["stratum"].astype(str).tolist() == expected.tolist()
    assert "stratum" not in data


def test_later_edits_of_the_table_do_not_reach_a_design(survey):
    data = survey(100).astype({"sex": "str", "race": "category", "edu": object})
    design = build_design("y ~ age + (1 | sex:race:edu)", data, DesignOptions())
    before = design.columns.frame.copy(deep=True)
    for name in before:
        data.loc[:, name] = data[name].iloc[0]
    pd.testing.assert_frame_equal(design.columns.frame, before)


def test_levels_that_hold_the_separator_stay_apart():
    data = pd.DataFrame({"a": ["x × y", "x"], "b": ["z", "y × z"]})
    assert sl.make_strata(data, ["a", "b"])["stratum"].nunique() == 2


def test_small_strata_and_missing_levels_get_no_stratum(survey):
    data = survey(200)
    data.loc[:4, "race"] = None
    made = sl.make_strata(data, ["sex", "race", "edu"], min_n=6)
    sizes = data.groupby(["sex", "race", "edu"]).y.transform("size")
    assert made["stratum"].notna().tolist() == (sizes >= 6).tolist()
    assert len(made.attrs["notes"]) == 2


def test_made_strata_give_the_design_of_the_shorthand(survey):
    data = survey()
    made = design_of("y ~ (1 | stratum)", sl.make_strata(data, ["sex", "age"]))
    direct = design_of("y ~ (1 | sex:age)", data)
    assert made.coding.strata.labels == direct.coding.strata.labels
    np.testing.assert_array_equal(made.response.total, direct.response.total)


def test_made_strata_that_are_stale_or_unrecorded_are_refused(survey):
    made = sl.make_strata(survey(), ["sex", "race"])
    with pytest.raises(sl.InputError, match="no longer matches"):
        design_of("y ~ (1 | stratum)", made.assign(race=made.race.replace("c", "b")))
    made.attrs.clear()
    with pytest.raises(sl.InputError, match="does not record its dimensions"):
        design_of("y ~ (1 | stratum)", made)


def test_tertiles_are_those_of_the_complete_rows(survey):
    data = survey()
    data.loc[data.age > 60, "y"] = np.nan
    design = design_of("y ~ (1 | sex:age)", data)
    expected = np.quantile(data.dropna().age, [1 / 3, 2 / 3])
    np.testing.assert_allclose(design.coding.strata.dimensions[1].cuts, expected)
    assert any("tertiles" in note for note in design.notes)
    assert any(f"Dropped {data.y.isna().sum()} of 600" in note for note in design.notes)


def test_counts_are_binned_as_their_individuals_are(survey):
    data = survey()
    counts = data.groupby(["sex", "age"]).event.agg(k="sum", n="size").reset_index()
    rows, grouped = (
        design_of("event ~ (1 | sex:age)", data),
        design_of("cbind(k, n - k) ~ (1 | sex:age)", counts),
    )
    assert rows.coding.strata.dimensions == grouped.coding.strata.dimensions


def test_the_family_is_detected_after_incomplete_rows_are_dropped(survey):
    data = survey()
    data.loc[0, ["event", "age"]] = [9, np.nan]
    assert design_of(f"event ~ age + {STRATA}", data).coding.family.name == "binomial"


@pytest.mark.parametrize("missing", [None, "", "  "])
@pytest.mark.parametrize("dtype", ["str", "object", "category"])
def test_a_missing_category_joins_no_stratum(survey, missing, dtype):
    data = survey()
    data.loc[:49, "race"] = missing
    design = design_of(f"y ~ {STRATA}", data.astype({"race": dtype}))
    expected = data[50:].groupby(["sex", "race", "edu"]).size()
    assert design.by_stratum(design.members).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("spelling", "strata", "note"),
    [
        ("ÎLE  de France ", 4, "one level"),
        ("I\u0302le de France", 4, "one level"),
        ("Île de Ｆrance", 4, "one level"),
        ("Île de France.", 5, "look alike"),
        ("Ile de France", 5, "look alike"),
    ],
)
def test_a_second_spelling_is_merged_or_pointed_out(survey, spelling, strata, note):
    data = survey().assign(region=lambda d: np.where(d.edu > 2, "Île de France", "Nord"))
    data.loc[0, "region"] = spelling
    design = design_of("y ~ (1 | sex:region)", data)
    assert len(design.coding.strata) == strata
    assert any(note in each for each in design.notes)


def test_only_a_true_binary_is_recoded_and_the_event_is_named(survey):
    data = survey().assign(ill=lambda d: np.where(d.event, "Yes", "No"), code=lambda d: d.event + 1)
    for outcome, event in [("ill", "'Yes'"), ("code", "'2'")]:
        design = design_of(f"{outcome} ~ {STRATA}", data)
        assert design.rows.y.tolist() == data.event.tolist()
        assert any(f"The event is {outcome} = {event}" in note for note in design.notes)
    assert (
        design_of(f"ill ~ {STRATA}", data, outcome_levels=("Yes", "No")).rows.y.tolist()
        == (1 - data.event).tolist()
    )
    data.loc[2, "event"] = 2
    with pytest.raises(sl.InputError, match="neither 0 nor 1 in 1 of 600 rows, first 2 in row 3"):
        design_of(f"event ~ {STRATA}", data, family="binomial")


@pytest.mark.parametrize("formula", [f"age ~ {STRATA}", f"y ~ age + {STRATA}", "y ~ (1 | sex:age)"])
def test_text_among_numbers_is_named(survey, formula):
    data = survey().astype({"age": object})
    data.loc[[16, 40], "age"] = "refused"
    with pytest.raises(sl.InputError, match="'age' has text in 2 of 600 rows, first 'refused' in row 17"):
        design_of(formula, data)


@pytest.mark.parametrize(
    ("change", "outcome", "message"),
    [
        (lambda d: d.assign(sex="f", race="a", edu=1), "y", "only one stratum"),
        (lambda d: d.assign(race="a", edu=1), "y", "one dimension only"),
        (lambda d: d.drop_duplicates(["sex", "race", "edu"]), "y", "one row per stratum"),
        (lambda d: d.drop_duplicates(["sex", "race", "edu"]), "event", "one row per stratum"),
        (lambda d: d.assign(y=3.5), "y", "constant"),
        (lambda d: d.assign(event=0), "event", "constant"),
        (lambda d: d.assign(event=0, n=3), "cbind(event, n - event)", "no events"),
        (lambda d: d.assign(y=d.edu * 1.5), "y", "constant within strata"),
        (lambda d: d.assign(event=d.sex == "male"), "event", "Complete separation"),
        (lambda d: d.assign(race=d.edu > 2, sex=d.edu > 1), "y", "main effects alone reproduce"),
        (lambda d: d.assign(y=np.nan), "y", "No row is complete"),
        (
            lambda d: d.assign(y=d.y.where(d.index != 4, np.inf)),
            "y",
            "infinite in 1 of 600 rows, first inf in row 5",
        ),
    ],
)
def test_degenerate_data_are_refused_by_their_cause(survey, change, outcome, message):
    with pytest.raises(sl.InputError, match=message):
        build_model(design_of(f"{outcome} ~ {STRATA}", change(survey())), "adjusted")


def test_aliased_main_effects_are_dropped_and_named(survey):
    data = survey().assign(region=lambda d: np.where(d.race == "c", "north", "south"))
    model = build_model(design_of("y ~ (1 | sex:race:edu:region)", data), "adjusted")
    assert len(model.names) == 7
    assert "'region[south]'" in model.notes[0]


def test_separation_by_a_level_is_noted_and_complete_separation_refused(survey):
    data = survey()
    assert separation_notes(build_model(design_of(f"event ~ age + {STRATA}", data), "adjusted")) == []
    partial = data.assign(event=data.event * (data.race != "c"))
    (note,) = separation_notes(build_model(design_of(f"event ~ age + {STRATA}", partial), "adjusted"))
    assert "level of 'race[c]'," in note
    complete = build_model(design_of(f"event ~ age + {STRATA}", data.assign(event=data.age > 50)), "null")
    with pytest.raises(sl.InputError, match="Complete separation: 'age'"):
        separation_notes(complete)


def test_ordinal_separation_is_found_though_the_thresholds_must_move_too(survey):
    def notes(data):
        return separation_notes(
            build_model(design_of(f"rating ~ age + {STRATA}", data, family="ordinal"), "adjusted")
        )

    data = survey()
    assert notes(data) == []
    assert "'race[c]'" in notes(data.assign(rating=data.rating.where(data.race != "c", "poor")))[0]
    with pytest.raises(sl.InputError, match="Complete separation: 'age'"):
        notes(data.assign(rating=data.age // 25))


def test_a_covariate_with_one_level_is_left_out_with_a_note(survey):
    assert any(
        "Left out 'k'" in note for note in design_of(f"y ~ k + {STRATA}", survey().assign(k="x")).notes
    )


@pytest.mark.parametrize("formula", [f"y ~ age + smoker + {STRATA}", f"event ~ smoker + {STRATA}"])
def test_a_model_is_as_large_for_many_rows_as_for_few(survey, formula):
    few, many = (build_model(design_of(formula, survey(rows)), "adjusted") for rows in (5_000, 200_000))
    assert few.columns.shape == many.columns.shape


def test_no_matrix_of_rows_by_strata_is_built():
    rng, rows = np.random.default_rng(0), 100_000
    data = pd.DataFrame({name: rng.integers(10, size=rows) for name in "abc"})
    data = data.assign(x=rng.normal(size=rows), y=rng.normal(size=rows))
    tracemalloc.start()
    build_model(design_of("y ~ x + (1 | a:b:c)", data), "adjusted")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows * 1000 / 2  # half of such a matrix at one byte an entry


def test_a_polars_frame_gives_the_same_design(survey):
    data = survey()
    ours, theirs = (design_of(f"y ~ age + {STRATA}", each) for each in (data, pl.from_pandas(data)))
    np.testing.assert_array_equal(ours.response.total, theirs.response.total)


@given(st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=50), st.randoms())
def test_sums_are_accurate_and_the_same_in_any_order(values, random):
    shuffled, codes = random.sample(values, len(values)), np.zeros(len(values), dtype=int)
    total = order_free_sum(np.array(values), codes, 1)[0]
    assert total == order_free_sum(np.array(shuffled), codes, 1)[0]
    assert total == pytest.approx(math.fsum(values), rel=2**-51, abs=1e-20)  # two roundings
