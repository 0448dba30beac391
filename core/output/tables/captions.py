"""A table's caption and notes, which travel in its ``attrs``."""

import pandas as pd


def captioned(frame: pd.DataFrame, caption: str, *notes: str, level: float | None = None) -> pd.DataFrame:
    """The table with a caption, these notes before its own, and the level of its intervals."""
    table = frame.copy()
    table.attrs |= {"caption": caption, "notes": [*filter(None, notes), *frame.attrs.get("notes", [])]}
    if level is not None:
        table.attrs["level"] = level
    return table
