"""Nothing about the cache of machine code stops a fit, or changes a figure."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

import stratalens as sl
from stratalens.bayes.collapsed import compiled

FORMULA = "y ~ age + (1 | sex:race)"
SCRIPT = f"""
import sys, stratalens as sl
found = sl.maihda({FORMULA!r}, sl.read_table(sys.argv[1]), draws=100, seed=1)
print(found.summary().to_numpy().tobytes().hex(), found.notes, "pymc" in sys.modules)
"""


@pytest.fixture(scope="module")
def file(survey, tmp_path_factory):
    survey(200).to_csv(path := tmp_path_factory.mktemp("data") / "survey.csv", index=False)
    return path


def start(file, **settings):
    environment = os.environ | {name: str(value) for name, value in settings.items()}
    command = [sys.executable, "-c", SCRIPT, file]
    return subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def answer(process):
    """The figures and notes, and whether PyMC was imported."""
    printed, errors = process.communicate()
    assert process.returncode == 0, errors
    return printed.strip().rpartition(" ")[::2]


def fit(file):
    found = sl.maihda(FORMULA, sl.read_table(file), draws=100, seed=1)
    return f"{found.summary().to_numpy().tobytes().hex()} {found.notes}"


@pytest.fixture(scope="module")
def figures(file):
    return fit(file)


@pytest.fixture(scope="module")
def filled(file, tmp_path_factory):
    """A cache that three processes filled at once, and their answers."""
    folder = tmp_path_factory.mktemp("cache") / "new"
    others = [{}, {"PYTHONHASHSEED": 1}, {"PYTHONHASHSEED": 2, "PYTENSOR_FLAGS": "floatX=float32"}]
    processes = [start(file, STRATALENS_CACHE=folder, **each) for each in others]
    return folder, list(map(answer, processes))


def test_processes_that_compile_at_once_agree_to_the_bit_and_leave_one_file(filled, figures):
    folder, answers = filled
    assert {each for each, _ in answers} == {figures}
    assert [each.suffix for each in folder.iterdir()] == [".density"]


def test_a_warm_process_gives_the_cold_ones_figures_without_importing_pymc(file, filled, figures):
    assert answer(start(file, STRATALENS_CACHE=filled[0])) == (figures, "False")


def test_single_precision_and_no_folder_to_write_in_change_nothing(file, figures, tmp_path):
    (nowhere := tmp_path / "a file").touch()
    names = ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "STRATALENS_CACHE")
    process = start(file, PYTENSOR_FLAGS="floatX=float32", **dict.fromkeys(names, nowhere / "folder"))
    assert answer(process) == (figures, "True")


@pytest.fixture(scope="module")
def compile_once():
    """The tests below all ask for one model, which they need not each wait for."""
    made, compile_anew = {}, compiled._compile
    return lambda problem: made.get(problem.shape) or made.setdefault(problem.shape, compile_anew(problem))


@pytest.fixture
def saved(filled, compile_once, tmp_path, monkeypatch):
    """A good file in a cache of this test's own, with nothing loaded yet."""
    [source] = filled[0].iterdir()
    (copy := tmp_path / source.name).write_bytes(source.read_bytes())
    monkeypatch.setenv("STRATALENS_CACHE", str(tmp_path))
    monkeypatch.setattr(compiled, "_LOADED", {})
    monkeypatch.setattr(compiled, "_compile", compile_once)
    return copy


DAMAGE = {
    "cut short": lambda whole: whole[: len(whole) // 2],
    "empty": lambda whole: b"",
    "one bit of the code": lambda whole: whole[:-9000] + bytes([whole[-9000] ^ 1]) + whole[-8999:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_mended_unasked(file, figures, saved, damage):
    saved.write_bytes(DAMAGE[damage](whole := saved.read_bytes()))
    assert fit(file) == figures
    assert saved.read_bytes() == whole


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS], ids=["full", "read-only"])
def test_a_folder_that_takes_no_file_stops_nothing_and_keeps_no_part(file, figures, saved, monkeypatch, code):
    def write_bytes(path, content):
        if code == errno.ENOSPC:
            with path.open("wb") as opened:
                opened.write(content[:100])
        raise OSError(code, os.strerror(code))

    saved.unlink()
    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    assert fit(file) == figures
    assert not list(saved.parent.iterdir())
