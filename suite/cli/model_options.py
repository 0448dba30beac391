"""The flags that the MAIHDA commands share, made from the record of options."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, field, make_dataclass
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from stratalens.cli.options import named_values
from stratalens.core.errors import InputError, plural, suggestion
from stratalens.intersectional.option_record import Role, with_role

Formula = Annotated[
    str,
    Parameter(
        help='In quotes, such as "BMI ~ Age + (1 | Gender:Race:Education)". '
        'maihda also takes several outcomes: "c(BMI, obese) ~ ...".'
    ),
]

_PAIRS = {
    "reference": ("--reference", "race=White"),
    "labels": ("--label", '"adl=Limited in daily living"'),
    "priors": ("--prior", '"sd=HalfNormal(sigma=0.5)"'),
}
"""The options that are dicts in Python: each one's flag, and an example."""

_SEVERAL_AT_ONCE = ("outcome_levels", "replicate_weights", "breaks", "horizon")

_BY_OUTCOME = {
    "family": "ill=binomial",
    "link": "ill=probit",
    "theta": "visits=2",
    "exposure": "visits=1000",
    "dispersion": "bmi=strata",
    "outcome_levels": "ill=no,yes",
}
"""The options that each of several outcomes can have its own value of, with an example."""


def _value(name: str, text: str) -> Any:
    if name in ("theta", "exposure"):
        with suppress(ValueError):
            return float(text)
    if name == "theta":
        raise InputError(f"--theta takes a number; got {text!r}.")
    return text.split(",") if name == "outcome_levels" else text


def _by_outcome(name: str, texts: list[str], outcomes: Sequence[str]) -> Any:
    """One value for all outcomes, a value for each in their order, or ``outcome=value`` for some."""
    flag, example = f"--{name.replace('_', '-')}", _BY_OUTCOME[name]
    # A category, such as ">=5", may hold an equals sign of its own.
    named = all(re.match(r"[^<>=]+=.*," if name == "outcome_levels" else ".+=", each) for each in texts)
    if outcomes and named:
        own = named_values(flag, texts, example) or {}
        for outcome in own:
            if outcome not in outcomes:
                raise InputError(
                    f"{flag} names {outcome!r}, which is no outcome.", suggestion(outcome, outcomes)
                )
        return {outcome: _value(name, text) for outcome, text in own.items()}
    if name == "outcome_levels":
        return texts
    if len(texts) == 1:
        return _value(name, texts[0])
    if len(texts) != len(outcomes):
        raise InputError(
            f"{flag} is given {len(texts)} times, for {plural(len(outcomes) or 1, 'outcome')}.",
            f"Give it once, or with several outcomes name each: {flag} {example}.",
        )
    return {outcome: _value(name, text) for outcome, text in zip(outcomes, texts, strict=True)}


class Flags:
    """A group of flags, as a dataclass."""

    def arguments(self, outcomes: Sequence[str] = ()) -> dict[str, Any]:
        """The same as keyword arguments of `stratalens.maihda`."""
        given: dict[str, Any] = asdict(self)  # type: ignore[call-overload]
        for name in given.keys() & _PAIRS:
            given[name] = named_values(_PAIRS[name][0], given[name], _PAIRS[name][1])
        for name in given.keys() & _BY_OUTCOME:
            given[name] = _by_outcome(name, given[name], outcomes) if given[name] else None
        return given


def _flags(title: str, *roles: Role) -> Any:
    fields = []
    for name, option in with_role(*roles).items():
        flag, example = _PAIRS.get(name, (None, ""))
        repeated = option.flag == list[str] | None and name not in _SEVERAL_AT_ONCE
        text = (
            option.help
            + f" Write it as {example}." * bool(example)
            + " Repeat the option for several." * repeated
            + f" For one of several outcomes, write {_BY_OUTCOME.get(name)}." * (name in _BY_OUTCOME)
        )
        parameter = Parameter(name=flag, help=text, consume_multiple=name in _SEVERAL_AT_ONCE)
        kind = list[str] | None if name in _BY_OUTCOME else option.flag
        # Every command takes --suppress-below with its output.
        if kind is not None and name != "suppress_below":
            fields.append((name, Annotated[kind, parameter], field(default=option.default)))
    group = make_dataclass(title, fields, bases=(Flags,), frozen=True, kw_only=True)
    return Parameter(name="*", group=title)(group)


if TYPE_CHECKING:
    Analysis = Flags
    Model = Flags
    Fitting = Flags
else:
    Analysis, Model, Fitting = (
        _flags("Analysis", "analysis"),
        _flags("Model", "model", "survey"),
        _flags("Fitting", "fitting"),
    )
