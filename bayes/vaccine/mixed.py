"""A trial in strata or clusters as a logistic mixed model, which the sampler of MAIHDA can take."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from stratalens.bayes.priors import Priors, coefficient_width, default_mean
from stratalens.core.arrays import Floats
from stratalens.core.errors import InputError
from stratalens.core.families import Response, make_family
from stratalens.core.mixed.model import MixedModel, Term

BASELINE_STRETCH = 4.0
"""Strata differ far more in risk than in the vaccine's effect, so that SD's prior is this much wider."""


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
    return model, trial_priors(model, given, sd_scale, "odds")


def trial_priors(model: MixedModel, given: Mapping[str, str] | None, sd_scale: float, measure: str) -> Priors:
    """The user's priors and the defaults. The vaccine's effect is the log ratio of that `measure`."""
    if not isinstance(given, Mapping | None) or set(given or {}) - {"sd", "vaccine", "intercept"}:
        raise InputError(
            f"Here priors= is a dict with the keys 'sd', 'vaccine' (the log {measure} ratio) and 'intercept'."
        )
    defaults = {"sd": f"HalfStudentT(nu=3, sigma={sd_scale})", "vaccine": "Normal(mu=0, sigma=2.5)"}
    return Priors.parse(defaults | dict(given or {}), [model])


def described(model: MixedModel, priors: Priors) -> dict[str, str]:
    """The priors as ``priors=`` takes them. The intercept is that at the mean of the other columns."""
    default = f"Normal(mu={default_mean(model)[0]:.4g}, sigma={coefficient_width(model):g})"
    return {key: str(priors.given.get(key, default)) for key in ("sd", "vaccine", "intercept")}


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
