"""How a design is to be fitted, and what comes back from an engine."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from stratalens.core.design.coding import ModelKind
from stratalens.core.errors import InputError, require_choice, require_count, require_level
from stratalens.core.estimands.fitted import Fitted

MOST_DRAWS = 1_000_000
MOST_REPLICATES = 100_000
_FIRST = (
    "vpc",
    "pcv",
    "pcv_two_model",
    "pcv_ml",
    "pcv_intercept",
    "pcv_slope",
    "additive_share",
    "interaction_share",
)


@dataclass(frozen=True)
class Settings:
    """See `stratalens.maihda`."""

    method: str
    priors: Mapping[str, str] | None
    draws: int
    chains: int
    bootstrap: int
    level: float
    seed: int
    executor: Executor | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("bayes", "reml", "ml"))
        require_count("chains", self.chains, most=64)
        require_count("draws", self.draws, least=20, most=MOST_DRAWS // self.chains)
        require_count("bootstrap", self.bootstrap, least=0, most=MOST_REPLICATES)
        require_level(self.level)
        if self.bootstrap == 1:
            raise InputError("bootstrap= is the number of replicates, such as 1000.")
        if self.method == "bayes" and self.bootstrap:
            raise InputError("A posterior has its own intervals. For a bootstrap, pass method='reml' too.")
        if self.method != "bayes" and self.priors:
            raise InputError(f"method={self.method!r} uses no priors. Drop priors=, or use method='bayes'.")


@dataclass(frozen=True)
class Inference:
    """The fitted models, the groups of the result's tree that hold quantities, and how the fits went."""

    models: dict[ModelKind, Fitted]
    groups: dict[str, xr.Dataset]
    record: dict[str, Any]
    notes: list[str] = field(default_factory=list)


def gather(by_model: Mapping[ModelKind, xr.Dataset], *others: xr.Dataset) -> xr.Dataset:
    """The quantities of all models, headline first, the adjusted model's with ``_adjusted``."""
    found: dict[Any, xr.DataArray] = {}
    for kind, quantities in by_model.items():
        found |= {
            f"{name}_adjusted" if kind == "adjusted" else name: each for name, each in quantities.items()
        }
    for quantities in others:
        found |= dict(quantities.items())
    return xr.Dataset({name: found[name] for name in _FIRST if name in found} | found)
