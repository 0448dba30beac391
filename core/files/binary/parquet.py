"""Read Arrow's formats: Parquet, as a file or a folder of parts, and Feather."""

import json
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import pandas as pd

from stratalens.core.files.damage import reporting_damage
from stratalens.core.files.folders import parquet_dataset
from stratalens.core.files.isolated import parse_isolated
from stratalens.core.files.limits import most_unpacked, require_file_size, require_table_size
from stratalens.core.files.options import Options
from stratalens.core.files.text.layout import distinct_names
from stratalens.core.files.text.missing import without_blanks, without_markers
from stratalens.core.results.notes import Notes


def read_parquet(file: Path, options: Options, notes: Notes) -> pd.DataFrame:
    """Read a Parquet file, keeping its types and the order of its categories."""
    from pyarrow.parquet import read_metadata

    with reporting_damage(file, "a Parquet file"), file.open("rb") as stream:
        meta = read_metadata(stream)
        groups = [meta.row_group(at) for at in range(meta.num_row_groups)]
        rows = max(meta.num_rows, sum(group.num_rows for group in groups))
        require_table_size(file.name, rows, meta.num_columns)
        require_file_size(file.name, sum(group.total_byte_size for group in groups))
        return _tidied(pd.read_parquet(stream), options, notes)


def read_folder(folder: Path, options: Options, notes: Notes) -> pd.DataFrame:
    """Read all the parts in a folder as one table."""
    with reporting_damage(folder, "a folder of Parquet files with the same columns"):
        found = parquet_dataset(folder, notes)
        require_table_size(folder.name, found.count_rows(), len(found.schema))
        groups = [group for part in found.get_fragments() for group in part.row_groups]
        require_file_size(folder.name, sum(group.total_byte_size for group in groups))
        frame = found.to_table().to_pandas()
        frame.attrs = saved_attrs(found.schema)
        return _tidied(frame, options, notes)


def saved_attrs(schema: Any) -> dict[Hashable, Any]:
    """The ``attrs`` that pandas wrote beside an Arrow schema."""
    return dict(json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", "{}")))


def read_feather(file: Path, options: Options, notes: Notes) -> pd.DataFrame:
    """Read a Feather file, which is also called an Arrow IPC file."""
    with reporting_damage(file, "a Feather file"):
        size = file.stat().st_size
        table = parse_isolated("feather", file, size, most_bytes=most_unpacked(size))
        require_table_size(file.name, *table.shape)
        return _tidied(table.to_pandas(), options, notes)


def index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index is data that pandas set aside, such as the dimensions of a table of counts."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def _tidied(frame: pd.DataFrame, options: Options, notes: Notes) -> pd.DataFrame:
    attrs, frame.attrs = frame.attrs, {}
    frame = index_as_columns(frame)
    frame.columns = pd.Index(distinct_names([str(name) for name in frame.columns], notes))
    columns = {}
    for name, column in frame.items():
        kind = pd.api.types.infer_dtype(column)
        if kind == "decimal":
            column = column.astype(float)
        elif kind == "string":
            column = without_blanks(column.astype("str"), notes)
        columns[name] = without_markers(column, options.missing, notes)
    table = pd.DataFrame(columns, copy=False)
    table.attrs = attrs
    return table
