"""The hyperparameters θ (SDs, shares, correlations, the family's own), and the covariance factors Λ(θ).

Each is a vector whose length comes from the data. So the null, adjusted, joint and crossed models, with
any number of contexts, are all one graph, compiled once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from stratalens.bayes.priors import Prior, Priors
from stratalens.core.arrays import Floats, Ops, Tensor
from stratalens.core.families.unequal_gaussian import TYPICAL_SPREAD, UnequalGaussian
from stratalens.core.mixed.elimination import Root
from stratalens.core.mixed.model import MixedModel


@dataclass(frozen=True)
class Hyperparameter:
    """A vector of parameters under one kind of prior, with labels and plausible values."""

    name: str
    distribution: str
    labels: list[str]
    parameters: dict[str, Floats]
    typical: Floats
    priors: list[Prior]

    @classmethod
    def of(cls, name: str, like: Prior, entries: Sequence[tuple[str, Prior, float]]) -> "Hyperparameter":
        """From a label, prior and typical value for each entry. `like` serves if there are none."""
        labels, priors = [each[0] for each in entries], [each[1] for each in entries]
        parameters = {key: np.array([prior.parameters[key] for prior in priors]) for key in like.parameters}
        return cls(name, like.name, labels, parameters, np.array([each[2] for each in entries]), priors)

    @property
    def bounds(self) -> tuple[Floats | float, Floats | float] | None:
        """The support, if it is an interval. Otherwise it is the positive numbers."""
        if self.distribution == "Uniform":
            return self.parameters["lower"], self.parameters["upper"]
        return (0.0, 1.0) if self.distribution == "Beta" else None

    def constrain(self, free: Floats) -> Floats:
        """From the sampler's scale, as PyMC's default transform for the prior does."""
        if bounds := self.bounds:
            return bounds[0] + (bounds[1] - bounds[0]) * special.expit(free)
        return np.exp(free)

    @property
    def start(self) -> Floats:
        """The typical values on the sampler's scale."""
        if bounds := self.bounds:
            return special.logit(np.clip((self.typical - bounds[0]) / (bounds[1] - bounds[0]), 0.1, 0.9))
        return np.log(self.typical)


def list_hyperparameters(
    model: MixedModel, priors: Priors, sds: Sequence[Floats], extra: Floats
) -> list[Hyperparameter]:
    """The model's hyperparameters in the user's units. `sds` and `extra` are rough values, in its own."""
    intercepts, slopes, correlations = [], [], []
    for term, typical in zip(model.terms, sds, strict=True):
        name = "total" if term.role == "stratum" and model.additive.size else term.name
        intercepts.append((name, priors.get("sd", model.scale), typical[0] * model.scale))
        for i, unit in list(enumerate(model.scale / term.units))[1 : term.varying]:
            slopes.append((f"{name} {i}", priors.get("sd_slope", unit), typical[i] * unit))
            for j in range(i):
                # These betas, stretched over (−1, 1), make the matrix LKJ (Lewandowski et al. 2009).
                shape = priors.get("correlation").parameters["eta"] + (len(term) - 2 - j) / 2
                beta = Prior("Beta", {"alpha": shape, "beta": shape})
                correlations.append((f"{term.name} {i}, {j}", beta, 0.5))
    share = priors.get("additive_share")
    found = [
        Hyperparameter.of("sd", intercepts[0][1], intercepts),
        Hyperparameter.of("phi", share, [(str(i), share, 0.5) for i in range(len(model.additive))]),
    ]
    if slopes:
        found.append(Hyperparameter.of("sd_slope", slopes[0][1], slopes))
        found.append(Hyperparameter.of("partial_correlation", correlations[0][1], correlations))
    if isinstance(model.family, UnequalGaussian):
        prior, parts = priors.get(key := model.family.extra_prior), 1 + model.family.by_stratum
        found.append(
            Hyperparameter.of(key, prior, [(str(k + 1), prior, TYPICAL_SPREAD) for k in range(parts)])
        )
    elif key := model.family.extra_prior:
        prior = priors.get(key, model.scale)
        entries = [(str(k + 1), prior, x * model.scale) for k, x in enumerate(extra)]
        found.append(Hyperparameter.of(key, prior, entries))
    return found


