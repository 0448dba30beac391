"""The arms' risks or hazard ratio in a trial in strata or clusters, from draws of its hierarchical model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import special

from stratalens.bayes.collapsed.sampling import sample_posterior
from stratalens.bayes.posterior import Posterior, SamplerUnavailableError
from stratalens.bayes.priors import Priors
from stratalens.bayes.vaccine.hazards import HazardCells, survival_model
from stratalens.bayes.vaccine.mixed import clustered_model, described, stratified_model, stratum_order
from stratalens.core.arrays import Floats
from stratalens.core.families.base import normal_quadrature
from stratalens.core.mixed.model import MixedModel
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


def _sampled(
    model: MixedModel, priors: Priors, sampling: Sampling, plainly: Callable[[ModuleType], Posterior]
) -> Posterior:
    """If the collapsed sampler cannot run here, PyMC's own takes its place, with a note.

    `plainly` is given the module `plain_sampling`, which is slow to import.
    """
    try:
        found = sample_posterior(model, priors, *sampling[1:])
    except SamplerUnavailableError as error:
        from stratalens.bayes.vaccine import plain_sampling

        found = plainly(plain_sampling)
        found = replace(found, notes=[error.note, *found.notes])
    return replace(found, record=found.record | {"priors": described(model, priors)})


def _sample(stratified: bool, vaccinated: Floats, control: Floats, sampling: Sampling) -> Posterior:
    model, priors = (stratified_model if stratified else clustered_model)(
        vaccinated, control, sampling.priors
    )
    return _sampled(
        model, priors, sampling, lambda plain: plain.sample_trial(stratified, vaccinated, control, *sampling)
    )


def frailty_trial(cells: HazardCells, sampling: Sampling) -> tuple[Floats, Floats, Posterior]:
    """Draws from `models.hazards`: the hazard ratios as (sample, period), and the clusters' SD."""
    model, priors = survival_model(cells, sampling.priors)
    posterior = _sampled(model, priors, sampling, lambda plain: plain.sample_frailty(cells, *sampling))
    effects = posterior.parameters["coefficient"].to_numpy()[:, 1:]
    return np.exp(effects), np.sqrt(posterior.parameters["cov_stratum"].to_numpy()[:, 0, 0]), posterior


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
