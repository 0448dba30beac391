"""The Kaplan-Meier estimate, with late entry and weights."""

import numpy as np

from stratalens.core.arrays import Floats


def kaplan_meier(entry: Floats, end: Floats, event: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The distinct times of events, and the share that is still free of the event just after each.

    A row is at risk after its `entry`, up to and including its `end`.
    """
    times, which = np.unique(end[event > 0], return_inverse=True)
    events = np.bincount(which, weight[event > 0], len(times))

    def before(moments: Floats) -> Floats:
        places = np.searchsorted(times, moments, side="right")
        return np.cumsum(np.bincount(places, weight, len(times) + 1))[:-1]

    return times, np.cumprod(np.maximum(1 - events / (before(entry) - before(end)), 0))
