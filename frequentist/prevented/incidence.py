"""A ratio of rates. Given all the cases, the vaccinated's are binomial with odds ρ T_v/T_c."""

import numpy as np

from stratalens.core.arrays import Floats
from stratalens.frequentist.prevented.inversion import Limits, inverted_limits
from stratalens.frequentist.prevented.support import signed_root_deviance


def rate_limits(y_v: float, time_v: float, y_c: float, time_c: float, z: float, *, support: bool) -> Limits:
    """Wilson's score limits for those odds, or their support limits with k = exp(z²/2), as rate ratios."""
    cases = y_v + y_c

    def statistic(odds: Floats) -> Floats:
        excess = y_v - odds * y_c
        if support:
            return signed_root_deviance(excess, (y_v, cases * odds / (1 + odds)), (y_c, cases / (1 + odds)))
        return excess / np.sqrt(cases * odds)

    lower, upper = inverted_limits(statistic, z, y_v, y_c)
    return lower * time_c / time_v, upper * time_c / time_v
