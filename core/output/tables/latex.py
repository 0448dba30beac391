"""Tables in LaTeX, to be brought into a paper with ``\\input``."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from stratalens.core.output.tables.typesetting import Column, Typeset, typeset

_PREAMBLE = (
    "% Needs \\usepackage{array,booktabs,longtable}.\n"
    "% Labels in other scripts than Latin need XeLaTeX or LuaLaTeX, and a font that has them."
)
_LINE = 72  # the characters that fit across a page at the usual size
_SMALL_LINE = 81  # the digits that fit across the article class's page in \footnotesize
_GAP = 1.8  # between two columns, in digits
_LEAST_LABEL, _MOST_LABEL = 20, 40
_BREADTHS = dict.fromkeys(" .,:'[]fijl", 0.65) | dict.fromkeys("()rst", 0.8) | dict.fromkeys("−×<>%mw", 1.6)
_INTERVAL = re.compile(r"\(\S+ to \S+\)$")
_MATHS = {
    "×": "times",
    "∞": "infty",
    "±": "pm",
    "≤": "leq",
    "≥": "geq",
    "θ": "theta",
    "λ": "lambda",
    "σ": "sigma",
    "χ": "chi",
    "π": "pi",
    "Δ": "Delta",
}
_ESCAPES = str.maketrans(
    {each: f"\\{each}" for each in "&%$#_{}"}
    # After the end of a row, a bare bracket or star would be read as its option.
    | {each: f"{{{each}}}" for each in "[]*`"}
    | {each: f"$\\{name}$" for each, name in _MATHS.items()}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": "$|$",
        "−": "$-$",
    }
)


def _escaped(text: str) -> str:
    # Two hyphens would be set as one dash, and two formulas side by side as "$$".
    return re.sub(r"(?<=-)(?=-)|(?<=[^\\]\$)(?=\$)", "{}", text.translate(_ESCAPES))


def _row(cells: Iterable[str], *, wraps: bool = False) -> str:
    """Where cells wrap, an interval goes under its estimate in one piece."""
    texts = [_escaped(cell) for cell in cells]
    if wraps:
        texts = [_INTERVAL.sub(lambda found: found[0].replace(" ", "~"), text) for text in texts]
    return " & ".join(texts) + r" \\"


def _breadth(texts: Iterable[str]) -> float:
    """About the room that a column of these texts takes, in digits."""
    return _GAP + max(
        (sum(_BREADTHS.get(each, 1.5 if each.isupper() else 1) for each in text) for text in texts), default=1
    )


def _least(column: Column) -> float:
    """The room for all that cannot be broken. A label keeps a few words to a line."""
    pieces = [each for cell in column.cells for each in [*cell.split(), *_INTERVAL.findall(cell)]]
    label = min(_breadth(column.cells), _LEAST_LABEL) if column.is_words else 0
    return max(min(_breadth([*pieces, *column.heading.split()]), _MOST_LABEL), label)


def _widths(table: Typeset) -> list[float]:
    """Spare room goes first to keeping intervals on one line, if it is enough for all, and then to labels."""
    widths = [_least(each) for each in table.columns]
    lacks = [
        max(min(_breadth(each.cells), _MOST_LABEL) - width, 0)
        for each, width in zip(table.columns, widths, strict=True)
    ]
    for words in (False, True):
        wanted = [lack * (each.is_words == words) for each, lack in zip(table.columns, lacks, strict=True)]
        spare = max(_SMALL_LINE - sum(widths), 0)
        if sum(wanted) and (words or sum(wanted) <= spare):
            given = min(spare / sum(wanted), 1)
            widths = [width + given * more for width, more in zip(widths, wanted, strict=True)]
    return widths


def _layout(table: Typeset) -> tuple[str, str]:
    """The size of type, and the columns. Those of a wide table share the line, and wrap."""
    if sum(max(each.width, len(each.heading)) + 2 for each in table.columns) <= _LINE:
        return "", "".join("l" if each.is_words else "r" for each in table.columns)
    widths = _widths(table)
    columns = [
        rf">{{\ragged{'right' if each.is_words else 'left'}\arraybackslash}}"
        rf"p{{\dimexpr {width / sum(widths) - 0.0005:.3f}\linewidth-2\tabcolsep\relax}}"
        for each, width in zip(table.columns, widths, strict=True)
    ]
    size = "footnotesize" if round(sum(widths)) <= _SMALL_LINE else "scriptsize"
    return rf"\{size}\setlength{{\tabcolsep}}{{3pt}}", "".join(columns)


def _table(table: Typeset) -> str:
    size, columns = _layout(table)
    head = [r"\toprule", _row(each.heading for each in table.columns), r"\midrule"]
    lines = [
        rf"\begingroup{size}",
        rf"\begin{{longtable}}{{{columns}}}",
        *([rf"\caption{{{_escaped(table.caption)}}} \\"] if table.caption else []),
        *head,
        r"\endfirsthead",
        *head,
        r"\endhead",
        *(_row(row, wraps=bool(size)) for row in table.rows),
        r"\bottomrule",
        r"\end{longtable}",
        *(rf"{{\footnotesize\noindent {_escaped(note)}\par}}" for note in table.notes),
        r"\endgroup",
    ]
    return "\n".join(lines)


def write_latex(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    blocks = [_PREAMBLE, *(_table(typeset(each)) for each in tables.values())]
    path.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
