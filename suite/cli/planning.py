"""The command that plans a vaccine trial."""

from inspect import signature

import stratalens as sl
from stratalens.cli.arms import numbers
from stratalens.cli.options import Output
from stratalens.core.errors import InputError


def sample_size(
    *,
    pf: float | None = None,
    risk: float | None = None,
    mf: float | None = None,
    grades: str | None = None,
    threshold: float | None = None,
    power: float | None = None,
    n: int | None = None,
    ratio: float | None = None,
    cluster_size: int | None = None,
    icc: float | None = None,
    level: float | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    output: Output = Output(),
) -> None:
    """The sample size or the power of a vaccine trial, for a prevented or a mitigated fraction.

    Parameters
    ----------
    pf
        The true prevented fraction, such as 0.7.
    risk
        With --pf, the controls' risk.
    mf
        In place of --pf, the true mitigated fraction.
    grades
        With --mf and a score of few values, the controls' share in each from best to worst: 0.1,0.3,0.6.
    threshold
        The efficacy that the lower limit is to exceed; 0 by default.
    power
        0.8 by default.
    n
        In place of --power, the number of controls, whose power is wanted.
    ratio
        The vaccinated for each control; 1 by default.
    cluster_size
        The subjects in each cluster. With --pf a cluster gets one arm, and with --mf it holds both.
    icc
        With --pf and clusters, the correlation of two outcomes in one cluster.
    level
        Of the two-sided interval; 0.95 by default.
    replicates
        The number of simulated trials, for clusters or --mf.
    seed
        Of the simulation; 1 by default.
    """
    output.check()
    if (pf is None) == (mf is None) or (pf is not None and risk is None):
        raise InputError("A plan needs the true efficacy.", "Give --pf and --risk, or else --mf.")
    given = {"pf": pf, "risk": risk, "mf": mf, "grades": grades and numbers("grades", grades, "0.1,0.3,0.6")}
    given |= {"threshold": threshold, "power": power, "n": n, "ratio": ratio, "cluster_size": cluster_size}
    given |= {"icc": icc, "level": level, "replicates": replicates, "seed": seed}
    options, quantity = (
        {name: value for name, value in given.items() if value is not None},
        "mf" if pf is None else "pf",
    )
    function = getattr(sl, f"sample_size_{quantity}")
    if foreign := [name for name in options if name not in signature(function).parameters]:
        raise InputError(f"--{foreign[0]} does not apply to --{quantity}.", "Leave it out.")
    output.deliver(function(**options))
