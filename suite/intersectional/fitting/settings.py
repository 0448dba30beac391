"""How a design is to be fitted, and what comes back from an engine."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from stratalens.core.design.coding import Coding, ModelKind
from stratalens.core.errors import InputError, require_choice, require_count, require_level
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.files.limits import MOST_REPLICATES
from stratalens.core.labelled import arrays_of, dataset
from stratalens.core.running import require_draws
from stratalens.frequentist.bootstrap.survey import Survey
from stratalens.intersectional.option_record import with_role

_SAVED = [name for name in with_role("fitting") if name != "executor"]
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
class FitOptions:
    """See `stratalens.maihda`."""

    method: str
    priors: Mapping[str, str] | None
    draws: int
    chains: int
    bootstrap: int
    level: float
    seed: int
    sampler: str = "collapsed"
    executor: Executor | None = None
    survey: Survey | None = None

    def __post_init__(self) -> None:
        require_choice("method", self.method, ("bayes", "reml", "ml"))
        require_choice("sampler", self.sampler, ("collapsed", "pymc"))
        if self.method != "bayes" and self.sampler != "collapsed":
            raise InputError(
                f"method={self.method!r} uses no sampler.", "Drop sampler=, or use method='bayes'."
            )
        require_draws(self.draws, self.chains)
        require_count("bootstrap", self.bootstrap, least=0, most=MOST_REPLICATES)
        require_level(self.level)
        if self.bootstrap == 1:
            raise InputError("bootstrap= is the number of replicates, such as 1000.")
        if self.method == "bayes" and self.bootstrap:
            raise InputError("A posterior has its own intervals.", "For a bootstrap, pass method='reml' too.")
        if self.method != "bayes" and self.priors:
            raise InputError(
                f"method={self.method!r} uses no priors.", "Drop priors=, or use method='bayes'."
            )
        if self.method == "bayes" and self.survey:
            raise InputError(
                "A pseudo-posterior cannot use PSUs, design strata or replicate weights.",
                "For design-based intervals pass method='reml' or method='ml'.",
            )

    def require_support(self, coding: Coding) -> None:
        """Refuse a model that the method cannot fit."""
        if coding.options.dispersion == "strata" and self.method != "bayes":
            raise InputError(
                "dispersion='strata' gives each stratum's SD a random effect, which only a posterior can "
                "have.",
                "Use method='bayes', or dispersion='dimensions'.",
            )

    @property
    def compresses(self) -> bool:
        """Whether Gaussian cells may be rotated into fewer rows. Plain PyMC needs them as they are."""
        return self.sampler == "collapsed"

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED} | {"priors": dict(self.priors or {})}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "FitOptions":
        """FitOptions that repeat a saved fit, short of its survey design."""
        return cls(**{name: saved[name] for name in _SAVED if name in saved})


@dataclass(frozen=True)
class Inference:
    """The fitted models, the groups of the result's tree that hold quantities, and how the fits went."""

    models: dict[ModelKind, Fitted]
    groups: dict[str, xr.Dataset]
    record: dict[str, Any]
    notes: list[str] = field(default_factory=list)


def gather(by_model: Mapping[ModelKind, xr.Dataset], *others: xr.Dataset) -> xr.Dataset:
    """The quantities of all models, headline first, the adjusted model's with ``_adjusted``."""
    found: dict[Any, xr.Variable] = {}
    for kind, quantities in by_model.items():
        suffix = "_adjusted" * (kind == "adjusted")
        found |= {name + suffix: each for name, each in arrays_of(quantities).items()}
    for quantities in others:
        found |= arrays_of(quantities)
    return dataset(
        {name: found[name] for name in _FIRST if name in found} | found, *by_model.values(), *others
    )


def quantity_range(name: str) -> tuple[float, float]:
    """The values that a quantity can take."""
    if name.startswith(("pcv", "cor", "auc_change")):
        return -np.inf if name.startswith("pcv") else -1, 1
    if name.startswith(("vpc", "auc")) or "share" in name:
        return 0, 1
    return 1 if name.startswith(("mor", "mrr", "mhr")) else 0, np.inf


def design_limits(estimate: xr.Dataset, standard_error: xr.Dataset, level: float) -> xr.Dataset:
    """Student's t limits, cut to each quantity's range."""
    sides = xr.DataArray([-1, 1], coords={"bound": ["lower", "upper"]})
    limits = {
        name: (
            sides * special.stdtrit(standard_error.attrs["freedom"], (1 + level) / 2) * error + estimate[name]
        ).clip(*quantity_range(str(name)))
        for name, error in standard_error.items()
    }
    return xr.Dataset(limits).drop_attrs()
