"""The command for the prevented fraction."""

from dataclasses import asdict, dataclass
from functools import partial
from inspect import signature
from typing import Any, Literal

from cyclopts import Parameter

import stratalens as sl
from stratalens.cli.arms import Arm, Several, further_tables, labels, numbers, typed_arm
from stratalens.cli.options import FileOrCounts, Flag, Output, Reading, named_values
from stratalens.core.errors import InputError

_FUNCTIONS = {
    "single": "prevented_fraction",
    "stratified": "stratified_pf",
    "clustered": "clustered_pf",
    "incidence": "incidence_pf",
    "paired": "paired_pf",
    "survival": "survival_pf",
    "case-control": "case_control_pf",
    "test-negative": "case_control_pf",
}
Design = Literal[
    "single", "stratified", "clustered", "incidence", "paired", "survival", "case-control", "test-negative"
]


@Parameter(name="*", group="Times to an event")
@dataclass(frozen=True, kw_only=True)
class Times:
    """The options of a formula with Surv().

    Parameters
    ----------
    periods
        Also give the efficacy in so many periods, with about as many cases in each.
    periods_at
        Or in the periods between these times, such as 90,180.
    breaks
        For bayes, the times between which the baseline hazard is constant.
    """

    periods: int | None = None
    periods_at: str | None = None
    breaks: str | None = None

    @property
    def options(self) -> dict[str, Any]:
        if self.periods is not None and self.periods_at:
            raise InputError("--periods and --periods-at each fix the periods.", "Give one.")
        periods = numbers("periods-at", self.periods_at, "90,180") if self.periods_at else self.periods
        return {
            "periods": periods,
            "breaks": numbers("breaks", self.breaks, "90,180") if self.breaks else None,
        }


@Parameter(name="*", group="Matched pairs")
@dataclass(frozen=True, kw_only=True)
class Pairs:
    """The numbers of pairs.

    Parameters
    ----------
    both
        Pairs in which both are cases.
    control_only
        Pairs in which only the control is.
    vaccinated_only
        Pairs in which only the vaccinated is.
    neither
        Pairs with no case.
    """

    both: int | None = None
    control_only: int | None = None
    vaccinated_only: int | None = None
    neither: int | None = None


@Parameter(name="*", group="Interval")
@dataclass(frozen=True, kw_only=True)
class Interval:
    """The options of the methods.

    Parameters
    ----------
    level
        0.95 by default, but for support alone that of k = 8.
    k
        For support, in place of the level: keep what has 1/k of the greatest likelihood.
    gamma
        For the exact methods, the Berger-Boos error rate; 1e-6 by default.
    by_arm
        For clusters, a dispersion for each arm (the default), or one for both.
    df
        For clusters, pairs and Wald's interval of a hazard ratio, the degrees of freedom of t; inf gives the
        normal.
    threshold
        Test against a PF of no more than this, which is 0 by default. For bayes, give the probability above
        it. Repeat the option for several.
    draws
        For bayes, the draws in each chain; 1000 by default.
    chains
        For bayes; 4 by default.
    seed
        For bayes, to repeat a result.
    """

    level: float | None = None
    k: float | None = None
    gamma: float | None = None
    by_arm: bool | None = None
    df: float | None = None
    threshold: list[float] | None = None
    draws: int | None = None
    chains: int | None = None
    seed: int | None = None


def _items(values: list[str]) -> list[str]:
    return [item.strip() for value in values for item in value.split(",")]


def _counts(arm: str, design: str, text: str) -> Any:
    counts = []
    for item in _items([text]):
        try:
            cases, size = map(float, item.split("/"))
        except ValueError:
            raise InputError(
                f"--{arm} takes counts such as 4/24, or with a file and formula the arm's label; "
                f"got {item!r}."
            ) from None
        counts.append((cases, size))
    if len(counts) > 1 and design == "single":
        raise InputError(
            f"--{arm} has several counts.",
            "Add --design stratified or --design clustered, and write numbers without commas. For several "
            "vaccine arms, write --vaccinated low=9/24 --vaccinated high=4/24.",
        )
    return counts if len(counts) > 1 or design in {"stratified", "clustered"} else counts[0]


def _design(formula: str | None, *, counts_pairs: bool, names_unvaccinated: bool) -> str:
    if counts_pairs or names_unvaccinated:
        return "paired" if counts_pairs else "case-control"
    if formula is None:
        return "single"
    from stratalens.prevented.formula import design_of

    return design_of(formula)


def _event(values: list[str] | None, formula: str | None) -> Any:
    """One value, or for several outcomes each one's by name."""
    if not values or (len(values) == 1 and "=" not in values[0]):
        return values and values[0]
    from stratalens.several.analysis import formula_by_outcome

    if len(values) == 1 and values[0].partition("=")[0] not in formula_by_outcome(formula):
        return values[0]
    return named_values("--event", values, "fever=yes")


