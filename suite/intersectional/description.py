"""The sample behind a MAIHDA, before any model is fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.data.columns import Columns
from stratalens.core.data.labels import Labels
from stratalens.core.data.strata import Strata
from stratalens.core.design.imputations import first_imputation
from stratalens.core.design.options import DesignOptions
from stratalens.core.design.sample import AnalyticSample, made_dimensions, read_sample, used_columns
from stratalens.core.errors import InputError, listing, plural, require_choice
from stratalens.core.families import HURDLES
from stratalens.core.formula.parse import Formula, parse_formula
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.tables.typesetting import Typeset
from stratalens.core.output.view import Plots
from stratalens.core.results.call import recorded
from stratalens.core.results.display import Headline, number
from stratalens.core.results.notes import Note
from stratalens.core.results.result import Result, assemble
from stratalens.intersectional.options import names_of, sort_options
from stratalens.intersectional.tables.sample import individuals_and_weights, missing_table, sample_table

MOST_EMPTY_LISTED = 10_000


@dataclass(frozen=True)
class _Counts(Headline):
    """A table in which counts are whole numbers, and a variable's levels stand beneath its name."""

    def cells(self) -> list[list[str]]:
        table = self.table.dropna(axis="columns", how="all")

        def text(column: str, value: float) -> str:
            if column.endswith("percent"):
                return "" if np.isnan(value) else f"{value:.1f}"
            return f"{value:,.0f}" if float(value).is_integer() and abs(value) < 1e15 else number(value)

        return [["", *table.columns]] + [
            [
                ": ".join(filter(None, key)) if isinstance(key, tuple) else str(key),
                *(text(str(column), value) for column, value in row.items()),
            ]
            for key, row in table.iterrows()
        ]


class Description(Result):
    """The sample, its strata and what is missing. ``summary()`` has the counts of rows and strata."""

    _kind = "description"

    def table(self, kind: str = "sample") -> pd.DataFrame:
        """One of the four tables.

        Parameters
        ----------
        kind : {"sample", "strata", "empty", "missing"}
            The variables among the analysed rows; each stratum's size, smallest first; the combinations of
            levels that have no complete row; or each column's missing values, with the rows that are lost
            to that column alone.
        """
        require_choice("kind", kind, ("sample", "strata", "empty", "missing"))
        saved = self._details["tables"][kind]
        index = pd.DataFrame(saved["index"], columns=saved["names"]).set_index(saved["names"]).index
        return pd.DataFrame(saved["columns"], index=index)

    def _tables(self) -> dict[str, pd.DataFrame]:
        from stratalens.intersectional.report.sample import sample_tables

        return sample_tables(self._view())

    def _summary_table(self) -> pd.DataFrame:
        table = super()._summary_table()
        is_size = table.index.str.endswith("_stratum")
        table.loc[is_size & (table["estimate"] < (self._presentation.suppress_below or 0))] = np.nan
        return table

    def _answer(self) -> Answer:
        from stratalens.intersectional.report.sample import sample_answer

        return sample_answer(self._view())

    def _typeset_tables(self, name: str | None) -> list[Typeset]:
        from stratalens.intersectional.report.sample import printed_tables

        tables = printed_tables(self._view())
        if name in tables:
            return [tables[name]]
        return super()._typeset_tables(name) if name else list(tables.values())

    def _account(self) -> Account:
        from stratalens.intersectional.report.sample import sample_account

        return sample_account(self._view())

    def _plots(self) -> Plots:
        from stratalens.intersectional.plots.sample import sample_plots

        return sample_plots(self._view())

    def _headline(self) -> Headline:
        found = self.summary()["estimate"]
        facts = [f"{found['n_rows']:,.0f} of {found['n_rows'] + found['n_dropped']:,.0f} rows are analysed"]
        meaning = ""
        if found["n_strata"]:
            sizes = (
                f", of {found['smallest_stratum']:,.0f} to {found['largest_stratum']:,.0f} members (median "
                f"{found['median_stratum']:,g})"
            )
            shown = found["smallest_stratum"] >= (self._presentation.suppress_below or 0)
            facts.append(plural(int(found["n_strata"]), "stratum", "strata") + sizes * bool(shown))
            facts += [
                f"{name}: {plural(count, 'level')}" for name, count in self._details["groupings"].items()
            ]
            empty = self.table("empty").index
            meaning = (
                f"Empty strata ({found['n_empty']:,.0f}): {listing(empty)}."
                if len(empty)
                else "No stratum is empty."
            )
        title = f"Sample: {self._details['formula']}"
        return _Counts(title, facts, self.table(), self.level, meaning, self.notes)

    def _sections(self) -> list[Headline]:
        missing = self.table("missing")
        if not missing["missing"].any():
            return [self._headline()]
        lost = _Counts("Missing values", [], missing[missing["missing"] > 0], self.level, "", self.notes)
        return [replace(self._headline(), notes=[]), lost]

    def __repr__(self) -> str:
        return "\n\n".join(each.text() for each in self._sections())

    def _repr_html_(self) -> str:
        return "".join(each.html() for each in self._sections())


