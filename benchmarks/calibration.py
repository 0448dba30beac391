"""Simulation-based calibration of the Gaussian and binomial samplers (Talts et al. 2018).

    python benchmarks/calibration.py [--replicates 200]

Parameters are drawn from the priors, and data from them. If the sampler is right, each true value's rank
among the posterior draws is uniform. The joint model is checked through its PCV.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import special, stats

import stratalens as sl

PRIORS = {"sd": "HalfStudentT(nu=10, sigma=0.7)", "intercept": "Normal(0, 0.7)", "x": "Normal(0, 0.5)"}
SIGMA = {"sigma": "HalfStudentT(nu=10, sigma=1)"}
A, B = np.divmod(np.arange(16), 4)
STRATUM = np.repeat(np.arange(16), 2 + 3 * (np.arange(16) % 5))
KEPT = 99


def generate(rng: np.random.Generator, family: str, model: str) -> pd.DataFrame:
    sd, phi = 0.7 * abs(rng.standard_t(10)), rng.beta(0.5, 0.5) if model == "joint" else 0.0
    main = np.column_stack([np.eye(4)[A, 1:], np.eye(4)[B, 1:]])
    contrasts = np.linalg.svd(main - main.mean(axis=0), full_matrices=False)[0] * np.sqrt(15)
    b, u = rng.normal(0, sd * np.sqrt(phi / 6), 6), rng.normal(0, sd * np.sqrt(1 - phi), 16)
    x, slope = np.arange(len(STRATUM)) % 2, rng.normal(0, 0.5)
    eta = rng.normal(0, 0.7) + slope * (x - x.mean()) + (contrasts @ b + u)[STRATUM]
    sigma = abs(rng.standard_t(10)) if family == "gaussian" else np.pi / np.sqrt(3)
    y = rng.normal(eta, sigma) if family == "gaussian" else rng.binomial(1, special.expit(eta))
    data = pd.DataFrame({"y": y, "x": x, "a": A[STRATUM], "b": B[STRATUM]})
    null = {"vpc": sd**2 / (sd**2 + sigma**2), "var_stratum": sd**2, "slope": slope, "effect": u[0]}
    data.attrs["drawn"] = {"pcv": b @ b / (b @ b + sd**2 * (1 - phi))} if model == "joint" else null
    return data


def rank(data: pd.DataFrame, seed: int, family: str, model: str) -> dict[str, float]:
    fit = sl.maihda if model == "joint" else sl.fit_maihda
    priors = PRIORS | (SIGMA if family == "gaussian" else {})
    tree = fit(
        "y ~ x + (1 | a:b)",
        data,
        family=family,
        priors=priors,
        draws=4 * KEPT,
        chains=1,
        seed=seed,
        progress=False,
    ).tree
    null = tree["null_posterior"]
    draws = dict(tree["posterior"].data_vars) | {
        "slope": null["coefficient"][..., 1],
        "effect": null["effect_stratum"][..., 0, 0],
    }
    return {name: (draws[name].values[0, ::4] < value).sum() for name, value in data.attrs["drawn"].items()}


def calibrate(replicates: int, models: list[str]) -> pd.DataFrame:
    """For each quantity, the counts of ranks in five bins, and the χ² test that they are even."""
    scenarios = {"family": ["gaussian", "binomial"], "model": models}
    study = sl.simulate.study(generate, rank, scenarios=scenarios, replicates=replicates, seed=2026)
    print(*study.notes, sep="\n")
    ranks = study.tree["replicates"]["estimate"].to_series().dropna()
    counts = (
        (ranks // 20)
        .astype(int)
        .groupby(["family", "model", "quantity"])
        .value_counts()
        .unstack(fill_value=0)
    )
    counts = counts.reindex(columns=range(5), fill_value=0)
    return counts.assign(p_value=stats.chisquare(counts.to_numpy(), axis=1).pvalue)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    print(calibrate(parser.parse_args().replicates, ["null", "joint"]).round(3))
