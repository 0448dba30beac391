"""What the figures, the report and the comparisons of a MAIHDA are made from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stratalens.core.design.coding import Coding
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.output.view import Table, View


@dataclass(frozen=True)
class MaihdaView(View):
    """The tables are those of `MaihdaResult`'s methods.

    Attributes
    ----------
    sizes
        Each stratum's members, who in a growth model are people and not occasions.
    hidden
        The strata that are too small to be shown. The tables lack them, but the tree has them.
    has_amounts
        Whether `strata` can give values in the outcome's own units: of a whole hurdle, or of ``log(y)``.
    presented
        Gives the view under further choices of its `Presentation`.
    fitted
        Gives a model's parameters.
    left_out
        Gives a model's pointwise LOO, from its name and any data that the result lacks.
    row_summaries
        The groups that `complete_tree` has or would add.
    lacks_members
        Whether the strata's values are at their mean covariates, as in format 1.
    """

    coding: Coding
    n_rows: int
    sizes: pd.Series
    hidden: pd.Index
    strata: Table
    fixed_effects: Table
    interactions: Table
    trajectories: Table
    slopes: Table
    survival: Table
    dispersion: Table
    proportionality: Table
    has_amounts: bool
    groups: Table
    group_differences: Table
    group: Callable[[Any], "MaihdaView"]
    presented: Callable[..., "MaihdaView"]
    fitted: Callable[..., Fitted]
    left_out: Callable[[str, Any], Any]
    has_interactions: Callable[[], bool]
    row_summaries: Callable[[], list[str]]
    pooled_notes: list[str]
    lacks_members: bool
