"""How often the intervals of shapley_pcv hold a known contribution. Argument: the number of data sets."""

import sys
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
    rng, found = np.random.default_rng(1), []
    for seed in range(count):
        means = parts.sum(axis="columns") + rng.normal(0, INTERACTION_SD, len(strata))
        data = strata.assign(y=means).loc[strata.index.repeat(MEMBERS)]
        data["y"] += rng.normal(size=len(data))
        for method, options in {"bayes": {"chains": 2}, "reml": {"bootstrap": 400}}.items():
            table = sl.shapley_pcv("y ~ (1 | a:b:c)", data, method=method, seed=seed, **options).table()
            covers = truth.between(table["pcv_shapley_lower"], table["pcv_shapley_upper"])
            columns = {"method": method, "truth": truth, "mean": table["pcv_shapley"], "coverage": covers}
            found.append(pd.DataFrame(columns).rename_axis("dimension"))
    print(pd.concat(found).groupby(["method", "dimension"]).mean().round(3))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
