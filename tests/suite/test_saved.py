"""Results that earlier versions saved open whole. Beside each is the summary it gave when it was saved."""

from pathlib import Path

import pandas as pd
import pytest

import stratalens as sl
from stratalens.core.results.storage import FORMAT_VERSION
from stratalens.loading import _CLASSES

FOLDER = Path(__file__).resolve().parents[1] / "saved"


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_saved_result_gives_its_summary_and_tables(path):
    result = sl.load(path)
    summary = result.summary().drop(columns=["mcse_lower", "mcse_upper"], errors="ignore")
    expected = pd.read_csv(path.with_suffix(".csv"), index_col=list(range(summary.index.nlevels)))
    pd.testing.assert_frame_equal(
        summary, expected, check_dtype=False, check_index_type=False, check_column_type=False
    )
    for table in ("table", "strata", "fixed_effects", "interactions", "rank_table"):
        assert not hasattr(result, table) or path.stem == "comparison" or len(getattr(result, table)()) > 0


def test_every_kind_of_result_is_kept_in_the_current_format():
    assert {
        sl.load(path).tree.attrs["kind"] for path in (FOLDER / f"format_{FORMAT_VERSION}").glob("*.nc")
    } == set(_CLASSES)
