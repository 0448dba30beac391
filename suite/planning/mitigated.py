"""The sample size or the power of a trial of the mitigated fraction."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count, islice
from typing import Any

import numpy as np
from scipy.special import ndtri

from stratalens.core.arrays import Floats
from stratalens.core.errors import InputError, require_count
from stratalens.core.results.call import recorded
from stratalens.core.results.notes import Notes
from stratalens.core.running import choose_seed, stream
from stratalens.frequentist.planning.mitigated import Severity, clustered_cumulants, success_rate
from stratalens.planning.result import Plan
from stratalens.planning.search import Aim, around, crossing, first_reaching, planned, whole_clusters

FEWEST = 5
"""With fewer subjects in an arm, or fewer clusters, a bootstrap has too little to draw from."""

MOST_CLUSTERS = 10_000


@recorded()
def sample_size_mf(
    *,
    mf: float,
    threshold: float = 0,
    power: float | None = None,
    n: int | None = None,
    ratio: float = 1,
    grades: Sequence[float] | None = None,
    cluster_size: int | None = None,
    level: float = 0.95,
    replicates: int = 5000,
    seed: int = 1,
) -> Plan:
    """How many subjects a trial needs for its lower limit of MF to exceed a threshold, or its power with `n`.

    Trials are simulated, with a normal severity that the vaccine shifts, and judged by the default interval
    of `mitigated_fraction`.

    Parameters
    ----------
    mf : float
        The true mitigated fraction.
    grades : list of float, optional
        For a score with few values, the share of the controls in each grade, from best to worst. By default
        the score is continuous.
    cluster_size : int, optional
        The subjects in each litter or pen, if each holds both arms. Subjects are compared within it, so its
        ICC does not matter.
    threshold, power, n, ratio, level, replicates, seed
        As in `sample_size_pf`.

    Returns
    -------
    Result
        With the rows ``n_vaccinated``, ``n_control`` and ``power``, and for clusters ``clusters``.

    Examples
    --------
    >>> import stratalens as sl
    >>> plan = sl.sample_size_mf(mf=0.5, n=20)
    >>> round(float(plan.summary().loc["power", "estimate"]), 1)
    0.8
    """
    aim = Aim.checked("mf", mf, threshold, power, n, ratio, level)
    require_count("replicates", replicates, least=100, most=1_000_000)
    shares = _checked_grades(grades)
    low, high = (shares[-1] - 1, 1 - shares[0]) if shares else (-1, 1)
    for name, value in {"mf": mf, "threshold": threshold}.items():
        if not low + 1e-3 <= value <= high - 1e-3:
            why = (
                "with these grades, as no subject can be better than the best grade or worse than the worst"
                if shares
                else "for scores that overlap"
            )
            raise InputError(
                f"{name}={value:g} cannot be reached {why}.",
                f"Give a value between {low:.3g} and {high:.3g}.",
            )
    details: dict[str, Any] = {
        "how": "simulation",
        "trials": replicates,
        "seed": choose_seed(seed),
        "grades": shares,
    }
    if cluster_size is None:
        return _of_subjects(aim, Severity(float(mf), shares), details)
    require_count("cluster_size", cluster_size, least=2, most=1_000_000)
    return _of_clusters(aim, Severity(float(mf), shares), details | {"cluster_size": int(cluster_size)})


def _checked_grades(grades: object) -> tuple[float, ...] | None:
    if grades is None:
        return None
    try:
        shares = np.array(grades, dtype=float)
    except (TypeError, ValueError):
        shares = np.empty(0)
    if (
        shares.ndim != 1
        or not 2 <= len(shares) <= 100
        or not (shares > 0).all()
        or abs(shares.sum() - 1) > 1e-6
    ):
        raise InputError(
            f"grades= takes 2 to 100 shares that are above 0 and add up to 1; got {grades!r:.60}.",
            "List the controls' share in each grade, from best to worst, such as 0.1, 0.3 and 0.6.",
        )
    return tuple(shares.tolist())


def _of_subjects(aim: Aim, severity: Severity, details: dict[str, Any]) -> Plan:
    def power_at(controls: int, truth: Severity = severity) -> float:
        rng = stream(details["seed"], controls, int(truth is not severity))
        sizes = aim.vaccinated(controls), controls
        cumulants = truth.cumulants(*sizes, details["trials"], rng)
        return success_rate(cumulants, truth.step(*sizes), aim.threshold, aim.level)

    least, notes = next(each for each in count(FEWEST) if aim.vaccinated(each) >= FEWEST), Notes()
    if aim.n is None:
        # Noether's (1987) size for the rank-sum test is where the search starts.
        reach = (ndtri((1 + aim.level) / 2) + ndtri(aim.power or 0)) / (aim.efficacy - aim.threshold)
        size, curve = crossing(
            aim, power_at, least, reach**2 * (1 + 1 / aim.ratio) / 3 * (1 - aim.efficacy**2)
        )
        if size == least:
            notes.remark(
                "fewest-planned",
                f"No arm is planned with under {FEWEST} subjects, as a bootstrap needs that many.",
            )
    elif aim.n < least:
        raise InputError(
            f"With n={aim.n}, an arm has under {FEWEST} subjects, too few for a bootstrap.",
            f"Give at least {least}.",
        )
    else:
        size, curve = aim.n, {aim.n: power_at(aim.n)}
    return planned(
        aim,
        size,
        {each: curve.get(each) or power_at(each) for each in around(size, least, 6)},
        lambda each: {"n_vaccinated": aim.vaccinated(each), "n_control": each},
        power_at(size, replace(severity, mf=aim.threshold)),
        notes,
        details,
    )


def _of_clusters(aim: Aim, severity: Severity, details: dict[str, Any]) -> Plan:
    members, trials, seed = details["cluster_size"], details["trials"], details["seed"]
    n_c = round(members / (1 + aim.ratio))
    if not 0 < n_c < members or abs(members - n_c - aim.ratio * n_c) > 0.01 * n_c:
        raise InputError(
            f"A cluster of {members} cannot be split into {aim.ratio:g} vaccinated for each control.",
            "Change cluster_size= or ratio=, so that each arm gets a whole number.",
        )

    def rate(clusters: int, cumulants: Floats) -> float:
        return success_rate(cumulants, severity.step(members - n_c, n_c, clusters), aim.threshold, aim.level)

    growing = zip(
        range(1, MOST_CLUSTERS + 1),
        clustered_cumulants(severity, members - n_c, n_c, trials, stream(seed, 0)),
        strict=False,
    )
    powers = ((size, rate(size, each)) for size, each in growing if size >= FEWEST)
    if (given := whole_clusters(aim.n, n_c, FEWEST)) and given > MOST_CLUSTERS:
        raise InputError(f"At most {MOST_CLUSTERS:,} clusters are simulated.", "Lower n=.")
    size, curve = first_reaching(aim, powers, given)
    if size is None:
        raise aim.unreachable(f"with up to {MOST_CLUSTERS:,} clusters")
    null = clustered_cumulants(
        replace(severity, mf=aim.threshold), members - n_c, n_c, trials, stream(seed, 1)
    )
    return planned(
        aim,
        size,
        curve,
        lambda each: {"n_vaccinated": each * (members - n_c), "n_control": each * n_c, "clusters": each},
        rate(size, next(islice(null, size - 1, None))),
        Notes(),
        details,
    )
