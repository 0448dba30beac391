"""What does ignoring the pens do to a χ² test and a PF interval, and how many pens does a trial need?"""

from pathlib import Path

import numpy as np
import pandas as pd
from pages import HERE, measured, publish
from scipy import special

import stratalens as sl
from stratalens.core.output.plots.figures import COLOURS, MARKERS, new_figure

PER_PEN, PF, RISK = 10, 0.5, 0.5
ICCS, PENS = [0.0, 0.1, 0.3], [4, 8, 16, 32]
ARMS = {"vaccinated": "vaccinated", "control": "control"}


def false_alarms(icc: float, draws: int) -> float:
    """How often Pearson's test rejects at 5%, when both arms of 8 pens have the same risk."""
    plan = {"n": [8 * PER_PEN] * 2, "clusters": [8, 8], "plan": "rows"}
    counts = sl.simulate.table([[RISK, 1 - RISK]] * 2, **plan, icc=icc, draws=draws, seed=1)["counts"]
    expected = counts.sum("row") * counts.sum("column") / counts.sum(["row", "column"])
    return float(
        (((counts - expected) ** 2 / expected).sum(["row", "column"]) > special.chdtri(1, 0.05)).mean()
    )


def trial(rng: np.random.Generator, icc: float, pens: int) -> pd.DataFrame:
    return sl.simulate.trial(
        pens * PER_PEN, pf=PF, risk=RISK, clusters={"pen": 2 * pens}, assign="between", icc=icc, seed=rng
    )


def run(folder: Path = HERE, replicates: int = 200, draws: int = 20_000) -> tuple[pd.Series, pd.DataFrame]:
    alarms = pd.Series({icc: false_alarms(icc, draws) for icc in ICCS})
    methods = {
        "ignoring pens": lambda data: sl.prevented_fraction("y ~ arm", data, **ARMS),
        "allowing for pens": lambda data: sl.clustered_pf(data.attrs["formula"], data, **ARMS),
    }
    scenarios = {"icc": ICCS, "pens": PENS}
    study = sl.simulate.study(
        trial, methods, scenarios=scenarios, quantities=["pf"], replicates=replicates, seed=1
    )
    found = study.table().droplevel("quantity")

    with new_figure(9, 3.4, "Coverage and power when pens differ") as figure:
        panels = figure.subplots(1, 3)
        shown = [
            ("coverage", "ignoring pens", 0.95),
            ("coverage", "allowing for pens", 0.95),
            ("power", "allowing for pens", 0.8),
        ]
        for axes, (measure, method, target) in zip(panels, shown, strict=True):
            for k, icc in enumerate(ICCS):
                own = found.xs((icc, method), level=["icc", "analysis"])
                style = {"color": COLOURS[k], "marker": MARKERS[k], "ms": 4, "label": f"ICC {icc:g}"}
                axes.errorbar(
                    np.arange(len(PENS)) + 0.06 * (k - 1), own[measure], 2 * own[f"{measure}_mcse"], **style
                )
            axes.axhline(target, color="black", lw=0.8, ls="--")
            axes.set_xticks(range(len(PENS)), PENS)
            axes.set(title=f"{measure.capitalize()}, {method}", xlabel="pens in each arm")
            axes.set_ylim(0.5 if measure == "coverage" else 0, 1.02)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)

    eight, right = found.xs(8, level="pens"), found.xs("allowing for pens", level="analysis")
    table = measured(eight, "coverage").unstack()[list(methods)].add_prefix("PF coverage, ")
    table.insert(0, "χ² rejects a true null", alarms.map("{:.3f}".format))
    power = measured(right, "power").unstack().add_suffix(" pens an arm")
    design = (
        f"Pens hold {PER_PEN} animals of one arm. The controls' risk is {RISK} and the PF {PF}. "
        f"There are {replicates} "
        f"trials of each design, of which at most {found['no_interval_rate'].max():.1%} gave no "
        f"interval, and {draws:,} "
        "tables for the test, whose pens vary in size. ± gives one Monte Carlo error."
    )
    publish(
        "ignoring_the_icc",
        folder,
        figure,
        {"design": design, "table": table.rename_axis("ICC"), "power": power.rename_axis("ICC")},
    )
    return alarms, found


if __name__ == "__main__":
    run()
