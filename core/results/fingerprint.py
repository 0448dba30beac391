"""Hashes of a table's rows, by which two results can tell whether they saw the same data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def row_hashes(frame: pd.DataFrame) -> np.ndarray:
    """A hash of the values in each row."""
    try:
        return pd.util.hash_pandas_object(frame, index=False).to_numpy()
    except TypeError:  # cells that hold lists
        return row_hashes(frame.astype(str))


def fingerprint(frame: pd.DataFrame) -> str:
    """A hash of all the rows that is blind to their order."""
    return f"{int(row_hashes(frame).sum()):016x}"


def same_rows(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool | None:
    """From two results' details: whether they had the same rows, as far as the columns both used can show."""
    if not (first.get("fingerprint") and second.get("fingerprint")):
        return None
    return all(hashes_agree(first, second, kind) for kind in ("fingerprint", "joint_hashes"))


def hashes_agree(first: Mapping[str, Any], second: Mapping[str, Any], kind: str) -> bool:
    """Whether their hashes of that kind are equal, wherever both have one."""
    ours, theirs = (each.get(kind) or {} for each in (first, second))
    return all(ours[name] == theirs[name] for name in ours.keys() & theirs.keys())
