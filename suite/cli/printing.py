"""Results on the terminal. Labels are always printed as text, never read as markup."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stratalens.cli.remedies import for_the_terminal
from stratalens.comparison import Comparison
from stratalens.core.data.columns import label
from stratalens.core.results.display import encodable, number
from stratalens.core.results.result import Result, view_of
from stratalens.core.running import printable


def _text(text: str, style: str = "") -> Text:
    return Text(encodable(printable(text)), style)


def print_cells(cells: Sequence[Sequence[str]]) -> None:
    """A table whose first row is its headings. It is never cut to fit the terminal."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in cells[0]:
        table.add_column(_text(heading), justify="right" if heading else "left", no_wrap=True)
    for row in cells[1:]:
        table.add_row(*map(_text, row), style="bold" if row[0] in {"vpc", "pcv", "pf", "mf"} else None)
    Console(width=10_000).print(table)


def print_table(result: Result) -> None:
    headline = view_of(result).headline()
    console = Console(soft_wrap=True)
    console.print(_text(headline.title, "bold"))
    for fact in headline.facts:
        console.print(_text(fact))
    print_cells(headline.cells())
    console.print(_text(headline.meaning), soft_wrap=not console.is_terminal)


def print_frame(name: str, table: pd.DataFrame) -> None:
    """Any table. The strata's levels are left out, as their labels hold them."""
    shown = table.select_dtypes(exclude="category").dropna(axis="columns", how="all")
    labels = shown.index.to_frame(index=False).map(label).to_numpy().tolist()
    cells = shown.astype(object).map(
        lambda value: (
            ""
            if pd.isna(value)
            else number(value)
            if isinstance(value, float) and value % 1
            else label(value)
        )
    )
    Console().print("\n", _text(name.capitalize(), "bold"), sep="")
    print_cells(
        [
            [""] * shown.index.nlevels + list(map(str, shown.columns)),
            *(a + b for a, b in zip(labels, cells.to_numpy().tolist(), strict=True)),
        ]
    )


def print_notes(notes: Sequence[str]) -> None:
    console = Console(stderr=True)
    if notes:
        console.print("\nNotes", style="bold")
    for note in notes:
        console.print(_text(f"- {for_the_terminal(note)}"), soft_wrap=not console.is_terminal)


def records(table: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """A table for JSON, which has no NaN or infinity: null is undefined, and "inf" unbounded."""

    def plain(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    return {
        str(name): {str(key): plain(value) for key, value in row.items()}
        for name, row in table.to_dict("index").items()
    }


def _document(result: Result) -> dict[str, Any]:
    if isinstance(result, Comparison):
        parts = {name: _document(each) for name, each in result.results.items()}
        return next(iter(parts.values())) | {"comparison": parts, "notes": result.notes}
    facts = {
        name: getattr(result, name)
        for name in ("n_rows", "n_strata", "level", "seed")
        if hasattr(result, name)
    }
    return {"summary": records(result.summary()), **facts, "notes": result.notes}


def print_json(result: Result, tables: Mapping[str, pd.DataFrame]) -> None:
    """Of a comparison, ``summary`` is the first result's, and ``comparison`` holds each result by name."""
    document = _document(result)
    if tables:
        flat = {name: table.reset_index(allow_duplicates=True) for name, table in tables.items()}
        document["tables"] = {name: list(records(table).values()) for name, table in flat.items()}
    print(json.dumps(document, indent=2, allow_nan=False, default=str))
