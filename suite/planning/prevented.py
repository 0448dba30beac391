"""The sample size or the power of a trial of the prevented fraction."""

from dataclasses import replace
from itertools import count, islice, tee

import numpy as np

from stratalens.core.errors import InputError, require_count, require_range
from stratalens.core.results.call import recorded
from stratalens.core.results.notes import Notes
from stratalens.core.running import choose_seed, stream
from stratalens.frequentist.planning.prevented import Scenario, simulated_powers
from stratalens.planning.result import Plan
from stratalens.planning.search import Aim, around, crossing, first_reaching, planned, whole_clusters

MOST_VARIANCE = 1500
"""Of the number of the controls' cases, beyond which the power is that of the normal approximation."""

MANY_CLUSTERS, MANY_CASES = 400, 100
"""With both, in effective cases of each arm, the power of clusters is that of the design effect."""

_NEIGHBOURS = 150


@recorded()
def sample_size_pf(
    *,
    pf: float,
    risk: float,
    threshold: float = 0,
    power: float | None = None,
    n: int | None = None,
    ratio: float = 1,
    cluster_size: int | None = None,
    icc: float | None = None,
    level: float = 0.95,
    replicates: int = 20_000,
    seed: int = 1,
) -> Plan:
    """How many subjects a trial needs for its lower limit of PF to exceed a threshold, or its power with `n`.

    The trial is to be analysed by the default method of `prevented_fraction`, whose power is summed exactly
    over the possible tables, or with clusters by that of `clustered_pf`, which is simulated. Only large
    trials use a normal approximation.

    Parameters
    ----------
    pf : float
        The true prevented fraction.
    risk : float
        The controls' risk.
    threshold : float
        The PF that is to be ruled out.
    power : float, default 0.8
    n : int, optional
        In place of `power`: the number of controls, whose power is wanted.
    ratio : float
        The vaccinated for each control.
    cluster_size, icc : optional
        The subjects in each cluster, if whole clusters get one arm, and the correlation of two of their
        outcomes.
    level : float
        Of the two-sided interval. At 0.95 the test has a one-sided error rate of 2.5%.
    replicates, seed : int
        For clusters, the number of simulated trials and their seed.

    Returns
    -------
    Result
        With the rows ``n_vaccinated``, ``n_control`` and ``power``, and for clusters ``clusters_vaccinated``
        and ``clusters_control``. ``table()`` and ``plot()`` show the power at other sizes.

    Examples
    --------
    >>> import stratalens as sl
    >>> plan = sl.sample_size_pf(pf=0.7, risk=0.6, threshold=0, power=0.8)
    >>> plan.summary()["estimate"].round(2).to_dict()
    {'n_vaccinated': 20.0, 'n_control': 20.0, 'power': 0.81}
    """
    aim = Aim.checked("pf", pf, threshold, power, n, ratio, level)
    require_range("risk", risk, 1e-9, 1)
    for name, value in {"pf": pf, "threshold": threshold}.items():
        if (implied := risk * (1 - value)) > 1:
            raise InputError(
                f"{name}={value:g} gives the vaccinated a risk of {implied:g}, above 1.",
                f"Lower risk= or raise {name}=.",
            )
    scenario = Scenario(risk * (1 - pf), float(risk), 1 - aim.threshold, aim.level)
    if (cluster_size is None) != (icc is None):
        raise InputError(
            "Clusters need both their size and their ICC.", "Give cluster_size= and icc=, or neither."
        )
    if cluster_size is None or icc is None:
        return _of_subjects(aim, scenario)
    require_count("cluster_size", cluster_size, least=2, most=1_000_000)
    require_range("icc", icc, 0, 0.99)
    require_count("replicates", replicates, least=100, most=1_000_000)
    if pf == 1:
        raise InputError(
            "With pf=1 the vaccinated have no case, and the analysis of clusters then gives no lower limit, "
            "so no power can be reached.",
            "Plan for a PF below 1.",
            code="unreachable-power",
        )
    return _of_clusters(aim, scenario, int(cluster_size), float(icc), replicates, choose_seed(seed))


def _at_threshold(scenario: Scenario) -> Scenario:
    return replace(scenario, p_v=scenario.rho * scenario.p_c)


