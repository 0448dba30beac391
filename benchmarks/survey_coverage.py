"""Coverage of design-based 95% intervals under informative cluster sampling.

    python benchmarks/survey_coverage.py [--replicates 200]

The population has 12 strata, and 2,000 PSUs in 10 design strata. Each sample takes 4 PSUs from each design
stratum, and within them people far from their stratum's mean three times as often as the rest. The true
values are those of the REML fit to the whole population.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd

import stratalens as sl
from stratalens.core.running import stream

DIMENSIONS = {"gender": 2, "ethnicity": 3, "education": 2}


def make_population() -> pd.DataFrame:
    people = sl.simulate.maihda_data(
        600_000, vpc=0.2, pcv=0.7, dimensions=DIMENSIONS, skew=0.3, context={"psu": (2000, 0.05)}, seed=2026
    )
    residual = people.y - people.groupby(list(DIMENSIONS)).y.transform("mean")
    return people.assign(area=(people.psu - 1) // 200, chance=np.where(residual.abs() > 1, 0.6, 0.2))


def draw_sample(population: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    chosen = np.concatenate([1 + 200 * area + rng.choice(200, 4, replace=False) for area in range(10)])
    listed = population[population.psu.isin(chosen)]
    return listed[rng.random(len(listed)) < listed.chance].assign(w=lambda d: 50 / d.chance)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    population = make_population()
    formula = population.attrs["formula"]
    truth = sl.maihda(formula, population, method="reml").summary().estimate[["vpc", "pcv"]].to_dict()

    def generate(rng: object, replicate: int) -> pd.DataFrame:
        return draw_sample(population, stream(2026, replicate))

    def analyse(sample: pd.DataFrame, replicate: int, **options: str) -> sl.Result:
        return sl.maihda(
            formula, sample, method="reml", bootstrap=200, seed=replicate, progress=False, **options
        )

    methods = {
        "weighted, Rao-Wu": partial(analyse, sampling_weights="w", psu="psu", design_strata="area"),
        "unweighted, parametric": analyse,
    }
    print(truth)
    print(
        sl.simulate.study(
            generate,
            methods,
            truth=truth,
            quantities=list(truth),
            replicates=parser.parse_args().replicates,
            seed=2026,
        )
    )


if __name__ == "__main__":
    main()
