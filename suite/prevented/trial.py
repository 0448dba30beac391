"""A trial's counts of cases and subjects, validated for its design."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stratalens.core.arrays import Floats
from stratalens.core.errors import InputError, listing, plural
from stratalens.core.results.notes import Notes

ARMS = ("vaccinated", "control")
PAIR_CELLS = ("both", "vaccinated_only", "control_only", "neither")


@dataclass(frozen=True)
class Trial:
    """Two arms of one design: single, stratified, clustered, incidence, paired or case-control.

    Attributes
    ----------
    vaccinated, control
        Shape (k, 2): cases, and subjects or time. Of pairs, the two rows hold `PAIR_CELLS`. In a
        case-control study the second arm is the unvaccinated, and the subjects are the cases and the
        controls.
    labels
        Of the strata, or of the clusters with the vaccinated first.
    order
        The positions in `labels` of the clusters, in the order that the data had them.
    facts
        How the arms and the cases were read from a table.
    names, case
        The arms' labels in that table, and the words for what a case is.
    """

    design: str
    vaccinated: Floats
    control: Floats
    labels: list[str] = field(default_factory=list)
    order: list[int] = field(default_factory=list)
    facts: list[str] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    names: list[str] = field(default_factory=list)
    case: str = ""

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Trial":
        """From its fields as JSON holds them."""
        arms: dict[str, Any] = {arm: np.array(saved[arm], dtype=float) for arm in ARMS}
        return cls(**saved | arms)

    @property
    def arms(self) -> tuple[Floats, Floats]:
        return self.vaccinated, self.control

    @property
    def roles(self) -> tuple[str, str]:
        return ("vaccinated", "unvaccinated") if self.design == "case-control" else ARMS

    @property
    def has_strata(self) -> bool:
        return self.design == "stratified" or (self.design != "clustered" and bool(self.labels))

    @property
    def measure(self) -> str:
        """What the ratio compares."""
        return {"incidence": "rate", "case-control": "odds"}.get(self.design, "risk")

    @property
    def ratio(self) -> str:
        """The ratio's name in a summary."""
        return "or" if self.design == "case-control" else "rr"

    @property
    def totals(self) -> Floats:
        """Cases, and subjects or time, in a row for each arm."""
        if self.design != "paired":
            return np.array([arm.sum(axis=0) for arm in self.arms])
        pairs = np.vstack(self.arms)
        return np.array([[pairs[0].sum(), pairs.sum()], [pairs[:, 0].sum(), pairs.sum()]])

    def fingerprint(self) -> dict[str, str]:
        """Hashes that are blind to the order of rows. Only the totals can be compared between designs."""
        arms, totals = self.arms, self.totals
        if self.design == "incidence":
            # Time at risk that is added up from many rows differs in its last digits from the sum typed in.
            totals = np.vectorize(lambda total: float(f"{total:.12g}"))(totals)
            arms = totals[:1], totals[1:]
        rows = [np.hstack(arms)] if self.design in {"stratified", "case-control"} else arms
        parts = {"totals": totals.tolist(), self.design: [sorted(each.tolist()) for each in rows]}
        return {name: hashlib.sha256(repr(part).encode()).hexdigest()[:16] for name, part in parts.items()}


def _require_whole(what: str, value: float) -> None:
    if not np.isfinite(value) or value < 0 or value % 1:
        raise InputError(f"{what} must be a whole number, 0 or more; got {value:g}.")


