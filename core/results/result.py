"""`Result`: estimates, with their tables, figures and report."""

import copy
import inspect
import json
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd
import xarray as xr

from stratalens.core.data.labels import Labels
from stratalens.core.errors import InputError, listing, require_choice
from stratalens.core.labelled import arrays_of, dataset
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.documents.blocks import Document
from stratalens.core.output.presentation import Presentation
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.headings import spelled_out
from stratalens.core.output.tables.typesetting import Typeset, typeset
from stratalens.core.output.view import Plots, View, interval_name
from stratalens.core.results.display import Headline, encodable
from stratalens.core.results.estimates import Estimates
from stratalens.core.results.notes import stored_notes
from stratalens.core.results.storage import FORMAT_VERSION, PathLike
from stratalens.core.results.tree import ResultTree

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@cache
def _version(package: str) -> str:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    return "unknown"


def _plain(value: Any) -> Any:
    """NumPy's numbers and arrays, for JSON."""
    return value.tolist()


def as_chains(samples: xr.Dataset, chains: int = 1) -> xr.Dataset:
    """Split the dimension ``sample`` into ArviZ's ``chain`` and ``draw``."""
    draws = samples.sizes["sample"] // chains
    variables = {
        name: (
            ("chain", "draw", *each.dims[1:]),
            each.to_numpy().reshape(chains, draws, *each.shape[1:]),
            each.attrs,
        )
        for name, each in arrays_of(samples).items()
    }
    return dataset(variables, samples, {"chain": range(chains), "draw": range(draws)}, attrs=samples.attrs)


def as_samples(chains: xr.Dataset) -> xr.Dataset:
    """The inverse of `as_chains`."""
    count = chains.sizes["chain"] * chains.sizes["draw"]
    variables = {
        name: (("sample", *each.dims[2:]), each.to_numpy().reshape(count, *each.shape[2:]), each.attrs)
        for name, each in arrays_of(chains).items()
    }
    return dataset(variables, chains.drop_vars(["chain", "draw"]), attrs=chains.attrs)