def scale_indices(model: MixedModel) -> dict[str, np.ndarray]:
    """The arrays that tell `implied_scales` where each standard deviation goes."""
    terms, components = len(model.terms), len(model.nested[0])
    units = [term.units[:1] for term in model.terms] + [term.units[1 : term.varying] for term in model.nested]
    count = sum(map(len, units))
    stratum = [term.role for term in model.terms].index("stratum")
    shared = np.array(
        [_place(terms, components, stratum, i) for i in range(len(model.additive))], dtype=np.int64
    )
    share_index = np.full(count, len(shared))
    share_index[shared] = np.arange(len(shared))
    sizes = [*(term.size for term in model.crossed), *map(len, model.additive), len(model.columns)]
    places = [*range(len(model.nested), terms), *range(count, count + len(shared) + 1)]
    return {
        "units": np.concatenate(units) / model.scale,
        "shared": shared,
        "share_index": share_index,
        "scale_index": np.repeat(places, sizes),
        "contrasts": np.array(float(max(model.additive.shape[1], 1))),
    }


def coordinates(model: MixedModel, hyperparameters: Sequence[Hyperparameter]) -> dict[str, np.ndarray]:
    """The arrays that tell `from_sampler` where each τ and its φ stand among the hyperparameters."""
    ends = np.cumsum([len(each.labels) for each in hyperparameters])
    shares, shared = np.arange(ends[0], ends[1]), scale_indices(model)["shared"]
    totals = shared + len(shares) * (shared >= ends[0])
    order = np.arange(ends[-1])
    order[np.concatenate([totals, shares])] = ends[-1] + np.arange(2 * len(shares))
    return {"ends": ends, "totals": totals, "shares": shares, "order": order}


def from_sampler(free: Tensor, data: Mapping[str, Tensor], ops: Ops) -> Tensor:
    """The unconstrained hyperparameters, from the sampler's coordinates. The Jacobian is constant.

    Data fix τ²(1 − φ) far better than τ²φ, which leaves log τ and logit φ on a narrow, curved ridge. In
    their places the sampler has the logarithms of those two parts' SDs, which are nearly independent:

        r = log(τ√(1 − φ)),  a = log(τ√φ),  so  logit φ = 2(a − r)  and  log τ = r + log(1 + e^(2(a − r)))/2.

    The determinant of ∂(log τ, logit φ)/∂(r, a) is 2.
    """
    rest, additive = free[..., data["totals"]], free[..., data["shares"]]
    log_odds = 2 * (additive - rest)
    return ops.join([free, rest + ops.softplus(log_odds) / 2, log_odds])[..., data["order"]]


def _place(terms: Tensor, components: int, term: int, component: int) -> Tensor:
    """Where a term's SD stands in the intercepts' SDs followed by the slopes'."""
    return terms + term * (components - 1) + component - 1 if component else term


def implied_scales(
    varying: Sequence[int],
    components: int,
    values: Mapping[str, Tensor],
    data: Mapping[str, Tensor],
    ops: Ops,
) -> tuple[list[Root], Tensor, Tensor]:
    """In the model's units: the nested terms' roots, the border's scales, and every term's SD.

    In the joint model the strata's SD is τ: a share φ of τ² goes to the main effects, the rest to strata.
    A root's entries are Λ_ij = sd_i · ρ_ij · ∏_{k<j} √(1 − ρ_ik²), for the partial correlations ρ, with
    ρ_ii = 1 (Lewandowski et al. 2009). Each nested term has so many `varying` components, and 0 for the rest.
    """
    phi, one = values["phi"], np.ones(1)
    total = (ops.join([values["sd"], values["sd_slope"]]) if components > 1 else values["sd"]) * data["units"]
    sds = total * ops.join([ops.sqrt(1 - phi), one])[..., data["share_index"]]
    additive = total[..., data["shared"]] * ops.sqrt(phi / data["contrasts"])
    roots: list[Root] = []
    pair = 0
    for term, count in enumerate(varying):
        root = []
        for i in range(count):
            rest, row = sds[..., _place(values["sd"].shape[-1], components, term, i)], []
            for _ in range(i):
                partial = 2 * values["partial_correlation"][..., pair] - 1
                row.append(rest * partial)
                rest, pair = rest * ops.sqrt(1 - partial**2), pair + 1
            root.append([*row, rest])
        roots.append(root + [[0 * sds[..., 0]] * (i + 1) for i in range(count, components)])
    return roots, ops.join([sds, additive, one])[..., data["scale_index"]], sds
