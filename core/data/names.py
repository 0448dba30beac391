"""Finding the column that a name means, whatever its letter case and outer spaces."""

import re
import unicodedata
from collections.abc import Iterable

import pandas as pd

from stratalens.core.errors import InputError, listing, suggestion
from stratalens.core.formula.foreign_syntax import without_stata_prefix
from stratalens.core.results.notes import Notes

STRATA_NAME = re.compile(r"strat(a|um)|intersect", re.IGNORECASE)
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|code))$|[a-z](ID|Id|Code)$")


def is_identifier(name: str) -> bool:
    """Whether a column's name says that its numbers are labels, as ``school_id`` does."""
    return bool(_IDENTIFIER.search(name) or STRATA_NAME.search(name))


def column_names(frame: pd.DataFrame) -> list[str]:
    return [str(name) for name in frame.columns.tolist()]


def column_at(frame: pd.DataFrame, position: int) -> pd.Series:
    """pandas finds a column sooner by its name, if no other has the same."""
    names = frame.columns
    return frame[names[position]] if names.is_unique and names.nlevels == 1 else frame.iloc[:, position]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip().casefold())


def candidates(name: str, known: Iterable[object]) -> list[str]:
    """The columns of exactly that name or, if there is none, those alike but for case and outer spaces."""
    names = [str(each) for each in (known.tolist() if isinstance(known, pd.Index) else known)]
    wanted = _folded(str(name))
    return [each for each in names if each == name] or [each for each in names if _folded(each) == wanted]


def respelled(name: str, known: Iterable[object], notes: Notes) -> str:
    """The one column that a name means or, if there is no such column, the name as it is."""
    found = candidates(name, known)
    return match_columns([name], found, notes)[name] if len(found) == 1 else name


def _advice(name: str, known: list[object]) -> str:
    if (stata := without_stata_prefix(name)) and candidates(stata[0], known):
        return f"If that is Stata's prefix, write {stata[1]} in a formula."
    if name in (truths := {"T": "TRUE", "F": "FALSE", "True": "TRUE", "False": "FALSE"}):
        return f"For the logical value, write {truths[name]} in a formula."
    return suggestion(name, known)


def match_columns(names: Iterable[str], known: Iterable[object], notes: Notes) -> dict[str, str]:
    """The one column that each name means, with a note where it is spelled another way."""
    known, spellings = list(known), dict[str, str]()
    for name in dict.fromkeys(names):
        found = candidates(name, known)
        if not found:
            raise InputError(f"There is no column {name!r}.", _advice(str(name), known))
        if found.count(name) > 1:
            raise InputError(f"There are {len(found)} columns named {name!r}.", "Rename them.")
        if len(found) > 1:
            raise InputError(f"{name!r} could mean any of the columns {listing(found)}.", "Spell it exactly.")
        # Under two names, one column would pass every check that it plays a single part.
        if (other := spellings.setdefault(found[0], name)) != name:
            raise InputError(
                f"{other!r} and {name!r} both mean the column {found[0]!r}.", "Spell it one way."
            )
        if found[0] != name:
            notes.remark("column-matched", f"{name!r} was taken to mean the column {found[0]!r}.")
    return {name: column for column, name in spellings.items()}
