"""The MAIHDA models, as plain generative PyMC. This file is their definition.

For person or occasion i in stratum j, with link g:

    g(E y_i) = offset_i + x_i·β + a_i·u_j + Σ_c v_c(i)
    u_j ~ N(0, Σ_stratum),   v_c ~ N(0, sd_c²)

a_i is 1, followed by any terms in time or an exposure that have a random slope. v_c(i) is the effect of
the row's level of context c. The models differ as follows.

null
    x holds the covariates.
adjusted
    x also holds the dimensions' main effects, so u is the interactions.
joint
    The main effects are random, and share the variance between strata with u. It gives the PCV.
crossed
    Each dimension has a random intercept of its own, like a context.
growth
    Any of the first three, in which each person p adds a_i·w_p, with w_p ~ N(0, Σ_person). Without stratum
    slopes, u is an intercept only.

A Gaussian outcome may have a residual SD for each stratum. A time to an event is a Poisson model with a row
for each interval that a person is at risk in. The amount of a hurdle model is a count truncated at zero.

Every effect is non-centred: a standard normal ``z`` times its SD. `stratalens.bayes.collapsed` samples
the same posteriors faster.
"""

import numpy as np
import pymc as pm

from stratalens.bayes.plain.distributions import above_zero, coefficients, correlation_cholesky, variable
from stratalens.bayes.plain.model_data import ModelData
from stratalens.bayes.priors import LOG_SIGMA_WIDTH, Priors
from stratalens.core.arrays import Tensor
from stratalens.core.families.survival import Survival
from stratalens.core.families.unequal_gaussian import UnequalGaussian


def maihda_model(data: ModelData, priors: Priors) -> pm.Model:
    """The model of ``data.kind``, in the units of the user's columns."""
    with pm.Model(coords=data.coords) as model:
        x = pm.Data("x", data.x, dims=("row", "term"))
        eta = pm.Data("offset", data.offset, dims="row") + x @ coefficients(data.model, priors)
        a = pm.Data("a", data.basis, dims=("row", "component")) if data.has_slopes else None

        stratum = pm.Data("stratum_of_row", data.stratum, dims="row")
        eta += at_rows(stratum_effects(data, priors), stratum, a if data.has_slopes_in("stratum") else None)
        if data.person is not None:
            sd_person = standard_deviations("sd_person", "person", data, priors)
            person = pm.Data("person_of_row", data.person, dims="row")
            eta += at_rows(normal_effects("person", sd_person, data, priors), person, a)
        for role in data.crossed:
            eta += crossed_intercepts(role, data, priors)

        y = outcome(eta, stratum, data, priors)
        if data.repeats is not None:
            # The row is counted once already, as an observed variable.
            weight = pm.Data("weight", data.repeats, dims="row")
            pm.Potential("weighting", (weight - 1) * pm.logp(y, y, warn_rvs=False), dims="row")
    return model


def stratum_effects(data: ModelData, priors: Priors) -> Tensor:
    """All that is random in a stratum's effect: u, and in the joint model the main effects Qb.

    There τ² is split by the additive share φ: b ~ N(0, τ²φ/p) for p contrasts, and u ~ N(0, τ²(1 − φ)).
    """
    if data.kind != "joint":
        return normal_effects(
            "stratum", standard_deviations("sd_stratum", "stratum", data, priors), data, priors
        )
    by, q = data.by_component("stratum"), data.model.contrasts
    tau = standard_deviations("sd_total", "stratum", data, priors)
    phi = variable("additive_share", priors.get("additive_share"), dims=by)
    z = pm.Normal("z_main", dims=("main_contrast", *by))
    b = pm.Deterministic("effect_main", tau * pm.math.sqrt(phi / q.shape[1]) * z, dims=("main_contrast", *by))
    sd = pm.Deterministic("sd_stratum", tau * pm.math.sqrt(1 - phi), dims=by)
    return q @ b + normal_effects("stratum", sd, data, priors)


def standard_deviations(name: str, group: str, data: ModelData, priors: Priors) -> Tensor:
    """The SD of the intercepts, followed by those of any slopes."""
    if not data.has_slopes_in(group):
        return variable(name, priors.get("sd", data.scale))
    intercept = variable(f"{name}_intercept", priors.get("sd", data.scale))
    slopes = variable(
        f"{name}_slope", *(priors.get("sd_slope", each) for each in data.slope_scales), dims="slope"
    )
    return pm.Deterministic(name, pm.math.concatenate([intercept[None], slopes]), dims="component")


def normal_effects(group: str, sd: Tensor, data: ModelData, priors: Priors) -> Tensor:
    """An effect for each stratum or person. An intercept and slopes are correlated, under an LKJ prior."""
    dims = (group, *data.by_component(group))
    z = pm.Normal(f"z_{group}", dims=dims)
    if data.has_slopes_in(group):
        name, size = f"correlation_cholesky_{group}", data.basis.shape[1]
        z = z @ correlation_cholesky(name, size, priors.get("correlation")).T
    return pm.Deterministic(f"effect_{group}", sd * z, dims=dims)


