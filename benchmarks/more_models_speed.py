"""Time and memory of the unequal-variance, survival, hurdle and imputed models, with 33,000 people.

python benchmarks/more_models_speed.py [--models survival imputed] [--without-r] [--without-scaling]

There are 384 strata and two categorical covariates. Each fit runs in a process of its own, after a small one
that loads and compiles what it needs. A likelihood fit is set beside R's, which needs lme4, glmmTMB, survival
and mice, and a posterior beside our binary one.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import stratalens as sl

PEOPLE, IMPUTATIONS = 33_000, 5
DIMENSIONS = {"a": 2, "b": 3, "c": 4, "d": 4, "e": 4}
HURDLES = ("hurdle-poisson", "hurdle-negbinomial", "hurdle-lognormal")
# How each model's data are simulated, and how it is fitted.
MODELS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "binary": ({"family": "binomial", "mean": 0.2}, {}),
    "dimensions": ({"dispersion": 0.3}, {"dispersion": "dimensions"}),
    "strata": ({"dispersion": 0.3}, {"dispersion": "strata"}),
    "survival": ({"family": "survival", "mean": 0.3, "dropout": 0.3}, {"breaks": [2.5, 5, 7.5]}),
    **{name: ({"family": name}, {"family": name}) for name in HURDLES},
    "imputed": ({"missing": 0.2, "imputations": IMPUTATIONS}, {"imputation": ".imp"}),
}


def survey(model: str, people: int) -> tuple[str, pd.DataFrame]:
    data = sl.simulate.maihda_data(people, dimensions=DIMENSIONS, seed=1, **MODELS[model][0])
    rng = np.random.default_rng(1)
    for name, levels in (("smoker", ["no", "yes"]), ("region", ["north", "south", "west"])):
        data[name] = pd.Categorical(np.resize(rng.choice(levels, people), len(data)))
    return data.attrs["formula"].replace("~", "~ smoker + region +"), data


def fit(model: str, method: str, people: int) -> tuple[float, float]:
    """The seconds that a whole analysis takes, and the process's peak memory in GB."""
    options = {"method": method, "seed": 1, "progress": False, **MODELS[model][1]}
    formula, few = survey(model, 3000)
    sl.maihda(formula.replace(":c:d:e", ""), few, draws=20, chains=1, **options)
    formula, data = survey(model, people)
    start = time.perf_counter()
    sl.maihda(formula, data, **options).summary()
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def apart(model: str, method: str, people: int = PEOPLE) -> tuple[float, float]:
    """A fit in a new process, which may use every core, as a user's would."""
    code = f"from more_models_speed import fit; print(*fit({model!r}, {method!r}, {people}))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=Path(__file__).parent, capture_output=True, check=True
    )
    seconds, memory = map(float, done.stdout.split())
    return seconds, memory


def in_r(model: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        survey(model, PEOPLE)[1].to_csv(file := Path(folder) / "data.csv", index=False)
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), model, str(file)]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(MODELS)[1:])
    parser.add_argument("--without-r", action="store_true")
    parser.add_argument("--without-scaling", action="store_true")
    options = parser.parse_args()
    binary = apart("binary", "bayes")[0]
    print(f"binary posterior: {binary:.1f} s", flush=True)
    for model in options.models:
        for method in ("ml", "bayes")[model == "strata" :]:
            seconds, memory = apart(model, method)
            line = f"{model}, {method}: {seconds:.2f} s, {memory:.2f} GB"
            if method == "bayes":
                line += f"; {seconds / binary:.1f} times the binary posterior"
            elif not options.without_r:
                theirs = in_r(model)
                line += f"; R {theirs:.1f} s, {theirs / seconds:.0f} times as long"
            if not options.without_scaling:
                line += (
                    f"; ten times the people take {apart(model, method, 10 * PEOPLE)[0] / seconds:.1f} times"
                )
            print(line, flush=True)


if __name__ == "__main__":
    main()
