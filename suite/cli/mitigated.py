"""The command for the mitigated fraction."""

from functools import partial
from typing import Any, Literal

import stratalens as sl
from stratalens.cli.arms import Arm, Several, further_tables, labels, numbers, typed_arm
from stratalens.cli.options import FileOrCounts, Flag, FurtherTable, Output, Reading
from stratalens.core.errors import InputError

_CAPTIONS = {
    "hdi": "With highest-density intervals",
    "bca": "With bias-corrected and accelerated (BCa) intervals",
    "excluded": "Clusters that were left out for lacking an arm",
    "subjects": "Each vaccinate's rank and own mitigated fraction",
}


def mf(
    file: FileOrCounts = None,
    formula: str | None = None,
    /,
    *,
    vaccinated: Arm = None,
    control: Arm = None,
    weights: str | None = None,
    paired: Flag = False,
    control_worse: int | None = None,
    tied: int | None = None,
    vaccinated_worse: int | None = None,
    shift: Flag = False,
    by: list[str] | None = None,
    method: Literal["bootstrap", "bayes", "t", "normal"] | None = None,
    resample: list[Literal["clusters", "units"]] | None = None,
    bootstrap: int | None = None,
    draws: int | None = None,
    concentration: float | None = None,
    threshold: list[float] | None = None,
    level: float = 0.95,
    seed: int | None = None,
    show: list[Literal["table", "ranks", "excluded", "subjects", "hdi", "bca"]] | None = None,
    several: Several = Several(),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """The mitigated fraction: how much a vaccine lessens disease. Each row is a subject, and larger is worse.

    Parameters
    ----------
    formula
        In quotes: "lung ~ tx", "lung ~ tx + litter" or "lung ~ tx + room/pen/litter". "c(lung, cough) ~ tx"
        has several outcomes.
    vaccinated
        The vaccinated arm's label or code or, without a file, its responses: 0,1.5,4. Repeat the option for
        several vaccine arms, and name their responses: low=0,1.5,4.
    control
        The same for the controls.
    weights
        A column of frequencies: each row counts as that many subjects.
    paired
        The formula's clusters are matched pairs.
    control_worse
        In place of a file: the matched pairs in which the control is worse.
    tied
        The tied pairs.
    vaccinated_worse
        The pairs in which the vaccinate is worse.
    shift
        Give the Hodges-Lehmann shift and the quartiles too.
    by
        A level whose groups each get a row. Repeat the option for several.
    method
        By default bootstrap; for pairs, t.
    resample
        By default both.
    bootstrap
        Replicates, by default 10,000.
    draws
        Posterior draws, by default 10,000.
    concentration
        The prior's weight, in subjects an arm or in pairs. By default 0.
    threshold
        Test against an MF of no more than this, or for bayes give the probability above it. Repeat the option
        for several.
    level
        The level of the intervals.
    seed
        Fixes the result.
    show
        A further table, or another kind of interval. Repeat the option for several.
    """
    output.check(file)
    counts = {"control_worse": control_worse, "tied": tied, "vaccinated_worse": vaccinated_worse}
    counted = any(each is not None for each in counts.values())
    if (file is None) != (formula is None) or not (counted or (vaccinated and control)):
        raise InputError(
            'Give FILE "lung ~ tx" --vaccinated LABEL --control LABEL, or the responses: '
            "--vaccinated 0,1,4 --control 3,5,8."
        )
    paired, shown = paired or counted, list(show or [])
    if output.suppress_below and "subjects" in shown:
        raise InputError(
            "--show subjects lists single subjects, which --suppress-below hides.", "Give only one."
        )
    if paired or shift:
        tables = [each for each in shown if each not in {"hdi", "bca"}]
        idle = {"--by": by, "--resample": resample, f"--show {' '.join(tables)}": tables}
        if (
            unused := [name for name, given in idle.items() if given]
            + ["--shift"] * (paired and shift)
            + ["--bootstrap"] * (paired and bootstrap is not None)
        ):
            raise InputError(
                f"{unused[0]} has no use with {'matched pairs' if paired else '--shift'}.", "Leave it out."
            )
    options: dict[str, Any] = several.options | (
        {} if file is None else {"formula": formula, "data": reading.read(file)}
    )
    for arm, values in {"vaccinated": vaccinated, "control": control}.items():
        if values:
            options[arm] = (
                labels(arm, values) if file or counted else typed_arm(arm, values, partial(_responses, arm))
            )
    options |= {"weights": weights, "draws": draws, "threshold": threshold, "level": level, "seed": seed}
    options |= {"method": method} if method else {}
    options |= {} if concentration is None else {"priors": {"concentration": concentration}}
    result: Any
    if paired:
        options |= counts
        result = sl.paired_mf(**options)
    elif shift:
        result = sl.hodges_lehmann(**options, bootstrap=bootstrap, progress=output.progress)
    else:
        result = sl.mitigated_fraction(
            **options, by=by, resample=resample, bootstrap=bootstrap, progress=output.progress
        )

    def further(own: Any) -> list[FurtherTable]:
        return [
            *further_tables(own, [], json=output.json),
            *(each for name in shown for each in _tables(name, own)),
        ]

    output.deliver(result, further, file=file, reading=reading)


def _tables(name: str, result: Any) -> list[FurtherTable]:
    """One table, or of several comparisons one for each."""
    from stratalens.core.results.result import presented, view_of

    if name in {"hdi", "bca"} or not hasattr(result, "results"):
        return [_table(name, result)]
    asked = view_of(result).presentation
    return [_table(name, presented(each, asked), whose) for whose, each in result.results.items()]


def _table(name: str, result: Any, whose: str = "") -> FurtherTable:
    from stratalens.core.output.tables.captions import captioned
    from stratalens.core.output.tables.typesetting import typeset

    tables = result.tables()
    if name in {"hdi", "bca"}:
        frame = result.summary(interval=name)
        frame.attrs = tables["summary"].attrs
    elif (frame := tables.get("groups" if name == "table" else name)) is None:
        # A sample with no clusters has one row of ranks, which is that of the whole.
        frame = getattr(result, "rank_table" if name == "ranks" else name)()
        if name == "ranks":
            frame = tables["groups"].head(1)[frame.columns].set_axis(frame.index)
    caption = f"{whose}: " * bool(whose) + (_CAPTIONS.get(name) or frame.attrs["caption"])
    return FurtherTable(f"{whose}." * bool(whose) + name, frame, typeset(captioned(frame, caption)))


def _responses(arm: str, text: str) -> list[float]:
    try:
        return numbers(arm, text, "0,1.5,4")
    except InputError as error:
        raise error.about("Without a file,") from None
