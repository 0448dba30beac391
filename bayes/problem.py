"""A model made ready for sampling: a shape, which decides the compiled code, and arrays, which do not."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from stratalens.bayes.hyperparameters import Hyperparameter, TermLayout, implied_roots, lay_out_terms, list_hyperparameters
from stratalens.bayes.people import merge_people
from stratalens.bayes.pilot import Pilot, run_pilot
from stratalens.bayes.priors import Priors
from stratalens.core.arrays import Floats, Ops, Tensor
from stratalens.core.families import Family
from stratalens.core.mixed.elimination import Factor, Level, Root, System, eliminate
from stratalens.core.mixed.model import MixedModel
from stratalens.core.mixed.modes import n_effects
from stratalens.core.mixed.products import Loadings, gaussian_products


class Shape(NamedTuple):
    """All that the log density's graph depends on. `priors` pairs each hyperparameter with its law."""

    family: Family
    terms: tuple[TermLayout, ...]
    depth: int
    priors: tuple[tuple[str, str], ...]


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
        """How many standard normal variables the drawn effects are made from."""
        hidden = self.model.nested[: self.shape.depth - self.drawn_terms]
        return n_effects(self.model) - sum(len(term) * term.size for term in hidden)


def prepare(model: MixedModel, priors: Priors) -> Problem:
    """Collect what the log density needs."""
    mean, fixed_precision = priors.fixed_effects(model)
    precision = linalg.block_diag(np.eye(model.n_random_border), fixed_precision)
    offset, response = model.offset + mean @ model.columns, model.response
    if model.family.is_gaussian:
        system = gaussian_products(model, response.total[0] - offset, response.size[0], response.scatter[0])
        if len(model.nested) > 1:
            system = System([merge_people(system.levels[0]), *system.levels[1:]], system.border)
        pilot = Pilot(system, [np.full(len(term), 0.3) for term in model.terms], np.empty(0))
        data = {"count": response.count[0]}
    else:
        pilot, loadings = run_pilot(model, offset, precision), Loadings.of(model)
        data = {"offset": offset, "dense": loadings.dense}
        data |= {name: getattr(response, name)[0] for name in ("total", "size", "values", "frequency")}
        for depth, (codes, basis) in enumerate(loadings.nested):
            data |= {f"group_{depth}": codes} | {f"basis_{depth}_{i}": each for i, each in enumerate(basis) if i}
        data |= {f"place_{k}": places for k, (places, _) in enumerate(loadings.crossed)}

    for depth, level in enumerate(pilot.system.levels):
        data |= {f"panel_{depth}_{i}": each for i, each in enumerate(level.panel)}
        if level.parent is not None:
            data |= {f"parent_{depth}": level.parent, f"copies_{depth}": level.copies * np.ones(len(level.parent))}
    sizes = [*(term.size for term in model.crossed), *(len(each) for each in model.additive), len(model.columns)]
    data |= {
        "border": pilot.system.border,
        "precision": precision,
        "scale_index": np.repeat(np.arange(len(sizes)), sizes),
        "contrasts": np.array(float(model.additive.shape[1])),
        "units": model.nested[0].units / model.scale,
        "constant": response.constant[0],
    }
    hyperparameters = list_hyperparameters(model, priors, pilot.sds, pilot.extra)
    for each in hyperparameters:
        data |= {f"{each.name}_{key}": np.array(value) for key, value in each.prior.parameters.items()}
    family = replace(model.family, levels=("",) * len(model.family.levels) if model.family.n_extra else ())
    laws = tuple((each.name, each.prior.name) for each in hyperparameters)
    arrays = {name: np.array(value, order="C") for name, value in data.items()}
    return Problem(model, Shape(family, lay_out_terms(model), len(model.nested), laws), hyperparameters, arrays, mean)


class Conditional(NamedTuple):
    """The effects' normal distribution given the hyperparameters, in the model's own units.

    `factor` is that of the model divided through by `sigma`, which is 1 but for a Gaussian outcome.
    """

    factor: Factor
    roots: list[Root]
    sigma: Tensor
    extra: Tensor


def condition(shape: Shape, data: Mapping[str, Tensor], values: Mapping[str, Tensor], ops: Ops) -> Conditional:
    """Eliminate the effects, for numbers or symbols as the hyperparameters' `values`."""
    roots, additive = implied_roots(shape.terms, values, data["units"], ops)
    gaussian = shape.family.is_gaussian
    sigma = values["sigma"] * data["units"][0] if gaussian else 1 + 0 * roots[0][0][0]
    nested = [[[entry / sigma for entry in row] for row in root] for root in roots[: shape.depth]]
    scales = [root[0][0] for root in roots[shape.depth :]] + [sd / ops.sqrt(data["contrasts"]) for sd in additive]
    scale = ops.stack([each / sigma for each in [*scales, 1.0]])[..., data["scale_index"]]
    levels = [
        Level(
            [data[f"panel_{depth}_{i}"] for i in range(term.components)],
            data.get(f"parent_{depth}"),
            data.get(f"copies_{depth}", 1.0),
        )
        for depth, term in enumerate(shape.terms[: shape.depth])
    ]
    factor = eliminate(System(levels, data["border"]), nested, scale, data["precision"], ops)
    own = [sigma] if gaussian else [values[name] for name, _ in shape.priors[len(shape.priors) - shape.family.n_extra :]]
    return Conditional(factor, roots, sigma, ops.stack(own) if own else scale[..., :0])
