"""In a challenge study of litters within pens within rooms, which level should the bootstrap resample?"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pages import HERE, interval, measured, publish, whiskers
from scipy.special import ndtr

import stratalens as sl
from stratalens.core.output.plots.figures import COLOURS, MARKERS, new_figure

ROOMS, PENS, LITTERS, PER_ARM = 2, 16, 48, 2
SPREADS = [0.0, 1.0]


def challenge(rng: np.random.Generator, spread: float) -> pd.DataFrame:
    """Litters differ in severity. The vaccine lowers it by Normal(1, spread), drawn for each pen."""
    litter = np.repeat(np.arange(LITTERS), 2 * PER_ARM)
    pen, treated = litter * PENS // LITTERS, np.arange(len(litter)) % 2
    lesion = (
        rng.normal(size=LITTERS)[litter]
        + rng.normal(size=len(litter))
        - treated * rng.normal(1, spread, PENS)[pen]
    )
    groups = {"room": pen * ROOMS // PENS + 1, "pen": pen + 1, "litter": litter + 1}
    data = pd.DataFrame(groups | {"arm": np.array(["control", "vaccine"])[treated], "lesion": lesion})
    data.attrs["truth"] = {"mf": 2 * ndtr(1 / np.sqrt(2 + spread**2)) - 1}
    return data


def mitigated(data: pd.DataFrame, seed: int, **options: object) -> sl.Result:
    arms = {"vaccinated": "vaccine", "control": "control"}
    return sl.mitigated_fraction(
        "lesion ~ arm + room/pen/litter", data, **arms, seed=seed, progress=False, **options
    )


def by_pens(data: pd.DataFrame, seed: int, bootstrap: int) -> sl.Result:
    """Whole pens are drawn, each with its litters' counts of pairs."""
    counts = mitigated(data, seed, bootstrap=0).rank_table().reset_index()[["pen", "u", "n1n2"]]
    return sl.multistage_bootstrap(
        counts,
        lambda d: {"mf": 2 * d["u"].sum() / d["n1n2"].sum() - 1},
        levels=["pen"],
        replace=[True],
        replicates=bootstrap,
        seed=seed,
        progress=False,
    )


def run(folder: Path = HERE, replicates: int = 150, bootstrap: int = 200) -> pd.DataFrame:
    one = mitigated(
        challenge(np.random.default_rng(1), 1.0), 1, by=["room", "pen", "litter"], bootstrap=10 * bootstrap
    ).summary()
    methods = {
        "animals": partial(mitigated, resample="units", bootstrap=bootstrap),
        "litters": partial(mitigated, resample="clusters", bootstrap=bootstrap),
        "litters and animals": partial(mitigated, bootstrap=bootstrap),
        "pens": partial(by_pens, bootstrap=bootstrap),
    }
    study = sl.simulate.study(
        challenge, methods, scenarios={"spread": SPREADS}, replicates=replicates, seed=1
    )
    found = study.table().droplevel("quantity")

    with new_figure(8.5, 3.8, "The mitigated fraction in a nested challenge study") as figure:
        left, right = figure.subplots(1, 2, width_ratios=[3, 2])
        pens, litters = (one.filter(like=f"[{level}=", axis=0) for level in ("pen", "litter"))
        places = np.arange(1, PENS + 1)
        beside = np.repeat(places, LITTERS // PENS) + np.tile([-0.25, 0, 0.25], PENS)
        left.plot(beside, litters["estimate"], ".", color="grey", zorder=3, label="litter")
        left.errorbar(
            places,
            pens["estimate"],
            whiskers(pens),
            fmt="o",
            ecolor=(COLOURS[0], 0.4),
            label="pen, with 95% interval",
        )
        left.axhline(one.loc["mf", "estimate"], color="black", lw=0.8, ls="--", label="all")
        left.set(
            title="One study whose pens differ", xlabel="pen (1 to 8 are room 1)", ylabel="MF", xticks=places
        )
        for k, spread in enumerate(SPREADS):
            own, rows = found.loc[spread], np.arange(len(methods)) + 0.2 * k - 0.1
            label = "effect differs by pen" if spread else "one effect"
            right.errorbar(
                own["coverage"],
                rows,
                xerr=2 * own["coverage_mcse"],
                fmt=MARKERS[k + 1],
                color=COLOURS[k + 1],
                label=label,
            )
        right.axvline(0.95, color="black", lw=0.8, ls="--")
        right.set_yticks(range(len(methods)), list(methods))
        right.set(
            title="What is resampled",
            xlabel="coverage (± 2 Monte Carlo errors)",
            ylim=(len(methods) - 0.5, -0.5),
        )
        figure.legend(loc="outside lower center", ncols=5)

    levels = (
        one.loc[~one.index.str.contains("pen=|litter=")].apply(interval, axis=1).to_frame("MF (95% interval)")
    )
    table = pd.DataFrame({"coverage": measured(found, "coverage"), "width": found["width"].round(2)})
    design = (
        f"There are {replicates} studies of each kind, with {bootstrap} replicates each. ± gives one "
        "Monte Carlo error."
    )
    blocks = {
        "levels": levels,
        "design": design,
        "table": table.rename_axis(["SD of the effect over pens", "resampled"]),
    }
    publish("nested_challenge", folder, figure, blocks)
    return found


if __name__ == "__main__":
    run()
