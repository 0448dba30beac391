import json
from pathlib import Path

import pandas as pd
import pytest

import stratalens as sl


@pytest.fixture(scope="session")
def from_r():
    """What reference.R found, with the versions of its packages."""
    return json.loads(Path(__file__).with_name("reference.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="session")
def nmes():
    return sl.datasets.load("nmes")


@pytest.fixture(scope="session")
def nhefs():
    return sl.datasets.load("nhefs")


@pytest.fixture(scope="session")
def variance():
    """The tolerance of the methods' reference on a variance."""
    return lambda value, loosely=False: pytest.approx(
        value, abs=(2e-4 + 2e-3 * value) * (10 if loosely else 1)
    )


@pytest.fixture
def reloaded(tmp_path):
    """Save and load a result, and check that it has the same tables."""

    def again(result):
        result.save(tmp_path / "result.nc")
        loaded, before = sl.load(tmp_path / "result.nc"), result.tables()
        after = loaded.tables()
        assert list(after) == list(before)
        for name, table in after.items():
            pd.testing.assert_frame_equal(table, before[name])
        return loaded

    return again


@pytest.fixture(scope="session")
def paper_text():
    """The findings and methods of a result's report, without the time that its figures take."""
    from stratalens.core.results.result import view_of
    from stratalens.intersectional.report import methods_text
    from stratalens.intersectional.report.paper import paper_fits

    def text(result):
        view = view_of(result)
        methods = [each for part in methods_text.paragraphs(paper_fits(view)) for each in part]
        return " ".join([*view.answer().sentences, *methods])

    return text


@pytest.fixture(scope="session")
def codes():
    from stratalens.core.results.result import view_of

    return lambda result: {note.code for note in view_of(result).notes}
