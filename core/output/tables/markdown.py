"""Tables in Markdown, as GitHub and Pandoc read it."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from stratalens.core.output.tables.typesetting import Typeset, typeset


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~^@{}#])", r"\\\1", text)


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _table(table: Typeset) -> str:
    lines = [
        _line(_escaped(column.heading) for column in table.columns),
        _line(":--" if column.is_words else "--:" for column in table.columns),
        *(_line(map(_escaped, row)) for row in table.rows),
    ]
    caption = [f"**{_escaped(table.caption.strip())}**"] if table.caption.strip() else []
    notes = [f"*Note.* {_escaped(' '.join(table.notes))}"] if table.notes else []
    return "\n\n".join([*caption, "\n".join(lines), *notes])


def write_markdown(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    path.write_text("\n\n".join(_table(typeset(each)) for each in tables.values()) + "\n", encoding="utf-8")
