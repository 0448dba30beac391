"""Recognising numbers that probably stand for a missing answer, such as -9, 99 or a "Don't know"."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, blocks
from stratalens.core.errors import in_words
from stratalens.core.results.notes import Note

_LONG = [
    *(float(digit * width) for digit in "678" for width in range(2, 10)),
    *(float("9" * width + last) for width in range(1, 9) for last in "6789"),
    *(float("9" * width + fraction) for width in range(2, 7) for fraction in (".9", ".99")),
]
CODES = np.sort([*_LONG, *np.negative(_LONG), *range(-9, 0), 7, 8, 9])
"""The numbers that codebooks use for missing answers."""

_MISSING_LABEL = re.compile(
    r"\b(do(es)?n.?t know|do(es)? not know|not known|can.?t (say|choose|remember)|prefer not|refus(ed|al)"
    r"|declined to|no (answer|response|information|data)|non.?response|inapplicable|out of universe"
    r"|not (applicable|answered|asked|ascertained|available|stated|reported|recorded|in universe)"
    r"|does not apply|wei(ss|ß) nicht|keine angabe|ne sait pas|no sabe|no contesta|não sabe|weet niet)\b"
    r"|^\W*(-?\d+\W+)?(missing( (data|values?))?|unknown|not sure|refuse|skip(ped)?|dk|n/?a|niu|iap)\W*$"
)

FEW = 3
"""Fewer people than this at a value may be outliers, unless the value is very far from the rest."""

SMALL_SAMPLE = 30
"""Among fewer people than this, gaps between values are usual, and only a far code counts."""

_REACH = 16
"""No rule looks further than this many distinct values from a code, or from an end of the range."""


def means_missing(text: str) -> bool:
    """Whether a value label says that there is no answer."""
    return _MISSING_LABEL.search(text.casefold()) is not None


def tally(values: Floats, frequency: Floats | None = None) -> pd.Series:
    """The frequency of each distinct value, in order of value."""
    if frequency is None:
        return pd.Series(values, copy=False).value_counts(sort=False).sort_index()
    return pd.Series(frequency, copy=False).groupby(values).sum()


def abridged(counts: pd.Series) -> pd.Series:
    """The part of a frequency table that `likely_codes` reads. Those of partitions can be added together."""
    centres = np.append(np.searchsorted(counts.index, CODES), [0, len(counts)])
    near = np.unique(centres[:, None] + np.arange(-_REACH, _REACH + 1))
    return counts.iloc[near[(near >= 0) & (near < len(counts))]]


def likely_codes(counts: pd.Series, people: float, *, sizes: bool = False) -> list[float]:
    """The values in a tally that are among `CODES` and do not belong with the other values.

    With `sizes`, the values are counts or weights. Those are often skewed, so only a far code counts.
    """
    values, count = counts.index.to_numpy(dtype=float), counts.to_numpy(dtype=float)
    is_code = np.isin(values, CODES) & ((values < 0) | (values > 9) if sizes else True)
    share, count = count / people, np.zeros(len(count)) if sizes or people < SMALL_SAMPLE else count
    found = np.zeros(len(values), dtype=bool)
    found[len(values) - _count_outlying(values, share, count, is_code & (values > 0)) :] = True
    rest = np.flatnonzero(~found)[::-1]
    below = _count_outlying(-values[rest], share[rest], count[rest], (is_code & (values < 0))[rest])
    found[:below] = True
    if not sizes:
        for at in np.flatnonzero(is_code & ~found & ((values < 0) | (values > 9))).tolist():
            found[at] = _is_spike(values, count, is_code, at) or _is_stray_minus_one(
                values, count, people, at
            )
    return values[found].tolist()


def _count_outlying(values: Floats, share: Floats, count: Floats, is_code: np.ndarray) -> int:
    """How many of the largest values are codes that a gap separates from the other values."""
    run = len(values) if is_code.all() else int(is_code[::-1].argmin())
    for first in range(max(len(values) - run, 2), len(values)):
        others, lowest = values[:first], values[first]
        gap, span, step = lowest - others[-1], others[-1] - others[0], np.diff(others[-6:]).max()
        many, minority = count[first:].sum() >= FEW, share[first:].sum() < 0.3
        if values[0] == -values[-1] and gap < span + 2:
            continue  # a scale such as -2, -1, 1, 2
        if lowest > 9:
            is_apart = (gap >= 3 * span) or (minority and (gap >= 1.5 * span or (many and gap >= 5 * step)))
        elif others[0] < 0:  # a negative code, as the values were mirrored
            only_negatives = others[-1] <= 0 and span >= 20 * values[-1]
            is_apart = gap >= 4 * max(span, 1) or (many and minority and (gap >= 2 * step or only_negatives))
        else:
            # A 9 is no code after uneven steps, such as months 0, 1, 3 and 6, nor at the end of a thin tail.
            is_scale = (np.diff(others) == 1).all() and (
                share[first - 1] >= 0.03 or share[first:].sum() >= 0.01
            )
            is_apart = is_scale and (
                (gap >= 4 * span and (many or minority)) or (many and minority and gap >= 2)
            )
        if is_apart:
            return len(values) - first
    return 0


def _is_spike(values: Floats, count: Floats, is_code: np.ndarray, at: int) -> bool:
    """Whether far more people have this value than any of the values around it."""
    others = np.flatnonzero(~is_code)
    place = int(np.searchsorted(others, at))
    around = others[max(place - 4, 0) : place + 4]
    if len(around) < 4 or (-9 <= values[at] < 0 and (values[around] % 1 == 0).all()):
        return False
    return bool(count[at] >= 5 * count[around].max() + FEW)


def _is_stray_minus_one(values: Floats, count: Floats, people: float, at: int) -> bool:
    """Whether a few people have -1 in a column that otherwise starts abruptly at 0."""
    if at > 0 or values[:3].tolist() != [-1, 0, 1]:
        return False
    return bool(
        FEW <= count[0] <= min(people / 10, 5 * count[1]) and (len(values) == 3 or count[1] >= 0.6 * count[2])
    )


def _has_a_code(values: Floats) -> bool:
    """Most measurements are ruled out at a glance, as a code is a whole number or at least 99.9 in size."""
    possible = values[(values == np.rint(values)) | (np.abs(values) > 99)]
    return bool((CODES.take(np.searchsorted(CODES, possible), mode="clip") == possible).any())


def suspect_codes(
    values: Floats, labels: Mapping[str, float], frequency: Floats | None, *, sizes: bool = False
) -> list[float]:
    """The values of a column that probably mean missing, by their labels or by their size."""
    labelled = [code for text, code in labels.items() if means_missing(text) and (values == code).any()]
    if not any(_has_a_code(values[rows]) for rows in blocks(len(values))):
        return sorted(labelled)
    counts = tally(values, frequency)
    return sorted({*labelled, *likely_codes(abridged(counts), counts.sum(), sizes=sizes)})


def code_note(name: str, codes: list[float], labels: Mapping[str, float]) -> Note:
    """The note that points the codes out."""
    named = {code: f" ({text!r})" for text, code in labels.items()}
    numerals = [f"{code:.12g}" for code in codes]
    shown = in_words(numeral + named.get(code, "") for numeral, code in zip(numerals, codes, strict=True))
    one = len(codes) == 1
    looks = (
        "is used as a number, but looks like a code" if one else "are used as numbers, but look like codes"
    )
    return Note(
        "missing-code",
        f"In {name!r}, {shown} {looks} for a missing answer.",
        f"If so, set {'it' if one else 'them'} to missing, as read_table(file, na_values={{{name!r}: "
        f"[{', '.join(numerals)}]}}) does.",
        "grave",
    )
