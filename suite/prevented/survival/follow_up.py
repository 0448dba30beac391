"""Reading a trial's times to an event from a formula and a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.arrays import Ints
from stratalens.core.data.columns import Columns
from stratalens.core.data.labels import Labels, VariableLabels
from stratalens.core.data.tabulated import unused_frequencies
from stratalens.core.design.survival import read_follow_up
from stratalens.core.errors import InputError, listing, plural
from stratalens.core.files.frames import as_frame
from stratalens.core.formula.expression import Expression
from stratalens.core.formula.left_side import read_left_side
from stratalens.core.formula.tokens import is_call, spell, split, tokenize
from stratalens.core.results.fingerprint import fingerprint
from stratalens.core.results.notes import Notes
from stratalens.frequentist.prevented.cox import Subjects
from stratalens.prevented.formula import grouping_columns, inside
from stratalens.prevented.tabulation import arms_fact, events_of, groups_of, labels_of
from stratalens.prevented.trial import ARMS
from stratalens.vaccine.arms import Source, select_arms
from stratalens.vaccine.rows import complete_rows, repeated_rows, weights_fact


@dataclass(frozen=True)
class SurvivalFormula:
    """`times` is the end of follow-up, or its start and end. The columns of a grouping are crossed."""

    times: tuple[Expression, ...]
    event: Expression
    arm: Expression
    strata: tuple[Expression, ...]
    clusters: tuple[Expression, ...]

    @classmethod
    def parse(cls, text: object) -> "SurvivalFormula":
        sides = split(tokenize(text), "~") if isinstance(text, str) else []
        if len(sides) != 2 or not inside(sides[0], "Surv") or not all(terms := split(sides[1], "+")):
            raise InputError(
                f"The formula {text!r} does not fit the survival design.",
                "Write 'Surv(day, ill) ~ tx' or 'Surv(start, stop, ill) ~ tx', and add any strata(site) or "
                "cluster(pen).",
                code="wrong-design",
            )
        for term in terms[1:]:
            if not inside(term, "strata", "cluster"):
                raise InputError(
                    f"The model has the arm as its only covariate, and so no place for {spell(term)!r}.",
                    f"To compare within its groups, write strata({spell(term)}). For groups whose members "
                    "are alike, use cluster().",
                )
        strata, clusters = (
            grouping_columns(
                [part for term in terms[1:] if is_call(term, marker) for part in split(term[2:-1], ",")]
            )
            for marker in ("strata", "cluster")
        )
        if sum(is_call(term, "cluster") for term in terms) > 1:
            raise InputError("The formula has several cluster() terms.", "Name only the largest clusters.")
        (event,), times, _ = read_left_side(sides[0])
        return cls(times, event, Expression.parse(terms[0]), strata, clusters)

    @property
    def columns(self) -> list[str]:
        return [
            name
            for part in (*self.times, self.event, self.arm, *self.strata, *self.clusters)
            for name in part.columns
        ]


@dataclass(frozen=True)
class FollowUp:
    """A trial's spells at risk, with the notes on reading them and what a result records of them."""

    subjects: Subjects
    notes: Notes
    details: dict[str, Any]

    @property
    def is_clustered(self) -> bool:
        return bool(self.details["n_clusters"])


def _sorted_groups(columns: Columns, terms: tuple[Expression, ...]) -> tuple[Ints, np.ndarray]:
    """Each row's group in the order of their labels, so that the order of the rows changes nothing."""
    if not terms:
        return np.zeros(len(columns), dtype=np.int64), np.array([], dtype=object)
    codes, labels = groups_of(columns, terms)
    order = np.argsort(labels, kind="stable")
    return np.argsort(order)[codes], np.array(labels, dtype=object)[order]


def _require_time_at_risk(
    columns: Columns, formula: SurvivalFormula, treated: np.ndarray, arms: list[str]
) -> None:
    *start, stop = (each.numbers(columns.silent(), {}) for each in formula.times)
    for role, name, rows in zip(ARMS, arms, (treated, ~treated), strict=True):
        if (stop <= sum(start))[rows].all():
            raise InputError(
                f"The {role} arm, {name!r}, has no time at risk.",
                f"Check its times in {formula.times[-1].text!r}.",
            )


def read_follow_up_of(source: Source) -> FollowUp:
    """The two arms' rows, each as often as its weight says."""
    formula, frame = SurvivalFormula.parse(source.formula), as_frame(source.data)
    columns = complete_rows(frame, formula.columns, source.weights)
    treated, arms = select_arms(columns, labels_of(columns, formula.arm), formula.arm.text, source)
    _require_time_at_risk(columns, formula, treated, arms)
    start, stop = read_follow_up(columns, formula.times, {}).T
    cases, case = events_of(columns, formula.event, source.event)
    (stratum, strata), (cluster, clusters) = (
        _sorted_groups(columns, each) for each in (formula.strata, formula.clusters)
    )
    if source.weights is None:
        columns.notes += unused_frequencies(frame, formula.columns)
    if len(clusters) == 1:
        raise InputError(
            "All the rows are in one cluster, which says nothing of how clusters vary.",
            "Leave cluster() out.",
        )
    if len(strata):
        both = np.intersect1d(stratum[treated], stratum[~treated])
        if not len(both):
            raise InputError(
                "No stratum has both arms, so there is nothing to compare within strata.",
                "If each group is in one arm, name it in cluster().",
            )
        if len(lacking := np.delete(strata, both)):
            columns.notes.remark(
                "empty-groups",
                f"The hazard ratio takes nothing from {plural(len(lacking), 'stratum', 'strata')} lacking an "
                f"arm: {listing(lacking)}.",
            )
    subjects = Subjects(start, stop, cases > 0, treated, stratum, cluster).take(repeated_rows(columns))
    labels = Labels(VariableLabels.of(frame.attrs.get("variable_labels")))
    rows = pd.DataFrame({name: getattr(subjects, name) for name in ("start", "stop", "event", "vaccinated")})
    details = {
        "arms": arms,
        "case": case,
        "facts": [arms_fact(formula.arm.text, ARMS, arms, case), *weights_fact(source.weights)],
        "sizes": [int(subjects.vaccinated.sum()), int((~subjects.vaccinated).sum())],
        "totals": subjects.totals,
        "n_rows": len(rows),
        "n_strata": len(strata),
        "n_clusters": len(clusters),
        "late_entry": len(formula.times) == 2,
        "time": labels.heading(formula.times[-1].text),
        "fingerprint": {"follow-up": fingerprint(rows)},
    }
    return FollowUp(subjects, columns.notes, details)
