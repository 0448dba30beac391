"""What the last release offered is still there. release.json lists it, as that release itself reported it."""

import json
from importlib import import_module
from inspect import signature
from pathlib import Path

import pytest

import stratalens as sl
from stratalens.cli import app

RELEASE = json.loads(Path(__file__).with_name("release.json").read_text())


def found(path):
    module, _, name = path.partition(":")
    value = import_module(module)
    for part in name.split("."):
        value = getattr(value, part)
    return value


@pytest.mark.parametrize("module", sorted({path.partition(":")[0] for path in RELEASE["names"]}))
def test_every_name_keeps_its_arguments_and_their_defaults(module):
    for path, arguments in RELEASE["names"].items():
        if path.partition(":")[0] == module:
            value = found(path)
            now = (
                [str(each.replace(annotation=each.empty)) for each in signature(value).parameters.values()]
                if arguments
                else []
            )
            assert [each for each in now if each in arguments] == arguments, path


def test_every_command_keeps_its_flags():
    for command, flags in RELEASE["flags"].items():
        each = app
        for word in command.split():
            each = each[word]
        assert set(flags) <= {
            name for argument in each.assemble_argument_collection() for name in argument.names
        }, command


def test_results_are_of_the_classes_at_the_paths_that_the_manual_listed():
    loaded = {type(sl.load(path)) for path in Path(__file__).parent.glob("saved/format_1/*.nc")}
    assert loaded == {found(path) for path in RELEASE["classes"]}
