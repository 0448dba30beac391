"""Whether draws can be trusted: R-hat, effective sample size and divergences (Vehtari et al. 2021)."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats, batches
from stratalens.core.errors import plural
from stratalens.core.results.monte_carlo import bulk_ess, quantile_ess, r_hat

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400
METRICS = ["r_hat", "ess_bulk", "ess_tail"]


def r_hat_and_ess(draws: Floats) -> Floats:
    """R-hat, bulk ESS and tail ESS of draws shaped (chains, draws, ...). NaN for what does not vary."""
    flat = draws.reshape(*draws.shape[:2], -1)
    if len(flat) == 1:
        flat = flat[0, : flat.shape[1] // 2 * 2].reshape(2, -1, flat.shape[2])
    found = np.full((len(METRICS), flat.shape[2]), np.nan)
    varying = ~np.isnan(flat).any(axis=(0, 1)) & (flat.min(axis=(0, 1)) < flat.max(axis=(0, 1)))
    columns = np.flatnonzero(varying)
    for part in batches(len(columns), len(flat) * flat.shape[1], budget=200_000):
        places = columns[part]
        values = np.ascontiguousarray(np.moveaxis(flat[..., places], -1, 0))
        with np.errstate(all="ignore"):
            tails = np.minimum(quantile_ess(values, 0.05), quantile_ess(values, 0.95))
            found[:, places] = r_hat(values), bulk_ess(values), tails
    return found.reshape(len(METRICS), *draws.shape[2:])


def diagnose(posterior: xr.Dataset) -> xr.Dataset:
    """The metrics of every variable, along a dimension ``metric``."""
    variables = {
        name: (("metric", *each.dims[2:]), r_hat_and_ess(each.to_numpy())) for name, each in posterior.items()
    }
    labels = posterior.drop_vars(["chain", "draw"], errors="ignore").coords
    return xr.Dataset(variables, coords={"metric": METRICS} | dict(labels))


@dataclass(frozen=True)
class Convergence:
    """The worst of a fit's diagnostics."""

    r_hat: float
    ess: float
    divergences: int
    draws: int

    @classmethod
    def of(cls, positions: Floats, leading: int, divergences: int) -> "Convergence":
        """Diagnose the `leading` parameters, and of the many others those whose half-chains agree least."""
        chains, draws, count = positions.shape
        halves = positions[:, : draws // 2 * 2].reshape(2 * chains, draws // 2, count)
        disagreement = halves.mean(axis=1).var(axis=0) / (halves.var(axis=1).mean(axis=0) + 1e-300)
        suspects = leading + np.argsort(disagreement[leading:])[-8:]
        r_hats, bulk, tail = r_hat_and_ess(positions[..., [*range(leading), *suspects]])
        worst = np.nan_to_num(r_hats, nan=np.inf).max(), np.nan_to_num(np.minimum(bulk, tail)).min()
        return cls(float(worst[0]), float(worst[1]), divergences, chains * draws)

    @property
    def failures(self) -> list[str]:
        """The diagnostics that failed, each as a clause."""
        found = []
        if self.divergences:
            count = plural(self.divergences, "divergent transition")
            found.append(f"the sampler had {count}, and such divergences can hide part of the posterior")
        if self.r_hat > HIGHEST_R_HAT:
            found.append(f"the chains disagree (R-hat {self.r_hat:.3f}; at most {HIGHEST_R_HAT} is needed)")
        if self.ess < LOWEST_ESS:
            found.append(f"the effective sample size is only {self.ess:,.0f} ({LOWEST_ESS} is needed)")
        return found

    @property
    def worth_retrying(self) -> bool:
        """Whether safer settings could help. They cannot make up for asking for few draws."""
        if self.draws >= 5 * LOWEST_ESS:
            return bool(self.failures)
        return self.divergences > 0 or self.ess < self.draws / 10 or self.r_hat > 1 + 40 / self.draws
