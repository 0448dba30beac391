"""Simulate trials of each planned size, analyse them as a user would, and count those that succeed.

python benchmarks/planned_power.py [trials]
"""

import sys

import numpy as np
from scipy import optimize, special

import stratalens as sl

ARMS = {"vaccinated": "vaccinated", "control": "control"}
PLANS = [
    {"pf": 0.7, "risk": 0.6},
    {"pf": 0.8, "risk": 0.1, "threshold": 0.3, "ratio": 2, "power": 0.9},
    {"pf": 0.7, "risk": 0.6, "cluster_size": 8, "icc": 0.2},
    {"pf": 0.5, "risk": 0.3, "threshold": 0.1, "cluster_size": 20, "icc": 0.05},
    {"pf": 0.9, "risk": 0.02, "cluster_size": 5, "icc": 0.02},
    {"mf": 0.5},
    {"mf": 0.75, "threshold": 0.3, "ratio": 2},
    {"mf": 0.5, "cluster_size": 4},
    {"mf": 0.4, "grades": [0.1, 0.3, 0.6]},
]


def graded(options, sizes, rng):
    """Each arm's grades, from normal severities whose shift gives the grades that MF."""
    cuts, places = special.ndtri(np.cumsum(options["grades"])[:-1]), np.arange(len(options["grades"]))

    def excess(shift):
        vaccinated = np.diff(special.ndtr(cuts + shift), prepend=0, append=1)
        return options["grades"] @ np.sign(np.subtract.outer(places, places)) @ vaccinated - options["mf"]

    shifts = {"vaccinated": optimize.brentq(excess, 0, 9), "control": 0}
    return {arm: np.digitize(rng.normal(-shifts[arm], 1, size), cuts) for arm, size in sizes.items()}


def lower_limit(options, plan, rng):
    sizes = {arm: int(plan[f"n_{arm}"]) for arm in ARMS}
    resampling = {"bootstrap": 2000, "seed": int(rng.integers(2**31)), "progress": False}
    if "grades" in options:
        result = sl.mitigated_fraction(**graded(options, sizes, rng), **resampling)
    elif "mf" in options:
        litters = {"clusters": int(plan["clusters"]), "icc": 0.3} if "clusters" in plan else {}
        data = sl.simulate.trial(sizes, mf=options["mf"], seed=rng, **litters)
        result = sl.mitigated_fraction(data.attrs["formula"], data, **ARMS, **resampling)
    else:
        pens = (
            {"clusters": 2 * int(plan["clusters_control"]), "assign": "between", "icc": options["icc"]}
            if "icc" in options
            else {}
        )
        data = sl.simulate.trial(sizes, pf=options["pf"], risk=options["risk"], seed=rng, **pens)
        result = (sl.clustered_pf if pens else sl.prevented_fraction)(data.attrs["formula"], data, **ARMS)
    return result.summary()["lower"].iloc[0]


def main(trials=1000):
    for place, options in enumerate(PLANS):
        plan = (sl.sample_size_pf if "pf" in options else sl.sample_size_mf)(**options).summary()["estimate"]
        rng = np.random.default_rng([1, place])
        reached = np.mean(
            [lower_limit(options, plan, rng) > options.get("threshold", 0) for _ in range(trials)]
        )
        print(
            f"{options!s:<82}{plan['n_vaccinated']:5.0f} +{plan['n_control']:4.0f}  planned "
            f"{plan['power']:.1%}  "
            f"reached {reached:.1%} ± {np.sqrt(reached * (1 - reached) / trials):.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
