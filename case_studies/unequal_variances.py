"""How much of the variance in income lies between strata, once each stratum has its own spread?"""

from pathlib import Path

import pandas as pd
from pages import HERE, interval, publish, whiskers

import stratalens as sl
from stratalens.core.output.plots.figures import COLOURS, new_figure

FORMULA, SHOWN = "income ~ (1 | gender:race:edu:married)", 8


def run(folder: Path = HERE, draws: int = 2000) -> pd.DataFrame:
    earners = sl.datasets.load("acs").query("income > 0")
    earners = earners.assign(income=earners["income"] / 1000)
    fits = {
        name: sl.maihda(FORMULA, earners, dispersion=dispersion, draws=draws, seed=1, progress=False)
        for name, dispersion in {"one SD": None, "an SD for each stratum": "strata"}.items()
    }
    strata = {name: each.strata("adjusted") for name, each in fits.items()}
    unequal = strata["an SD for each stratum"]
    highest = unequal.nlargest(SHOWN, "observed")

    with new_figure(7.5, 4, "The strata with the highest observed income") as figure:
        axes = figure.subplots()
        for k, (name, table) in enumerate(strata.items()):
            rows, places = table.loc[highest.index], pd.RangeIndex(SHOWN) + 0.3 * k - 0.15
            axes.errorbar(
                rows["estimate"], places, xerr=whiskers(rows), fmt="o", color=COLOURS[k], label=name
            )
        axes.plot(highest["observed"], range(SHOWN), "x", color="black", label="observed mean")
        axes.set_yticks(range(SHOWN), [f"{name} (n = {n})" for name, n in highest["n"].items()])
        axes.set(xlabel="mean income, thousands of dollars", ylabel="gender × race × education × married")
        axes.invert_yaxis()
        figure.legend(loc="outside lower center", ncols=3)

    ranking = sl.compare_models(**fits).table().filter(like="adjusted", axis="index")
    table = pd.DataFrame(
        {
            name: {
                "VPC": interval(fit.summary().loc["vpc"]),
                "PCV": interval(fit.summary().loc["pcv"]),
                "flagged interactions": str(fit.interactions()["flagged"].sum()),
                "highest stratum": strata[name]["estimate"].idxmax(),
                "LOO, behind the best model": f"{abs(row['elpd_diff']):.0f} ± {row['elpd_diff_se']:.0f}",
            }
            for (name, fit), (_, row) in zip(fits.items(), ranking.iterrows(), strict=True)
        }
    ).rename_axis("")
    share = fits["an SD for each stratum"].summary().loc["dispersion_share_adjusted"]
    spread = (
        f"Among the {len(earners)} people, the SD within strata runs from {unequal['sd'].min():.0f} to "
        f"{unequal['sd'].max():.0f} thousand dollars. The additive share of the differences in its "
        f"logarithm is {interval(share)}."
    )
    publish("unequal_variances", folder, figure, {"table": table, "spread": spread})
    return pd.DataFrame({name: each.summary().loc["vpc"] for name, each in fits.items()})


if __name__ == "__main__":
    run()
