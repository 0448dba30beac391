"""The Cox fit as a result keeps it: enough for its limits at any level, and for its tests."""

import numpy as np
import xarray as xr

from stratalens.frequentist.prevented.cox import RiskSets, Subjects
from stratalens.frequentist.prevented.incidence import Rates
from stratalens.frequentist.prevented.inversion import Inverted, LogWald
from stratalens.prevented.classical import RatioFit

METHODS = {"wald": "Wald interval", "score": "score interval"}


def cox_record(subjects: Subjects, *, clustered: bool) -> xr.Dataset:
    """The ratio, the variance of its log, and the steps of the partial likelihood, which hold no time."""
    sets = RiskSets(subjects)
    ratio, variance = sets.fit(clustered=clustered)
    steps = {name: ("step", values) for name, values in vars(sets.rates).items()}
    return xr.Dataset({"ratio": ratio, "variance": variance, **steps})


def cox_fits(record: xr.Dataset, methods: list[str], df: float | None) -> dict[str, RatioFit]:
    ratio, rates = (
        float(record["ratio"]),
        Rates(*(record[name].to_numpy() for name in ("y_v", "y_c", "odds"))),
    )
    wald = LogWald(ratio, float(record["variance"]), np.inf if df is None else df)
    return {
        method: RatioFit(ratio, wald if method == "wald" else Inverted(rates.score, rates.cases))
        for method in methods
    }
