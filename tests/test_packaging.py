"""The package works once installed away from the checkout, from a wheel and from a git URL."""

import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
FOLDERS = {
    "suite": "",
    "core": "core",
    "bayes": "bayes",
    "frequentist": "frequentist",
    "simulate": "simulate",
}
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir", "--quiet"]


def run(*command, cwd, **variables) -> str:
    # A git hook sets GIT_DIR and its kin, which would point these commands at the real repository.
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("GIT_")
    } | variables
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8", timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_installed(target: Path, *arguments) -> str:
    # -S skips the .pth file of the editable install, which could supply a module that the wheel lacks.
    search_path = os.pathsep.join([str(target), *site.getsitepackages()])
    return run(sys.executable, "-S", *arguments, cwd=target.parent, PYTHONPATH=search_path, PYTHONUTF8="1")


@pytest.fixture(scope="module")
def source(tmp_path_factory) -> Path:
    """A repository of the working tree as it stands, less what git ignores."""
    if not shutil.which("git") or not (ROOT / ".git").exists():
        pytest.skip("needs git and a git checkout")
    copy = tmp_path_factory.mktemp("source")
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split(
        "\0"
    ):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    settings = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    run("git", "init", "--quiet", cwd=copy)
    run("git", "add", ".", cwd=copy)
    run("git", *settings, "commit", "--quiet", "--no-verify", "--message", "Snapshot", cwd=copy)
    return copy


@pytest.fixture(scope="module", params=["wheel", "git"])
def target(request, source, tmp_path_factory) -> Path:
    folder = tmp_path_factory.mktemp(request.param)
    pip = [sys.executable, "-m", "pip"]
    if request.param == "wheel":
        run(*pip, "wheel", *OFFLINE, "--wheel-dir", folder, source, cwd=folder)
        (requirement,) = folder.glob("*.whl")
    else:
        requirement = f"git+{source.as_uri()}"
    run(*pip, "install", *OFFLINE, "--no-compile", "--target", folder / "site", requirement, cwd=folder)
    return folder / "site"


def test_one_package_is_installed(target):
    assert {each.name for each in target.iterdir() if each.suffix != ".dist-info"} == {"bin", "stratalens"}


def test_every_source_file_is_installed(source, target):
    expected = {
        Path(package, file.relative_to(source / folder))
        for folder, package in FOLDERS.items()
        for file in (source / folder).rglob("*")
        if file.is_file()
    }
    package = target / "stratalens"
    found = {
        file.relative_to(package) for file in package.rglob("*") if file.is_file() and file.suffix != ".pyc"
    }
    assert found == expected


def test_data_sets_load(target):
    code = "from stratalens import datasets as d; print(len(d.load('nmes')), len(d.load('acs')), d.__file__)"
    assert run_installed(target, "-c", code).startswith(f"4406 2000 {target}")


def test_demo_prints_the_vpc_and_pcv(target):
    output = run_installed(target, target / "bin" / "stratalens", "demo")
    assert "VPC" in output
    assert "PCV" in output
