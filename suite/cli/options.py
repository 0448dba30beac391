"""Options that several commands share: how to read the file, and what to do with the result."""

import os
import re
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from cyclopts import Parameter

from stratalens.cli.output.figures import Wanted, option_values, write_figures
from stratalens.core.errors import InputError, require_count

if TYPE_CHECKING:
    import pandas as pd

    from stratalens.core.results.result import Result
    from stratalens.core.running import ProgressOption

Flag = Annotated[bool, Parameter(negative=(), show_default=False)]
_FILES = "A CSV, Excel, Stata, SPSS, SAS, R or Parquet file."
File = Annotated[Path, Parameter(help=_FILES)]
FileOrCounts = Annotated[Path | None, Parameter(help=f"{_FILES} Leave it out to type the figures in.")]

_OF_FIGURES = Parameter(group="Figures")

TYPED: ContextVar[Sequence[str]] = ContextVar("typed", default=())
"""The running command's arguments."""


class FurtherTable(NamedTuple):
    """A data `frame` for JSON, or a table to be `printed`. It may be of one `outcome` among several."""

    name: str
    frame: Any = None
    printed: Any = None
    outcome: str = ""


def named_values(flag: str, texts: list[str] | None, example: str) -> dict[str, str] | None:
    """The dict that a repeated ``--flag name=value`` stands for."""
    pairs = [text.partition("=") for text in texts or []]
    if not all(key and value and key.count("(") == key.count(")") for key, _, value in pairs):
        raise InputError(f"{flag} takes a name first, and then its value.", f"Write it as {flag} {example}.")
    return {key.strip(): value for key, _, value in pairs} or None


