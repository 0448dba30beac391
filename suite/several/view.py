"""What the figures and the report of several comparisons are made from."""

from dataclasses import dataclass

from stratalens.core.output.view import Table, View
from stratalens.vaccine.view import TrialView


@dataclass(frozen=True)
class SeveralView(View):
    """`parts` has each comparison's own view, and `each_level` is the level of one interval by itself."""

    parts: dict[str, TrialView]
    each_level: float
    test: Table
    risk_difference: Table

    @property
    def first(self) -> TrialView:
        return next(iter(self.parts.values()))

    @property
    def keys(self) -> dict[str, list[str]]:
        """Each comparison's outcome and arm. Either is empty if there is only one."""
        return dict(zip(self.parts, self.details["keys"], strict=True))

    @property
    def by_outcome(self) -> dict[str, list[TrialView]]:
        outcomes: dict[str, list[TrialView]] = {}
        for name, (outcome, _) in self.keys.items():
            outcomes.setdefault(outcome, []).append(self.parts[name])
        return outcomes

    @property
    def interval(self) -> str:
        return "simultaneous " * self.details["simultaneous"] + super().interval

    def words(self, name: str) -> str:
        """A comparison's name, with the label of its outcome."""
        outcome, arm = self.keys[name]
        return ", ".join(filter(None, [self.labels.variables.get(outcome, outcome), arm]))
