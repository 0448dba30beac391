"""Which strata depart from what their dimensions' main effects predict."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from stratalens.core.arrays import Floats
from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError, listing
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.results.notes import Notes
from stratalens.intersectional.tables.adjustments import adjust_p, correction_name
from stratalens.intersectional.tables.strata import with_levels
from stratalens.intersectional.tables.values import StratumValues


def region(rope: float | Sequence[float] | None) -> tuple[float, float] | None:
    """The limits of a region of practical equivalence."""
    if rope is None:
        return None
    limits: Any = (
        (-rope, rope) if isinstance(rope, Real) else tuple(rope) if isinstance(rope, Sequence) else ()
    )
    if len(limits) != 2 or not all(isinstance(each, Real) for each in limits) or not limits[0] < limits[1]:
        raise InputError(f"rope= takes a positive number d, for −d to d, or (lower, upper); got {rope!r}.")
    return float(limits[0]), float(limits[1])


def require_additive_model(coding: Coding, fitted: Fitted, profile: xr.Dataset, component: int) -> None:
    """Refuse a model as written whose stratum effects are not pure interactions."""
    if not coding.options.as_written:
        return
    fixed, basis = profile["fixed"].to_numpy(), np.ones((len(coding.strata), 1))
    main, names = coding.strata.dummies(coding.strata.levels)
    if coding.slope:
        along = profile["along"].to_numpy()
        fixed = np.concatenate(profile["fixed_along"].to_numpy())
        basis = np.repeat(coding.slope.basis(along)[:, [component]], len(main), axis=0)
        main = np.tile(main, (len(along), 1))
    fixed = fixed[:, fitted.samples["position"].to_numpy()]
    wanted, scaled = main * basis, fixed / np.maximum(np.abs(fixed).max(axis=0), 1e-300)
    rest = wanted - scaled @ np.linalg.lstsq(scaled, wanted, rcond=1e-12)[0]
    if (lacking := np.abs(rest).max(axis=0) > 1e-6 * np.abs(wanted).max(axis=0)).any():
        raise InputError(
            f"This model lacks the main effects {listing(np.array(names)[lacking])}, so its stratum effects "
            "are not interactions.",
            "Fit the null and the adjusted model, or add each dimension to the formula as a factor. For the "
            "effects as they are, see strata().",
        )


def interactions_table(
    values: StratumValues,
    sizes: Floats,
    *,
    component: int,
    adjust: str | None,
    rope: tuple[float, float] | None,
    scale: str,
    level: float,
) -> pd.DataFrame:
    coding, fitted = values.coding, values.fitted

    def effects(parameters: xr.Dataset) -> Floats:
        return parameters["effect_stratum"].to_numpy()[..., component]

    # On an identity link the two scales are one.
    transform = values.added_by_interaction if scale == "response" and not coding.family.is_gaussian else None
    linear = fitted.summarise(effects, level)
    shown = fitted.summarise(effects, level, transform) if transform else linear
    table: dict[str, Any] = {"n": sizes} | dict(zip(map(str, shown), shown.to_numpy().T, strict=True))
    if scale == "response":
        del table["se"]
    notes = Notes(values.notes(scale) if transform else [])
    if fitted.source == "posterior":
        draws = effects(fitted.samples)
        table["probability_positive"] = (draws > 0).mean(axis=0)
        table["probability_direction"] = np.maximum(
            table["probability_positive"], 1 - table["probability_positive"]
        )
        table["flagged"] = (table["lower"] > 0) | (table["upper"] < 0)
        if rope:
            draws = transform(draws, fitted.samples) if transform else draws
            table["probability_in_rope"] = ((draws >= rope[0]) & (draws <= rope[1])).mean(axis=0)
        if adjust not in (None, "none"):
            notes.remark(
                "flag-rule", "A posterior has no p-values to adjust: strata are flagged by their intervals."
            )
    else:
        ratio = np.abs(linear["estimate"].to_numpy() / np.where(linear["se"] > 0, linear["se"], np.inf))
        table["p_value"] = 2 * special.stdtr(fitted.freedom, -ratio)
        table["p_adjusted"] = adjust_p(table["p_value"], adjust or "BH")
        table["flagged"] = table["p_adjusted"] < 1 - level
        notes.remark(
            "flag-rule",
            f"Flags are from Wald tests of the shrunken effects ({correction_name(adjust) or 'no'} "
            "correction for the number of strata). The intervals are not adjusted.",
        )
    table["direction"] = np.select([table["estimate"] > 0, table["estimate"] < 0], ["above", "below"], "")
    # With a variance of zero every interval is the point 0, which would pass for certainty.
    singular = not linear["estimate"].any()
    if singular:
        notes.warn(
            "singular-fit",
            "The interaction variance was estimated as 0, so this fit says nothing of single strata.",
            "Use method='bayes'.",
        )
    if rope:
        outside = (table["lower"] > rope[1]) | (table["upper"] < rope[0])
        inside = (table["lower"] >= rope[0]) & (table["upper"] <= rope[1])
        table["decision"] = np.select(
            [outside & (not singular), inside & (not singular)], ["relevant", "negligible"], "inconclusive"
        )
    order = np.lexsort((-np.abs(table["estimate"]), ~table["flagged"]))
    ordered = with_levels(coding, table).take(order)
    ordered.attrs["notes"] = notes
    return ordered
