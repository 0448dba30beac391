"""Reading ``outcome ~ covariates + (1 | a:b:c)`` into its parts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import comb

from stratalens.core.data.names import STRATA_NAME
from stratalens.core.errors import InputError
from stratalens.core.files.limits import MOST_FORMULA_TERMS
from stratalens.core.formula.expression import Expression
from stratalens.core.formula.foreign_syntax import refuse_stata_levels
from stratalens.core.formula.left_side import read_left_side
from stratalens.core.formula.syntax import COMPARISONS
from stratalens.core.formula.tokens import Token, closing, is_call, outermost, spell, split, tokenize

type Term = tuple[Expression, ...]
"""A main effect, or an interaction of several variables."""

_EXAMPLE = "'outcome ~ age + (1 | gender:race)'"


@dataclass(frozen=True)
class Grouping:
    """A random term ``(1 + slope | a:b)``. It is `nested` if it came from ``(1 | a/b)``."""

    variables: tuple[Expression, ...]
    slope: Expression | None
    nested: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """Its columns. A computed variable, such as ``cut(age, 3)``, goes by its text."""
        return tuple(variable.subject.text for variable in self.variables)

    @property
    def name(self) -> str:
        return ":".join(self.names)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for variable in self.variables for name in variable.columns))


@dataclass(frozen=True)
class Formula:
    """The parts of a formula. `outcome` has two members for ``cbind(successes, failures)``.

    `strata` is the random term that looks most like the strata, until the data have had their say. For
    ``Surv(time, event)`` the outcome is the event, and `follow_up` has the time, or the two times. For
    ``plausible(a, b, c)`` the outcome is the first of the `plausible` columns, in which all are to be
    stacked.
    """

    text: str
    outcome: tuple[Expression, ...]
    terms: tuple[Term, ...]
    offsets: tuple[Expression, ...]
    strata: Grouping
    groupings: tuple[Grouping, ...]
    follow_up: tuple[Expression, ...] = ()
    plausible: tuple[str, ...] = ()

    @property
    def is_logged(self) -> bool:
        """Whether the outcome is written ``log(y)``."""
        tree = self.outcome[0].tree
        return len(self.outcome) == 1 and tree.calls("log") and len(tree.parts) == 1

    @property
    def outcome_name(self) -> str:
        return self.outcome[0].text

    @property
    def contexts(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.groupings if each != self.strata)

    @property
    def predictors(self) -> list[Expression]:
        """The variables of the covariates, the offsets and the random slope."""
        slopes = [self.strata.slope] if self.strata.slope else []
        return list(dict.fromkeys([*(each for term in self.terms for each in term), *self.offsets, *slopes]))

    @property
    def variables(self) -> list[Expression]:
        """Every variable, on both sides of the formula."""
        grouping = (variable for each in self.groupings for variable in each.variables)
        return list(dict.fromkeys([*self.outcome, *self.follow_up, *self.predictors, *grouping]))

    @property
    def predictor_columns(self) -> list[str]:
        return list(dict.fromkeys(name for variable in self.predictors for name in variable.columns))

    @property
    def outcome_columns(self) -> list[str]:
        return list(dict.fromkeys(name for part in (*self.outcome, *self.follow_up) for name in part.columns))

    @property
    def grouping_columns(self) -> list[str]:
        return list(dict.fromkeys(name for each in (self.strata, *self.groupings) for name in each.columns))

    def with_strata(self, names: Sequence[str]) -> "Formula":
        """The formula with that random term as its strata."""
        return replace(self, strata=next(each for each in self.groupings if each.names == tuple(names)))

    def computed(self, name: str) -> Expression | None:
        """The variable behind a dimension or context that is no column."""
        subjects = (variable.subject for variable in self.variables)
        return next((each for each in subjects if each.text == name and len(each.tokens) > 1), None)


def parse_formula(text: str, *, format_1: bool = False) -> Formula:
    """Read a formula, without looking at any data. With `format_1`, as a result of that format meant it."""
    if not isinstance(text, str):
        raise InputError(f"The formula comes first and is text, as in {_EXAMPLE}; got {type(text).__name__}.")
    return _parsed(text, format_1)


@lru_cache(maxsize=64)
def _parsed(text: str, format_1: bool) -> Formula:
    """Kept, as one analysis asks for its formula several times."""
    refuse_stata_levels(text)
    tokens = tokenize(text)
    sides = split(tokens[2:-1] if is_call(tokens, "bf") else tokens, "~")
    if len(sides) != 2 or not all(sides):
        raise InputError(f"A formula has an outcome, one '~' and the strata, as in {_EXAMPLE}.")
    outcome = read_left_side(sides[0], format_1)
    groupings, offsets, fixed = [], [], [Token("number", "1")]
    for part in split(sides[1], "+"):
        if not part:
            raise InputError("The formula has a '+' with nothing on one side of it.")
        inside = part[1 : closing(part, 0)] if part[0].text == "(" else []
        if any(token.text in {"|", "||"} for _, token in outermost(inside)):
            groupings += _groupings(inside, format_1)
            rest = part[closing(part, 0) + 1 :]
            if rest and rest[0].text != "-":
                raise InputError(f"A random term stands alone between '+' signs; got {spell(part)!r}.")
            fixed += rest
        elif is_call(part, "offset"):
            offsets.append(Expression.parse(part[2:-1], format_1=format_1))
        else:
            fixed += [Token("operator", "+"), *part]
    terms, distinct = _terms(fixed, format_1), tuple(dict.fromkeys(groupings))
    strata = _likeliest_strata(distinct)
    return Formula(
        text, outcome.parts, terms, tuple(offsets), strata, distinct, outcome.follow_up, outcome.plausible
    )


def formula_by_outcome(text: object) -> dict[str, str]:
    """For ``c(a, b) ~ ...``, each outcome's own formula under its name. Empty for any other formula."""
    if not isinstance(text, str) or not re.match(r"\s*c\s*\(", text):
        return {}
    left, *right = split(tokenize(text), "~")
    if len(right) != 1 or not is_call(left, "c"):
        return {}
    if not all(parts := split(left[2:-1], ",")):
        raise InputError(
            "c() lists the outcomes, with one comma between each two.", "Write c(BMI, obese) ~ ...."
        )
    formulas = [f"{spell(part)} ~ {spell(right[0])}" for part in parts]
    named = {parse_formula(each).outcome_name: each for each in formulas}
    if len(named) < len(formulas):
        raise InputError("c() lists an outcome twice.", "Give each once.")
    return named


