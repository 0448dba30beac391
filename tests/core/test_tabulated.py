"""Rows of totals and unused frequencies are pointed out, and ordinary tables raise no alarm."""

import numpy as np
import pandas as pd
import pytest

import stratalens as sl
from stratalens.core.data.tabulated import total_rows, unused_frequencies

SITES = [("A", "vac", 2, 15), ("A", "con", 6, 15), ("B", "vac", 3, 14), ("B", "con", 5, 16)]
MORE = [("C", "vac", 1, 9), ("C", "con", 4, 8), ("D", "vac", 0, 11), ("D", "con", 7, 12)]


def totals(rows, groupings=("site", "tx")):
    return total_rows(pd.DataFrame(rows, columns=["site", "tx", "y", "n"]), groupings, ["y", "n"])


def summed(label, rows):
    return [(label, arm, *(sum(row[at] for row in rows if row[1] == arm) for at in (2, 3))) for arm in ARMS]


ARMS = ("vac", "con")


@pytest.mark.parametrize("groupings", [("site", "tx"), ("TX",)])
@pytest.mark.parametrize("at", [0, 2, 4])
@pytest.mark.parametrize("label", ["Total", "All sites", "Insgesamt", "合計", "Ohio", "99"])
def test_a_sum_of_the_other_rows_is_found_anywhere_under_any_label(label, at, groupings):
    (note,) = totals([*SITES[:at], *summed(label, SITES), *SITES[at:]], groupings)
    assert f"rows {at + 1} and {at + 2} " in note


@pytest.mark.parametrize("label", ["TOTAL:", "Sub-total", "North total", "Total général", "Итого", "Totaal"])
def test_a_label_is_enough_where_some_of_the_parts_are_not_shown(label):
    (note,) = totals([*SITES, (label, "vac", 9, 50), (label, "con", 20, 55)])
    assert repr(label) in note


@pytest.mark.parametrize("grand", [[], summed("Land", SITES + MORE)])
def test_subtotals_with_ordinary_labels_are_found(grand):
    (note,) = totals([*SITES, *summed("North", SITES), *MORE, *summed("South", MORE), *grand])
    assert ("rows 5, 6, 11, 12, 13 and 14 " if grand else "rows 5, 6, 11 and 12 ") in note
    (note,) = totals([*summed("North", SITES), *SITES, *summed("South", MORE), *MORE])
    assert "rows 1, 2, 7 and 8 " in note


def test_a_total_that_the_analysis_drops_is_not_mentioned():
    assert not totals([*SITES, ("Total", None, 16, 60)])
    assert not totals([*SITES, *summed(None, SITES)])


@pytest.mark.parametrize("label", ["Total hip", "Both", "ALL", "Sumatra"])
def test_a_category_that_only_sounds_like_a_total_is_left_alone(label):
    assert not totals([*SITES, (label, "vac", 1, 20), (label, "con", 9, 12)])


def test_subjects_who_share_the_label_total_are_left_alone():
    rng = np.random.default_rng(1)
    people = pd.DataFrame(
        {"loss": rng.choice(["None", "Partial", "Total"], 300), "tx": rng.choice(ARMS, 300)}
    ).assign(ill=rng.integers(0, 2, 300))
    assert not total_rows(people, ["loss", "tx"], ["ill"]) + total_rows(people, ["loss", "tx"], [])


def test_random_tables_of_counts_seldom_raise_an_alarm():
    rng, alarms = np.random.default_rng(2), 0
    for _ in range(300):
        sizes = rng.integers(2, 25, (rng.integers(2, 8), 2))
        rows = [(f"s{k}", ARMS[arm], rng.binomial(n, 0.4), n) for (k, arm), n in np.ndenumerate(sizes)]
        alarms += len(totals(rows))
    assert alarms <= 1


@pytest.mark.parametrize("name", ["count", "Freq", "n", "kiek", "w"])
def test_a_frequency_table_is_recognised_under_any_name(name):
    table = pd.DataFrame({"tx": ["v", "v", "c", "c"], "ill": [1, 0] * 2, name: [4, 20, 12, 16]})
    by_site = pd.concat([table.assign(site=site) for site in "ABC"])
    for frame in (table, table[1:], table.assign(percent=table[name] / 0.52, row=range(4)), by_site):
        (note,) = unused_frequencies(frame, ["ill", "tx"])
        assert f"weights={name!r}" in note
    assert not unused_frequencies(table, ["ill", "tx", name])


def test_measurements_of_subjects_are_not_taken_for_frequencies():
    rng = np.random.default_rng(3)
    for size in range(8, 200, 4):
        subjects = pd.DataFrame(
            {
                "id": rng.permutation(size),
                "pair": np.arange(size) // 2,
                "tx": np.tile(ARMS, size // 2),
                "ill": rng.integers(0, 2, size),
                "lung": rng.random(size),
                "weight": rng.integers(20, 90, size),
                "count": rng.poisson(30, size),
            }
        )
        for used in (["ill", "tx"], ["ill", "tx", "pair"], ["lung", "tx"]):
            assert not unused_frequencies(subjects, used)


def test_beside_counts_only_the_name_of_a_frequency_is_a_sign():
    table = pd.DataFrame(SITES, columns=["site", "tx", "y", "n"])
    assert not unused_frequencies(table.assign(number=[3, 9, 4, 4]), table.columns, counted=True)
    assert unused_frequencies(table.assign(Freq=[3, 9, 4, 4]), table.columns, counted=True)


@pytest.mark.parametrize("name", sl.datasets.names())
def test_no_shipped_data_set_has_a_total(name):
    frame = sl.datasets.load(name)
    numbers = list(frame.select_dtypes("number"))
    groupings = [column for column in frame if column not in numbers][:3]
    assert not [note for column in numbers for note in total_rows(frame, groupings, [column])]