class Result(Estimates):
    """What every analysis returns.

    Attributes
    ----------
    tree : xarray.DataTree
        The group ``estimate``, and ``posterior`` or ``bootstrap`` with dimensions (chain, draw, ...), or
        ``interval``. ArviZ's functions take it as it is. Change only a copy of it: the result keeps figures
        that it has read from it.
    """

    _kind: ClassVar[str] = "result"
    _ranks_strata: ClassVar[bool] = False
    _asked = Presentation()

    def _members(self) -> Mapping[str, "Result"]:
        """The results that this one is made of, by name."""
        return {}

    def _shown_members(self) -> dict[str, "Result"]:
        return {name: each._presented(self._presentation) for name, each in self._members().items()}

    @property
    def _presentation(self) -> Presentation:
        """What this report, export or figure was asked for, or else what the analysis was."""
        kept = self.tree.attrs.get("suppress_below")
        if self._asked.suppress_below is None and kept is not None:
            return replace(self._asked, suppress_below=int(kept))
        return self._asked

    def _presented(self, asked: Presentation) -> Self:
        """The same result, whose tables and figures follow those choices."""
        if (asked.model or asked.adjust) and not (self._ranks_strata or self._members()):
            raise InputError(
                f"{'model' if asked.model else 'adjust'}= applies only to a MAIHDA's strata.", "Leave it out."
            )
        shown = copy.copy(self)
        shown._asked = replace(
            self._asked, **{key: each for key, each in asdict(asked).items() if each is not None}
        )
        return shown

    def _view(self) -> View:
        return View(
            kind=self._kind,
            level=self.level,
            source=self._source,
            details=self._details,
            labels=Labels(self._details.get("labels") or {}),
            presentation=self._presentation,
            notes=self._notes(),
            tree=self.tree,
            complete_tree=self._complete_tree,
            headline=self._headline,
            summary=self.summary,
            summary_table=self._summary_table,
            draws=self._draws,
            table=getattr(self, "table", self.summary),
            tables=self.tables,
            members=lambda: {name: each._view() for name, each in self._shown_members().items()},
            answer=self._answer,
            account=self._account,
            plot_kinds=self.plot_kinds,
            plot_options=self._plot_options,
            plot=self.plot,
        )

    def _plots(self) -> Plots:
        return {}

    def _plot_options(self, kind: str) -> list[str]:
        return list(inspect.signature(self._plots()[kind]).parameters)[1:]

    def plot_kinds(self) -> list[str]:
        """The figures that `plot` can draw of this result, the default first."""
        return list(self._plots())

    def plot(
        self,
        kind: str | None = None,
        *,
        title: bool | str = True,
        suppress_below: int | None = None,
        **options: Any,
    ) -> "Figure":
        """Draw one figure. Nothing is shown or written until you ask, as with ``.savefig("vpc.pdf")``.

        Parameters
        ----------
        kind : str, optional
            One of `plot_kinds`, by default the first.
        title : bool or str, default True
            False leaves the title and the caption out of the picture, as journals ask; the figure's
            ``get_label()`` still gives them. Text replaces the title.
        suppress_below : int, optional
            Leave out the strata with fewer members.
        **options
            Those of that kind, as the manual's page on plots lists them.

        Examples
        --------
        >>> import stratalens as sl
        >>> a = sl.maihda("hrs_work ~ (1 | gender:race:edu)", sl.datasets.load("acs"), method="reml")
        >>> len(a.plot("predicted", n_strata=10).axes[0].get_yticks())
        10
        """
        if not (plots := self._plots()):
            raise InputError("This result has nothing to plot.")
        kind = next(iter(plots)) if kind is None else kind
        require_choice("kind", kind, plots)
        allowed = self._plot_options(kind)
        if unknown := [name for name in options if name not in allowed]:
            takes = f"It takes {listing(allowed, most=20)}." if allowed else "It takes none."
            raise InputError(f"The plot {kind!r} has no option {listing(unknown)}. {takes}")
        from stratalens.core.output.plots.figures import titled

        with titled(title):
            return plots[kind](
                self._presented(Presentation(suppress_below=suppress_below))._view(), **options
            )

    def _summary_table(self) -> pd.DataFrame:
        return self._for_print(captioned(self.summary(), self._headline().title, level=self.level))

    def _for_print(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, with what `export_table` needs to name its variables and intervals."""
        names = {interval_name(each._source) for each in self._members().values() or [self]}
        table.attrs.setdefault("interval", names.pop() if len(names) == 1 else "interval")
        if labels := self._details.get("labels"):
            table.attrs.setdefault("labels", labels)
        return table

    def _tables(self) -> dict[str, pd.DataFrame]:
        """The tables that follow the summary, each with its caption."""
        return {}

    def tables(
        self, *, model: str | None = None, adjust: str | None = None, suppress_below: int | None = None
    ) -> dict[str, pd.DataFrame]:
        """Every table of this result that needs no individual's row, by name, the summary first.

        Each has its ``caption`` and ``notes`` in ``attrs``, where `stratalens.export_table` finds them. The
        options are those of `report`, but the null model ranks the strata unless `model` is given.

        Examples
        --------
        >>> import stratalens as sl
        >>> a = sl.maihda("hrs_work ~ (1 | gender:race:edu)", sl.datasets.load("acs"), method="reml")
        >>> list(a.tables())
        ['summary', 'models', 'strata', 'interactions', 'fixed_effects']
        """
        shown = self._presented(Presentation(model, adjust, suppress_below))
        others = {name: shown._for_print(table) for name, table in shown._tables().items()}
        return {"summary": shown._summary_table(), **others}

    def _typeset_tables(self, name: str | None) -> list[Typeset]:
        """One of the `tables` as a paper prints it, or with no name all that a paper would."""
        tables = self.tables()
        if name is not None:
            require_choice("table", name, tables)
        tables["summary"] = captioned(tables["summary"], self._answer().title)
        return [typeset(each) for key, each in tables.items() if name in (None, key)]

    def export(
        self,
        path: PathLike,
        *,
        table: str | None = None,
        model: str | None = None,
        adjust: str | None = None,
        suppress_below: int | None = None,
    ) -> None:
        """Write the `tables` to one file, with the result's notes.

        Parameters
        ----------
        path : str or path-like
            Word (.docx), LaTeX (.tex) and Markdown (.md) are rounded and laid out as in the `report`. Excel
            (.xlsx) has a sheet of unrounded numbers for each table. CSV (.csv) holds one such table, and no
            notes.
        table : str, optional
            The name of the one table to write. By default all, or for CSV the summary.
        model, adjust, suppress_below
            As in `report`. In Excel and CSV the null model ranks the strata unless `model` is given.

        Examples
        --------
        >>> import pandas as pd, stratalens as sl
        >>> pf = sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28))
        >>> pf.export("trial.docx")
        >>> pf.export("counts.csv", table="counts")
        >>> pd.read_csv("counts.csv")["cases"].tolist()
        [4, 12]
        """
        from stratalens.core.output.documents import exports

        suffix = exports.check_export_path(path)
        shown = self._presented(Presentation(model, adjust, suppress_below))
        notes = [*(f"{fact.rstrip('.')}." for fact in shown._headline().facts), *self.notes]
        if suffix not in exports.UNROUNDED:
            return exports.write_typeset(shown._typeset_tables(table), list(map(spelled_out, notes)), path)
        tables = shown.tables()
        if (name := table or ("summary" if suffix == ".csv" else None)) is not None:
            require_choice("table", name, tables)
            tables = {name: tables[name]}
        next(iter(tables.values())).attrs["notes"] += notes
        return exports.write_unrounded(tables, path)

    def _answer(self) -> Answer:
        """What the terminal, the app and the report say first."""
        headline, summary = self._headline(), self._summary_table()
        table = typeset(summary[["estimate", "lower", "upper"]])
        return Answer(headline.title, [*filter(None, [headline.meaning])], table)

    def _account(self) -> Account:
        """What the report says of this kind of result."""
        return Account({"summary": self._answer().table, **self._tables()})

    def _document(self) -> Document:
        from stratalens.core.output.documents.contents import general_report

        return general_report(self._view())

    def report(
        self,
        path: PathLike,
        *,
        model: str | None = None,
        adjust: str | None = None,
        suppress_below: int | None = None,
    ) -> None:
        """Write a paper's findings, tables, figures and methods, and then a supplement.

        Parameters
        ----------
        path : str or path-like
            A name that ends in .html, .docx or .tex. Word and LaTeX put the tables of every stratum in a
            workbook beside the document, and LaTeX its figures too.
        model : {"adjusted", "null"}, optional
            For a MAIHDA, the model that ranks the strata. By default the adjusted one.
        adjust : str, optional
            For a MAIHDA by REML or ML, how the flags allow for testing many strata, as in ``interactions``.
        suppress_below : int, optional
            Hide the strata or clusters with fewer members. They stay in the fit. By default a MAIHDA hides
            only what was observed in fewer than five people, and a trial hides nothing. 0 hides nothing.

        Examples
        --------
        >>> import pathlib, stratalens as sl
        >>> sl.prevented_fraction(vaccinated=(4, 24), control=(12, 28)).report("trial.html")
        >>> "61.1% lower" in pathlib.Path("trial.html").read_text(encoding="utf-8")
        True
        """
        from stratalens.core.output.documents.contents import introduced
        from stratalens.core.output.documents.reports import check_report_path, write_report

        check_report_path(path)
        shown = self._presented(Presentation(model, adjust, suppress_below, in_report=True))
        write_report(introduced(shown._document(), self.tree.attrs), path)

    def _headline(self) -> Headline:
        return Headline("Result", [], self.summary(), self.level, "", self.notes)

    def __repr__(self) -> str:
        return encodable(self._headline().text())

    def _repr_html_(self) -> str:
        return self._headline().html()


def view_of(result: Result) -> View:
    """The one way for other code to read what a result does not offer its users."""
    return result._view()


def presented[R: Result](result: R, asked: Presentation) -> R:
    """The same result, whose tables and figures follow those choices."""
    return result._presented(asked)


def shown_by_default[R: Result](result: R, asked: Presentation) -> R:
    """Keep with a result, and with those within it, which strata it is to hide."""
    if asked.suppress_below is not None:
        for node in result.tree.subtree:
            if "kind" in node.attrs:
                node.attrs["suppress_below"] = int(asked.suppress_below)
    return result


def assemble[R: Result](
    kind: type[R],
    groups: Mapping[str, xr.Dataset | xr.DataTree],
    *,
    level: float,
    notes: Iterable[str],
    details: Mapping[str, Any],
) -> R:
    """A result from its groups, and from `details` that JSON can hold."""
    used = ["numpy", "scipy", "pandas", *(["pymc", "nutpie"] if "nutpie._lib" in sys.modules else [])]
    tree: xr.DataTree = ResultTree(dataset({}))  # `from_dict` would copy each group twice
    tree.children = {
        name: each.copy() if isinstance(each, xr.DataTree) else ResultTree.around(each)
        for name, each in groups.items()
    }
    tree.attrs = {
        "creator": "stratalens",
        "format_version": FORMAT_VERSION,
        "kind": kind._kind,
        "level": level,
        **stored_notes(notes),
        "details": json.dumps(details, default=_plain),
        "versions": json.dumps({name: _version(name) for name in ("stratalens", *used)}),
    }
    return kind(tree)
