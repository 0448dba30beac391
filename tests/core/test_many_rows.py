"""Narrow codes, blocks and shared columns change no figure."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import stratalens as sl
from stratalens.core.arrays import BLOCK, order_free_sum, ranks
from stratalens.core.data.columns import Columns, column_hashes, in_use
from stratalens.core.data.strata import combine
from stratalens.core.design import identity
from stratalens.core.design.build import build_design
from stratalens.core.design.options import DesignOptions
from stratalens.core.mixed import compression


@pytest.mark.parametrize(
    "levels", [(127, 1), (1, 128), (64, 2), (43, 3), (128, 256), (129, 255), (2**16, 2**15), (2**20,) * 4]
)
def test_combinations_are_numbered_in_order_at_the_limits_of_each_type(levels):
    rng = np.random.default_rng(0)
    keys = [np.append(rng.integers(n, size=9000), n - 1).astype(np.min_scalar_type(-n)) for n in levels]
    table = np.column_stack(keys)
    distinct, expected = np.unique(table, axis=0, return_inverse=True)
    codes, example = combine(keys)
    np.testing.assert_array_equal(codes, expected)
    np.testing.assert_array_equal(table[example], distinct)


@pytest.mark.parametrize("rows", [BLOCK, BLOCK + 1, 2 * BLOCK - 1])
def test_sums_over_blocks_are_exact_in_any_order(rows):
    rng = np.random.default_rng(0)
    values, codes, order = rng.normal(size=rows), rng.integers(3, size=rows), rng.permutation(rows)
    values[-1] = 1e12
    sums = order_free_sum(values, codes, 3)
    np.testing.assert_array_equal(sums, order_free_sum(values[order], codes[order], 3))
    np.testing.assert_allclose(sums, [math.fsum(values[codes == k]) for k in range(3)], rtol=1e-15)


def test_hashes_by_block_are_those_of_whole_columns():
    rng = np.random.default_rng(0)
    y, codes = rng.normal(size=BLOCK + 1), rng.integers(3, size=BLOCK + 1)
    numbers = {"int": codes, "bool": codes > 0, "nullable": pd.array(codes), "single": y.astype("float32")}
    others = {
        "labels": pd.Categorical.from_codes(codes - 1, ["b", "a", "unused"]),
        "coded": pd.Categorical(codes),
        "date": pd.to_datetime(codes, unit="D", utc=True),
    }
    frame = pd.DataFrame(numbers | others)
    found = column_hashes(frame, y)
    for name, column in frame.astype(dict.fromkeys(numbers, float)).items():
        pairs = pd.util.hash_pandas_object(column, index=False).to_numpy() + pd.util.hash_array(y)
        assert found[name] == int(pd.util.hash_array(pairs).sum())


@pytest.mark.parametrize("family", ["gaussian", "ordinal"])
@pytest.mark.parametrize("levels", [60, 129])
def test_cells_hold_the_sums_of_their_rows(family, levels):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers([4, levels, 2], size=(BLOCK + 1, 3)), columns=["y", "a", "b"])
    design = build_design("y ~ (1 | a:b)", data, DesignOptions(family=family, autobin=False))
    groups = data.groupby(["a", "b"]).y
    expected = groups.sum() if family == "gaussian" else groups.value_counts().unstack(fill_value=0).T
    np.testing.assert_array_equal(design.response.total[0], expected)
    np.testing.assert_array_equal(design.members, groups.size())


def test_later_changes_to_the_frame_do_not_reach_the_design(survey):
    data = survey(200).astype({"race": "category"})
    design = build_design("y ~ (1 | race)", data, DesignOptions(as_written=True))
    before = design.fingerprint(), design.rows.y.tolist(), design.cell.tolist()
    data.loc[:, "y"] = 0.0
    data.loc[:, "race"] = data.race.iloc[0]
    assert (design.fingerprint(), design.rows.y.tolist(), design.cell.tolist()) == before


def test_equal_labels_are_one_level_whether_or_not_they_are_one_object():
    labels = ["north", "".join(["nor", "th"]), None, "south", np.nan] * 4
    data = pd.DataFrame({"a": pd.Series(labels, dtype=object)})[::-1]
    found = Columns.select(data, ["a"]).frame["a"]
    assert list(found.cat.categories) == ["north", "south"]
    assert found.cat.codes.tolist() == [-1, 1, -1, 0, 0] * 4


@pytest.mark.parametrize("rows", [1, BLOCK, BLOCK + 1, 2 * BLOCK + 5])
@pytest.mark.parametrize("decimals", [1, 5])
def test_ranks_by_block_are_numpys(rows, decimals):
    values = np.random.default_rng(0).normal(size=rows).round(decimals)
    np.testing.assert_array_equal(ranks(values), np.unique(values, return_inverse=True)[1])


def test_sums_into_more_groups_than_a_block_are_exact_in_any_order():
    rng = np.random.default_rng(0)
    values, codes = (
        rng.normal(size=4 * BLOCK) * 10.0 ** rng.integers(8, size=4 * BLOCK),
        np.arange(4 * BLOCK) // 3,
    )
    sums, order = order_free_sum(values, codes, codes[-1] + 1), rng.permutation(4 * BLOCK)
    np.testing.assert_array_equal(sums, order_free_sum(values[order], codes[order], len(sums)))
    expected = [math.fsum(values[start : start + 3]) for start in range(0, len(values), 3)]
    np.testing.assert_allclose(sums, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("age + smoker + offset(edu / 2) + (1 | sex:race)", {"weights": "edu"}),
        ("age + (1 + age | sex:race)", {"context": "edu"}),
        ("age + (1 | sex:race)", {"id": "id", "time": "t"}),
    ],
)
def test_cells_rotated_a_block_at_a_time_give_the_same_fit(survey, monkeypatch, terms, options):
    data, person = survey(600), np.arange(600) // 4
    people = data.loc[4 * person, ["sex", "race", "y"]].reset_index(drop=True)
    data = data.assign(sex=people.sex, race=people.race, y=data.y + people.y, id=person, t=np.arange(600) % 4)
    whole = sl.fit_maihda(f"y ~ {terms}", data, method="ml", **options)
    monkeypatch.setattr(compression, "CELLS_AT_ONCE", 37)
    by_block = sl.fit_maihda(f"y ~ {terms}", data, method="ml", **options)
    assert by_block.summary().estimate["loglik"] == pytest.approx(
        whole.summary().estimate["loglik"], abs=1e-7
    )
    pd.testing.assert_frame_equal(by_block.fixed_effects(), whole.fixed_effects(), rtol=1e-4, atol=1e-6)


def test_a_continuous_covariate_adds_at_most_three_times_the_frame(monkeypatch):
    monkeypatch.setattr(compression, "CELLS_AT_ONCE", BLOCK)
    data = sl.simulate.maihda_data(n=10**6, dimensions=dict.fromkeys("abcde", 2), seed=1)
    data["x"] = np.random.default_rng(0).normal(size=len(data))
    sl.maihda("y ~ x + (1 | a:b:c:d:e)", data[::1000], method="reml")
    tracemalloc.start()
    sl.maihda("y ~ x + (1 | a:b:c:d:e)", data, method="reml")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * data.memory_usage(deep=True).sum()


def test_many_levels_of_crossed_dimensions_do_not_overflow_their_narrow_codes():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.integers(100, size=3000), "b": rng.integers(90, size=3000)})
    effects = rng.normal(size=(2, 100))
    data["y"] = effects[0, data.a] + effects[1, data.b] + rng.normal(0, 0.3, 3000)
    fit = sl.maihda("y ~ (1 | a:b)", data, decomposition="crossed-dimensions", method="reml", autobin=False)
    assert np.std(fit.predict()["estimate"].to_numpy() - data.y) < 0.3


@pytest.mark.parametrize("outcome", ["y", "event"])
def test_the_hashes_of_a_long_table_are_those_of_its_rows_one_by_one(survey, outcome, monkeypatch):
    data = survey(3000).assign(times=np.arange(3000) % 3 + 1)
    options = DesignOptions(weights="times", weight_type="frequency")
    design = build_design(f"{outcome} ~ smoker + (1 | sex:race)", data, options)
    by_row = identity.joint_hashes(design)
    monkeypatch.setattr(identity, "BLOCK", 100)
    assert identity._tabulated(design, ["race", "sex", "smoker"]) is not None
    assert identity.joint_hashes(design) == by_row


def test_a_category_that_only_the_last_row_has_is_in_use():
    values = pd.Categorical.from_codes(np.append(np.zeros(100_001, int), 2), ["a", "b", "c"])
    assert list(in_use(values).categories) == ["a", "c"]
