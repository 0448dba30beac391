"""What share of tuberculosis does BCG prevent, when its trials disagree?"""

from pathlib import Path

import pandas as pd
from pages import HERE, interval, publish

import stratalens as sl
from stratalens.core.output.plots.figures import COLOURS, new_figure

LEFT_EDGE = -1.0


def run(folder: Path = HERE, draws: int = 1000) -> pd.DataFrame:
    bcg = sl.datasets.load("bcg").sort_values("Latitude", ascending=False, kind="stable")
    arms = {"vaccinated": bcg[["BCGTB", "BCGVacc"]], "control": bcg[["NoVaccTB", "NoVacc"]]}

    def single(trials: pd.Index) -> pd.Series:
        totals = {name: tuple(arm.loc[trials].sum()) for name, arm in arms.items()}
        return sl.prevented_fraction(**totals).summary().loc["pf"]

    stratified = sl.stratified_pf(**arms).summary()
    posterior = sl.stratified_pf(**arms, method="bayes", draws=draws, seed=1)
    hierarchical = posterior.summary()
    trials = pd.DataFrame(
        {
            f"trial {row.Study} ({row.Year}), {row.Latitude}°": single(pd.Index([row.Index]))
            for row in bcg.itertuples()
        }
    ).T
    found = pd.DataFrame(
        {
            "pooled counts": single(bcg.index),
            "stratified, one common ratio": stratified.loc["pf"],
            "hierarchical: these trials' subjects": hierarchical.loc["pf_overall"],
            "hierarchical: the mean effect": hierarchical.loc["pf"],
            "hierarchical: a new trial": hierarchical.loc["pf_new"],
        }
    ).T

    with new_figure(7, 4.6, "BCG trials, by distance from the equator") as figure:
        axes = figure.subplots()
        for rows, colour, marker in ((trials, COLOURS[0], "o"), (found, COLOURS[1], "D")):
            axes.hlines(rows.index, rows["lower"].clip(lower=LEFT_EDGE), rows["upper"], colour)
            axes.plot(rows["estimate"], rows.index, marker, ms=4, color=colour)
            for name, lower in rows["lower"][rows["lower"] < LEFT_EDGE].items():
                axes.plot(LEFT_EDGE, name, "<", ms=4, color=colour)
                axes.annotate(
                    f"to {lower:.1f}", (LEFT_EDGE, name), (5, 3), textcoords="offset points", size=7
                )
        axes.axvline(0, color="black", lw=0.8, ls="--")
        axes.axhline(len(trials) - 0.5, color="grey", lw=0.5)
        axes.invert_yaxis()
        axes.set(xlabel="prevented fraction, with 95% interval")

    test = stratified["estimate"]
    spread = (
        f"The test of one common ratio gives χ² = {test['homogeneity_chi2']:.0f} on "
        f"{test['homogeneity_df']:.0f} "
        "degrees of freedom. The SD of the trials' log odds ratios is "
        f"{interval(hierarchical.loc['sd_effect'])}. "
        f"The posterior has default priors, and its highest R-hat is {hierarchical['r_hat'].max():.2f}."
    )
    table = found.apply(interval, axis=1).to_frame("PF (95% interval)").rename_axis("analysis")
    publish("bcg_trials", folder, figure, {"table": table, "spread": spread})
    return found


if __name__ == "__main__":
    run()
