"""Hashes of a table's rows, by which two results can tell whether they saw the same data."""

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
