"""Outcome families. Each is one object that holds all that depends on the outcome's distribution."""

from stratalens.core.errors import InputError, listing, require_choice
from stratalens.core.families.base import Family, Observations, Response
from stratalens.core.families.binomial import Binomial
from stratalens.core.families.gaussian import Gaussian
from stratalens.core.families.negative_binomial import KnownTheta, NegativeBinomial
from stratalens.core.families.ordinal import Ordinal
from stratalens.core.families.poisson import Poisson

__all__ = ["FAMILIES", "Family", "Observations", "Response", "make_family", "named_family"]

FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (Gaussian, Binomial, Poisson, NegativeBinomial, Ordinal)
}


def make_family(
    name: str,
    link: str | None = None,
    levels: tuple[str, ...] = (),
    theta: float | None = None,
    scores: tuple[float, ...] = (),
) -> Family:
    """The family of that name. `levels` and `scores` describe the outcome's categories; `theta` fixes θ."""
    require_choice("family", name, FAMILIES)
    family = FAMILIES[name]
    if link is not None and link not in family.links:
        raise InputError(f"The {name} family takes link {listing(family.links)}, not {link!r}.")
    if theta is not None:
        return KnownTheta(family.links[0], theta=float(theta))
    return family(link or family.links[0], levels, scores)


def named_family(name: str | None) -> type[Family]:
    """The class of the family that the user named. With none, the base class, which claims no property."""
    return FAMILIES.get(str(name), Family)
