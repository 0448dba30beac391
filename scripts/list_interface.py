"""Print the public names, their arguments and the commands' flags as JSON, for tests/release.json.

Run it at a release, with the paths of the result classes that the manual lists as its arguments.
"""

import inspect
import json
import sys
from importlib import import_module
from typing import Any

import stratalens as sl
from stratalens.cli import app


def arguments(value: Any) -> list[str]:
    if not inspect.isfunction(value):
        return []
    return [str(each.replace(annotation=each.empty)) for each in inspect.signature(value).parameters.values()]


def flags(command: Any, words: str) -> dict[str, list[str]]:
    found = {}
    if command.default_command:
        every = {name for each in command.assemble_argument_collection() for name in each.names}
        found[words] = sorted(name for name in every if name.startswith("-"))
    for word in (word for word in command if not word.startswith("-")):
        found |= flags(command[word], f"{words} {word}".strip())
    return found


def main() -> None:
    names = {}
    for module in (sl, sl.simulate, sl.datasets):
        names |= {f"{module.__name__}:{name}": arguments(getattr(module, name)) for name in module.__all__}
    classes = ["stratalens.{}:{}".format(*path.rsplit(".", 1)) for path in sys.argv[1:]]
    for path in classes:
        module, _, name = path.partition(":")
        members = inspect.getmembers(getattr(import_module(module), name))
        names |= {f"{path}.{key}": arguments(value) for key, value in members if not key.startswith("_")}
    print(json.dumps({"names": names, "classes": classes, "flags": flags(app, "")}))


if __name__ == "__main__":
    main()
