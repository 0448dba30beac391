"""The work that a page hands to a worker process: reading, fitting, drawing and writing."""

import io
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

import stratalens as sl
from stratalens.app import tabulation
from stratalens.app.calls import Call, Choices, Request, Source
from stratalens.app.views import Contents, Fit, Outcome, Picture, Sizes
from stratalens.core.data.columns import Columns
from stratalens.core.data.labels import VariableLabels, sentence_case
from stratalens.core.output.documents.contents import shortened
from stratalens.core.output.plots.figures import save_figure
from stratalens.core.output.plots.quantities import quantities_of
from stratalens.core.output.presentation import Presentation
from stratalens.core.output.tables.headings import quantity_name
from stratalens.core.output.tables.typesetting import Typeset, typeset
from stratalens.core.output.view import View
from stratalens.core.results.call import record_reading
from stratalens.core.results.result import presented, view_of
from stratalens.core.running import Report
from stratalens.intersectional.margins.setting import covariate_columns
from stratalens.intersectional.plots.facets import stratum_names
from stratalens.intersectional.plots.shrinkage import naming_measures
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_heading, value_words

MOST_LEVELS = 50


def _plot_options(view: View, kind: str) -> list[str]:
    """The options of a kind of plot that can change it for this model."""
    options = view.plot_options(kind)
    if not isinstance(view, MaihdaView):
        return options
    coding = view.coding
    idle = {
        "highlight": not view.has_interactions(),
        "scale": coding.family.is_gaussian or (kind == "interactions" and coding.slope),
        "label_by": len(naming_measures(view)) == 1,
    }
    return [name for name in options if not idle.get(name)]


def _outcome(view: View) -> Outcome:
    plots = {kind: _plot_options(view, kind) for kind in view.plot_kinds()}
    quantities = {
        kind: {name: quantity_name(name, view.labels) for name in quantities_of(view, kind)}
        for kind, takes in plots.items()
        if "quantities" in takes
    }
    if not isinstance(view, MaihdaView):
        return Outcome("", plots, quantities=quantities)
    coding, covariates = view.coding, covariate_columns(view.coding)
    return Outcome(
        outcome_heading(coding),
        plots,
        {each.name: list(each.levels) for each in coding.strata.dimensions},
        covariates,
        {name: view.labels.heading(name) for name in (*coding.strata.names, *covariates)},
        can_standardise=bool(covariates or coding.slope or coding.contexts),
        gives_risks=coding.family.gives_risks,
        amounts=sentence_case(value_words(coding, "original")) * view.has_amounts,
        is_ordinal=coding.family.is_ordinal,
        strata={str(label): words for label, words in stratum_names(view).items()},
        quantities=quantities,
        naming_measures=naming_measures(view),
    )


