"""Notes as data, and their remedies in the words of the place where they are shown.

A message spells an option as Python does, ``bootstrap=1000``, or ``bootstrap=`` for the option alone.
`reworded` hands each such option to the terminal or the app, which has its own way to say it.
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
_OPTION = re.compile(
    r"""(?P<call>read_table\(file,\ )? (?<![\w'"(\[-]) (?P<name>[a-z_]+)=
    (?P<value> \[[^\]]*\] | \{.*?\}+ | '[^']*' | "[^"]*" | True | False | -?\d+(\.\d+)? )? (?(call)\))""",
    re.VERBOSE,
)


class Note(str):
    """A note's text followed by its remedy. Programs know it by its `code`, and never by its wording."""

    code: str
    text: str
    remedy: str
    severity: Severity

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

    def with_text(self, text: str) -> "Note":
        return Note(self.code, text, self.remedy, self.severity)


def about(subject: str, note: str) -> Note:
    """The note, led by the group, model or result that it concerns."""
    whole = Note.of(note)
    return whole.with_text(f"{subject}: {whole.text}")


def owned(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """The notes of several results, each once, and led by the results' names unless it is of them all."""
    owners: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in own:
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(notes) else about(in_words(names), note) for note, names in owners.items()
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


def reworded(message: str, spell: Spelling) -> str:
    """A note or an error's message, with each option as `spell` gives it."""

    def option(found: re.Match[str]) -> str:
        try:
            value = ast.literal_eval(found["value"]) if found["value"] else ...
        except (SyntaxError, ValueError):
            return found[0]
        return spell(found["name"], value) or found[0]

    return _OPTION.sub(option, message)
