"""What a result has to say in its report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from stratalens.core.results.display import Headline

FEWEST_SHOWN = 5
"""What was observed in fewer individuals than this comes too near to showing one of them."""


@dataclass(frozen=True)
class Account:
    """A report's content, beyond the result's headline and notes. All its text is plain.

    Attributes
    ----------
    tables
        With nothing in them that would show an individual.
    findings
        Paragraphs that follow the headline's meaning.
    methods
        Sentences, which make one paragraph.
    doubts
        Reasons not to trust the findings, which stand above them.
    revealing
        The kinds of figure that would show individuals, and so are not drawn.
    figure_note
        What the figures that are drawn leave out.
    """

    tables: Mapping[str, pd.DataFrame]
    methods: Sequence[str] = ()
    findings: Sequence[str] = ()
    diagnostics: Sequence[pd.DataFrame] = ()
    doubts: Sequence[str] = ()
    revealing: Sequence[str] = ()
    figure_note: str = ""


@dataclass(frozen=True)
class Chapter:
    """All that a report shows of one result. `figures` draws each kind, and `members` are its parts."""

    name: str
    headline: Headline
    account: Account
    figures: Mapping[str, Callable[[], Any]]
    seed: int | None
    members: Sequence["Chapter"]
