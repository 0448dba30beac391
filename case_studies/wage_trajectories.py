"""Did the wage gaps between intersectional strata widen from 1976 to 1982, and are they additive?"""

from pathlib import Path

import pandas as pd
from matplotlib.lines import Line2D
from pages import HERE, interval, publish

import stratalens as sl
from stratalens.core.output.plots.figures import COLOURS, new_figure

SCHOOLING = ["under 12", "12", "13 to 15", "16 or more"]
QUANTITIES = {
    "vpc_time[1976]": "VPC in 1976",
    "vpc_time[1982]": "VPC in 1982",
    "cor_slope": "correlation of the strata's 1976 level and growth",
    "pcv_intercept": "PCV of the 1976 level",
    "pcv_slope": "PCV of growth",
}


def run(folder: Path = HERE, bootstrap: int = 200) -> tuple[pd.DataFrame, pd.DataFrame]:
    psid = sl.datasets.load("psid")
    psid["schooling"] = pd.cut(psid["education"], [0, 11, 12, 15, 17], labels=SCHOOLING)
    growth = sl.maihda(
        "log(wage) ~ year + (1 | gender:ethnicity:schooling)",
        psid,
        id="id",
        time="year",
        method="reml",
        bootstrap=bootstrap,
        seed=1,
    )
    summary, slopes = growth.summary(), growth.slopes()
    dashes = {"other": "-", "afam": "--"}

    with new_figure(7.5, 3.7, "Wages in the PSID panel") as figure:
        men, women, share = figure.subplots(1, 3)
        women.sharey(men)
        for _, path in growth.trajectories().reset_index().groupby("stratum"):
            first = path.iloc[0]
            (men if first["gender"] == "male" else women).plot(
                path["year"],
                path["estimate"],
                dashes[first["ethnicity"]],
                color=COLOURS[SCHOOLING.index(first["schooling"])],
            )
        years = sorted(psid["year"].unique())
        vpc = summary.loc[[f"vpc_time[{year}]" for year in years]]
        share.fill_between(years, vpc["lower"], vpc["upper"], color="grey", alpha=0.25, lw=0)
        share.plot(years, vpc["estimate"], color="black")
        men.set(title="Men", ylabel="fitted mean log wage", xticks=years[::2])
        women.set(title="Women", xticks=years[::2])
        share.set(title="VPC, with 95% interval", ylim=(0, 1), xticks=years[::2])
        keys = [
            Line2D([], [], color=COLOURS[k], label=f"{name} years of schooling")
            for k, name in enumerate(SCHOOLING)
        ]
        keys += [
            Line2D([], [], color="grey", ls=dashes[code], label=name)
            for code, name in {"afam": "African American", "other": "other ethnicity"}.items()
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=3)

    sizes = psid.groupby(["gender", "ethnicity", "schooling"], observed=True)["id"].nunique()
    sample = (
        f"There are {sizes.sum()} people in {len(sizes)} strata, {(sizes < 5).sum()} of which "
        "have fewer than "
        f"five. The fitted log wage grows by {slopes['estimate'].min():.3f} a year in the slowest "
        "stratum and "
        f"{slopes['estimate'].max():.3f} in the fastest. The 95% intervals are from {bootstrap} bootstrap "
        "replicates."
    )
    table = summary.loc[list(QUANTITIES)].rename(QUANTITIES).apply(interval, axis=1).to_frame("REML")
    publish("wage_trajectories", folder, figure, {"sample": sample, "table": table})
    return summary, slopes


if __name__ == "__main__":
    run()
