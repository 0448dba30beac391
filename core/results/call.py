"""The call that made a result, kept as Python source. It is shown, and never run by us."""

import ast
import inspect
import math
import os
from collections.abc import Callable, Mapping
from functools import wraps
from itertools import combinations
from keyword import iskeyword
from pathlib import Path
from typing import Any

import numpy as np

from stratalens.core.output.script import free_names
from stratalens.core.results.fingerprint import same_rows
from stratalens.core.results.result import Result, view_of

_CHANGE_NO_FIGURE = {"progress", "executor", "checkpoint"}
_ARMS = {"vaccinated", "control", "unvaccinated"}
_LONGEST_LIST = 500


class _NotWritable(Exception):
    """The value is a table, a function or the like, which the reader must supply."""


def _literal(value: Any) -> str:
    if isinstance(value, np.generic | np.ndarray) and value.size <= _LONGEST_LIST:
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or type(value) in (str, int, float, bool):
        return repr(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(key)}: {_literal(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple | range) and len(value) <= _LONGEST_LIST:
        items = ", ".join(map(_literal, value))
        return f"({items}{',' * (len(value) == 1)})" if isinstance(value, tuple) else f"[{items}]"
    raise _NotWritable


def _source(name: str, value: Any) -> str:
    if name == "data":
        return repr(Path(value).name or str(value)) if isinstance(value, str | os.PathLike) else name
    try:
        return _literal(value)
    except _NotWritable:
        return name


def _keyword(name: str, source: str) -> str:
    plain = name.isascii() and name.isidentifier() and not iskeyword(name)
    return f"{name}={source}" if plain else f"**{{{name!r}: {source}}}"


def _member_calls(members: Mapping[str, Result]) -> dict[str, str] | None:
    """The calls of results that were passed in. What may differ between them is numbered: ``data_2``."""
    if not all("call" in each.tree.attrs for each in members.values()):
        return None
    one_table = all(
        same_rows(*pair) for pair in combinations([view_of(each).details for each in members.values()], 2)
    )
    calls = {}
    for number, (key, member) in enumerate(members.items(), start=1):
        tree = ast.parse(member.tree.attrs["call"])
        for name in free_names(tree):
            name.id += "" if one_table and name.id == "data" else f"_{number}"
        calls[key] = ast.unparse(tree)
    return calls


def recorded[**P, R: Result](
    *, within: str = "sl", private: Callable[[Any], bool] | None = None
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make an analysis keep its call in the tree, with the seed that it chose and without its defaults.

    `private` says whether an arm's value shows individuals. Such an arm is named, and not written out.
    """

    def decorate(analysis: Callable[P, R]) -> Callable[P, R]:
        parameters = inspect.signature(analysis).parameters
        leading = [name for name, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
        defaults = {name: _source("", each.default) for name, each in parameters.items()}

        @wraps(analysis)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            result = analysis(*args, **kwargs)
            given = dict(zip(leading, args, strict=False)) | kwargs
            calls = _member_calls({name: each for name, each in given.items() if isinstance(each, Result)})
            if calls is None:
                return result
            if result.seed is not None:
                given["seed"] = result.seed
            sources = {}
            for name, value in given.items():
                if name in calls:
                    sources[name] = calls[name]
                elif private and name in _ARMS and given.get("data") is None and private(value):
                    sources[name] = name
                elif value is not None and name not in _CHANGE_NO_FIGURE:
                    sources[name] = _source(name, value)
            first = [sources.pop(name) for name in leading if name in sources]
            rest = [_keyword(name, text) for name, text in sources.items() if text != defaults.get(name)]
            result.tree.attrs["call"] = f"{within}.{analysis.__name__}({', '.join(first + rest)})"
            return result

        return run

    return decorate


def record_reading(result: Result, reader: str, name: str, options: Mapping[str, Any]) -> None:
    """Say that the table in a result's call came from ``sl.reader(name, **options)``."""
    given = [_keyword(key, _literal(value)) for key, value in options.items() if value is not None]
    result.tree.attrs["call_data"] = f"sl.{reader}({', '.join([repr(name), *given])})"
