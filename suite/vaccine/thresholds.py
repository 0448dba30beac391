"""The thresholds of efficacy that a trial is tested against."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from stratalens.core.errors import InputError

type Threshold = float | Sequence[float]

_LOWEST = {"pf": -1e6, "mf": -1.0}


def checked_thresholds(threshold: object, quantity: str) -> list[float]:
    """The distinct thresholds of a "pf" or an "mf", each below 1, which no efficacy can exceed."""
    given = np.ravel(np.array(threshold, dtype=object)).tolist()
    for each in given:
        if not isinstance(each, Real) or not _LOWEST[quantity] <= float(each) < 1:
            raise InputError(
                f"threshold must be a number from {_LOWEST[quantity]:g} to below 1, as no {quantity.upper()} "
                f"can exceed 1; got {each!r}.",
                "Give a fraction, such as 0.3 for 30%.",
                code="option",
            )
    return list(dict.fromkeys(map(float, given)))
