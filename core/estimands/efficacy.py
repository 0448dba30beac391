"""How much a vaccine prevents."""

import numpy as np
from numpy.typing import ArrayLike

from stratalens.core.arrays import Floats


def risk_ratio(vaccinated: ArrayLike, control: ArrayLike) -> Floats:
    """The ratio of two risks or rates: infinite if only the control's is 0, undefined if both are."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(vaccinated, control)


def prevented_fraction(ratio: Floats) -> Floats:
    """PF from the risk ratio. It turns the ratio's upper limit into the lower one."""
    return 1 - ratio
