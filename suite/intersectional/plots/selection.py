"""Which strata a figure shows, which it highlights, and the words that say so."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratalens.core.errors import InputError, plural, require_choice, require_count
from stratalens.intersectional.tables.interactions import region
from stratalens.intersectional.view import MaihdaView

type Rope = float | Sequence[float] | None
type Select = str | Sequence[str]

_RULES = {"deviation": "furthest from the mean", "order": "first in order", "size": "largest"}


@dataclass(frozen=True)
class Highlight:
    """The strata that stand out, and why. `label` is empty if none was asked for."""

    strata: pd.Index
    label: str = ""
    caption: str = ""

    @classmethod
    def of(
        cls, view: MaihdaView, by: str | bool | None, rope: Rope, adjust: str | None, only: bool = False
    ) -> "Highlight":
        """Flags always come from the model with the main effects, whichever model is drawn."""
        if by is True or (not by and (only or adjust or rope is not None)):
            by = "flag" if rope is None else "rope"
        if not by:
            return cls(pd.Index([]))
        require_choice("highlight", by, ("flag", "rope"))
        table = view.interactions(adjust=adjust, rope=rope)
        if by == "rope":
            if (limits := region(rope)) is None:
                raise InputError('highlight="rope" needs a region: rope=0.1, or rope=(-0.1, 0.2).')
            chosen, label = table["decision"] == "relevant", "Interaction outside the ROPE"
            rule = f"interval lies wholly outside {limits[0]:g} to {limits[1]:g} on the link scale"
        else:
            chosen, label = table["flagged"], "Flagged interaction"
            rule = (
                f"p-value is under {1 - view.level:.4g} (adjustment: {adjust or 'BH'})"
                if "p_adjusted" in table
                else f"{view.level * 100:.4g}% credible interval excludes 0"
            )
        caption = f" In {chosen.sum():,} of {len(table):,} strata the interaction's {rule}."
        return cls(table.index[chosen], label, caption)


def choose(
    deviation: pd.Series, sizes: pd.Series, marked: Highlight, cap: int | None, select: Select, only: bool
) -> tuple[pd.Index, str]:
    """The strata to show, of those that index `sizes`, and a sentence if any is left out.

    The cap never hides a highlighted stratum.
    """
    every = sizes.index
    if cap is not None:
        require_count("n_strata", cap)
    if isinstance(select, str) and select in _RULES:
        keys = {"deviation": -deviation.abs()[every], "order": np.zeros(len(every)), "size": -sizes}
        ranked, why = every[np.argsort(np.asarray(keys[select]), kind="stable")], _RULES[select]
    else:
        named = (
            list(select)
            if isinstance(select, Sequence | pd.Index) and not isinstance(select, str)
            else [select]
        )
        for name in named:
            require_choice("select", name, [*_RULES, *every] if isinstance(select, str) else every)
        ranked, why = pd.Index(named).unique(), "asked for"
    kept = ranked[ranked.isin(marked.strata)]
    rest = ranked[~ranked.isin(marked.strata)][
        : 0 if only else None if cap is None else max(cap - len(kept), 0)
    ]
    if len(kept) + len(rest) == len(every):
        return every, ""
    parts = ["those highlighted"] * bool(len(kept) or only) + [f"those {why}"] * bool(len(rest))
    shown = every[every.isin(kept) | every.isin(rest)]
    return (
        shown,
        f" Of {plural(len(every), 'stratum', 'strata')}, {len(shown):,} shown: {' and '.join(parts)}.",
    )
