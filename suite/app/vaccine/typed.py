"""A trial whose numbers are typed in."""

import re
from typing import Any

from htmltools import Tag
from shiny import Inputs, ui

from stratalens.app.controls import when
from stratalens.app.vaccine.designs import ARMS, DESIGNS, FIELDS, LISTED, MAY_LIST, PAIRED, RESAMPLED
from stratalens.app.visitor import Waiting
from stratalens.core.errors import InputError


def typed_inputs() -> list[Tag]:
    def help(text: str) -> Tag:
        return ui.p(text, class_="hint")

    return [
        when(
            "design",
            (*LISTED, *MAY_LIST),
            help("Type a number for each stratum or cluster, with spaces between, in one order throughout."),
        ),
        when(
            "design",
            RESAMPLED,
            help("Type a number for each subject, with spaces between. Larger numbers are taken as worse."),
        ),
        *(
            when(
                "design",
                [name for name, each in DESIGNS.items() if id in each.fields],
                ui.input_text(id, label),
            )
            for id, label in FIELDS.items()
        ),
    ]


def numbers_in(text: str, label: str, *, whole: bool = False, many: bool = True) -> list[float]:
    """What is typed in a field. A comma is refused, as "1,250" can be read in three ways."""
    words = text.split()
    pattern = r"[0-9]{1,15}" if whole else r"-?(?:[0-9]{1,15}\.?[0-9]*|\.[0-9]+)"
    if wrong := [word for word in words if not re.fullmatch(pattern, word)]:
        kind = "a whole number, in digits alone" if whole else "a number with a decimal point and no comma"
        raise InputError(f"“{label}” has {wrong[0]!r}.", f"Write {kind}{', with spaces between' * many}.")
    if len(words) > 1 and not many:
        raise InputError(f"“{label}” takes one number, with no space in it.")
    return [float(word) if "." in word else int(word) for word in words]


def _numbers(input: Inputs, id: str, *, many: bool) -> list[float]:
    if not (
        found := numbers_in(
            input[id](), FIELDS[id], whole=not id.endswith(("_time", "_responses")), many=many
        )
    ):
        raise Waiting(f"Fill in “{FIELDS[id]}”.")
    return found


def typed_options(input: Inputs, function: str) -> dict[str, Any]:
    fields = DESIGNS[function].fields
    found = [_numbers(input, id, many=function in (*LISTED, *MAY_LIST, *RESAMPLED)) for id in fields]
    if function in PAIRED:
        return {id: numbers[0] for id, numbers in zip(fields, found, strict=True)}
    if function in RESAMPLED:
        return dict(zip(ARMS, found, strict=True))
    if len(found[0]) != len(found[2]) and function != "clustered_pf":
        raise InputError(
            f"The vaccinated arm has {len(found[0])} strata and the other has {len(found[2])}.",
            "List the same strata in both, with 0 in both fields where one lacks an arm.",
        )
    arms: dict[str, Any] = {}
    names = ("vaccinated", "unvaccinated") if function == "case_control_pf" else ARMS
    for arm, cases, sizes in zip(names, found[::2], found[1::2], strict=True):
        if len(cases) != len(sizes):
            raise InputError(
                f"The {arm} arm has {len(cases)} numbers of cases but {len(sizes)} in its other field.",
                "Give one of each for every stratum or cluster.",
            )
        pairs = list(zip(cases, sizes, strict=True))
        arms[arm] = pairs if function in LISTED or len(pairs) > 1 else pairs[0]
    return arms