def pf(
    file: FileOrCounts = None,
    formula: str | None = None,
    /,
    *,
    vaccinated: Arm = None,
    control: Arm = None,
    unvaccinated: Arm = None,
    design: Design | None = None,
    method: list[str] | None = None,
    event: list[str] | None = None,
    weights: str | None = None,
    prior: list[str] | None = None,
    risk_difference: Flag = False,
    table: Flag = False,
    several: Several = Several(),
    pairs: Pairs = Pairs(),
    times: Times = Times(),
    interval: Interval = Interval(),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """The prevented fraction (vaccine efficacy), from counts or from a file.

    Parameters
    ----------
    formula
        In quotes: "ill ~ tx", "cbind(y, n - y) ~ tx" or "Surv(day, ill) ~ tx". By design, add + site,
        + cluster(pen), + time(years) or + pair(cage). "c(fever, cough) ~ tx" has several outcomes.
    vaccinated
        Cases/subjects such as 4/24, cases/time, or a list such as 1/10,2/13. With a file, the arm's label or
        code. Repeat the option for several vaccine arms, and name their counts: low=9/24.
    control
        Likewise for the controls.
    unvaccinated
        In place of --control, for a case-control study. Both groups' counts are then cases/controls.
    design
        By default that which the formula, the counts of pairs or --unvaccinated point to, and otherwise
        single.
    method
        One, or several with commas. Single: mn, koopman, skew, katz, katz-half, exact, exact-two-sided,
        support. Stratified: skew, score, mh. Clustered: tau, phi, rao-scott, logistic. Incidence: score,
        exact, mid-p, mh, support. Paired and survival: wald, score. Case-control: mh, exact, mid-p. The first
        is the default, and each design also has bayes.
    event
        The outcome's value that is a case, unless it is 1, true or yes. For one of several outcomes,
        NAME=VALUE.
    weights
        A column of frequencies: each row counts as that many like rows.
    prior
        For bayes, NAME=DISTRIBUTION. Repeat the option for several.
    risk_difference
        Also give the risk difference and the number needed to vaccinate.
    table
        Also show the counts, with each stratum's PF or each cluster's weight.
    """
    output.check(file)
    cells = asdict(pairs)
    counts_pairs = any(cell is not None for cell in cells.values())
    chosen = design or _design(formula, counts_pairs=counts_pairs, names_unvaccinated=bool(unvaccinated))
    options = cells | asdict(interval) | times.options | several.options
    options |= {"event": _event(event, formula), "method": method and _items(method), "weights": weights}
    options |= {
        "priors": named_values("--prior", prior, '"sd=HalfNormal(sigma=0.5)"'),
        "risk_difference": risk_difference or None,
    }
    options |= {
        "control": control,
        "unvaccinated": unvaccinated,
        "test_negative": chosen == "test-negative" or None,
    }
    options = {name: value for name, value in options.items() if value is not None}
    function = getattr(sl, _FUNCTIONS[chosen])
    takes = signature(function).parameters
    if foreign := [name for name in options if name not in takes]:
        remedy = "Name the other group with --unvaccinated." * (foreign[0] == "control")
        raise InputError(f"--{foreign[0].replace('_', '-')} does not apply to --design {chosen}.", remedy)
    if not formula and (file or chosen == "survival"):
        example = "Surv(day, ill) ~ tx" if chosen == "survival" else "ill ~ tx"
        raise InputError(f'After the file, give a formula in quotes, such as "{example}".')
    other = "control" if "control" in takes else "unvaccinated"
    for arm, values in {"vaccinated": vaccinated, other: control or unvaccinated}.items():
        if not file and chosen == "paired":
            if values:
                raise InputError("Count pairs with --both, --control-only, --vaccinated-only and --neither.")
        elif not values:
            raise InputError(f"Give --{arm}: counts such as 4/24, or with a file the arm's label.")
        else:
            options[arm] = (
                labels(arm, values) if file else typed_arm(arm, values, partial(_counts, arm, chosen))
            )
    options |= {"progress": output.progress} if "progress" in takes else {}
    data = reading.read(file) if file else None
    try:
        result = function(formula, data, **options)
    except InputError as error:
        if error.code != "wrong-design":
            raise
        other_design = (
            "For the design that the formula points to, leave --design out."
            if design
            else "For another design, give --design."
        )
        raise InputError(error.text, f"{error.remedy} {other_design}".strip()) from None
    shown = [
        "periods",
        *["counts"] * table,
        *["risk_difference"] * (output.json or hasattr(result, "results")),
    ]
    output.deliver(
        result, lambda own: further_tables(own, shown, json=output.json), file=file, reading=reading
    )
