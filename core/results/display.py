"""A result's headline, as plain text and as HTML."""

import sys
import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.results.monte_carlo import ERROR_COLUMNS, meaningful_decimals
from stratalens.core.running import printable

_SPELLED_OUT = {"λ": "lambda", "θ": "theta", "σ": "sigma", "τ": "tau", "φ": "phi", "χ": "chi", "π": "pi"}
_SPELLED_OUT |= {"−": "-", "×": "x", "²": "^2", "±": "+/-", "≥": ">=", "≤": "<=", "∞": "inf"}
_FIGURES = ["estimate", "lower", "upper"]
_HEADINGS = {"r_hat": "R-hat", "ess_bulk": "ESS", "ess_tail": "tail ESS"}


def number(value: float, digits: int = 4) -> str:
    """A number with a few significant digits. What is undefined is blank."""
    if np.isnan(value):
        return ""
    if 10**digits <= abs(value) < 1e9:
        return f"{value:,.2f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def encodable(text: str) -> str:
    """The text as standard output can take it. A Windows console or a redirected file may lack λ or −."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        lacking = {char for char in set(text) if not char.encode(encoding, "ignore")}
        spelled = text.translate({ord(char): _SPELLED_OUT[char] for char in lacking & _SPELLED_OUT.keys()})
        return spelled.encode(encoding, "backslashreplace").decode(encoding)
    return text


def percent(value: float, decimals: int = 1) -> str:
    """A share as a percentage, never rounded to 0 or 100 unless it is that."""
    text = f"{value:.{decimals}%}"
    if text in {"0%", "-0%", "100%"} and value not in (0, 1):
        return percent(value)
    if text in {"0.0%", "-0.0%", "100.0%"} and value not in (0, 1):
        return {"0.0%": "under 0.1%", "-0.0%": "0.0%"}.get(text, "over 99.9%" if value < 1 else text)
    return text


def percents(row: Any) -> list[str]:
    """A summary's estimate and limits as percentages, without a decimal that is Monte Carlo noise."""
    return list(map(percent, (row[name] for name in _FIGURES), meaningful_decimals(row, 1, 100)))


@dataclass(frozen=True)
class Headline:
    """What is shown of a result: a title, facts about the fit, a table, its meaning, and the notes."""

    title: str
    facts: list[str]
    table: pd.DataFrame
    level: float
    meaning: str
    notes: list[str]

    def cells(self) -> list[list[str]]:
        """The table as text, headings first."""
        table = self.table.dropna(axis="columns", how="all")
        table = table.drop(columns=["ess_tail", *ERROR_COLUMNS], errors="ignore")
        names = _HEADINGS | {side: f"{self.level * 100:g}% {side}" for side in ("lower", "upper")}

        def text(column: str, row: Any) -> str:
            if np.isnan(value := row[column]):
                return "undefined" if column == "estimate" else ""
            if column in {"r_hat", "ess_bulk", "replicates"}:
                return f"{value:,.{3 * (column == 'r_hat')}f}"
            written = number(value)
            usual = len(written.partition(".")[2])
            if column not in _FIGURES:
                return written
            if "e-" in written and row.get(f"mcse_{column}", 0) > abs(value) / 100:
                return f"{value:.1g}"
            if (
                "e" in written
                or (decimals := meaningful_decimals(row, usual)[_FIGURES.index(column)]) == usual
            ):
                return written
            return f"{value:,.{decimals}f}" if round(value, decimals) else f"{value:.1g}"

        rows = [[text(column, row) for column in table.columns] for _, row in self.table.iterrows()]
        labels = table.index.to_frame(index=False).astype(str)
        labels.iloc[:, 0] = labels.iloc[:, 0].mask(labels.iloc[:, 0].duplicated(), "")
        headings = [""] * labels.shape[1] + [names.get(column, column) for column in table.columns]
        return [headings, *(label + row for label, row in zip(labels.to_numpy().tolist(), rows, strict=True))]

    def text(self, width: int = 100) -> str:
        cells = [[printable(cell) for cell in row] for row in self.cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in cells
        ]
        notes = [
            textwrap.fill(printable(note), width, initial_indent="- ", subsequent_indent="  ")
            for note in self.notes
        ]
        blocks = [
            [printable(line) for line in (self.title, *self.facts)],
            table,
            textwrap.wrap(printable(self.meaning), width),
            ["Notes", *notes] if notes else [],
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def html(self) -> str:
        head, *rows = ([escape(cell) for cell in row] for row in self.cells())
        body = "".join(
            f"<tr><th>{row[0]}</th>{''.join(f'<td>{cell}</td>' for cell in row[1:])}</tr>" for row in rows
        )
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        # The class keeps a notebook from reading "$10k-$20k" as mathematics.
        return (
            '<div class="stratalens tex2jax_ignore '
            f'mathjax_ignore"><p><strong>{escape(self.title)}</strong><br>'
            f"{'<br>'.join(map(escape, self.facts))}</p><table><thead><tr>"
            f"{''.join(f'<th>{cell}</th>' for cell in head)}</tr></thead><tbody>{body}</tbody></table>"
            f"<p>{escape(self.meaning)}</p>{f'<ul>{notes}</ul>' if notes else ''}</div>"
        )
