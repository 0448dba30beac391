"""Errors for the syntax of Stata, brms and other programs, each with the equivalent to write here."""

import re
from difflib import get_close_matches

from stratalens.core.errors import InputError
from stratalens.core.formula.signatures import SIGNATURES

_PREFIXED = re.compile(r"(?:(?P<kind>[ic])|i?b(?P<base>\d+))\.(?P<column>[^\W\d][\w.]*)")
_CROSSED = re.compile(r"[\w.]+(?:\s*##?\s*[\w.]+)+")
_SPLINE = "For a smooth curve write a natural spline, as in ns(age, df = 4)."
_BANDS = "For bands of equal size write cut(x, quantile(x, 0:4 / 4), include.lowest = TRUE)."
_INSTEAD = {
    **dict.fromkeys(("s", "te", "t2", "gp", "rcs", "cr", "pspline", "mkspline"), _SPLINE),
    **dict.fromkeys(("ntile", "xtile", "qcut", "cut2"), _BANDS),
    **dict.fromkeys(("Treatment", "fct_relevel"), 'Write relevel(factor(x), ref = "b"), or pass reference=.'),
    **dict.fromkeys(("paste", "paste0", "group"), "To combine categories write a:b, or interaction(a, b)."),
    **dict.fromkeys(("cond", "case_when", "np.where"), "Write ifelse(test, yes, no)."),
    **dict.fromkeys(("center", "standardize"), "Write scale(x), or to centre only scale(x, scale = FALSE)."),
    "inlist": "Write I(x %in% c(1, 2)).",
    "ln": "Write log(x).",
    "mo": "Write factor(x) for an effect of each level, or as.numeric(x) for one slope.",
    "gr": "Write the grouping alone, as in (1 | stratum).",
    "Q": "Put an unusual column name in backticks: `my column`.",
}


def unknown_function(name: str) -> InputError:
    """The refusal of a function, with the nearest thing that is allowed."""
    near = get_close_matches(name.rpartition("np.")[2], SIGNATURES, n=1, cutoff=0.8)
    advice = _INSTEAD.get(name) or (
        f"Did you mean {near[0]}()?"
        if near
        else f"It may use {', '.join(SIGNATURES)}; compute anything else as a column first."
    )
    return InputError(f"The formula calls {name}(), which is not allowed: a formula is not code.", advice)


def without_stata_prefix(name: str) -> tuple[str, str] | None:
    """For ``i.age``, ``c.age`` or ``ib2.age``: the column, and the term that means the same."""
    if not (match := _PREFIXED.fullmatch(name)):
        return None
    column = match["column"]
    if match["base"]:
        return column, f'relevel(factor({column}), ref = "{match["base"]}")'
    return column, column if match["kind"] == "c" else f"factor({column})"


def _crossed(text: str, *, factors: bool) -> str:
    """Stata's ``a#b`` or ``a##b``, in which a name with no prefix is a factor."""
    names = re.split(r"\s*#+\s*", text)
    pairs = [without_stata_prefix(name) or (name, f"factor({name})") for name in names]
    terms = [term if factors else column for column, term in pairs]
    if len(set(names)) == 1 and names[0].startswith("c."):
        powers = [terms[0], *(f"I({terms[0]}^{power})" for power in range(2, len(names) + 1))]
        return " + ".join(powers) if "##" in text else powers[-1]
    joints = [" * " if len(each) == 2 and factors else ":" for each in re.findall("#+", text)]
    return "".join(term + joint for term, joint in zip(terms, [*joints, ""], strict=True))


def stray_text(formula: str, position: int) -> InputError:
    """The refusal of text that is no token of a formula."""
    rest = formula[position:].lstrip()
    if rest.startswith("#") and (first := _CROSSED.search(formula)):

        def respelled(match: re.Match[str]) -> str:
            return _crossed(match[0], factors=not re.search(r"\|[^()]*$", formula[: match.start()]))

        return InputError(
            f"Stata's {first[0]} is written with ':' for '#' and '*' for '##', and with factor() around "
            f"numeric codes: {_CROSSED.sub(respelled, formula)!r}. The strata go in brackets, as in "
            f"(1 | {_crossed(first[0], factors=False) if 'c.' not in first[0] else 'sex:race'})."
        )
    advice = "Put an unusual column name in backticks: `my column`."
    if rest.startswith("$"):
        advice = f"Name a column without its table: {re.sub(r'[\w.]+\$', '', formula)!r}."
    elif column := re.match(r"\[\s*,\s*1\s*\]", rest):
        advice = f"Leave out the {column[0]}: scale() gives one column already."
    elif weight := re.match(r"\[\s*([fpa])w\w*\s*=\s*([\w.]+)", rest):
        option = "sampling_weights" if weight[1] == "p" else "weights"
        kind = {"f": ", weight_type='frequency'", "a": ", weight_type='precision'"}.get(weight[1], "")
        advice = f"Leave Stata's weights out of it, and pass {option}={weight[2]!r}{kind}."
    return InputError(
        f"The formula cannot hold {rest[:20]!r}. It takes columns, arithmetic and a few functions, not code. "
        + advice
    )


def refuse_stata_levels(formula: str) -> None:
    """Refuse ``|| stratum:``, with which Stata's mixed models name a grouping."""
    if levels := re.findall(r"\|\|\s*([\w.]+)\s*:\s*(?=$|,|\|\|)", formula):
        raise InputError(
            f"Stata's '|| {levels[-1]}:' is written as a term in brackets, after an outcome and '~': "
            f"'outcome ~ age + (1 | {levels[-1]})'."
        )


def outcome_additions(outcome: str, additions: dict[str, str]) -> InputError:
    """The refusal of brms's ``y | trials(n) + weights(w)``. `additions` has each call's argument."""
    advice = []
    if trials := additions.get("trials"):
        trials = trials if re.fullmatch(r"[\w.]+|`.*`", trials) else f"({trials})"
        advice.append(f"Write the outcome as cbind({outcome}, {trials} - {outcome}).")
    if weights := additions.get("weights"):
        name = weights.partition(",")[0].strip("`")
        advice.append(
            f"Leave weights() out, and pass sampling_weights={name!r} for survey weights, or "
            f"weights={name!r}, weight_type='frequency' if they count rows."
        )
    if exposure := additions.get("rate"):
        advice.append(f"Leave rate() out, and add the term offset(log({exposure})).")
    if "cens" in additions:
        advice.append(f"Write a time to an event as Surv({outcome}, event).")
    if others := [name for name in additions if name not in {"trials", "weights", "rate", "cens"}]:
        advice.append(f"There is no counterpart of {others[0]}() here.")
    return InputError(
        "The outcome cannot hold '|'. "
        + (" ".join(advice) or "Write counts as cbind(events, trials - events), and a condition inside I().")
    )
