"""Figures of several models on the same rows: a comparison, a stepwise path, and Shapley parts."""

import pandas as pd
from matplotlib.figure import Figure

from stratalens.core.output.plots import marks
from stratalens.core.output.plots.forest import forest
from stratalens.core.output.view import Plots, View


def _limits(table: pd.DataFrame, name: str) -> pd.DataFrame:
    columns = [name, f"{name}_lower", f"{name}_upper"]
    return table.reindex(columns=columns).set_axis(marks.LIMITS, axis="columns")


def model_plots(view: View) -> Plots:
    ranked = {"aic_diff", "elpd_diff"} & set(view.details["columns"])
    return {"vpc": plot_vpcs} | ({"criteria": plot_criteria} if ranked else {})


def plot_vpcs(view: View) -> Figure:
    return forest(view, _limits(view.table(), "vpc"), "VPC of each model", "VPC", also=[0])


def plot_criteria(view: View) -> Figure:
    table, title = view.table(), "Each model's distance from the best"
    if "aic_diff" in table:
        axis = "AIC less that of the best model (lower is better)"
        return forest(view, _limits(table, "aic_diff"), title, axis, reference=0, shares=False)
    gap, error = table["elpd_diff"], table["elpd_diff_se"].where(table["elpd_diff_se"] > 0)
    rows = pd.DataFrame({"estimate": gap, "lower": gap - 2 * error, "upper": gap + 2 * error})
    axis = "ELPD less that of the best model (higher is better)"
    return forest(view, rows, title, axis, reference=0, shares=False, lines="± 2 standard errors")


def path_plots(view: View) -> Plots:
    if view.kind == "shapley":
        return {"pcv": plot_shapley}
    return {"pcv": plot_total, "pcv_step": plot_steps, "vpc": plot_vpcs}


def plot_shapley(view: View) -> Figure:
    parts = _limits(view.table(), "pcv_shapley")
    table = pd.concat([parts, view.summary().loc[["pcv"], marks.LIMITS].rename(index={"pcv": "All (PCV)"})])
    caption = "A dimension's part is its contribution averaged over all orders of entry. "
    axis = "Share of the variance between strata"
    return forest(
        view, table, "Each dimension's part of the PCV", axis, caption, reference=0, also=[1], pooled=1
    )


def _plot_path(view: View, quantity: str, title: str, axis: str) -> Figure:
    table = _limits(view.table(), quantity)[1:].rename(index="+ {}".format)
    return forest(view, table, title, axis, "Variables enter from the top down. ", reference=0, also=[1])


def plot_total(view: View) -> Figure:
    return _plot_path(
        view, "pcv_total", "PCV as variables are added", "Share of the null model's variance between strata"
    )


def plot_steps(view: View) -> Figure:
    return _plot_path(
        view, "pcv_step", "PCV of each step", "Share of the variance that the steps before left"
    )
