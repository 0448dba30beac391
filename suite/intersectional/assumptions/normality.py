"""Whether the strata's effects are far from normal.

A shrunken effect has the variance τ² − s², for s its standard error, and is normal if the model holds. The
effects are divided by that SD, and tested by Shapiro and Francia's W′ with the p-value of Royston (1993).
Only the last model is tested: a null model's effects include the main effects, which no one takes as normal.
"""

import numpy as np
from scipy import special

from stratalens.core.arrays import Floats
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.results.notes import Note

FEWEST_STRATA = 12
LEAST_RELIABILITY = 0.05
HIGHEST_W, HIGHEST_P = 0.97, 0.002
"""Among thousands of strata any departure is significant, so it must be large too."""


def shapiro_francia(values: Floats) -> tuple[float, float]:
    count = len(values)
    scores = special.ndtri((np.arange(1, count + 1) - 0.375) / (count + 0.25))
    w, u = float(np.corrcoef(np.sort(values), scores)[0, 1] ** 2), np.log(min(count, 5000))
    mean, sd = -1.2725 + 1.0521 * (np.log(u) - u), 1.0308 - 0.26758 * (np.log(u) + 2 / u)
    return w, float(special.ndtr((mean - np.log1p(-min(w, 1 - 1e-12))) / sd))


def normality_notes(fitted: Fitted) -> list[str]:
    centre, samples = fitted.centre, fitted.samples["effect_stratum"].to_numpy()[..., 0]
    variance = float(centre["cov_stratum"].values[0, 0, 0])
    if np.isfinite(fitted.freedom) or not variance > 0:  # A survey's errors are not the model's.
        return []
    reliable = variance - (
        (samples**2).sum(axis=0) if fitted.source == "conditional" else samples.var(axis=0)
    )
    if (kept := reliable > LEAST_RELIABILITY * variance).sum() < FEWEST_STRATA:
        return []
    scores = centre["effect_stratum"].to_numpy()[0, kept, 0] / np.sqrt(reliable[kept])
    if np.ptp(scores) == 0:
        return []
    w, p_value = shapiro_francia(scores)
    if w > HIGHEST_W or p_value > HIGHEST_P:
        return []
    scores = (scores - scores.mean()) / scores.std()
    skew, kurtosis = (scores**3).mean(), (scores**4).mean() - 3
    return [
        Note(
            "effects-not-normal",
            f"The strata's {'effects' if fitted.kind == 'null' else 'interactions'} are far from normal "
            f"(skew {skew:.1f}, excess kurtosis {kurtosis:.1f}; Shapiro-Francia W′ {w:.2f}). The model "
            "takes them as normal, so it shrinks outlying strata too much, and the intervals of their "
            "variance may miss.",
            "Look at the plot of the strata. With to_pymc, the effects can be given heavier tails.",
        )
    ]
