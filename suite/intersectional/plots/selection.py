"""Which strata a figure shows, which it highlights, and the words that say so."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratalens.core.errors import InputError, require_choice, require_count
from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import sentences
from stratalens.intersectional.tables.adjustments import correction_name
from stratalens.intersectional.tables.interactions import region
from stratalens.intersectional.view import MaihdaView

type Rope = float | Sequence[float] | None
type Select = str | Sequence[str]

_RULES = {
    "deviation": "furthest from the dashed line",
    "order": "first in order",
    "size": "with most members",
}


def _flag_rule(view: MaihdaView, table: pd.DataFrame, adjust: str | None) -> str:
    if "p_adjusted" not in table:
        return f"the {marks.interval_name(view)} of its interaction excludes 0"
    method = adjust or view.presentation.adjust or "BH"
    how = f"the {name}" if (name := correction_name(method)) else "no"
    return f"its interaction has p < {1 - view.level:.4g} with {how} correction for the number of strata"


@dataclass(frozen=True)
class Highlight:
    """The strata that stand out, and why. `label` is empty if none was asked for."""

    strata: pd.Index
    label: str = ""
    caption: str = ""
    adjective: str = "highlighted"

    @classmethod
    def of(
        cls,
        view: MaihdaView,
        by: str | bool | None,
        rope: Rope,
        adjust: str | None,
        only: bool = False,
        scale: str = "link",
    ) -> "Highlight":
        """Flags always come from the model with the main effects, whichever model is drawn."""
        if by is True or (not by and (only or adjust or rope is not None)):
            by = "flag" if rope is None else "rope"
        if not by:
            return cls(pd.Index([]))
        require_choice("highlight", by, ("flag", "rope"))
        table, family = view.interactions(adjust=adjust, rope=rope, scale=scale), view.coding.family
        if by == "rope":
            if (limits := region(rope)) is None:
                raise InputError('highlight="rope" needs a region: rope=0.1, or rope=(-0.1, 0.2).')
            chosen, label, adjective = table["decision"] == "relevant", "Relevant interaction", "highlighted"
            times, unit = (
                1,
                f" on the {family.scale.name} scale" * (scale == "link" and not family.is_gaussian),
            )
            if scale == "response" and family.gives_risks:
                times, unit = 100, " percentage points"
            ends = " to ".join(f"{times * each:g}".replace("-", "−") for each in limits)
            rule = (
                f"the {marks.interval_name(view)} of its interaction lies wholly outside the region of "
                f"practical equivalence, {ends}{unit}"
            )
        else:
            chosen, label, adjective = table["flagged"], "Flagged interaction", "flagged"
            rule = _flag_rule(view, table, adjust)
        count = f"{chosen.sum():,}" if chosen.any() else "none"
        among = f"{len(table):,} strata{' that are not hidden' * bool(len(view.hidden))}"
        caption = f"A stratum is {adjective} if {rule}; this holds for {count} of the {among}."
        return cls(table.index[chosen], label, caption, adjective)


def require_shown(view: MaihdaView) -> str:
    """Refuse to draw if every stratum is hidden, and otherwise give the caption's words on any that are."""
    return marks.hidden_words(len(view.hidden), len(view.sizes), view.presentation.suppress_below)


def choose(
    view: MaihdaView, deviation: pd.Series, marked: Highlight, cap: int | None, select: Select, only: bool
) -> tuple[pd.Index, str]:
    """The strata to show, and the caption's words on any that are left out.

    The cap never leaves out a highlighted stratum.
    """
    hidden, sizes = require_shown(view), view.sizes.drop(view.hidden)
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
            if isinstance(name, str) and name in view.hidden:
                raise InputError(
                    f"The stratum {name!r} has fewer than {view.presentation.suppress_below:,} members, so "
                    "it is hidden.",
                    "Select others, or lower suppress_below=.",
                    code="option",
                )
            require_choice("select", name, [*_RULES, *every] if isinstance(select, str) else every)
        ranked, why = pd.Index(named).unique(), "asked for"
    kept = ranked[ranked.isin(marked.strata)]
    rest = ranked[~ranked.isin(marked.strata)][
        : 0 if only else None if cap is None else max(cap - len(kept), 0)
    ]
    if len(kept) + len(rest) == len(every):
        return every, hidden
    parts = [f"those {marked.adjective}"] * bool(len(kept) or only) + [f"those {why}"] * bool(len(rest))
    shown = every[every.isin(kept) | every.isin(rest)]
    among = f"{len(every):,} {'other ' * bool(hidden)}strata"
    return shown, sentences(hidden, f"The figure shows {len(shown):,} of the {among}: {' and '.join(parts)}.")