def _of_subjects(aim: Aim, scenario: Scenario) -> Plan:
    def powers(controls: list[int], exact: bool, truth: Scenario = scenario) -> list[float]:
        n_v, n_c = np.array([list(map(aim.vaccinated, controls)), controls], dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            return list(map(float, (truth.exact_power if exact else truth.normal_power)(n_v, n_c)))

    size, notes = aim.n or crossing(aim, lambda each: powers([each], False)[0], 1, 100)[0], Notes()
    exact = size * scenario.p_c * (1 - scenario.p_c) <= MOST_VARIANCE
    if exact and aim.power:
        # Counts are whole, so the power rises in a saw-tooth, and the sizes near a crossing are all tried.
        size = crossing(aim, lambda each: powers([each], True)[0], 1, size)[0]
        near = list(range(max(size - _NEIGHBOURS, 1), size + _NEIGHBOURS))
        enough = np.array(powers(near, True)) >= aim.power
        size = near[int(enough.argmax())]
        if (steady := near[0] + int(np.flatnonzero(~enough).max(initial=-1)) + 1) > size:
            notes.remark(
                "saw-tooth",
                f"As counts are whole, the power falls below {aim.power:.4g} again at some larger sizes, the "
                f"last with {steady - 1:,} controls.",
            )
    sizes = around(size, 1, 120)
    return planned(
        aim,
        size,
        dict(zip(sizes, powers(sizes, exact), strict=True)),
        lambda each: {"n_vaccinated": aim.vaccinated(each), "n_control": each},
        powers([size], exact, _at_threshold(scenario))[0],
        notes,
        {"risk": scenario.p_c, "how": "enumeration" if exact else "normal"},
    )


def _of_clusters(aim: Aim, scenario: Scenario, members: int, icc: float, trials: int, seed: int) -> Plan:
    def approximate(clusters: int) -> float:
        counts = np.array([[aim.vaccinated(clusters)], [clusters]], dtype=float)
        return float(scenario.design_effect_power(counts[0], counts[1], members, icc)[0])

    def arms(clusters: int) -> dict[str, int]:
        counts = {"vaccinated": aim.vaccinated(clusters), "control": clusters}
        return {
            f"{unit}_{arm}": each * times
            for unit, times in (("n", members), ("clusters", 1))
            for arm, each in counts.items()
        }

    least = next(each for each in count(2) if aim.vaccinated(each) >= 2)
    given, notes = whole_clusters(aim.n, members, least), Notes()
    size = given or crossing(aim, approximate, least, 10)[0]
    details = {"risk": scenario.p_c, "cluster_size": members, "icc": icc}
    cases = (
        min(aim.vaccinated(size) * scenario.p_v, size * scenario.p_c) * members / (1 + (members - 1) * icc)
    )
    if size + aim.vaccinated(size) > MANY_CLUSTERS and cases > MANY_CASES:
        curve = {each: approximate(each) for each in around(size, least, 60)}
        return planned(aim, size, curve, arms, (1 - aim.level) / 2, notes, details | {"how": "design effect"})
    # Every size up to 100 clusters is tried, and then steps of 1%.
    steps = np.ceil(100 * 1.01 ** np.arange(1400)).astype(int).tolist()
    sizes = sorted(each for each in {*range(least, 100), *steps, size} if each >= 0.3 * size)
    counts = ((aim.vaccinated(each), each) for each in sizes)
    shares, again = tee(simulated_powers(scenario, counts, members, icc, trials, stream(seed, 0)))
    found, curve = first_reaching(aim, zip(sizes, (power for power, _ in shares), strict=True), given)
    if found is None:
        raise aim.unreachable(f"with up to {sizes[-1]:,} clusters of controls")
    _, undefined = next(islice(again, sizes.index(found), None))
    if undefined >= 0.01:
        notes.warn(
            "no-interval",
            f"In {undefined:.0%} of the simulated trials an arm had no case, or all were cases, so there was "
            "no interval. Those count as failures.",
        )
    if found > 100 and not given:
        notes.remark("size-steps", "Beyond 100 clusters an arm, the sizes that were tried are 1% apart.")
    final = iter([(aim.vaccinated(found), found)])
    error_rate, _ = next(
        simulated_powers(_at_threshold(scenario), final, members, icc, trials, stream(seed, 1))
    )
    return planned(
        aim,
        found,
        curve,
        arms,
        error_rate,
        notes,
        details | {"how": "simulation", "trials": trials, "seed": seed},
    )
