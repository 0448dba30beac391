"""Reading ``Surv(time, event)``: each row's follow-up, the baseline's intervals, and the horizon of risks."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from stratalens.core.arrays import Floats
from stratalens.core.data.columns import Columns, distinct_numerals
from stratalens.core.errors import InputError, in_words, plural
from stratalens.core.families.survival import Timeline
from stratalens.core.formula.expression import Expression, State
from stratalens.core.results.notes import Notes

MOST_INTERVALS, MOST_GIVEN_INTERVALS = 10, 100
EVENTS_IN_INTERVAL = 25
"""The default baseline has an interval for so many events, up to `MOST_INTERVALS`."""


def read_follow_up(columns: Columns, times: Sequence[Expression], state: State) -> Floats:
    """When each row enters and leaves: (rows, 2). `times` is the one time of ``Surv``, or its two."""
    *starts, end = (each.numbers(columns, state) for each in times)
    if not starts:
        if any(map(columns.holds_dates, times[0].columns)) and len(times[0].tokens) == 1:
            raise InputError(
                f"{times[0].text!r} holds dates, and Surv() needs a length of follow-up.",
                f"Write the difference of two dates, as in Surv({times[0].text} - entry, event).",
            )
        remedy = "Correct or drop those rows. For an event on the day of entry, give half a day."
        columns.refuse(end <= 0, end, f"The time {times[0].text!r} is not positive", remedy)
        return np.column_stack([np.zeros(len(end)), end])
    problem = f"The time {times[1].text!r} is not after the entry {times[0].text!r}"
    columns.refuse(end <= starts[0], end, problem, "Correct or drop those rows, which have no time at risk.")
    columns.notes.remark(
        "late-entry",
        f"A row is at risk only after {times[0].text!r}. Each row is counted as one person: if follow-up is "
        "split into several rows, the fit is right, but the sizes count rows.",
    )
    return np.column_stack([starts[0], end])


def default_breaks(event_times: Floats, weight: Floats) -> tuple[float, ...]:
    """Round times that leave about as many events in each interval."""
    count = int(np.clip(weight.sum() // EVENTS_IN_INTERVAL, 1, MOST_INTERVALS))
    shares = np.arange(1, count + 1) / count
    ends = np.unique(np.quantile(event_times, shares, weights=weight, method="inverted_cdf"))
    # Each interval ends at an event. Rounding up, by under half the way to the next, keeps that event in it.
    return tuple(
        _rounded(np.ceil, end, -int(np.floor(np.log10((following - end) / 2))))
        for end, following in pairwise(ends)
    )


def breaks_words(breaks: Sequence[float]) -> str:
    """Where the baseline hazard is constant."""
    return f"between the times {in_words(distinct_numerals(breaks))}" if breaks else "throughout"


def note_breaks(notes: Notes, breaks: Sequence[float], ending: str = "") -> None:
    """Say which breaks were chosen for the user."""
    notes.remark(
        "baseline-breaks",
        f"The baseline hazard is taken as constant {breaks_words(breaks)}{ending}.",
        "To choose the intervals, pass breaks=.",
    )


def _rounded(direction: np.ufunc, time: float, digits: int) -> float:
    return round(float(direction(round(time * 10.0**digits, 9))) / 10.0**digits, digits)


def _default_horizon(follow_up: Floats, weight: Floats) -> tuple[float, float]:
    """From when a tenth have entered to when a tenth are left, in round numbers."""
    start, stop = (
        float(np.quantile(times, share, weights=weight, method="inverted_cdf"))
        for times, share in zip(follow_up.T, (0.1, 0.9), strict=True)
    )
    digits = 1 - int(np.floor(np.log10(stop - start)))
    return _rounded(np.ceil, start, digits), _rounded(np.floor, stop, digits)


def horizon_words(timeline: Timeline) -> str:
    """``by time 120``, or ``from time 50 to 80``."""
    start, stop = timeline.horizon
    return f"from time {start:g} to {stop:g}" if start else f"by time {stop:g}"


def make_timeline(
    columns: Columns,
    follow_up: Floats,
    event: Floats,
    weight: Floats,
    breaks: Sequence[float] | None,
    horizon: Sequence[float] | None,
) -> Timeline:
    """With the `breaks` and the `horizon` that were given, or else with a note on those that were chosen."""
    span, times = (float(follow_up[:, 0].min()), float(follow_up[:, 1].max())), follow_up[event > 0, 1]
    start, stop = _default_horizon(follow_up, weight)
    if horizon is not None:
        start, stop = (start, *horizon)[-2:]
    if not span[0] <= start < stop <= span[1]:
        raise InputError(
            f"The horizon from {start:g} to {stop:g} does not lie within the follow-up, which runs from "
            f"{span[0]:g} to {span[1]:g}.",
            "Give horizon= a time within it, or two in order.",
        )
    chosen = default_breaks(times, weight[event > 0]) if breaks is None else tuple(sorted(set(breaks)))
    timeline = Timeline(chosen, (start, stop), span)
    _require_events(timeline, times)
    if breaks is None:
        note_breaks(columns.notes, chosen, f", for {plural(round(float(weight @ event)), 'event')}")
    if horizon is None:
        columns.notes.remark(
            "risk-horizon",
            f"A stratum's risk is that {horizon_words(timeline)}.",
            "For another, pass horizon=.",
        )
    return timeline


def _require_events(timeline: Timeline, times: Floats) -> None:
    if len(timeline.breaks) >= MOST_GIVEN_INTERVALS:
        raise InputError(f"breaks= makes more than {MOST_GIVEN_INTERVALS} intervals.", "Give fewer.")
    low, high = timeline.span
    if outside := [each for each in timeline.breaks if not low < each < high]:
        raise InputError(
            f"The break at {outside[0]:g} does not lie within the follow-up, which runs from {low:g} to "
            f"{high:g}.",
            "Give breaks= only the times between intervals, in the units of the time.",
        )
    events = np.bincount(timeline.interval_of(times), minlength=len(timeline.labels))
    if not events.all():
        raise InputError(
            f"There is no event in the interval from {timeline.labels[int(events.argmin())]}, so its hazard "
            "cannot be estimated.",
            "Give breaks= fewer times, or leave it out.",
        )
