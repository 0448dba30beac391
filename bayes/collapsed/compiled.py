"""A problem's log density as machine code, which is made once for each shape of model.

It is kept on disk, so that a later process need not even import PyMC.
"""

from collections.abc import Callable
from functools import cache
from hashlib import sha256
from importlib import metadata, resources
from threading import Lock

from stratalens.bayes.collapsed.problem import Problem, Shape
from stratalens.bayes.native.cache import keep, load
from stratalens.bayes.native.density import LogDensity, MachineCode
from stratalens.bayes.posterior import relying_on

_LOADED: dict[Shape, MachineCode] = {}
_LOCK = Lock()


def log_density(problem: Problem, announce: Callable[[], object] = lambda: None) -> LogDensity:
    """A compiled density of the problem, for one thread. `announce` is called if that means a wait."""
    with _LOCK:
        if problem.shape not in _LOADED:
            description = f"{problem.shape}{_code_stamp()}"
            if (found := load(description)) is None:
                announce()
                found = keep(description, _compile(problem))
            _LOADED[problem.shape] = found
        with relying_on("llvmlite"):
            return LogDensity(_LOADED[problem.shape], problem.data, len(problem.start))


def _compile(problem: Problem) -> MachineCode:
    with relying_on("PyTensor"):
        from stratalens.bayes.collapsed.graph import compile_density

        return compile_density(problem)


@cache
def _code_stamp() -> str:
    """A hash of all the code that a density is made from, so that no stale one is ever loaded."""
    stamp = sha256(repr([metadata.version(name) for name in ("pymc", "pytensor")]).encode())
    files = [resources.files("stratalens.core") / "arrays.py"]
    for package in ("bayes.collapsed", "bayes.native", "core.families", "core.llvm", "core.mixed"):
        files += sorted(resources.files(f"stratalens.{package}").iterdir(), key=lambda each: each.name)
    for file in files:
        if file.name.endswith(".py"):
            stamp.update(file.read_bytes())
    return stamp.hexdigest()
