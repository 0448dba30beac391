"""Time the classical figures of one table, and sample sizes. Each is the least CPU time of three runs.

python benchmarks/vaccine_speed.py
"""

from functools import partial
from time import process_time
from timeit import timeit

import stratalens as sl
from stratalens.prevented.classical import METHODS

TABLES = {
    "4/24 vs 12/28": (sl.prevented_fraction, "single", {"vaccinated": (4, 24), "control": (12, 28)}),
    "8/18,198 vs 162/18,325": (
        sl.prevented_fraction,
        "single",
        {"vaccinated": (8, 18_198), "control": (162, 18_325)},
    ),
    "60/200 vs 100/200": (sl.prevented_fraction, "single", {"vaccinated": (60, 200), "control": (100, 200)}),
    "77/20,998 vs 850/21,096": (
        sl.prevented_fraction,
        "single",
        {"vaccinated": (77, 20_998), "control": (850, 21_096)},
    ),
    "500/1,000 vs 700/1,000": (
        sl.prevented_fraction,
        "single",
        {"vaccinated": (500, 1000), "control": (700, 1000)},
    ),
    "1,000/20,000 vs 2,000/20,000": (
        sl.prevented_fraction,
        "single",
        {"vaccinated": (1000, 20_000), "control": (2000, 20_000)},
    ),
    "5,000/100,000 vs 6,000/100,000": (
        sl.prevented_fraction,
        "single",
        {"vaccinated": (5000, 100_000), "control": (6000, 100_000)},
    ),
    "rates, 77 vs 850": (sl.incidence_pf, "incidence", {"vaccinated": (77, 6.247), "control": (850, 6.003)}),
    "odds, 5,400 cases": (
        sl.case_control_pf,
        "case-control",
        {"vaccinated": (1300, 21_000), "unvaccinated": (4100, 17_500)},
    ),
    "26 pairs": (sl.paired_pf, "paired", {"both": 7, "control_only": 13, "vaccinated_only": 2, "neither": 4}),
}
PLANS = [
    {"pf": 0.7, "risk": 0.6},
    {"pf": 0.6, "risk": 0.0075, "threshold": 0.3, "power": 0.9},
    {"pf": 0.07, "risk": 0.4},
    {"pf": 0.7, "risk": 0.6, "cluster_size": 8, "icc": 0.2},
    {"pf": 0.2, "risk": 0.3, "cluster_size": 20, "icc": 0.15},
    {"pf": 0.9, "risk": 0.02, "cluster_size": 5, "icc": 0.02},
    {"mf": 0.5},
    {"mf": 0.1},
    {"mf": 0.4, "grades": [0.1, 0.3, 0.6]},
    {"mf": 0.5, "cluster_size": 4},
    {"mf": 0.1, "cluster_size": 2},
]


def best(job, setup=lambda: None):
    """Milliseconds. `job` takes what `setup` gives, so that it finds nothing already worked out."""
    return 1000 * min(timeit(partial(job, setup()), timer=process_time, number=1) for _ in range(3))


def main():
    print(f"{'ms':<48}{'interval':>10}{'p-value':>10}{'difference':>12}")
    for name, (function, design, counts) in TABLES.items():
        for method in METHODS[design]:
            analyse = partial(function, **counts, method=method)
            times = [
                best(lambda _, analyse=analyse: analyse().summary()),
                best(lambda result: result.test(0.3), analyse),
            ]
            if design != "case-control":
                times.append(best(lambda result: result.risk_difference(), analyse))
            print(f"{name + ', ' + method:<48}" + "".join(f"{each:10.0f}" for each in times), flush=True)
    for options in PLANS:
        plan = partial(sl.sample_size_pf if "pf" in options else sl.sample_size_mf, **options)
        controls = plan().summary().loc["n_control", "estimate"]
        print(
            f"{options!s:<70}{controls:8,.0f} controls{best(lambda _, plan=plan: plan()):8.0f} ms", flush=True
        )


if __name__ == "__main__":
    main()
