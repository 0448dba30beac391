"""The collapsed form of a model: the PyMC model that the default sampler draws from.

For hyperparameters θ, `eliminate` gives the normal distribution of the standardised effects u in a linear
model, with mean m(θ) and precision L(θ)L(θ)ᵀ. The change of variables is

    u = m(θ) + L(θ)⁻ᵀ z,   with the Jacobian |∂u/∂z| = 1 / |L(θ)|,

so that log p(θ, z | y) = log p(θ) + log p(u) + log p(y | u, θ) − log |L(θ)|, up to a constant.

For a Gaussian outcome the linear model is the model itself. Then z is standard normal whatever θ is, it
needs no sampling, and what remains is the marginal likelihood. For other families the linear model is that
of a pilot fit. The posterior is still exact, and z is nearly standard normal in sparse and in large strata
alike. This is the partially non-centred form of Papaspiliopoulos, Roberts and Sköld (2007), with the
transport map of Osmundsen, Kleppe and Liesenfeld (2021).
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf

from stratalens.bayes.collapsed import dispersion
from stratalens.bayes.collapsed.conditional import (
    Eliminated,
    eliminate_effects,
    eliminate_intercepts,
    eliminate_terms,
)
from stratalens.bayes.collapsed.problem import Problem, Scales, Shape, scales_of
from stratalens.core.arrays import Ops, Tensor
from stratalens.core.families import Family, Response
from stratalens.core.families.unequal_gaussian import UnequalGaussian
from stratalens.core.mixed.elimination import Effects, System, eliminate, substitute
from stratalens.core.mixed.model import Term
from stratalens.core.mixed.products import ModelMatrix

PYTENSOR = Ops(
    exp=pt.exp,
    log=pt.log,
    sqrt=pt.sqrt,
    softplus=pt.softplus,
    log1mexp=pt.log1mexp,
    log_ndtr=lambda x: normal_lcdf(0.0, 1.0, x),
    log_rising=lambda y, theta: pt.gammaln(y + theta) - pt.gammaln(theta) - y * pt.log(theta),
    join=pt.concatenate,
    diagonal=pt.diagonal,
    cholesky=pt.linalg.cholesky,
    solve_lower=lambda lower, right: pt.linalg.solve_triangular(lower, right[:, 0], lower=True)[:, None],
    solve_upper=lambda upper, right: pt.linalg.solve_triangular(upper, right[:, 0], lower=False)[:, None],
    group_sum=lambda values, codes, size: pt.zeros((values.shape[0], size))[:, codes].inc(values),
)


def build(problem: Problem, *, effects: bool = False) -> pm.Model:
    """The model that is sampled. With `effects` it also names the coefficients and stratum effects."""
    shape = problem.shape
    with pm.Model(check_bounds=effects) as model:
        data = {name: pm.Data(name, value) for name, value in problem.data.items() if name != "ends"}
        values = {}
        for each in problem.hyperparameters:
            if effects and not each.labels:
                values[each.name] = pt.zeros(0)
                continue
            parameters = {key: data[f"{each.name}_{key}"] for key in each.parameters}
            if effects:
                model.add_coord(f"{each.name}_of", each.labels)
                parameters |= {"dims": f"{each.name}_of", "initval": each.constrain(each.start)}
            values[each.name] = getattr(pm, each.distribution)(each.name, **parameters)
        given, z = scales_of(shape, data, values, PYTENSOR), None
        if effects or not shape.family.is_gaussian:
            z = pm.Normal("z", shape=problem.n_noise if effects else _noise_size(problem, data))
        noise = None if z is None else _noise(problem, data, z * given.sigma)
        found = (eliminate_terms if effects else eliminate_effects)(shape, data, given, noise, PYTENSOR)
        if shape.family.is_gaussian:
            log_density = _marginal_likelihood(given, found, data)
        else:
            assert z is not None
            family, extra, log_density = shape.family, given.extra, (z**2).sum() / 2  # undoes z's own density
            if isinstance(family, UnequalGaussian):
                own = dispersion.own_data(data)
                spread = _eliminate_dispersion(family, own, extra, z[-dispersion.noise_size(family, data) :])
                family = replace(family, stratum=own["stratum"])
                extra = dispersion.residual_sds(own, spread.actual, PYTENSOR)
                log_density += _prior_and_jacobian(spread, own)
            log_density += _prior_and_jacobian(found, data)
            log_density += _likelihood(shape, family, extra, _absorb_between(data, found.actual), data)
        pm.Potential("likelihood", log_density + data["constant"] + _prior_constant(problem, effects))
        if effects:
            _name_effects(problem, model, found.actual)
    return model


def _noise_size(problem: Problem, data: Mapping[str, Tensor]) -> Tensor:
    groups = sum(data[f"panel_{depth}_0"].shape[1] for depth in range(problem.shape.depth))
    of_sds = dispersion.noise_size(problem.shape.family, data)
    return data["precision"].shape[0] + problem.shape.components * groups + of_sds


def _noise(problem: Problem, data: Mapping[str, Tensor], z: Tensor) -> Effects:
    """`unpack`, with sizes read from the data so that they are not compiled in."""
    start = data["precision"].shape[0]
    nested: list[list[Tensor]] = []
    border = z[:start][None, :]
    for depth in reversed(range(problem.shape.depth - problem.drawn_terms, problem.shape.depth)):
        size, components = data[f"panel_{depth}_0"].shape[1], problem.shape.components
        nested.insert(0, [z[start + i * size : start + (i + 1) * size][None, :] for i in range(components)])
        start = start + components * size
    return Effects(nested, border)


def _eliminate_dispersion(
    family: UnequalGaussian, own: Mapping[str, Tensor], sds: Tensor, z: Tensor
) -> Eliminated:
    scale, noise = dispersion.border_scale(own, sds), dispersion.split_noise(own, z, family.by_stratum)
    if family.by_stratum:
        return eliminate_intercepts(own, sds[1], scale, noise, PYTENSOR)
    factor = eliminate(System([], own["border"]), [], scale, own["precision"], PYTENSOR)
    return Eliminated(factor.log_det, factor.squares, *substitute(factor, noise, ops=PYTENSOR))


def _marginal_likelihood(given: Scales, found: Eliminated, data: Mapping[str, Tensor]) -> Tensor:
    """log p(y | θ) = −(n·log(2πσ²) + log |LLᵀ| + r²/σ²)/2, for a Gaussian outcome."""
    variance = given.sigma**2
    return -(data["count"] * pt.log(2 * np.pi * variance) + found.log_det + found.squares / variance) / 2


def _absorb_between(data: Mapping[str, Tensor], actual: Effects) -> Effects:
    """The effects, with all that is constant within the outermost groups added to their intercepts."""
    effects, border = [[each[0] for each in term] for term in actual.nested], actual.border[0]
    crossed = border.shape[0] - data["between"].shape[0]
    effects[-1][0] += border[crossed:] @ data["between"]
    return Effects(effects, pt.concatenate([border[:crossed], border[crossed:] @ data["mixing"]]))


def _likelihood(
    shape: Shape, family: Family, extra: Tensor, effects: Effects, data: Mapping[str, Tensor]
) -> Tensor:
    nested = [
        (data[f"group_{depth}"], [data.get(f"basis_{depth}_{i}", 1.0) for i in range(shape.components)])
        for depth in range(shape.depth)
    ]
    eta = data["offset"] + ModelMatrix(nested, data["places"], 1.0, data["within"]).predictor(effects)
    names = ("total", "size", "count", "scatter", "values", "frequency", "exposure")
    return family.log_likelihood(eta, Response(**{name: data[name] for name in names}), extra, PYTENSOR)


def _prior_and_jacobian(found: Eliminated, data: Mapping[str, Tensor]) -> Tensor:
    """log p(u) − log |L|."""
    standard = found.standard
    border = standard.border[0]
    squares = border @ data["precision"] @ border + sum(
        (each**2).sum() for term in standard.nested for each in term
    )
    return -(squares + found.log_det) / 2


def _prior_constant(problem: Problem, wanted: bool) -> float:
    """The normalising constant of the fixed effects' prior, which a sampler has no use for."""
    return float(np.linalg.slogdet(problem.data["precision"])[1] / 2) if wanted else 0.0


def _name_effects(problem: Problem, target: pm.Model, actual: Effects) -> None:
    model = problem.model
    border = actual.border[0] * model.scale
    origin = model.to_raw @ problem.prior_mean * model.scale + model.center * np.eye(len(model.names))[0]
    target.add_coord("term", list(model.names))
    pm.Deterministic("coefficient", origin + model.to_raw @ border[model.n_random_border :], dims="term")
    for term, values in zip(model.nested[::-1], actual.nested[::-1], strict=False):
        for i, value in enumerate(values):
            pm.Deterministic(_effect_name(term, i), value[0] * model.scale / term.units[i])
    for term, place in zip(model.crossed, model.crossed_places, strict=True):
        pm.Deterministic(_effect_name(term, 0), border[place])


def _effect_name(term: Term, component: int) -> str:
    name = term.role if term.role in {"stratum", "person"} else f"{term.role}_{term.name.replace('/', '_')}"
    return f"effect_{name}" + (f"_slope_{component}" if component else "")
