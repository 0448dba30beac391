"""Notes as data, and their remedies in the words of the place where they are shown.

A message spells an option as Python does, ``bootstrap=1000``, or ``bootstrap=`` for the option alone.
`reworded` hands each such option, and the name of each function, to the terminal or the app, which has its
own way to say it.
"""

import ast
import json
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, Self

from stratalens.core.errors import in_words

type Severity = Literal["information", "warning", "grave"]
"""What was done; what weakens a figure; and what must be seen before any figure is trusted."""

type Spelling = Callable[[str, Any], str | None]
"""From an option's name and its value, which is `...` if none is given. None keeps Python's words."""

_GRAVE_IN_FORMAT_1 = re.compile(
    "fit is doubtful|fit failed to converge|intervals are withheld|its PCV is too high"
)
# Remarks on how a figure was computed. Any other is printed, so that a new kind is never lost.
_OF_METHOD = {
    *("checks-passed", "refits", "sampled-again", "read-into-memory", "separator-guessed", "flag-rule"),
    *("pcv-by-reml", "pcv-of-joint-model", "priors-of-joint-model", "context-pcv-from-medians"),
    *("auc-change", "c-without-interval", "imputation-model", "count-vpc", "design-based-intervals"),
    *("criteria-by-ml", "layout-constant", "bic-size", "variance-change", "loo-unit", "weight-scaling"),
    *("clustered-estimands", "empty-strata-cut"),
}
_OPTION = re.compile(
    r"""(?P<call>read_table\(file,\ )? (?<![\w'"(\[-]) (?P<name>[a-z_]+)=
    (?P<value> \[[^\]]*\] | \{.*?\}+ | '[^']*' | "[^"]*" | True | False | -?\d+(\.\d+)? )?
    (?(call)\)) (\ to\ read_table)?""",
    re.VERBOSE,
)


class Note(str):
    """A note's text followed by its remedy. Programs know it by its `code`, and never by its wording.

    A reader's note with `columns` matters only to an analysis of one of them. Where only some are used, its
    text is `for_some` and then their names.
    """

    code: str
    text: str
    remedy: str
    severity: Severity
    columns: tuple[str, ...] | None = None
    for_some: str | None = None

    def __new__(cls, code: str, text: str, remedy: str = "", severity: Severity = "warning") -> Self:
        note = super().__new__(cls, f"{text} {remedy}" if remedy else text)
        note.code, note.text, note.remedy, note.severity = code, text, remedy, severity
        return note

    def __getnewargs__(self) -> tuple[str, str, str, Severity]:  # type: ignore[override]
        return self.code, self.text, self.remedy, self.severity

    @classmethod
    def of(cls, note: str) -> "Note":
        """Plain text is a remark on what was done, with no remedy set apart."""
        return note if isinstance(note, Note) else cls("remark", note, severity="information")

    @property
    def matters(self) -> bool:
        """Whether it is shown with the answer. A remark on the method is not needed to read the figures."""
        return self.severity != "information" or self.code not in _OF_METHOD

    def with_text(self, text: str) -> "Note":
        return Note(self.code, text, self.remedy, self.severity)

    def on(self, *columns: object, for_some: str | None = None) -> "Note":
        """The same note, for an analysis of these columns only."""
        note = self.with_text(self.text)
        note.columns, note.for_some = tuple(map(str, columns)), for_some
        return note


def remark(code: str, text: str, remedy: str = "") -> Note:
    """A note on what was done, which weakens no figure."""
    return Note(code, text, remedy, "information")


class Notes(list[str]):
    """The notes that gather while a file is read or an analysis runs, each once."""

    def add(self, note: str, on: Iterable[object] | None = None) -> None:
        if on is not None:
            self.append(Note.of(note).on(*on))
        elif note not in self:
            self.append(note)

    def remark(self, code: str, text: str, remedy: str = "", *, on: Iterable[object] | None = None) -> None:
        self.add(remark(code, text, remedy), on)

    def warn(self, code: str, text: str, remedy: str = "", *, on: Iterable[object] | None = None) -> None:
        self.add(Note(code, text, remedy), on)

    def doubt(self, code: str, text: str, remedy: str = "") -> None:
        self.add(Note(code, text, remedy, "grave"))

    def __deepcopy__(self, _: dict[int, Any]) -> "Notes":
        # pandas copies a frame's attrs for each column that is looked at, and copy.deepcopy is slow enough
        # to make a loop over the columns of a labelled survey take minutes.
        return Notes(self)


def about(subject: str, note: str) -> Note:
    """The note, led by the group, model or result that it concerns."""
    whole = Note.of(note)
    return whole.with_text(f"{subject}: {whole.text}") if subject else whole


def owned(notes: Mapping[str, Iterable[str]], lead: Callable[[list[str]], str] | None = None) -> list[str]:
    """The notes of several results, each once, led by `lead` of their names, or else by the names of some."""
    owners: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in own:
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(notes) and not lead else about((lead or in_words)(names), note)
        for note, names in owners.items()
    ]


def stored_notes(notes: Iterable[str]) -> dict[str, str]:
    """The attributes of a tree that hold the notes, each once."""
    kept = [Note.of(note) for note in dict.fromkeys(notes)]
    return {"notes": json.dumps(kept), "note_data": json.dumps([note.__getnewargs__() for note in kept])}


def restored_notes(attrs: Mapping[Any, Any]) -> list[Note]:
    """The inverse. Format 1 kept only the text, so its grave notes are known by the words that it used."""
    known = {str(note): note for note in (Note(*each) for each in json.loads(attrs.get("note_data", "[]")))}
    return [
        known.get(text)
        or (Note("doubt", text, severity="grave") if _GRAVE_IN_FORMAT_1.search(text) else Note.of(text))
        for text in json.loads(attrs["notes"])
    ]


def reworded(message: str, spell: Spelling, functions: Mapping[str, str]) -> str:
    """A note or an error's message, with each option as `spell` gives it, and other words for `functions`."""

    def option(found: re.Match[str]) -> str:
        try:
            value = ast.literal_eval(found["value"]) if found["value"] else ...
        except (SyntaxError, ValueError):
            return found[0]
        return spell(found["name"], value) or found[0]

    spelled = _OPTION.sub(option, message)
    return re.sub(
        r"(?<= )[a-z_]+(\(\))?(?=[ .,;:])", lambda found: functions.get(found[0], found[0]), spelled
    )
