"""What a plan says: its size and power, what it assumes, and how they were found."""

from math import sqrt

from stratalens.core.errors import in_words, plural
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.fits import level_of
from stratalens.core.output.references import cite
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.typesetting import typeset
from stratalens.core.output.view import View
from stratalens.core.results.display import percent
from stratalens.vaccine.efficacy import threshold_in_words


def title(view: View) -> str:
    name = {"pf": "prevented", "mf": "mitigated"}[view.details["quantity"]]
    return f"{'Power' if view.details['n'] else 'Sample size'} for a {name} fraction"


def findings(view: View) -> list[str]:
    details, figures = view.details, view.summary()["estimate"]
    counts, quantity = figures.astype(int), details["quantity"]
    sizes = f"{counts['n_vaccinated']:,} vaccinated and {plural(counts['n_control'], 'control')}"
    if "clusters" in counts:
        sizes += f", in {counts['clusters']:,} clusters,"
    elif "clusters_control" in counts:
        sizes += f", in {counts['clusters_vaccinated']:,} and {counts['clusters_control']:,} clusters,"
    bar, truth = (threshold_in_words(quantity, details[name]) for name in ("threshold", "efficacy"))
    return [
        f"A trial of {sizes} has a power of {percent(figures['power'])} to show that the {quantity.upper()} "
        f"is above {bar}, if it is truly {truth}.",
        *([f"That is the fewest for a power of {details['power'] * 100:.4g}%."] if details["power"] else []),
        "Add to these numbers any subjects that may be lost.",
    ]


def assumptions(view: View) -> list[str]:
    """What was assumed, what counts as success, and how the power was found."""
    details, members = view.details, view.details.get("cluster_size")
    if details["quantity"] == "pf":
        truth = f"The controls' risk is taken as {details['risk'] * 100:.6g}%"
        truth += (
            f", in clusters of {members} that each get one arm, with an ICC of {details['icc']:g}."
            if members
            else "."
        )
        interval = (
            "interval of the logistic model with Williams weights"
            if members
            else "Miettinen-Nurminen score interval"
        )
    else:
        grades = in_words(f"{each * 100:.4g}%" for each in details["grades"]) if details["grades"] else ""
        truth = "Severity is taken as normal, and shifted by the vaccine"
        truth += f" alike in clusters of {members} that hold both arms" * bool(members)
        truth += f"; it is seen in grades that hold {grades} of the controls." if grades else "."
        interval = "percentile bootstrap interval"
    power = float(view.summary()["estimate"]["power"])
    how = {
        "enumeration": "The power is exact, from the possible tables",
        "normal": "The power is from the normal approximation of Farrington and Manning",
        "design effect": "The power is from the design effect and a normal approximation",
    }.get(details["how"]) or (
        f"The power is from {details['trials']:,} simulated trials (seed {details['seed']}), with a Monte "
        f"Carlo standard error of {100 * sqrt(power * (1 - power) / details['trials']):.1f} points"
    )
    return [
        truth,
        f"Success is a lower limit of the {level_of(view)} {interval} above the threshold.",
        f"{how}.",
        f"A vaccine that is only at the threshold succeeds in {percent(details['error_rate'])} of such "
        "trials.",
    ]


def plan_answer(view: View) -> Answer:
    summary = view.summary_table()
    summary.attrs["measure"] = "planned"
    return Answer(title(view), findings(view), typeset(captioned(summary, title(view), *assumptions(view))))


def plan_account(view: View) -> Account:
    details, (truth, success, how, _) = view.details, assumptions(view)
    sources = ["Williams 1982" if "icc" in details else "Miettinen and Nurminen 1985"]
    if details["quantity"] == "mf":
        sources = ["Siev 2005", "Efron and Tibshirani 1993"]
        how += " Each trial's limit was found from the first three cumulants of its bootstrap distribution."
    if details["how"] == "normal":
        how = how.replace("of Farrington and Manning", cite("Farrington and Manning 1990"))
    return Account({"summary": view.answer().table}, [truth, f"{success[:-1]} {cite(*sources)}.", how])
