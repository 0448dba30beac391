"""Each arm's Kaplan-Meier curve as a result keeps it, and its values at chosen times."""

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.frequentist.prevented.cox import Subjects, survival_curve
from stratalens.frequentist.prevented.inversion import critical_value
from stratalens.prevented.trial import ARMS


def _round_times(start: float, stop: float) -> Floats:
    """At most seven evenly spaced round times within the follow-up."""
    steps = 10 ** np.floor(np.log10((stop - start) / 6)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax(steps * 7 > stop - start)]
    return np.asarray((np.arange(np.ceil(start / step), np.floor(stop / step) + 1) * step).round(12))


def stored_curves(subjects: Subjects, *, clustered: bool) -> dict[str, xr.Dataset]:
    """The curves' steps and ends, and the numbers at risk at round times."""
    groups, times, at_risk = {}, _round_times(subjects.start.min(), subjects.stop.max()), {}
    for arm, rows in zip(ARMS, (subjects.vaccinated, ~subjects.vaccinated), strict=True):
        own = subjects.take(rows)
        steps = {name: ("step", each) for name, each in survival_curve(own, clustered=clustered).items()}
        groups[f"curve_{arm}"] = xr.Dataset(steps | {"end": own.stop.max()})
        at_risk[arm] = ("time", [int(((own.start <= each) & (each <= own.stop)).sum()) for each in times])
    return groups | {"at_risk": xr.Dataset(at_risk, {"time": times})}


def survival_at(curve: xr.Dataset, times: Floats, level: float) -> pd.DataFrame:
    """With limits on the scale of log(−log). They are undefined at 1 and 0, as is all after follow-up."""
    steps = np.searchsorted(curve["time"].to_numpy(), times, side="right")
    survival, error = (
        np.append(first, curve[name].to_numpy())[steps]
        for name, first in (("survival", 1), ("error", np.nan))
    )
    survival = np.where((times > float(curve["end"])) & (survival > 0), np.nan, survival)
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = np.exp(-critical_value(level) * error / np.log(survival))
        limits = np.where(np.isnan(stretch), np.nan, [survival**stretch, survival ** (1 / stretch)])
    return pd.DataFrame(
        {"estimate": survival, "lower": limits[0], "upper": limits[1]}, pd.Index(times, name="time")
    )