@Parameter(name="*", group="Reading the file")
@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read the file, where that cannot be detected.

    Parameters
    ----------
    member
        The table to read from a zip, tar, .RData or .xpt file that holds several, by name or number.
    sheet
        The sheet of a workbook, by name or number.
    header_row
        The row that holds the column names, counted from 1.
    sep
        The character between columns.
    decimal
        The decimal mark.
    encoding
        The text encoding, such as cp1252.
    na_values
        A value that means missing. Repeat the option for several.
    date_order
        How to read dates such as 01/02/2024: dmy, mdy or ymd.
    """

    member: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    na_values: Annotated[list[str] | None, Parameter(allow_leading_hyphen=True)] = None
    date_order: str | None = None

    def read(self, file: Path) -> "pd.DataFrame":
        from stratalens.core.files.table import read_table

        return read_table(file, **{name: value for name, value in asdict(self).items() if value is not None})

    def read_beside(self, file: Path, first: Path) -> "pd.DataFrame":
        """Read a second file with those options, given for the `first`, that can hold for both."""
        if file.resolve() == first.resolve():
            return self.read(file)
        if file.suffix.lower() == first.suffix.lower():
            return replace(self, member=None, sheet=None, header_row=None).read(file)
        return Reading(na_values=self.na_values, date_order=self.date_order).read(file)


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class Output:
    """What to do with the result.

    Parameters
    ----------
    json
        Print JSON, alone, in place of the answer.
    details
        Also print every quantity, the diagnostics, the seed and all notes.
    save
        Save the result to this netCDF file, for stratalens report.
    report
        Write a report to this .html, .docx or .tex file.
    export
        Write the tables to this .xlsx, .docx, .md or .tex file, or the summary to a .csv.
    suppress_below
        Hide strata or clusters with fewer members in every table and figure. They stay in the analysis. By
        default a MAIHDA's report hides only what was observed in fewer than five, and 0 turns that off too.
    quiet
        Show no progress.
    figure
        Write a figure to this .pdf, .svg or .png file. KIND=FILE chooses which, as in
        interactions=figure2.pdf. Repeat the option for several.
    title
        The figures' title.
    no_title
        Keep the title and the caption out of the picture, as journals ask, and print them.
    figure_option
        Any other option of a figure, as NAME=VALUE. Repeat the option for several.
    """

    json: Flag = False
    details: Flag = False
    save: Path | None = None
    report: Path | None = None
    export: Path | None = None
    suppress_below: int | None = None
    quiet: Flag = False
    figure: Annotated[list[str] | None, _OF_FIGURES] = None
    title: Annotated[str | None, _OF_FIGURES] = None
    no_title: Annotated[Flag, _OF_FIGURES] = False
    figure_option: Annotated[list[str] | None, _OF_FIGURES] = None

    @property
    def _figures(self) -> list[Wanted]:
        return list(map(Wanted.of, self.figure or []))

    @property
    def _figure_options(self) -> dict[str, Any]:
        return option_values(named_values("--figure-option", self.figure_option, "n-labels=3") or {})

    def check(self, *inputs: Path | None, outcomes: Sequence[str] = ()) -> None:
        """Refuse, before any work is done, what could not be written or would replace the data."""
        targets = {"--save": self.save, "--report": self.report, "--export": self.export}
        given = [(option, path.expanduser()) for option, path in targets.items() if path is not None]
        figures = [each.file_for(outcome) for each in self._figures for outcome in outcomes or [""]]
        given += [("--figure", path) for path in figures]
        sources = [each.expanduser() for each in inputs if each]
        for option, path in given:
            if path.exists() and any(each.exists() and each.samefile(path) for each in sources):
                raise InputError(
                    f"{option} would replace the data file {str(path)!r}.", "Choose another name."
                )
        if len({path.resolve() for _, path in given}) < len(given):
            options = ", ".join(dict.fromkeys(option for option, _ in given))
            raise InputError(f"Two of {options} name the same file.", "Give each its own.")
        if self.suppress_below is not None:
            require_count("suppress_below", self.suppress_below, least=0)
        if (self._figure_options or self.title or self.no_title) and not figures:
            raise InputError(
                "--title, --no-title and --figure-option apply to figures.",
                "Add one, as in --figure main.pdf.",
            )
        if self.title and self.no_title:
            raise InputError("--title and --no-title contradict each other.", "Give one.")
        for path in figures:
            from stratalens.core.results.storage import check_writable

            check_writable(path)
        if self.save is not None:
            from stratalens.core.results.storage import check_result_path

            check_result_path(self.save)
        if self.report is not None:
            from stratalens.core.output.documents.reports import check_report_path

            check_report_path(self.report)
        if self.export is not None:
            from stratalens.core.output.documents.exports import check_export_path

            check_export_path(self.export)

    @property
    def progress(self) -> "ProgressOption":
        """A bar on a terminal; in a log, a line for each task."""
        if self.quiet or sys.stderr.isatty():
            return not self.quiet
        seen = set()

        def log(task: str, share: float) -> None:
            if task not in seen:
                seen.add(task)
                print(f"{task} ...", file=sys.stderr)

        return log

    def deliver(
        self,
        result: "Result",
        further: "Callable[[Any], list[FurtherTable]]" = lambda _: [],
        *,
        model: str | None = None,
        adjust: str | None = None,
        figure_options: Mapping[str, Any] | None = None,
        predicted: Path | None = None,
        afterword: Sequence[str] = (),
        file: Path | None = None,
        reading: Reading | None = None,
        is_new: bool = True,
    ) -> None:
        """Save, print, then publish. All else comes after saving, so an error in it loses no fit.

        `further` makes the other tables, from the result as it is to be shown. A result that `is_new` records
        the command, the `file` that was analysed, and how that was read. An `afterword` follows the answer.
        """
        from stratalens.core.output.presentation import Presentation
        from stratalens.core.results.call import record_reading
        from stratalens.core.results.result import presented, shown_by_default, view_of

        if file is not None:
            record_reading(result, "read_table", file.name, asdict(reading or Reading()))
        if is_new:
            paths = [file, predicted, self.save, self.report, self.export]
            paths += [each.path for each in self._figures]
            result.tree.attrs["command"] = _command(paths, result.tree.attrs.get("call", ""))
        shown_by_default(result, Presentation(suppress_below=self.suppress_below))
        if self.save is not None:
            result.save(self.save)
        asked = Presentation(model, adjust, self.suppress_below)
        shown = presented(result, asked)
        try:
            self._print(shown, further, afterword)
        finally:
            # A table that cannot be made costs neither the report nor the export.
            self._publish(shown)
        if self.figure:
            options = {**(figure_options or {}), **self._figure_options}
            write_figures(view_of(shown), self._figures, self.title or not self.no_title, options)

    def _print(
        self, result: "Result", further: "Callable[[Any], list[FurtherTable]]", afterword: Sequence[str]
    ) -> None:
        from stratalens.cli.output import printing
        from stratalens.cli.output.records import print_json
        from stratalens.core.results.result import view_of

        view, notes = view_of(result), list[str]()
        if not self.json:
            printing.print_answer(view)
            for paragraph in afterword:
                print()
                printing.say(paragraph)
        try:
            found = further(result)
            if self.json:
                print_json(result, [(each.outcome, each.name, each.frame) for each in found])
                notes = [note for each in found for note in each.frame.attrs.get("notes", [])]
            else:
                for each in found:
                    printing.print_table(each.printed)
                if self.details:
                    printing.print_details(view)
        finally:
            printing.print_notes(view, details=self.details, json=self.json, of_tables=notes)

    def _publish(self, result: "Result") -> None:
        from stratalens.core.running import printable

        if self.save is not None:
            print(printable(f"Saved to {self.save}"), file=sys.stderr)
        if self.export is not None:
            result.export(self.export)
            print(printable(f"Tables written to {self.export}"), file=sys.stderr)
        if self.report is not None:
            result.report(self.report)
            print(printable(f"Report written to {self.report}"), file=sys.stderr)


def _command(paths: Sequence[Path | None], call: str) -> str:
    """What was typed, with files by their names alone, and without an arm that the `call` keeps private."""
    files = {each.expanduser() for each in paths if each}
    private = {f"--{arm}" for arm in ("vaccinated", "control", "unvaccinated") if f"{arm}={arm}" in call}
    words = ["stratalens"]
    for before, word in pairwise(["", *TYPED.get()]):
        flag = word.partition("=")[0]
        if before in private or (flag in private and "=" in word):
            words.append("..." if before in private else f"{flag}=...")
            continue
        starts = [0, *(place + 1 for place, each in enumerate(word) if each == "=")]
        start = next((each for each in starts if Path(os.path.expanduser(word[each:])) in files), None)
        words.append(
            word if start is None else word[:start] + os.path.basename(os.path.abspath(word[start:]))
        )
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    """In double quotes where those will do, as every system's shell reads them."""
    if shlex.quote(word) == word or re.search(r"[\"$`!\\]", word):
        return shlex.quote(word)
    return f'"{word}"'
