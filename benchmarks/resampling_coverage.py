"""Coverage of 95% intervals by resampling scheme: python benchmarks/resampling_coverage.py mf|mean TRIALS

The engines are called directly, so that thousands of trials take about a minute.
"""

import sys
from functools import partial

import numpy as np
from scipy.special import ndtr

import stratalens as sl
from stratalens.bayes.vaccine.mitigated import fraction_draws
from stratalens.core.data.ranks import Tally
from stratalens.core.results.intervals import equal_tailed
from stratalens.frequentist.bootstrap.multistage import Hierarchy
from stratalens.frequentist.mitigated.bootstrap import fraction_replicates

REPLICATES = 1000
MEAN_REPLICATES = 500
SCHEMES = {"units": ["units"], "clusters": ["clusters"], "both": ["clusters", "units"]}

type Design = tuple[int, int, float]
type Interval = dict[str, tuple[float, ...]]


def interval(samples: np.ndarray) -> Interval:
    return {"value": (np.median(samples), *equal_tailed(samples.ravel(), 0.95))}


def mf_trial(rng: np.random.Generator, design: Design) -> Tally:
    """The vaccine lowers a standard normal response by Normal(1, spread), drawn for each cluster."""
    clusters, size, spread = design
    cluster, arm = np.repeat(np.arange(clusters), 2 * size), np.tile([True, False], clusters * size)
    return Tally.of(rng.normal(size=len(arm)) - arm * rng.normal(1, spread, clusters)[cluster], arm, cluster)


def mf_interval(tally: Tally, seed: int, design: Design, *, scheme: list[str], bayes: bool) -> Interval:
    rng, whole = np.random.default_rng(seed), [(np.zeros(design[0], dtype=int), 1)]
    if bayes:
        return interval(fraction_draws(tally, whole, scheme, 0, REPLICATES, rng))
    return interval(fraction_replicates(tally, whole, scheme, REPLICATES, rng)[0])


def mean_trial(rng: np.random.Generator, hospitals: int, spread: float) -> np.ndarray:
    """Five patients a hospital, three rows a patient. Hospitals have SD `spread`; patients and rows, 1."""
    shared = rng.normal(0, spread, hospitals).repeat(15) + rng.normal(size=hospitals * 5).repeat(3)
    return shared + rng.normal(size=hospitals * 15)


def mean_interval(y: np.ndarray, seed: int, hospitals: int, *, scheme: str) -> Interval:
    rng, children = (
        np.random.default_rng(seed),
        [np.array([hospitals]), np.full(hospitals, 5), np.full(hospitals * 5, 3)],
    )
    tree = Hierarchy(["hospital", "patient"], children, [flag == "T" for flag in scheme], np.arange(len(y)))
    drawn = rng.integers(hospitals, size=hospitals * MEAN_REPLICATES)
    top = drawn if tree.replace[0] else np.tile(tree.top, MEAN_REPLICATES)
    return interval(y[tree.descend(top, rng)[0]].reshape(MEAN_REPLICATES, len(y)).mean(axis=1))


def main(which: str, trials: int) -> None:
    run = partial(sl.simulate.study, replicates=trials, seed=0)
    if which == "mean":
        methods = {
            scheme: partial(mean_interval, scheme=scheme) for scheme in ("TFF", "TTF", "TTT", "FTF", "FFT")
        }
        print(
            run(mean_trial, methods, scenarios={"hospitals": [5, 20], "spread": [0, 1]}, truth={"value": 0})
        )
        return
    for designs, schemes in [([(1, 25, 0)], ["units"]), ([(12, 2, 0), (12, 2, 1)], list(SCHEMES))]:
        methods = {
            "bayes, " * bayes + name: partial(mf_interval, scheme=SCHEMES[name], bayes=bayes)
            for bayes in (False, True)
            for name in schemes
        }
        print(
            run(
                mf_trial,
                methods,
                scenarios={"design": designs},
                truth=lambda design: {"value": 2 * ndtr(1 / np.sqrt(2 + design[2] ** 2)) - 1},
            )
        )


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
