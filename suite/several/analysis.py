"""Splitting a trial into its comparisons of one vaccine arm with the control, on one outcome."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from stratalens.core.data.columns import label
from stratalens.core.data.labels import VariableLabels
from stratalens.core.errors import InputError, listing, require_choice
from stratalens.core.formula.left_side import read_left_side
from stratalens.core.formula.tokens import Token, is_call, spell, split, tokenize
from stratalens.core.results.notes import Notes
from stratalens.core.results.result import Result, assemble, view_of
from stratalens.several.view import gathered
from stratalens.vaccine.arms import Source


def _outcome_name(tokens: list[Token]) -> str:
    """The cases name ``cbind(cases, others)``, and the event names ``Surv(time, event)``."""
    if is_call(tokens, "Surv"):
        tokens = list(read_left_side(tokens).parts[0].tokens)
    elif is_call(tokens, "cbind"):
        tokens = split(tokens[2:-1], ",")[0]
    return tokens[0].value if len(tokens) == 1 else spell(tokens)


def formula_by_outcome(formula: object) -> dict[str, str]:
    """For ``c(a, b) ~ ...``, each outcome's own formula under its name. Empty for any other formula."""
    sides = split(tokenize(formula), "~") if isinstance(formula, str) else []
    if len(sides) != 2 or not is_call(sides[0], "c"):
        return {}
    if not all(parts := split(sides[0][2:-1], ",")):
        raise InputError(
            "c() lists the outcomes, with one comma between each two.", "Write c(fever, cough) ~ tx."
        )
    for name_of in (_outcome_name, spell):
        if len(named := {name_of(part): f"{spell(part)} ~ {spell(sides[1])}" for part in parts}) == len(
            parts
        ):
            return named
    raise InputError("c() lists an outcome twice.", "Give each once.")


def _by_outcome(source: Source) -> dict[str, Source]:
    formulas, event = formula_by_outcome(source.formula), source.event
    if not isinstance(event, Mapping):
        event = dict.fromkeys(formulas, event)
    elif not formulas:
        raise InputError(
            "event= takes a value for each outcome only if c() lists several.", "Give one value."
        )
    for name in event:
        require_choice("event", name, formulas)
    return {name: replace(source, formula=own, event=event.get(name)) for name, own in formulas.items()}


def _by_arm(source: Source) -> dict[str, Source]:
    arms = source.vaccinated
    if source.formula is None and isinstance(arms, Mapping):
        named = {label(name): replace(source, vaccinated=own) for name, own in arms.items()}
    elif source.formula is not None and isinstance(arms, list | tuple | np.ndarray):
        named = {label(own): replace(source, vaccinated=own, beside=tuple(arms)) for own in arms}
    else:
        return {}
    if not named or len(named) < len(arms):
        raise InputError(
            f"vaccinated= lists {'an arm twice' if named else 'no arm'}.", "Name each vaccine arm once."
        )
    return named


def each_comparison(source: Source, simultaneous: bool, analyse: Callable[[Source], Result]) -> Any:
    """The result of `analyse`, or if there are several arms or outcomes, all their results as one."""
    require_choice("simultaneous", simultaneous, (True, False))  # type: ignore[arg-type]
    if not (_by_outcome(source) or _by_arm(source)):
        return analyse(source)
    from stratalens.several.result import SeveralComparisons

    labels = VariableLabels()
    if source.data is not None:
        from stratalens.core.files.frames import as_frame

        source = replace(source, data=(frame := as_frame(source.data)))
        labels = VariableLabels.of(frame.attrs.get("variable_labels"))
    results, keys, by_outcome = {}, [], _by_outcome(source)
    for outcome, of_outcome in (by_outcome or {"": source}).items():
        for arm, own in (_by_arm(of_outcome) or {"": of_outcome}).items():
            try:
                result = analyse(own)
            except InputError as error:
                if error.code in {"option", "wrong-design"}:
                    raise
                raise error.about(f"For {listing(filter(None, [outcome, arm]))}:") from None
            # An arm that was given by its code is shown by its label.
            key = [outcome, view_of(result).details["arms"][0] if arm and own.formula else arm]
            if key in keys:
                raise InputError(
                    f"vaccinated= lists the arm {key[1]!r} twice.", "Name each vaccine arm once."
                )
            results[", ".join(filter(None, key))] = result
            keys.append(key)
    views = {name: view_of(each) for name, each in results.items()}
    labels = VariableLabels({name: labels[name] for name in by_outcome if name in labels})
    first, notes = (
        next(iter(views.values())),
        Notes(gathered((each.notes for each in views.values()), keys, labels)),
    )
    if len(results) > 1 and not simultaneous:
        notes.remark(
            "separate-intervals",
            f"Each of the {len(results)} intervals holds by itself, so the chance that one or more of them "
            "misses is greater than their level says.",
            "For intervals that hold together, pass simultaneous=True.",
        )
    whole = assemble(
        SeveralComparisons,
        {f"result_{place}": each.tree.copy() for place, each in enumerate(views.values())},
        level=first.level,
        notes=notes,
        details={
            "names": list(results),
            "keys": keys,
            "simultaneous": bool(simultaneous),
            "seed": first.details.get("seed"),
            "labels": labels,
        },
    )
    whole.results = results
    return whole
