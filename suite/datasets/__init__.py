"""Small real tables that ship with the package, each with its source, credit and terms."""

from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

from stratalens.core.errors import require_choice
from stratalens.datasets.catalogue import CATALOGUE, DatasetInfo

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["DatasetInfo", "info", "load", "names"]


def names() -> list[str]:
    """List the data sets that `load` knows.

    Returns
    -------
    list of str
        In alphabetical order.

    Examples
    --------
    >>> "nmes" in names()
    True
    """
    return sorted(CATALOGUE)


def info(name: str) -> DatasetInfo:
    """Describe a data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    DatasetInfo
        Has ``title``, ``description``, ``source``, ``credit`` and ``terms``, and prints them all.

    Examples
    --------
    >>> info("acs").title
    'American Community Survey, 2012'
    """
    require_choice("name", name, names())
    return CATALOGUE[name].info


def load(name: str) -> "pd.DataFrame":
    """Load a data set. No network is needed.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    pandas.DataFrame
        A new frame on each call, with text as categorical columns and the words for each column in
        ``attrs["variable_labels"]``.

    Examples
    --------
    >>> nmes = load("nmes")
    >>> nmes.shape
    (4406, 19)
    >>> list(nmes["health"].cat.categories)
    ['poor', 'average', 'excellent']
    """
    require_choice("name", name, names())
    return _read(name).copy()


@cache
def _read(name: str) -> "pd.DataFrame":
    import pandas as pd

    from stratalens.core.data.labels import VariableLabels

    entry = CATALOGUE[name]
    with files("stratalens.datasets").joinpath("tables", f"{name}.csv.gz").open("rb") as stream:
        table = pd.read_csv(stream, compression="gzip", keep_default_na=False, na_values=[""])
    for column, levels in entry.levels.items():
        table[column] = pd.Categorical(table[column], list(levels), ordered=column in entry.ordered)
    table.attrs["variable_labels"] = VariableLabels(entry.labels)
    return table
