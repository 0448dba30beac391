"""Disclosure control: which typed arms could identify individuals, and so stay out of a recorded call."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from stratalens.core.output.account import FEWEST_SHOWN


def lists_responses(arm: Any) -> bool:
    """Whether the arm is given as its subjects' responses, and not as a label."""
    return not np.isscalar(arm)


def _totals_few(arm: Any, parts: slice, least_dimensions: int) -> bool:
    if isinstance(arm, Mapping):
        return any(_totals_few(each, parts, least_dimensions) for each in arm.values())
    try:
        counts = np.asarray(arm, dtype=float)
    except (TypeError, ValueError):
        return not np.isscalar(arm)
    return counts.ndim >= least_dimensions and bool((counts[..., parts].sum(axis=-1) < FEWEST_SHOWN).any())


def counts_few(arm: Any) -> bool:
    """Whether the arm is given as (cases, subjects) of strata or clusters, one of which is tiny."""
    return _totals_few(arm, slice(-1, None), 1)


def samples_few(arm: Any) -> bool:
    """The same for the (cases, controls) of strata."""
    return _totals_few(arm, slice(None), 2)
