"""Run the Python examples of the README and the manual, and the commands whose output they show."""

import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread

from stratalens.cli import main

ROOT = Path(__file__).resolve().parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial-maihda.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, request):
    if any("pm.sample(" in each for each in examples(page)):
        request.getfixturevalue("without_numba")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    names = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), names)
    assert "sl" in names


def command(page, holding):
    """The words after the program's name, in the page's one command that holds that text."""
    lines = re.findall(r"^(?:python|stratalens) (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    (line,) = (each for each in lines if holding in each)
    return shlex.split(line)


@pytest.fixture
def in_the_tutorials_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(command(TUTORIAL, "to_stata")[-1], {})


@pytest.mark.usefixtures("in_the_tutorials_folder")
def test_the_readmes_figure_is_what_the_tutorials_command_draws():
    main(command(TUTORIAL, "--figure strata.png"))
    drawn, shown = imread("strata.png"), imread(ROOT / "docs" / "figures" / "strata.png")
    stale = "The figure has changed: run make readme-figure."
    assert drawn.shape == shown.shape, stale
    # The edges of letters may be shaded otherwise on another system.
    assert np.mean(np.abs(drawn - shown) > 0.5) < 1e-4, stale


@pytest.mark.usefixtures("in_the_tutorials_folder")
def test_the_quoted_output_is_what_the_command_prints(capsys):
    arguments = command(TUTORIAL, "--bootstrap")
    assert arguments == command(README, "--bootstrap")
    main(arguments[: arguments.index("--report")])
    printed = " ".join(capsys.readouterr().out.split())
    for page in (README, TUTORIAL):
        (quoted,) = re.findall(
            r"^```text\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
        )
        assert " ".join(quoted.split()) in printed, page.name


def test_the_vaccine_tutorial_quotes_what_its_commands_print(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "tutorial-vaccine.md"
    exec(examples(page)[0], {})
    steps = re.findall(
        r"^```sh\nstratalens (.*)\n(?:.+\n)*\n```text\n((?:[^`].*\n)+)",
        page.read_text(encoding="utf-8"),
        re.MULTILINE,
    )
    assert len(steps) == 5
    for line, quoted in steps:
        main(shlex.split(re.sub(r" --(report|figure) \S+", "", line)))
        assert " ".join(quoted.split()) in " ".join(capsys.readouterr().out.split()), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