def _arm(design: str, name: str, given: object) -> Floats:
    """The counts as they were given: a row for each stratum or cluster, or the one row alone."""
    size = {"incidence": "time", "case-control": "controls"}.get(design, "subjects")
    one, several = f"(cases, {size})", f"a list of (cases, {size})"
    shapes = {"single": {1: one}, "stratified": {2: several}, "clustered": {2: several}}.get(
        design, {1: one, 2: several}
    )
    try:
        counts = np.array(given, dtype=float)
    except (TypeError, ValueError):
        counts = np.empty(0)
    if counts.ndim not in shapes or counts.shape[-1] != 2 or not counts.size:
        raise InputError(
            f"{name}= takes {' or '.join(shapes.values())}, or with formula= and data= the arm's label; got "
            f"{given!r:.60}."
        )
    for number, (cases, total) in enumerate(counts.reshape(-1, 2), start=1):
        unit = "cluster" if design == "clustered" else "stratum"
        where = f"the {name} arm" + f", {unit} {number}," * (counts.ndim - 1)
        _require_whole(f"The cases in {where}", cases)
        if design == "incidence":
            if not 0 < total < np.inf and (counts.ndim == 1 or cases or total):
                raise InputError(f"The time at risk in {where} must be above 0 and finite; got {total:g}.")
            continue
        _require_whole(f"The {size} in {where}", total)
        if cases > total and design != "case-control":
            raise InputError(
                f"In {where.rstrip(',')}, there are more cases than subjects: {cases:.0f} of {total:.0f}.",
                "Give the cases first, then all the subjects.",
            )
    return counts.cumsum(axis=-1) if design == "case-control" else counts


def from_counts(design: str, vaccinated: object, control: object) -> Trial:
    """A trial from the user's own counts."""
    other = "unvaccinated" if design == "case-control" else "control"
    first, second = _arm(design, "vaccinated", vaccinated), _arm(design, other, control)
    listed, first, second = max(first.ndim, second.ndim) > 1, first.reshape(-1, 2), second.reshape(-1, 2)
    if design != "clustered" and len(first) != len(second):
        raise InputError(
            f"vaccinated= has {plural(len(first), 'stratum', 'strata')} and {other}= has {len(second)}.",
            "List the same strata in both, with (0, 0) where one lacks an arm.",
        )
    count = len(first) + len(second) if design == "clustered" else len(first) * listed
    labels = [str(number + 1) for number in range(count)]
    return without_empty(Trial(design, first, second, labels, list(range(count))))


def from_pairs(*cells: object) -> Trial:
    """A trial from the numbers of pairs, in the order of `PAIR_CELLS`."""
    for name, cell in zip(PAIR_CELLS, cells, strict=True):
        if not isinstance(cell, int | float | np.number):
            raise InputError(
                f"{name}= takes a number of pairs; got {cell!r}.", "Give all four, or a formula."
            )
        _require_whole(f"{name}=", float(cell))
    if not any(cells):
        raise InputError("There are no pairs: all four counts are 0.")
    counts = np.array(cells, dtype=float).reshape(2, 2)
    return Trial("paired", counts[:1], counts[1:])


def without_empty(trial: Trial) -> Trial:
    """The trial without strata that lack an arm and clusters that have nobody."""
    design, labels, notes = trial.design, np.array(trial.labels, dtype=object), Notes(trial.notes)
    in_v, in_c = (arm[:, 1] > 0 for arm in trial.arms)
    for name, present in zip(trial.roles, (in_v, in_c), strict=True):
        if not present.any() and design != "stratified":
            raise InputError(
                f"The {name} arm has no {'time at risk' if design == 'incidence' else 'subjects'}."
            )
    if trial.has_strata:
        in_v = in_c = kept = in_v & in_c
        if not kept.any():
            raise InputError(
                "No stratum has both arms, so there is nothing to compare within strata.",
                "If each group is in one arm, use clustered_pf."
                if design == "stratified"
                else "Use wider strata, or none.",
            )
        dropped = f"{plural(int((~kept).sum()), 'stratum', 'strata')} lacking an arm"
    elif design == "clustered":
        kept = np.concatenate([in_v, in_c])
        dropped = f"{plural(int((~kept).sum()), 'cluster')} with no subjects"
    else:
        return trial
    if not kept.all():
        notes.remark("empty-groups", f"Dropped {dropped}: {listing(labels[~kept])}.")
    position = np.cumsum(kept) - 1
    order = [int(position[each]) for each in trial.order if kept[each]]
    vaccinated, control = trial.vaccinated[in_v], trial.control[in_c]
    return replace(
        trial, vaccinated=vaccinated, control=control, labels=list(labels[kept]), order=order, notes=notes
    )
