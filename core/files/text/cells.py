"""A column of text as an Arrow array.

A survey has hundreds of columns, and one string method of pandas costs as much as parsing a whole column.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

type Cells = pa.LargeStringArray
"""Text, with a null for each missing cell."""

_STR: Any = pd.api.types.pandas_dtype("str")


def as_cells(texts: Iterable[str | None]) -> Cells:
    cells = pa.array(texts, pa.large_string())
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def as_text(cells: Cells) -> pd.api.extensions.ExtensionArray:
    return _STR.__from_arrow__(cells)


def masked(cells: Cells, marked: pa.BooleanArray | np.ndarray) -> Cells:
    """The cells, with the marked ones missing."""
    # Arrow's if_else would leave their bytes in the buffer, where `joined` would find them.
    return cells.take(pa.array(np.arange(len(cells)), mask=np.asarray(marked)))


def filled(cells: Cells) -> np.ndarray:
    return cells.is_valid().to_numpy(zero_copy_only=False)


def distinct(cells: Cells) -> list[str]:
    """The texts that occur, in the order in which they first do."""
    return [each for each in cells.unique().to_pylist() if each is not None]


def rewritten(cells: Cells, rewrite: Callable[[str], str | None]) -> Cells:
    """Apply a function to the cells, once for each distinct text."""
    coded = cells.dictionary_encode()
    return as_cells([rewrite(each) for each in coded.dictionary.to_pylist()]).take(coded.indices)


def joined(cells: Cells) -> tuple[bytes, np.ndarray]:
    """The bytes of all the cells end to end, and the places in them at which cells begin and end."""
    _, offsets, content = cells.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(cells) + 1, 8 * cells.offset)
    return bytes(memoryview(content or b"")[: bounds[-1]]), bounds
