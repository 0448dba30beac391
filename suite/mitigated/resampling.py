"""The bootstrap and the Bayesian bootstrap of severity: their options, batches and stored draws."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from stratalens.core.arrays import batches
from stratalens.core.data.columns import distinct_numerals
from stratalens.core.data.ranks import Tally
from stratalens.core.errors import InputError, plural, require_choice, require_count, require_range
from stratalens.core.files.limits import MOST_RESAMPLES
from stratalens.core.results.notes import Notes
from stratalens.core.results.result import as_chains
from stratalens.core.running import ProgressOption, choose_seed, reporting, run_all, stream
from stratalens.vaccine.thresholds import checked_thresholds

type Threshold = float | Sequence[float] | None

DEFAULT_COUNT = 10_000
FEW = 1_000
_BATCH_CELLS = 100_000  # small enough to stay in the processor's cache


@dataclass(frozen=True)
class Resampling:
    """The validated options of `count` bootstrap replicates or posterior draws."""

    bayes: bool
    count: int
    seed: int
    concentration: float
    thresholds: list[float]
    executor: Executor | None
    progress: ProgressOption

    @classmethod
    def check(
        cls,
        method: str,
        bootstrap: int | None,
        draws: int | None,
        priors: Mapping[str, float] | None,
        threshold: Threshold,
        seed: int | None,
        executor: Executor | None = None,
        progress: ProgressOption = False,
    ) -> "Resampling":
        bayes = method == "bayes"
        idle = {"bootstrap": bootstrap} if bayes else {"draws": draws, "priors": priors}
        for name, value in idle.items():
            if value is not None:
                remedy = "Give draws instead." if bayes else 'It needs method="bayes".'
                raise InputError(f"{name} has no use with method={method!r}.", remedy)
        count = next(each for each in (bootstrap, draws, DEFAULT_COUNT) if each is not None)
        require_count("draws" if bayes else "bootstrap", count, least=int(bayes), most=MOST_RESAMPLES)
        if not isinstance(priors, Mapping | None):
            raise InputError(f'priors takes a dict, such as {{"concentration": 1}}; got {priors!r}.')
        for name, weight in (priors or {}).items():
            require_choice("priors", name, ["concentration"])
            require_range("The prior's concentration", weight, 0, 1e9)
        thresholds = checked_thresholds([0] * bayes if threshold is None else threshold, "mf")
        if thresholds and not count:
            raise InputError(
                "A test against a threshold needs replicates.", "Give bootstrap= a number above 0."
            )
        concentration = float((priors or {}).get("concentration", 0))
        return cls(bayes, int(count), choose_seed(seed), concentration, thresholds, executor, progress)

    def run[T](self, engine: Callable[..., T], arguments: tuple[Any, ...], cost: int) -> list[T]:
        """Call `engine` with the arguments, then a batch's size and its random numbers."""
        jobs = [
            (*arguments, part.stop - part.start, stream(self.seed, place))
            for place, part in enumerate(batches(self.count, cost, budget=_BATCH_CELLS))
        ]
        with reporting(self.progress) as report:
            return run_all(engine, jobs, self.executor, report, "Drawing" if self.bayes else "Resampling")

    def groups(self, observed: xr.Dataset, samples: xr.Dataset | None) -> dict[str, xr.Dataset]:
        """The estimates, and the draws or replicates, which come along ``sample``."""
        if samples is None:
            return {"estimate": observed}
        if not self.bayes:
            return {"estimate": observed, "bootstrap": as_chains(samples)}
        estimate = samples.median("sample", skipna=False, keep_attrs=True)
        if self.thresholds:
            above = (samples["mf"].to_numpy()[:, None] > self.thresholds).mean(axis=0)
            labels = {"threshold": distinct_numerals(self.thresholds)}
            estimate["probability_above"] = xr.DataArray(above, labels)
        return {"estimate": estimate, "posterior": as_chains(samples)}

    def warn_if_few(self, notes: Notes) -> None:
        if 0 < self.count < FEW:
            text = f"With only {self._amount}, the limits depend much on the seed."
            notes.warn("few-replicates", text, f"Use at least {FEW:,}.")

    @property
    def _amount(self) -> str:
        return plural(self.count, "draw" if self.bayes else "replicate")

    def dirichlet(self, counted: Tally | np.ndarray, resample: Sequence[str] = ("units",)) -> dict[str, Any]:
        """What a posterior keeps for `to_pymc`: counts in order of response, but not the responses."""
        if not self.bayes:
            return {}
        if isinstance(counted, Tally):
            counts = {name: getattr(counted, name) for name in ("sizes", "control", "vaccinated")}
        else:
            counts = {"outcomes": counted}
        return {"dirichlet": counts | {"resample": resample, "concentration": self.concentration}}

    def details(self, sample: dict[str, Any], resampled: str) -> dict[str, Any]:
        """The sample's details, with the method among its facts."""
        if not self.count:
            return sample
        name = "Bayesian bootstrap" if self.bayes else "Percentile bootstrap"
        prior = f", prior concentration {self.concentration:g}" if self.bayes else ""
        fact = f"{name} of {resampled}: {self._amount}{prior}, seed {self.seed}"
        return sample | {"facts": [*sample["facts"], fact], "seed": self.seed, "thresholds": self.thresholds}
