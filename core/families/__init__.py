"""Outcome families. Each is one object that holds all that depends on the outcome's distribution."""

from stratalens.core.errors import InputError, listing, require_choice
from stratalens.core.families.base import Family, Observations, Response
from stratalens.core.families.binomial import Binomial
from stratalens.core.families.gaussian import Gaussian
from stratalens.core.families.negative_binomial import KnownTheta, NegativeBinomial
from stratalens.core.families.ordinal import Ordinal
from stratalens.core.families.poisson import Poisson
from stratalens.core.families.survival import Survival, Timeline
from stratalens.core.families.truncated import TruncatedNegativeBinomial, TruncatedPoisson

__all__ = [
    "FAMILIES",
    "HURDLES",
    "OFFERED",
    "Family",
    "Observations",
    "Response",
    "make_family",
    "named_family",
]

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        *(Gaussian, Binomial, Poisson, NegativeBinomial, Ordinal),
        *(Survival, TruncatedPoisson, TruncatedNegativeBinomial),
    )
}

HURDLES = {
    "hurdle-poisson": TruncatedPoisson.name,
    "hurdle-negbinomial": TruncatedNegativeBinomial.name,
    "hurdle-lognormal": Gaussian.name,
}
"""Each hurdle model, and the family of its amount."""

OFFERED = [*(name for name, family in FAMILIES.items() if not family.is_truncated), *HURDLES]
"""What a user can ask for. A truncated count is only ever the second part of a hurdle."""


def make_family(
    name: str,
    link: str | None = None,
    levels: tuple[str, ...] = (),
    theta: float | None = None,
    scores: tuple[float, ...] = (),
    timeline: Timeline | None = None,
) -> Family:
    """The family of that name.

    `levels` and `scores` describe the outcome's categories, `theta` fixes θ, and `timeline` is of survival.
    """
    require_choice("family", name, FAMILIES)
    family = FAMILIES[name]
    if link is not None and link not in family.links:
        raise InputError(f"The {name} family takes link {listing(family.links)}, not {link!r}.")
    if theta is not None:
        return KnownTheta(family.links[0], theta=float(theta))
    if timeline is not None:
        return Survival(family.links[0], levels, timeline=timeline)
    return family(link or family.links[0], levels, scores)


def named_family(name: str | None) -> type[Family]:
    """The class of the family that the user named. With none, the base class, which claims no property."""
    return FAMILIES.get(str(name), Family)
