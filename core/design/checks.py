"""Designs from which the variances cannot be estimated, each refused with its cause."""

from collections.abc import Iterable

import pandas as pd

from stratalens.core.arrays import Codes
from stratalens.core.data.columns import Columns
from stratalens.core.data.strata import Strata
from stratalens.core.design.options import DesignOptions, Roles
from stratalens.core.design.roles import dimensions_among
from stratalens.core.errors import InputError, listing
from stratalens.core.formula.parse import Formula
from stratalens.core.formula.tokens import quoted

FEW_GROUPS = 10
_CROSSED = (
    " For a random intercept for each dimension, keep only the strata's term and pass "
    "decomposition='crossed-dimensions' to maihda."
)


def check_roles(formula: Formula, parts: Roles, options: DesignOptions) -> None:
    """Refuse a column that is given two parts to play."""
    roles: dict[str, Iterable[str | None]] = {
        "the outcome": formula.outcome_columns[:1],
        "a dimension of the strata": parts.dimensions,
        "a context": parts.contexts,
        "the person (id=)": [options.id],
        "the time": [options.time],
        "the random slope": formula.strata.slope.columns if formula.strata.slope else (),
    }
    seen: dict[str, str] = {}
    for role, names in roles.items():
        for name in filter(None, names):
            if seen.setdefault(name, role) != role:
                advice = _CROSSED if role == "a context" and name in parts.dimensions else ""
                raise InputError(f"{name!r} is both {seen[name]} and {role}. It can be only one.{advice}")
    if options.time and formula.strata.slope:
        raise InputError(
            "With id= and time= the growth slopes are added for you, and strata cannot have a further "
            "slope: write the strata as (1 | a:b)."
        )


def check_dimensions(
    strata: Strata, stratum: Codes, columns: Columns, options: DesignOptions, frame: pd.DataFrame
) -> None:
    """Refuse strata that cannot be compared, or that have no intersection to decompose."""
    if len(strata) == 1:
        raise InputError(
            f"There is only one stratum, {strata.labels[0]!r}, so nothing can vary between strata. "
            f"Check that {listing(strata.names)} differ among the complete rows."
        )
    constant = [each.name for each in strata.dimensions if len(each.levels) == 1]
    if constant:
        columns.note(f"{listing(constant)} has one level in the analysed rows, so it divides no strata.")
    if options.as_written or len(strata.names) - len(constant) > 1:
        return
    name = strata.names[0]
    found = dimensions_among(frame, columns.frame.index, name, stratum) if len(strata.names) == 1 else []
    if found or strata.names == ["stratum"]:
        spelled = [quoted(each) for each in found] or ["gender", "race"]
        raise InputError(
            f"The column {name!r} does not record its dimensions, which the PCV needs. Write them out, as in "
            f"(1 | {':'.join(spelled)}), or list them all as main effects, as in {' + '.join(spelled)} + "
            f"(1 | {quoted(name)}). For the VPC alone, use fit_maihda."
        )
    raise InputError(
        f"The strata vary on one dimension only, {listing(set(strata.names) - set(constant))}, so there is "
        "no intersection to decompose. Name two or more, as in (1 | gender:race), or use fit_maihda for "
        "the VPC alone."
    )
