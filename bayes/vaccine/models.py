"""The posteriors of the prevented and the mitigated fraction, as plain PyMC. This file is their definition.

Each model has the quantities of the result's summary as deterministic variables. Arms are in the order
vaccinated, control.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm

from stratalens.bayes.maihda import baseline_hazard
from stratalens.bayes.plain.distributions import coefficients, variable
from stratalens.bayes.vaccine import conditional, conjugate
from stratalens.bayes.vaccine.hazards import HazardCells, survival_model
from stratalens.bayes.vaccine.mixed import BASELINE_STRETCH, clustered_model, stratified_model
from stratalens.core.arrays import Floats, Ints, Tensor
from stratalens.core.data.ranks import Tally
from stratalens.core.families.base import normal_quadrature
from stratalens.core.families.survival import Survival

type Given = Mapping[str, str] | None

_FLAT_BASELINE = {"baseline_ratio": "Gamma(alpha=0.0001, beta=0.0001)"}


def _efficacy(vaccinated: Tensor, control: Tensor) -> None:
    pm.Deterministic("pf", 1 - pm.Deterministic("rr", vaccinated / control))


def single(arms: Floats, given: Given) -> pm.Model:
    """Binomial cases, from a row (cases, subjects) for each arm."""
    with pm.Model(coords={"arm": conjugate.ARMS}) as model:
        risks = [variable(f"risk_{arm}", prior) for arm, prior in conjugate.risk_priors(given).items()]
        pm.Binomial("y", n=arms[:, 1], p=pm.math.stack(risks), observed=arms[:, 0].astype(int), dims="arm")
        _efficacy(*risks)
    return model


def incidence(arms: Floats, given: Given) -> pm.Model:
    """Poisson cases, from a row (cases, time at risk) for each arm.

    Jeffreys' prior has a rate of 0, which PyMC does not take. A billionth of the time at risk stands for it.
    """
    with pm.Model(coords={"arm": conjugate.ARMS}) as model:
        rates = []
        for (arm, prior), (cases, time) in zip(conjugate.rate_priors(given).items(), arms, strict=True):
            alpha, beta = prior.parameters["alpha"], prior.parameters["beta"] or 1e-9 * time
            rates.append(pm.Gamma(f"rate_{arm}", alpha, beta, initval=(cases + 0.5) / time))
        pm.Poisson("y", mu=pm.math.stack(rates) * arms[:, 1], observed=arms[:, 0].astype(int), dims="arm")
        _efficacy(*rates)
    return model


def stratified_incidence(
    vaccinated: Floats, control: Floats, labels: Sequence[str], given: Given
) -> pm.Model:
    """Given a stratum's cases, the vaccinated's are binomial. The prior is on their overall share."""
    (y_v, time_v), (y_c, time_c) = vaccinated.T, control.T
    with pm.Model(coords={"stratum": labels}) as model:
        share = variable("share", conjugate.share_prior(given)["share"])
        _efficacy(share / time_v.sum(), (1 - share) / time_c.sum())
        odds = model["rr"] * time_v / time_c
        pm.Binomial("y", n=y_v + y_c, p=odds / (1 + odds), observed=y_v.astype(int), dims="stratum")
    return model


def case_control(totals: Floats, log_weights: Floats, observed: float, given: Given) -> pm.Model:
    """Given the margins, a total t of vaccinated cases has a probability proportional to w(t)·ORᵗ.

    ``y`` is the place of the observed one among the `totals`.
    """
    with pm.Model() as model:
        effect = variable("vaccine", conditional.ratio_prior(given)["vaccine"])
        place = np.searchsorted(totals, observed)
        pm.Categorical("y", logit_p=log_weights + (totals - observed) * effect, observed=place)
        pm.Deterministic("pf", 1 - pm.Deterministic("or", pm.math.exp(effect)))
    return model


def paired(pairs: Floats, given: Given) -> pm.Model:
    """Multinomial pairs, from [[both, vaccinated only], [control only, neither]]."""
    counts = pairs.ravel().astype(int)
    with pm.Model(coords={"affected": ["both", "vaccinated only", "control only", "neither"]}) as model:
        p = pm.Dirichlet("p", a=np.full(4, conjugate.pair_prior(given).parameters["a"]), dims="affected")
        pm.Multinomial("y", n=counts.sum(), p=p, observed=counts, dims="affected")
        _efficacy(
            pm.Deterministic("risk_vaccinated", p[0] + p[1]), pm.Deterministic("risk_control", p[0] + p[2])
        )
    return model


def clustered(vaccinated: Floats, control: Floats, labels: Sequence[str], given: Given) -> pm.Model:
    """Each cluster has a normal effect on the log odds. An arm's risk is the mean over all such clusters."""
    counts, arm = np.concatenate([vaccinated, control]), np.repeat([1, 0], [len(vaccinated), len(control)])
    mixed, priors = clustered_model(vaccinated, control, given)
    with pm.Model(coords={"term": mixed.names, "cluster": labels}) as model:
        b = coefficients(mixed, priors)
        sd = variable("sd_cluster", priors.get("sd"))
        effect = pm.Deterministic(
            "effect_cluster", sd * pm.Normal("z_cluster", dims="cluster"), dims="cluster"
        )
        eta = b[0] + b[1] * arm + effect
        pm.Binomial("y", n=counts[:, 1], logit_p=eta, observed=counts[:, 0].astype(int), dims="cluster")
        nodes, mass = normal_quadrature()
        _efficacy(
            pm.Deterministic("risk_vaccinated", pm.math.invlogit(b[0] + b[1] + sd * nodes) @ mass),
            pm.Deterministic("risk_control", pm.math.invlogit(b[0] + sd * nodes) @ mass),
        )
    return model


