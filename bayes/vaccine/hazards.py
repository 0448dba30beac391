"""Times to an event in clusters, as a Poisson mixed model of the cases in each interval of the baseline."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from stratalens.bayes.priors import Priors
from stratalens.bayes.vaccine.mixed import random_intercept, trial_priors
from stratalens.core.arrays import Floats, Ints
from stratalens.core.errors import InputError
from stratalens.core.families import Response, make_family
from stratalens.core.mixed.model import MixedModel

MOST_BASELINES = 400


class HazardCells(NamedTuple):
    """Cases and time at risk by cell. `effects`, (periods, cells), marks the vaccinated in each period."""

    cases: Floats
    time: Floats
    baseline: Ints
    cluster: Ints
    effects: Floats


def frailty_model(cells: HazardCells, given: Mapping[str, str] | None) -> tuple[MixedModel, Priors]:
    """log E[cases] = log time + log baseline + the vaccine's effect + the cluster's normal effect."""
    if (count := int(cells.baseline.max()) + 1) > MOST_BASELINES:
        raise InputError(
            f"The strata and intervals make {count:,} baseline hazards, and with clusters the posterior "
            f"takes {MOST_BASELINES}.",
            "Use fewer strata, or give breaks= fewer times.",
        )
    raw = np.vstack([np.ones(len(cells.time)), cells.effects, cells.baseline == np.arange(1, count)[:, None]])
    triangle = np.linalg.qr((raw * np.sqrt(cells.time / cells.time.sum())).T, mode="r")
    to_raw = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
    effects = ["vaccine", *(f"vaccine_{place}" for place in range(2, len(cells.effects) + 1))]
    model = MixedModel(
        kind=cast(Any, "hierarchical"),
        family=make_family("poisson"),
        response=Response(cells.cases[None], np.ones((1, len(cells.time)))),
        offset=np.log(cells.time),
        columns=to_raw.T @ raw,
        to_raw=to_raw,
        names=("Intercept", *effects, *(f"baseline_{place}" for place in range(2, count + 1))),
        positions=np.arange(len(raw)),
        additive=np.empty((0, 0, len(cells.time))),
        contrasts=np.empty((0, 0)),
        nested=(random_intercept("stratum", cells.cluster),),
        crossed=(),
        center=0.0,
        scale=1.0,
        notes=(),
    )
    priors = trial_priors(model, given, 1.0, "hazard")
    return model, replace(priors, given=priors.given | dict.fromkeys(effects, priors.given["vaccine"]))
