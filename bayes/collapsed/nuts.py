"""Running nutpie's NUTS on a compiled log density."""

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any, NamedTuple

import numpy as np
import pyarrow

from stratalens.bayes.native.density import LogDensity
from stratalens.bayes.posterior import NutsSettings, relying_on
from stratalens.core.arrays import Floats

_REPORT_EVERY = 100  # milliseconds
_LOOK_EVERY = 0.002  # seconds


@cache
def _native_sampler() -> Any:
    """nutpie's compiled module alone. Its package imports Matplotlib, which takes longer than a small fit."""
    name = "nutpie._lib"
    if name not in sys.modules:
        package = find_spec("nutpie")
        spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
        if not spec or not spec.loader:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "step_size": "step_size",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "mean_tree_accept": "acceptance_rate",
}
"""nutpie's names for what is kept of each transition, and ArviZ's."""


class Chains(NamedTuple):
    """Unconstrained draws, (chains, draws, parameters), and the statistics of each transition."""

    positions: Floats
    statistics: dict[str, np.ndarray]


def run_nuts(
    densities: Sequence[LogDensity],
    start: Floats,
    *,
    draws: int,
    seeds: Sequence[int],
    settings: NutsSettings,
    advance: Callable[[float], None],
) -> Chains:
    """A chain for each seed, from a point near `start`. As many run at once as there are `densities`.

    `advance` is told the share that is done.
    """
    waiting, idle, done = list(enumerate(seeds)), list(densities), np.zeros(len(seeds))
    running: dict[int, tuple[Any, LogDensity]] = {}
    finished: dict[int, Chains] = {}
    told = 0.0
    try:
        while waiting or running:
            with relying_on("nutpie"):
                while waiting and idle:
                    (chain, seed), density = waiting.pop(0), idle.pop()
                    sampler = _begin(density, start, draws, settings, seed, done[chain : chain + 1])
                    running[chain] = sampler, density
                for chain, (sampler, density) in list(running.items()):
                    with suppress(TimeoutError):
                        sampler.wait(_LOOK_EVERY)
                        finished[chain], done[chain] = _collect(sampler, density, settings), 1
                        idle.append(running.pop(chain)[1])
            if done.mean() > told:
                advance(told := float(done.mean()))
    finally:
        for sampler, _ in running.values():
            with suppress(Exception):  # one that has ended, or that failed, has nothing to stop
                sampler.abort()
    chains = [finished[chain] for chain in range(len(seeds))]
    statistics = {name: np.array([each.statistics[name] for each in chains]) for name in _STATISTICS.values()}
    return Chains(np.array([each.positions for each in chains]), statistics)


def _begin(
    density: LogDensity, start: Floats, draws: int, settings: NutsSettings, seed: int, done: Floats
) -> Any:
    """Start one chain on a thread of nutpie's, which keeps the share that it has made in `done`.

    Each chain is a sampler of its own, because one sampler would give all its threads the same memory.
    """

    def initial_point(chain_seed: int) -> Floats:
        return start + np.random.default_rng(chain_seed).uniform(-1, 1, len(start))

    def report(progress: list[Any]) -> None:
        done[:] = progress[0].finished_draws / progress[0].total_draws

    nutpie = _native_sampler()
    size, address = density.size, density.library.address
    lengths: dict[str, int] = {}  # nutpie adds the position's dimension to this
    target = nutpie.PyMcModel(
        nutpie.LogpFunc(address("log_density"), density.table, density),
        nutpie.ExpandFunc(size, size, address("store_draw"), density.table, density),
        nutpie.PyVariable.new_variables(["position"], ["float64"], [(size,)], lengths, {}),
        size,
        lengths,
        {},
        initial_point,
        None,
    )
    options = nutpie.PyNutsSettings.Diag(seed)
    options.update(
        {
            "target_accept": settings.target_accept,
            "num_tune": settings.tune,
            "num_draws": draws * settings.thin,
            "num_chains": 1,
        }
    )
    quiet, in_memory = nutpie.ProgressType.none(), nutpie.PyStorage.arrow()
    return nutpie.PySampler.from_pymc(options, 1, target, quiet, report, _REPORT_EVERY, in_memory)


def _collect(sampler: Any, density: LogDensity, settings: NutsSettings) -> Chains:
    """One chain, after its tuning. Its last density shows whether nutpie read our function as we meant it."""
    [values], [record] = sampler.take_results().get_arrow_trace()
    positions = _column(values, "position").reshape(-1, density.size)[settings.tune :]
    statistics = {name: _column(record, theirs)[settings.tune :] for theirs, name in _STATISTICS.items()}
    if not np.isclose(statistics["lp"][-1], density(positions[-1])[0], rtol=1e-9):
        raise ValueError("its draws do not have the density that it reports")
    return Chains(positions[:: settings.thin], statistics)


def _column(batch: Any, name: str) -> np.ndarray:
    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(zero_copy_only=False)
