"""Posteriors of two arms' risks or rates that need no sampler.

The draws are quantiles at scrambled Halton points. Each is an exact draw, and together they cover the
posterior more evenly than independent ones, so that limits carry less Monte Carlo error.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from stratalens.bayes.priors import Prior
from stratalens.core.arrays import Floats
from stratalens.core.errors import InputError, listing

ARMS = ("vaccinated", "control")
_JEFFREYS = Prior("Beta", {"alpha": 0.5, "beta": 0.5})


class ArmDraws(NamedTuple):
    """Draws of each arm's risk or rate, and the priors behind them."""

    vaccinated: Floats
    control: Floats
    priors: dict[str, str]


def chosen_priors(given: Mapping[str, str] | None, defaults: dict[str, Prior]) -> dict[str, Prior]:
    """The user's priors, each of its default's kind, and the other defaults. A Gamma's rate may be 0."""
    if not isinstance(given, Mapping | None) or set(given or {}) - set(defaults):
        kinds = ", ".join(each.name for each in defaults.values())
        raise InputError(
            f"Here priors= is a dict with the keys {listing(defaults)}, which take as text: {kinds}."
        )
    chosen = dict(defaults)
    for key, text in (given or {}).items():
        name, parameters = defaults[key].name, tuple(defaults[key].parameters)
        chosen[key] = Prior.parse(key, text, {name: parameters}, may_be_zero="beta" * (name == "Gamma"))
    return chosen


def written(priors: Mapping[str, Prior]) -> dict[str, str]:
    """With every digit, so that typing them in gives the same priors."""
    return {
        key: f"{each.name}({', '.join(f'{name}={value:.15g}' for name, value in each.parameters.items())})"
        for key, each in priors.items()
    }


def risk_priors(given: Mapping[str, str] | None) -> dict[str, Prior]:
    """The default is Jeffreys'."""
    return chosen_priors(given, dict.fromkeys(ARMS, _JEFFREYS))


def rate_priors(given: Mapping[str, str] | None) -> dict[str, Prior]:
    """The default is Jeffreys'. Beta(a, b) on the share of cases is Gamma(a, 0), Gamma(b, 0)."""
    defaults = dict.fromkeys(ARMS, Prior("Gamma", {"alpha": 0.5, "beta": 0.0}))
    chosen = chosen_priors(given, defaults | {"share": _JEFFREYS})
    shapes = chosen.pop("share").parameters.values()
    if "share" not in (given or {}):
        return chosen
    if len(given or {}) > 1:
        raise InputError(
            "A prior on the share of the cases fixes those on the two rates.",
            "Give either 'share' or the arms' own.",
        )
    return {arm: Prior("Gamma", {"alpha": each, "beta": 0.0}) for arm, each in zip(ARMS, shapes, strict=True)}


def share_prior(given: Mapping[str, str] | None) -> dict[str, Prior]:
    """On the vaccinated's share of the cases. The default is Jeffreys'."""
    return chosen_priors(given, {"share": _JEFFREYS})


def pair_prior(given: Mapping[str, str] | None) -> Prior:
    return chosen_priors(given, {"pairs": Prior("Dirichlet", {"a": 0.5})})["pairs"]


def uniforms(dimensions: int, count: int, rng: np.random.Generator) -> Floats:
    """Scrambled Halton points, as (dimensions, count)."""
    return rng.permutation(qmc.Halton(dimensions, rng=rng).random(count)).T


def risks(arms: Floats, priors: Mapping[str, str] | None, count: int, rng: np.random.Generator) -> ArmDraws:
    """Beta posteriors, from a row (cases, subjects) for each arm."""
    chosen = risk_priors(priors)
    vaccinated, control = (
        special.betaincinv(
            prior.parameters["alpha"] + cases, prior.parameters["beta"] + size - cases, uniform
        )
        for prior, (cases, size), uniform in zip(chosen.values(), arms, uniforms(2, count, rng), strict=True)
    )
    return ArmDraws(vaccinated, control, written(chosen))


def rates(arms: Floats, priors: Mapping[str, str] | None, count: int, rng: np.random.Generator) -> ArmDraws:
    """Gamma posteriors, from a row (cases, time at risk) for each arm."""
    chosen = rate_priors(priors)
    vaccinated, control = (
        special.gammaincinv(prior.parameters["alpha"] + cases, uniform) / (prior.parameters["beta"] + time)
        for prior, (cases, time), uniform in zip(chosen.values(), arms, uniforms(2, count, rng), strict=True)
    )
    return ArmDraws(
        vaccinated, control, written(share_prior(priors) if "share" in (priors or {}) else chosen)
    )


def paired_risks(
    pairs: Floats, priors: Mapping[str, str] | None, count: int, rng: np.random.Generator
) -> ArmDraws:
    """A Dirichlet posterior, from the pairs [[both, vaccinated only], [control only, neither]]."""
    prior = pair_prior(priors)
    weights = special.gammaincinv(pairs.reshape(4, 1) + prior.parameters["a"], uniforms(4, count, rng))
    both, vaccinated_only, control_only, _ = weights / weights.sum(axis=0)
    return ArmDraws(both + vaccinated_only, both + control_only, written({"pairs": prior}))
