"""The figure of a plan: its power against its size."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from stratalens.core.output.plots import marks
from stratalens.core.output.plots.figures import BLACK, BLUE, new_figure, sentences
from stratalens.core.output.view import View
from stratalens.planning.report import findings


def plot_power(view: View) -> Figure:
    curve, planned, wanted = view.table(), view.summary()["estimate"], view.details["power"]
    caption = sentences(
        "The diamond is the plan.",
        findings(view)[0],
        "The dashed line is the power that was asked for." * bool(wanted),
    )
    with new_figure(6, 3.4, "Power by the size of the trial", caption) as figure:
        axes = figure.subplots()
        axes.plot(
            curve["n_vaccinated"] + curve["n_control"],
            curve["power"],
            ".-" if len(curve) < 60 else "-",
            color=BLUE,
        )
        axes.plot(planned["n_vaccinated"] + planned["n_control"], planned["power"], "D", color=BLACK)
        if wanted:
            marks.reference_line(axes, wanted, upright=False)
        axes.set(xlabel="Subjects in both arms together", ylabel="Power", ylim=(0, 1.03))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        marks.in_percent(axes.yaxis)
        axes.grid()
    return figure
