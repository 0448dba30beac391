"""The strata's residual SDs in the collapsed sampler.

log σ_j = c + Q_j·b + v_j is a small mixed model of its own. Each stratum's own estimate of log σ_j, with its
precision, makes it a linear one, and its effects are then sampled through the same change of variables as
those of the mean (see `density`). That serves a stratum of two members as well as one of two thousand.
"""

from collections.abc import Mapping

import numpy as np

from stratalens.bayes.priors import LOG_SIGMA_WIDTH
from stratalens.core.arrays import NUMPY, Floats, Ops, Tensor
from stratalens.core.families import Family, Response
from stratalens.core.families.unequal_gaussian import UnequalGaussian
from stratalens.core.mixed.elimination import Effects, Level, System, eliminate, substitute
from stratalens.core.mixed.merging import merge_strata, rounded_weights
from stratalens.core.mixed.parameters import Labelled

_PREFIX = "dispersion_"


def dispersion_data(family: UnequalGaussian, eta: Floats, response: Response) -> dict[str, np.ndarray]:
    """The linear model of the log SDs, with its arrays named as those of the mean's are."""
    own, weight = family.log_sds(eta, response)
    rows, weight = np.vstack([family.columns, own]), rounded_weights(weight)
    level, contrasts = Level([np.vstack([weight, rows * weight])]), len(family.columns) - 1
    found = {
        "panel_0_0": level.panel[0],
        "border": (rows * weight) @ rows.T,
        "precision": np.diag([1.0] * contrasts + [LOG_SIGMA_WIDTH**-2]),
        "is_main": np.array([contrasts**-0.5] * contrasts + [0.0]),
        "is_intercept": np.eye(contrasts + 1)[-1],
        "columns": family.columns,
        "stratum": family.stratum,
    } | {f"strata_{name}": each for name, each in merge_strata(level)._asdict().items()}
    return {_PREFIX + name: each for name, each in found.items()}


def own_data(data: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The arrays of `dispersion_data`, among those of a whole problem."""
    return {name.removeprefix(_PREFIX): each for name, each in data.items() if name.startswith(_PREFIX)}


def noise_size(family: Family, data: Mapping[str, Tensor]) -> Tensor:
    """How many standard normal variables the log SDs are made from."""
    if not isinstance(family, UnequalGaussian):
        return 0
    columns = own_data(data)["columns"].shape
    return columns[0] + columns[1] if family.by_stratum else columns[0]


def border_scale(own: Mapping[str, Tensor], sds: Tensor) -> Tensor:
    """The prior SD of b, followed by 1 for c. `sds` has that of the main effects, then any of v."""
    return sds[..., 0][..., None] * own["is_main"] + own["is_intercept"]


def split_noise(own: Mapping[str, Tensor], z: Tensor, by_stratum: bool) -> Effects:
    count = own["precision"].shape[0]
    return Effects([[z[..., None, count:]]] if by_stratum else [], z[..., None, :count])


def residual_sds(own: Mapping[str, Tensor], actual: Effects, ops: Ops) -> Tensor:
    """σ_j, in the model's units."""
    log_sd = actual.border @ own["columns"]
    return ops.exp(log_sd + actual.nested[0][0] if actual.nested else log_sd)[..., 0, :]


def expand_dispersion(
    data: Mapping[str, Floats], sds: Floats, z: Floats, scale: float
) -> tuple[Floats, Labelled]:
    """σ_j in the model's units for a batch of draws, and what it is made from in the user's."""
    own, by_stratum = own_data(data), sds.shape[1] > 1
    system = System([Level([own["panel_0_0"]])] * by_stratum, own["border"])
    factor = eliminate(system, [[[sds[:, -1]]]] * by_stratum, border_scale(own, sds), own["precision"])
    actual = substitute(factor, split_noise(own, z, by_stratum))[1]
    return residual_sds(own, actual, NUMPY), {
        "sd_dispersion": (("sample", "dispersion_part"), sds),
        "dispersion_main": (("sample", "dispersion_contrast"), actual.border[:, 0, :-1]),
        "log_sigma": (("sample",), actual.border[:, 0, -1] + np.log(scale)),
    }
