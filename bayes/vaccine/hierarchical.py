"""Hierarchical logistic models of a trial in strata or clusters, as mixed models for the one sampler."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special

from stratalens.bayes.posterior import Posterior
from stratalens.bayes.priors import Priors
from stratalens.core.arrays import Floats
from stratalens.core.errors import InputError
from stratalens.core.families import Response, make_family
from stratalens.core.families.base import normal_quadrature
from stratalens.core.mixed.model import MixedModel, Term
from stratalens.core.running import Report

BASELINE_STRETCH = 4.0
"""Strata differ far more in risk than in the vaccine's effect, so that SD's prior is this much wider."""


class Sampling(NamedTuple):
    """The user's priors and the sampler's settings."""

    priors: Mapping[str, str] | None
    draws: int
    chains: int
    seed: int
    report: Report


class TrialDraws(NamedTuple):
    """Draws of both arms' risks, (2, sample, ...), by what they are the risks of."""

    risks: dict[str, Floats]
    sd: Floats
    posterior: Posterior


def _model(
    counts: Floats, vaccinated: Floats, terms: list[Term], sd_scale: float, given: Mapping[str, str] | None
) -> tuple[MixedModel, Priors]:
    """`counts` has a row (cases, subjects) for each arm of a stratum, or each cluster."""
    share = np.average(vaccinated, weights=counts[:, 1])
    spread = np.sqrt(share * (1 - share))
    model = MixedModel(
        kind=cast(Any, "hierarchical"),
        family=make_family("binomial"),
        response=Response(counts[None, :, 0], counts[None, :, 1]),
        offset=np.zeros(len(counts)),
        columns=np.array([np.ones(len(counts)), (vaccinated - share) / spread]),
        to_raw=np.array([[1, -share / spread], [0, 1 / spread]]),
        names=("Intercept", "vaccine"),
        positions=np.arange(2),
        additive=np.empty((0, 0, len(counts))),
        contrasts=np.empty((0, 0)),
        nested=(terms[0],),
        crossed=tuple(terms[1:]),
        center=0.0,
        scale=1.0,
        notes=(),
    )
    if not isinstance(given, Mapping | None) or set(given or {}) - {"sd", "vaccine", "intercept"}:
        raise InputError(
            "Here priors= is a dict with the keys 'sd', 'vaccine' (the log odds ratio) and 'intercept'."
        )
    defaults = {"sd": f"HalfStudentT(nu=3, sigma={sd_scale})", "vaccine": "Normal(mu=0, sigma=2.5)"}
    return model, Priors.parse(defaults | dict(given or {}), [model])


def _sample(model: MixedModel, priors: Priors, sampling: Sampling) -> Posterior:
    from stratalens.bayes.collapsed.sampling import sample_posterior

    return sample_posterior(model, priors, sampling.draws, sampling.chains, sampling.seed, sampling.report)


def _term(role: Any, codes: np.ndarray, stretch: float = 1.0) -> Term:
    """A random intercept whose SD is `stretch` times the parameter that has the prior."""
    return Term(role, role, codes, int(codes.max()) + 1, np.ones((1, len(codes))), np.array([stretch]))


def clustered_model(
    vaccinated: Floats, control: Floats, given: Mapping[str, str] | None
) -> tuple[MixedModel, Priors]:
    """The clusters are sorted, so that their order in the user's table changes no draw."""
    counts = np.concatenate([arm[np.lexsort(arm.T)] for arm in (vaccinated, control)])
    arm = (np.arange(len(counts)) < len(vaccinated)).astype(float)
    return _model(counts, arm, [_term("stratum", np.arange(len(counts)))], 1.0, given)


def stratified_model(
    vaccinated: Floats, control: Floats, given: Mapping[str, str] | None
) -> tuple[MixedModel, Priors]:
    """The strata are in `_order`."""
    order, count = _order(vaccinated, control), len(control)
    counts, arm = np.concatenate([vaccinated[order], control[order]]), np.repeat([1.0, 0.0], count)
    terms = [
        _term("stratum", np.arange(2 * count), np.sqrt(0.5)),
        _term("context", np.tile(np.arange(count), 2), BASELINE_STRETCH),
    ]
    return _model(counts, arm, terms, 0.5, given)


def _order(vaccinated: Floats, control: Floats) -> np.ndarray:
    return np.lexsort(np.hstack([vaccinated, control]).T)


def clustered_trial(vaccinated: Floats, control: Floats, sampling: Sampling) -> TrialDraws:
    """Draws from the model of `models.clustered`."""
    posterior = _sample(*clustered_model(vaccinated, control, sampling.priors), sampling)
    intercept, effect = posterior.parameters["coefficient"].to_numpy().T
    sd, (nodes, mass) = np.sqrt(posterior.parameters["cov_stratum"].to_numpy()[:, 0, 0]), normal_quadrature()
    typical = np.array([intercept + effect, intercept])
    return TrialDraws({"": special.expit(typical[..., None] + sd[:, None] * nodes) @ mass}, sd, posterior)


def stratified_trial(
    vaccinated: Floats, control: Floats, sampling: Sampling, rng: np.random.Generator
) -> TrialDraws:
    """Draws from the model of `models.stratified`."""
    order, count = _order(vaccinated, control), len(control)
    posterior = _sample(*stratified_model(vaccinated, control, sampling.priors), sampling)
    drawn = {str(name): each.to_numpy() for name, each in posterior.parameters.items()}
    (intercept, effect), sd = drawn["coefficient"].T[..., None], np.sqrt(drawn["cov_stratum"][:, 0])
    own = np.sqrt(0.5) * drawn["effect_stratum"].reshape(-1, 2, count).swapaxes(0, 1)
    fitted = intercept + drawn["effect_context"] + own + np.array([effect, 0 * effect])
    subjects = (vaccinated[:, 1] + control[:, 1])[order]
    weight, signs = subjects / subjects.sum(), np.array([0.5, -0.5])[:, None, None]

    def with_effect(log_odds_ratio: Floats) -> Floats:
        return special.expit(fitted.mean(axis=0) + signs * log_odds_ratio) @ weight

    risks = {
        "": with_effect(effect),
        "overall": special.expit(fitted) @ weight,
        "new": with_effect(effect + sd * rng.standard_normal(sd.shape)),
        "stratum": special.expit(fitted)[..., np.argsort(order)],
    }
    return TrialDraws(risks, sd[:, 0], posterior)
