"""What the figures and the report of several comparisons are made from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from stratalens.core.errors import in_words
from stratalens.core.output.view import Table, View
from stratalens.core.results.notes import Note, about
from stratalens.vaccine.view import TrialView


def gathered(
    texts: Iterable[Iterable[str]], keys: Sequence[Sequence[str]], labels: Mapping[str, str]
) -> list[Note]:
    """Each comparison's texts, each once. One that is not of all is led by its outcomes, its arms or both."""
    owners: dict[str, list[tuple[str, str]]] = {}
    order = [(labels.get(outcome, outcome), arm) for outcome, arm in keys]
    for alike in zip_longest(*texts):
        for key, text in zip(order, alike, strict=True):
            if text and key not in owners.setdefault(text, []):
                owners[text].append(key)

    def lead(some: list[tuple[str, str]]) -> str:
        if len(some) == len(keys):
            return ""
        for side in (0, 1):
            names = list(dict.fromkeys(key[side] for key in some))
            if len(names) * len({key[1 - side] for key in keys}) == len(some):
                return in_words(names)
        return "; ".join(map(", ".join, some))

    return [about(lead(sorted(some, key=order.index)), text) for text, some in owners.items()]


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

    def gathered(self, texts: Iterable[Iterable[str]]) -> list[str]:
        """From each comparison's texts, in the order of `parts`."""
        return list(map(str, gathered(texts, self.details["keys"], self.labels.variables)))

    def words(self, name: str) -> str:
        """A comparison's name, with the label of its outcome."""
        outcome, arm = self.keys[name]
        return ", ".join(filter(None, [self.labels.variables.get(outcome, outcome), arm]))
