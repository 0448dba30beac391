"""Run the examples in the docstrings. pytest's collector would import the folders by the wrong names."""

import doctest
import importlib
import pkgutil
from importlib.util import find_spec
from pathlib import Path

import pytest

PARTS = ["stratalens", *(f"stratalens.{part}" for part in ("core", "bayes", "frequentist", "simulate"))]


def modules_with_examples() -> list[str]:
    names = set(PARTS)
    for part in PARTS:
        names |= {
            each.name for each in pkgutil.walk_packages(importlib.import_module(part).__path__, f"{part}.")
        }
    return sorted(name for name in names if ">>>" in Path(find_spec(name).origin).read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", modules_with_examples())
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.testmod(importlib.import_module(name), optionflags=flags, verbose=False)
    assert outcome.attempted > 0
    assert outcome.failed == 0
