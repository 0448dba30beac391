"""When maximum likelihood finds no interaction among sparse strata, is there none?"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pages import HERE, measured, publish, whiskers

import stratalens as sl
from stratalens.core.output.plots.figures import COLOURS, new_figure

PEOPLE, VPC, PCVS = 240, 0.25, [0.7, 1.0]
NO_INTERACTION = 0.995  # the least PCV that a paper would print as 100%


def fit(data: pd.DataFrame, seed: int, **options: object) -> pd.DataFrame:
    return sl.maihda(data.attrs["formula"], data, seed=seed, progress=False, **options).summary()


def run(folder: Path = HERE, replicates: int = 40) -> pd.DataFrame:
    study = sl.simulate.study(
        partial(sl.simulate.maihda_data, PEOPLE, vpc=VPC),
        {
            "ML": partial(fit, method="ml"),
            "REML": partial(fit, method="reml"),
            "posterior": partial(fit, chains=1, draws=500),
        },
        scenarios={"pcv": PCVS},
        quantities=["pcv"],
        replicates=replicates,
        seed=1,
    )
    fits = study.tree["replicates"].to_dataset().sel(quantity="pcv")
    found = study.table().droplevel("quantity")
    found["no_interaction"] = (fits["estimate"] >= NO_INTERACTION).sum("replicate").to_series()

    with new_figure(7.5, 3.4, "The PCV from sparse strata") as figure:
        for axes, truth in zip(figure.subplots(1, 2, sharey=True), PCVS, strict=True):
            ml, posterior = (fits.sel(pcv=truth, analysis=each).to_pandas() for each in ("ML", "posterior"))
            place = posterior["estimate"].rank(method="first")
            axes.errorbar(
                place,
                posterior["estimate"],
                whiskers(posterior),
                fmt="o",
                ms=3,
                ecolor=(COLOURS[0], 0.3),
                label="posterior median and 95% interval",
            )
            axes.plot(place, ml["estimate"], "s", ms=3, color=COLOURS[1], label="ML")
            axes.axhline(truth, color="black", lw=0.8, ls="--", label="truth")
            axes.set(
                title=f"True PCV {truth:g}: {'some' if truth < 1 else 'no'} interaction",
                xlabel="simulated data set, in order of posterior median",
                xticks=[],
            )
        figure.axes[0].set_ylabel("PCV")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)

    # A posterior's interval cannot hold a PCV of exactly 1, and the likelihood fits have none.
    covers = np.isfinite(found["coverage"]) & (found.index.get_level_values("pcv") < 1)
    table = pd.DataFrame(
        {
            "PCV prints as 100%": found["no_interaction"].map(f"{{}} of {replicates}".format),
            "bias": measured(found, "bias"),
            "RMSE": measured(found, "rmse"),
            "coverage": measured(found, "coverage").where(covers, ""),
            "failed": measured(found, "failure_rate").where(found["failure_rate"] > 0, "none"),
        }
    ).rename_axis(["true PCV", "method"])
    design = f"Each data set has {PEOPLE} people and a true VPC of {VPC}. ± gives one Monte Carlo error."
    publish("sparse_strata", folder, figure, {"design": design, "table": table})
    return found


if __name__ == "__main__":
    run()