def stratified(vaccinated: Floats, control: Floats, labels: Sequence[str], given: Given) -> pm.Model:
    """Each stratum has its own log odds, and its own log odds ratio with SD `sd_effect`.

    Each arm of a stratum gets an effect with SD sd_effect/√2, so that the two arms vary alike.
    """
    cases, subjects = np.stack([vaccinated, control]).transpose(2, 0, 1)
    mixed, priors = stratified_model(vaccinated, control, given)
    with pm.Model(coords={"term": mixed.names, "arm": conjugate.ARMS, "stratum": labels}) as model:
        b = coefficients(mixed, priors)
        sd_baseline = variable("sd_baseline", priors.get("sd").stretched(BASELINE_STRETCH))
        sd_effect = variable("sd_effect", priors.get("sd"))
        baseline = b[0] + sd_baseline * pm.Normal("z_stratum", dims="stratum")
        own = sd_effect / np.sqrt(2) * pm.Normal("z_arm", dims=("arm", "stratum"))
        eta = baseline + b[1] * np.array([[1], [0]]) + own
        pm.Binomial("y", n=subjects, logit_p=eta, observed=cases.astype(int), dims=("arm", "stratum"))
        # The vaccine's mean effect, about each stratum's own log odds, averaged over the subjects.
        centre, share = eta.mean(axis=0), subjects.sum(axis=0) / subjects.sum()
        _efficacy(
            pm.Deterministic("risk_vaccinated", pm.math.invlogit(centre + b[1] / 2) @ share),
            pm.Deterministic("risk_control", pm.math.invlogit(centre - b[1] / 2) @ share),
        )
    return model


def hazards(cells: HazardCells, given: Given, *, clustered: bool) -> pm.Model:
    """The survival model of `bayes.maihda`, with a row for the cases of each cell.

    Without clusters the baseline's logarithms have flat priors. Very wide proper ones stand for them.
    """
    mixed, priors = survival_model(cells, given if clustered else _FLAT_BASELINE | dict(given or {}))
    assert isinstance(mixed.family, Survival)
    with pm.Model(coords={"term": mixed.names, "interval": range(1, mixed.family.n_extra + 1)}) as model:
        b = coefficients(mixed, priors)
        eta = b[0] + b[1:] @ cells.effects
        if clustered:
            model.add_coord("cluster", range(cells.cluster.max() + 1))
            effect = variable("sd_frailty", priors.get("sd")) * pm.Normal("z_cluster", dims="cluster")
            eta += effect[cells.cluster]
        hazard = baseline_hazard(mixed.family, priors)[cells.baseline] * pm.math.exp(eta)
        pm.Poisson("y", mu=cells.time * hazard, observed=cells.cases.astype(int))
        pm.Deterministic("pf", 1 - pm.Deterministic("hr", pm.math.exp(b[1:].squeeze())))
    return model


def _posterior_weights(name: str, counts: np.ndarray) -> Tensor:
    """Gamma variables that become Dirichlet weights when they are scaled. A count of 0 gets no weight."""
    positive = np.flatnonzero(counts > 0)
    return pm.math.zeros(len(counts))[positive].set(pm.Gamma(name, alpha=counts[positive], beta=1))


def mitigated(tally: Tally, resample: Sequence[str], concentration: float) -> pm.Model:
    """The Bayesian bootstrap. Rubin's prior is improper, so this is the posterior, with nothing observed."""
    cluster, last = tally.spread(np.arange(len(tally.sizes))), tally.starts + tally.sizes - 1

    def by_cluster(cells: Tensor) -> Tensor:
        return pm.math.zeros(len(last))[cluster].inc(cells)

    def shares(arm: str, counts: Ints) -> Tensor:
        if "units" in resample:
            counts = _posterior_weights(f"weight_{arm}", counts + concentration / len(counts))
        return counts / by_cluster(counts)[cluster]

    with pm.Model() as model:
        vaccinated, control = shares("vaccinated", tally.vaccinated), shares("control", tally.control)
        below = control.cumsum() - control - cluster  # each cluster's shares add up to 1
        fractions = by_cluster(vaccinated * (1 - control - 2 * below))
        pairs = tally.pairs * (
            pm.Exponential("weight_cluster", 1, shape=len(last)) if "clusters" in resample else 1
        )
        pm.Deterministic("mf", (fractions * pairs).sum() / pairs.sum())
    return model


def paired_mitigated(outcomes: Ints, concentration: float) -> pm.Model:
    """The same for pairs, counted as control worse, tied, vaccinate worse."""
    with pm.Model() as model:
        weight = _posterior_weights("weight", outcomes + concentration / 3)
        pm.Deterministic("mf", (weight[0] - weight[2]) / weight.sum())
    return model
