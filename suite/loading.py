"""Opening a saved result as the kind that it was."""

from importlib import import_module

from stratalens.core.errors import InputError
from stratalens.core.results.result import Result
from stratalens.core.results.storage import PathLike, read_tree

_CLASSES = {
    "maihda": ("intersectional.result", "MaihdaResult"),
}


def load(path: PathLike) -> Result:
    """Open a result that `Result.save` wrote. Nothing in the file is run.

    Examples
    --------
    >>> import tempfile, stratalens as sl
    >>> a = sl.maihda("hrs_work ~ (1 | gender:race:edu)", sl.datasets.load("acs"), seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     a.save(f"{folder}/hours.nc")
    ...     sl.load(f"{folder}/hours.nc").summary().equals(a.summary())
    True
    """
    tree = read_tree(path)
    if (kind := tree.attrs.get("kind")) not in _CLASSES:
        raise InputError(
            f"{str(path)!r} holds a kind of result, {kind!r}, that this stratalens lacks. Upgrade it."
        )
    module, name = _CLASSES[kind]
    result: Result = getattr(import_module(f"stratalens.{module}"), name)(tree)
    try:
        repr(result)
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"{str(path)!r} is damaged: part of the result is missing.") from error
    return result
