"""The work that a page hands to a worker process: reading, fitting, drawing and writing."""

import io
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import stratalens as sl
from stratalens.app.calls import Call, Source
from stratalens.app.remedies import for_the_app
from stratalens.app.views import Contents, Fit, Grid, Picture, Sizes
from stratalens.core.data.columns import Columns
from stratalens.core.output.tables.typesetting import legible, typeset
from stratalens.core.results.call import record_reading
from stratalens.core.results.result import Result, view_of
from stratalens.core.running import Report

MOST_ROWS_SHOWN = 1000
MOST_LABELS = 50


def _headline(result: Result) -> str:
    headline = view_of(result).headline()
    return replace(headline, notes=list(map(for_the_app, headline.notes))).html()


def _grid(table: pd.DataFrame) -> Grid:
    """A table, rounded and headed as in the exports."""
    text = typeset(table)
    headings, numeric = [each.heading for each in text.columns], [not each.is_words for each in text.columns]
    return Grid(text.caption, headings, numeric, text.rows[:MOST_ROWS_SHOWN], len(table), text.notes)


def _as_read(table: pd.DataFrame) -> Grid:
    """A table with its own names, and nothing rounded."""
    rows = [tuple(map(legible, row)) for row in table.astype(object).to_numpy()]
    numeric = [kind.kind in "iuf" for kind in table.dtypes]
    return Grid("", [legible(name) for name in table], numeric, rows, len(table), [])


def _labels(values: pd.Series, value_labels: Mapping[str, Any]) -> list[str]:
    """A column's categories, named and ordered as an analysis will find them."""
    name, distinct = str(values.name), values.dropna().drop_duplicates()
    if not 0 < len(distinct) <= MOST_LABELS:
        return []
    frame = distinct.to_frame()
    frame.attrs = {"value_labels": {name: value_labels.get(name, {})}}
    return list(Columns.select(frame, [name]).categories(name).categories)


class Jobs:
    """One worker's jobs. It keeps the last tables that it read, and writes only in `folder`."""

    def __init__(self, folder: Path, progress: Report) -> None:
        self._folder, self._progress = folder, progress
        self._tables: list[tuple[Source, pd.DataFrame]] = []
        self._results: dict[Path, Any] = {}

    def _data(self, source: Source) -> pd.DataFrame:
        for known, table in self._tables:
            if known == source:
                return table
        self._tables = [*self._tables[-1:], (source, source.read())]  # one for each page
        return self._tables[-1][1]

    def _run(self, call: Call) -> Any:
        return call.run(self._data(call.source) if call.source else None, self._progress)

    def _result(self, path: Path) -> Any:
        if path not in self._results:
            self._results = {path: sl.load(path)}
        return self._results[path]

    def _new_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self._folder))

    def contents(self, source: Source) -> Contents:
        table = self._data(source).copy(deep=False)
        attrs, table.attrs = table.attrs, {}  # pandas would copy them for every column
        columns = {
            str(name): _labels(values, attrs.get("value_labels", {})) for name, values in table.items()
        }
        overview = []
        for name, values in table.items():
            numeric, labels = values.dtype.kind in "iuf", columns[str(name)]
            if numeric and not 0 < len(labels) <= 8:
                held = f"{legible(values.min())} to {legible(values.max())}" if values.notna().any() else ""
            else:
                held = "; ".join(labels[:8]) + "; …" * (len(labels) > 8)
            kind = "numbers" if numeric else "dates" if values.dtype.kind == "M" else "categories"
            overview.append([name, kind, values.isna().sum(), values.nunique(), held])
        described = pd.DataFrame(overview, columns=["column", "read as", "missing", "distinct", "values"])
        return Contents(
            len(table), columns, _as_read(described), _as_read(table[:10]), list(attrs.get("notes", []))
        )

    def sizes(self, call: Call) -> Sizes:
        found = self._run(call)
        dimensions = " × ".join(found.table("empty").columns)
        strata = found.table("strata").filter(["n", "weighted_percent"]).rename_axis(dimensions)
        empty = found.table("empty")[[]].rename_axis(dimensions)
        return Sizes(_grid(strata), _grid(empty), _headline(found))

    def fit(self, call: Call) -> Fit:
        self._progress("Reading the data", 0)
        result, path = self._run(call), self._new_folder() / "result.nc"
        self._progress("Keeping the result", 1)
        if source := call.source:
            record_reading(result, source.reader, source.name, source.options)
        result.save(path)
        return Fit(path, _headline(result), result.notes, result.plot_kinds())

    def tables(self, path: Path) -> dict[str, Grid]:
        return {name: _grid(table) for name, table in self._result(path).tables().items()}

    def picture(self, path: Path, kind: str, options: Mapping[str, Any]) -> Picture:
        figure, png = self._result(path).plot(kind, **options), io.BytesIO()
        width, height = map(float, figure.get_size_inches())
        figure.savefig(png, format="png", dpi=160)
        return Picture(png.getvalue(), width, height, str(figure.get_label()) or kind)

    def figure_file(self, path: Path, kind: str, options: Mapping[str, Any], suffix: str) -> Path:
        file = self._new_folder() / f"{kind}.{suffix}"
        self._result(path).plot(kind, **options).savefig(file, dpi=300)
        return file

    def report_file(self, path: Path) -> Path:
        file = self._new_folder() / "report.html"
        self._result(path).report(file)
        return file

    def tables_file(self, path: Path, suffix: str) -> Path:
        """Every table. A CSV file holds one table and no notes, so those come zipped, with the notes."""
        result, file = self._result(path), self._new_folder() / f"tables.{suffix}"
        if suffix != "csv":
            result.export(file)
            return file
        notes = list(result.notes)
        for name, table in result.tables().items():
            result.export(file.with_stem(name), table=name)
            notes += [f"{name}: {line}" for line in (table.attrs["caption"], *table.attrs["notes"])]
        file.with_name("notes.txt").write_text("\n".join(notes), encoding="utf-8")
        return Path(shutil.make_archive(str(self._new_folder() / "tables"), "zip", file.parent))

    def result_file(self, path: Path) -> Path:
        return path

    def script_file(self, call: Call) -> Path:
        file = self._new_folder() / "analysis.py"
        file.write_text(call.script(), encoding="utf-8")
        return file
