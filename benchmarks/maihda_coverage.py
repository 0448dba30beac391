"""Coverage and width of 95% intervals for the VPC and PCV, with 240 people in 36 strata of uneven size.

python benchmarks/maihda_coverage.py [--families gaussian] [--methods posterior] [--replicates 200]
"""

import argparse

import pandas as pd

import stratalens as sl
from stratalens.core.running import stream
from stratalens.simulate.strata import maihda_data

METHODS = ("posterior", "reml", "ml")


def replicate(family: str, pcv: float, method: str, bootstrap: int, number: int) -> pd.DataFrame:
    rng = stream(2026, len(family), round(100 * pcv), number)
    data = maihda_data(240, vpc=0.25, pcv=pcv, family=family, seed=rng)
    options = {"chains": 1} if method == "posterior" else {"method": method, "bootstrap": bootstrap}
    result = sl.maihda(data.attrs["formula"], data, seed=number, progress=False, **options)
    found = result.summary().loc[["vpc", "pcv"]]
    truth = pd.Series(data.attrs["truth"])[found.index]
    # An interval that is withheld or undefined counts as a miss.
    covered = (found.lower <= truth) & (truth <= found.upper)
    return pd.DataFrame({"coverage": covered, "width": found.upper - found.lower, "none": found.lower.isna()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+", default=["gaussian", "binomial"])
    parser.add_argument("--methods", nargs="+", default=list(METHODS))
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--bootstrap", type=int, default=200)
    options = parser.parse_args()
    for family in options.families:
        for method in options.methods:
            for pcv in (0.1, 0.6, 0.9):
                runs = pd.concat(
                    replicate(family, pcv, method, options.bootstrap, number)
                    for number in range(options.replicates)
                )
                for quantity, row in runs.groupby("quantity").mean().iterrows():
                    print(
                        f"{family} {method} PCV={pcv} {quantity}: coverage {row.coverage:.3f}, "
                        f"mean width {row.width:.2f}, no interval {row.none:.3f}"
                    )


if __name__ == "__main__":
    main()