def _levels(values: pd.Series, value_labels: Mapping[str, Any]) -> list[str]:
    """A column's categories, named and ordered as an analysis will find them."""
    name, distinct = str(values.name), values.dropna().drop_duplicates()
    if not 0 < len(distinct) <= MOST_LEVELS:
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
        levels = {str(name): _levels(values, attrs.get("value_labels", {})) for name, values in table.items()}
        labels, overview = dict(VariableLabels.of(attrs.get("variable_labels"))), []
        for name, values in table.items():
            numeric, own = values.dtype.kind in "iuf", levels[str(name)]
            if numeric and not 0 < len(own) <= 8:
                held = f"{values.min():.6g} to {values.max():.6g}" if values.notna().any() else ""
            else:
                held = "; ".join(own[:8]) + "; …" * (len(own) > 8)
            kind = "numbers" if numeric else "dates" if values.dtype.kind == "M" else "categories"
            overview.append(
                [name, labels.get(str(name), ""), kind, values.isna().sum(), values.nunique(), held]
            )
        described = pd.DataFrame(
            overview, columns=["Column", "Label", "Read as", "Missing", "Distinct", "Values"]
        )
        return Contents(
            len(table),
            levels,
            labels,
            shortened(
                tabulation.as_read(described if labels else described.drop(columns="Label"), "The columns")
            ),
            tabulation.as_read(table[:10], "The first rows"),
            list(attrs.get("notes", [])),
        )

    def sizes(self, call: Call, fewest: int | None) -> Sizes:
        return tabulation.sizes(view_of(presented(self._run(call), Presentation(suppress_below=fewest))))

    def fit(self, call: Call) -> Fit:
        self._progress("Reading the data", 0)
        result, path = self._run(call), self._new_folder() / "result.nc"
        self._progress("Saving the result", 1)
        if source := call.source:
            record_reading(result, source.reader, source.name, source.options)
        result.save(path)
        view = view_of(result)
        return Fit(
            path,
            view.answer(),
            list(view.notes),
            view.headline().facts,
            tabulation.whole_summary(view),
            tabulation.diagnostics(view),
            {name: _outcome(part) for name, part in tabulation.parts_of(view).items()},
        )

    def tables(self, path: Path, choices: Choices) -> list[Typeset]:
        return tabulation.all_tables(view_of(presented(self._result(path), Presentation(**choices))))

    def _asked_of(self, path: Path, request: Request, choices: Choices) -> Any:
        """The result as the downloaded code has it: it hides strata, and a request says all the rest."""
        whole = self._result(path)
        own = whole.results[request.outcome] if request.outcome else whole
        return presented(own, Presentation(suppress_below=choices.get("suppress_below")))

    def _figure(self, path: Path, request: Request, choices: Choices) -> Any:
        return self._asked_of(path, request, choices).plot(*request.arguments, **request.options)

    def picture(self, path: Path, request: Request, choices: Choices) -> Picture:
        figure, png = self._figure(path, request, choices), io.BytesIO()
        width, height = map(float, figure.get_size_inches())
        figure.savefig(png, format="png", dpi=160)
        return Picture(png.getvalue(), width, height, str(figure.get_label()))

    def figure_file(self, path: Path, request: Request, choices: Choices, suffix: str) -> Path:
        save_figure(self._figure(path, request, choices), file := self._new_folder() / f"figure.{suffix}")
        return file

    def _averages(self, path: Path, request: Request, choices: Choices, source: Source) -> pd.DataFrame:
        """A saved result holds the covariates only in outline, so it is given the data to be exact."""
        result = self._asked_of(path, request, choices)
        table = getattr(result, request.method)(
            *request.arguments, **request.options, data=self._data(source)
        )
        view = view_of(result)
        assert isinstance(view, MaihdaView)
        return tabulation.averages(table, request, view)

    def averages(self, path: Path, request: Request, choices: Choices, source: Source) -> Typeset:
        return shortened(typeset(self._averages(path, request, choices, source)))

    def averages_file(
        self, path: Path, request: Request, choices: Choices, source: Source, suffix: str
    ) -> Path:
        file = self._new_folder() / f"{request.method}.{suffix}"
        sl.export_table(self._averages(path, request, choices, source), file)
        return file

    def _with_its_neighbours(self, file: Path) -> Path:
        """The file, or a zip of its folder if other files were written beside it."""
        if list(file.parent.iterdir()) == [file]:
            return file
        return Path(shutil.make_archive(str(self._new_folder() / file.stem), "zip", file.parent))

    def report_file(self, path: Path, choices: Choices, suffix: str) -> Path:
        self._result(path).report(file := self._new_folder() / f"report.{suffix}", **choices)
        return self._with_its_neighbours(file)

    def tables_file(self, path: Path, choices: Choices, suffix: str) -> Path:
        """Every table. A CSV file holds one table and no notes, so those come zipped, with the notes."""
        result, file = self._result(path), self._new_folder() / f"tables.{suffix}"
        if suffix != "csv":
            result.export(file, **choices)
            return file
        notes = list(result.notes)
        for name, table in result.tables(**choices).items():
            stem = re.sub(r"[^\w. -]", lambda found: quote(found[0], safe=""), name)
            sl.export_table(table, file.with_name(f"{stem}.csv"))
            notes += [f"{name}: {line}" for line in (table.attrs["caption"], *table.attrs["notes"])]
        file.with_name("notes.txt").write_text("\n".join(notes), encoding="utf-8")
        return self._with_its_neighbours(file)

    def result_file(self, path: Path) -> Path:
        return path

    def script_file(self, script: str) -> Path:
        file = self._new_folder() / "analysis.py"
        file.write_text(script, encoding="utf-8")
        return file
