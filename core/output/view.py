"""What figures and reports are made from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from stratalens.core.data.labels import Labels
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.presentation import Presentation
from stratalens.core.output.tables.rounding import decimals_for, in_sentence
from stratalens.core.results.display import Headline
from stratalens.core.results.monte_carlo import meaningful_decimals
from stratalens.core.results.notes import Note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Plots = Mapping[str, Callable[..., "Figure"]]
"""A result's figures by kind, the default first. Each function takes the `View`, then its options."""

type Table = Callable[..., pd.DataFrame]
"""A table that is made when it is asked for, with the arguments of the result's method of that name."""


def interval_name(source: str | None) -> str:
    return "CrI" if source == "posterior" else "CI"


@dataclass(frozen=True)
class View:
    """A result's tables and labels. A figure or a report is a function of this, and never of the result.

    Attributes
    ----------
    source
        "posterior" or "bootstrap", if there are `draws`.
    details
        The options, and how the fit went.
    complete_tree
        Gives `tree` with the groups that are worked out only when first needed.
    members
        The views of the results that this one is made of, by name.
    """

    kind: str
    level: float
    source: str | None
    details: Mapping[str, Any]
    labels: Labels
    presentation: Presentation
    notes: list[Note]
    tree: xr.DataTree
    complete_tree: Callable[[], xr.DataTree]
    headline: Callable[[], Headline]
    summary: Table
    summary_table: Table
    draws: Table
    table: Table
    tables: Callable[..., dict[str, pd.DataFrame]]
    members: Callable[[], Mapping[str, "View"]]
    answer: Callable[[], Answer]
    account: Callable[[], Account]
    plot_kinds: Callable[[], list[str]]
    plot_options: Callable[[str], list[str]]
    plot: Callable[..., "Figure"]

    @property
    def interval(self) -> str:
        """``95% CrI`` or ``95% CI``."""
        return f"{self.level * 100:.4g}% {interval_name(self.source)}"

    def stated(self, quantity: str) -> str:
        """A quantity with its own interval, for a sentence: ``0.44 (95% CI 0.12 to 0.71)``."""
        row = self.summary().loc[[quantity]].iloc[0]
        figures = [float(row[name]) for name in ("estimate", "lower", "upper")]
        return in_sentence(figures, meaningful_decimals(row, decimals_for(*figures) or 0), self.interval)

    def dataset(self, group: str) -> xr.Dataset:
        return self.tree[group].to_dataset()