def _groupings(tokens: list[Token], format_1: bool) -> list[Grouping]:
    """A random term, or for ``(1 | a/b)`` the two terms ``(1 | a)`` and ``(1 | a:b)``."""
    sides = split(tokens, "|")
    if len(split(tokens, "||")) > 1:
        raise InputError(
            "Intercepts and slopes are always correlated here.",
            f"Write ({spell(tokens).replace('||', ' | ')}).",
        )
    levels = [split(level, ":") for level in split(sides[-1], "/")]
    if len(sides) != 2 or not all(_is_variable(each) for level in levels for each in level):
        named = ":".join(each.text for each in sides[-1] if each.kind == "name") or "gender:race"
        raise InputError(
            f"Cannot read the random term ({spell(tokens)}).",
            f"Write one '|' and then columns joined by ':', as in (1 | {named}). They are always taken as "
            "categories.",
        )
    slopes = _terms(sides[0], format_1)
    if len(slopes) > 1 or any(len(term) > 1 for term in slopes):
        raise InputError(f"({spell(tokens)}) has more than one slope.", "Fit one exposure at a time.")
    found, variables = [], tuple[Expression, ...]()
    for level in levels:
        variables += tuple(variable for each in level for variable in _crossed(each))
        found.append(Grouping(variables, slopes[0][0] if slopes else None, nested=len(levels) > 1))
    if len(set(found[-1].names)) < len(variables):
        raise InputError(f"({spell(tokens)}) names a column twice.")
    return found


def _is_variable(tokens: list[Token]) -> bool:
    return bool(tokens) and tokens[0].kind == "name" and (len(tokens) == 1 or is_call(tokens, tokens[0].text))


def _crossed(tokens: list[Token]) -> list[Expression]:
    """A grouping variable, or those that ``interaction()`` crosses."""
    variable = Expression.parse(tokens)
    if not (inner := variable.subject).tree.calls("interaction"):
        return [variable]
    return [Expression.parse(inner.tokens[part.start : part.end]) for part in inner.tree.listed]


def strata_candidates(groupings: Sequence[Grouping]) -> list[Grouping]:
    """The random terms that may be the strata, as far as their form tells. One if it is plain which."""
    free = [each for each in groupings if not each.nested]
    # (1 | school) + (1 | school:class) is how lme4 writes out a nesting.
    nestings = [(a, b) for a in free for b in free if set(a.names) < set(b.names)]
    apart = [each for each in free if not any(each in pair for pair in nestings)]
    free = apart or free
    likely = [each for each in free if len(each.names) > 1 or each.names == ("stratum",)]
    return likely or [each for each in free if STRATA_NAME.search(each.name)] or free


def _likeliest_strata(groupings: Sequence[Grouping]) -> Grouping:
    if not groupings:
        raise InputError("The formula names no strata.", f"Add them in brackets, as in {_EXAMPLE}.")
    if not (candidates := strata_candidates(groupings)):
        *outer, inner = groupings[-1].names
        raise InputError(
            "'/' nests contexts, such as classes in schools, so the formula names no strata. Their "
            f"dimensions are joined by ':', as in (1 | {groupings[-1].name}).",
            f"If {inner!r} holds the strata, write (1 | {inner}) + (1 | {'/'.join(outer)}).",
        )
    strata = next((each for each in candidates if each.slope), candidates[0])
    if any(each.slope for each in groupings if each != strata):
        raise InputError("Only the strata can have a random slope.", "For growth curves pass id= and time=.")
    return strata


