"""Running nutpie's NUTS on a compiled log density."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pyarrow
from nutpie.compiled_pyfunc import from_pyfunc

from stratalens.bayes.compiled import LogDensity
from stratalens.core.arrays import Floats


@dataclass(frozen=True)
class Settings:
    """How carefully to sample. With `thin`, that many draws are made for each one kept."""

    tune: int
    target_accept: float
    thin: int = 1


class Chains(NamedTuple):
    """Unconstrained draws, (chains, draws, parameters), and the divergent transitions behind each draw."""

    positions: Floats
    divergences: np.ndarray


def run_nuts(
    log_density: LogDensity,
    start: Floats,
    *,
    draws: int,
    chains: int,
    settings: Settings,
    seed: int,
    advance: Callable[[float], None],
) -> Chains:
    """Sample from points scattered about `start`. `advance` is told the share that is done."""

    def initial_point(chain_seed: int) -> Floats:
        return start + np.random.default_rng(chain_seed).uniform(-1, 1, len(start))

    def report(progress: list[Any]) -> None:
        advance(sum(chain.finished_draws / chain.total_draws for chain in progress) / chains)

    target = from_pyfunc(
        len(start),
        lambda: log_density,
        lambda *_: lambda position: {"position": position},
        [np.dtype("float64")],
        [(len(start),)],
        ["position"],
        make_initial_point_fn=initial_point,
    )
    sampler = nutpie.sample(
        target,
        draws=draws * settings.thin,
        tune=settings.tune,
        chains=chains,
        cores=1,  # the density holds Python's lock, so more threads would only wait on each other
        seed=seed,
        target_accept=settings.target_accept,
        progress_bar=False,
        progress_callback=report,
        return_raw_trace=True,
        blocking=False,  # a blocking call answers Ctrl-C with the draws so far, as if they were all
    )
    try:
        values, statistics = sampler.wait().get_arrow_trace()
    except BaseException:
        sampler.cancel()
        raise
    positions = [_column(batch, "position").reshape(-1, len(start)) for batch in values]
    diverging = np.array([_column(batch, "diverging")[settings.tune :] for batch in statistics])
    divergences = diverging.reshape(chains, draws, settings.thin).sum(axis=-1)
    return Chains(np.array([chain[settings.tune :: settings.thin] for chain in positions]), divergences)


def _column(batch: Any, name: str) -> np.ndarray:
    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(zero_copy_only=False)
