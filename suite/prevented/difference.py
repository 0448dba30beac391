"""The risk difference and the number needed to vaccinate, for each design."""

import numpy as np
import pandas as pd

from stratalens.core.estimands.efficacy import number_needed, stratum_weights
from stratalens.core.output.references import cite
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.rounding import decimals_for, in_sentence
from stratalens.core.results.intervals import equal_tailed
from stratalens.core.results.notes import Notes
from stratalens.frequentist.prevented.difference import (
    Difference,
    paired_difference,
    rate_difference,
    risk_difference,
)
from stratalens.frequentist.prevented.inversion import critical_value
from stratalens.prevented.classical import RatioFit
from stratalens.prevented.trial import ARMS, Trial


def classical_difference(trial: Trial, fit: RatioFit, level: float) -> Difference:
    """The estimate and its score limits."""
    z = critical_value(level)
    if trial.design == "paired":
        return paired_difference(trial.vaccinated[0, 1], trial.control[0, 0], trial.totals[0, 1], z)
    if trial.design == "clustered":
        effective = np.array(list(fit.risks.values()))
        quantile = critical_value(level, effective[:, 2].min())
        return risk_difference(effective[:1, :2], effective[1:, :2], np.ones(1), quantile)
    weights = stratum_weights(trial.vaccinated[:, 1], trial.control[:, 1])
    return (rate_difference if trial.design == "incidence" else risk_difference)(*trial.arms, weights, z)


def posterior_difference(trial: Trial, draws: pd.DataFrame, level: float) -> Difference:
    """The median and the equal-tailed limits."""
    vaccinated, control = (draws[f"{trial.measure}_{arm}"].to_numpy() for arm in ARMS)
    lower, upper = equal_tailed(control - vaccinated, level)
    return float(np.median(control - vaccinated)), float(lower), float(upper)


def difference_table(trial: Trial, found: Difference, level: float) -> pd.DataFrame:
    """The rows ``arr`` and ``nnv``, with notes on what they leave unsaid."""
    estimate, lower, upper = found
    notes, needed = Notes(), "time" if trial.design == "incidence" else "number"
    if estimate < 0:
        amount = (
            f"{-1 / estimate:,.1f} vaccinated"
            if needed == "number"
            else f"{-1 / estimate:,.4g} units of their time at risk"
        )
        notes.remark("needed-to-harm", f"The vaccinated fared worse, by one further case for each {amount}.")
    if lower <= 0:
        notes.remark(
            "no-reduction",
            f"The {needed} needed is infinite wherever the {trial.measure} is not reduced.",
        )
    if np.isnan(lower):
        notes.warn(
            "undefined-limit", "These clusters give no effective counts, so the difference has no interval."
        )
    table = pd.DataFrame(
        [found, number_needed([estimate, upper, lower])],
        pd.Index(["arr", "nnv"], name="quantity"),
        ["estimate", "lower", "upper"],
    )
    table.attrs["own_names"] = trial.design == "incidence"  # a rate is no percentage
    caption = f"The reduction in the {trial.measure}, and the {needed} needed to prevent one case"
    return captioned(table, caption, *notes, level=level)


def for_print(trial: Trial, table: pd.DataFrame) -> pd.DataFrame:
    """The table of rates under names of its own."""
    if trial.design == "incidence":
        table = table.rename(index={"arr": "rate_reduction", "nnv": "time_needed"})
        table.attrs["own_names"] = False
    return table


def difference_sentence(trial: Trial, table: pd.DataFrame) -> str:
    interval, of_rates = (
        f"{table.attrs['level'] * 100:.4g}% {table.attrs['interval']}",
        trial.design == "incidence",
    )
    reduction, needed = (table.to_numpy() * [[1 if of_rates else 100], [1]]).tolist()
    first, second = (
        in_sentence(each, decimals_for(*each), interval).replace("∞", "infinity")
        for each in (reduction, needed)
    )
    if of_rates:
        said = f"The controls' rate less that of the vaccinated is {first}"
        return said + f", so one case is prevented in a time at risk of {second}" * (reduction[0] > 0) + "."
    said = f"The absolute risk reduction, in percentage points, is {first}"
    return said + f", and the number needed to vaccinate is {second}" * (reduction[0] > 0) + "."


def difference_method(trial: Trial) -> str:
    """The sentence for a report's methods."""
    source = cite("Tango 1998" if trial.design == "paired" else "Miettinen and Nurminen 1985")
    how = ", with Mantel-Haenszel weights for the strata" * trial.has_strata
    how += ", on the weighted counts and with the same quantile as the PF" * (trial.design == "clustered")
    return f"The {trial.measure} difference has a score interval {source}{how}."
