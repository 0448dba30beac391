"""The input of the collapsed sampler: a shape, which decides the compiled graph, and arrays, which do not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from stratalens.bayes.collapsed.dispersion import dispersion_data, noise_size
from stratalens.bayes.collapsed.hyperparameters import (
    Hyperparameter,
    coordinates,
    implied_scales,
    list_hyperparameters,
    scale_indices,
)
from stratalens.bayes.collapsed.pilot import Pilot, run_pilot
from stratalens.bayes.priors import Priors
from stratalens.core.arrays import Floats, Ops, Tensor
from stratalens.core.families import Family
from stratalens.core.families.unequal_gaussian import UnequalGaussian
from stratalens.core.mixed.elimination import Root, System
from stratalens.core.mixed.merging import merge_people, merge_strata
from stratalens.core.mixed.model import MixedModel, Term
from stratalens.core.mixed.products import ModelMatrix, gaussian_products


class Shape(NamedTuple):
    """All that the log density's graph depends on. `priors` names each hyperparameter and its prior.

    `varying` has the number of components with a variance in each nested term, out of `components`.
    """

    family: Family
    varying: tuple[int, ...]
    components: int
    priors: tuple[tuple[str, str], ...]

    @property
    def depth(self) -> int:
        return len(self.varying)


@dataclass(frozen=True)
class Problem:
    """The posterior of one model. The fixed effects are measured from their prior mean, `prior_mean`."""

    model: MixedModel
    shape: Shape
    hyperparameters: list[Hyperparameter]
    data: dict[str, np.ndarray]
    prior_mean: Floats

    @property
    def drawn_terms(self) -> int:
        """How many nested terms have their effects drawn. A Gaussian model's people stay integrated out."""
        return 1 if self.model.family.is_gaussian else self.shape.depth

    @property
    def n_noise(self) -> int:
        """How many standard normals the drawn effects are made from. Those of any log SDs come last."""
        hidden = self.model.nested[: self.shape.depth - self.drawn_terms]
        effects = self.model.n_effects - sum(len(term) * term.size for term in hidden)
        return int(effects + noise_size(self.shape.family, self.data))

    @property
    def is_near_normal(self) -> bool:
        """Whether effects are sampled, and there are so many, each so well informed, that long steps pay.

        A group's information is the sum of its weights in the pilot fit. One of 3 fixes its effect to ±0.6.
        """
        information = self.data["panel_0_0"][0]
        return (
            not self.model.family.is_gaussian
            and len(information) >= 100
            and bool(np.median(information) >= 3)
        )

    @property
    def start(self) -> Floats:
        """A plausible position for the sampler, at which each φ is a half."""
        free = np.concatenate([each.start for each in self.hyperparameters])
        free[self.data["shares"]] = free[self.data["totals"]]
        return np.pad(free, (0, 0 if self.model.family.is_gaussian else self.n_noise))


def prepare(model: MixedModel, priors: Priors) -> Problem:
    """Collect what the log density needs."""
    mean, fixed_precision = priors.fixed_effects(model)
    precision = linalg.block_diag(np.eye(model.n_random_border), fixed_precision)
    offset, response = model.offset + mean @ model.columns, model.response
    if model.family.is_gaussian:
        system = gaussian_products(model, response.total[0] - offset, response.size[0], response.scatter[0])
        if len(model.nested) > 1:
            system = System([merge_people(system.levels[0]), *system.levels[1:]], system.border)
        pilot = Pilot(system, [np.full(len(term), 0.3) for term in model.terms], np.array([0.8]))
        data = {"count": response.count[0], "unit": np.array(1 / model.scale)}
    else:
        pilot, matrix = run_pilot(model, offset, precision), ModelMatrix.of(model)
        data = {"offset": offset, "places": matrix.places}
        data |= _between_and_within(matrix.dense, model.nested[-1])
        data |= {name: each[0] for name, each in response.arrays.items()}
        if isinstance(model.family, UnequalGaussian):
            assert pilot.eta is not None
            data |= dispersion_data(model.family, pilot.eta, response)
        for depth, (codes, basis) in enumerate(matrix.nested):
            data[f"group_{depth}"] = codes
            data |= {f"basis_{depth}_{i}": each for i, each in enumerate(basis) if i}

    for depth, level in enumerate(pilot.system.levels):
        data |= {f"panel_{depth}_{i}": each for i, each in enumerate(level.panel)}
        if level.parent is not None:
            data[f"parent_{depth}"] = level.parent
            data[f"copies_{depth}"] = level.copies * np.ones(len(level.parent))
    if len(model.nested) == len(model.nested[0]) == 1:
        merged = merge_strata(pilot.system.levels[0])
        data |= {f"strata_{name}": each for name, each in merged._asdict().items()}
    data |= {"border": pilot.system.border, "precision": precision, "constant": response.constant[0]}
    hyperparameters = list_hyperparameters(model, priors, pilot.sds, pilot.extra)
    for each in hyperparameters:
        data |= {f"{each.name}_{key}": value for key, value in each.parameters.items()}
    data |= scale_indices(model) | coordinates(model, hyperparameters)
    distributions = tuple((each.name, each.distribution) for each in hyperparameters)
    varying = tuple(term.varying for term in model.nested)
    shape = Shape(model.family.as_compiled(), varying, len(model.nested[0]), distributions)
    contiguous = {name: np.array(value, order="C") for name, value in data.items()}
    return Problem(model, shape, hyperparameters, contiguous, mean)


def _between_and_within(dense: Floats, term: Term) -> dict[str, Floats]:
    """The columns as between[:, group] + mixing @ within.

    Main effects are constant within strata, so `within` has rows only for what covariates add. A gradient
    then costs that many passes over the cells, not one for each coefficient.
    """
    between = np.zeros((len(dense), term.size))
    between[:, term.codes] = dense
    deviations = dense - between[:, term.codes]
    _, spread, axes = np.linalg.svd(np.linalg.qr(deviations.T, mode="r"), full_matrices=False)
    axes = axes[spread > 1e-11 * np.linalg.norm(dense)]
    return {"between": between, "mixing": axes.T, "within": axes @ deviations}


class Scales(NamedTuple):
    """What the hyperparameters imply, in the model's own units.

    `relative` and `scale` are the roots and the border's scales over `sigma`, which is 1 but for a Gaussian
    outcome.
    """

    roots: list[Root]
    relative: list[Root]
    scale: Tensor
    sds: Tensor
    sigma: Tensor
    extra: Tensor


def scales_of(shape: Shape, data: Mapping[str, Tensor], values: Mapping[str, Tensor], ops: Ops) -> Scales:
    """For numbers or symbols as the hyperparameters' `values`."""
    roots, scale, sds = implied_scales(shape.varying, shape.components, values, data, ops)
    extra = values.get(shape.family.extra_prior, sds[..., :0])
    if not shape.family.is_gaussian:
        return Scales(roots, roots, scale, sds, np.ones(()), extra)
    extra = extra * data["unit"]
    sigma = extra[..., 0]
    relative: list[Root] = [[[entry / sigma for entry in row] for row in root] for root in roots]
    return Scales(roots, relative, scale / sigma[..., None], sds, sigma, extra)
