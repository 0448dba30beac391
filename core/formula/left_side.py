"""The left of a formula: one outcome, ``cbind()``, ``Surv()`` or ``plausible()``."""

from typing import NamedTuple

from stratalens.core.errors import InputError
from stratalens.core.formula.expression import Expression
from stratalens.core.formula.foreign_syntax import outcome_additions
from stratalens.core.formula.tokens import Token, is_call, spell, split


class LeftSide(NamedTuple):
    """See `Formula`."""

    parts: tuple[Expression, ...]
    follow_up: tuple[Expression, ...] = ()
    plausible: tuple[str, ...] = ()


def read_left_side(tokens: list[Token], format_1: bool = False) -> LeftSide:
    if len(sides := split(tokens, "|")) > 1:
        calls = [each for each in split(sides[1], "+") if each and is_call(each, each[0].text)]
        additions = {each[0].text.removeprefix("resp_"): spell(each[2:-1]) for each in calls}
        raise outcome_additions(spell(sides[0]), additions)
    if is_call(tokens, "c"):
        raise InputError("Only a MAIHDA itself takes several outcomes in c().", "Here, give one at a time.")
    if is_call(tokens, "Surv"):
        return _survival(split(tokens[2:-1], ","))
    if is_call(tokens, "plausible"):
        return _plausible(split(tokens[2:-1], ","))
    parts = split(tokens[2:-1], ",") if is_call(tokens, "cbind") else [tokens]
    if is_call(tokens, "cbind") and len(parts) != 2:
        raise InputError("cbind() takes two counts, as in cbind(events, trials - events).")
    return LeftSide(tuple(Expression.parse(part, format_1=format_1) for part in parts))


def _survival(arguments: list[list[Token]]) -> LeftSide:
    """The arguments may have the names that they have in R."""
    places = ["time", "time2", "event"] if len(arguments) > 2 else ["time", "event"]
    named = {each[0].text: each[2:] for each in arguments if each[1:] and each[1].text == "="}
    unnamed = [each for each in arguments if not (each[1:] and each[1].text == "=")]
    named |= zip([name for name in places if name not in named], unnamed, strict=False)
    if len(arguments) != len(places) or set(named) != set(places) or not all(named.values()):
        raise InputError(
            "Surv() takes a time and an event, and only censoring on the right.",
            "Write Surv(years, died), or for late entry Surv(start, stop, died).",
        )
    *times, event = (Expression.parse(named[name]) for name in places)
    return LeftSide((event,), tuple(times))


def _plausible(arguments: list[list[Token]]) -> LeftSide:
    names = [each[0].value for each in arguments if len(each) == 1 and each[0].kind == "name"]
    if len(set(names)) < max(len(arguments), 2):
        raise InputError(
            "plausible() takes two or more columns, each once.", "Write plausible(pv1, pv2, pv3) ~ ...."
        )
    return LeftSide((Expression.parse(arguments[0]),), plausible=tuple(names))
