"""How often the intervals of shapley_pcv hold a known contribution. Argument: the number of data sets."""

import sys
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import stratalens as sl

EFFECTS = {"a": np.array([0, 0.6]), "b": np.array([0, 0.15, 0.3, 0.45]), "c": np.zeros(6)}
INTERACTION_SD, MEMBERS = 0.2, 30


def main(count: int) -> None:
    strata = pd.DataFrame(product(*(range(len(each)) for each in EFFECTS.values())), columns=list(EFFECTS))
    parts = pd.DataFrame({name: each[strata[name]] for name, each in EFFECTS.items()})
    truth = parts.var() / (parts.var().sum() + INTERACTION_SD**2)
    rng, samples = np.random.default_rng(1), []
    for _ in range(count):
        means = parts.sum(axis="columns") + rng.normal(0, INTERACTION_SD, len(strata))
        data = strata.assign(y=means).loc[strata.index.repeat(MEMBERS)]
        samples.append(data.assign(y=data.y + rng.normal(size=len(data))))

    def analyse(data: pd.DataFrame, replicate: int, **options: object) -> sl.Result:
        return sl.shapley_pcv("y ~ (1 | a:b:c)", data, seed=replicate, progress=False, **options)

    methods = {"bayes": partial(analyse, chains=2), "reml": partial(analyse, method="reml", bootstrap=400)}
    shares = truth.rename("pcv_shapley[{}]".format).to_dict()
    print(shares)
    print(
        sl.simulate.study(
            lambda rng, replicate: samples[replicate], methods, truth=shares, replicates=count, seed=1
        )
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
