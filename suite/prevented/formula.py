"""The formula of a prevented fraction: an outcome, the arm, and what the design adds."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from stratalens.core.errors import InputError
from stratalens.core.formula.expression import Expression
from stratalens.core.formula.tokens import Token, is_call, split, tokenize

_EXAMPLES = {
    "single": "'ill ~ tx' or 'cbind(y, n - y) ~ tx'",
    "stratified": "'ill ~ tx + site' or 'cbind(y, n - y) ~ tx + site'",
    "clustered": "'ill ~ tx + cluster(pen)' or, with a row for each cluster, 'cbind(y, n - y) ~ tx'",
    "incidence": "'cases ~ tx + time(years)' or, in strata, 'cases ~ tx + time(years) + site'",
    "case-control": "'case ~ tx' or 'cbind(cases, controls) ~ tx', and + site for strata",
    "paired": "'ill ~ tx + pair(cage)', with a row for each subject",
}
# The R package PF marks strata and pairs with cluster() too.
_MARKERS = {
    "stratified": ("strata", "cluster"),
    "clustered": ("cluster",),
    "paired": ("pair", "cluster"),
    "incidence": ("strata",),
    "case-control": ("strata", "pair"),
}


@dataclass(frozen=True)
class TrialFormula:
    """`outcome` has two parts if it is ``cbind(cases, non-cases)``. The `groups` are crossed."""

    outcome: tuple[Expression, ...]
    arm: Expression
    groups: tuple[Expression, ...]
    time: Expression | None

    @property
    def columns(self) -> list[str]:
        parts = (*self.outcome, self.arm, *self.groups, *([self.time] if self.time else []))
        return [name for part in parts for name in part.columns]


def inside(tokens: Sequence[Token], *functions: str) -> list[Token]:
    """The arguments, if the tokens are one call of one of the functions."""
    return list(tokens[2:-1]) if is_call(tokens, *functions) else []


def _time(term: Sequence[Token]) -> list[Token]:
    return inside(term, "time") or inside(inside(term, "offset"), "log")


def design_of(text: str) -> str:
    """The design that a formula's terms point to. That of a case-control study is like any other."""
    left, *right = split(tokenize(text), "~")
    terms = split(right[0], "+")[1:] if right else []
    if any(token.text == "Surv" and after.text == "(" for token, after in pairwise(left)):
        return "survival"
    if any(map(_time, terms)):
        return "incidence"
    for marker, design in {"pair": "paired", "cluster": "clustered"}.items():
        if any(is_call(term, marker) for term in terms):
            return design
    return "stratified" if terms else "single"


def grouping_columns(terms: Sequence[Sequence[Token]]) -> tuple[Expression, ...]:
    """The columns that the terms cross."""
    groups = tuple(Expression.parse(part) for term in terms for part in split(term, ":"))
    for group in groups:
        if group.bare_column is None:
            raise InputError(
                f"{group.text!r} is not a column.", "Cross several with a colon, as in room:pen."
            )
    return groups


def parse_trial_formula(text: object, design: str) -> TrialFormula:
    """Check that the formula has the parts that the design needs, and no others."""
    misfit = InputError(
        f"The formula {text!r} does not fit the {design} design.",
        f"Write {_EXAMPLES[design]}.",
        code="wrong-design",
    )
    if not isinstance(text, str) or len(sides := split(tokenize(text), "~")) != 2:
        raise misfit
    counts = inside(sides[0], "cbind")
    outcome = split(counts, ",") if counts else [sides[0]]
    arm, *others = split(sides[1], "+")
    if counts and (len(outcome) != 2 or design in {"incidence", "paired"}):
        raise misfit
    times, others = (
        [each for each in map(_time, others) if each],
        [each for each in others if not _time(each)],
    )
    if len(times) != (design == "incidence") or (others and design == "single") or is_call(sides[0], "Surv"):
        raise misfit
    if design in {"incidence", "case-control"} and any(is_call(term, "cluster") for term in others):
        raise InputError(
            f"The {design} design has no interval that allows for clusters.",
            "If each group holds both arms, name it without cluster(). For times to an event in clusters, "
            "use survival_pf.",
        )
    groups = [inside(term, *_MARKERS[design]) or term for term in others]
    if not groups and (design in {"stratified", "paired"} or (design == "clustered" and not counts)):
        raise misfit
    if not all([*outcome, arm, *(part for term in groups for part in split(term, ":"))]):
        raise misfit
    return TrialFormula(
        tuple(map(Expression.parse, outcome)),
        Expression.parse(arm),
        grouping_columns(groups),
        Expression.parse(times[0]) if times else None,
    )
