"""A trial's times to an event, as the survival model of a MAIHDA whose groups are the trial's clusters.

That model has one baseline hazard. To give each stratum its own, the intervals of one stratum after another
are laid end to end on the model's timeline, each as long as its share of all the time at risk. The baseline
then averages 1 over that time, and the intercept is the log of the mean hazard.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stratalens.bayes.priors import Priors
from stratalens.bayes.vaccine.mixed import random_intercept, trial_model, trial_priors
from stratalens.core.arrays import Floats, Ints
from stratalens.core.errors import InputError
from stratalens.core.families.survival import Survival, Timeline
from stratalens.core.mixed.model import MixedModel

MOST_BASELINES = 400


class HazardCells(NamedTuple):
    """Cases and time at risk by cell. `effects`, (periods, cells), marks the vaccinated in each period.

    `baseline` numbers the intervals of all the strata.
    """

    cases: Floats
    time: Floats
    baseline: Ints
    cluster: Ints
    effects: Floats


def survival_model(cells: HazardCells, given: Mapping[str, str] | None) -> tuple[MixedModel, Priors]:
    """log hazard = log baseline + intercept + the vaccine's effect + the cluster's normal effect."""
    if (count := int(cells.baseline.max()) + 1) > MOST_BASELINES:
        raise InputError(
            f"The strata and intervals make {count:,} baseline hazards, and a posterior that has to be "
            f"sampled takes {MOST_BASELINES}.",
            "Use fewer strata, or give breaks= fewer times.",
        )
    shares = np.bincount(cells.baseline, cells.time) / cells.time.sum()
    family = Survival("log", timeline=Timeline(tuple(np.cumsum(shares)[:-1])))
    patterns, row = np.unique(np.vstack([cells.cluster, cells.effects]), axis=1, return_inverse=True)
    exposure = np.zeros((count, patterns.shape[1]))
    np.add.at(exposure, (cells.baseline, row), cells.time)
    response = family.response(
        np.bincount(row, cells.cases),
        exposure.sum(axis=0),
        np.bincount(cells.baseline, cells.cases),
        exposure,
    )
    model = trial_model(
        family, response, patterns[1:], [random_intercept("stratum", patterns[0].astype(int))]
    )
    priors = trial_priors(model, given, 1.0, "hazard")
    return model, replace(
        priors, given=priors.given | dict.fromkeys(model.names[1:], priors.given["vaccine"])
    )
