"""Do bootstrap and posterior intervals agree on a real survey, and do they cover on a design like it?"""

from functools import partial
from pathlib import Path

import pandas as pd
from pages import HERE, interval, measured, publish

import stratalens as sl
from stratalens.core.output.plots.figures import COLOURS, new_figure

DIMENSIONS = ["gender", "race", "edu", "married"]
TRUTH = {"vpc": 0.1, "pcv": 0.7}
DRAWS, BOOTSTRAP = 500, 200


def fit(data: pd.DataFrame, seed: int, **options: object) -> pd.DataFrame:
    formula = f"y ~ (1 | {':'.join(DIMENSIONS)})"
    return sl.maihda(formula, data, seed=seed, progress=False, **options).summary().loc[list(TRUTH)]


def run(
    folder: Path = HERE, replicates: int = 80, bootstrap: int = 1000, draws: int = 1000
) -> tuple[pd.DataFrame, pd.DataFrame]:
    acs = sl.datasets.load("acs").rename(columns={"hrs_work": "y"})[["y", *DIMENSIONS]].dropna()
    real = pd.concat(
        {
            "posterior": fit(acs, 1, draws=draws),
            "REML bootstrap": fit(acs, 1, method="reml", bootstrap=bootstrap),
            "ML bootstrap": fit(acs, 1, method="ml", bootstrap=bootstrap),
        },
        names=["analysis"],
    )
    study = sl.simulate.study(
        partial(sl.simulate.maihda_data, like=acs, dimensions=DIMENSIONS, **TRUTH),
        {
            "posterior": partial(fit, chains=1, draws=DRAWS),
            "REML bootstrap": partial(fit, method="reml", bootstrap=BOOTSTRAP),
            "ML bootstrap": partial(fit, method="ml", bootstrap=BOOTSTRAP),
        },
        quantities=list(TRUTH),
        replicates=replicates,
        seed=1,
    )
    found = study.table()

    with new_figure(7.5, 3.6, "Bootstrap and posterior intervals") as figure:
        for (left, right), name in zip(figure.subplots(2, 2, sharey=True), TRUTH, strict=True):
            fits, runs = (each.xs(name, level="quantity") for each in (real, found))
            left.hlines(fits.index, fits["lower"], fits["upper"])
            left.plot(fits["estimate"], fits.index, "o")
            left.set_xlabel(f"{name.upper()}, with 95% interval")
            error = 2 * runs["coverage_mcse"]
            right.hlines(
                runs.index, runs["coverage"] - error, (runs["coverage"] + error).clip(upper=1), COLOURS[1]
            )
            right.plot(runs["coverage"], runs.index, "s", color=COLOURS[1])
            right.axvline(0.95, color="black", lw=0.8, ls="--")
            right.set(xlabel=f"coverage of the {name.upper()}, ± 2 Monte Carlo errors", xlim=(0, 1.02))
        figure.axes[0].set(title="Real: hours worked in the ACS", ylim=(2.5, -0.5))
        figure.axes[1].set_title("Simulated: the same strata and sizes")

    sample = (
        f"The sample has {len(acs):,} people in {len(acs.drop_duplicates(DIMENSIONS))} strata. "
        f"Each bootstrap has {bootstrap:,} replicates."
    )
    design = (
        f"There are {replicates} data sets, with a true VPC of {TRUTH['vpc']} and PCV of "
        f"{TRUTH['pcv']}. Each "
        f"gets {DRAWS} posterior draws and {BOOTSTRAP} bootstrap replicates. ± gives one Monte Carlo error."
    )
    fitted = {name.upper(): real.xs(name, level="quantity").apply(interval, axis=1) for name in TRUTH}
    coverage = pd.DataFrame({name: measured(found, name) for name in ("coverage", "width", "bias")})
    coverage["no interval"] = (found["no_interval_rate"] * replicates).round().astype(int)
    publish(
        "bootstrap_or_posterior",
        folder,
        figure,
        {
            "sample": sample,
            "real": pd.DataFrame(fitted).rename_axis("method"),
            "design": design,
            "coverage": coverage.rename(str.upper, level="quantity").rename_axis(["method", "quantity"]),
        },
    )
    return real, found


if __name__ == "__main__":
    run()