def _is_condition(tokens: list[Token]) -> bool:
    """Whether brackets hold a comparison, which R takes as a variable even without ``I()``."""
    outer = [token.text for _, token in outermost(tokens)]
    listed = "%in%" in outer and ("c" in outer or tokens[-1].kind in {"number", "string"})
    return listed or bool({*COMPARISONS, "!"}.intersection(outer))


def _terms(tokens: list[Token], format_1: bool) -> tuple[Term, ...]:
    """Expand ``a * b`` and the like. Formulaic sees only stand-in names, so it has nothing to run."""
    variables: dict[str, Expression] = {}
    pieces, position, within = list[str](), 0, 0
    while position < len(tokens):
        token, end = tokens[position], position + 1
        if token.text == ".":
            raise InputError("'.' for all other columns is not supported.", "Name the covariates.")
        own = []
        if token.kind == "name":
            if end < len(tokens) and tokens[end].text == "(":
                end = closing(tokens, end) + 1
            own = tokens[position:end]
        elif token.text == "(" and _is_condition(inside := tokens[end : closing(tokens, position)]):
            own, end = inside, end + len(inside) + 1
        if is_call(own, "c"):
            raise InputError(
                f"Put a condition inside I(), as in I(x %in% {spell(own)})."
                if tokens[position - 1].text == "%in%"
                else f"c() lists values, and cannot be a term. Leave it out of {spell(own)}."
            )
        if own:
            variable = Expression.parse(own, format_1=format_1)
            variables.setdefault(variable.text, variable)
            pieces.append(f"v{list(variables).index(variable.text)}")
        elif token.text == "%in%" and not format_1:
            # To R, a %in% (b + c) is a:b:c alone. Formulaic would add b and c.
            pieces.append(":")
            within = closing(tokens, end) if end < len(tokens) and tokens[end].text == "(" else within
        elif token.text in {"+", "-", "*", ":", "/", "^", "**", "(", ")", "%in%"} or token.text.isdigit():
            pieces.append(":" if position < within and token.text in {"+", "*", "/"} else token.text)
        else:
            raise InputError(
                f"{token.text} cannot stand among the terms of a formula.",
                f"Put arithmetic inside I(), and the strata in brackets, as in {_EXAMPLE}.",
            )
        position = end
    _check_powers(pieces)
    names = _expanded(" ".join(pieces))
    stand_ins = {f"v{position}": variable for position, variable in enumerate(variables.values())}
    if names is None or any(set(term) - set(stand_ins) for term in names if term != ("1",)):
        raise InputError(f"Cannot read the terms {spell(tokens)!r}.", "Put arithmetic inside I().")
    if ("1",) not in names:
        raise InputError("The model needs its intercept: strata vary about it.", "Remove the '0' or '- 1'.")
    return tuple(tuple(stand_ins[name] for name in term) for term in names if term != ("1",))


@lru_cache(maxsize=64)
def _expanded(algebra: str) -> tuple[tuple[str, ...], ...] | None:
    """Each term's factors, or None if the text cannot be read. Kept, as each fit asks several times."""
    if re.fullmatch(r"(1|v\d+)( \+ (1|v\d+))*", algebra):
        return tuple((name,) for name in dict.fromkeys(["1", *algebra.split()]) if name != "+")
    # Importing formulaic is a twentieth of a short analysis, and the commonest formulas do without it.
    from formulaic import Formula as TermAlgebra
    from formulaic.errors import FormulaicError

    try:
        return tuple(tuple(map(str, term.factors)) for term in TermAlgebra(algebra, _ordering="degree"))
    except (FormulaicError, StopIteration, TypeError, ValueError, AttributeError):
        return None


def _check_powers(pieces: list[str]) -> None:
    """Refuse ``x^2``, which R reads as ``x``, and products that would take long to expand."""
    sizes, size = [], [0, 1]  # terms in the finished summands, and in the summand under way
    last, operator = 1, "+"
    for position, piece in enumerate(pieces):
        if piece == "(":
            sizes.append((size, operator))
            size, operator = [0, 1], "+"
            continue
        if piece in {"+", "-", "*", ":", "/", "^", "**", "%in%"}:
            operator = piece
            continue
        count = 1
        if piece == ")":
            count = size[0] + size[1]
            size, operator = sizes.pop()
        if operator in {"^", "**"}:
            if position < 2 or pieces[position - 2] != ")" or not piece.isdigit():
                raise InputError(
                    "In a formula x^2 means x crossed with itself.", "For the square write I(x^2)."
                )
            power = min(int(piece[:6]), 64)
            size[1] *= max(last**power, comb(last, 2)) if last > 1 else power**3
        elif operator in {"+", "-"}:
            size = [size[0] + size[1], count]
        else:
            size[1] = size[1] * count + (size[1] + count) * (operator != ":")
        last = count
        if size[0] + size[1] > 50 * MOST_FORMULA_TERMS or (operator == "*" and size[1] > MOST_FORMULA_TERMS):
            raise InputError(
                f"The formula expands to too many terms (over {MOST_FORMULA_TERMS:,}).", "Simplify it."
            )
