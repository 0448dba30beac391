"""What a sampler returns, and the rule for sampling again when a fit is doubtful."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr

from stratalens.bayes.diagnostics import Convergence
from stratalens.core.arrays import Floats
from stratalens.core.results.notes import Note, Notes
from stratalens.core.results.result import as_chains


class SamplerUnavailableError(RuntimeError):
    """The collapsed sampler cannot run with the libraries that are installed."""

    @property
    def note(self) -> Note:
        return Note(
            "sampled-by-pymc",
            f"The default sampler could not be used ({self}), so PyMC's own sampled the same posterior. "
            "That is slower, and gives other draws for the same seed.",
            "Installing stratalens again in a new environment should bring the default back.",
            "information",
        )


@contextmanager
def relying_on(library: str) -> Iterator[None]:
    """For the use of parts of a library that are not public, where another release may fail in any way."""
    try:
        yield
    except (MemoryError, SamplerUnavailableError):
        raise
    except Exception as error:
        cause = (str(error).splitlines() or [type(error).__name__])[0][:150]
        raise SamplerUnavailableError(f"{library}: {cause}") from error


@dataclass(frozen=True)
class NutsSettings:
    """How carefully to sample. With `thin`, that many draws are made for each one kept."""

    tune: int
    target_accept: float
    thin: int = 1


ATTEMPTS = (NutsSettings(400, 0.9), NutsSettings(800, 0.97, thin=2), NutsSettings(1500, 0.995, thin=3))

LONG_STEPS = NutsSettings(200, 0.7)
"""For a posterior that is close to normal, which needs less tuning and fewer steps for limits as precise."""


@dataclass(frozen=True)
class Posterior:
    """Parameter draws along ``sample``, chain after chain, and how the sampling went.

    Attributes
    ----------
    hyperparameters
        The same draws as the priors see them: (sample, entry), by name.
    statistics
        The sampler's own, under ArviZ's names: (chain, draw).
    """

    parameters: xr.Dataset
    hyperparameters: dict[str, Floats]
    statistics: dict[str, np.ndarray]
    record: dict[str, Any]
    notes: list[str]


def divergences(runs: Iterable[Posterior]) -> xr.Dataset:
    """The group ``sample_stats`` of several models together: whether any of them diverged at each draw."""
    diverging = np.any([run.statistics["diverging"] for run in runs], axis=0)
    return as_chains(xr.Dataset({"diverging": ("sample", diverging.ravel())}), len(diverging))


def sample_with_retries[Run](
    kind: str,
    sample: Callable[[NutsSettings, str], tuple[Run, Convergence]],
    *,
    near_normal: bool = False,
) -> tuple[Run, dict[str, Any], list[str]]:
    """Sample with ever safer settings while that may help. Gives the last run, its record and its notes.

    `sample` takes the settings, and words for the progress bar.
    """
    for attempt, settings in enumerate([LONG_STEPS] * near_normal + list(ATTEMPTS), start=1):
        run, convergence = sample(
            settings, f"Sampling the {kind} model" + " again, more carefully" * (attempt > 1)
        )
        if not convergence.worth_retrying:
            break
    notes = Notes()
    if convergence.failures:
        text = f"The {kind} model's fit is doubtful{', even with safer settings' * (attempt > 1)}"
        remedy = "Do not publish it as it is. Raise draws=, or give narrower priors or a simpler model."
        notes.append(Note("doubtful-fit", f"{text}: {'; '.join(convergence.failures)}.", remedy, "grave"))
    elif attempt > 1:
        notes.remark(
            "sampled-again",
            f"The {kind} model was sampled again with safer settings, and then passed every check.",
        )
    return run, asdict(convergence) | asdict(settings) | {"attempts": attempt}, notes


def thinned(statistics: dict[str, np.ndarray], thin: int) -> dict[str, np.ndarray]:
    """The statistics of the draws that are kept. Each counts as diverging if any that it stands for did."""
    diverging = statistics["diverging"]
    kept = {name: each[:, ::thin] for name, each in statistics.items()}
    return kept | {"diverging": diverging.reshape(len(diverging), -1, thin).any(axis=-1)}
