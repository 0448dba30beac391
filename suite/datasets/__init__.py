"""Small real tables that ship with the package, each with its source, credit and terms."""

from stratalens.datasets.access import info, load, names
from stratalens.datasets.catalogue import DatasetInfo

__all__ = ["DatasetInfo", "info", "load", "names"]
