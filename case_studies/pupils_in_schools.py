"""How much of the variation in exam scores lies between pupils' strata, and how much between schools?"""

from pathlib import Path

import pandas as pd
from pages import HERE, interval, publish

import stratalens as sl
from stratalens.core.output.plots.figures import COLOURS, new_figure

MODELS = {
    "strata alone": ("normexam ~ (1 | sex:intake)", None),
    "with schools": ("normexam ~ (1 | sex:intake)", "school"),
    "with schools and\nthe intake test score": ("normexam ~ standLRT + (1 | sex:intake)", "school"),
}
PARTS = {"var_stratum": "strata", "var_context[school]": "schools", "var_residual": "pupils"}
SHARES = {"vpc": "strata's share", "vpc_context": "schools' share", "pcv": "PCV"}


def run(folder: Path = HERE, bootstrap: int = 500) -> pd.DataFrame:
    exam = sl.datasets.load("exam")
    found = pd.concat(
        {
            name: sl.maihda(
                formula, exam, context=context, method="reml", bootstrap=bootstrap, seed=1
            ).summary()
            for name, (formula, context) in MODELS.items()
        },
        names=["model"],
    )

    with new_figure(7.5, 2.6, "Where exam scores vary") as figure:
        panels = figure.subplots(1, 3, sharex=True, sharey=True)
        for axes, (quantity, part), colour in zip(panels, PARTS.items(), COLOURS, strict=False):
            rows = found.xs(quantity, level="quantity")
            axes.hlines(rows.index, rows["lower"], rows["upper"], colour)
            axes.plot(rows["estimate"], rows.index, "o", ms=4, color=colour)
            axes.set(title=f"Between {part}", ylim=(2.5, -0.5))
            axes.grid(axis="x")
        panels[0].set_xlim(left=0)
        panels[1].text(0.04, 0, "not in the model", va="center", color="grey")
        figure.supxlabel("variance of the exam score, with 95% interval", fontsize=9)

    columns = {name: f"variance: {part}" for name, part in PARTS.items()} | SHARES
    cells = found.apply(interval, axis=1).unstack("model").loc[list(columns), list(MODELS)]
    table = cells.fillna("").rename(index=columns, columns=lambda name: name.replace("\n", " "))
    sample = (
        f"There are {len(exam):,} pupils in {exam['school'].nunique()} schools. The 95% intervals are from "
        f"{bootstrap} bootstrap replicates of a REML fit."
    )
    publish("pupils_in_schools", folder, figure, {"sample": sample, "table": table})
    return found


if __name__ == "__main__":
    run()