def at_rows(effect: Tensor, group: Tensor, a: Tensor | None) -> Tensor:
    """What its group's effects add to each row."""
    return effect[group] if a is None else (a * effect[group]).sum(axis=-1)


def crossed_intercepts(role: str, data: ModelData, priors: Priors) -> Tensor:
    """What the contexts, or the dimensions, add to each row. Each has one SD for all its levels."""
    levels, terms = f"{role}_level", data.crossed[role]
    sd = variable(f"sd_{role}", priors.get("sd", data.scale), dims=role)
    z = pm.Normal(f"z_{role}", dims=levels)
    effect = pm.Deterministic(f"effect_{role}", sd[terms.owner] * z, dims=levels)
    return effect[pm.Data(f"{levels}_of_row", terms.levels, dims=("row", role))].sum(axis=-1)


def stratum_sds(family: UnequalGaussian, data: ModelData, priors: Priors) -> Tensor:
    """log σ_j = c + Q_j·b + v_j, with b ~ N(0, ω_main²/p) for p contrasts and, by stratum, v_j ~ N(0, ω²)."""
    q = family.columns[:-1].T
    omega = variable("sd_dispersion", priors.get("sd_dispersion"), dims="dispersion_part")
    z = pm.Normal("z_dispersion_main", dims="dispersion_contrast")
    b = pm.Deterministic("dispersion_main", omega[0] / np.sqrt(q.shape[1]) * z, dims="dispersion_contrast")
    log_sd = pm.Normal("log_sigma", np.log(data.scale), LOG_SIGMA_WIDTH) + q @ b
    if family.by_stratum:
        log_sd += omega[1] * pm.Normal("z_dispersion", dims="stratum")
    return pm.Deterministic("sd_within", pm.math.exp(log_sd), dims="stratum")


def baseline_hazard(family: Survival, priors: Priors) -> Tensor:
    """The hazard in each interval, scaled to add up to 1 over the horizon."""
    relative = np.ones(1)
    if family.n_extra:
        ratios = variable("baseline_ratio", priors.get("baseline_ratio"), dims="interval")
        relative = pm.math.concatenate([relative, ratios])
    return pm.math.as_tensor(relative) / pm.math.dot(
        relative, family.timeline.overlap(*family.timeline.horizon)
    )


def outcome(eta: Tensor, stratum: Tensor, data: ModelData, priors: Priors) -> Tensor:
    """The observed variable, with the family's own parameters."""
    family, observed = data.model.family, {"observed": data.y, "dims": "row"}
    match family.name:
        case "gaussian" | "unequal-gaussian":
            if isinstance(family, UnequalGaussian):
                sigma = stratum_sds(family, data, priors)[stratum]
            else:
                sigma = variable("sigma", priors.get("sigma", data.scale))
            if data.precision is not None:
                sigma = sigma / pm.math.sqrt(pm.Data("precision", data.precision, dims="row"))
            return pm.Normal("y", mu=eta, sigma=sigma, **observed)
        case "binomial":
            chance = {
                "logit": {"logit_p": eta},
                "probit": {"p": pm.math.invprobit(eta)},
                "cloglog": {"logit_p": pm.math.exp(eta) + pm.math.log1mexp(-pm.math.exp(eta))},
            }[family.link]
            if data.trials is None:
                return pm.Bernoulli("y", **chance, **observed)
            return pm.Binomial("y", n=pm.Data("trials", data.trials, dims="row"), **chance, **observed)
        case "poisson":
            return pm.Poisson("y", mu=pm.math.exp(eta), **observed)
        case "negbinomial":
            theta = variable("theta", priors.get("theta")) if family.n_extra else data.known_theta
            return pm.NegativeBinomial("y", mu=pm.math.exp(eta), alpha=theta, **observed)
        case "truncated-poisson":
            return above_zero("y", family, pm.Poisson, pm.math.exp(eta), **observed)
        case "truncated-negbinomial":
            theta = variable("theta", priors.get("theta"))
            return above_zero("y", family, pm.NegativeBinomial, pm.math.exp(eta), theta, **observed)
        case "survival":
            # The offset holds the log of the time at risk.
            assert isinstance(family, Survival)
            hazard = baseline_hazard(family, priors)[pm.Data("interval_of_row", data.interval, dims="row")]
            return pm.Poisson("y", mu=hazard * pm.math.exp(eta), **observed)
        case "ordinal":
            # The first threshold is 0, as η has an intercept.
            cuts = np.zeros(1)
            if family.n_extra:
                gaps = variable("threshold_gap", priors.get("threshold_gap"), dims="inner_category")
                cuts = pm.math.concatenate([cuts, gaps.cumsum()])
            ordered = pm.OrderedLogistic if family.link == "logit" else pm.OrderedProbit
            return ordered("y", eta=eta, cutpoints=cuts, compute_p=False, **observed)
    raise NotImplementedError(f"The {family.name} family has no observed variable.")