@recorded()
def describe(
    formula: str,
    data: Any,
    *,
    family: str | None = None,
    outcome_levels: Sequence[Any] | None = None,
    reference: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    context: str | Sequence[str] | None = None,
    id: str | None = None,
    time: str | None = None,
    weights: str | None = None,
    weight_type: str | None = None,
    sampling_weights: str | None = None,
    psu: str | None = None,
    design_strata: str | None = None,
    imputation: str | None = None,
    min_n: int = 1,
    autobin: bool = True,
) -> Description:
    """Describe the rows and strata that `maihda` would analyse, without fitting a model.

    Parameters
    ----------
    formula : str
    data : DataFrame or path
    family, outcome_levels, reference, labels, context, id, time, min_n, autobin
        As in `maihda`: these decide the rows, the strata and how the outcome is read.
    imputation
        As in `maihda`. The first imputation is described.
    weights, weight_type, sampling_weights, psu, design_strata
        As in `maihda`. Frequency weights count in ``n``; the other kinds add weighted columns.

    Returns
    -------
    Result
        Its ``table(kind)`` gives "sample", "strata", "empty" or "missing".

    Examples
    --------
    >>> import stratalens as sl
    >>> d = sl.describe("hrs_work ~ age + (1 | gender:race:edu:married)", sl.datasets.load("acs"))
    >>> len(d.table("strata")), len(d.table("empty")), int(d.table("missing").loc["hrs_work", "missing"])
    (45, 3, 1041)
    """
    given = {name: value for name, value in locals().items() if name in DesignOptions.__dataclass_fields__}
    parsed = parse_formula(formula)
    frame, of_copies = first_imputation(parsed, data, given.pop("imputation"))
    given["family"] = "gaussian" if family in HURDLES else family  # which reads it as numbers
    surveyed = (*names_of("psu", psu), *names_of("design_strata", design_strata))
    options = sort_options(frame, given, as_written=True, complete_in=surveyed)[0]
    used, optional = used_columns(parsed, frame, options)
    first = [*parsed.outcome_columns, *made_dimensions(parsed, frame), *parsed.strata.columns]
    everyone = Columns.select(frame, [*first, *used]).frame
    tables = {"missing": missing_table(everyone, optional)} | {
        kind: pd.DataFrame(index=pd.Index([], name=name))
        for kind, name in (("sample", "variable"), ("strata", "stratum"), ("empty", "stratum"))
    }
    counts, groupings = {"n_rows": 0.0, "n_dropped": len(frame), "n_strata": 0}, {}
    notes: list[str] = [Note("no-complete-row", "No row is complete, so there is no sample to describe.")]
    if everyone.drop(columns=list(optional)).notna().all(axis="columns").any():
        sample = _sample(parsed, frame, options)
        options = sample.options
        columns, (found, counts) = sample.columns, _describe_rows(sample, len(frame))
        tables, notes = tables | found, columns.notes
        groupings = {name: len(columns.categories(name).categories) for name in sample.roles.contexts}
        groupings |= {id: columns.frame[id].nunique()} if id else {}
    saved = {
        kind: {
            "names": list(table.index.names),
            "index": table.index.to_frame().to_numpy().tolist(),
            "columns": table.to_dict("list"),
        }
        for kind, table in tables.items()
    }
    of_people = not (options.id or parsed.offsets or weights or len(parsed.outcome) > 1)
    estimate = xr.Dataset({name: float(count) for name, count in counts.items()})
    details: dict[str, Any] = {
        "formula": formula,
        "tables": saved,
        "groupings": groupings,
        "labels": options.labels,
    }
    details |= {"unit": "people" if of_people else "records", "id": id, "min_n": min_n}
    return assemble(
        Description, {"estimate": estimate}, level=0.95, notes=[*of_copies, *notes], details=details
    )


