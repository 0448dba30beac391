"""Read the files that researchers have into one kind of table, and say what was done on the way."""

from stratalens.core.reading.frames import as_frame
from stratalens.core.reading.notes import notes_on
from stratalens.core.reading.table import read_table

__all__ = ["as_frame", "notes_on", "read_table"]
