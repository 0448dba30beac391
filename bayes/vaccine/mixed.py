"""A trial in strata or clusters as a mixed model, which the sampler of MAIHDA can take."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from stratalens.bayes.priors import Priors, coefficient_width, default_mean
from stratalens.core.arrays import Floats
from stratalens.core.errors import InputError, in_words
from stratalens.core.families import Family, Response, make_family
from stratalens.core.mixed.model import MixedModel, Term

BASELINE_STRETCH = 4.0
"""Strata differ far more in risk than in the vaccine's effect, so that SD's prior is this much wider."""


def trial_model(family: Family, response: Response, vaccinated: Floats, terms: list[Term]) -> MixedModel:
    """`vaccinated`, (effects, rows), marks the rows that each of the vaccine's effects applies to."""
    raw, size = np.vstack([np.ones(vaccinated.shape[1]), vaccinated]), response.size[0]
    triangle = np.linalg.qr((raw * np.sqrt(size / size.sum())).T, mode="r")
    to_raw = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
    return MixedModel(
        kind=cast(Any, "hierarchical"),
        family=family,
        response=response,
        offset=np.zeros(len(size)),
        columns=to_raw.T @ raw,
        to_raw=to_raw,
        names=("Intercept", "vaccine", *(f"vaccine_{place}" for place in range(2, len(raw)))),
        positions=np.arange(len(raw)),
        additive=np.empty((0, 0, len(size))),
        contrasts=np.empty((0, 0)),
        nested=(terms[0],),
        crossed=tuple(terms[1:]),
        center=0.0,
        scale=1.0,
        notes=(),
    )


def _model(
    counts: Floats, vaccinated: Floats, terms: list[Term], sd_scale: float, given: Mapping[str, str] | None
) -> tuple[MixedModel, Priors]:
    """The logistic model. `counts` has a row (cases, subjects) for each arm of a stratum, or each cluster."""
    model = trial_model(make_family("binomial"), Response(*counts.T[:, None]), vaccinated[None], terms)
    return model, trial_priors(model, given, sd_scale, "odds")


def _prior_keys(model: MixedModel) -> list[str]:
    return ["sd", "vaccine", "intercept", *[model.family.extra_prior] * (model.family.n_extra > 0)]


def trial_priors(model: MixedModel, given: Mapping[str, str] | None, sd_scale: float, measure: str) -> Priors:
    """The user's priors and the defaults. The vaccine's effect is the log ratio of that `measure`."""
    keys = _prior_keys(model)
    if not isinstance(given, Mapping | None) or set(given or {}) - set(keys):
        named = [repr(key) + f" (the log {measure} ratio)" * (key == "vaccine") for key in keys]
        raise InputError(f"Here priors= is a dict with the keys {in_words(named)}.")
    defaults = {"sd": f"HalfStudentT(nu=3, sigma={sd_scale})", "vaccine": "Normal(mu=0, sigma=2.5)"}
    return Priors.parse(defaults | dict(given or {}), [model])


def described(model: MixedModel, priors: Priors) -> dict[str, str]:
    """The priors as ``priors=`` takes them. The intercept is that at the mean of the other columns."""
    default = f"Normal(mu={default_mean(model)[0]:.4g}, sigma={coefficient_width(model):g})"
    found = {key: str(priors.get(key)) for key in _prior_keys(model)}
    return found if "intercept" in priors.given else found | {"intercept": default}


def random_intercept(role: Any, codes: np.ndarray, stretch: float = 1.0) -> Term:
    """A random intercept whose SD is `stretch` times the parameter that has the prior."""
    return Term(role, role, codes, int(codes.max()) + 1, np.ones((1, len(codes))), np.array([stretch]))


def clustered_model(
    vaccinated: Floats, control: Floats, given: Mapping[str, str] | None
) -> tuple[MixedModel, Priors]:
    """The clusters are sorted, so that their order in the user's table changes no draw."""
    counts = np.concatenate([arm[np.lexsort(arm.T)] for arm in (vaccinated, control)])
    arm = (np.arange(len(counts)) < len(vaccinated)).astype(float)
    return _model(counts, arm, [random_intercept("stratum", np.arange(len(counts)))], 1.0, given)


def stratified_model(
    vaccinated: Floats, control: Floats, given: Mapping[str, str] | None
) -> tuple[MixedModel, Priors]:
    """The strata are in `stratum_order`."""
    order, count = stratum_order(vaccinated, control), len(control)
    counts, arm = np.concatenate([vaccinated[order], control[order]]), np.repeat([1.0, 0.0], count)
    terms = [
        random_intercept("stratum", np.arange(2 * count), np.sqrt(0.5)),
        random_intercept("context", np.tile(np.arange(count), 2), BASELINE_STRETCH),
    ]
    return _model(counts, arm, terms, 0.5, given)


def stratum_order(vaccinated: Floats, control: Floats) -> np.ndarray:
    return np.lexsort(np.hstack([vaccinated, control]).T)
