"""A reader's notes, with the columns that each is about, and the ``attrs`` that carry them."""

from collections.abc import Iterable
from typing import Any, Self

import pandas as pd

from stratalens.core.data.names import candidates
from stratalens.core.errors import listing


class ColumnNote(str):
    """A note that matters only to an analysis of one of its `columns`. Any other note is about the file.

    `for_some` replaces it where only some of the columns are used, and their names are appended to that.
    """

    columns: tuple[str, ...]
    for_some: str | None

    def __new__(cls, text: str, *columns: object, for_some: str | None = None) -> Self:
        note = super().__new__(cls, text)
        note.columns, note.for_some = tuple(map(str, columns)), for_some
        return note


# pandas makes a deep copy of attrs for each column that is looked at, and `copy.deepcopy` is slow enough
# to make a loop over the columns of a labelled survey take minutes. These two copy themselves.
class Notes(list[str]):
    """``attrs["notes"]``."""

    def __deepcopy__(self, _: dict[int, Any]) -> "Notes":
        return Notes(self)


class ValueLabels(dict[str, dict[str, Any]]):
    """``attrs["value_labels"]``."""

    def __deepcopy__(self, _: dict[int, Any]) -> "ValueLabels":
        return ValueLabels(zip(self, map(dict, self.values()), strict=True))


def notes_on(frame: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    """The frame's notes on its file as a whole, and on those columns, named as a formula may spell them."""
    notes = frame.attrs.get("notes", [])
    if not notes:
        return []
    used = {found for name in columns for found in candidates(name, frame.columns)}
    kept = []
    for note in [notes] if isinstance(notes, str) else notes:
        if not isinstance(note, ColumnNote):
            kept.append(note)
        elif some := [name for name in note.columns if name in used]:
            whole = note.for_some is None or len(some) == len(note.columns)
            kept.append(str(note) if whole else f"{note.for_some} {listing(some)}.")
    return kept


def noted_columns(frame: pd.DataFrame) -> list[str]:
    """The frame's columns that some note is about."""
    notes = frame.attrs.get("notes", [])
    noted = {name for note in notes if isinstance(note, ColumnNote) for name in note.columns}
    return [name for name in frame.columns if name in noted]
