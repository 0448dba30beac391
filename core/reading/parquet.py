"""Read Parquet files."""

from pathlib import Path

import pandas as pd

from stratalens.core.reading.damage import reporting_damage
from stratalens.core.reading.layout import column_names
from stratalens.core.reading.missing import without_blanks, without_markers
from stratalens.core.reading.options import Options


def read_parquet(file: Path, options: Options, notes: list[str]) -> pd.DataFrame:
    """Read a Parquet file, keeping its types and the order of its categories."""
    with reporting_damage(file, "a Parquet file"), file.open("rb") as stream:
        frame = pd.read_parquet(stream)
    value_labels = frame.attrs.get("value_labels", {})
    # A named index is data that pandas set aside, such as the dimensions of a table of counts.
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    frame.columns = pd.Index(column_names([str(name) for name in frame.columns], notes))
    for name, column in frame.items():
        kind = pd.api.types.infer_dtype(column)
        if kind == "decimal":
            column = column.astype(float)
        elif kind == "string":
            column = without_blanks(column.astype("str"), notes)
        frame[name] = without_markers(column, options.missing, notes)
    frame.attrs = {"value_labels": value_labels}
    return frame