def _sample(formula: Formula, frame: pd.DataFrame, options: DesignOptions) -> AnalyticSample:
    """The sample as `maihda` would read it or, if only `fit_maihda` can, as that would."""
    try:
        return read_sample(formula, frame, replace(options, as_written=False))
    except InputError:
        return read_sample(formula, frame, options)


def _describe_rows(sample: AnalyticSample, n_rows: int) -> tuple[dict[str, pd.DataFrame], dict[str, float]]:
    columns, options = sample.columns, sample.options
    populated = sample.strata(1)[0]
    strata, codes = sample.strata(options.min_n)
    count, weight = individuals_and_weights(columns, options)
    if columns.frequency is not None:
        columns.notes.remark(
            "what-n-counts",
            "n counts individuals: each row as many times as its trials or frequency weight say.",
        )
    if options.id:
        columns.notes.remark("what-n-counts", "n counts occasions, not people.")
    sizes = pd.DataFrame({"n": np.bincount(codes, count)}, index=strata.table().index)
    if weight is not None:
        sizes["weighted_percent"] = 100 * np.bincount(codes, weight) / weight.sum()
    if float(sizes["n"].sum()).is_integer():
        sizes["n"] = sizes["n"].round().astype(int)
    n_empty = prod(len(each.levels) for each in populated.dimensions) - len(populated)
    if n_empty > MOST_EMPTY_LISTED:
        columns.notes.remark(
            "empty-strata-cut",
            f"Only the first {MOST_EMPTY_LISTED:,} of {n_empty:,} empty strata are listed.",
        )
    empty = _empty(populated)
    tables = {
        "sample": sample_table(sample, strata, codes, count, weight),
        "strata": sizes.sort_values("n", kind="stable"),
        "empty": empty.table().astype(str),
        "empty_names": empty.in_words(Labels(options.labels or {})).to_frame("name"),
        "drawn": _for_the_figure(sample, strata, codes, sizes["n"]),
    }
    counts = {
        "n_rows": len(columns),
        "n_dropped": n_rows - len(columns),
        "n_strata": len(strata),
        "n_empty": n_empty,
    }
    spread = {
        "smallest_stratum": sizes["n"].min(),
        "median_stratum": sizes["n"].median(),
        "largest_stratum": sizes["n"].max(),
    }
    return tables, counts | spread


def _for_the_figure(
    sample: AnalyticSample, strata: Strata, codes: np.ndarray, sizes: pd.Series
) -> pd.DataFrame:
    """Each stratum's name in words, and its members, who with ``id=`` are people and not occasions."""
    options = sample.options
    members = sample.columns.frame[options.id].groupby(codes).nunique() if options.id else sizes
    names = strata.in_words(Labels(options.labels or {}))
    return pd.DataFrame({"name": names, "members": members.to_numpy()}, names.index)


def _empty(strata: Strata) -> Strata:
    present = set(map(tuple, strata.levels.tolist()))
    possible = product(*(range(len(each.levels)) for each in strata.dimensions))
    absent = list(islice((each for each in possible if each not in present), MOST_EMPTY_LISTED))
    levels = np.array(absent, dtype=np.int64).reshape(-1, len(strata.dimensions))
    return replace(strata, levels=levels)
