"""Coverage of 95% intervals by resampling scheme: python benchmarks/resampling_coverage.py mf|mean TRIALS

The engines are called directly, so that thousands of trials take about a minute.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import ndtr

from stratalens.bayes.mitigated import fraction_draws
from stratalens.core.ranks import Tally
from stratalens.core.results.intervals import equal_tailed
from stratalens.frequentist.mitigated import fraction_replicates
from stratalens.frequentist.multistage import Hierarchy

REPLICATES = 1000
MEAN_REPLICATES = 500
SCHEMES = {"units": ["units"], "clusters": ["clusters"], "both": ["clusters", "units"]}


def score(samples: np.ndarray, truth: float) -> dict[str, float]:
    lower, upper = equal_tailed(samples.ravel(), 0.95)
    return {"coverage": float(lower <= truth <= upper), "width": upper - lower}


def mf_trial(
    clusters: int, size: int, spread: float, rng: np.random.Generator
) -> dict[str, dict[str, float]]:
    """The vaccine lowers a standard normal response by Normal(1, spread), drawn for each cluster."""
    cluster, arm = np.repeat(np.arange(clusters), 2 * size), np.tile([True, False], clusters * size)
    tally = Tally.of(rng.normal(size=len(arm)) - arm * rng.normal(1, spread, clusters)[cluster], arm, cluster)
    truth, whole = 2 * ndtr(1 / np.sqrt(2 + spread**2)) - 1, [(np.zeros(clusters, dtype=int), 1)]
    found = {}
    for name, scheme in SCHEMES.items():
        if clusters > 1 or name == "units":
            found[name] = score(fraction_replicates(tally, whole, scheme, REPLICATES, rng)[0], truth)
            found[f"bayes, {name}"] = score(fraction_draws(tally, whole, scheme, 0, REPLICATES, rng), truth)
    return found


def mean_trial(hospitals: int, spread: float, rng: np.random.Generator) -> dict[str, dict[str, float]]:
    """Five patients a hospital, three rows a patient. Hospitals have SD `spread`; patients and rows, 1."""
    patients, rows = hospitals * 5, hospitals * 15
    y = (
        rng.normal(0, spread, hospitals).repeat(15)
        + rng.normal(size=patients).repeat(3)
        + rng.normal(size=rows)
    )
    children, found = [np.array([hospitals]), np.full(hospitals, 5), np.full(patients, 3)], {}
    for scheme in ("TFF", "TTF", "TTT", "FTF", "FFT"):
        tree = Hierarchy(["hospital", "patient"], children, [flag == "T" for flag in scheme], np.arange(rows))
        top = (
            rng.integers(hospitals, size=hospitals * MEAN_REPLICATES)
            if tree.replace[0]
            else np.tile(tree.top, MEAN_REPLICATES)
        )
        found[scheme] = score(y[tree.descend(top, rng)[0]].reshape(MEAN_REPLICATES, rows).mean(axis=1), 0)
    return found


STUDIES = {
    "mf": (mf_trial, [(1, 25, 0), (12, 2, 0), (12, 2, 1)]),
    "mean": (mean_trial, [(5, 0), (5, 1), (20, 0), (20, 1)]),
}


def main(study: str, trials: int) -> None:
    rng, (trial, designs) = np.random.default_rng(0), STUDIES[study]
    for design in designs:
        scores = pd.concat([pd.DataFrame(trial(*design, rng)) for _ in range(trials)])
        print(design, scores.groupby(level=0).mean().round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
