"""Coverage and width of 95% intervals for the VPC and PCV, with 240 people in 36 strata of uneven size.

python benchmarks/maihda_coverage.py [--families gaussian] [--methods posterior] [--replicates 200]
"""

import argparse
from functools import partial

import pandas as pd

import stratalens as sl
from stratalens.core.running import stream

METHODS = ("posterior", "reml", "ml")


def generate(rng: object, family: str, pcv: float, replicate: int) -> pd.DataFrame:
    """A cell's data do not depend on which other cells are run."""
    return sl.simulate.maihda_data(
        240, vpc=0.25, pcv=pcv, family=family, seed=stream(2026, len(family), round(100 * pcv), replicate)
    )


def analyse(data: pd.DataFrame, replicate: int, *, method: str, bootstrap: int) -> sl.Result:
    options = {"chains": 1} if method == "posterior" else {"method": method, "bootstrap": bootstrap}
    return sl.maihda(data.attrs["formula"], data, seed=replicate, progress=False, **options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=["gaussian", "binomial"])
    parser.add_argument("--methods", nargs="+", default=list(METHODS))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--bootstrap", type=int, default=200)
    parser.add_argument("--checkpoint")
    options = parser.parse_args()
    methods = {name: partial(analyse, method=name, bootstrap=options.bootstrap) for name in options.methods}
    scenarios = {"family": options.families, "pcv": [0.1, 0.6, 0.9]}
    study = sl.simulate.study(
        generate,
        methods,
        scenarios=scenarios,
        quantities=["pcv", "vpc"],
        replicates=options.replicates,
        seed=2026,
        checkpoint=options.checkpoint,
    )
    # An interval that is withheld or undefined counts as a miss.
    table = study.table().eval("covered = coverage * (1 - no_interval_rate)")
    print(
        table[["covered", "coverage_mcse", "width", "no_interval_rate"]].round(3).to_string(),
        *study.notes,
        sep="\n",
    )


if __name__ == "__main__":
    main()
