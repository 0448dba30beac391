"""The arms' risks in a trial in strata or clusters, from draws of its hierarchical logistic model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from stratalens.bayes.collapsed.sampling import sample_posterior
from stratalens.bayes.posterior import Posterior, SamplerUnavailableError
from stratalens.bayes.vaccine.mixed import clustered_model, stratified_model, stratum_order
from stratalens.core.arrays import Floats
from stratalens.core.families.base import normal_quadrature
from stratalens.core.running import Report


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


def _sample(stratified: bool, vaccinated: Floats, control: Floats, sampling: Sampling) -> Posterior:
    """If the collapsed sampler cannot run here, PyMC's own takes its place, with a note."""
    model, priors = (stratified_model if stratified else clustered_model)(
        vaccinated, control, sampling.priors
    )
    try:
        return sample_posterior(
            model, priors, sampling.draws, sampling.chains, sampling.seed, sampling.report
        )
    except SamplerUnavailableError as error:
        from stratalens.bayes.vaccine.plain_sampling import sample_trial

        found = sample_trial(stratified, vaccinated, control, *sampling)
        record = found.record | {"priors": priors.describe(model)}
        return replace(found, record=record, notes=[error.note, *found.notes])


def clustered_trial(vaccinated: Floats, control: Floats, sampling: Sampling) -> TrialDraws:
    """Draws from the model of `models.clustered`."""
    posterior = _sample(False, vaccinated, control, sampling)
    intercept, effect = posterior.parameters["coefficient"].to_numpy().T
    sd, (nodes, mass) = np.sqrt(posterior.parameters["cov_stratum"].to_numpy()[:, 0, 0]), normal_quadrature()
    typical = np.array([intercept + effect, intercept])
    return TrialDraws({"": special.expit(typical[..., None] + sd[:, None] * nodes) @ mass}, sd, posterior)


def stratified_trial(
    vaccinated: Floats, control: Floats, sampling: Sampling, rng: np.random.Generator
) -> TrialDraws:
    """Draws from the model of `models.stratified`."""
    order, count = stratum_order(vaccinated, control), len(control)
    posterior = _sample(True, vaccinated, control, sampling)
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
