"""Writing a study's picture, and the tables of its page."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

HERE = Path(__file__).parent


def interval(row: pd.Series, digits: int = 2) -> str:
    """A row of a result's summary, as ``estimate (lower to upper)``."""
    return "{:z.{d}f} ({:z.{d}f} to {:z.{d}f})".format(*row[["estimate", "lower", "upper"]], d=digits)


def measured(table: pd.DataFrame, measure: str, digits: int = 2) -> pd.Series:
    """A column of a study's table, with its Monte Carlo error."""
    one = f"{{:z.{digits}f}}".format
    return table[measure].map(one) + " ± " + table[f"{measure}_mcse"].map(one)


def whiskers(table: pd.DataFrame) -> list[pd.Series]:
    """The distances from estimates to their limits, as ``errorbar`` takes them."""
    return [table["estimate"] - table["lower"], table["upper"] - table["estimate"]]


def markdown(table: pd.DataFrame) -> str:
    flat = table.reset_index()
    head, *rows = (" | ".join(map(str, row)) for row in [flat.columns, *flat.itertuples(index=False)])
    return "\n".join([f"| {head} |", "|" + "---|" * flat.shape[1], *(f"| {row} |" for row in rows)])


def publish(name: str, folder: Path, figure: Figure, blocks: Mapping[str, pd.DataFrame | str]) -> None:
    """Write NAME.png and NAME.md to `folder`, each block between ``<!-- key -->`` and ``<!-- end -->``."""
    text = (HERE / f"{name}.md").read_text(encoding="utf-8")
    marked = re.compile(r"<!-- (\w+) -->\n.*?<!-- end -->", re.DOTALL)
    # A block that nothing rewrites would keep old figures beside a new picture.
    if (keys := set(marked.findall(text))) != set(blocks):
        raise ValueError(f"{name}.md marks {sorted(keys)}, but its script gives {sorted(blocks)}.")
    shown = {key: each if isinstance(each, str) else markdown(each) for key, each in blocks.items()}
    text = marked.sub(lambda found: f"<!-- {found[1]} -->\n\n{shown[found[1]]}\n\n<!-- end -->", text)
    figure.savefig(folder / f"{name}.png", metadata={"Software": None})
    (folder / f"{name}.md").write_text(text, encoding="utf-8")
