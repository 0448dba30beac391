"""The few parameters that are left once the effects are integrated out, and what they imply."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from stratalens.bayes.priors import Prior, Priors
from stratalens.core.arrays import Floats, Ops, Tensor
from stratalens.core.mixed.elimination import Root
from stratalens.core.mixed.model import MixedModel


@dataclass(frozen=True)
class Hyperparameter:
    """A scalar parameter, with its prior, the key of that in `priors`, and a plausible value."""

    name: str
    key: str
    prior: Prior
    typical: float

    def constrain(self, free: Floats) -> Floats:
        """From the sampler's scale, as PyMC's default transform for the prior does."""
        if bounds := self.prior.bounds:
            return bounds[0] + (bounds[1] - bounds[0]) * special.expit(free)
        return np.exp(free)

    @property
    def start(self) -> float:
        """The typical value on the sampler's scale."""
        if bounds := self.prior.bounds:
            return float(special.logit(np.clip((self.typical - bounds[0]) / (bounds[1] - bounds[0]), 0.1, 0.9)))
        return float(np.log(self.typical))


class TermLayout(NamedTuple):
    """A random term's name in the PyMC model, its components, and whether main effects share its variance."""

    name: str
    components: int
    shared: bool

    def sd(self, component: int) -> str:
        return f"sd_{'total' if self.shared else self.name}" + _suffix(component)

    def correlation(self, row: int, column: int) -> str:
        return f"partial_correlation_{self.name}_{row}_{column}"


def _suffix(component: int) -> str:
    return f"_slope_{component}" if component else ""


def lay_out_terms(model: MixedModel) -> tuple[TermLayout, ...]:
    """Names that hold none of the user's, so that one compiled model serves any data."""
    layouts = []
    for term in model.terms:
        before = sum(each.name.startswith(term.role) for each in layouts)
        name = term.role if term.role in {"stratum", "person"} else f"{term.role}_{before + 1}"
        layouts.append(TermLayout(name, len(term), term.role == "stratum" and model.kind == "joint"))
    return tuple(layouts)


def list_hyperparameters(model: MixedModel, priors: Priors, sds: Sequence[Floats], extra: Floats) -> list[Hyperparameter]:
    """The model's hyperparameters in the user's units. `sds` and `extra` are rough values, in its own."""
    found = []
    for term, layout, typical in zip(model.terms, lay_out_terms(model), sds, strict=True):
        for i, unit in enumerate(model.scale / term.units):
            key = "sd_slope" if i else "sd"
            found.append(Hyperparameter(layout.sd(i), key, priors.get(key, float(unit)), typical[i] * unit))
            if layout.shared:
                found.append(Hyperparameter(f"phi{_suffix(i)}", "additive_share", priors.get("additive_share"), 0.5))
            for j in range(i):
                # These betas, stretched over (−1, 1), make the matrix LKJ (Lewandowski et al. 2009).
                shape = priors.get("correlation").parameters["eta"] + (len(term) - 2 - j) / 2
                prior = Prior("Beta", {"alpha": shape, "beta": shape})
                found.append(Hyperparameter(layout.correlation(i, j), "correlation", prior, 0.5))
    if model.family.is_gaussian:
        return [*found, Hyperparameter("sigma", "sigma", priors.get("sigma", model.scale), 0.8 * model.scale)]
    key = model.family.extra_prior
    names = [key] if key == "theta" else [f"{key}_{k + 1}" for k in range(len(extra))]
    return found + [Hyperparameter(name, key, priors.get(key), value) for name, value in zip(names, extra, strict=True)]


def implied_roots(
    terms: Sequence[TermLayout], values: Mapping[str, Tensor], units: Tensor, ops: Ops
) -> tuple[list[Root], list[Tensor]]:
    """Each term's covariance root, and the SD over strata of each component's main effects.

    `units` takes each component's SD from the user's units to the model's.
    """
    roots: list[Root] = []
    additive = []
    for term in terms:
        root = []
        for i in range(term.components):
            rest = values[term.sd(i)] * units[i]
            if term.shared:
                phi = values[f"phi{_suffix(i)}"]
                additive.append(rest * ops.sqrt(phi))
                rest = rest * ops.sqrt(1 - phi)
            row = []
            for j in range(i):
                partial = 2 * values[term.correlation(i, j)] - 1
                row.append(rest * partial)
                rest = rest * ops.sqrt(1 - partial**2)
            root.append([*row, rest])
        roots.append(root)
    return roots, additive
