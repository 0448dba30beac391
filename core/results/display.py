"""A result's headline, as plain text and as HTML."""

import sys
import textwrap
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from stratalens.core.running import printable

_SPELLED_OUT = {"λ": "lambda", "θ": "theta", "σ": "sigma", "τ": "tau", "φ": "phi", "χ": "chi", "π": "pi"}
_SPELLED_OUT |= {"−": "-", "×": "x", "²": "^2", "±": "+/-", "≥": ">=", "≤": "<=", "∞": "inf"}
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


def percent(value: float) -> str:
    """A share as a percentage, never rounded to 0 or 100 unless it is that."""
    text = f"{value:.1%}"
    if text in {"0.0%", "-0.0%", "100.0%"} and value not in (0, 1):
        return {"0.0%": "under 0.1%", "-0.0%": "0.0%"}.get(text, "over 99.9%" if value < 1 else text)
    return text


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
        table = self.table.dropna(axis="columns", how="all").drop(columns="ess_tail", errors="ignore")
        names = _HEADINGS | {side: f"{self.level * 100:g}% {side}" for side in ("lower", "upper")}

        def text(column: str, value: float) -> str:
            if np.isnan(value):
                return "undefined" if column == "estimate" else ""
            return {"r_hat": f"{value:.3f}", "ess_bulk": f"{value:,.0f}", "replicates": f"{value:,.0f}"}.get(
                column
            ) or number(value)

        rows = [[text(str(column), value) for column, value in row.items()] for _, row in table.iterrows()]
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
