"""The strata's values in the outcome's own units: of a whole hurdle model, or of an outcome written log(y).

A result keeps them as ``null_amounts`` and ``adjusted_amounts``, for the members and for the whole sample.
The first sample of each is the centre, and the rest are draws.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError, listing
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.values import Values
from stratalens.core.results.notes import Notes
from stratalens.intersectional.margins.tables import Predictions


class AmountModel(NamedTuple):
    """The second part of a hurdle, as the first needs it."""

    coding: Coding
    fitted: Callable[[str], Fitted]
    observations: int


def require_shared_terms(whole: Coding, amount: Coding) -> None:
    """Refuse a hurdle whose amount cannot be predicted for everyone."""
    ours, theirs = (
        {f"{name}[{level}]" for name in terms if name in state for level in state[name]}
        | {f"{each.name}[{level}]" for each in coding.strata.dimensions for level in each.levels}
        for coding in (whole, amount)
        for state, terms in [(coding.state, [each.text for each in coding.formula.predictors])]
    )
    lacking = sorted(ours - theirs or set(whole.covariate_names) - set(amount.covariate_names))
    ranks = [
        np.linalg.matrix_rank(
            np.pad(each.strata.dummies(each.strata.levels)[0], ((0, 0), (1, 0)), constant_values=1)
        )
        for each in (whole, amount)
    ]
    if lacking or ranks[0] != ranks[1]:
        raise InputError(
            f"No one with {listing(lacking)} has any, so the amount cannot be estimated there."
            if lacking
            else "So many strata have only zeros that the amount's main effects cannot be told apart.",
            "Merge the rarest levels with others.",
        )


@dataclass(frozen=True)
class Amounts(Predictions):
    """They are positive, so a likelihood fit's limits are symmetric on the log scale."""

    @classmethod
    def of(cls, coding: Coding, fitted: Fitted, kept: xr.DataArray, notes: Notes) -> "Amounts":
        centre, draws = kept.to_numpy()[:1], kept.to_numpy()[1:]
        values = Values(None, draws)
        if fitted.point is not None:
            logs = np.log(draws)
            errors = centre * (logs - logs.mean(axis=0)) / np.sqrt(len(logs) - 1)
            values = Values(centre, errors, freedom=fitted.freedom)
        if kept.attrs["merged"]:
            notes.remark(
                "members-merged",
                "To save time, alike members were merged. The change that this makes was measured on every "
                "member at the estimates, and taken off again.",
            )
        if kept.attrs["lognormal"]:
            notes.remark(
                "lognormal-mean",
                "Means in the outcome's own units are exp(η + σ²/2), which takes the residuals of the "
                "logarithm as normal. If they are not, all the means are too high or too low, so compare "
                "them with what was observed.",
            )
        return cls(coding, fitted, "original", [values], notes)

    def _link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def _inverse(self, eta: Floats) -> Floats:
        return np.exp(eta)

    @property
    def _is_linear(self) -> bool:
        return False
